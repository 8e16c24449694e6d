"""What an index on `qgram` or `tfidf` knows of each text. kernels/match/cells.py has the layout."""

import itertools

import numpy as np

from ...kernels.jit import Array
from ...kernels.values import INTEGER, INVALID, TEXT
from ...storage.memory.arrays import grown
from ...storage.memory.values import Texts
from ..rules.syntax import Function
from . import statistics

_SLACK = 1e-9


class Tokens:
    """Called with texts, it gives the places of their entries."""

    def __init__(self, function: Function, texts: Texts) -> None:
        self._texts, self._limit = texts, float(function.entry) - _SLACK
        self._counts = statistics.read(function.path) if function.path else None
        self.entries, self._used = np.zeros(1, np.int64), 1
        self._places = np.zeros(0, np.int64)  # by text
        self._numbers: dict[str, int] = {}  # by token, as they first come: the last are the rarest

    def __call__(self, kinds: Array, bits: Array) -> tuple[Array, Array]:
        texts = np.where(kinds[:, 0] == TEXT, bits[:, 0], 0)
        self._places = grown(self._places, len(self._texts.by_number))
        new = np.unique(texts[(self._places[texts] == 0) & (texts != 0)])
        entries = [self._entry(self._texts.by_number[number]) for number in new.tolist()]
        starts = self._used + np.cumsum([0, *map(len, entries)])
        self.entries = grown(self.entries, starts[-1])
        self.entries[self._used : starts[-1]] = [*itertools.chain(*entries)]
        self._places[new], self._used = starts[:-1], int(starts[-1])
        return np.where(kinds[:, 0] == TEXT, INTEGER, INVALID), self._places[texts]

    def _entry(self, text: str) -> list[int]:
        """A text that is alike enough shares tokens that weigh at least `needed` in this one."""
        counts, known = self._counts, self._numbers
        tokens = sorted(statistics.tokens_of(text, counts.unit if counts else "grams"))
        numbers = [known.setdefault(token, len(known)) for token in tokens]
        squares = [counts.weight(t) ** 2 for t in tokens] if counts else [1.0] * len(tokens)
        needed = sum(squares) * max(self._limit, 0) ** (2 if counts else 1)
        ordered = sorted(zip(squares, numbers, strict=True))
        light = [*itertools.accumulate(square for square, _ in ordered)]
        spare = sum(weight <= light[-1] - needed for weight in light)
        prefix = [n for (_, n), weight in zip(ordered, light, strict=True) if weight >= needed]
        signature = sum({1 << (number & 63) for number in numbers})
        return [spare, signature - (signature >> 63 << 64), len(prefix), *prefix]
