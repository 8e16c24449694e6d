"""Whether a candidate's counts speak for it."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ...kernels.jit import Array
from ..rules.parser import parse_rules
from .counting import Counter
from .populations import Population
from .search import Candidate, Clock, Goals

_RULES_IN_A_GROUP, _MOST_COUNTS_AT_ONCE, _MOST_GROUPS_AT_ONCE = 30, 1 << 22, 8
LIKELY_ANYWAY, _LEAST_GAIN, _LEAST_GAINED_SUBJECTS = 0.6, 0.3, 10
_MINORITY = 5  # one that is a fifth of those who outvote it is no slip
_BLANKS_APART = ("peers", "implication")  # their trial decides what a blank means
_OF_ONE_VALUE = ("range", "constant", "implication")
WEAKEST = 0.3


class Examiner:
    """`scale` is the share of the label's vertices that `population` has. The rows that are
    `held_out` have no say in whether a rule is confident enough."""

    def __init__(
        self, population: Population, goals: Goals, count: Counter, clock: Clock, scale: float = 1,
        held_out: Array = None,
    ) -> None:  # fmt: skip
        self.population, self.goals, self._count, self.clock = population, goals, count, clock
        self._searched = slice(None) if held_out is None else ~held_out
        self.weak: list[Candidate] = []  # rules among peers that lack only confidence
        self.least_support = max(
            3, int(goals.least_support(round(len(population) / scale)) * scale)
        )
        if scale < 1:  # a sample has thinned the groups, and the whole graph has the last word
            self.least_support = max(3, self.least_support // 2)

    def holding(self, candidates: Sequence[Candidate], what: str) -> list[Candidate]:
        """Give each its figures, and return those that pass. Those left uncounted do not."""
        return [c for c, counts in self._counted(candidates, what) if self._judge(c, *counts)]

    def _counted(
        self, candidates: Sequence[Candidate], what: str
    ) -> Iterator[tuple[Candidate, Array]]:
        population = self.population
        size = max(1, min(_RULES_IN_A_GROUP, _MOST_COUNTS_AT_ONCE // len(population)))
        step = size * max(
            1, min(_MOST_GROUPS_AT_ONCE, _MOST_COUNTS_AT_ONCE // (size * len(population)))
        )
        for start in range(0, len(candidates), step):
            if not self.clock.allows_more():
                return
            self.clock.report(f"{population.label or 'vertices'}: {what}")
            some = candidates[start : start + step]
            rules = parse_rules("\n".join(each.text(f"r{n}") for n, each in enumerate(some)))
            groups = [rules[first : first + size] for first in range(0, len(rules), size)]
            counts = self._count(population.facts.graph, groups, population.vertices)
            yield from zip(some, itertools.chain(*counts), strict=True)

    def _judge(self, candidate: Candidate, agree: Array, disagree: Array) -> bool:
        partners, is_vote = agree + disagree, candidate.then.startswith("mostly ")
        is_judged = partners > is_vote  # two peers cannot outvote each other
        if candidate.kind in _BLANKS_APART:
            is_judged &= self.population.columns[candidate.target].has_value
        is_violated = is_judged & (disagree > agree * is_vote)
        if candidate.then.startswith("some "):
            is_violated &= agree == 0
        judged, violated = int(is_judged.sum()), int(is_violated.sum())
        candidate.support, candidate.confidence = judged - violated, 1 - violated / max(judged, 1)
        candidate.agreement = np.where(is_judged, agree / np.maximum(partners, 1), np.nan).astype(
            np.float32
        )
        candidate.partners = float(partners[is_judged].mean()) if judged else 0
        if candidate.support < self.least_support:
            return False
        if candidate.is_adapted:
            return True
        searched = self._searched
        is_confident = (
            1 - is_violated[searched].sum() / max(is_judged[searched].sum(), 1)
            >= self.goals.confidence
        )
        # Errors are scattered. Where the outvoted agree with each other, the rule is what is wrong.
        exceptions = (is_violated & (agree > 0) & (_MINORITY * (agree + 1) >= disagree)).sum()
        if exceptions > violated * 2.5 * (1 - self.goals.confidence) and exceptions > judged / 1000:
            is_confident = False
        is_weak = candidate.kind == "peers" and len(candidate.given) == 1
        if not (is_confident or (is_weak and candidate.confidence >= WEAKEST)):
            return False
        if candidate.kind not in _OF_ONE_VALUE and not beats(candidate, self._chance(candidate)):
            return False
        if not is_confident:
            self.weak.append(candidate)
        return bool(is_confident)

    def _chance(self, candidate: Candidate) -> Array:
        """Return for each subject the share of partners that would agree if they were random."""
        column = self.population.columns[candidate.target]
        values = column.numbers
        if candidate.kind == "tolerance":
            ordered, [limit] = np.sort(values[~np.isnan(values)]), candidate.operands
            near = ordered.searchsorted(values + limit, "right") - ordered.searchsorted(
                values - limit
            )
            return near / len(ordered)
        if candidate.kind == "bounds":
            lows, highs = (np.sort(ends[~np.isnan(ends)]) for ends in candidate.operands)
            return (lows.searchsorted(values, "right") - highs.searchsorted(values)) / len(lows)
        return column.sizes / max(column.count, 1)


def beats(candidate: Candidate, expected: Array) -> bool:
    """Subjects that were likely to agree anyway do not count: a dominant value proves nothing."""
    telling = ~np.isnan(candidate.agreement) & (expected < LIKELY_ANYWAY)
    gained, room = (candidate.agreement - expected)[telling].sum(), (1 - expected)[telling].sum()
    return is_gain(gained, room)


def is_gain(gained: float, room: float) -> bool:
    """Tell whether enough subjects agree beyond chance, of the `room` that could have."""
    return bool(gained >= max(_LEAST_GAINED_SUBJECTS, _LEAST_GAIN * room))
