"""Chooses a rule by known matches, which may be few, partial, or only the easy ones.

A known match can show that a rule misses something, but a pair that is not listed need not be
wrong. So the rule that was found with no labels stays, unless many entities speak for another.
"""

import math
from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from .clusters import is_tight
from .drafts import Draft
from .groups import common, drawn_pairs, partners
from .probe import Probe
from .rivals import Rivals

_NEARLY_COMPLETE, _PRESUMED_PRECISION = 0.6, 0.9
_LEAST_LEAD, _MANY_ENTITIES, _ENOUGH_ALONE = 3, 100, 10
_WORTH_A_CHANGE = 0.002
# True pairs lean to the more alike side by themselves, since a rule's other pairs are less so.
_COMPARED_PAIRS, _LEAST_LEAN, _MOST_LEAN = 500, -0.25, 0.5


class Tally(NamedTuple):
    """By known entity: its pairs, those that a rule finds, and all that the rule gives it."""

    known: Array
    found: Array
    given: Array

    @property
    def recall(self) -> float:
        return float(self.found.sum() / max(self.known.sum(), 1))

    @property
    def precision(self) -> float:
        """It is too low if the matches of an entity are not all listed."""
        return float(self.found.sum() / max(self.given.sum(), 1))


class Matches:
    """`truth` has the known entity of each record. A pair within one table counts twice."""

    def __init__(self, truth: Array, is_right: Array, is_subject: Array) -> None:
        known = partners(truth, is_right)
        self._named = np.flatnonzero(is_subject & (known > 0))
        self._listed = np.flatnonzero(np.bincount(truth)[truth] > 1)
        self._truth, self._is_right = truth, is_right
        self._owners = np.unique(truth[self._named], return_inverse=True)[1]
        self._known = np.bincount(self._owners, known[self._named])

    def __len__(self) -> int:
        return len(self._known)

    def are_typical(self, probe: Probe, entities: Array) -> bool:
        """Tell whether those among these entities' pairs are about as alike as the others. Users
        may list only the plain cases, or only the hard ones."""
        return all(_LEAST_LEAN <= lean <= _MOST_LEAN for lean in self._leans(probe, entities)[:1])

    def speak_for(self, probe: Probe, entities: Array) -> bool:
        """Tell whether the pairs that are not listed are as alike in every respect. Relatives have
        one phone number as duplicates do, but not one name."""
        return all(lean <= _MOST_LEAN for lean in self._leans(probe, entities))

    def _leans(self, probe: Probe, entities: Array) -> list[float]:
        """Return for each measure how much more alike the listed pairs are, from -1 to 1."""
        r, leans = np.random.default_rng(1), []
        listed, everyone = (
            drawn_pairs(each, probe.is_right, _COMPARED_PAIRS, r)[0]
            for each in (common(entities, self._truth), entities)
        )
        for measure in probe.scores if len(listed) else ():
            own, every = (np.nan_to_num(probe.scores_of(measure, *p.T)) for p in (listed, everyone))
            leans.append(float(np.sign(own[:, None] - every).mean()))
        return leans

    def tally(self, entities: Array) -> Tally:
        listed = self._listed
        found = partners(common(entities[listed], self._truth[listed]), self._is_right[listed])
        counts = (
            found[listed.searchsorted(self._named)],
            partners(entities, self._is_right)[self._named],
        )
        return Tally(self._known, *(np.bincount(self._owners, each) for each in counts))


def chosen_by(
    matches: Matches, probe: Probe, own: Draft | None, rivals: Rivals, confidence: float
) -> Draft | None:
    tallies = {draft: matches.tally(entities) for draft, entities in rivals.items()}
    sizes = {draft: max(probe.size(entities), 1) for draft, entities in rivals.items()}

    def is_sound(draft: Draft) -> bool:
        return is_tight(probe, draft, rivals[draft])

    if not own:
        # For matches drawn at random, this grows with precision times recall (Lee and Liu, 2003).
        ranked = sorted(rivals, key=lambda draft: -(tallies[draft].recall ** 2) / sizes[draft])
        is_enough = len(matches) >= _ENOUGH_ALONE
        fit = (
            d
            for d in ranked
            if tallies[d].precision >= confidence or (is_enough and tallies[d].recall > 0.5)
        )
        if not (own := next(filter(is_sound, fit), None)):
            return None
    elif not matches.are_typical(probe, rivals[own]):
        return own
    base = tallies[own]
    is_complete = base.precision >= _NEARLY_COMPLETE or base.recall < 0.5
    right = sizes[own] * (base.precision if is_complete else _PRESUMED_PRECISION)
    total = max(right / max(base.recall, 0.05), base.known.sum() / (1 + probe.records.is_within))

    def f1(draft: Draft) -> float:
        tally, size = tallies[draft], sizes[draft]
        right = min(tally.recall * total, size * (tally.precision if is_complete else 1))
        return 2 * right / (size + total)

    def merits(tally: Tally) -> Array:
        return tally.found / (tally.known + (tally.given if is_complete else 0))

    def is_better(draft: Draft) -> bool:
        votes = np.sign(merits(tallies[draft]) - merits(base))
        by_chance = 0 if len(matches) >= _MANY_ENTITIES else 2.5 * math.sqrt(abs(votes).sum())
        return votes.sum() >= max(_LEAST_LEAD, by_chance)

    better = [d for d in rivals if f1(d) > f1(own) + _WORTH_A_CHANGE and is_better(d)]
    better.sort(
        key=lambda draft: _WORTH_A_CHANGE * (len(draft.tests) + len(draft.best)) - f1(draft)
    )
    return next(filter(is_sound, better), own)
