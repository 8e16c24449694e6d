"""Rules among peers, and constants, that hold only where a neighbour has a constant or a label."""

from collections.abc import Iterator, Sequence

import numpy as np

from ....kernels.jit import Array
from ...rules.spelling import name_in_rule, value_in_rule
from ..evidence import Examiner
from ..limbs.terms import Term, joined, shared_end, star
from ..populations import Column, group_sizes
from ..search import Candidate
from .conditions import Conditions
from .needless import is_one_value, may_blame_the_leaf, without_needless
from .screening import Outcome, Screen

_NARROWED, _LEAST_LEAVES = 3, 5


def refined(examiner: Examiner, rules: list[Candidate]) -> list[Candidate]:
    """Take a label's rules. Add those that need a condition, and leave out what is then implied."""
    population = examiner.population
    if not (
        population.facts.edges and population.columns and (rules or examiner.clock.allows_more())
    ):
        return rules
    conditions, terms = Conditions(examiner), {term.key: term for term in population.terms}
    rules = [rule for rule in rules if not is_one_value(population, rule, terms)]
    among_peers = []
    for target, is_open in _open_targets(examiner, rules):
        for term in _narrower_terms(examiner, conditions, target, is_open):
            terms[term.key] = term
            among_peers.append(_among_peers(population.label, term, target))
    rules = [*rules, *examiner.holding(among_peers, "peers, under a condition")]
    for rule in rules:
        if may_blame_the_leaf(examiner, rule, terms):
            rule.fixes, rule.remark = False, "the data does not tell which of the two is wrong"
    constants = [
        each
        for target, is_open in _open_targets(examiner, rules)
        for each in _constants(examiner, conditions, target, is_open)
    ]
    return [*without_needless(rules, terms), *examiner.holding(constants, "constants, by a limb")]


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


def _screen(examiner: Examiner, term: Term, own: Column) -> Screen:
    walk = term.walk or examiner.population.root
    keys = walk.pairs.ends if term.hops else term.keys
    if term.attribute is not None:
        keys = walk.columns[term.attribute].keys[walk.places]
    return Screen(walk, own, keys, "mostly", is_among_peers=True)


def _narrower_terms(
    examiner: Examiner, conditions: Conditions, target: str, is_open: Array
) -> Iterator[Term]:
    own, promising = examiner.population.columns[target], []
    for term in examiner.population.terms:
        outcome = (screen := _screen(examiner, term, own)).outcome()
        is_telling = term.key != target and outcome.gained > np.sqrt(outcome.room)
        if is_telling and not outcome.holds(examiner):
            promising.append((outcome.gained, term, screen))
    found: list[tuple[Term, Outcome]] = []
    for _, term, screen in sorted(promising, key=lambda each: -each[0])[:_NARROWED]:
        for walk in screen.without_failing_words() if term.attribute is None else ():
            found.append((sounder := shared_end(walk), _screen(examiner, sounder, own).outcome()))
        for each in conditions.under_which(screen, target, is_in_a_table=not term.hops):
            keys = screen.walk.by_subject(screen.keys * each.chosen)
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
            value = own.value(place := int(places[sizes.argmax()]))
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
