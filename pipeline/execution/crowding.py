"""Notices when a rule's key leaves its buckets so large that its index is worth its rows, and when
texts are so alike that it is not."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.match import tables
from ...kernels.match.cells import BY_EDITS, BY_TOKENS, BY_WORDS
from ..planner.canonical_stars import canonical_stars
from ..state.view import Changes, View
from ..tuning import Tuning
from .batch_buffer import BatchBuffer
from .rule_evaluator import RuleEvaluator
from .table import Table
from .tasks import Task
from .thread_pool import ThreadPool

# Sketches make these pairs cheap, and an index on texts has many rows.
_PATIENCE = {BY_EDITS: 16, BY_WORDS: 8}
# Two rows meet once for each cell that they share, and under these that can be many.
_ON_TEXTS = (BY_EDITS, BY_WORDS, BY_TOKENS)
_SAMPLE, _FEW_MEETINGS = 64, 512  # subjects, and the rows that each meets
_LARGE_STEP = 16  # times as many changes as a crowded bucket has rows
_STRIDE = 2_654_435_761  # a prime, so that the sample follows no pattern in the data


class _Watched(NamedTuple):
    vertices: int  # the fewest that are worth a look
    edits: int = 0  # of its table, at the last look
    share: float = 1.0  # of the other star's centres that a row would meet with no index


class Crowding:
    def __init__(self, evaluators: Sequence[RuleEvaluator], view: View, tuning: Tuning) -> None:
        self._view, self._tuning = view, tuning
        self._watched: dict[RuleEvaluator, _Watched] = {}
        for evaluator in evaluators:
            if (index := evaluator.plan.index) and index.has_cells:
                if evaluator.plan.has_key:
                    self._watched[evaluator] = _Watched(self._limit(evaluator))
                elif index.method in _ON_TEXTS:
                    self._watched[evaluator] = _Watched(_FEW_MEETINGS)

    def due(self) -> list[RuleEvaluator]:
        """A look costs a pass over a table, so it waits until enough of the rows have changed."""
        found, vertices = [], self._view.graph.vertex_count
        for evaluator, (fewest, edits, _) in self._watched.items():
            if vertices < fewest:
                continue
            table = evaluator.tables[-1]
            changed = abs(table.arrays.counters.item(tables.EDITS) - edits)
            enough = vertices if _is_indexed(evaluator) else vertices // 64
            if not table.is_built or changed > enough + self._limit(evaluator) // 4:
                found.append(evaluator)
        return found

    def take_in(self, changes: Changes, pool: ThreadPool) -> bool:
        """Do as `index` does, if these changes are so many that a look must not wait."""
        if len(changes.records) < _LARGE_STEP * self._tuning.crowded_rows:
            return False
        for table in (table for each in self._watched for table in self.needs(each)):
            table.refresh(changes, pool.scratch())
        return self.index(self.due())

    def needs(self, evaluator: RuleEvaluator) -> Sequence[Table]:
        """Return the tables that must be built for a look."""
        return evaluator.tables if _is_indexed(evaluator) else evaluator.tables[-1:]

    def index(self, due: Sequence[RuleEvaluator]) -> bool:
        """Give new stars to those that gain or lose their index, and tell whether any did."""
        has_changed = False
        for evaluator in due:
            table, watched = evaluator.tables[-1], self._watched.pop(evaluator)
            centres = int(np.count_nonzero(table.arrays.centres[:, tables.ROW]))
            watched = watched._replace(edits=table.arrays.counters.item(tables.EDITS))
            wanted = was_indexed = _is_indexed(evaluator)
            if was_indexed:
                if self._meetings(evaluator) > max(watched.share * centres / 2, _FEW_MEETINGS):
                    wanted, watched = False, _Watched(2 * self._view.graph.vertex_count)
            elif (crowding := table.crowding) >= self._limit(evaluator):
                wanted, watched = True, _Watched(_FEW_MEETINGS, share=crowding / centres)
            assert evaluator.plan.index
            if not wanted or evaluator.plan.index.method in _ON_TEXTS:
                self._watched[evaluator] = watched
            if wanted != was_indexed:
                has_changed = True
                evaluator.stars = canonical_stars(
                    evaluator.rule, evaluator.plan, succinct=self._tuning.succinct, indexed=wanted
                )
        return has_changed

    def _limit(self, evaluator: RuleEvaluator) -> int:
        assert evaluator.plan.index
        return 2 * self._tuning.crowded_rows * _PATIENCE.get(evaluator.plan.index.method, 1)

    def _meetings(self, evaluator: RuleEvaluator) -> float:
        """Estimate with how many rows the average subject is joined."""
        task = Task([evaluator], self._view)
        subjects = task.everyone()
        sample = subjects[np.arange(min(len(subjects), _SAMPLE)) * _STRIDE % max(len(subjects), 1)]
        return task.unfold(sample, slice(None), 0, BatchBuffer()).pairs / max(len(sample), 1)


def _is_indexed(evaluator: RuleEvaluator) -> bool:
    return evaluator.stars[0].head.cells is not None
