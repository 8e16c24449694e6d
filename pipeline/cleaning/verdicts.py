"""From what the stages and the chase have found to the marks of readings."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...kernels.jit import Array
from ...kernels.operators.marking import mark_broken, mark_fixed
from ...storage.memory.arrays import grown
from ...storage.memory.marks import FIXED, SUSPECT
from ..chase.rounds import Chase
from ..execution.stages import Stages
from ..rules.syntax import TRUTH


class Reasons:
    """Numbers the sets of rules for which readings are marked."""

    def __init__(self) -> None:
        self.listed: list[tuple[str, ...]] = [()]
        self._numbers: dict[tuple[str, ...], int] = {(): 0}
        self._extended: dict[tuple[int | str, ...], int] = {}

    def number(self, rules: Iterable[str]) -> int:
        if (names := tuple(sorted(set(rules)))) not in self._numbers:
            self._numbers[names] = len(self.listed)
            self.listed.append(names)
        return self._numbers[names]

    def extended(self, reason: int, rules: Sequence[str]) -> int:
        if (number := self._extended.get(key := (reason, *rules))) is None:
            number = self._extended[key] = self.number((*self.listed[reason], *rules))
        return number


class Verdicts:
    def __init__(
        self, stages: Stages, chase: Chase, testing: Mapping[str, list[str]], reasons: Reasons
    ) -> None:
        evaluators, texts = (
            {each.rule.name: each for each in stages.evaluators},
            stages.view.graph.texts,
        )
        self._view, self._chase, self._reasons = stages.view, chase, reasons
        self._testing = {
            texts[attribute]: [evaluators[name] for name in names if name in evaluators]
            for attribute, names in testing.items()
        }
        # For each rule, what a reading's reason becomes if it breaks that rule too.
        self._following = dict.fromkeys(stages.evaluators, np.zeros(0, np.int32))

    def mark(self, readings: Array, attribute: int, places: Array, vertices: Array) -> None:
        """Mark the readings at `places`, which are the present ones of these vertices."""
        view, count = self._view, len(places)
        for evaluator in self._testing.get(attribute, ()):
            if len(evaluator.is_open) < view.capacity:
                evaluator.prepare()
            is_open, following, at = evaluator.is_open, self._following[evaluator], 0
            while count > (
                at := mark_broken(is_open, following, SUSPECT, readings, places, vertices, at)
            ):
                reason = int(readings["reason"][places[at]])
                following = self._following[evaluator] = grown(following, reason + 1)
                following[reason] = self._reasons.extended(reason, [evaluator.rule.name])

        slot, found = view.slot_of(attribute), np.empty((count, 3), np.int64)
        if count := mark_fixed(
            view.graph.arrays,
            view.arrays,
            slot,
            attribute,
            FIXED,
            readings,
            places,
            vertices,
            found,
        ):
            extended, behind = self._reasons.extended, self._chase.rules_behind
            reasons = readings["reason"]
            for place, reason, vertex in found[:count].tolist():
                reasons[place] = extended(reason, behind(vertex, slot) if vertex else [TRUTH])
