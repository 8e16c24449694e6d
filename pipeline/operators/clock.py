"""The engine's clock: how far each message moves it, and what is due on the way.

It counts whole seconds, and follows the updates' own times. Whatever changes by itself has a
deadline, and the engine makes a step at each. So the events do not depend on how fast, or in which
batches, the updates come.
"""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.graph.pools import NO_TIME
from ...kernels.jit import Array
from ...kernels.operators.series import SECOND
from ...storage.disk.history import History
from ...storage.memory.graph import NO_TIMES
from ...storage.messages.clock import horizon_ts, is_clock_set
from ..rules.syntax import is_hidden
from ..state.view import NOTHING, Changes
from .base import NO_WRITES, Context, Step

log = logging.getLogger("starclean")


class Part(NamedTuple):
    """Messages in a row. Only the first may move the clock, to `second`."""

    writes: Array
    second: int
    is_timed: bool  # whether that comes from a `ts`


def narrow(history: History, series: Sequence[str], *, is_used: bool) -> None:
    """Forget what the rules no longer look back on, and all if the clock cannot be right."""
    is_void = history.now_s * SECOND > horizon_ts() and is_clock_set()
    if is_void and is_used:
        log.warning("forgetting the readings' past, since its times lie in the future")
    if is_void or (not is_used and (history.now_s or history.is_timed)):
        history.set_clock(0, NO_TIME, False)
        history.forget_occurrences()
    history.keep_only(() if is_void else series)


class Clock:
    def __init__(
        self, context: Context, series: Sequence[str], next_deadline: Callable[[], int | None]
    ) -> None:
        self._history, self._lateness = context.history, context.lateness
        self.believes_any_time = False  # as for a history, whose zone may have been mistaken
        self.next_deadline, self._believed_ns = next_deadline, self._believed()
        self.has_followed_ts = False  # set whenever a `ts` moves the clock
        # Whether readings without a `ts` are known to be of the box's time. Then an old `ts` is
        # only that of an old reading, and says nothing of the present.
        self.is_live = False
        self._was_set = False
        if (
            not self._history.is_timed
            and (latest_ns := self._latest_ts(context, series)) != NO_TIME
        ):
            # Rules that are new to a store begin at the time that its values have reached.
            self._history.set_clock(latest_ns // SECOND, latest_ns // SECOND, True)
            self._was_set = self.has_followed_ts = True

    def _latest_ts(self, context: Context, series: Sequence[str]) -> int:
        graph, latest_ns = context.view.graph, NO_TIME
        for name in series:
            if not (is_hidden(name) or len(self._history.table(name).vertices())):
                times = graph.cells_named(graph.texts[name])[:, -1]
                latest_ns = int(times[times <= self._believed_ns].max(initial=latest_ns))
        return latest_ns

    def _believed(self) -> int:
        """One device whose clock is ahead must not make all others look silent."""
        if self.believes_any_time:
            return 2**63 - 1
        limit_s = time.time() + self._lateness.allowance_s + 1
        return int(limit_s * SECOND) if is_clock_set() else horizon_ts()

    def step(
        self, changes: Changes = NOTHING, writes: Array = NO_WRITES, written: Array = NO_TIMES
    ) -> Step:
        """Describe the present to the operators, once for each step."""
        history, was_set, self._was_set = self._history, self._was_set, False
        now_s, earlier_s = history.now_s, history.heard_s
        heard_s = history.heard_s = now_s if len(writes) else earlier_s
        is_running = history.is_timed or now_s != 0
        times = now_s, heard_s, earlier_s, self._believed_ns
        return Step(changes, 0, writes, written, *times, is_running, was_set)

    def quiet_until(self, second: int | None) -> int:
        """Return the last second up to this one for which no step is needed."""
        if second is not None and (due_s := self.next_deadline()) is not None:
            second = min(second, due_s - 1)
        return max(second or 0, self._history.now_s)

    def parts(self, writes: Array, reached_s: int | None) -> Iterator[Part]:
        """Divide messages where they move the clock. One without `ts` moves it to `reached_s`.

        The caller moves it before it asks for the next part.
        """
        if not len(writes):
            return
        history, self._believed_ns = self._history, self._believed()
        if (is_ahead := writes["ts"] > self._believed_ns).any():
            self._lateness.warn_of_time_ahead()
        starts = [0, *(np.flatnonzero(writes["first"][1:]) + 1).tolist()]
        latest = np.maximum.reduceat(np.where(is_ahead, NO_TIME, writes["ts"]), starts).tolist()
        begun, now_s, is_timed = 0, history.now_s, history.is_timed
        for start, ts in zip(starts, latest, strict=True):
            if ts != NO_TIME:
                second = max(now_s, ts // SECOND) if is_timed or self.is_live else ts // SECOND
                reached_s = reached_s if self.is_live or (second == now_s and is_timed) else None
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
            self.jump(second, False)
            yield second
        while (due_s := self.next_deadline()) is not None and due_s <= second:
            self._history.now_s = max(self._history.now_s, due_s)
            yield due_s

    def jump(self, second: int, is_timed: bool) -> None:
        if self._is_first(second, is_timed):
            self._history.set_clock(second, NO_TIME, is_timed)
            self._was_set = True
        self._history.now_s = max(self._history.now_s, second)
        self._history.is_timed |= is_timed

    def _is_first(self, second: int, is_timed: bool) -> bool:
        history, sets_anew = self._history, is_timed and not self.is_live
        return not history.is_timed and (sets_anew or second > 0 == history.now_s)
