"""Rules by which a value is a copy of one on another vertex, or lies between two such."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from ...rules.spelling import name_in_rule
from ..context import Context
from ..evidence import Examiner
from ..limbs.paths import Walk
from ..limbs.terms import Condition, key_of, star
from ..populations import Column, group_sizes
from ..search import Candidate
from ..slips import is_slip
from .conditions import Conditions
from .screening import ALL, Outcome, Quantifier, Screen

_LEAST_VOTERS, _RARELY, _AS_WIDE, _NARROWED = 3, 0.1, 0.99, 4


class Copy(NamedTuple):
    screen: Screen
    source: str
    outcome: Outcome
    condition: Condition | None = None
    chosen: Array = ALL
    doubt: str = ""  # why it must not fix

    @property
    def is_from_parts(self) -> bool:
        """Whether each subject has several sources to itself, as a room has its sensors."""
        many, shared = _shape(self.screen, self.chosen)
        return shared < 0.5 and many > max(shared, 0.2)


def copy_rules(examiner: Examiner) -> list[Candidate]:
    population, goals = examiner.population, examiner.goals
    targets = [name for name in population.columns if goals.wants(population.label, name)]
    if not (targets and examiner.clock.allows_more()):
        return []
    conditions, copies, bounds = Conditions(examiner), [], []
    for target in itertools.takewhile(lambda _: examiner.clock.allows_more(), targets):
        copies += [_candidate(target, each) for each in _copies(examiner, conditions, target)]
        bounds += _bounds(examiner, target)
    holding = examiner.holding([*copies, *bounds], "copies")
    return [each for each in holding if not _has_nearer_bounds(each, holding, examiner)]


def _copies(examiner: Examiner, conditions: Conditions, target: str) -> list[Copy]:
    tried = [each for w in examiner.population.walks for each in _along(examiner, w, target)]
    holding = [each for each in tried if each.outcome.holds(examiner)]
    chosen, is_open = _widest(examiner, holding, target)
    if is_open.sum() < examiner.least_support:
        return chosen
    failing = [c for c in tried if not (c.outcome.holds(examiner) or c.screen.quantifier)]
    for copy in sorted(failing, key=lambda c: -c.outcome.keeps[is_open].sum())[:_NARROWED]:
        for each in conditions.under_which(copy.screen, target, is_in_a_table=False):
            holding.append(
                Copy(copy.screen, copy.source, each.outcome, each.condition, each.chosen)
            )
    return _widest(examiner, holding, target)[0]


def _along(examiner: Examiner, walk: Walk, target: str) -> Iterator[Copy]:
    own = examiner.population.columns[target]
    if walk.hops[0].equal[:1] == (target,):
        return
    values = own.keys[walk.pairs.subjects]
    mixed = np.random.default_rng(1).permutation(values)
    for source, column in _sources(walk):
        keys = column.keys[walk.places]
        hits, by_chance = (((each == keys) & (keys != 0)).sum() for each in (values, mixed))
        if hits < examiner.least_support or hits - by_chance < np.sqrt(2 * by_chance):
            continue
        copy = _tried(examiner, walk, target, source)
        if copy.outcome.gained > 2 * np.sqrt(copy.outcome.room):
            sounder = next(copy.screen.without_failing_words(), walk)
            if sounder is walk:
                yield copy
            elif source in sounder.columns:
                yield _tried(examiner, sounder, target, source)


def _sources(walk: Walk) -> Iterator[tuple[str, Column]]:
    return (each for each in walk.columns.items() if each[0] not in walk.hops[-1].equal[1:])


def _tried(examiner: Examiner, walk: Walk, target: str, source: str) -> Copy:
    """Return the strictest form that holds, or else the plain one."""
    own, keys = examiner.population.columns[target], walk.columns[source].keys[walk.places]
    plain = Copy(screen := Screen(walk, own, keys), source, screen.outcome())
    quantifiers: list[Quantifier] = ["mostly"] if plain.is_from_parts else ["", "mostly", "some"]
    for quantifier in quantifiers if walk.fan_out > 1 else ():
        screen = Screen(walk, own, keys, quantifier)
        copy = Copy(screen, source, screen.outcome())
        # Of two sources, `mostly` asks no more than `some`.
        is_a_vote = quantifier != "mostly" or walk.fan_out > 2.5 or plain.is_from_parts
        if is_a_vote and copy.outcome.holds(examiner):
            return copy
    return plain


def _widest(examiner: Examiner, copies: list[Copy], target: str) -> tuple[list[Copy], Array]:
    """Choose few that judge all that any does. Also return the subjects that none judges."""
    left = [
        each._replace(doubt=_doubt(examiner, each, target))
        for each in copies
        if not each.is_from_parts or _outvotes_the_whole(each)
    ]
    chosen, is_open = [], np.ones(len(examiner.population), np.bool_)
    for some in [c for c in left if not c.doubt], [c for c in left if c.doubt]:
        while some:
            gains = [each.outcome.is_judged[is_open].sum() for each in some]
            if max(gains) < examiner.least_support:
                break
            wide = (c for c, n in zip(some, gains, strict=True) if n >= _AS_WIDE * max(gains))
            chosen.append(min(wide, key=_intricacy))
            is_open &= ~chosen[-1].outcome.is_judged
    return chosen, is_open


def _intricacy(copy: Copy) -> tuple:
    walk, test = copy.screen.walk, len(copy.condition.hops) + 1 if copy.condition else 0
    edges = len(walk.hops) + max(map(len, walk.words), default=0)
    is_vague, keeps = walk.label is None, copy.outcome.keeps.sum()
    return copy.screen.quantifier, test, walk.is_by_value, edges, is_vague, -keeps


def _compared(screen: Screen, chosen: Array) -> tuple[Array, Array, Array, Array]:
    """Return the subjects, the sources and the values of both, where both have one."""
    (subjects, ends), theirs = screen.walk.pairs.where(chosen), screen.keys[chosen]
    both = (theirs != 0) & screen.own.has_value[subjects]
    return subjects[both], ends[both], screen.own.keys[subjects[both]], theirs[both]


def _shape(screen: Screen, chosen: Array) -> tuple[float, float]:
    """Return the shares of the pairs whose subject, and whose source, is in other pairs too."""
    subjects, ends, *_ = _compared(screen, chosen)
    many, shared = ((group_sizes(each) > 1).sum() / max(len(each), 1) for each in (subjects, ends))
    return many, shared


def _outvoted(owners: Array, values: Array, votes: Array, least: int) -> Array:
    """Return which pairs are of a majority that contradicts their owner's value."""
    alike = group_sizes(owners.astype(np.int64) << 32 | np.unique(votes, return_inverse=True)[1])
    return (values != votes) & (alike >= least) & (2 * alike > group_sizes(owners))


