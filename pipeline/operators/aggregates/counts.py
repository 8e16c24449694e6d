"""`count`: how many vertices report each value of an attribute."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ....kernels.graph.pools import CELL_CHANGED, VERTEX_CHANGED
from ....kernels.jit import Array
from ...rules.spelling import derived_from
from ...rules.syntax import Apply, Constant, Read, Rule, mapped
from ...state.view import EVERYTHING, SHAPE, Changes, View
from ..base import Context, Operator, Step


class _Counted(NamedTuple):
    attribute: str
    ceiling: int  # a count stops here, so that a common value's vertices are left in peace

    @property
    def name(self) -> str:
        return derived_from(self.attribute, "count({})", self.ceiling)


class Counts(Operator):
    name = "count"

    def __init__(self, rules: Sequence[Rule]) -> None:
        super().__init__(rules)
        self._counted: dict[_Counted, None] = {}

    def rewrite(self, rule: Rule) -> Rule:
        return mapped(rule, self._hidden)

    def _hidden(self, predicate: Apply) -> Apply:
        match predicate:
            case Apply(
                test, (Apply("count", (Read(variable, name),)), Constant(int() as n) as limit)
            ):
                self._counted[counted := _Counted(name, max(n, 0) + 1)] = None
                self.attributes += name, counted.name
                return Apply(test, (Read(variable, counted.name), limit))
        return predicate

    def start(self, context: Context, step: Step) -> None:
        super().start(context, step)
        self._counters = [_Counter(counted, self.view) for counted in self._counted]
        self.reads = frozenset([SHAPE, *(counter.source for counter in self._counters)])
        self.writes = frozenset(counter.slot for counter in self._counters)

    def step(self, step: Step) -> Changes:
        records = step.changes.records
        for counter in self._counters:
            is_read = (records["what"] == CELL_CHANGED) & (records["key"] == counter.source)
            vertices = np.unique(records["vertex"][is_read | (records["what"] == VERTEX_CHANGED)])
            if step.changes is EVERYTHING:
                vertices = np.arange(1, self.view.graph.vertex_count + 1)
            self.view.write_values(counter.slot, counter.update(vertices))
        return self.view.take_changes()


class _Counter:
    def __init__(self, counted: _Counted, view: View) -> None:
        self._view, self._ceiling = view, counted.ceiling
        self.source, self.slot = view.slots[counted.attribute], view.slots[counted.name]
        self._value_of: dict[int, Hashable] = {}
        self._having: dict[Hashable, set[int]] = {}

    def update(self, vertices: Array) -> dict[int, int | None]:
        """Look at these vertices again, and return the counts that may have changed."""
        values, exists = (
            self._view.reported(self.source, vertices),
            self._view.graph.arrays.vertices["alive"],
        )
        counts: dict[int, int | None] = {}
        sizes_before: dict[Hashable, int] = {}
        for vertex, value, is_alive in zip(
            vertices.tolist(), values, exists[vertices].tolist(), strict=True
        ):
            new = (value, isinstance(value, bool)) if is_alive and value is not None else None
            if new == (old := self._value_of.get(vertex)):
                continue
            counts[vertex] = None
            for key in filter(None, (old, new)):
                sizes_before.setdefault(key, len(self._having.setdefault(key, set())))
            if old:
                self._having[old].discard(vertex)
                del self._value_of[vertex]
            if new:
                self._having[new].add(vertex)
                self._value_of[vertex], counts[vertex] = new, self._ceiling
        for key, before in sizes_before.items():
            having = self._having[key]
            if min(before, len(having)) < self._ceiling:
                counts |= dict.fromkeys(having, min(len(having), self._ceiling))
            if not having:
                del self._having[key]
        return counts
