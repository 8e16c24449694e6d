"""Spells rules for missing edges, and joins those that one regular path can stand for."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...rules.spelling import name_in_rule
from ..populations import vertex
from ..search import Candidate
from .judging import Finding
from .network import ANY, Network, distinct
from .routes import Route


class _Leg(NamedTuple):
    """A part of a path, which leads to its next stop."""

    ways: frozenset[Route]  # any of these will do; all of their steps go in one direction
    label: int  # of the stop

    @property
    def step(self) -> int:
        return min(self.ways)[0]


class _Rule(NamedTuple):
    parts: list[Finding]
    legs: tuple[_Leg, ...]  # from the start of the deduced edge to its end


def written(network: Network, findings: Sequence[Finding]) -> list[Candidate]:
    rules = [_Rule([found], _legs(found)) for found in findings]
    while merged := next(_mergers(network, rules), None):
        rules = [rule for rule in rules if rule.parts[0] not in merged.parts] + [merged]
    return [_candidate(network, rule) for rule in rules]


def _forwards(found: Finding, route: Route) -> Route:
    return tuple(step ^ 1 for step in reversed(route)) if found.step % 2 else route


def _labels(found: Finding) -> tuple[int, ...]:
    return found.body.labels[:: -1 if found.step % 2 else 1]


def _legs(found: Finding) -> tuple[_Leg, ...]:
    stops = zip(_forwards(found, found.body.route), _labels(found)[1:], strict=True)
    return tuple(_Leg(frozenset([(step,)]), label) for step, label in stops)


def _mergers(network: Network, rules: Sequence[_Rule]) -> Iterator[_Rule]:
    """Yield rules that match just what two of these do, which differ in one stretch of the path."""

    def rest(found: Finding) -> tuple:
        body = found.body
        ends = body.labels[0], body.labels[-1]
        return found.step, ends, found.guard, found.doubt, body.equal, body.second

    for n, one in enumerate(rules):
        for other in (each for each in rules[:n] if rest(each.parts[0]) == rest(one.parts[0])):
            a, b, before, after = one.legs, other.legs, (), ()
            while min(len(a), len(b)) > 1 and a[-1] == b[-1] and a[-2].label == b[-2].label:
                a, b, after = a[:-1], b[:-1], (a[-1], *after)
            while min(len(a), len(b)) > 1 and a[0] == b[0]:
                a, b, before = a[1:], b[1:], (*before, a[0])
            steps = {leg.step for leg in (*a, *b)}
            is_plain = all(leg.label == ANY for leg in (*a[:-1], *b[:-1]))
            if is_plain and len({s % 2 for s in steps}) == 1 and all(map(network.is_edge, steps)):
                ways = _ways(a) | _ways(b)
                if len(ways) == 1 or min(len(a), len(b)) == 1:
                    legs = (*before, _Leg(ways, a[-1].label), *after)
                    yield _Rule(other.parts + one.parts, legs)


def _ways(legs: Sequence[_Leg]) -> frozenset[Route]:
    ways: frozenset[Route] = frozenset([()])
    for leg in legs:
        ways = frozenset(way + more for way in ways for more in leg.ways)
    return ways


def _edge(network: Network, leg: _Leg) -> str:
    def name(step: int) -> str:
        return name_in_rule(network.names[step // 2])

    is_backward, steps = leg.step % 2, sorted({step for way in leg.ways for step in way})
    shortest, longest = min(map(len, leg.ways)), max(map(len, leg.ways))
    if len(leg.ways) == sum(len(steps) ** length for length in range(shortest, longest + 1)):
        text = "|".join(map(name, steps)) + f"*{shortest}..{longest}" * (longest > 1)
    else:  # a path is written in the direction of its arrow
        ways = sorted([*map(name, way[:: -1 if is_backward else 1])] for way in leg.ways)
        text = "|".join(way[0] if len(way) == 1 else f"({'/'.join(way)})" for way in ways)
    return f"<-[:{text}]-" if is_backward else f"-[:{text}]->"


def _pattern(network: Network, first: int, legs: Sequence[_Leg]) -> tuple[str, list[str]]:
    labels, text, where = network.kinds.labels, vertex("a", network.kinds.labels[first]), []
    for n, leg in enumerate(legs):
        is_last = n == len(legs) - 1
        if network.is_edge(leg.step):
            is_read = not is_last and not network.is_edge(legs[n + 1].step)
            text += _edge(network, leg) + vertex(
                "b" if is_last else "x" * is_read, labels[leg.label]
            )
        elif leg.step % 2 == 0:
            where += _read(network, leg, "x" if n else "a", legs[n - 1].label if n else first)
        else:
            *tests, value = _read(network, leg, "b" if is_last else "y", leg.label)
            where = [*where[:-1], *tests, f"{where[-1]} = {value}"]
            text += f", {vertex('b' if is_last else 'y', labels[leg.label])}"
    return text, where


def _read(network: Network, leg: _Leg, variable: str, label: int) -> list[str]:
    """Return the conditions under which a vertex has the leg's value, and lastly that value."""
    if (affixes := network.affixes.get(leg.step // 2)) is None:
        return [f"{variable}.{name_in_rule(network.names[leg.step // 2])}"]
    return [*(affixes.tests(variable) if label == ANY else []), affixes.tag_of(variable)]


def _candidate(network: Network, rule: _Rule) -> Candidate:
    found, name = rule.parts[0], network.names[rule.parts[0].step // 2]
    first, last = (network.kinds.labels[_labels(found)[end]] for end in (0, -1))
    match, where = _pattern(network, _labels(found)[0], rule.legs)
    if second := _forwards(found, found.body.second):
        match += f", {_pattern(network, ANY, [_Leg(frozenset([(s,)]), ANY) for s in second])[0]}"
    if equal := found.body.equal:
        where.append(f"a.{name_in_rule(equal)} = b.{name_in_rule(equal)}")
    edge = f"-[:{name_in_rule(name)}]->"
    if found.guard is not None:
        at_start, back = found.guard == found.step % 2, f"<-[:{name_in_rule(name)}]-"
        guard = f"(a){edge}{vertex('', last)}" if at_start else f"(b){back}{vertex('', first)}"
        where.append(f"not {guard}")
    pairs, support = (
        len(distinct(np.concatenate(some)))
        for some in zip(
            *((each.pairs, each.pairs[each.is_known]) for each in rule.parts), strict=True
        )
    )
    rivals = sum(each.rivals for each in rule.parts)
    lack = (
        f"{pairs - support:,} lack{'s' * (pairs - support == 1)}"
        if pairs > support
        else "none lacks"
    )
    remarks = [
        f"of {pairs + rivals:,} pairs{' in a sample' * found.is_of_a_sample}, {lack} the edge"
    ]
    remarks[0] += f", and {rivals:,} more had another in its place" * bool(rivals)
    remarks += [f"it adds none, since {found.doubt}"] * bool(found.doubt)
    way = dict.fromkeys(network.names[leg.step // 2] for leg in rule.legs)
    return Candidate(
        "edge",
        first,
        name,
        "_".join(filter(None, [first, name, last, "by", *way])).lower(),
        match,
        where,
        f"(a){edge}(b)",
        fixes=not found.doubt,
        support=support,
        confidence=support / max(pairs + rivals, 1),
        remark="; ".join(remarks),
    )
