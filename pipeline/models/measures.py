"""The similarities that need no model. Each works on whole arrays of calls."""

import functools
import hashlib
import math
from typing import TYPE_CHECKING

import numpy as np
from rapidfuzz.distance import JaroWinkler
from rapidfuzz.process import cpdist

from ...kernels.expressions.vectors import dot_products
from ...kernels.jit import Array
from ...kernels.values import FLOAT, INVALID, TEXT
from ...storage.memory.arrays import grown
from ...storage.memory.values import Texts
from ..rules.syntax import Function
from . import statistics

if TYPE_CHECKING:
    from .models import Model

KINDS = ("jaro_winkler", "qgram", "tfidf")

_MOST_KEPT_FEATURES = 1 << 21
_DIGITS = 12  # so that a text is exactly as alike to itself as 1


def measure_for(function: Function, texts: Texts) -> "Model":
    if function.kind == "jaro_winkler":
        score = functools.partial(_jaro_winkler, texts)
    else:
        score = _Vectors(texts, statistics.read(function.path) if function.path else None).scores

    def measure(kinds: Array, bits: Array) -> tuple[Array, Array]:
        is_valid = (kinds[:, 0] == TEXT) & (kinds[:, 1] == TEXT)
        return _as_floats(score(bits[is_valid, 0], bits[is_valid, 1]), is_valid)

    return measure


def _jaro_winkler(texts: Texts, left: Array, right: Array) -> Array:
    spelled = {number: texts.by_number[number] for number in np.union1d(left, right).tolist()}
    sides = ([spelled[number] for number in side.tolist()] for side in (left, right))
    return cpdist(*sides, scorer=JaroWinkler.similarity, dtype=np.float64).reshape(-1)


@functools.lru_cache(1 << 16)
def _feature(token: str) -> int:
    """Numbers that depend on nothing else give sums that depend on nothing else."""
    return int.from_bytes(hashlib.blake2b(token.encode(), digest_size=7).digest())


class _Vectors:
    """With statistics, the cosine of weighted tokens; without, the Jaccard index of grams."""

    def __init__(self, texts: Texts, counts: statistics.Statistics | None) -> None:
        self._texts, self._statistics = texts, counts
        self._forget()

    def _forget(self) -> None:
        self._row_of, self._rows = np.zeros(0, np.int64), 1  # by text; row 0 is none
        self._starts, self._features = np.zeros(2, np.int64), np.zeros(0, np.int64)
        self._weights = np.zeros(0)

    def scores(self, left: Array, right: Array) -> Array:
        if self._starts[self._rows] > _MOST_KEPT_FEATURES:
            self._forget()
        self._row_of = grown(self._row_of, len(self._texts.by_number))
        for side in left, right:
            for number in np.unique(side[self._row_of[side] == 0]).tolist():
                self._add(number)
        left, right, shared = self._row_of[left], self._row_of[right], np.empty(len(left))
        dot_products(self._starts, self._features, self._weights, left, right, shared)
        if self._statistics:
            return np.round(shared, _DIGITS)
        sizes = sum(self._starts[side + 1] - self._starts[side] for side in (left, right))
        return shared / np.maximum(sizes - shared, 1)

    def _add(self, number: int) -> None:
        counts = self._statistics
        tokens = statistics.tokens_of(
            self._texts.by_number[number], counts.unit if counts else "grams"
        )
        ordered, weights = sorted(tokens, key=_feature), [1.0] * len(tokens)
        if counts:
            weights = [*map(counts.weight, ordered)]
            length = math.hypot(*weights)
            weights = [weight / length for weight in weights]
        start = int(self._starts[self._rows])
        end = start + len(tokens)
        self._features, self._weights = grown(self._features, end), grown(self._weights, end)
        self._features[start:end], self._weights[start:end] = [*map(_feature, ordered)], weights
        self._row_of[number], self._rows = self._rows, self._rows + 1
        self._starts = grown(self._starts, self._rows + 1)
        self._starts[self._rows] = end


def _as_floats(values: Array, is_valid: Array) -> tuple[Array, Array]:
    """Return the results of all calls, from the values of those whose arguments were right."""
    bits = np.zeros(len(is_valid), np.int64)
    bits[is_valid] = np.ascontiguousarray(values, np.float64).view(np.int64)
    return np.where(is_valid, FLOAT, INVALID), bits
