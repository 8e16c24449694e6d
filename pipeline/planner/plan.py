"""Splits a rule into one or two stars, and shares out its predicates.

A star is matched outward from its centre. The first is centred on the subject, so that a subject's
rows lie together. The second is what would multiply those rows: an unconnected part of the
pattern, or the far half of a connected one, joined on the vertices where the halves meet.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...kernels.join.sorted_values import EXACT_INTEGERS
from ..rules.forms import Equality, Tolerance, form_of_then, is_between_peers
from ..rules.syntax import (
    JOINED,
    Apply,
    Expression,
    PatternEdge,
    Read,
    Rule,
    distances,
    is_hidden,
    reads_of,
    variables_of,
)
from .comparisons import Ranges, ranges_for
from .indexes import Index, Operands, index_for
from .predicate_order import guessed_work


class Hop(NamedTuple):
    """An edge of the pattern, followed from a variable that is bound by then."""

    parent: str
    label: str
    outward: bool
    variable: str
    closes: bool  # `variable` is bound by then too


@dataclass
class StarPlan:
    centre: str
    hops: list[Hop]
    filters: list[Apply] = field(default_factory=list)  # what reads this star alone
    key: list[Expression] = field(default_factory=list)  # its sides of equalities across stars

    @property
    def variables(self) -> list[str]:
        return [self.centre, *(hop.variable for hop in self.hops if not hop.closes)]

    def binds(self, expression: Expression) -> bool:
        return set(variables_of(expression)) <= set(self.variables)


@dataclass
class Plan:
    stars: list[StarPlan]
    shared: list[str]  # variables in both stars, which are part of the bucket key
    cross: list[Apply]  # left to test on each pair of rows, cheapest first
    path: list[Read]  # if a path joins the stars, each one's end of it, which is its whole key
    index: Index | None
    ranges: Ranges | None
    sorts_buckets: bool  # stage 2 sorts each bucket instead of comparing its pairs

    @property
    def has_key(self) -> bool:
        return bool(self.shared or self.path or self.stars[0].key)


def plan_rule(rule: Rule) -> Plan:
    stars = _split(rule)
    shared = [v for v in stars[0].variables if len(stars) == 2 and v in stars[1].variables]
    cross, joins = [], [predicate for predicate in rule.where if predicate.operator == JOINED]
    path = reads_of(*joins)

    def sides(left: Operands, right: Operands) -> tuple[Operands, Operands] | None:
        for own, other in (left, right), (right, left):
            if all(map(stars[0].binds, own)) and all(map(stars[1].binds, other)):
                return own, other
        return None

    for predicate in (predicate for predicate in rule.where if predicate not in joins):
        if star := next((star for star in stars if star.binds(predicate)), None):
            star.filters.append(predicate)
        elif (
            predicate.operator == "="
            and not path
            and (keys := sides(*zip(predicate.arguments, strict=True)))
        ):
            for star, key in zip(stars, keys, strict=True):
                star.key += key
        else:
            cross.append(predicate)
    for predicates in (cross, *(star.filters for star in stars)):
        predicates.sort(key=guessed_work)
    if len(stars) == 1 or (not cross and _can_sort(rule, stars)):
        return Plan(stars, shared, cross, path, None, None, sorts_buckets=len(stars) == 2)
    then = None if rule.partner in stars[0].variables else rule.then
    ranges = ranges_for(cross, then, stars[0].binds, stars[1].binds, sides)
    index = None if path else index_for(cross, sides)
    return Plan(stars, shared, cross, path, index, ranges, sorts_buckets=False)


def _can_sort(rule: Rule, stars: list[StarPlan]) -> bool:
    form = form_of_then(rule)
    return (
        isinstance(form, Equality | Tolerance)
        and is_between_peers(rule, form)
        and rule.fix != "certain"
        and rule.partner not in stars[0].variables
        and (isinstance(form, Equality) or abs(form.limit) < EXACT_INTEGERS)
    )


def _split(rule: Rule) -> list[StarPlan]:
    near = distances(rule, rule.subject)
    centre = _second_centre(rule, near)
    if centre is None:
        return [_star(rule.subject, rule.edges)]
    far = distances(rule, centre)

    def reach(edge: PatternEdge, steps: dict[str, int]) -> int:
        return min(steps.get(end, len(rule.labels)) for end in (edge.src, edge.dst))

    # Giving each edge to the nearer centre leaves both halves connected.
    own = [edge for edge in rule.edges if reach(edge, near) <= reach(edge, far)]
    return [_star(rule.subject, own), _star(centre, [e for e in rule.edges if e not in own])]


def _second_centre(rule: Rule, near: dict[str, int]) -> str | None:
    if apart := [variable for variable in rule.labels if variable not in near]:
        if rule.partner in apart:
            return rule.partner
        return max(apart, key=lambda v: sum(v in (edge.src, edge.dst) for edge in rule.edges))
    # Edges mostly point from the many to the one. What the subject points to adds few rows, and
    # as a centre it would be a hub, whose every new edge would touch all of its buckets.
    # Paths and deduced edges are not like that, so one star does not take two of them in a row.
    pointed_to, beyond_hidden = [rule.subject], set[str]()
    for variable in pointed_to:
        for edge in (e for e in rule.edges if e.src == variable and e.dst not in pointed_to):
            hides = is_hidden(str(edge.label))
            if not (hides and variable in beyond_hidden):
                pointed_to.append(edge.dst)
                beyond_hidden.update([edge.dst] if hides or variable in beyond_hidden else [])
    far = [variable for variable in near if near[variable] > 1 and variable not in pointed_to]
    return rule.partner if rule.partner in far else max(far, key=near.__getitem__, default=None)


def _star(centre: str, edges: Sequence[PatternEdge]) -> StarPlan:
    bound, hops, left = [centre], [], list(edges)
    for parent in bound:
        for edge in [edge for edge in left if parent in (edge.src, edge.dst)]:
            left.remove(edge)
            variable = edge.dst if edge.src == parent else edge.src
            assert isinstance(edge.label, str)  # a path has become a hidden edge
            hops.append(Hop(parent, edge.label, edge.src == parent, variable, variable in bound))
            if variable not in bound:
                bound.append(variable)
    return StarPlan(centre, hops)
