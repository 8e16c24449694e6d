"""One thread's calls and their answers. kernels/expressions/calls.py says how they are asked."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ...kernels.expressions import calls as kernels
from ...kernels.expressions.calls import ARGUMENTS, FUNCTION_BITS, HEAD, KIND_BITS, ROWS
from .models import Models

CALLS_AT_ONCE = 1 << 15  # what callers aim at, so that a run's calls fit

_FIRST_ROWS, _KEPT_ROWS = 1 << 10, 1 << 18

Result = TypeVar("Result")


class Memo:
    def __init__(self, models: Models, on_answers: Callable[[], None]) -> None:
        """An answer can be a new text, which `on_answers` has to make known to the kernels."""
        self._models, self._on_answers = models, on_answers
        self._clear(_FIRST_ROWS if models.functions else 1)

    def _clear(self, rows: int) -> None:
        self.arrays = kernels.Calls(
            np.zeros((rows, ARGUMENTS + self._models.most_arguments), np.int64),
            np.zeros(2 * rows, np.int32),
            np.array([1, 0], np.int64),
        )

    def settled(self, run: Callable[[], Result]) -> Result:
        """Repeat `run`, which must take `arrays` afresh, until it has met only known calls."""
        if not self._models.functions:
            return run()
        if self.arrays.counters[ROWS] > _KEPT_ROWS - CALLS_AT_ONCE:
            self._clear(_KEPT_ROWS)
        while True:
            known, result = int(self.arrays.counters[ROWS]), run()
            rows, _, (count, turned_away) = self.arrays
            if count == known and not turned_away:
                return result
            self._answer(rows[known:count])
            self._on_answers()
            if turned_away:
                self._clear(1 << int(count + min(turned_away, 8 * count)).bit_length())
                self.arrays.rows[:count], self.arrays.counters[ROWS] = rows, count
                kernels.rehash_calls(self.arrays)

    def _answer(self, rows: np.ndarray) -> None:
        numbers = rows[:, HEAD] & (1 << FUNCTION_BITS) - 1
        for number in np.flatnonzero(np.bincount(numbers)).tolist():
            chosen, count = numbers == number, self._models.functions[number][1]
            shifts = FUNCTION_BITS + KIND_BITS * np.arange(count)
            kinds = rows[chosen, HEAD, None] >> shifts & (1 << KIND_BITS) - 1
            answer = self._models.answer(number, kinds, rows[chosen, ARGUMENTS : ARGUMENTS + count])
            rows[chosen, kernels.RESULT_KIND], rows[chosen, kernels.RESULT_BITS] = answer
