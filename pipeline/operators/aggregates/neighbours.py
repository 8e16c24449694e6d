"""Aggregates over neighbours. Each becomes a hidden attribute of the vertex at which it starts.

A rule of the operator's own finds the pairs that the path joins. It reads no attribute, so a
reading never has them found again.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....kernels import sets
from ....kernels.graph.pools import VERTEX_CHANGED
from ....kernels.graph.timeline import ID_SLOT
from ....kernels.jit import Array
from ....kernels.operators import neighbours as kernels
from ....kernels.operators.neighbours import PAIRS, PENDING, ROWS
from ....kernels.values import INVALID
from ....storage.memory.arrays import grown, members, vertex_set
from ....storage.memory.series import SeriesTable
from ...activity import activity
from ...execution.bytecode import Bytecode
from ...execution.scoring import listing, values_of
from ...execution.stages import Stages
from ...rules.functions import FUNCTIONS, OfWindow
from ...rules.spelling import expression_in_rule, worked_out
from ...rules.syntax import JOINED, Apply, Expression, Read, Rule, mapped, reads_of, variables_of
from ...state.view import EVERYTHING, NO_VERTICES, NOTHING, Changes, together
from ..base import MOST_SHOWN, Context, Operator, Step
from ..windows import Windows

_PAIR_BYTES = 100


class Neighbours(Operator):
    name = "over"
    has_open_rules = True

    def __init__(self, rules: Sequence[Rule]) -> None:
        super().__init__(rules)
        self._functions: dict[str, str] = {}  # by hidden attribute, the innermost first

    def rewrite(self, rule: Rule) -> Rule:
        return mapped(rule, self._hidden)

    def _hidden(self, call: Apply) -> Expression:
        if not (over := call.over):
            return call
        start, label = over.labels[0]
        if (name := worked_out(call, label)) not in self._functions:
            inner = self.rewrite(over.as_rule(name))
            self.rules.append(inner)
            self._functions[name] = call.operator
            self.attributes.append(name)
        return Read(start, name)

    def start(self, context: Context, step: Step) -> None:
        super().start(context, step)
        shapes = [
            replace(listing(rule), where=_on_path(rule), pairs_itself=True) for rule in self.rules
        ]
        self.aggregates = [
            _Aggregate(rule, self._functions[rule.name], context.stages_for([shape]))
            for rule, shape in zip(self.rules, shapes, strict=True)
        ]
        self.reads = frozenset[int]().union(*(each.reads for each in self.aggregates))
        self.writes = self.slots_of(self._functions)

    def step(self, step: Step) -> Changes:
        changes, made = step.changes, NOTHING
        for aggregate in self.aggregates:  # one can read those before it
            if changes is EVERYTHING or not aggregate.reads.isdisjoint(changes.slots):
                aggregate.update(changes)
                made = together(made, new := self.view.take_changes())
                changes = together(changes, new) if new.slots & self.reads else changes
        return made

    def explain(self, vertex: int) -> dict[str, Any]:
        found = (each.explained(vertex) for each in self.aggregates)
        return {"aggregates": [each for each in found if each]}


def _on_path(rule: Rule) -> tuple[Apply, ...]:
    """Return what the operator for paths has added: a join, and tests on unnamed vertices."""
    ends = {rule.subject, rule.partner}
    return tuple(p for p in rule.where if p.operator == JOINED or not {*variables_of(p)} <= ends)


class _Aggregate:
    def __init__(self, rule: Rule, function: str, stages: Stages) -> None:
        self._rule, self._stages, self._view = rule, stages, stages.view
        self._is_count, ends = function == "count", [rule.subject, rule.partner]
        self._is_sum = function == "sum"
        of_window = FUNCTIONS["samples" if self._is_count else function]
        assert isinstance(of_window, OfWindow)
        of_window = of_window._replace(kernel=kernels.count) if self._is_count else of_window
        self._windows, self._no_series = Windows(of_window, 0), SeriesTable().arrays
        where = [each for each in rule.where if each not in _on_path(rule)]
        self._code = Bytecode(self._view).guarded(
            where, value := rule.then.arguments[1], ends.index
        )
        self._reads = np.zeros((2, len(self._view.slots)), np.bool_)
        for read in reads_of(value, *where):
            self._reads[ends.index(read.variable), self._view.slots[read.attribute]] = True
        self._reads[:, ID_SLOT] = False
        self.reads = frozenset(np.flatnonzero(self._reads.any(axis=0)).tolist()) | stages.reads
        self._slot = self._view.slots[rule.name]
        self.state = kernels.Neighbours(
            np.zeros(1, kernels.PAIR), np.zeros(0, kernels.ENDS), np.zeros(1, np.int32),
            vertex_set(1), np.zeros(PENDING + 1, np.int64), self._is_count,
        )  # fmt: skip
        self._windows.fit(1)

    def update(self, changes: Changes) -> None:
        if len(self.state.ends) < (capacity := self._view.capacity):
            ends = grown(self.state.ends, capacity)
            self.state = self.state._replace(ends=ends, touched=vertex_set(capacity))
        if changes is EVERYTHING or not self._stages.reads.isdisjoint(changes.slots):
            self._relink(changes)
        kernels.touch(self.state, changes.records, self._reads)
        starts = members(self.state.touched)
        if not len(starts) and changes is not EVERYTHING:
            return
        rows, matches = (
            np.empty(len(starts), np.int32),
            np.empty((self.state.counters[PENDING], 2), np.int32),
        )
        kernels.list_pending(self.state, matches)
        kinds, bits = values_of(self._view, self._stages.pool.scratch(), self._code, matches)
        kernels.set_values(self.state, kinds, bits, rows)
        kinds, bits = self._windows.values_from(
            lambda places: kernels.slide(self.state, self._windows.arrays, starts[places]),
            self._no_series, rows,
        )  # fmt: skip
        if self._is_sum:
            kernels.keep_whole(self._windows.arrays, rows, kinds, bits)
        self._view.write_column(self._slot, starts, kinds, bits)
        sets.empty(self.state.touched)

    def _relink(self, changes: Changes) -> None:
        """Find anew the pairs of each start whose paths may have changed."""
        [evaluator] = self._stages.evaluators
        starts = [NO_VERTICES, *(some for _, some in self._stages.affected(changes))]
        if self._is_count and changes is EVERYTHING:  # even a vertex with no path has a count
            starts.append(np.arange(1, self._view.graph.vertex_count + 1, dtype=np.int32))
        elif self._is_count:
            starts.append(changes.records["vertex"][changes.records["what"] == VERTEX_CHANGED])
        starts = self._view.first_places(starts)[0]
        kernels.unlink(self.state, self._windows.arrays, starts)
        self._link(np.zeros((0, 4), np.int32))  # so that no message waits for the compiler
        count = 0
        for pairs in self._stages.pairs(evaluator, starts, 0):
            expected = activity.work.extrapolated(count := count + len(pairs))
            activity.will_keep([self._rule.name], expected, "pairs", _PAIR_BYTES)
            self._link(pairs)
        self._windows.fit(self.state.counters[ROWS] + 1)
        self._stages.review()

    def _link(self, listed: Array) -> None:
        pairs = grown(self.state.pairs, self.state.counters[PAIRS] + len(listed) + 1)
        self.state = self.state._replace(pairs=pairs, pending=grown(self.state.pending, len(pairs)))
        kernels.link(self.state, listed)

    def explained(self, vertex: int) -> dict[str, Any] | None:
        """Give its value at a vertex, and some of the neighbours that it has found there."""
        [evaluator], view, starts = (
            self._stages.evaluators,
            self._view,
            np.array([vertex], np.int32),
        )
        ends = np.concatenate(
            [NO_VERTICES, *(p[:, 1] for p in self._stages.pairs(evaluator, starts, 0))]
        )
        if not view.graph.fitting()(vertex, self._rule.labels[self._rule.subject]):
            return None
        matches = np.stack([starts.repeat(len(ends)), ends], axis=1)
        kinds, bits = values_of(view, self._stages.pool.scratch(), self._code, matches)
        values = map(view.graph.texts.unpack, (kinds * (kinds != INVALID)).tolist(), bits.tolist())
        found = sorted(zip(view.graph.ids_of(ends), values, strict=True), key=lambda each: each[0])
        return {
            "aggregate": expression_in_rule(Read("", self._rule.name)),
            "value": view.reported(self._slot, starts)[0],
            "count": len(found),
            "neighbours": [{"id": id_, "value": value} for id_, value in found[:MOST_SHOWN]],
        }
