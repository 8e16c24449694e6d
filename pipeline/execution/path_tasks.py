"""A task whose two stars are joined by a long path, and not by equal keys."""

from collections.abc import Sequence

import numpy as np

from ...kernels.jit import Array
from ...kernels.match import batches, paths
from ...kernels.match.batches import GROUP, START, VERTICES
from ...storage.memory.arrays import members
from ..state.view import Changes, View
from .batch_buffer import BatchBuffer, Unfolded
from .rule_evaluator import RuleEvaluator
from .scratch import Scratch
from .tasks import Task

_PAIRS_AT_ONCE = 1 << 19


class PathTask(Task):
    def __init__(self, evaluators: Sequence[RuleEvaluator], view: View) -> None:
        super().__init__(evaluators, view)
        [step] = self.own.bundle[0].head.key
        assert isinstance(step, int)
        self._column, self._slot = VERTICES + step, evaluators[0].path_slot

    def subjects(self, changes: Changes, scratch: Scratch) -> Array:
        if self._other_reads.isdisjoint(changes.slots):
            return self.own.touched
        paths.touched_ends(self.other.arrays, found := self._view.sets[0])
        starts = self._view.paths[self._slot].starts_for(members(found).copy())
        paths.spread_from(self.own.side(self._own_stars), starts, self.own.touched, found)
        return members(found).copy()

    def shares(self, subjects: Array, size: int) -> list[Array | slice]:
        return [*self.slices(len(subjects), size)]

    def slices(self, count: int, size: int) -> list[slice]:
        most = _PAIRS_AT_ONCE // self._view.paths[self._slot].fan_out
        return super().slices(count, max(min(size, most), 1))

    def unfold(
        self, subjects: Array, positions: Array | slice, layer: int, buffer: BatchBuffer
    ) -> Unfolded:
        own, other = self.own.side(self._own_stars), self.other.side(self._other_stars)
        pairs, others = None, 0
        while True:
            batch = buffer.batch(subjects[positions], self._widths)
            rows = batches.unfold(own, self.other.side(0), layer, batch)[0]
            if rows <= len(batch.own):
                starts, groups = np.unique(batch.own[:rows, self._column], return_inverse=True)
                pairs = self._view.paths[self._slot].pairs_from(starts) if pairs is None else pairs
                others = paths.unfold_ends(other, starts, pairs, layer, batch)
                if others <= len(batch.other):
                    batch.own[:rows, GROUP] = groups
                    joined = int(np.diff(batch.groups[: len(starts) + 1, START])[groups].sum())
                    sizes = rows, len(starts), others, joined
                    return Unfolded(batch, positions, len(subjects), *sizes, {})
            buffer.fit(rows * self._widths[0], others * self._widths[1])
