"""Finds the predicate across two stars by which an index can bring only likely pairs together.

The index never decides a pair. It may bring too many together, so its limits can be a little wide.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ...kernels.match.cells import BY_BAND, BY_EDITS, BY_POSITION, BY_TOKENS, BY_WORDS
from ..rules.syntax import TOKENS, Apply, Constant, Expression, Function, variables_of

Operands = tuple[Expression, ...]
# Puts two lists of operands in the order of the stars, if each star binds one.
Sides = Callable[[Operands, Operands], tuple[Operands, Operands] | None]

_MOST_EDITS = 3  # a text has 44 cells for these, and 85 for one more
_SLACK, _TINY = 2.0**-45, 1e-150
_FARTHEST = 1e100  # limit of a band: no number overflows by so much more
_NARROWEST = 2.0**-12  # of a band's distance from 0, or else all large numbers share the last cell


class Index(NamedTuple):
    predicate: Apply
    method: int
    operands: tuple[Operands, Operands]  # of each star
    low: float  # the limits of the function, or of the first operand minus the second
    high: float

    @property
    def has_cells(self) -> bool:
        return self.method != BY_EDITS or 0 <= self.high < _MOST_EDITS + 1

    @property
    def has_sketches(self) -> bool:
        return self.method != BY_BAND

    def reaches(self, side: int) -> bool:
        """Where both stars' cells are alike, the two can share a table."""
        if self.method == BY_EDITS:
            return bool(side) or self.high < 2
        return bool(side) and self.method in (BY_BAND, BY_POSITION)


def index_for(cross: Sequence[Apply], sides: Sides) -> Index | None:
    found = [*(i for p in cross for i in _of_function(p, sides)), *_bands(cross, sides)]
    return max(found, key=lambda index: index.has_cells, default=None)


def _of_function(predicate: Apply, sides: Sides) -> Iterator[Index]:
    for call, low, high in _limits(predicate):
        if not isinstance(call, Apply):
            continue
        name, half = (
            call.function.kind if call.function else call.operator,
            len(call.arguments) // 2,
        )
        if not (operands := sides(call.arguments[:half], call.arguments[half : 2 * half])):
            continue
        if name == "distance" and high < math.inf:
            yield Index(predicate, BY_POSITION, operands, 0.0, high)
        elif name == "levenshtein" and high < math.inf:
            yield Index(predicate, BY_EDITS, operands, 0.0, float(math.floor(high)))
        elif name == "jaccard" and low > 0:
            yield Index(predicate, BY_WORDS, operands, low, 1.0)
        elif name in ("qgram", "tfidf") and call.function and low > 0:
            tokens = Function(name, TOKENS, call.function.path, repr(low))
            own, other = ((Apply(TOKENS, texts, function=tokens),) for texts in operands)
            yield Index(predicate, BY_TOKENS, (own, other), low, 1.0)


def _bands(cross: Sequence[Apply], sides: Sides) -> Iterator[Index]:
    """A band can be written as one predicate, or as one for each of its ends."""
    ends = defaultdict[tuple[Operands, Operands], list[tuple[float, float]]](list)
    for predicate in cross:
        for expression, low, high in _differences(predicate):
            terms, constants = _terms(expression, 1)
            if sorted(sign for sign, _ in terms) != [-1, 1]:
                continue
            (_, minus), (_, plus) = sorted(terms, key=lambda term: term[0])
            if not (operands := sides((plus,), (minus,))):
                continue
            slack = _SLACK * sum(map(abs, constants))
            low, high = low - sum(constants) - slack, high - sum(constants) + slack
            ends[operands].append((low, high) if operands[0] == (plus,) else (-high, -low))
            low, high = max(low for low, _ in ends[operands]), min(h for _, h in ends[operands])
            if -_FARTHEST < low <= high < _FARTHEST:
                wide = max(high, low + _NARROWEST * abs(low))
                yield Index(predicate, BY_BAND, operands, low, wide)


