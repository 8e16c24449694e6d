"""From what an engine has found at one moment to the marks of that moment's readings."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...kernels.jit import Array
from ...kernels.operators.marking import mark_fixed
from ...storage.memory.marks import FIXED, SUSPECT
from ..engine import Engine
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
    def __init__(self, engine: Engine, testing: Mapping[str, list[str]], reasons: Reasons) -> None:
        evaluators = {each.rule.name: each for each in engine.stages.evaluators}
        self._engine, self._reasons, texts = engine, reasons, engine.graph.texts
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
        view, chase = self._engine.stages.view, self._engine.chase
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
