"""Notices when a rule's key leaves its buckets so large that its index is worth its rows."""

from collections.abc import Sequence

from ...kernels.match import tables
from ...kernels.match.cells import BY_EDITS, BY_WORDS
from ..planner.canonical_stars import canonical_stars
from ..state.view import View
from ..tuning import Tuning
from .rule_evaluator import RuleEvaluator

# Sketches make these pairs cheap, and an index on texts has many rows.
_PATIENCE = {BY_EDITS: 16, BY_WORDS: 8}


class Crowding:
    def __init__(self, evaluators: Sequence[RuleEvaluator], view: View, tuning: Tuning) -> None:
        self._view, self._tuning = view, tuning
        # For each rule that waits: the limit, and its table's count of edits at the last look.
        self._waiting = {
            evaluator: (2 * tuning.crowded_rows * _PATIENCE.get(index.method, 1), 0)
            for evaluator in evaluators
            if (index := evaluator.plan.index) and index.has_cells and evaluator.plan.has_key
        }

    def due(self) -> list[RuleEvaluator]:
        """A look costs a pass over a table, so it waits until enough of the rows have changed."""
        found, vertices = [], self._view.graph.vertex_count
        for evaluator, (limit, edits) in self._waiting.items():
            table = evaluator.tables[-1]
            changed = table.arrays.counters.item(tables.EDITS) - edits
            if vertices >= limit and (
                not table.is_built or abs(changed) > vertices // 64 + limit // 4
            ):
                found.append(evaluator)
        return found

    def index(self, due: Sequence[RuleEvaluator]) -> bool:
        """Give new stars to those that are crowded, and tell whether there were any."""
        before = len(self._waiting)
        for evaluator in due:
            table, (limit, _) = evaluator.tables[-1], self._waiting.pop(evaluator)
            if table.crowding < limit:
                self._waiting[evaluator] = limit, table.arrays.counters.item(tables.EDITS)
            else:
                evaluator.stars = canonical_stars(
                    evaluator.rule, evaluator.plan, succinct=self._tuning.succinct, is_crowded=True
                )
        return len(self._waiting) < before
