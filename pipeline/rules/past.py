"""Checks the calls of the functions that look back in time."""

from .edges import LONGEST_S
from .errors import Misread
from .functions import AGES, OF_TWO_READINGS
from .syntax import COMPARISONS, ID, LOOKUP, Apply, Constant, Expression, Read, reads_of, walk


def difference_in(expression: Expression) -> tuple[Read, Read, bool] | None:
    """Return the two sides of `x.a - y.b` or `abs(x.a - y.b)`, and whether it is the latter."""
    match expression:
        case Apply("-", (Read() as left, Read() as right)):
            return left, right, False
        case Apply("abs", (Apply("-", (Read() as left, Read() as right)),)):
            return left, right, True
    return None


def check_past(call: Apply, example: str) -> None:
    name, (first, *rest) = call.operator, call.arguments
    reads = reads_of(first)
    if not rest and not (isinstance(first, Read) and first.attribute != ID):
        raise Misread(call.at, f"`{name}` takes an attribute", example)
    for part in (p for p in walk(first) if isinstance(p, Apply) and p.operator == LOOKUP):
        mend = "compare the window's value with it"
        raise Misread(part.at, "a table's value cannot stand inside a window", mend)
    if any(read.attribute == ID for read in reads) or not (len(reads) == 1 or difference_in(first)):
        cause = f"`{name}` takes an expression of one attribute, `x.a - y.b` or `abs(x.a - y.b)`"
        mend = "a window cannot combine attributes in another way; have the device send the result"
        raise Misread(call.at, cause, mend if len(reads) > 1 else example)
    for part in (part for part in walk(first) if isinstance(part, Apply)):
        is_of_other_times = part.is_over_time and part.operator not in OF_TWO_READINGS
        if is_of_other_times or part.is_of_calendar or part.operator == "count":
            mend = f"of the past, a window can hold {', '.join(OF_TWO_READINGS)}"
            raise Misread(part.at, f"`{part.operator}` cannot stand inside a window", mend)
    match rest[:1]:
        case [Constant(int(seconds), is_duration=True)] if 1 <= seconds <= LONGEST_S:
            pass
        case [_]:
            raise Misread(call.at, f"`{name}` needs a duration, from 1s to ten years", example)
    match rest[1:]:
        case [Constant(int(share) | float(share), kind=kind)] if (
            kind is not bool and 0 <= share <= 1
        ):
            pass
        case [_]:
            raise Misread(call.at, f"`{name}` needs a share from 0 to 1", "write 90% as 0.9")


def numbers_in(expression: Expression) -> list[float] | None:
    """Return all numbers that a written number or a table's column can be, or else None."""
    match expression:
        case Constant(value, kind=kind) if kind in (int, float):
            return [float(value)]
        case Apply(operator, (_, Constant(str(column))), table=table) if (
            table and operator == LOOKUP
        ):
            return [float(n) for n in {*table.column(column)} if isinstance(n, int | float)]
    return None


def check_ages(expression: Expression) -> None:
    """An age grows by itself, so the engine has to know in advance when that matters."""
    if not isinstance(expression, Apply):
        return
    if expression.is_over_time and expression.operator in AGES:
        cause = f"`{expression.operator}` is compared with a duration"
        raise Misread(expression.at, cause, f"write {expression.operator}(x.a) <= 5m")
    others = [each for each in expression.arguments if numbers_in(each) is None]
    is_test = expression.operator in (*COMPARISONS, "is null", "is not null") and len(others) == 1
    for other in others:
        if not (is_test and isinstance(other, Apply) and other.is_over_time):
            check_ages(other)
