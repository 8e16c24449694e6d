"""Decides how far each device's own times are believed. docs/sources.md lists the cases."""

import logging
import time
from collections.abc import Callable
from datetime import datetime, tzinfo
from typing import Literal, NamedTuple

from ...storage.messages.clock import CURRENT_S, horizon_ts, is_clock_set

ClockError = Literal["unset", "ahead", "behind"]

_SECOND = 10**9
_YEAR_2001 = 978_307_200 * _SECOND
_RESET = 365 * 86_400 * _SECOND  # a clock that goes back so far has lost its setting
_TOLERANCE = 60 * _SECOND
_CURRENT = CURRENT_S * _SECOND
_STEADY = 600 * _SECOND  # a backlog catches up, but a wrong clock keeps its lag for so long
_MOST_DEVICES = 200_000

log = logging.getLogger("starclean")


class Verdict(NamedTuple):
    ts: int | None  # None if the reading is to be applied as it arrives
    error: ClockError | None = None
    is_current: bool = False  # whether it shows that the clock is right
    is_guess: bool = False  # whether the reading may be an hour older


class _Lag(NamedTuple):
    length: int
    since: int
    went_back: bool  # whether it began with a time before the device's latest
    last: int = 0  # the time in the message before


def is_unset(ts: int) -> bool:
    """A clock that has not been set counts from 1970 or from 2000."""
    return ts < _YEAR_2001


class DeviceClocks:
    """All times are Unix nanoseconds. `stored` gives the latest time that a vertex has."""

    def __init__(self, stored: Callable[[str], int] = lambda _: 0) -> None:
        self._stored, self._latest, self._lags = stored, dict[str, int](), dict[str, _Lag]()
        self._repeated_hour = 0
        self._wrong_times = 0

    def take_wrong_times(self) -> int:
        """Return how many there have been since the last call."""
        count, self._wrong_times = self._wrong_times, 0
        return count

    def judge(self, vertex: str, ts: int, zone: tzinfo | None, *, is_live: bool) -> Verdict:
        """`is_live` is false for what is known to have been kept for a while."""
        now = int(time.time() * _SECOND)
        if is_unset(ts):
            return self._wrong("unset")
        if ts > (now + _TOLERANCE if is_clock_set() else horizon_ts()):
            return self._wrong("ahead")
        if len(self._latest) > _MOST_DEVICES:
            self._latest, self._lags = {}, {}
        is_guess = False
        if now - ts > _CURRENT and zone and (later := self._second_pass(vertex, ts, zone, now)):
            ts, is_guess = later, vertex in self._lags or ts >= self._latest_of(vertex)
        if not is_live:
            verdict = Verdict(ts)
        elif now - ts > _CURRENT:
            verdict = self._old(vertex, ts, now)
        else:
            verdict, self._latest[vertex] = Verdict(ts, is_current=True), ts
            self._lags.pop(vertex, None)
        return verdict._replace(is_guess=True) if is_guess else verdict

    def _old(self, vertex: str, ts: int, now: int) -> Verdict:
        latest, lag = self._latest_of(vertex), self._lags.get(vertex)
        if latest - ts > _RESET:
            return self._wrong("unset")
        if not lag or abs(now - ts - lag.length) > _TOLERANCE:
            lag = _Lag(now - ts, now, ts < latest)
        self._lags[vertex] = lag._replace(last=ts)
        is_steady = now - lag.since >= _STEADY
        if is_steady and lag.went_back:
            return self._wrong("behind")
        self._latest[vertex] = max(latest, ts)
        # Otherwise the times may be right and the delivery slow, so the readings keep them.
        return self._wrong("behind", ts) if is_steady else Verdict(ts)

    def _second_pass(self, vertex: str, ts: int, zone: tzinfo, now: int) -> int | None:
        """A local time that comes twice in autumn was read as the first. Is it the second?"""
        second = datetime.fromtimestamp(ts // _SECOND, zone).replace(fold=1)
        later = int(second.timestamp()) * _SECOND + ts % _SECOND
        if later == ts or later > now + _TOLERANCE:
            return None
        if lag := self._lags.get(vertex):  # a backlog's readings follow each other closely
            is_second = abs(later - lag.last) <= abs(ts - lag.last)
            # Nor does a backlog stay behind by just that hour.
            is_steady = abs(now - ts - lag.length) <= _TOLERANCE and now - lag.since > _CURRENT
            is_second |= is_steady and now - later <= _CURRENT
        else:  # in doubt it stays the first, since an old reading must not pass for one of now
            latest = self._latest_of(vertex)
            is_second = ts < latest or (ts - latest <= _TOLERANCE and now - later <= _CURRENT)
        if not is_second:
            return None
        if abs(later - self._repeated_hour) > later - ts:
            self._repeated_hour = later
            log.warning(
                "%r sends local times without an offset, and the clocks have gone back; its times "
                "are taken to be from the second pass of the repeated hour",
                vertex[:200],
            )
        return later

    def _latest_of(self, vertex: str) -> int:
        return self._latest.get(vertex) or self._stored(vertex)

    def _wrong(self, error: ClockError, ts: int | None = None) -> Verdict:
        self._wrong_times += 1
        return Verdict(ts, error)
