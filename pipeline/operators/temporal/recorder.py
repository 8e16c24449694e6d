"""Takes in one attribute's readings, and says for which vertices a function may have changed."""

from collections.abc import Iterable

import numpy as np

from ....kernels import sets
from ....kernels.graph.pools import NO_TIME
from ....kernels.jit import Array
from ....kernels.operators import measures
from ....kernels.operators.series import READING, SECOND, Times, resume, take_writes
from ....storage.disk.history import ended
from ....storage.memory.arrays import members, vertex_set
from ....storage.memory.series import SeriesTable
from ..base import Context, Step
from ..deadlines import Deadlines


class Recorder:
    """`touched` has the vertices with a write or a deadline since `end_step`. `revised` has those
    whose series now says something else of a time at which it was compared with another."""

    def __init__(
        self, attribute: str, ages: Iterable[int], windows: Iterable[int], context: Context,
        *, keeps_ended: bool, least_kept: int,
    ) -> None:  # fmt: skip
        """A vertex is due when its last reading has one of `ages`, and when one leaves a window."""
        self.ended = context.history.table(ended(attribute)) if keeps_ended else SeriesTable()
        self.attribute, self.keeps_ended = attribute, keeps_ended
        self._graph, self._lateness = context.view.graph, context.lateness
        self.table, self._name = context.history.table(attribute), self._graph.texts[attribute]
        self._ages, self._windows = (np.array(sorted(each), np.int64) for each in (ages, windows))
        self.least_age_s = min(self._ages.tolist(), default=0)
        span_s = int(self._windows.max(initial=context.lateness.allowance_s))
        self.table.keep_for(span_s, least_kept)
        self.deadlines, self.capacity = Deadlines(), 0
        self.touched = self.revised = vertex_set(1)

    def start(self, step: Step) -> None:
        """Go on from the history, and begin a series for each value that has none."""
        self._fit()
        if step.was_set:
            self._set_times(step.now_s)
        vertices, kinds, bits, times = self._graph.cells_named(self._name).T
        is_new = self.table.lengths(vertices) == 0
        readings = np.zeros(len(vertices), READING)
        is_timed = (times > NO_TIME) & (times <= step.believed_ns)
        readings["time_ns"] = np.where(is_timed, times, step.now_s * SECOND)
        readings["kind"], readings["bits"] = kinds, bits
        self.table.begin(vertices[is_new].astype(np.int32), readings[is_new])
        self.table.arrays.heads["written_ts"][vertices] = times
        self._resume()
        self._take_writes(step)  # there are none yet, but no message should wait for the compiler

    def take(self, step: Step) -> None:
        if self.capacity < self._graph.capacity:
            self._fit()
        if step.was_set:
            self._set_times(step.now_s)
            self._resume()
        if len(step.writes):
            self._take_writes(step)

    def due(self, step: Step) -> Array:
        """Return all that are touched by now, and give them their next deadlines."""
        measures.schedule(
            self.table.arrays, self.ended.arrays, self.deadlines.arrays, self.touched, self._ages,
            self._windows, step.now_s, self._kept_s(step.heard_s),
        )  # fmt: skip
        return members(self.touched)

    def end_step(self) -> None:
        sets.empty(self.touched)
        sets.empty(self.revised)

    def _set_times(self, second: int) -> None:
        for table in self.table, self.ended:
            table.set_times(second * SECOND)

    def _resume(self) -> None:
        for table in self.table, self.ended:
            resume(table.arrays, self.touched, self.revised)

    def _take_writes(self, step: Step) -> None:
        oldest_s, position = self._lateness.oldest_s, 0
        limits = oldest_s(step.earlier_heard_s), oldest_s(step.now_s)
        times = Times(step.now_s, step.believed_ns, *limits, self._kept_s(step.earlier_heard_s))
        while True:
            position, order = take_writes(
                self.table.arrays, self.ended.arrays, self._name, self._graph.arrays.vertex_of,
                step.writes, step.written, position, times, self.touched, self.revised,
            )  # fmt: skip
            self._lateness.warn_of_order(order)
            if position == len(step.writes):
                return
            self.table.grow()
            self.ended.grow()

    def _kept_s(self, heard_s: int) -> int:
        return max(heard_s - self.table.span_s, NO_TIME)

    def _fit(self) -> None:
        capacity = self.capacity = self._graph.capacity
        self.table.fit(capacity)
        self.ended.fit(capacity * self.keeps_ended)
        self.deadlines.fit(capacity)
        self.touched, self.revised = (vertex_set(capacity, s) for s in (self.touched, self.revised))
