"""Chooses a rule by the user's answers, and picks the pairs to ask about.

The rival rules vote on each pair, and an answer also speaks for the pairs on which they vote
alike (a Gaussian process). That gives what each rival would gain over the rule in hand, and how
sure that is. The most telling pair is the one that does most to settle the promising rivals.
"""

from collections.abc import Callable

import numpy as np

from ....kernels.jit import Array
from .clusters import is_tight
from .drafts import LIMITS, Draft
from .groups import agreement, drawn_pairs
from .probe import Probe
from .rivals import Rivals

Pair = tuple[int, int]  # of places in the probe
Ask = Callable[[Pair], bool | None]  # gives None if the user does not say

FEWEST_TO_CONFIRM = 8

_STRIDE, _ENOUGH_IF_ALL_FIT = 4, 8
_DRAWN_PAIRS, _WEIGHED_PAIRS, _PROMISING = 20_000, 1500, 30
_LEAST_AGREEMENT, _BREAK_EVEN = 0.4, 0.45  # a pair adds to F1 if it is right so often
_REACH, _OWN_SHARE, _CAUTION = 0.25, 0.4, 0.5
_LEAST_GAIN = 0.002


def first_guess(probe: Probe, answers: dict[Pair, bool], ask: Ask) -> Draft | None:
    """Where no rule was found, ask about ever less alike pairs, until the answer is no."""
    if not probe.scores:
        return None
    measure = min([*probe.scores][:2], key=lambda each: each.unit != "grams")
    links = probe.links(measure)
    links = links[np.argsort(-probe.scores[measure][links], kind="stable")]
    same, rank = [], 0
    while rank < len(links):
        pair = int(probe.left[links[rank]]), int(probe.right[links[rank]])
        if pair not in answers and (answer := ask(pair)) is not None:
            answers[pair] = answer
        if not answers.get(pair, True):
            break
        same += [probe.scores[measure][links[rank]]] * (pair in answers)
        rank = _STRIDE * rank + 1
    if len(same) < 2:
        return None
    limit = max((limit for limit in LIMITS if limit <= same[-1]), default=LIMITS[0])
    draft = Draft(tests=((measure, limit),))
    return draft if is_tight(probe, draft, draft.entities(probe)) else None


