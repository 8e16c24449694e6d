"""Functions of the past. Each call becomes a hidden attribute, or for a difference two."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ....kernels import sets
from ....kernels.graph.pools import CELL_CHANGED
from ....kernels.jit import Array
from ....kernels.operators.measures import age_to_silence
from ....kernels.operators.windows import EXACT_INTEGERS
from ....storage.disk.history import ended
from ...execution.scratch import Scratch
from ...rules.functions import AGES, FUNCTIONS, OfNeighbours, OfSeries, OfWindow
from ...rules.past import difference_in, numbers_in
from ...rules.spelling import derived_from, with_gaps
from ...rules.syntax import (
    COMPARISONS,
    WINDOW,
    Apply,
    Constant,
    Expression,
    Function,
    Read,
    Rule,
    Table,
    is_hidden,
    mapped,
    reads_of,
)
from ...state.view import EVERYTHING, Changes
from ..base import Column, Context, Operator, Rows, Step
from ..windows import Windows
from .columns import Kept
from .derived import Derived
from .differences import Difference, Differences, Side
from .estimate import Estimate
from .recorder import Recorder
from .unrolled import unrolled

_NEVER_SILENT = ("online", "reports_on_change")  # while a vertex has both as true


class _Call(NamedTuple):
    function: str
    attribute: str
    length_s: int  # of its window, or 0
    builtin: OfSeries | OfNeighbours | OfWindow
    inside: Apply | None  # the expression that its window is over, if it is not the attribute
    table: Table | None  # of neighbours


class TimeFunctions(Operator):
    name = "time_functions"

    def __init__(self, rules: Sequence[Rule]) -> None:
        super().__init__(rules)
        self._calls: dict[str, _Call] = {}  # by hidden attribute
        self._differences: dict[Function, Difference] = {}
        # The numbers with which each hidden attribute or difference is compared. NaN stands for
        # any other use.
        self._limits = defaultdict[object, set[float]](set)

    def rewrite(self, rule: Rule) -> Rule:
        rule = mapped(rule, lambda part: self._hidden(part) if part.is_over_time else part)
        for expression in rule.expressions:
            for part, limit in _uses(expression):
                self._limits[part.attribute if isinstance(part, Read) else part.function].add(limit)
        return rule

    def _hidden(self, call: Apply) -> Expression:
        name, (first, *rest), self.uses_time = call.operator, call.arguments, True
        length_s, *share = [n for each in rest for n in numbers_in(each) or ()] or [0]
        builtin, difference, length_s = FUNCTIONS[name], difference_in(first), int(length_s)
        assert isinstance(builtin, OfSeries | OfNeighbours | OfWindow)
        inside = first if isinstance(first, Apply) and not difference else None
        if isinstance(builtin, OfWindow) and (share or (inside and name == "samples")):
            builtin = builtin._replace(option=share[0] if share else 1.0)
        if not difference:
            [first], detail = reads_of(first), call.table.digest if call.table else length_s
            hidden = derived_from(self._kept(first), with_gaps(call), detail)
            self._calls[hidden] = _Call(
                name, first.attribute, length_s, builtin, inside, call.table
            )
            if inside:  # the view must know its constants and functions
                self.rules.append(
                    Rule(hidden, {first.variable: None}, (), (), "every", inside, "none")
                )
            if name == "silence" and ended(first.attribute) not in self.series:
                self.series.append(ended(first.attribute))
                self.attributes += _NEVER_SILENT
            return Read(first.variable, hidden)
        assert isinstance(builtin, OfWindow)
        (own, other, is_absolute), written = difference, with_gaps(call)
        function = Function(written, WINDOW, entry=repr((own.attribute, other.attribute)))
        sides = [
            Side(read.attribute, derived_from(self._kept(read), "{}", (side, function)))
            for side, read in enumerate((own, other))
        ]
        self._differences[function] = Difference(builtin, length_s, is_absolute, *sides)
        versions = Read(own.variable, sides[0].version), Read(other.variable, sides[1].version)
        return Apply(name, versions, function=function)

    def _kept(self, read: Read) -> str:
        if read.attribute not in self.series:
            self.series.append(read.attribute)
            self.attributes.append(read.attribute)
        return read.attribute

    def start(self, context: Context, step: Step) -> None:
        super().start(context, step)
        recorders = {n: self._recorder(n, context) for n in self.series if not is_hidden(n)}
        has_silence = any(recorder.keeps_ended for recorder in recorders.values())
        self._flags = [self.view.slots[name] for name in _NEVER_SILENT if has_silence]
        self.columns = {recorder: list[Kept]() for recorder in recorders.values()}
        scratch = Scratch(self.view)
        for hidden, (name, attribute, length_s, function, inside, table) in self._calls.items():
            windows = Windows(function, length_s) if isinstance(function, OfWindow) else None
            slot, derived = self.view.slots[hidden], inside and Derived(inside, self.view, scratch)
            estimate, ages = table and Estimate(table, self.view.graph), name in AGES
            column = Kept(
                hidden, slot, function.kernel, ages, name == "silence", windows, derived, estimate
            )
            self.columns[recorders[attribute]].append(column)
        for recorder in self.columns:
            recorder.start(step)
        self.differences: list[Differences] = []
        for function, wanted in self._differences.items():
            limits = self._limits[function]
            limits = (
                limits if all(abs(limit) < EXACT_INTEGERS for limit in limits) else set[float]()
            )
            sides = recorders[wanted.own.attribute], recorders[wanted.other.attribute]
            self.differences.append(Differences(wanted, limits, *sides, self.view))
            self.view.models.provide(function, self.differences[-1].answer)
        versions = [s.version for d in self._differences.values() for s in (d.own, d.other)]
        self.writes = self.slots_of([*self._calls, *versions])

    def _recorder(self, attribute: str, context: Context) -> Recorder:
        calls = {name: call for name, call in self._calls.items() if call.attribute == attribute}
        windows = {call.length_s for call in calls.values()} - {0}
        windows |= {
            each.length_s
            for each in self._differences.values()
            if attribute in (each.own.attribute, each.other.attribute)
        }
        # Refresh `age()` only when a comparison with it could change.
        limits = [n for name, c in calls.items() if c.function in AGES for n in self._limits[name]]
        limits = [limit for limit in limits if 0 <= limit < EXACT_INTEGERS]
        ages = {age for limit in limits for age in (math.ceil(limit), math.floor(limit) + 1)}
        return Recorder(
            attribute, ages, windows, context, keeps_ended=ended(attribute) in self.series,
            least_kept=max((getattr(c.builtin, "readings", 0) for c in calls.values()), default=0),
        )  # fmt: skip

    def load(self, step: Step) -> None:
        for recorder in self.columns:
            recorder.take(step)

    def step(self, step: Step) -> Changes:
        self.load(step)
        if not step.changes.slots.isdisjoint(self._flags):
            self._touch_flagged(step.changes.records)
        is_busy = step.changes is EVERYTHING
        for recorder, columns in self.columns.items():
            vertices = recorder.due(step)
            # The first step runs every kernel, so that no message has to wait for the compiler.
            if len(vertices) or step.changes is EVERYTHING:
                is_busy = True
                for column in columns:
                    some = column.estimate.dependants(vertices) if column.estimate else vertices
                    kinds, bits = self._values(recorder, column, some, step.now_s)
                    if column.is_age:  # no rule tells these apart, so none need be woken
                        bits[bits < recorder.least_age_s] = 0
                    self.view.write_column(column.slot, some, kinds, bits)
        for differences in self.differences:
            differences.step(step.now_s)
        for recorder in self.columns if is_busy else ():
            recorder.end_step()
        return self.view.take_changes()

    def _touch_flagged(self, records: Array) -> None:
        is_flag = (records["what"] == CELL_CHANGED) & np.isin(records["key"], self._flags)
        for recorder in (each for each in self.columns if each.keeps_ended):
            sets.add_all(recorder.touched, records["vertex"][is_flag])

    def _values(
        self, recorder: Recorder, column: Kept, vertices: Array, now_s: int
    ) -> tuple[Array, Array]:
        series, windows = recorder.table.arrays, column.windows
        if column.estimate:
            return column.estimate.values(series, vertices)
        if not windows:
            kinds, bits = np.zeros(len(vertices), np.int64), np.zeros(len(vertices), np.int64)
            column.kernel(series, vertices, now_s, kinds, bits)
            if column.is_silence:
                ends, cells = recorder.ended.arrays, self.view.arrays.cells
                online, on_change = self._flags
                age_to_silence(ends, cells, online, on_change, vertices, now_s, kinds, bits)
            return kinds, bits
        if column.derived:
            series = column.derived.following(series, vertices)
        if len(windows.arrays.rows) < recorder.capacity:
            windows.fit(recorder.capacity)
        windows.arrays.rows["own"][vertices] = vertices  # each vertex has the row of its number
        return windows.values(series, series, vertices, now_s)

    @property
    def can_unroll(self) -> bool:
        return not (self._differences or any(c.function in AGES for c in self._calls.values()))

    def unroll(self, rows: Rows) -> Iterator[Column]:
        for recorder, columns in self.columns.items():
            recorder.table.fit(self.view.graph.capacity)
            yield from unrolled(recorder.table, recorder.attribute, columns, rows)

    def next_deadline(self) -> int | None:
        seconds = [
            second for each in self.columns if (second := each.deadlines.first()) is not None
        ]
        return min(seconds, default=None)

    def refresh(self, vertices: Array, now_s: int) -> None:
        for recorder, columns in self.columns.items():
            for column in (column for column in columns if column.is_age):
                values = self._values(recorder, column, vertices, now_s)
                self.view.write_column(column.slot, vertices, *values)


def _uses(
    expression: Expression, limits: Sequence[float] = (math.nan,)
) -> Iterator[tuple[Read | Apply, float]]:
    """Yield each read and call, with each number that it is compared with, or else with NaN."""
    if isinstance(expression, Constant):
        return
    yield from ((expression, limit) for limit in limits)
    if isinstance(expression, Read):
        return
    numbers = [each for each in map(numbers_in, expression.arguments) if each is not None]
    if expression.operator in COMPARISONS and len(numbers) == len(expression.arguments) - 1:
        limits = [number for each in numbers for number in each]
    elif expression.operator == "abs" and not expression.function:
        limits = [signed for limit in limits for signed in (limit, -limit)]
    else:
        limits = (math.nan,)
    for argument in expression.arguments:
        yield from _uses(argument, limits)
