"""The order of predicates: first those that reject the most for the least work.

The kernels count how often each predicate is tried, how often it passes and what it takes. Rules
that have the same predicate, whatever they call its variables, share those figures.
"""

import threading
from collections.abc import Iterable, Mapping

import numpy as np

from ...kernels.expressions.predicates import CALL_WORK, PASSED, TRIED, WORK
from ...kernels.jit import Array
from ..rules.syntax import Apply, Expression, Rule, renamed, variables_of, walk

_SIMILARITIES = ("levenshtein", "jaccard")
_GUESSED_SIMILARITY_WORK = 100
_GUESSED_PASS_RATE = 0.5
_ENOUGH_TRIALS = 100
# In centres and subjects. Each wait for a review is longer than the one before by the first.
_FIRST_WAIT, _LONGEST_WAIT = 200, 100_000


def guessed_work(predicate: Apply) -> int:
    """Say what a predicate takes, in instructions, before it has been measured."""
    calls = sum(bool(getattr(part, "function", None)) for part in walk(predicate))
    return CALL_WORK * calls + sum(
        _GUESSED_SIMILARITY_WORK if getattr(part, "operator", "") in _SIMILARITIES else 1
        for part in walk(predicate)
    )


def identity_of(predicate: Apply, labels: Mapping[str, str | None]) -> Expression:
    """Return what is the same for this predicate in every rule that has it."""
    variables = variables_of(predicate)
    return renamed(predicate, {v: f"{n}:{labels[v] or ''}" for n, v in enumerate(variables)})


class PredicateOrder:
    def __init__(self, rules: Iterable[Rule]) -> None:
        found = {identity_of(p, rule.labels): p for rule in rules for p in rule.where}
        self.numbers = {identity: number for number, identity in enumerate(found)}
        self.revision = 0  # rises when an order may have changed
        self._work = np.array([guessed_work(predicate) for predicate in found.values()], float)
        self._pass_rates = np.full(len(found), _GUESSED_PASS_RATE)
        self._reviewing = threading.Lock()
        self._trials: list[Array] = []
        self._reviewed = np.zeros((len(found), 3), np.int64)
        self._next_review = self._wait = _FIRST_WAIT
        self._order = sorted(range(len(found)), key=self.rank)

    def new_trials(self) -> Array:
        """Return counters for one thread."""
        self._trials.append(np.zeros_like(self._reviewed))
        return self._trials[-1]

    def trials(self) -> Array:
        """Return the counters of all threads together."""
        return np.sum(self._trials, axis=0)

    def pass_rate(self, identity: Expression) -> float:
        return self._pass_rates[self.numbers[identity]]

    def rank(self, number: int) -> float:
        """Return a predicate's work for each rejection."""
        return self._work[number] / max(1 - self._pass_rates[number], 0.001)

    def review(self, progress: int) -> None:
        """Take in the latest trials, if the engine has come far enough since the last time."""
        if progress >= self._next_review:
            with self._reviewing:
                self._next_review = progress + self._wait
                self._wait = min(self._wait + _FIRST_WAIT, _LONGEST_WAIT)
                self._take_in(self.trials() - self._reviewed)

    def _take_in(self, new: Array) -> None:
        if (enough := new[:, TRIED] >= _ENOUGH_TRIALS).any():
            self._work[enough] = new[enough, WORK] / new[enough, TRIED]
            self._pass_rates[enough] = new[enough, PASSED] / new[enough, TRIED]
            self._reviewed[enough] += new[enough]
            order = sorted(range(len(new)), key=self.rank)
            self.revision += order != self._order
            self._order = order
