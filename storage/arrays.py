"""Growing the arrays that kernels work on."""

import numpy as np

from ..kernels.jit import Array


def grown(array: Array, length: int) -> Array:
    """Return `array` if it has `length` rows, else a zero-padded copy with room to spare."""
    if len(array) >= length:
        return array
    larger = np.zeros((max(length, 2 * len(array)), *array.shape[1:]), array.dtype)
    # As bytes, because numpy copies records field by field.
    larger[: len(array)].view(np.uint8)[...] = array.view(np.uint8)
    return larger


def hash_table_for(length: int) -> Array:
    """Return empty chains for a pool of `length` entries."""
    return np.zeros(1 << (length - 1).bit_length(), np.int32)
