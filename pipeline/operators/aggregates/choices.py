"""`best`: subjects and partners that are each other's favourite. No other pair is kept.

If the score is a similarity, favourites are first sought among the most alike, which an index can
find. Only a vertex that has no candidate in one such *tier* goes on to the next.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from ....kernels.operators import favourites
from ....kernels.values import INTEGER, MISSING
from ....storage.memory.arrays import grown
from ...execution.scoring import Scorer, listing
from ...execution.stages import Stages
from ...planner.plan import plan_rule
from ...rules.syntax import ID, Apply, Constant, Read, Rule, hidden
from ...state.view import EVERYTHING, NO_VERTICES, Changes, View

FORWARD, BACKWARD = 0, 1  # from the subject, and from the partner

_WORTH_A_PASS = 256  # over all vertices, if one in so many is woken
_TIERS = {"jaccard": (0.8, 0.5), "qgram": (0.8, 0.5), "tfidf": (0.85, 0.6), "levenshtein": (1, 2)}


class Round(NamedTuple):
    """By direction, the attribute of those that are paired by the end of the round. A pair's two
    ends have its partner's number there."""

    listings: list[Rule]  # of the candidates: for each tier, one for each direction
    attributes: tuple[str, str]


def rounds_of(rule: Rule) -> Iterator[Round]:
    ends, free = (rule.subject, rule.partner), ()
    turned = Apply("=", (Read(rule.partner, ID), Read(rule.subject, ID)))
    for number in range(1, rule.best_rounds + 1):
        suffix = f", {number}" * (number > 1)
        names = hidden(f"choice of {rule.name}{suffix}"), hidden(f"chosen by {rule.name}{suffix}")
        listings = [
            listing(replace(rule, where=(*rule.where, *free, *tier), then=then), rule.best)
            for tier in (*(_tiers_of(rule) if number == 1 else ()), ())
            for then in (rule.then, turned)
        ]
        yield Round(listings, names)
        free = tuple(Apply("is null", (Read(*each),)) for each in zip(ends, names, strict=True))


def _tiers_of(rule: Rule) -> list[tuple[Apply]]:
    match rule.best:
        case Apply("-", (Constant(0), Apply("levenshtein") as call)):
            operator = "<="
        case Apply("jaccard" | "qgram" | "tfidf") as call:
            operator = ">="
        case _:
            return []
    tiers = [(Apply(operator, (call, Constant(limit))),) for limit in _TIERS[call.operator]]
    before, after = (
        plan_rule(replace(rule, where=(*rule.where, *more))) for more in ((), tiers[0])
    )
    return tiers if after.index and not before.index else []


class Choices:
    """One round of one rule. `stages` runs its listings."""

    def __init__(self, rule: Rule, own: Round, stages: Stages, earlier: "Choices | None") -> None:
        self._stages, self._view, self._earlier = stages, stages.view, earlier
        self._scorer = Scorer(stages, stages.evaluators[FORWARD], rule.best)
        self._slots = [stages.view.slots[name] for name in own.attributes]
        self._tiers = len(own.listings) // 2
        self._favourites = [np.zeros(0, favourites.FAVOURITE) for _ in own.attributes]
        # By direction and vertex: how many tiers come after the one that has its favourite.
        self._spared = [np.zeros(0, np.int8) for _ in own.attributes]
        self.partners = NO_VERTICES  # by subject, in this round or an earlier one; or 0
        self.changed = np.zeros((0, 3), np.int32)  # in the last step: (subject, before, now)

    def update(self, changes: Changes) -> Changes:
        """Take in changes, those of the earlier rounds too, and return its own."""
        view, woken = self._view, ([NO_VERTICES], [NO_VERTICES])
        self.partners = grown(self.partners, view.capacity)
        self._favourites = forward, backward = [grown(f, view.capacity) for f in self._favourites]
        self._spared = [grown(each, view.capacity) for each in self._spared]
        for evaluator, vertices in self._stages.affected(changes):
            tier, direction = divmod(self._stages.evaluators.index(evaluator), 2)
            is_theirs = self._spared[direction][vertices] == self._tiers - 1 - tier
            woken[direction].append(vertices[is_theirs])
        subjects, partners = (np.unique(np.concatenate(each)) for each in woken)
        everyone = subjects if changes is EVERYTHING else self._everyone_for(subjects, partners)
        subjects = subjects if everyone is None else everyone
        concerned = [subjects, backward["vertex"][partners]]
        if not self._choose(FORWARD, subjects, is_everyone=everyone is not None):
            self._choose(BACKWARD, partners, is_everyone=False)
        concerned.append(backward["vertex"][partners])
        concerned += [self._earlier.changed[:, 0]] if self._earlier else []
        subjects = np.unique(np.concatenate(concerned))
        now = forward["vertex"][subjects]
        now *= backward["vertex"][now] == subjects
        now += self._earlier.partners[subjects] if self._earlier else 0
        rows = np.column_stack([subjects, self.partners[subjects], now])
        self.changed, self.partners[subjects] = rows[rows[:, 1] != now], now
        subjects, before, now = self.changed.T
        _write(view, self._slots[FORWARD], subjects, now)
        _write(view, self._slots[BACKWARD], np.setdiff1d(before, now), 0)
        _write(view, self._slots[BACKWARD], now, now)
        return view.take_changes()

    def _everyone_for(self, subjects: Array, partners: Array) -> Array | None:
        """Return all subjects, if their pairs are fewer than those of the woken in both ways."""
        stages, woken = self._stages, zip(self._spared, (subjects, partners), strict=True)
        in_last_tier = sum(np.count_nonzero(spared[some] == 0) for spared, some in woken)
        if in_last_tier < stages.tuning.crowded_rows + self._view.capacity // _WORTH_A_PASS:
            return None
        [task] = stages.catalogue.tasks((stages.evaluators[2 * self._tiers - 2],))
        everyone = np.union1d(task.everyone(), subjects)
        return everyone if in_last_tier > 1.25 * len(everyone) else None

    def _choose(self, direction: int, vertices: Array, *, is_everyone: bool) -> bool:
        """Tell whether that has given the partners their favourites too, as all pairs do."""
        found, left = self._favourites[direction], vertices
        found[vertices] = 0
        for tier in range(self._tiers):
            self._spared[direction][left] = spared = self._tiers - 1 - tier
            if is_whole := is_everyone and not spared and 2 * len(left) > len(vertices):
                found[left := vertices] = 0
                self._favourites[BACKWARD][:], self._spared[BACKWARD][:] = 0, 0
            for listed in self._stages.pairs(
                self._stages.evaluators[2 * tier + direction], left, 0
            ):
                scores = self._scorer.scores(listed[:, [direction, 1 - direction]])
                own, other = (listed[~np.isnan(scores), column] for column in (0, 1))
                scores = scores[~np.isnan(scores)]
                favourites.offer(own, other, scores, found)
                if is_whole:
                    favourites.offer(other, own, scores, self._favourites[BACKWARD])
            if is_whole:
                return True
            left = left[~found["is_seen"][left]]
        return False


def _write(view: View, slot: int, vertices: Array, numbers: Array) -> None:
    numbers = np.broadcast_to(numbers, len(vertices))[vertices != 0].astype(np.int64)
    view.write_column(slot, vertices[vertices != 0], np.where(numbers, INTEGER, MISSING), numbers)
