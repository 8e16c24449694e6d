"""Gives consecutive numbers to keys, many at a time, so that arrays can be indexed by them."""

import numpy as np

from ...kernels.jit import Array


class Numbering:
    """Numbers pairs of integers from 0 up. Each integer has 31 bits at most."""

    def __init__(self) -> None:
        self._keys = np.empty(0, np.int64)  # by number
        self._sorted, self._numbers = self._keys, self._keys

    def __len__(self) -> int:
        return len(self._keys)

    def pairs(self) -> tuple[Array, Array]:
        """Return the first and the second integers of all pairs, in the order of their numbers."""
        return self._keys >> 32, self._keys & 0xFFFFFFFF

    def numbers_of(self, first: Array, second: Array) -> Array:
        keys = first.astype(np.int64) << 32 | second
        places = self._sorted.searchsorted(keys)
        is_new = np.ones(len(keys), bool)
        if len(self):
            is_new = self._sorted.take(places, mode="clip") != keys
        if is_new.any():
            new = np.unique(keys[is_new])
            at = self._sorted.searchsorted(new)
            self._numbers = np.insert(self._numbers, at, len(self) + np.arange(len(new)))
            self._sorted = np.insert(self._sorted, at, new)
            self._keys = np.concatenate([self._keys, new])
            places = self._sorted.searchsorted(keys)
        return self._numbers[places]


def lengthened(array: Array, length: int) -> Array:
    """Return the array with rows of zeros added, up to this length."""
    if length == len(array):
        return array
    return np.concatenate([array, np.zeros((length - len(array), *array.shape[1:]), array.dtype)])
