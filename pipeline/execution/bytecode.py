"""Turns expressions into the instructions of `kernels/expressions/predicates.py`."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from ...kernels import values
from ...kernels.expressions import functions
from ...kernels.expressions import predicates as op
from ...kernels.jit import Array
from ...storage.memory.values import Value
from ..rules.functions import FUNCTIONS, Computed
from ..rules.syntax import HOPS, NO_EDGE, WINDOW, Apply, Constant, Expression, Function, Link, Read
from ..state.view import View

OPERATIONS = {
    "+": values.ADD, "-": values.SUBTRACT, "*": values.MULTIPLY, "/": values.DIVIDE,
    "=": op.EQUAL, "!=": op.UNEQUAL, "<": op.LESS, "<=": op.AT_MOST, ">": op.GREATER,
    ">=": op.AT_LEAST, "is null": op.IS_NULL, "is not null": op.IS_NOT_NULL,
    "and": functions.AND, "or": functions.OR, "not": functions.NOT, "contains": functions.CONTAINS,
    "starts with": functions.STARTS_WITH, "ends with": functions.ENDS_WITH,
}  # fmt: skip
OPERATIONS |= {name: f.instruction for name, f in FUNCTIONS.items() if isinstance(f, Computed)}

Numbering = Callable[[str], int]  # a variable's place in `bound`


class Bytecode:
    """Each method adds a piece, and returns where it starts."""

    def __init__(self, view: View, slots: Mapping[str, int] | None = None) -> None:
        """`slots` are for code that runs on other cells than the view's."""
        self._slots, self._texts, self._models = slots or view.slots, view.graph.texts, view.models
        self._instructions: list[tuple[int, int, int]] = []

    def array(self) -> Array:
        return np.array(self._instructions, np.int64).reshape(-1, 3)

    def conjunction(self, predicates: Iterable[tuple[Expression, int]], place: Numbering) -> int:
        """Require each predicate, and count its trials under its number."""
        start = len(self._instructions)
        for predicate, number in predicates:
            self._emit(predicate, place)
            self._instructions.append((op.REQUIRE, number, 0))
        self._instructions.append((op.END, 0, 0))
        return start

    def values(self, parts: Iterable[Expression | int], place: Numbering) -> int:
        """Push each part. An integer stands for the vertex at that place in `bound`."""
        start = len(self._instructions)
        for part in parts:
            if isinstance(part, int):
                self._instructions.append((op.VERTEX_OF, part, 0))
            else:
                self._emit(part, place)
        self._instructions.append((op.END, 0, 0))
        return start

    def guarded(self, where: Sequence[Apply], value: Expression, place: Numbering) -> Array:
        """Return code that gives a value if all of `where` is true, and else none."""
        self._emit(value, place)
        for predicate in where:
            self._emit(predicate, place)
            self._instructions.append((functions.WHEN, 0, 0))
        self._instructions.append((op.END, 0, 0))
        return self.array()

    def _emit(self, expression: Expression, place: Numbering) -> None:
        match expression:
            case Read(variable, attribute):
                self._instructions.append((op.LOAD, place(variable), self._slots[attribute]))
            case Constant(value):
                self._instructions.append((op.CONSTANT, *self._texts.pack(value)))
            case Apply("between", (value, low, high)):
                self._emit(Apply(">=", (value, low)), place)
                self._emit(Apply("<=", (value, high)), place)
                self._instructions.append((op.BOTH, 0, 0))
            case Apply(operator, (Read(_, relation), *_) as ends, link=Link()):
                variables = [read.variable for read in ends if isinstance(read, Read)]
                for variable in variables[0], variables[-1]:
                    self._instructions.append((op.VERTEX_OF, place(variable), 0))
                operation = op.HOPS if operator == HOPS else op.LINKED
                self._instructions.append((operation, self._slots[relation], operator == NO_EDGE))
            case Apply("in", (value, *items), function=None):
                self._emit(value, place)
                known = {
                    self._texts.pack(_canonical(i.value)) for i in items if isinstance(i, Constant)
                }
                self._instructions.append((functions.AMONG, len(known), 0))
                self._instructions += [(op.CONSTANT, *each) for each in sorted(known)]
            case Apply(_, arguments, function=Function() as function):
                self._call(function, arguments, place)
            case Apply("distance", arguments):
                for argument in arguments:
                    self._emit(argument, place)
                self._instructions.append((functions.DISTANCE, 0, 0))
            case Apply(operator, (first, *rest)):
                self._emit(first, place)
                for argument in rest or [None]:
                    if argument:
                        self._emit(argument, place)
                    self._instructions.append((OPERATIONS[operator], 0, 0))

    def _call(self, function: Function, arguments: Sequence[Expression], place: Numbering) -> None:
        for argument in arguments:
            is_optional = function.kind == "joined"
            self._emit(
                Apply("coalesce", (argument, Constant(""))) if is_optional else argument, place
            )
        if function.kind == WINDOW and isinstance(own := arguments[0], Read):
            self._instructions.append((op.RECALL, self._slots[own.attribute], 0))
        elif function.kind == "number":
            self._instructions.append((functions.UNLESS_NUMBER, 0, 0))
        number = self._models.number_of(function, len(arguments))
        self._instructions.append((op.CALL, number, len(arguments)))
        if function.kind == "=~":  # a predicate on the wrong kind of value is false
            self._instructions += (op.CONSTANT, values.BOOLEAN, 1), (op.EQUAL, 0, 0)


def _canonical(value: Value) -> Value:
    is_whole = isinstance(value, float) and value.is_integer() and -(2.0**63) <= value < 2.0**63
    return int(value) if is_whole else value
