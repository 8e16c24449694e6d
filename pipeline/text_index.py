"""The graph's texts in the form that kernels can order and compare."""

import itertools
import re

import numpy as np

from ..kernels.text import BYTES, LOWER, WORDS, TextArrays
from ..storage.arrays import grown
from ..storage.values import Texts

_WORD = re.compile(r"[^\W_]+")


class TextIndex:
    def __init__(self, texts: Texts, *, lower: bool, words: bool) -> None:
        self._texts, self._lower = texts, lower
        self._words = Texts() if words else None
        self._indexed = 0
        self.arrays = TextArrays(
            utf8=np.zeros(16, np.uint8),
            words=np.zeros(16, np.int32),
            index=np.zeros((16, 3), np.int64),
            scratch=np.zeros((2, 16), np.int64),
        )

    def catch_up(self) -> None:
        """Index the texts that are new. Lower-casing them can add more."""
        while self._indexed < len(self._texts.by_number):
            new = self._texts.by_number[self._indexed : self._indexed + 100_000]
            self._add(new, self._indexed, self._indexed + len(new))
            self._indexed += len(new)

    def _add(self, new: list[str], start: int, end: int) -> None:
        utf8, words, index, scratch = self.arrays
        index = grown(index, end + 1)
        encoded = [text.encode() for text in new]
        lengths = list(map(len, encoded))
        index[start + 1 : end + 1, BYTES] = index[start, BYTES] + np.cumsum(lengths)
        utf8 = grown(utf8, index[end, BYTES])
        utf8[index[start, BYTES] : index[end, BYTES]] = np.frombuffer(b"".join(encoded), np.uint8)
        if max(lengths) >= scratch.shape[1]:
            scratch = np.zeros((2, 2 * max(lengths)), np.int64)
        if self._lower:
            index[start:end, LOWER] = [self._texts[text.lower()] for text in new]
        if (numbers := self._words) is not None:
            sets = [sorted({numbers[word.lower()] for word in _WORD.findall(text)}) for text in new]
            index[start + 1 : end + 1, WORDS] = index[start, WORDS] + np.cumsum([*map(len, sets)])
            words = grown(words, index[end, WORDS])
            words[index[start, WORDS] : index[end, WORDS]] = [*itertools.chain(*sets)]
        self.arrays = TextArrays(utf8, words, index, scratch)
