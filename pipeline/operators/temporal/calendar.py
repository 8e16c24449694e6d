"""`hour()`, `weekday()` and `month()`. Each becomes a hidden attribute of every vertex."""

import itertools
from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from ....kernels.graph.pools import VERTEX_CHANGED
from ....kernels.operators.series import SECOND
from ....kernels.values import INTEGER
from ...rules.functions import FUNCTIONS, OfCalendar
from ...rules.spelling import worked_out
from ...rules.syntax import Apply, Expression, Read, Rule, mapped
from ...state.view import NOTHING, SHAPE, Changes
from ..base import Column, Context, Operator, Rows, Step

_GRID_S = 900  # every zone's hours begin on a quarter of an hour of UTC


class Calendar(Operator):
    name = "calendar"

    def __init__(self, rules: Sequence[Rule]) -> None:
        super().__init__(rules)
        self._functions: dict[str, OfCalendar] = {}  # by hidden attribute

    def rewrite(self, rule: Rule) -> Rule:
        def hidden(call: Apply) -> Expression:
            if not call.is_of_calendar:
                return call
            function, name, self.uses_time = FUNCTIONS[call.operator], worked_out(call), True
            assert isinstance(function, OfCalendar)
            self._functions[name] = function
            self.attributes.append(name)
            return Read(rule.subject, name)

        return mapped(rule, hidden)

    def start(self, context: Context, step: Step) -> None:
        super().start(context, step)
        self._zone, self.writes = context.zone, self.slots_of(self._functions)
        self._values, self._span_s = [], range(0)  # those of now, and when they hold

    def _at(self, second: int) -> list[int]:
        moment = datetime.fromtimestamp(second, self._zone)
        return [function.of(moment) for function in self._functions.values()]

    def step(self, step: Step) -> Changes:
        records = step.changes.records
        if step.is_running and step.now_s not in self._span_s:
            self._values = self._at(step.now_s)
            later = itertools.count(step.now_s - step.now_s % _GRID_S + _GRID_S, _GRID_S)
            self._span_s = range(step.now_s, next(s for s in later if self._at(s) != self._values))
            vertices = np.arange(1, self.view.graph.vertex_count + 1, dtype=np.int32)
        elif self._values and SHAPE in step.changes.slots:
            vertices = records["vertex"][records["what"] == VERTEX_CHANGED]
        else:
            return NOTHING
        for name, value in zip(self._functions, self._values, strict=True):
            kinds, bits = np.full(len(vertices), INTEGER), np.full(len(vertices), value)
            self.view.write_column(self.view.slots[name], vertices, kinds, bits)
        return self.view.take_changes()

    @property
    def can_unroll(self) -> bool:
        return True

    def unroll(self, rows: Rows) -> Iterator[Column]:
        quarters, places = np.unique(rows.times // (_GRID_S * SECOND), return_inverse=True)
        values = np.array([self._at(quarter * _GRID_S) for quarter in quarters.tolist()])
        for name, column in zip(self._functions, values.T, strict=True):
            yield name, np.full(len(places), INTEGER), column[places]

    def next_deadline(self) -> int | None:
        return self._span_s.stop if self._values else None
