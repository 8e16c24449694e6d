"""The graph's texts in the form that kernels can order and compare."""

import itertools
import re

import numpy as np

from ...kernels.jit import Array
from ...kernels.text import BYTES, LOWER, WORDS, TextArrays
from .arrays import grown
from .values import TextList, Texts

WORD = re.compile(r"[^\W_]+")
_TEXTS_AT_ONCE = 100_000


class TextIndex:
    """Shares the graph's bytes. If no rule needs WORDS or LOWER, `index` is shared too, and has
    no such columns."""

    def __init__(self, texts: Texts, *, lower: bool, words: bool) -> None:
        self.texts, self._lower = texts, lower
        self._words = Texts() if words else None
        self._indexed, self._pool = 0, texts.pool
        self.arrays = TextArrays(
            utf8=np.zeros(16, np.uint8),
            words=np.zeros(16, np.int32),
            index=np.zeros((16, 3), np.int64),
            scratch=np.zeros((2, 16), np.int64),
        )

    def catch_up(self) -> None:
        """Index the texts that are new. Lower-casing them can add more."""
        texts = self.texts
        # A pool can move without gaining a text, and its old arrays should not be kept alive.
        while self._indexed < len(texts.by_number) or self._pool is not texts.pool:
            end = min(len(texts.by_number), self._indexed + _TEXTS_AT_ONCE)
            self._pool = texts.pool
            self._add(self._indexed, end)
            self._indexed = end

    def _add(self, start: int, end: int) -> None:
        _, words, index, scratch = self.arrays
        starts = self._pool.starts[start : end + 1]
        longest = (starts[1:] - starts[:-1]).max(initial=0)
        if longest >= scratch.shape[1]:
            scratch = np.zeros((2, 2 * longest), np.int64)
        if self._lower or self._words is not None:
            index = grown(index, end + 1)
            index[start : end + 1, BYTES] = starts
            new = [self.texts.by_number[number] for number in range(start, end)]
            if self._lower:
                index[start:end, LOWER] = _numbers(self.texts, [text.lower() for text in new])
            if self._words is not None:
                sets = _word_sets(self._words, new)
                first = index[start, WORDS]
                index[start + 1 : end + 1, WORDS] = first + np.cumsum([*map(len, sets)])
                words = grown(words, index[end, WORDS])
                words[first : index[end, WORDS]] = [*itertools.chain(*sets)]
        else:
            index = self._pool.starts.reshape(-1, 1)
        self.arrays = TextArrays(self._pool.utf8, words, index, scratch)


def _numbers(texts: Texts, some: list[str]) -> Array:
    return texts.numbers_of(TextList.of(some))[1:]


def _word_sets(known: Texts, texts: list[str]) -> list[list[int]]:
    found = [WORD.findall(text) for text in texts]
    numbers = iter(_numbers(known, [word.lower() for words in found for word in words]).tolist())
    return [sorted(set(itertools.islice(numbers, len(words)))) for words in found]
