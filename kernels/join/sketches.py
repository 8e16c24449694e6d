"""Exact filters that rule out most pairs before a similarity is computed.

A text's sketch is its size, and 64 bits into which its features are hashed. A bit that only one of
two sketches has is a feature that the other text lacks, which bounds how alike they can be.

Long texts fill those bits. So a set of words also has 64 bits for its *prefix* alone: so many of
its words, in one order for all, that any set which is alike enough has one of them in its prefix.
"""

from ..graph.pools import mix
from ..intrinsics import bit_count
from ..jit import Array, helper
from ..text import BYTES, WORDS, TextArrays, character_at

# Features are pairs of neighbouring characters for BY_EDITS, and words for BY_WORDS.
NO_SKETCH, BY_EDITS, BY_WORDS = range(3)
NO_TEXT = -1  # as a size
BLOCK = 64

Sketch = tuple[int, int, int]  # size, bits, prefix


@helper
def sketch_of(texts: TextArrays, method: int, limit: float, text: int) -> Sketch:
    size = bits = prefix = 0
    if method == BY_WORDS:
        start, end = texts.index[text, WORDS], texts.index[text + 1, WORDS]
        # Words are numbered as they first come, so the last are the rarest. Rounding down errs
        # towards a longer prefix.
        unlisted = int(max(0.0, min(limit, 1.0)) * (end - start)) - 1
        for position in range(start, end):
            bit = 1 << (mix(0, texts.words[position]) & 63)
            size, bits, prefix = size + 1, bits | bit, prefix | bit if size >= unlisted else 0
    else:
        previous, position, end = 0, texts.index[text, BYTES], texts.index[text + 1, BYTES]
        while position < end:
            character, position = character_at(texts.utf8, position, end)
            size, bits = size + 1, bits | 1 << (mix(previous << 32, character) & 63)
            previous = character
    return size, bits, prefix


@helper
def may_be_alike(
    method: int, limit: float, own: Sketch, sizes: Array, others: Array, prefixes: Array
) -> int:
    """Return a bit for each of up to BLOCK sketches, clear if it is surely too far from this one.

    The loops have no branches, so that the compiler turns them into vector instructions.
    """
    (size, bits, prefix), found = own, 0
    if method == BY_EDITS:  # one edit spoils at most two pairs
        most = int(max(-1.0, min(2 * limit, 2.0**62)))
        for other in range(len(sizes)):
            spoilt = max(bit_count(bits & ~others[other]), bit_count(others[other] & ~bits))
            passes = max(spoilt, 2 * abs(size - sizes[other])) <= most
            found |= int(passes & (sizes[other] != NO_TEXT)) << other
        return found
    for other in range(len(sizes)):
        only_own, only_other = bit_count(bits & ~others[other]), bit_count(others[other] & ~bits)
        shared = min(size - only_own, sizes[other] - only_other)
        passes = shared / max(size + sizes[other] - shared, 1) >= limit
        passes &= (prefix & prefixes[other] != 0) | (limit <= 0)
        found |= int(passes & (sizes[other] != NO_TEXT)) << other
    return found
