"""Rules by which a value follows from something else: copies, and agreement among peers."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ...kernels.jit import Array
from ..rules.spelling import name_in_rule
from .evidence import WEAKEST, Examiner, beats
from .limbs.terms import Term, joined
from .populations import Column, Population, group_sizes
from .search import Candidate
from .stars.copies import copy_rules

Terms = tuple[Term, ...]

_GROUPINGS_AT_ONCE = 8
_MIXER = 0x2545F4914F6CDD1D
_STEPS = (1, 1.5, 2, 3, 5, 7)
_WELL_AGREEING = 0.97  # of the best agreement that a wider tolerance gives


def dependencies(examiner: Examiner) -> Iterator[Candidate]:
    population, goals = examiner.population, examiner.goals
    columns = {n: c for n, c in population.columns.items() if goals.wants(population.label, n)}
    copies = copy_rules(examiner)
    yield from copies
    open_targets = [
        name for name, c in columns.items() if c.is_measured or _is_frequent(c.keys, examiner)
    ]
    level: list[Terms] = [(term,) for term in population.terms]
    before: dict[tuple[frozenset[str], str], Candidate] = {}
    for size in range(1, goals.size + 1):
        frequent, passed, counted = [], [], {}
        for start in range(0, len(level), _GROUPINGS_AT_ONCE):
            if not (open_targets and examiner.clock.allows_more()):
                break
            some = level[start : start + _GROUPINGS_AT_ONCE]
            frequent += (some := [terms for terms in some if _is_frequent(_keys(terms), examiner)])
            pairs = [
                (terms, target)
                for terms, keys in zip(some, map(_keys, some), strict=True)
                for target in open_targets
                if _may_hold(examiner, terms, keys, target)
            ]
            candidates = [each for pair in pairs for each in _among_peers(population, *pair)]
            holding = examiner.holding(
                candidates, f"peers, level {size}, {100 * start // len(level)}%"
            )
            passed += [each for each in holding if _adds_to_its_parts(each, before)]
            counted |= {(c.given, c.then): c for c in candidates} if size < goals.size else {}
        yield from _tightest([each for each in passed if each.kind == "tolerance"])
        yield from (each for each in passed if each.kind == "peers")
        # More conditions would only make groups so small that they agree by accident.
        settled = {each.target for each in (*copies, *passed) if each.kind in ("copy", "peers")}
        open_targets = [target for target in open_targets if target not in settled]
        before = {key: each for key, each in counted.items() if each.target in open_targets}
        level = [*_extended(frequent, population.terms)] if size < goals.size else []


def _keys(terms: Terms) -> Array:
    keys, has_all = np.zeros(len(terms[0].keys), np.int64), np.ones(len(terms[0].keys), np.bool_)
    for term in terms:
        keys, has_all = (
            keys * len(keys) + np.unique(term.keys, return_inverse=True)[1] + 1,
            has_all & (term.keys != 0),
        )
    return keys * has_all


def _is_frequent(keys: Array, examiner: Examiner) -> bool:
    """A key, or nearly one, has too few vertices in groups that could vote. So has any superset."""
    return ((group_sizes(keys) > 2) & (keys != 0)).sum() >= examiner.least_support


def _may_hold(examiner: Examiner, terms: Terms, keys: Array, target: str) -> bool:
    """Rule out from the columns what is far from holding, so that the engine need not count it."""
    column = examiner.population.columns[target]
    if column.is_measured or any(term.hops for term in terms):
        return True
    keys = keys * column.has_value
    sizes, agreeing = group_sizes(keys), group_sizes(keys * _MIXER + column.keys)
    is_judged = (keys != 0) & (sizes > 2)
    kept = (is_judged & (2 * agreeing > sizes)).sum()
    least = min(examiner.goals.confidence, WEAKEST if len(terms) == 1 else 1) - 0.1
    return kept >= max(examiner.least_support, least * is_judged.sum())


def _extended(level: Sequence[Terms], terms: Sequence[Term]) -> Iterator[Terms]:
    frequent = {frozenset(term.key for term in some) for some in level}
    places = {term.key: place for place, term in enumerate(terms)}
    for some in level:
        for term in terms[places[some[-1].key] + 1 :]:
            keys = {each.key for each in (*some, term)}
            if all(keys - {key} in frequent for key in keys) and all(map(term.goes_with, some)):
                yield *some, term


def _among_peers(population: Population, terms: Terms, target: str) -> Iterator[Candidate]:
    given, label, column = (
        frozenset(term.key for term in terms),
        population.label,
        population.columns[target],
    )
    if target in given:
        return
    name = f"{target}_by_{'_and_'.join(term.name for term in terms)}"
    (match, where), attribute = joined(label, label, terms), name_in_rule(target)
    if not column.is_measured:
        yield Candidate(
            "peers",
            label,
            target,
            name,
            match,
            where,
            f"mostly x.{attribute} = y.{attribute}",
            given,
            is_by_code=all(term.hops or population.columns[term.name].is_code for term in terms),
        )
    elif terms[0].hops or not population.paths:  # readings are compared with their neighbours'
        for limit in _tolerances(column, _keys(terms)):
            then = f"mostly abs(x.{attribute} - y.{attribute}) <= {limit:g}"
            # Rows of a table that are alike in some respects need not have much the same numbers.
            yield Candidate(
                "tolerance", label, target, name, match, where, then, given,
                fixes=bool(terms[0].hops), operands=(limit,),
            )  # fmt: skip


def _tolerances(column: Column, keys: Array) -> list[float]:
    """Return round numbers about as large as the differences within the groups."""
    usable = np.flatnonzero(~np.isnan(column.numbers) & (keys != 0))
    usable = np.random.default_rng(1).permutation(usable)
    order = usable[np.argsort(keys[usable], kind="stable")]
    gaps = abs(np.diff(column.numbers[order]))[np.diff(keys[order]) == 0]
    if not len(gaps) or not 0 < (usual := np.quantile(gaps, 0.8)) < 1e300:
        return []
    if usual > np.quantile(abs(np.diff(column.numbers[usable])), 0.8) / 2:  # hardly any nearer
        return []
    power = int(np.floor(np.log10(usual)))
    rounds = (float(f"{step}e{p}") for p in (power, power + 1) for step in _STEPS)
    return [limit for limit in rounds if usual <= limit <= 4 * usual]


def _adds_to_its_parts(
    candidate: Candidate, before: dict[tuple[frozenset[str], str], Candidate]
) -> bool:
    parts = (before.get((candidate.given - {key}, candidate.then)) for key in candidate.given)
    known = (part.agreement for part in parts if part and part.agreement is not None)
    return all(beats(candidate, agreement) for agreement in known)


def _tightest(tolerances: list[Candidate]) -> Iterator[Candidate]:
    """Of each grouping, take the least tolerance beyond which agreement hardly grows."""
    for _, group in itertools.groupby(tolerances, lambda each: (each.given, each.target)):
        shares = {each: float(np.nanmean(each.agreement)) for each in group}
        yield next(each for each in shares if shares[each] >= _WELL_AGREEING * max(shares.values()))
