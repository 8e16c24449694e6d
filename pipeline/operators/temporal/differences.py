"""The windows of one function over the difference between two vertices.

Which pairs the rules compare is only known when they do. So a rule first calls for a pair as it
would for a model. From then on the pair is kept up to date here, and the rule finds it in the view.
"""

from typing import NamedTuple

import numpy as np

from ....kernels import sets
from ....kernels.graph.links import NEVER
from ....kernels.jit import Array
from ....kernels.operators import pairs as kernels
from ....storage.memory.arrays import grown, members, vertex_set
from ...rules.functions import OfWindow
from ...state.view import NO_VERTICES, View
from ..windows import Windows
from .recorder import Recorder

# More pairs than these are not kept, but worked out afresh from their readings each time.
_LEAST_KEPT, _KEPT_PER_VERTEX = 20_000, 32
_ASKED_AT_ONCE = 8192


class Side(NamedTuple):
    attribute: str
    version: str  # the hidden attribute that the rules read


class Difference(NamedTuple):
    function: OfWindow
    length_s: int
    is_absolute: bool
    own: Side
    other: Side


class Differences:
    def __init__(
        self, wanted: Difference, limits: set[float], own: Recorder, other: Recorder, view: View
    ) -> None:
        """Unless `limits` is empty, the rules only compare the value with these numbers."""
        self._recorders, self._view = (own, other), view
        self._slots = view.slots[wanted.own.version], view.slots[wanted.other.version]
        self.windows = Windows(
            wanted.function, wanted.length_s, is_absolute=wanted.is_absolute, limits=limits
        )
        self._version = self._now_s = 0
        self._begin()
        self._find(np.zeros((0, 2), np.int64), 0)  # so that no message waits for the compiler
        self._write(NO_VERTICES)

    def step(self, now_s: int) -> None:
        (own, other), self._now_s = self._recorders, now_s
        touched, revised = own.touched, other.revised
        if self._in_use is None and self._asked:
            self._in_use = self._asked
        # Nothing says when a pair is no longer compared. So all are dropped once in a while, and
        # the rules ask again for those in use. That costs no more than the asking did since then.
        if self._asked > 2 * (self._in_use or 0) + _LEAST_KEPT:
            return self._begin_again()
        if len(self._pairs.own) < own.capacity:
            self._fit()
        if self._written < self._kept:
            self._write(np.arange(self._written + 1, self._kept + 1))
            self._written = self._kept
        count = kernels.list_windows(self.windows.arrays, self._pairs, touched, revised, self._rows)
        kinds, bits = self._values(rows := self._rows[:count])
        if count := kernels.keep_changed(self.windows.arrays, self._pairs, rows, kinds, bits):
            self._write(rows[:count])
        self._write_versions(touched, revised)

    def answer(self, _kinds: Array, versions: Array) -> tuple[Array, Array]:
        """Work out pairs that a rule did not find. Any thread may call this, but one at a time."""
        found, most = np.zeros((2, len(versions)), np.int64), _LEAST_KEPT
        most += _KEPT_PER_VERTEX * self._view.graph.vertex_count
        self._asked += len(versions)
        for start in range(0, len(versions), _ASKED_AT_ONCE):
            asked = versions[start : start + _ASKED_AT_ONCE] & NEVER
            found[:, start : start + len(asked)] = self._find(np.ascontiguousarray(asked), most)
        return found[0], found[1]

    def _find(self, asked: Array, most: int) -> tuple[Array, Array]:
        self.windows.fit(self._kept + 2 * len(asked) + 1)
        arrays, rows = self.windows.arrays, np.empty(len(asked), np.int32)
        self._kept = kernels.find_windows(arrays, self._pairs, asked, self._kept, most, rows)
        self._rows = grown(self._rows, self._kept)
        kinds, bits = self._values(rows)
        self.windows.arrays.rows["kind"][rows], self.windows.arrays.rows["bits"][rows] = kinds, bits
        return kinds, bits

    def _begin(self) -> None:
        """Start with no pairs."""
        self._kept = self._written = self._asked = 0
        self._in_use: int | None = None  # how many were asked for in the first step that did
        self._rows, side = NO_VERTICES, np.zeros((0, 3), np.int32)
        self._pairs = kernels.Pairs(side, side, vertex_set(1))
        self._fit()

    def _begin_again(self) -> None:
        """Drop all pairs, and give every vertex a new version so that the rules ask again."""
        self._begin()
        self._view.forget_pairs(self._slots[0])
        everyone, sides = vertex_set(self._view.capacity), self._pairs[:2]
        sets.add_all(everyone, np.arange(1, self._view.capacity, dtype=np.int32))
        for side in sides:
            side[:, kernels.IS_UNKEPT] = True
        self._write_versions(everyone, everyone)
        for side in sides:
            side[:, kernels.IS_UNKEPT] = False

    def _fit(self) -> None:
        own, other = (grown(side, self._view.graph.capacity) for side in self._pairs[:2])
        self._pairs = kernels.Pairs(own, other, vertex_set(len(own)))

    def _values(self, rows: Array) -> tuple[Array, Array]:
        own, other = self._recorders
        return self.windows.values(own.table.arrays, other.table.arrays, rows, self._now_s)

    def _write(self, rows: Array) -> None:
        columns = [
            self.windows.arrays.rows[name][rows] for name in ("own", "other", "kind", "bits")
        ]
        self._view.write_pairs(self._slots[0], np.column_stack(columns))

    def _write_versions(self, touched: Array, revised: Array) -> None:
        self._version, changed = self._version % NEVER + 1, self._pairs.changed
        sides = zip(self._recorders, self._pairs[:2], (touched, revised), self._slots, strict=True)
        for recorder, side, vertices, slot in sides:
            values = np.empty((2, vertices.item(sets.ITEMS, 0) + changed.item(sets.ITEMS, 0)), int)
            series, version = recorder.table.arrays, self._version
            if count := kernels.new_versions(series, side, changed, vertices, version, values):
                self._view.write_column(
                    slot, members(changed), values[0, :count], values[1, :count]
                )
                sets.empty(changed)
