"""`best`: subjects and partners that are each other's favourite. No other pair is kept."""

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
from ...rules.syntax import ID, Apply, Read, Rule, hidden
from ...state.view import EVERYTHING, NO_VERTICES, Changes, View

FORWARD, BACKWARD = 0, 1  # from the subject, and from the partner


class Round(NamedTuple):
    """By direction: a rule that lists the candidates, and the attribute of those that are paired by
    the end of the round. A pair's two ends have its partner's number there."""

    listings: tuple[Rule, Rule]
    attributes: tuple[str, str]


def rounds_of(rule: Rule) -> Iterator[Round]:
    ends, free = (rule.subject, rule.partner), ()
    turned = Apply("=", (Read(rule.partner, ID), Read(rule.subject, ID)))
    for number in range(1, rule.best_rounds + 1):
        left, suffix = replace(rule, where=(*rule.where, *free)), f", {number}" * (number > 1)
        names = hidden(f"choice of {rule.name}{suffix}"), hidden(f"chosen by {rule.name}{suffix}")
        yield Round(
            (listing(left, rule.best), listing(replace(left, then=turned), rule.best)), names
        )
        free = tuple(Apply("is null", (Read(*each),)) for each in zip(ends, names, strict=True))


class Choices:
    """One round of one rule. `stages` runs its listings."""

    def __init__(self, rule: Rule, own: Round, stages: Stages, earlier: "Choices | None") -> None:
        self._stages, self._view, self._earlier = stages, stages.view, earlier
        self._scorer = Scorer(stages, stages.evaluators[FORWARD], rule.best)
        self._slots = [stages.view.slots[name] for name in own.attributes]
        self._favourites = [np.zeros(0, favourites.FAVOURITE) for _ in own.listings]
        self.partners = NO_VERTICES  # by subject, in this round or an earlier one; or 0
        self.changed = np.zeros((0, 3), np.int32)  # in the last step: (subject, before, now)

    def update(self, changes: Changes) -> Changes:
        """Take in changes, those of the earlier rounds too, and return its own."""
        view, concerned = self._view, [NO_VERTICES]
        self.partners = grown(self.partners, view.capacity)
        self._favourites = forward, backward = [grown(f, view.capacity) for f in self._favourites]
        for evaluator, vertices in [*self._stages.affected(changes)]:
            if evaluator is self._stages.evaluators[FORWARD]:
                self._choose(FORWARD, vertices, is_everyone=changes is EVERYTHING)
                concerned.append(vertices)
            elif changes is not EVERYTHING:
                concerned.append(backward["vertex"][vertices])
                self._choose(BACKWARD, vertices, is_everyone=False)
                concerned.append(backward["vertex"][vertices])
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

    def _choose(self, direction: int, vertices: Array, *, is_everyone: bool) -> None:
        """The pairs of all subjects are those of all partners too."""
        self._favourites[direction][vertices] = 0
        for listed in self._stages.pairs(self._stages.evaluators[direction], vertices, 0):
            scores = self._scorer.scores(listed[:, [direction, 1 - direction]])
            own, other = (listed[~np.isnan(scores), column] for column in (0, 1))
            scores = scores[~np.isnan(scores)]
            favourites.offer(own, other, scores, self._favourites[direction])
            if is_everyone:
                favourites.offer(other, own, scores, self._favourites[BACKWARD])


def _write(view: View, slot: int, vertices: Array, numbers: Array) -> None:
    numbers = np.broadcast_to(numbers, len(vertices))[vertices != 0].astype(np.int64)
    view.write_column(slot, vertices[vertices != 0], np.where(numbers, INTEGER, MISSING), numbers)
