"""The clock: how far each message moves it, and what is due on the way."""

import logging
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...kernels.graph.pools import DELETE, MOVE_EDGE, NO_TIME, SET_CELL, SET_EDGE
from ...kernels.jit import Array
from ...storage.disk.history import History
from ...storage.messages.clock import horizon_ts, is_clock_set
from .predictions.predictions import Predictions
from .temporal.lasting import Lasting
from .temporal.measures import SECOND
from .temporal.readings import Readings

DEFAULT_LATENESS_S, MOST_LATENESS_S = 10, 86_400

_WARNING_EVERY_S = 600

log = logging.getLogger("starclean")


class Part(NamedTuple):
    """Messages in a row. Only the first may move the clock, to `second`."""

    writes: Array
    second: int
    is_timed: bool  # whether that comes from a `ts`


def narrow(history: History, attributes: set[str], *, is_used: bool) -> None:
    """Forget what the rules no longer look back on, and all if the clock cannot be right."""
    is_void = history.now_s * SECOND > horizon_ts() and is_clock_set()
    if is_void and is_used:
        log.warning("forgetting the readings' past, since its times lie in the future")
    if is_void or (not is_used and (history.now_s or history.is_timed)):
        history.set_clock(0, NO_TIME, False)
        history.events, history.marks, attributes = set(), {}, set()
        history.rewrite()
    for name in history.series.keys() - attributes:
        del history.series[name]
        history.rewrite()


