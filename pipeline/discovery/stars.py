"""What stars add to the rules among peers: conditions on neighbours, and a choice among limbs."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...kernels.jit import Array
from ..rules.spelling import name_in_rule, value_in_rule
from .conditions import Conditions
from .copies import mends
from .evidence import Examiner, beats
from .populations import Column, Population, group_sizes
from .search import Candidate
from .terms import Term, joined, shared_end, star
from .trials import Outcome, Trial

_NARROWED, _LEAST_LEAVES, _RARELY, _HARDLY_ANY = 3, 5, 0.1, 0.02


def refined(examiner: Examiner, rules: list[Candidate]) -> list[Candidate]:
    """Take a label's rules. Add those that need a condition, and leave out what is then implied."""
    population = examiner.population
    if not (population.columns and examiner.clock.allows_more() and population.paths):
        return rules
    conditions, terms = Conditions(examiner), {term.key: term for term in population.terms}
    rules = [rule for rule in rules if not _is_one_value(population, rule, terms)]
    among_peers = []
    for target, is_open in _open_targets(examiner, rules):
        for term in _narrower_terms(examiner, conditions, target, is_open):
            terms[term.key] = term
            among_peers.append(_among_peers(population.label, term, target))
    rules = [*rules, *examiner.holding(among_peers, "peers, under a condition")]
    for rule in rules:
        if _may_blame_the_leaf(examiner, rule, terms):
            rule.fixes, rule.remark = False, "the data does not tell which of the two is wrong"
    constants = [
        each
        for target, is_open in _open_targets(examiner, rules)
        for each in _constants(examiner, conditions, target, is_open)
    ]
    return [*_without_implied(rules, terms), *examiner.holding(constants, "constants, by a limb")]


def _limbs(rule: Candidate, terms: dict[str, Term]) -> list[Term]:
    given = (terms[key] for key in sorted(rule.given) if key in terms and rule.kind == "peers")
    return [term for term in given if term.hops]


def _is_one_value(population: Population, rule: Candidate, terms: dict[str, Term]) -> bool:
    """Whether peers agree only because all that have the limb do."""
    if not _limbs(rule, terms):
        return False
    keys, is_judged = population.columns[rule.target].keys, ~np.isnan(rule.agreement)
    chance = np.ones(len(keys))
    chance[is_judged] = group_sizes(keys[is_judged]) / is_judged.sum()
    return not beats(rule, chance)


def _may_blame_the_leaf(examiner: Examiner, rule: Candidate, terms: dict[str, Term]) -> bool:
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


def _open_targets(examiner: Examiner, rules: Sequence[Candidate]) -> Iterator[tuple[str, Array]]:
    """Yield each attribute with the subjects whose value no rule accounts for, if they are many."""
    population = examiner.population
    for target, column in population.columns.items():
        is_open = column.sizes > 2
        for rule in rules:
            if rule.target == target and rule.kind in ("copy", "peers", "constant"):
                is_open &= np.isnan(rule.agreement)
        is_wanted = examiner.goals.wants(population.label, target) and not column.is_measured
        if is_wanted and is_open.sum() >= examiner.least_support and examiner.clock.allows_more():
            yield target, is_open


def _trial(examiner: Examiner, term: Term, own: Column) -> Trial:
    walk = term.walk or examiner.population.root
    keys = walk.pairs.ends if term.hops else term.keys
    if term.attribute is not None:
        keys = walk.columns[term.attribute].keys[walk.places]
    return Trial(walk, own, keys, "mostly", is_among_peers=True)


def _narrower_terms(
    examiner: Examiner, conditions: Conditions, target: str, is_open: Array
) -> Iterator[Term]:
    own, promising = examiner.population.columns[target], []
    for term in examiner.population.terms:
        outcome = (trial := _trial(examiner, term, own)).outcome()
        is_telling = term.key != target and outcome.gained > np.sqrt(outcome.room)
        if is_telling and not outcome.holds(examiner):
            promising.append((outcome.gained, term, trial))
    found: list[tuple[Term, Outcome]] = []
    for _, term, trial in sorted(promising, key=lambda each: -each[0])[:_NARROWED]:
        for walk in trial.without_failing_words() if term.attribute is None else ():
            found.append((sounder := shared_end(walk), _trial(examiner, sounder, own).outcome()))
        for each in conditions.under_which(trial, target, is_in_a_table=not term.hops):
            keys = trial.walk.by_subject(trial.keys * each.chosen)
            name = term.name if not term.hops else f"{term.name}_if_{each.condition.name}"
            narrower = term._replace(name=name, keys=keys, condition=each.condition, walk=None)
            found.append((narrower, each.outcome))
    found = [(term, outcome) for term, outcome in found if outcome.holds(examiner)]
    while found:
        term, outcome = max(found, key=lambda each: each[1].keeps[is_open].sum())
        if outcome.keeps[is_open].sum() < examiner.least_support:
            return
        is_open = is_open & ~outcome.is_judged
        yield term


