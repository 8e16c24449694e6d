"""A rule's stars in a form that is the same wherever the same thing is matched.

A star's *head* is its centre and whatever its bucket key reads. The rest falls into *limbs*, which
can be matched apart from each other once the head is bound. Variables are named by the number of
the step that binds them, and each limb counts on from the head.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..rules.forms import Merge, form_of
from ..rules.syntax import (
    JOINED,
    Apply,
    Constant,
    Expression,
    Rule,
    reads_of,
    renamed,
    variables_of,
)
from .indexes import Index
from .plan import Hop, Plan, StarPlan
from .predicate_order import identity_of


class Step(NamedTuple):
    label: str  # of the vertex; "" is any
    parent: int = 0
    edge: str = ""
    outward: bool = False
    target: int = -1  # the step whose vertex the edge has to lead to


class Cells(NamedTuple):
    """A star's side of an index. kernels/match/cells.py explains the fields."""

    method: int
    operands: tuple[Expression, ...]
    low: float
    high: float
    reaches: bool


class Head(NamedTuple):
    steps: tuple[Step, ...]
    key: tuple[Expression | int, ...]  # an integer is that step's vertex
    cells: Cells | None = None  # then the key ends with a constant, whose place they take


class Limb(NamedTuple):
    steps: tuple[Step, ...]
    occurrence: int  # tells apart the limbs of one star that look alike


class Filter(NamedTuple):
    predicate: Expression
    identity: Expression  # as in `ordering`


class Use(NamedTuple):
    limb: Limb
    filters: tuple[Filter, ...]
    is_read: bool  # stage 2 needs all of its matches; else any one will do


class Member(NamedTuple):
    """What a bundle's condition stands for. Stars that are the same member have the same rows."""

    filters: tuple[Filter, ...]  # on the head
    uses: tuple[Use, ...]


class Place(NamedTuple):
    limb: Limb | None
    step: int


@dataclass(frozen=True, eq=False)
class CanonicalStar:
    rule: Rule
    side: int
    head: Head
    member: Member
    places: dict[str, Place]
    rematched: frozenset[tuple[str, str]]  # the (variable, attribute) that its rows rest on
    recounted: frozenset[tuple[str, str]]  # those that stage 2 reads

    @property
    def attributes(self) -> set[str]:
        return {attribute for _, attribute in self.rematched | self.recounted}


def canonical_stars(
    rule: Rule, plan: Plan, *, succinct: bool = True, indexed: bool | None = None
) -> list[CanonicalStar]:
    """Until its buckets are known, a rule uses its index just if it has no key."""
    index = plan.index if plan.index and plan.index.has_cells else None
    index = index if (not plan.has_key if indexed is None else indexed) else None
    stars = [_canonical_star(rule, plan, side, succinct, index) for side in range(len(plan.stars))]
    # The stars of a rule must list their keys in one order, whichever it was written in.
    order = sorted(range(len(stars[0].head.key)), key=lambda part: repr(stars[0].head.key[part]))
    cell = (Constant(0),) if index else ()
    heads = [s.head._replace(key=(*(s.head.key[part] for part in order), *cell)) for s in stars]
    return [
        CanonicalStar(**{**vars(star), "head": head})
        for star, head in zip(stars, heads, strict=True)
    ]


