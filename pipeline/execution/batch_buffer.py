"""An unfolded batch, and the memory for it."""

from typing import Any, NamedTuple

import numpy as np

from ...kernels.jit import Array
from ...kernels.match.batches import VERTICES, Batch
from .packed import Packed

_FIRST_WORDS, _MOST_KEPT_WORDS = 1 << 12, 1 << 20


class Unfolded(NamedTuple):
    batch: Batch
    positions: Array | slice  # of its subjects among those asked for
    among: int  # how many were asked for
    own_rows: int
    groups: int
    other_rows: int
    pairs: int  # of rows that are joined
    prepared: dict[object, Any]  # what each rule's filter has worked out for it
    packed: Packed | None = None  # once a device is to count it


class BatchBuffer:
    """Memory for one batch at a time, since making arrays takes longer than a small task does."""

    def __init__(self) -> None:
        self._own_words = self._other_words = self._places = _FIRST_WORDS
        self.renew()

    def renew(self) -> None:
        """Leave the last batch to whoever holds it."""
        sizes = self._own_words, self._other_words, self._places
        self._own_words, self._other_words, self._places = (min(n, _MOST_KEPT_WORDS) for n in sizes)
        self._allocate()

    def batch(self, subjects: Array, widths: tuple[int, int]) -> Batch:
        if len(subjects) >= self._places:
            self._places = 2 * len(subjects)
            self._allocate()
        if widths not in self._shaped:
            own, other = (
                words[: len(words) // width * width].reshape(-1, width)
                for words, width in zip(self._words, widths, strict=True)
            )
            self._shaped[widths] = self._spans, own, self._groups, other
        return Batch(subjects, *self._shaped[widths])

    def fit(self, own_words: int, other_words: int) -> None:
        self._own_words = max(self._own_words, own_words + own_words // 2)
        self._other_words = max(self._other_words, other_words + other_words // 2)
        self._allocate()

    def _allocate(self) -> None:
        self._words = [np.empty(size, np.int32) for size in (self._own_words, self._other_words)]
        self._spans = np.empty((self._places, 2), np.int32)
        self._groups = np.empty((self._own_words // (VERTICES + 1) + 1, 2), np.int32)
        self._shaped: dict[tuple[int, int], tuple[Array, ...]] = {}
