"""A cross-star task: some rules that join the same two tables, and so share their batches."""

import itertools
from collections.abc import Sequence

import numpy as np

from ...kernels.jit import Array
from ...kernels.join.calm import keep_restless
from ...kernels.join.nearby import keep_nearby
from ...kernels.match import batches, tables
from ...kernels.match.batches import VERTICES
from ...kernels.match.cells import BY_POSITION
from ...kernels.sets import ITEMS
from ..activity import Work
from ..rules.syntax import reads_of
from ..state.view import NO_VERTICES, SHAPE, Changes, View
from .batch_buffer import BatchBuffer, Unfolded
from .packed import Packed
from .rule_evaluator import RuleEvaluator
from .scratch import Scratch


def _is_between_centres(evaluator: RuleEvaluator) -> bool:
    """Tell whether it compares peers that are the centres of their stars, and only reports news."""
    join, plan = evaluator.join, evaluator.plan
    is_plain = plan.sorts_buckets and not plan.path
    return is_plain and join.columns[1, join.settings["partner"][0]] == VERTICES


def _positions_of(evaluator: RuleEvaluator, view: View) -> frozenset[int]:
    """If it has an index on its centres' positions, return the slots whose changes can move one."""
    sides = [star.head.cells for star in evaluator.stars]
    if evaluator.makes_calls or not all(each and each.method == BY_POSITION for each in sides):
        return frozenset()
    reads = reads_of(*(operand for each in sides if each for operand in each.operands))
    are_of_centres = all(read.variable == "0" for read in reads)
    return frozenset([SHAPE, *(view.slots[r.attribute] for r in reads)] if are_of_centres else ())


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
        self._may_be_calm = all(map(_is_between_centres, evaluators))
        self._positions = _positions_of(evaluators[0], view)

    def everyone(self) -> Array:
        """Return the subjects that have rows, or a violation from before a restart."""
        counts = self.own.side(0).table.centres[:, tables.ROW] != 0
        for evaluator in self.evaluators:
            counts[: len(evaluator.is_open)] |= evaluator.is_open
        return np.flatnonzero(counts).astype(np.int32)

    def subjects(self, changes: Changes, scratch: Scratch) -> Array:
        """Return those to be judged again, once the tables have taken in these changes."""
        if self._other_reads.isdisjoint(changes.slots):
            return self.own.touched
        found = self._view.sets[0]
        own = self.own.side(self._own_stars)
        count = batches.spread(own, self.other.arrays, self.own.touched, found)
        if self._positions and self._positions.isdisjoint(changes.slots):
            first, woken = self.evaluators[0], found[ITEMS, 1 : 1 + count].copy()
            count = keep_nearby(
                self._view.arrays, scratch.texts, first.join.settings,
                scratch.program(first.code, len(first.rule.labels)), self.other.touched, woken,
                self.own.touched, scratch.work.votes, found,
            )  # fmt: skip
        return found[ITEMS, 1 : 1 + count].copy()

    def restless(self, subjects: Array) -> Array:
        """Leave out subjects on which the reported graph is sure to bring no report."""
        if not self._may_be_calm or self.own.pages.is_paged or self.other.pages.is_paged:
            return subjects
        view, own, count = self._view, self.own.side(self._own_stars).table, 0
        for evaluator in self.evaluators:
            if len(evaluator.is_open) < view.capacity:
                evaluator.prepare()
            count = keep_restless(
                view.arrays, own, self.other.arrays, evaluator.join.settings, evaluator.is_open,
                subjects, evaluator is self.evaluators[0], view.sets[0],
            )  # fmt: skip
        return view.sets[0, ITEMS, 1 : 1 + count].copy() if count else NO_VERTICES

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