def _among_peers(label: str | None, term: Term, target: str) -> Candidate:
    (match, where), attribute = joined(label, label, (term,)), name_in_rule(target)
    name, then = f"{target}_by_{term.name}", f"mostly x.{attribute} = y.{attribute}"
    name += f"_if_{term.condition.name}" if term.condition and not term.hops else ""
    return Candidate("peers", label, target, name, match, where, then, frozenset([term.key]))


def _constants(
    examiner: Examiner, conditions: Conditions, target: str, is_open: Array
) -> Iterator[Candidate]:
    """These only report, as do the constants of a category."""
    population = examiner.population
    own, root, found = population.columns[target], population.root, []
    for split in (each for each in conditions.splits if each.walk.hops and each.walk.fan_out < 1.5):
        for code in range(len(split.values)):
            places = np.flatnonzero(split.chosen([code], root))
            sizes = group_sizes(own.keys[places]) * own.has_value[places]
            place, value = places[sizes.argmax()], own.value(places[sizes.argmax()])
            if (
                sizes.max() >= examiner.goals.confidence * len(places)
                and own.sizes[place] < 0.6 * own.count
                and len(np.unique(split.walk.places[split.codes == code])) >= _LEAST_LEAVES
                and value not in (None, split.values[code] if split.attribute else None)  # a copy
                and str(value).isprintable()
            ):
                found.append((places, split.condition([code]), value))
    for places, condition, value in sorted(found, key=lambda each: -len(each[0])):
        if is_open[places].sum() > len(places) / 2:
            is_open[places] = False
            match, where = star(population.label, (), condition)
            name = f"{target}_of_{condition.name}"
            then = f"x.{name_in_rule(target)} = {value_in_rule(value)}"
            yield Candidate(
                "constant", population.label, target, name, match, where, then, fixes=False
            )


def _without_implied(rules: list[Candidate], terms: dict[str, Term]) -> list[Candidate]:
    """Leave out the peers on a limb whom copies mend. Of two groupings of which one takes in the
    other, keep the wider, unless it outvotes those whom the narrower bears out."""

    def follows(key: str, given: frozenset[str]) -> bool:
        known = (terms[each] for each in given if each in terms and key in terms)
        return key in given or any(_implies(term, terms[key]) for term in known)

    peers, dropped = [rule for rule in rules if rule.kind == "peers"], set[Candidate]()
    for rule in peers:
        if _limbs(rule, terms):
            is_left = is_judged = ~np.isnan(rule.agreement)
            for copy in (each for each in rules if each.target == rule.target and mends(each)):
                is_left = is_left & np.isnan(copy.agreement)
            dropped |= {rule} if is_left.sum() < _HARDLY_ANY * is_judged.sum() else set()
    for narrow in reversed(peers):
        for wide in peers:
            is_rival = wide is not narrow and wide.target == narrow.target
            is_rival &= wide not in dropped and narrow not in dropped
            if is_rival and all(follows(key, narrow.given) for key in wide.given):
                is_outvoted = wide.agreement < 0.5
                harmed = (is_outvoted & (narrow.agreement > 0.5)).sum()
                if harmed > _RARELY * is_outvoted.sum():
                    dropped.add(wide)
                elif wide.fixes or not narrow.fixes:
                    dropped.add(narrow)
    return [rule for rule in rules if rule not in dropped]


def _implies(one: Term, other: Term) -> bool:
    """Whether subjects that have one limb's term in common always have the other's."""
    if not (one.hops and other.hops):
        return False
    if one.walk and other.walk and one.attribute == other.attribute:
        if np.isin(one.walk.pairs.packed, other.walk.pairs.packed).all():
            return True
    own, theirs = one.keys[one.keys != 0], other.keys[one.keys != 0]
    _, first, places = np.unique(own, return_index=True, return_inverse=True)
    return bool(((theirs == theirs[first][places]) & (theirs != 0)).all())
