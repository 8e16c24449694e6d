"""From what the stages and the chase have found to the marks of readings."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...kernels.jit import Array
from ...kernels.operators.marking import mark_fixed
from ...storage.memory.marks import FIXED, SUSPECT
from ..chase.rounds import Chase
from ..execution.stages import Stages
from ..rules.syntax import TRUTH


class Reasons:
    """Numbers the sets of rules for which readings are marked."""

    def __init__(self) -> None:
        self.listed: list[tuple[str, ...]] = [()]
        self._numbers: dict[tuple[str, ...], int] = {(): 0}

    def number(self, rules: Iterable[str]) -> int:
        if (names := tuple(sorted(set(rules)))) not in self._numbers:
            self._numbers[names] = len(self.listed)
            self.listed.append(names)
        return self._numbers[names]

    def add(self, readings: Array, places: Array, rules: Sequence[str]) -> None:
        reasons = readings["reason"]
        earlier = reasons[places]
        for number in np.flatnonzero(np.bincount(earlier)).tolist():
            reasons[places[earlier == number]] = self.number((*self.listed[number], *rules))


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

    def mark(self, readings: Array, attribute: int, places: Array, vertices: Array) -> None:
        """Mark the readings at `places`, which are the present ones of these vertices."""
        for evaluator in self._testing.get(attribute, ()):
            evaluator.prepare()
            if len(broken := places[evaluator.is_open[vertices]]):
                readings["quality"][broken] = SUSPECT
                self._reasons.add(readings, broken, [evaluator.rule.name])
        self._mark_fixed(readings, attribute, places, vertices)

    def _mark_fixed(self, readings: Array, attribute: int, places: Array, vertices: Array) -> None:
        view, chase = self._view, self._chase
        slot, found = view.slot_of(attribute), np.empty((len(places), 2), np.int64)
        count = mark_fixed(
            view.graph.arrays, view.arrays, slot, attribute, readings, places, vertices, found
        )
        groups: dict[tuple[str, ...], list[int]] = {}
        for at, is_truth in found[:count].tolist():
            rules = [TRUTH] if is_truth else chase.rules_behind(int(vertices[at]), slot)
            groups.setdefault(tuple(rules), []).append(at)
        for rules, some in groups.items():
            readings["quality"][places[some]] = FIXED
            self._reasons.add(readings, places[some], rules)
