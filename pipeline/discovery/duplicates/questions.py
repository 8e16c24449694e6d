"""Chooses a rule by the user's answers, and picks the pairs to ask about.

The rival rules vote on each pair. A rule weighs more if it is like the one in hand, and less for
each answer that it gets wrong. The most telling pair is the one on which the vote is closest.
"""

import math
from collections.abc import Callable

import numpy as np

from ....kernels.jit import Array
from .clusters import is_tight
from .drafts import LIMITS, Draft
from .probe import Probe
from .rivals import Rivals

# Takes the place of a pair in the probe. Gives None if the user does not say.
Ask = Callable[[int], bool | None]

_COST_OF_AN_ERROR, _COST_OF_A_CHANGE = 1.5, 8.0  # logarithms of weight
_MOST_VOTED_PAIRS, _LEAST_DOUBT, _LEAST_GAIN = 6000, 0.1, 2
_FIRST_QUESTIONS, FEWEST_TO_CONFIRM = 3, 8


def first_guess(probe: Probe, answers: dict[int, bool], ask: Ask) -> Draft | None:
    """Where no rule was found, ask about the most alike pairs, and start from those."""
    measure = next((each for each in probe.scores if each.unit == "grams"), None)
    if not measure:
        return None
    scores, links = probe.scores[measure], probe.links(measure)
    links = links[np.argsort(-scores[links], kind="stable")]
    for pair in links[[3**n - 1 for n in range(_FIRST_QUESTIONS) if 3**n <= len(links)]].tolist():
        if (answer := ask(pair)) is not None:
            answers[pair] = answer
        if not answers.get(pair, True):
            break
    same = [scores[pair] for pair, answer in answers.items() if answer]
    if len(same) < 2:
        return None
    limit = max((limit for limit in LIMITS if limit <= np.median(same)), default=LIMITS[0])
    draft = Draft(tests=((measure, limit),))
    return draft if is_tight(probe, measure, limit, draft.entities(probe)) else None


class Committee:
    """`answers` are by the place of a pair in the probe."""

    def __init__(self, probe: Probe, own: Draft, rivals: Rivals, answers: dict[int, bool]) -> None:
        self._probe, self._own, self._answers = probe, own, answers
        self._rivals = {own: own.entities(probe)} | rivals
        base, size = self._rivals[own], probe.size(self._rivals[own])
        # A rule that is several times as generous has let its entities snowball.
        self._drafts = [d for d, e in self._rivals.items() if probe.size(e) <= 3 * size + 30]
        is_voted = np.zeros(len(probe.left), np.bool_)
        for draft in self._drafts:
            is_voted |= self._merges(draft, slice(None))
        voted = np.random.default_rng(1).permutation(np.flatnonzero(is_voted & probe.is_free))
        self._pairs = voted[:_MOST_VOTED_PAIRS]
        self._votes = np.array([self._merges(d, self._pairs) for d in self._drafts], np.float32)
        changes = 1 - _f1(self._votes, self._votes[0])
        # Rules that differ in nothing but their wording would otherwise outvote the others.
        _, kinds, copies = np.unique(
            np.packbits(self._votes > 0, 1), axis=0, return_inverse=True, return_counts=True
        )
        self._costs = _COST_OF_A_CHANGE * np.sqrt(changes) + np.log(copies[kinds])
        self._about = np.sort([base[probe.left], base[probe.right]], axis=0).T
        self._asked = np.zeros(len(self._pairs), np.bool_)

    def consult(self, ask: Ask, may_ask: Callable[[], bool]) -> None:
        while may_ask() and (pair := self._most_telling()) is not None:
            self._asked |= self._pairs == pair
            if (answer := ask(pair)) is not None:
                self._answers[pair] = answer

    def choice(self) -> Draft:
        """The rule in hand stays, unless another does clearly better on the answers."""
        errors, probe = self._errors(), self._probe
        for place in np.argsort(-_f1(self._votes, self._beliefs()), kind="stable").tolist():
            draft = self._drafts[place]
            if not place:
                break
            if errors[place] + _LEAST_GAIN <= errors[0] and (
                draft.best
                or not draft.tests
                or is_tight(probe, *draft.tests[0], self._rivals[draft])
            ):
                return draft
        return self._own

    def _merges(self, draft: Draft, pairs: Array) -> Array:
        entities = self._rivals[draft]
        return entities[self._probe.left[pairs]] == entities[self._probe.right[pairs]]

    def _errors(self) -> Array:
        pairs, answers = np.array([*self._answers], np.int64), np.array([*self._answers.values()])
        return np.array([(self._merges(draft, pairs) != answers).sum() for draft in self._drafts])

    def _beliefs(self) -> Array:
        costs = self._costs + _COST_OF_AN_ERROR * self._errors()
        weights = np.exp(costs.min() - costs)
        return (weights / weights.sum()).astype(np.float32) @ self._votes

    def _most_telling(self) -> int | None:
        beliefs, answered = self._beliefs(), np.array([*self._answers], np.int64)
        is_open = ~self._asked & ~np.isin(self._pairs, answered)
        doubts = np.minimum(beliefs, 1 - beliefs)
        # A second answer on the same two entities tells less than a first on others.
        repeats = (self._about[self._pairs, None] == self._about[answered]).all(2).sum(1)
        worth = np.where(is_open & (doubts >= _LEAST_DOUBT), np.round(doubts, 1) / (1 + repeats), 0)
        if worth.any():
            return int(self._pairs[worth.argmax()])
        # Once the rule is settled, a few of its pairs are shown, to confirm that it may merge.
        choice = self.choice()
        verdicts = np.array([*self._answers.values()], np.bool_)[self._merges(choice, answered)]
        is_open &= self._merges(choice, self._pairs)
        if not (is_open.any() and verdicts.all() and len(verdicts) < FEWEST_TO_CONFIRM):
            return None
        return int(self._pairs[np.where(is_open, beliefs + repeats, math.inf).argmin()])


def _f1(votes: Array, beliefs: Array) -> Array:
    return 2 * (votes @ beliefs) / np.maximum(votes.sum(1) + beliefs.sum(), 1)
