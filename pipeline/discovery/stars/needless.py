"""Many limbs group the subjects in much the same way. This leaves few of the rules on them."""

import functools
import itertools

import numpy as np

from ..evidence import Examiner, beats
from ..limbs.terms import Term
from ..populations import Population, group_sizes
from ..search import Candidate
from .copies import mends

_RARELY, _HARDLY_ANY = 0.1, 0.02


def _limbs(rule: Candidate, terms: dict[str, Term]) -> list[Term]:
    given = (terms[key] for key in sorted(rule.given) if key in terms and rule.kind == "peers")
    return [term for term in given if term.hops]


def is_one_value(population: Population, rule: Candidate, terms: dict[str, Term]) -> bool:
    """Whether peers agree only because all that have the limb do."""
    if not _limbs(rule, terms):
        return False
    keys, is_judged = population.columns[rule.target].keys, ~np.isnan(rule.agreement)
    chance = np.ones(len(keys))
    chance[is_judged] = group_sizes(keys[is_judged]) / is_judged.sum()
    return not beats(rule, chance)


def may_blame_the_leaf(examiner: Examiner, rule: Candidate, terms: dict[str, Term]) -> bool:
    """Whether a subject and a leaf of its own have values that each follow from the other."""
    for term in _limbs(rule, terms):
        if term.walk and term.attribute and 1.5 * len(term.walk.vertices) > term.walk.reached:
            walk, leaf = term.walk, term.walk.columns[term.attribute]
            own = examiner.population.columns[rule.target].keys[walk.pairs.subjects]
            groups, values = (
                np.unique(keys, return_inverse=True)[1] for keys in (own, leaf.keys[walk.places])
            )
            follows = 2 * group_sizes(groups * len(values) + values) > group_sizes(groups)
            if follows.mean() >= examiner.goals.confidence:
                return True
    return False


def without_needless(rules: list[Candidate], terms: dict[str, Term]) -> list[Candidate]:
    """Take one label's rules."""
    dropped = _nested([rule for rule in rules if rule.kind == "peers"], terms)
    left = [rule for rule in rules if _limbs(rule, terms) and rule not in dropped]
    copies, kept = [*filter(mends, rules)], []

    def rank(rule: Candidate) -> tuple:
        most = max(each.support for each in left if each.target == rule.target)
        shortfall = int((1 - rule.support / most) / _HARDLY_ANY)
        return not rule.fixes, shortfall, _intricacy(rule, terms)

    for rule in sorted(left, key=rank):
        is_open = is_judged = ~np.isnan(rule.agreement)
        for other in copies + kept * (_intricacy(rule, terms) > 1):
            is_open = (
                is_open & np.isnan(other.agreement) if other.target == rule.target else is_open
            )
        if is_open.sum() < _RARELY * is_judged.sum():
            dropped.add(rule)
        else:
            kept.append(rule)
    return [rule for rule in rules if rule not in dropped]


def _intricacy(rule: Candidate, terms: dict[str, Term]) -> int:
    """It is 1 for one plain edge to a shared vertex."""
    return sum(
        sum(1 + (not isinstance(hop.route, str)) for hop in term.hops) + bool(term.attribute)
        for term in _limbs(rule, terms)
    )


def _nested(peers: list[Candidate], terms: dict[str, Term]) -> set[Candidate]:
    """Where one grouping takes in another, the narrower is needless. But the wider is wrong if it
    outvotes those whom the narrower bears out."""

    @functools.cache
    def implies(one: str, other: str) -> bool:
        return one == other or ({one, other} <= terms.keys() and _implies(terms[one], terms[other]))

    dropped = set[Candidate]()
    for narrow, wide in itertools.permutations(reversed(peers), 2):
        is_rival = wide.target == narrow.target and dropped.isdisjoint([narrow, wide])
        if is_rival and all(any(implies(a, b) for a in narrow.given) for b in wide.given):
            is_outvoted = wide.agreement < 0.5
            if (is_outvoted & (narrow.agreement > 0.5)).sum() > _RARELY * is_outvoted.sum():
                dropped.add(wide)
            elif wide.fixes or not narrow.fixes:
                dropped.add(narrow)
    return dropped


def _implies(one: Term, other: Term) -> bool:
    """Whether subjects that have one limb's term in common always have the other's."""
    if not (one.hops and other.hops):
        return False
    if one.walk and other.walk and max(one.walk.fan_out, other.walk.fan_out) > 1:
        is_part = np.isin(one.walk.pairs.packed, other.walk.pairs.packed).all()
        return bool(is_part) and one.attribute == other.attribute
    own, theirs = one.keys[one.keys != 0], other.keys[one.keys != 0]
    _, first, places = np.unique(own, return_index=True, return_inverse=True)
    return bool(((theirs == theirs[first][places]) & (theirs != 0)).all())