class Committee:
    def __init__(self, probe: Probe, own: Draft, rivals: Rivals, answers: dict[Pair, bool]) -> None:
        self._probe, self._answers, self._skipped = probe, answers, set[Pair]()
        base, distinct = own.entities(probe), dict[bytes, Draft]()
        self._rivals = {own: base} | rivals
        for draft, entities in self._rivals.items():
            distinct.setdefault(entities.astype(np.int32).tobytes(), draft)
        likeness = {d: agreement(self._rivals[d], base) for d in distinct.values()}
        self._drafts = [d for d in likeness if d is own or likeness[d] >= _LEAST_AGREEMENT]
        trust = np.exp(-8 * np.sqrt([1 - likeness[draft] for draft in self._drafts]))
        self._trust = (trust / trust.sum()).astype(np.float32)
        self._pairs, weights = self._drawn()
        self._votes = self._votes_on(self._pairs)
        # By rival and pair: what it changes, as a share of the pairs of the rule in hand.
        self._changes = (self._votes - self._votes[0]) * weights.astype(np.float32)
        self._effects = self._changes @ self._covariance(self._votes, self._votes)

    def consult(self, ask: Ask, may_ask: Callable[[], bool]) -> None:
        while may_ask() and (pair := self._most_telling()):
            if (answer := ask(pair)) is None:
                self._skipped.add(pair)
            else:
                self._answers[pair] = answer

    def choice(self) -> Draft:
        """The rule in hand stays, unless another is likely to be better."""
        gains, doubts, _ = self._outlook()
        errors = (self._votes_on(self._answered) != [*self._answers.values()]).sum(1)
        # An answer is certain for its own pair, which matters where the pairs are few.
        gains += (errors[0] - errors) / max(self._probe.size(self._rivals[self._drafts[0]]), 1)
        sure = np.where(errors < errors[0], gains - _CAUTION * doubts, 0)
        for place in np.argsort(-sure, kind="stable")[: (sure > _LEAST_GAIN).sum()].tolist():
            draft = self._drafts[place]
            if is_tight(self._probe, draft, self._rivals[draft]):
                return draft
        return self._drafts[0]

    @property
    def _answered(self) -> Array:
        return np.array([*self._answers], np.int64).reshape(-1, 2)

    def _drawn(self) -> tuple[Array, Array]:
        """Draw pairs that some rival merges, the doubtful more often, and say what each weighs."""
        r, share = np.random.default_rng(1), _DRAWN_PAIRS // len(self._drafts) + 1
        drawn = [drawn_pairs(self._rivals[d], self._probe.is_right, share, r) for d in self._drafts]
        pairs, times = np.unique(np.concatenate([p for p, _ in drawn]), axis=0, return_counts=True)
        votes, sizes = self._votes_on(pairs), np.array([max(size, 1) for _, size in drawn])
        weights = times / ((share / sizes).astype(np.float32) @ votes) / sizes[0]
        worth = weights * self._spread(votes) ** 2
        chances = np.minimum(_WEIGHED_PAIRS * worth / max(worth.sum(), 1e-12), 1)
        is_kept = r.random(len(pairs)) < chances
        return pairs[is_kept], weights[is_kept] / chances[is_kept]

    def _votes_on(self, pairs: Array) -> Array:
        ends = (self._rivals[draft][pairs] for draft in self._drafts)
        return np.array([both[:, 0] == both[:, 1] for both in ends], np.float32)

    def _expected(self, votes: Array) -> Array:
        """Return the chance of each pair before any answer."""
        return 0.02 + 0.96 * (0.3 * votes[0] + 0.7 * self._trust @ votes)

    def _spread(self, votes: Array) -> Array:
        return np.sqrt(self._expected(votes) * (1 - self._expected(votes)))

    def _covariance(self, votes: Array, others: Array) -> Array:
        weighted = votes.T * self._trust
        apart = weighted.sum(1)[:, None] + self._trust @ others - 2 * weighted @ others
        shared = (1 - _OWN_SHARE) * np.exp(-apart / _REACH)
        return shared * np.outer(self._spread(votes), self._spread(others))

    def _outlook(self) -> tuple[Array, Array, Array]:
        """Return each rival's gain and its deviation, and how each pair's answer would move it."""
        seen = self._votes_on(self._answered)
        noise = np.diag(_OWN_SHARE * self._spread(seen) ** 2)
        inverse = np.linalg.inv(self._covariance(seen, seen) + noise).astype(np.float32)
        across = self._covariance(self._votes, seen)
        surprises = np.array([*self._answers.values()], np.float32) - self._expected(seen)
        chances = np.clip(self._expected(self._votes) + across @ inverse @ surprises, 0, 1)
        effects = self._effects - self._changes @ across @ inverse @ across.T
        unknown = self._spread(self._votes) ** 2 - (across @ inverse * across).sum(1)
        doubts = np.sqrt(np.maximum((effects * self._changes).sum(1), 0))
        return self._changes @ (chances - _BREAK_EVEN), doubts, effects / np.sqrt(unknown)

    def _most_telling(self) -> Pair | None:
        pairs = [(left, right) for left, right in self._pairs.tolist()]
        is_open = np.array([p not in self._answers and p not in self._skipped for p in pairs], bool)
        place, answers = (
            self._drafts.index(self.choice()),
            np.array([*self._answers.values()], bool),
        )
        is_merged = self._votes_on(self._answered)[place] > 0
        worth = self._worth() * is_open
        is_settled = len(answers) >= _ENOUGH_IF_ALL_FIT and (is_merged == answers).all()
        if worth.any() and not is_settled:
            return pairs[worth.argmax()]
        # Then the weakest of the rule's pairs are shown, to confirm that it may merge.
        is_open &= self._votes[place] > 0
        if not (is_open.any() and answers[is_merged].all() and is_merged.sum() < FEWEST_TO_CONFIRM):
            return None
        draws = np.random.default_rng(1).random(len(pairs))
        return pairs[np.where(is_open, self._expected(self._votes) + draws / 100, 2).argmin()]

    def _worth(self) -> Array:
        """The leading rival has to be told from the others, and from the rule in hand."""
        gains, doubts, moves = self._outlook()
        hopes, leading = gains + 2 * doubts, moves[gains.argmax()]
        promising = np.argsort(-hopes, kind="stable")[:_PROMISING]
        promising = promising[hopes[promising] > _LEAST_GAIN]
        return ((moves[promising] - leading) ** 2).sum(0) + len(promising) * leading**2
