"""Tries merge rules on the whole graph, for each label and each two."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ...storage.memory.graph import Graph
from ..engine import Engine
from ..rules.parser import parse_rules
from ..rules.syntax import ID
from ..state.announced import Announced
from .duplicates import Duplicates
from .populations import Population
from .search import Candidate, Clock, Goals

Pairs = set[frozenset[str]]

_LARGEST_KNOWN_ENTITY = 50


def merge_rules(
    populations: list[Population], goals: Goals, folder: Path, stem: str, clock: Clock
) -> Iterator[Candidate]:
    """The counts that the rules name are written to `folder`."""
    known, matched = _closed(goals.matches), set[Population]()
    across = [(a, b) for a, b in itertools.combinations(populations, 2) if _are_apart(a, b)]
    for left, right in [*across, *zip(populations, populations, strict=True)]:
        # Where one source is matched with another, each is taken to be clean.
        is_open = left is not right or left not in matched or bool(known)
        is_wanted = goals.wants(left.label, ID) or goals.wants(right.label, ID)
        if not (is_open and is_wanted and clock.allows_more()):
            continue
        search, tried = Duplicates(left, right, folder, stem, clock), []
        for rule in search.from_matches(goals.matches) if known else [search.standing_out()]:
            if rule:
                clock.report(f"{rule.name}: the whole graph")
                f1 = _scored(rule, _pairs(rule, left.facts.graph, folder), known)
                is_sound = rule.confidence is None or rule.confidence >= goals.confidence
                tried += [(f1, rule)] * bool(rule.support and is_sound)
        if tried:
            matched.update([left, right])
            yield max(tried, key=lambda each: each[0])[1]


def _are_apart(one: Population, other: Population) -> bool:
    return set(one.vertices.tolist()).isdisjoint(other.vertices.tolist())


def _closed(matches: Sequence[tuple[str, str]]) -> Pairs:
    """Add the matches that follow from the others."""
    groups: dict[str, frozenset[str]] = {}
    for pair in matches:
        group = frozenset(pair).union(*(groups.get(name, ()) for name in pair))
        groups |= dict.fromkeys(group, group) if len(group) <= _LARGEST_KNOWN_ENTITY else {}
    implied = (pair for group in {*groups.values()} for pair in itertools.combinations(group, 2))
    return {*map(frozenset, [*matches, *implied])}


def _pairs(rule: Candidate, graph: Graph, folder: Path) -> Pairs:
    [parsed] = parse_rules(rule.text(), str(folder / "rules"))
    engine = Engine([replace(parsed, fix="none")], graph=graph, announced=Announced(keeps=False))
    witnesses = (each for event in engine.evaluate() for each in event["witnesses"])
    return {frozenset((each["x"], each["y"])) for each in witnesses}


def _scored(rule: Candidate, pairs: Pairs, known: Pairs) -> float:
    """Give a rule its figures, and return its F1 on the vertices of which something is known."""
    rule.support, named, right = len(pairs), frozenset[str]().union(*known), len(pairs & known)
    if not known:
        return 0
    judged = sum(not pair.isdisjoint(named) for pair in pairs)
    rule.confidence = right / max(judged, 1)
    rule.remark = f"finds {right:,} of {len(known):,} known matches"
    return 2 * right / (judged + len(known))
