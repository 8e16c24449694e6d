"""The comparisons across two stars that a sorted bucket can answer for many rows at once."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...kernels.join.ranges import ABOVE, APART, BELOW, PLAIN, THEN_ALL, THEN_ANY, WHERE
from ...kernels.match.cells import BY_POSITION
from ...kernels.sphere import EARTH_RADIUS_M
from ..rules.syntax import Apply, Constant, Expression, variables_of, walk
from .indexes import Index, Sides, comparisons_in, flipped, index_for

Binds = Callable[[Expression], bool]

_MOST_AXES = 8


class Comparison(NamedTuple):
    """kernels/join/ranges.py explains `operand` and the last three."""

    axis: Expression  # of the second star. The next two are of the first
    centre: Expression
    limit: Expression
    operand: int
    operator: str
    part: int = WHERE
    is_loose: bool = False
    is_negated: bool = False


class Ranges(NamedTuple):
    where: list[Comparison]
    then: list[Comparison]  # none, unless the two lists say all that the rule does

    @property
    def axes(self) -> list[Expression]:
        return [*dict.fromkeys(each.axis for each in (*self.where, *self.then))]


def ranges_for(
    cross: Sequence[Apply], then: Apply | None, own: Binds, other: Binds, sides: Sides
) -> Ranges | None:
    """`then` is None if partners cannot be counted by their rows."""

    def read(predicates: Sequence[Expression]) -> list[Comparison | None]:
        parts = [part for each in predicates for part in comparisons_in(each) or [None]]
        return [part and _comparison(*part, own, other) for part in parts]

    where, judged = read(cross), []
    if then and all(where):
        match then:
            case Apply("not", (Apply() as plain,)):
                is_negated = True
            case _:
                plain, is_negated = then, False
        is_any = plain.operator == "or"
        parts = plain.arguments if is_any or plain.operator == "and" else [plain]
        if all(found := read(parts)) and not (is_any and len(found) > len(parts)):
            part = THEN_ANY if is_any else THEN_ALL
            judged = [each._replace(part=part, is_negated=is_negated) for each in found if each]
        elif then.operator != "between" and (index := index_for([then], sides)):
            judged = _far_apart(index) if index.method == BY_POSITION else []
    ranges = Ranges([*filter(None, where)], judged)
    narrows = judged or any(each.operator != "!=" for each in ranges.where)
    return ranges if narrows and len(ranges.axes) <= _MOST_AXES else None


def _far_apart(index: Index) -> list[Comparison]:
    """Positions whose latitudes are far apart fail a limit on their distance. The longitudes are
    only there to tell where one is missing."""
    if any(
        isinstance(p, Apply) and p.function for each in sum(index.operands, ()) for p in walk(each)
    ):
        return []
    limits = math.degrees((max(index.high, 0) + 1) / EARTH_RADIUS_M) * 1.001, 720.0
    return [
        Comparison(axis, centre, Constant(limit), APART, "<=", THEN_ALL, is_loose=True)
        for centre, axis, limit in zip(*index.operands, limits, strict=True)
    ]


def _comparison(
    operator: str, left: Expression, right: Expression, own: Binds, other: Binds
) -> Comparison | None:
    parts = (part for side in (left, right) for part in walk(side) if isinstance(part, Apply))
    if any(part.function or part.link for part in parts):
        return None
    for test, value, limit in (operator, left, right), (flipped(operator), right, left):
        if not own(limit) or own(value):
            continue
        if other(value) and variables_of(limit):
            return Comparison(value, Constant(0), limit, PLAIN, test)
        is_apart = isinstance(value, Apply) and value.operator == "abs"
        match value.arguments[0] if isinstance(value, Apply) and is_apart else value:
            case Apply("-", (first, second)) if test not in ("=", "!="):
                if other(first) and own(second):
                    return Comparison(first, second, limit, APART if is_apart else ABOVE, test)
                if own(first) and other(second):
                    return Comparison(second, first, limit, APART if is_apart else BELOW, test)
    return None
