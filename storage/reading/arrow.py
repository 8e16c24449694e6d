"""The one import of pyarrow, and the ways between its arrays and numpy's.

These go through buffers, because pyarrow's own conversions load pandas wherever it is installed.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow
import pyarrow.compute

from ...kernels.jit import Array

# Most of its functions are made as it is imported, so a type checker cannot see them.
pa: Any = pyarrow
pc: Any = pyarrow.compute

Strings = Any  # an Arrow array of texts, with no nulls


def strings(texts: Sequence[str]) -> Strings:
    joined = "".join(texts)
    lengths = map(len, texts if joined.isascii() else map(str.encode, texts))
    starts = np.zeros(len(texts) + 1, np.int32)
    np.cumsum(np.fromiter(lengths, np.int32, len(texts)), out=starts[1:])
    return strings_in(joined.encode(), starts)


def strings_in(utf8: Any, starts: Array) -> Strings:
    buffers = [None, pa.py_buffer(starts.astype(np.int32)), pa.py_buffer(utf8)]
    return pa.Array.from_buffers(pa.string(), len(starts) - 1, buffers)


def utf8_of(texts: Strings) -> tuple[Array, Array]:
    """Return the texts end to end, and where each starts, with one more to end the last."""
    if not len(texts):
        return np.empty(0, np.uint8), np.zeros(1, np.int32)
    _, offsets, data = texts.buffers()
    starts = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
    return np.frombuffer(data or b"", np.uint8)[starts[0] : starts[-1]], starts - starts[0]


def lengths_of(texts: Strings) -> Array:
    return np.diff(utf8_of(texts)[1])


def to_arrow(values: Array, is_valid: Array | None = None) -> Any:
    def packed(bits: Array) -> Any:
        return pa.py_buffer(np.packbits(bits, bitorder="little"))

    data = packed(values) if values.dtype == bool else pa.py_buffer(np.ascontiguousarray(values))
    buffers = [None if is_valid is None else packed(is_valid), data]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def to_numpy(values: Any, kind: type) -> Array:
    """Convert an array that has no nulls."""
    if kind is bool:
        return to_numpy(values, np.uint8).view(bool)
    if not len(values):
        return np.empty(0, kind)
    values = values.cast(pa.from_numpy_dtype(kind))
    size = np.dtype(kind).itemsize
    return np.frombuffer(values.buffers()[1], kind, len(values), size * values.offset)


def taken(texts: Strings, at: Array) -> Strings:
    return texts.take(to_arrow(at))


def matching(texts: Strings, pattern: str) -> Array:
    """Tell for each text whether an RE2 pattern is found in it."""
    return to_numpy(pc.match_substring_regex(texts, pattern), bool)


def among(texts: Strings, wanted: Strings) -> Array:
    return to_numpy(pc.is_in(texts, wanted), bool)


def encoded(texts: Strings) -> tuple[Array, Strings]:
    """Return a number for each text, and the distinct texts that the numbers stand for."""
    found = pc.dictionary_encode(texts)
    return to_numpy(found.indices, np.int32), found.dictionary


def joined(*parts: Strings | str) -> Strings:
    """Put texts end to end, place by place. A `str` is the same in every place."""
    pieces = [strings([part])[0] if isinstance(part, str) else part for part in (*parts, "")]
    return pc.binary_join_element_wise(*pieces)


def replaced(texts: Strings, where: Array, by: Strings) -> Strings:
    """`by` has one text for each place at which `where` is true."""
    return pc.replace_with_mask(texts, to_arrow(where), by) if len(by) else texts


def used(codes: Array, count: int) -> tuple[Array, Array]:
    """Return which of `count` numbers are in `codes`, and for each its place among those."""
    is_used = np.zeros(count, bool)
    is_used[codes] = True
    return np.flatnonzero(is_used), np.cumsum(is_used, dtype=np.int32) - 1


def blanks(count: int) -> Strings:
    return strings_in(b"", np.zeros(count + 1, np.int32))