def _differences(predicate: Apply) -> Iterator[tuple[Expression, float, float]]:
    """Yield expressions with limits that they are within if the predicate is true of numbers."""
    limits = [*_limits(predicate)]
    for expression, low, high in limits:
        sizes = _sizes(expression, high)
        yield from [(inner, -most, most) for inner, most in sizes] or [(expression, low, high)]
    for operator, left, right in () if limits else comparisons_in(predicate):
        low, high = -math.inf if "<" in operator else 0.0, math.inf if ">" in operator else 0.0
        if operator != "!=":
            yield Apply("-", (left, right)), low, high


def _sizes(expression: Expression, most: float) -> list[tuple[Expression, float]]:
    """Take apart a length, such as `sqrt(a * a + b * b)`, and say how large each part can be."""
    wide = max(most, 0) * (1 + _SLACK) + _TINY
    match expression:
        case Apply("abs", (inner,), function=None):
            return [(inner, most)]
        case Apply("*", (inner, again)) if inner == again:
            return [(inner, math.sqrt(wide))]
        case Apply("sqrt", (inner,), function=None):
            return _sizes(inner, wide * wide)
        case Apply("+", parts) if all(found := [_sizes(part, wide) for part in parts]):
            return [size for sizes in found for size in sizes]
        case _:
            return []


def _terms(expression: Expression, sign: int) -> tuple[list[tuple[int, Expression]], list[float]]:
    """Take a sum apart, as far as it has constants or more than one variable."""
    if (number := _number(expression)) is not None:
        return [], [sign * number]
    match expression:
        case Apply("+" | "-" as operator, (left, right)) if len(
            variables_of(expression)
        ) > 1 or not (_number(left) is _number(right) is None):
            terms, constants = _terms(left, sign)
            more_terms, more_constants = _terms(right, sign if operator == "+" else -sign)
            return terms + more_terms, constants + more_constants
        case _:
            return [(sign, expression)], []


def comparisons_in(predicate: Expression) -> list[tuple[str, Expression, Expression]]:
    """Return the comparisons that are all true just if the predicate is, or else none."""
    match predicate:
        case Apply("between", (value, low, high)):
            return [(">=", value, low), ("<=", value, high)]
        case Apply("=" | "!=" | "<" | "<=" | ">" | ">=" as operator, (left, right)):
            return [(operator, left, right)]
        case _:
            return []


def flipped(operator: str) -> str:
    return operator.translate(str.maketrans("<>", "><"))


def _limits(predicate: Apply) -> Iterator[tuple[Expression, float, float]]:
    """Yield what the predicate compares with numbers, and the limits that it sets."""
    for operator, left, right in comparisons_in(predicate):
        for test, value, other in (operator, left, right), (flipped(operator), right, left):
            if (limit := _number(other)) is None or test == "!=":
                continue
            slack = 0.0 if isinstance(other, Constant) and abs(limit) < 2.0**53 else _SLACK
            factor, scaled = _unscaled(value)
            limit, slack = limit / factor, slack if scaled is value else _SLACK
            low, high = limit - slack * abs(limit), limit + slack * abs(limit)
            low = math.nextafter(low, math.inf) if test == ">" else low
            high = math.nextafter(high, -math.inf) if test == "<" else high
            if math.isfinite(limit):
                yield scaled, -math.inf if "<" in test else low, math.inf if ">" in test else high


def _unscaled(value: Expression) -> tuple[float, Expression]:
    """Take a change of units, as in `distance(…) / 1000`, off an expression."""
    match value:
        case Apply("/", (inner, Constant() as by)) if 1e-9 < (factor := _number(by) or 0) < 1e9:
            return 1 / factor, inner
        case Apply("*", (inner, Constant() as by) | (Constant() as by, inner)) if (
            1e-9 < (factor := _number(by) or 0) < 1e9
        ):
            return factor, inner
        case _:
            return 1.0, value


def _number(expression: Expression) -> float | None:
    """Return the value of a number, or of a product or quotient of numbers."""
    match expression:
        case Constant(int() | float() as value) if expression.kind is not bool:
            return float(value)
        case Apply("*" | "/" as operator, (first, second)):
            left, right = _number(first), _number(second)
            if left is None or not right:
                return None
            return left * right if operator == "*" else left / right
        case _:
            return None
