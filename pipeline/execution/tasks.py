"""A cross-star task: some rules that join the same two tables, and so share their batches."""

import itertools
from collections.abc import Sequence

import numpy as np

from ...kernels.jit import Array
from ...kernels.match import batches, tables
from ...kernels.match.batches import VERTICES
from ...storage.memory.arrays import members
from ..activity import Work
from ..state.view import Changes, View
from .batch_buffer import BatchBuffer, Unfolded
from .packed import Packed
from .rule_evaluator import RuleEvaluator


class Task:
    def __init__(self, evaluators: Sequence[RuleEvaluator], view: View) -> None:
        self.evaluators, self._view = evaluators, view
        self.own, self.other = evaluators[0].tables[0], evaluators[0].tables[-1]
        self.tables = list(dict.fromkeys(evaluators[0].tables))
        self._own_stars, self._other_stars = (
            int(
                np.bitwise_or.reduce([evaluator.join.settings[side][0] for evaluator in evaluators])
            )
            for side in ("own", "other")
        )
        self._other_reads = frozenset[int]().union(*(r for j in evaluators for r in j.reads[1:]))
        own, other = (VERTICES + len(t.layout.arrays.steps) for t in (self.own, self.other))
        self._widths = own, other
        self.work = Work([evaluator.rule.name for evaluator in evaluators], "finding matches")

    def everyone(self) -> Array:
        """Return the subjects that have rows, or a violation from before a restart."""
        counts = self.own.side(0).table.centres[:, tables.ROW] != 0
        for evaluator in self.evaluators:
            counts[: len(evaluator.is_open)] |= evaluator.is_open
        return np.flatnonzero(counts).astype(np.int32)

    def subjects(self, changes: Changes) -> Array:
        """Return those to be judged again, once the tables have taken in these changes."""
        if self._other_reads.isdisjoint(changes.slots):
            return self.own.touched
        found = self._view.sets[0]
        batches.spread(self.own.side(self._own_stars), self.other.arrays, self.own.touched, found)
        return members(found).copy()

    def shares(self, subjects: Array, size: int) -> list[Array | slice]:
        """Divide the subjects into batches of about this size, keeping each bucket's together."""
        if len(subjects) <= size or not self._other_stars:
            return [*self.slices(len(subjects), size)]
        homes = np.abs(self.own.side(0).table.centres[subjects, tables.HOME])
        order = np.argsort(homes, kind="stable")
        homes = homes[order]
        cuts = np.unique([0, *np.searchsorted(homes, homes[size - 1 :: size], "right"), len(homes)])
        return [order[start:end] for start, end in itertools.pairwise(cuts.tolist())]

    def slices(self, count: int, size: int) -> list[slice]:
        """Divide so many subjects into batches that keep their order."""
        return [slice(start, start + size) for start in range(0, count, size)]

    def unfold(
        self, subjects: Array, positions: Array | slice, layer: int, buffer: BatchBuffer
    ) -> Unfolded:
        own, other = self.own.side(self._own_stars), self.other.side(self._other_stars)
        while True:
            batch = buffer.batch(subjects[positions], self._widths)
            rows, groups, others, pairs = batches.unfold(own, other, layer, batch)
            if rows <= len(batch.own) and others <= len(batch.other):
                return Unfolded(batch, positions, len(subjects), rows, groups, others, pairs, {})
            buffer.fit(rows * self._widths[0], others * self._widths[1])

    def pack(self, unfolded: Unfolded, layer: int) -> Unfolded:
        """Add the rows for a device to the batch that was unfolded last."""
        sides = self.own.side(self._own_stars), self.other.side(self._other_stars)
        sizes = unfolded.own_rows, unfolded.other_rows
        return unfolded._replace(
            packed=Packed(sides, layer, unfolded.batch, sizes, unfolded.groups)
        )