def _outvotes_the_whole(copy: Copy) -> bool:
    """Parts vote on the value of their whole only if it is often the one that is wrong."""
    subjects, _, own, theirs = _compared(copy.screen, copy.chosen)
    is_simple = len(copy.screen.walk.hops) == 1 and not copy.screen.walk.is_by_value
    outvoted = _outvoted(subjects, own, theirs, _LEAST_VOTERS).sum()
    return is_simple and bool(copy.screen.quantifier) and outvoted > _RARELY * (own != theirs).sum()


def _doubt(examiner: Examiner, copy: Copy, target: str) -> str:
    if copy.screen.quantifier == "some":
        return "any of the sources may be meant"
    if copy.is_from_parts:
        return ""
    subjects, ends, own, theirs = _compared(copy.screen, copy.chosen)
    differs, (many, shared) = own != theirs, _shape(copy.screen, copy.chosen)
    if _outvoted(ends, theirs, own, 2).sum() > _RARELY * differs.sum():
        return "where they differ, it is often the source that is wrong"
    population, walk = examiner.population, copy.screen.walk
    judged, broken = (
        np.isin(np.arange(len(population)), rows) for rows in (subjects, subjects[differs])
    )
    if Context(population).explains(broken, {target, *walk.hops[0].equal[:1]}, judged):
        return "the values that differ go with another attribute, as true exceptions do"
    if walk.is_by_value:
        is_slips = _are_slips(population.columns[target], subjects, differs, theirs)
        return "" if is_slips else "two tables may differ by right, or in the value in `where`"
    usual = own[~differs]
    is_odd = ~np.isin(own[differs], usual) & np.isin(theirs[differs], usual)
    if differs.any() and is_odd.mean() >= 1 - _RARELY:
        return ""
    if shared < 0.5 and shared <= max(many, 0.2):
        return "the data does not tell which of the two is wrong"
    return ""


def _are_slips(column: Column, subjects: Array, differs: Array, theirs: Array) -> bool:
    """Whether the values that differ are blanks, or slips for their sources' values."""
    own, usual = column.keys[subjects[differs]], column.keys[subjects[~differs]]
    is_odd = ~np.isin(own, usual) & np.isin(theirs[differs], usual)
    rows = dict(zip(usual.tolist(), subjects[~differs].tolist(), strict=True))
    pairs = zip(subjects[differs][is_odd].tolist(), theirs[differs][is_odd].tolist(), strict=True)
    values = ((column.value(row), column.value(rows[key])) for row, key in pairs)
    slips = sum(
        old is None or new is None or is_slip(old, new, is_repeated=False) for old, new in values
    )
    return slips >= (1 - _RARELY) * len(own) > 0