def _canonical_star(
    rule: Rule, plan: Plan, side: int, succinct: bool, index: Index | None
) -> CanonicalStar:
    star, indexed = plan.stars[side], index.operands[side] if index else ()
    path = plan.path[side : side + 1]
    joined = [*plan.shared, *(end.variable for end in path)]
    keyed = [*joined, *(read.variable for read in reads_of(*star.key, *indexed))]
    in_head = _with_ancestors(star, keyed if succinct else star.variables)
    numbers = {star.centre: 0}
    hops = [hop for hop in star.hops if {hop.parent, hop.variable} <= in_head]
    steps = _steps(rule, hops, numbers, [Step(rule.labels[star.centre] or "")])
    key = [numbers[v] for v in joined] + [_numbered(part, numbers) for part in star.key]
    places = {variable: Place(None, step) for variable, step in numbers.items()}

    # A certain fix needs all that `where` reads trusted, and any one match could be the one.
    tested = (
        [p for p in rule.where if p.operator != JOINED] if rule.fix == "certain" else plan.cross
    )
    read = reads_of(*tested, rule.then)
    uses, seen = [], Counter[tuple[Step, ...]]()
    for variables in _limbs(star, in_head):
        own = dict(numbers)
        hops = [hop for hop in star.hops if {hop.parent, hop.variable} & variables]
        shape = _steps(rule, hops, own, list(steps))[len(steps) :]
        limb = Limb(shape, seen[shape])
        seen[shape] += 1
        places |= {variable: Place(limb, own[variable]) for variable in variables}
        filters = [p for p in star.filters if variables.intersection(variables_of(p))]
        is_read = any(r.variable in variables for r in read)
        uses.append(Use(limb, _filters(rule, filters, own), is_read))

    filters = [p for p in star.filters if in_head.issuperset(variables_of(p))]
    member = Member(_filters(rule, filters, numbers), tuple(sorted(uses, key=repr)))
    rematched = {(r.variable, r.attribute) for r in reads_of(*star.filters, *star.key, *indexed)}
    # Whoever has a merged vertex for a partner is merged with it, and is judged again for that.
    counted = tested if isinstance(form_of(rule), Merge) else [*tested, rule.then]
    counted = [*counted, rule.assignment] if rule.assignment and rule.fix != "none" else counted
    recounted = {
        (r.variable, r.attribute)
        for r in reads_of(*counted)
        if r.variable in places and not (side and r.variable in plan.shared)
    }
    recounted |= {(end.variable, end.attribute) for end in path if not side}
    operands = tuple(_numbered(operand, numbers) for operand in indexed)
    cells = index and Cells(index.method, operands, index.low, index.high, index.reaches(side))
    head = Head(steps, tuple(key), cells)
    return CanonicalStar(
        rule, side, head, member, places, frozenset(rematched), frozenset(recounted)
    )


def _with_ancestors(star: StarPlan, variables: Iterable[str]) -> set[str]:
    found = {star.centre, *variables}
    for hop in reversed(star.hops):
        if hop.variable in found and not hop.closes:
            found.add(hop.parent)
    return found


def _limbs(star: StarPlan, in_head: set[str]) -> list[set[str]]:
    """Group the other variables, keeping together those that an edge or a predicate joins."""
    limbs = [{variable} for variable in star.variables if variable not in in_head]
    joins = [{hop.parent, hop.variable} for hop in star.hops]
    for joined in (*joins, *(set(variables_of(predicate)) for predicate in star.filters)):
        if met := [limb for limb in limbs if limb & joined]:
            limbs = [limb for limb in limbs if limb not in met] + [set[str]().union(*met)]
    return limbs


def _steps(
    rule: Rule, hops: Sequence[Hop], numbers: dict[str, int], steps: list[Step]
) -> tuple[Step, ...]:
    """Add the hops to `steps` in an order that rests on their shape alone, and number them."""

    def shape(hop: Hop) -> tuple[object, ...]:
        below = [
            shape(h) for h in hops if h.parent == hop.variable and not (h.closes or hop.closes)
        ]
        return hop.label, hop.outward, rule.labels[hop.variable] or "", sorted(below)

    left = list(hops)
    while left:
        ready = [h for h in left if h.parent in numbers and (h.variable in numbers) == h.closes]
        hop = min(ready, key=lambda h: (not h.closes, numbers[h.parent], shape(h)))
        left.remove(hop)
        target = numbers[hop.variable] if hop.closes else -1
        numbers.setdefault(hop.variable, len(steps))
        label = rule.labels[hop.variable] or ""
        steps.append(Step(label, numbers[hop.parent], hop.label, hop.outward, target))
    return tuple(steps)


def _numbered(expression: Expression, numbers: dict[str, int]) -> Expression:
    return renamed(expression, {variable: str(number) for variable, number in numbers.items()})


def _filters(
    rule: Rule, predicates: Iterable[Apply], numbers: dict[str, int]
) -> tuple[Filter, ...]:
    filters = {Filter(_numbered(p, numbers), identity_of(p, rule.labels)) for p in predicates}
    return tuple(sorted(filters, key=repr))
