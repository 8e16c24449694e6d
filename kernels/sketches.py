"""Exact filters that rule out most pairs before a similarity is computed.

A row of a rule with such a filter ends in a sketch of its text: a size, and 64 bits into which the
text's features are hashed. A bit that only one of two sketches has is a feature that the other
text lacks, which bounds how alike they can be.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic

from .graph import mix
from .jit import Array, helper, inlined
from .text import BYTES, WORDS, TextArrays, character_at

# Features are pairs of neighbouring characters for BY_EDITS, and words for BY_WORDS.
NO_SKETCH, BY_EDITS, BY_WORDS = range(3)
SKETCH_COLUMNS = 3


def _define_bit_count(_context: Any, _bits: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return types.int64(types.int64), emit


_bit_count: Any = intrinsic(_define_bit_count)


@helper
def write_sketch(texts: TextArrays, method: int, text: int, rows: Array, row: int) -> None:
    size = bits = 0
    if method == BY_WORDS:
        for position in range(texts.index[text, WORDS], texts.index[text + 1, WORDS]):
            size, bits = size + 1, bits | 1 << (mix(0, texts.words[position]) & 63)
    else:
        previous, position, end = 0, texts.index[text, BYTES], texts.index[text + 1, BYTES]
        while position < end:
            character, position = character_at(texts.utf8, position, end)
            size, bits = size + 1, bits | 1 << (mix(mix(0, previous), character) & 63)
            previous = character
    width = rows.shape[1]
    rows[row, width - 3], rows[row, width - 2], rows[row, width - 1] = size, bits >> 32, bits


@inlined
def read_sketch(rows: Array, row: int) -> tuple[int, int]:
    width = rows.shape[1]
    return rows[row, width - 3], rows[row, width - 2] << 32 | rows[row, width - 1] & 0xFFFFFFFF


@inlined
def may_be_alike(method: int, limit: float, own: tuple[int, int], other: tuple[int, int]) -> bool:
    """False only if the distance is surely above `limit`, or the likeness surely below it."""
    only_own, only_other = _bit_count(own[1] & ~other[1]), _bit_count(other[1] & ~own[1])
    if method == BY_EDITS:  # one edit spoils at most two pairs
        return max(max(only_own, only_other), 2 * abs(own[0] - other[0])) <= 2 * limit
    shared = min(own[0] - only_own, other[0] - only_other)
    return shared / max(own[0] + other[0] - shared, 1) >= limit