def _candidate(target: str, copy: Copy) -> Candidate:
    walk, source = copy.screen.walk, name_in_rule(copy.source)
    label, name = walk.population.label, f"{target}_of_{walk.name}"
    match, where = star(label, walk.hops, copy.condition)
    if copy.is_from_parts:
        voters = star(None, walk.hops, None, end="v")[0]
        where.append(f"count(v over {voters}) >= {_LEAST_VOTERS}")
    rule = Candidate(
        "copy",
        label,
        target,
        f"{name}_if_{copy.condition.name}" if copy.condition else name,
        match,
        where,
        f"{copy.screen.quantifier} x.{name_in_rule(target)} = y.{source}".lstrip(),
        frozenset([target]),
        fixes=not copy.doubt,
        operands=(walk.label, copy.source, walk.hops[-1].outward),
        remark=copy.doubt,
    )
    # Only a rule that mends every subject can make a rule among their peers needless.
    if mends(rule) and not copy.condition:
        rule.given = frozenset(walk.hops[0].equal[:1] or [key_of(walk.hops, copy.source)])
    return rule


def mends(rule: Candidate) -> bool:
    """Whether a rule is a copy with one source that is enough to fix its subject."""
    is_plain = rule.kind == "copy" and rule.fixes and rule.then.startswith("x.")
    return is_plain and rule.operands[:2] != (rule.label, rule.target)


def _bounds(examiner: Examiner, target: str) -> Iterator[Candidate]:
    label, own = examiner.population.label, examiner.population.columns[target]
    for walk in examiner.population.walks if own.is_numeric else ():
        if not walk.is_narrow:
            continue
        values = own.numbers[walk.pairs.subjects]
        numbers = {n: c.numbers[walk.places] for n, c in _sources(walk) if c.is_numeric}
        share = examiner.goals.confidence
        lows = [n for n, v in numbers.items() if _mostly(v <= values, v > values, share)]
        highs = [n for n, v in numbers.items() if _mostly(v >= values, v < values, share)]
        for low, high in itertools.product(lows, highs):
            ends = numbers[low], numbers[high]
            is_an_end = max((each == values).mean() for each in ends) > 0.5
            if _mostly(ends[0] < ends[1], ends[0] >= ends[1], 0.9) and not is_an_end:
                match, where = star(label, walk.hops, None)
                then = "x.{} between y.{} and y.{}".format(*map(name_in_rule, (target, low, high)))
                name = f"{target}_of_{walk.name}_range"
                yield Candidate("bounds", label, target, name, match, where, then, operands=ends)


def _mostly(is_true: Array, is_false: Array, share: float) -> bool:
    return is_true.any() and is_true.sum() >= share * (is_true.sum() + is_false.sum())


def _has_nearer_bounds(rule: Candidate, rules: list[Candidate], examiner: Examiner) -> bool:
    """Whether another limb has as many bounds for the target, or nearly, and is simpler."""
    if rule.kind != "bounds":
        return False
    rivals = [each for each in rules if (each.kind, each.target) == ("bounds", rule.target)]
    most = max(each.support for each in rivals)
    best = next(each for each in rivals if each.support >= _AS_WIDE * most)
    adds = (~np.isnan(rule.agreement) & np.isnan(best.agreement)).sum()
    return (rule.match, rule.where) != (best.match, best.where) and adds < examiner.least_support


def one_way(rules: Sequence[Candidate]) -> list[Candidate]:
    """Leave out the copies that would close a circle. Those that fix are the last to go."""
    sources, dropped = defaultdict(set), set[Candidate]()
    copies = [rule for rule in rules if rule.kind == "copy"]
    for rule in sorted(copies, key=lambda r: (not r.fixes, not r.operands[2], -r.support)):
        copy, source = (rule.label, rule.target), rule.operands[:2]
        reached = [source]
        for label, name in reached:  # a vertex with no label in the pattern may have any
            alike = (each for each in sources if each[1] == name and label in (None, each[0]))
            reached += {further for each in alike for further in sources[each]} - {*reached}
        is_circle = any(each in (copy, (None, rule.target)) for each in reached[1:])
        if is_circle and source != copy:
            dropped.add(rule)
        else:
            sources[copy].add(source)
    return [rule for rule in rules if rule not in dropped]