class Timing:
    def __init__(
        self, history: History, lateness_s: int, readings: Readings, lasting: Lasting,
        predictions: Predictions,
    ) -> None:  # fmt: skip
        self.history, self._lateness_s = history, lateness_s
        self.readings, self.lasting, self.predictions = readings, lasting, predictions
        self._graph = readings.graph
        self._keys = np.array([*readings.names, *predictions.labels], np.int32)
        self._believed_ns = self._believed()
        self.has_followed_ts = False  # set whenever a `ts` moves the clock
        self._warn_at: dict[str, float] = {}
        # Rules that are new to a store begin at the time that its values have reached.
        latest_ns = readings.latest_ts(self._believed_ns)
        if latest_ns != NO_TIME and not history.is_timed:
            self._restart(latest_ns // SECOND, True)
            self.has_followed_ts = True
            history.set_clock(history.now_s, history.now_s, True)
        readings.adopt(self._believed_ns)

    def _believed(self) -> int:
        """One device whose clock is ahead must not make all others look silent."""
        limit_s = time.time() + self._lateness_s + 1
        return int(limit_s * SECOND) if is_clock_set() else horizon_ts()

    def next_deadline(self) -> int | None:
        parts = self.readings, self.lasting, self.predictions
        seconds = [second for part in parts if (second := part.deadlines.first()) is not None]
        return min(seconds, default=None)

    def quiet_until(self, second: int | None) -> int:
        """Return the last second up to this one for which no step is needed."""
        if second is not None and (due_s := self.next_deadline()) is not None:
            second = min(second, due_s - 1)
        return max(second or 0, self.history.now_s)

    def parts(self, writes: Array, reached_s: int | None) -> Iterator[Part]:
        """Divide messages where they move the clock. One without `ts` moves it to `reached_s`.

        The caller moves it before it asks for the next part.
        """
        if not len(writes):
            return
        history, self._believed_ns = self.history, self._believed()
        if (is_ahead := writes["ts"] > self._believed_ns).any():
            self._warn("a `ts` is ahead of this box's clock, so rules on time take it as of now")
        starts = [0, *(np.flatnonzero(writes["first"][1:]) + 1).tolist()]
        latest = np.maximum.reduceat(np.where(is_ahead, NO_TIME, writes["ts"]), starts).tolist()
        begun, now_s, is_timed = 0, history.now_s, history.is_timed
        for start, ts in zip(starts, latest, strict=True):
            if ts != NO_TIME:
                second = max(now_s, ts // SECOND) if is_timed else ts // SECOND
                reached_s = reached_s if second == now_s and is_timed else None
            else:
                second = now_s if reached_s is None else max(now_s, reached_s)
            if second != now_s or (ts != NO_TIME and not is_timed):
                if start:
                    yield Part(writes[begun:start], now_s, is_timed)
                self.has_followed_ts |= ts != NO_TIME
                begun, now_s, is_timed = start, second, is_timed or ts != NO_TIME
        yield Part(writes[begun:], now_s, is_timed)

    def passes(self, second: int, is_timed: bool) -> Iterator[int]:
        """Move the clock, and pause at each deadline before that second."""
        if not self._is_first(second, is_timed):
            yield from self.waits(second - 1)
        self.jump(second, is_timed)

    def waits(self, second: int) -> Iterator[int]:
        """Move the clock to each deadline up to this second, and pause there."""
        if self._is_first(second, False):
            self._restart(second, False)
            yield second
        while (due_s := self.next_deadline()) is not None and due_s <= second:
            self._move(due_s)
            yield due_s

    def jump(self, second: int, is_timed: bool) -> None:
        if self._is_first(second, is_timed):
            self._restart(second, is_timed)
        self._move(second)

    def _is_first(self, second: int, is_timed: bool) -> bool:
        return not self.history.is_timed and (is_timed or second > 0 == self.history.now_s)

    def _move(self, second: int) -> None:
        if second > (history := self.history).now_s:
            self.lasting.end_second()
            history.set_clock(second, history.heard_s, history.is_timed)

    def _restart(self, second: int, is_timed: bool) -> None:
        """What came before the first time is taken to be of that time."""
        history = self.history
        history.set_clock(second, NO_TIME, is_timed)
        history.marks.clear()
        self.readings.restart()
        self.lasting.restart()
        self.predictions.restart()
        history.rewrite()

    def take(self, writes: Array, times: Array) -> None:
        """Note whole messages that the graph has applied, and the `times` that it gave for them."""
        actions, vertex_of, history = writes["action"], self._graph.arrays.vertex_of, self.history
        places = np.flatnonzero(np.isin(writes["key"], self._keys) | (actions == DELETE))
        if (heard_s := history.heard_s) != history.now_s:
            history.set_clock(history.now_s, history.now_s, history.is_timed)
        if not len(places):
            return
        second_message = next(iter(np.flatnonzero(writes["first"][1:]) + 1), len(writes))
        names, labels, unpack = (
            self.readings.names,
            self.predictions.labels,
            self._graph.texts.unpack,
        )
        is_in_time = is_ordered = True
        rows = zip(places.tolist(), writes[places].tolist(), times[places].tolist(), strict=True)
        for place, (action, kind, is_truth, _, name, key, dst, bits, ts), written_ts in rows:
            vertex, time_ns = (
                vertex_of.item(name),
                ts if NO_TIME < ts <= self._believed_ns else None,
            )
            before_s = heard_s if place < second_message else history.now_s
            oldest_ns = (before_s - self._lateness_s) * SECOND
            if action == DELETE:
                self.readings.delete(vertex, ts)
            elif action == SET_CELL and key in names and not is_truth:
                is_ordered &= time_ns is None or time_ns >= oldest_ns
                cell, value = (vertex, names[key]), unpack(kind, bits)
                is_in_time &= self.readings.write(cell, value, ts, time_ns, written_ts, oldest_ns)
            elif action in (SET_EDGE, MOVE_EDGE) and key in labels and bits:
                second = history.now_s if time_ns is None else time_ns // SECOND
                is_in_time &= (is_recent := second * SECOND >= oldest_ns)
                if is_recent and (history.is_timed or history.now_s):
                    self.predictions.occur(vertex, labels[key], vertex_of.item(dst), second)
        if not (is_in_time and is_ordered):
            what = "can misjudge" if is_in_time else "pass over"
            self._warn(
                f"rules on time {what} an update that is more than {self._lateness_s} s behind the "
                "latest `ts`; put updates in order of time, or allow more lateness"
            )

    def _warn(self, text: str) -> None:
        if time.monotonic() >= self._warn_at.get(text, 0):
            self._warn_at[text] = time.monotonic() + _WARNING_EVERY_S
            log.warning("%s", text)
