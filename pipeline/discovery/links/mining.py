"""The whole search: a cover of rules for each edge label, and then a trial of the chase."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ....kernels.jit import Array
from ..populations import Facts, group_sizes
from ..search import Candidate, Clock, Goals
from .bodies import Body, joined
from .judging import LEAST_SUPPORT, Finding, Target, at_most, excess, judged
from .network import Network, among, distinct, ends_of, turned
from .routes import Route, proposed
from .screening import Screen
from .writing import written

_MOST_BODIES, _MOST_RULES, _MOST_DOUBTED = 200, 12, 2
_FAIR_SHARE, _PAIRS_A_RIVAL = 0.05, 100
_LONGEST_REPEATED, _MOST_ROUNDS = 8, 8
_WORSE_THAN_THE_BEST, _WORSE_THAN_THE_REST = 3.3, 2.6  # standard deviations
_FEWER_ELSEWHERE = "other rules find far fewer of these edges absent"


def edge_rules(facts: Facts, goals: Goals, clock: Clock) -> list[Candidate]:
    labels, least = [None, *facts.labelled], goals.support or LEAST_SUPPORT
    wanted = {
        name
        for name, rows in facts.edges.items()
        if len(rows) >= least and any(goals.wants(label, name) for label in labels)
    }
    if not wanted or not clock.allows_more():
        return []
    network = Network.of(facts)
    relations = [n for n in range(network.edge_labels) if network.names[n] in wanted]
    search = _Search(network, goals, clock)
    # An edge is often lost together with its inverse, so rules of one step are a matter apart.
    found = [rule for relation in relations for rule in search.beside(relation)]
    search.network = network.with_edges(_deduced([rule for rule in found if not rule.doubt]))
    is_usable = _unrepeated(search.network, relations)
    for relation in relations:
        found += search.around(relation, is_usable) if is_usable[2 * relation] else []
    _try_the_chase(network, found, goals, clock)
    return written(network, found)


class _Search:
    def __init__(self, network: Network, goals: Goals, clock: Clock) -> None:
        self.network, self._goals, self._clock = network, goals, clock
        r, kinds = np.random.default_rng(1), network.kinds
        order = r.permutation(kinds.alive)
        self._sources = order[r.random(len(order)) * group_sizes(kinds.of[order]) < goals.sample]

    def _target(self, relation: int) -> Target:
        """Walks start from the side that has more vertices, so that a sample is not a few hubs."""
        starts, ends = (len(distinct(end)) for end in ends_of(self.network.pairs[relation]))
        return Target(self.network, 2 * relation + (ends > starts), self._sources, self._goals)

    def beside(self, relation: int) -> list[Finding]:
        """Find the rules whose body is another edge between the same two vertices."""
        if not self._clock.allows_more():
            return []
        target, network = self._target(relation), self.network
        both = target.sampled, turned(target.sampled)
        routes = [
            (step,)
            for step in range(2 * network.edge_labels)
            if step != target.step
            and among(both[step % 2], network.pairs[step // 2]).sum() >= target.least_support
        ]
        return _cover(target, [*self._findings(target, routes)])

    def around(self, relation: int, is_usable: Array) -> list[Finding]:
        if not self._clock.allows_more():
            return []
        self._clock.report(f"{self.network.names[relation]}: missing edges")
        target = self._target(relation)
        routes = proposed(self.network, target.sampled, self._goals.size + 1, is_usable)
        return _cover(target, [*self._findings(target, routes)])

    def _findings(self, target: Target, routes: list[Route]) -> Iterator[Finding]:
        screen, bodies, network = Screen(target), list[tuple[float, Body]](), self.network
        for route in routes:  # which grows
            if not self._clock.allows_more():
                return
            bodies += (more := screen.bodies(route))
            routes += [each for each in _repeated(route) if more and each not in routes]
        bodies.sort(key=lambda each: -each[0] * _plainness(each[1], target))
        name, labels = network.names[target.step // 2], network.kinds.labels
        for _, body in bodies[:_MOST_BODIES]:
            if not self._clock.allows_more():
                return
            if any(self._goals.wants(labels[body.labels[end]], name) for end in (0, -1)):
                pairs = joined(network, body, target.sources, target.known, target.most_rows)
                if pairs is not None and (found := judged(target, body, pairs)):
                    yield found


def _repeated(route: Route) -> Iterator[Route]:
    """A path that takes one step twice running may do as well with that step once more."""
    for n in range(1, len(route) if len(route) < _LONGEST_REPEATED else 0):
        if route[n] == route[n - 1]:
            yield (*route[:n], route[n], *route[n:])


def _plainness(body: Body, target: Target) -> float:
    by_name = any(map(body.uses, target.network.affixes))
    return 0.95 ** (body.size + body.uses(target.step // 2) + 2 * by_name)


def _unrepeated(network: Network, wanted: Sequence[int]) -> Array:
    """Say by step whether it is needed. Of a label and its exact inverse, one will do."""
    is_usable, seen = np.ones(network.steps, np.bool_), defaultdict[int, list[Array]](list)
    for relation in dict.fromkeys([*wanted, *range(network.edge_labels)]):
        pairs = network.pairs[relation]
        both = (pairs, network.pairs_of(2 * relation + 1)) if seen[len(pairs)] else ()
        if any(np.array_equal(one, other) for one in both for other in seen[len(pairs)]):
            is_usable[2 * relation : 2 * relation + 2] = False
        seen[len(pairs)].append(pairs)
    return is_usable


def _cover(target: Target, findings: list[Finding]) -> list[Finding]:
    """Take the rule that explains most edges, and judge the others on the pairs that it leaves."""
    if not findings:
        return []
    best = min(findings, key=lambda each: at_most(each.absent, len(each.pairs), 3))
    for found in findings:
        apart = ~found.is_known[~among(found.pairs, best.pairs)]
        if excess(apart.sum(), len(apart), best.absent, len(best.pairs)) > _WORSE_THAN_THE_BEST:
            found.doubt = found.doubt or _FEWER_ELSEWHERE
    left = {found: np.ones(len(found.pairs), np.bool_) for found in findings}
    sound, doubted, pairs, absent = list[Finding](), list[Finding](), 0, 0

    def counts(found: Finding) -> tuple[int, int]:
        return int(left[found].sum()), int((left[found] & ~found.is_known).sum())

    def worth(found: Finding) -> tuple[bool, float]:
        new, lacking = counts(found)
        gain = new - 4 * lacking - 3 * found.rivals
        return not found.doubt, gain * _plainness(found.body, target)

    while left and len(sound) < _MOST_RULES and len(doubted) < _MOST_DOUBTED:
        new, lacking = counts(found := max(left, key=worth))
        # A rule that finds nothing now is written only if it is exact for a fair share of edges.
        is_useful = new - lacking >= target.least_support
        is_guard = new >= max(_FAIR_SHARE * len(target.sampled), _PAIRS_A_RIVAL * found.rivals)
        is_useful &= lacking > 0 or (is_guard and not found.doubt)
        if not is_useful or lacking + found.rivals > target.most_absent * new:
            del left[found]
        elif not found.doubt and pairs and _is_worse(lacking, new, absent, pairs):
            found.doubt = _FEWER_ELSEWHERE
        else:
            (doubted if found.doubt else sound).append(found)
            pairs, absent = (pairs, absent) if found.doubt else (pairs + new, absent + lacking)
            del left[found]
            for other, is_new in left.items():
                is_new &= ~among(other.pairs, found.pairs)
    most_lost = target.most_lost(has_signs=any(map(_shows_the_loss, sound)))
    for found in sound if absent > most_lost * pairs else ():
        if found.absent > most_lost * len(found.pairs):
            found.doubt = "so many are absent that they may be real exceptions"
    return sound + doubted


def _is_worse(lacking: int, new: int, absent: int, pairs: int) -> bool:
    """Say whether more is absent than the loss that the rules so far have shown accounts for."""
    is_far_more = lacking / new > 3 * at_most(absent, pairs, 1.5)
    return is_far_more or excess(lacking, new, absent, pairs) > _WORSE_THAN_THE_REST


def _shows_the_loss(found: Finding) -> bool:
    is_another_name = len(found.body.route) == 1 and not found.body.uses(found.step // 2)
    return found.fills_gaps or is_another_name


def _deduced(findings: Sequence[Finding]) -> dict[int, Array]:
    parts = defaultdict(list)
    for found in findings:
        pairs = found.pairs[~found.is_known]
        parts[found.step // 2].append(turned(pairs) if found.step % 2 else pairs)
    return {relation: np.concatenate(some) for relation, some in parts.items()}


def _try_the_chase(network: Network, findings: list[Finding], goals: Goals, clock: Clock) -> None:
    """Take the fixes from one rule after another, until the rest do not snowball."""
    while any(found.absent for found in findings if not found.doubt):
        clock.report("missing edges: the whole graph")
        sound = [found for found in findings if not found.doubt]
        if not (blamed := _chased(network, sound, goals, clock)):
            return
        blamed[0].doubt = blamed[1]


def _chased(
    reported: Network, rules: list[Finding], goals: Goals, clock: Clock
) -> tuple[Finding, str] | None:
    """Return the rule that does harm in the chase, and how. If none does, recount them all.

    A true rule keeps its confidence on the edges that others deduce: the further pairs that it
    joins mostly have the edge already.
    """
    network, everywhere = reported, reported.kinds.alive
    steps = {rule.step for rule in rules}
    first = {step: Target(reported, step, everywhere, goals) for step in steps}
    counted, added = dict[Finding, Finding](), {rule: np.zeros(0, np.int64) for rule in rules}
    news = rules
    for _ in range(_MOST_ROUNDS):
        now, news = {step: Target(network, step, everywhere, goals) for step in steps}, []
        for rule in rules:
            if not clock.allows_more():
                return rule, "the time ran out before its fixes were tried"
            target = now[rule.step]
            pairs = joined(network, rule.body, everywhere, target.known, 2 * target.most_rows)
            if pairs is None:
                return rule, "it has too many matches at hubs"
            is_known, is_kept = among(pairs, target.known), np.ones(len(pairs), np.bool_)
            if (side := rule.guard) is not None:
                degrees = target.degrees(side, rule.body.labels[side - 1])
                is_kept = is_known | (degrees[ends_of(pairs)[side]] == 0)
            news.append(new := replace(rule, pairs=pairs[is_kept], is_known=is_known[is_kept]))
            new.rivals, new.is_of_a_sample = int((~is_kept).sum()), False
            counted.setdefault(rule, new)
            added[rule] = np.append(added[rule], new.pairs[~new.is_known])
        growth = {rule: _growth(first[rule.step], counted[rule], added[rule]) for rule in rules}
        worst = max(rules, key=growth.__getitem__)
        if growth[worst] > 1:
            return worst, "with the edges that the rules deduce, it would deduce too many more"
        if not any(new.absent for new in news):
            for rule in rules:
                vars(rule).update(vars(counted[rule]))
            return None
        network = network.with_edges(_deduced(news))
    busiest = max(range(len(rules)), key=lambda n: news[n].absent)
    return rules[busiest], "its deduced edges keep leading to more"


def _growth(target: Target, rule: Finding, added: Array) -> float:
    """Return what a rule has added in all rounds, as a share of what lost edges can account for."""
    if len(rule.body.route) == 1:  # it repeats what others deduce, and spreads nothing
        return 0
    lost = at_most(rule.absent, len(rule.pairs), 3)
    found = (1 - lost) ** (len(rule.body.route) + len(rule.body.second)) if lost < 1 else 1
    return len(added) / (lost * len(rule.pairs) / max(found, 0.25) + 1)
