"""Growing the arrays that kernels work on."""

import mmap
from contextlib import suppress
from typing import cast

import numpy as np

from ...kernels.jit import Array
from ...kernels.sets import ITEMS

_CHUNK_BYTES = 1 << 16


def grown(array: Array, length: int) -> Array:
    """Return `array` if it has `length` rows, else a zero-padded copy with room to spare."""
    if len(array) >= length:
        return array
    larger = np.zeros((max(length, 2 * len(array)), *array.shape[1:]), array.dtype)
    # As bytes, because numpy copies records field by field.
    larger[: len(array)].view(np.uint8)[...] = array.view(np.uint8)
    return larger


def widened(table: Array, width: int) -> Array:
    """Move a two-dimensional array, empty or made here, into a wider one.

    The old one is emptied on the way and zeros are not copied, so the two together take no more
    memory than what is in them.
    """
    memory = _zeroed(len(table) * width * table.itemsize)
    wider = np.ndarray((len(table), width), table.dtype, memory)
    for row, (source, target) in enumerate(zip(table, wider, strict=True)):
        source, target = source.view(np.uint8), target.view(np.uint8)
        for start in range(0, len(source), _CHUNK_BYTES):
            if (chunk := source[start : start + _CHUNK_BYTES]).any():
                target[start : start + len(chunk)] = chunk
        if done := (row + 1) * len(source) // mmap.PAGESIZE * mmap.PAGESIZE:
            cast(mmap.mmap, table.base).madvise(mmap.MADV_DONTNEED, 0, done)
    return wider


class Remapped:
    """Holds an array that can be most of the process's memory, and so must grow without a copy.

    It is copied after all while anything else refers to `array`, and on systems without mremap.
    """

    def __init__(self, length: int, dtype: np.dtype) -> None:
        self._map = _zeroed(length * dtype.itemsize)
        self.array: Array = np.frombuffer(self._map, dtype)

    def grow(self, length: int) -> Array:
        """Return the array, with at least `length` rows."""
        if len(self.array) < length:
            dtype = self.array.dtype
            size = max(length, 2 * len(self.array)) * dtype.itemsize
            del self.array
            try:
                self._map.resize(size)
            except (BufferError, SystemError, AttributeError):
                old, self._map = self._map, _zeroed(size)
                self._map[: len(old)] = old
            self.array = np.frombuffer(self._map, dtype)
        return self.array


def _zeroed(size: int) -> mmap.mmap:
    memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
    with suppress(AttributeError, OSError):  # numpy asks for huge pages too, where there are any
        memory.madvise(mmap.MADV_HUGEPAGE)
    return memory


def vertex_set(capacity: int, old: Array | None = None) -> Array:
    """Return a set as in kernels/sets.py: empty, or with the members of a smaller one."""
    vertices = np.zeros((2, capacity), np.int32)
    if old is not None:
        vertices[:, : old.shape[1]] = old
    return vertices


def members(vertices: Array) -> Array:
    """Return the members of a vertex set, valid until it changes."""
    return vertices[ITEMS, 1 : 1 + vertices.item(ITEMS, 0)]


def hash_table_for(length: int) -> Array:
    """Return empty chains for a pool of `length` entries."""
    return np.zeros(1 << (length - 1).bit_length(), np.int32)
