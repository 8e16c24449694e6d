"""Runs the kernel of a function over some windows. kernels/operators/windows.py says how."""

import math
import sys
from collections.abc import Callable, Collection

import numpy as np

from ...kernels.jit import Array
from ...kernels.operators import windows as kernels
from ...kernels.operators.ranks import quantile
from ...kernels.operators.series import Series
from ...kernels.operators.sums import SCRATCH
from ...kernels.operators.windows import AGAIN, WINDOW
from ...storage.memory.arrays import grown
from ...storage.memory.graph import NO_TIMES
from ..rules.functions import OfWindow

_LEAST_WIDTH = 24  # of a summary: a band of 21 numbers, or two expansions of the usual length
_FIRST_NUMBERS = 1 << 14
_LISTED_BEFORE_REVIEW = 16  # for each window

# Takes places among the rows, and returns what `kernels.slide` does.
Slide = Callable[[Array], tuple[int, int]]


class Windows:
    def __init__(
        self, function: OfWindow, length_s: int, *, is_absolute: bool = False,
        limits: Collection[float] = (),
    ) -> None:  # fmt: skip
        """With `limits`, a value need only compare with each of them as the true one does."""
        bounds = {bound for limit in limits for bound in (math.nextafter(limit, -math.inf), limit)}
        bounds = np.array(sorted(bounds) + [sys.float_info.max] * bool(bounds))
        coarse = function.coarse_kernel if 0 < len(bounds) <= _LEAST_WIDTH else None
        self._kernel, self._option = coarse or function.kernel, function.option
        self._listed, self._can_widen = 0, function.kernel is quantile and not coarse
        width = _LEAST_WIDTH * (1 + function.needs_times)
        self.arrays = kernels.Windows(
            np.zeros(0, WINDOW), np.zeros((0, len(bounds) if coarse else width)),
            np.zeros(_FIRST_NUMBERS), np.zeros(SCRATCH), bounds, length_s, is_absolute,
            np.zeros(_FIRST_NUMBERS * function.needs_times, np.int64),
        )  # fmt: skip

    def fit(self, count: int) -> None:
        """Make room for so many windows."""
        rows, summaries, *_ = self.arrays
        self.arrays = self.arrays._replace(
            rows=grown(rows, count), summaries=grown(summaries, count)
        )

    def values(self, own: Series, other: Series, rows: Array, now_s: int) -> tuple[Array, Array]:
        """Bring some distinct windows up to the present, and return their kinds and bits."""
        return self.values_from(
            lambda at: kernels.slide(self.arrays, own, other, rows[at], now_s, NO_TIMES), own, rows
        )

    def values_from(self, slide: Slide, own: Series, rows: Array) -> tuple[Array, Array]:
        """Do the same for windows whose numbers another kernel lists."""
        kinds, bits = self._values(slide, own, rows)
        if len(again := (kinds == AGAIN).nonzero()[0]):
            kinds[again], bits[again] = self._values(lambda p: slide(again[p]), own, rows[again])
        if self._can_widen and self._listed > _LISTED_BEFORE_REVIEW * len(self.arrays.rows):
            self._review()
        return kinds, bits

    def _values(self, slide: Slide, own: Series, rows: Array) -> tuple[Array, Array]:
        kinds, bits, start = np.zeros(len(rows), np.int64), np.zeros(len(rows), np.int64), 0
        while True:
            count, listed = slide(slice(start, None))
            some = slice(start, start + count)
            self._kernel(self.arrays, own, rows[some], self._option, kinds[some], bits[some])
            start, self._listed = start + count, self._listed + listed
            if start == len(rows):
                return kinds, bits
            if not count:
                numbers, times = (np.tile(a, 2) for a in (self.arrays.numbers, self.arrays.times))
                self.arrays = self.arrays._replace(numbers=numbers, times=times)

    def _review(self) -> None:
        """Whole windows are being listed often, so see whether they have outgrown the summaries."""
        rows, self._listed = self.arrays.rows, 0
        counts = rows["count"].astype(float)
        # A longer window also gets more readings, and so weighs more.
        width = round(2 * math.sqrt((counts * counts).sum() / max(counts.sum(), 1)))
        if 2 * width > 3 * self.arrays.summaries.shape[1]:
            self.arrays = self.arrays._replace(summaries=np.zeros((len(rows), width)))
            rows["is_summarised"][rows["is_summarised"]] = False
