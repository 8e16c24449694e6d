"""An index, as a further part of the bucket key.

A row goes into a bucket for each of its *cells*. The cells are chosen so that any two rows which
can pass a predicate have one in common. Stage 2 then tests only the pairs that do.
"""

import math
from typing import NamedTuple

from ..graph.pools import mix, record
from ..jit import Array, helper, inlined
from ..sphere import RADIANS, is_position, latitudes_within, longitudes_within
from ..text import BYTES, WORDS, TextArrays, character_at
from ..values import INTEGER, TEXT, as_float, has_value, is_number

# The predicates are `levenshtein`, `jaccard`, `distance`, `qgram` or `tfidf`, and a difference.
NO_INDEX, BY_EDITS, BY_WORDS, BY_POSITION, BY_TOKENS, BY_BAND = range(6)

# The predicate's value lies from `low` to `high`. A row of the first star has as few cells as will
# do, and one that `reaches` has all those of the rows that it may be joined with.
INDEX = record(method="i8", code="i8", low="f8", high="f8", reaches="?")

# BY_TOKENS gets the place of a text's entry in `tokens`. The entry says how many of its tokens a
# text that is alike enough can lack. Then come 64 bits into which they are hashed, and its prefix.
SPARE, SIGNATURE, PREFIX_LENGTH, PREFIX = range(4)

_LONGEST_WITH_DELETIONS = 24
_FARTHEST_CELL = 2.0**46  # up to it, the rounding of a number is a small part of a cell
_LEAST_DEGREES = 1e-5


class Cells(NamedTuple):
    settings: Array  # one INDEX
    tokens: Array
    found: Array  # scratch


@inlined
def _add(found: Array, count: int, cell: int) -> int:
    if count < len(found):
        found[count] = cell
    return count + 1


@inlined
def _interval_of(number: float, width: float) -> int:
    return math.floor(max(-_FARTHEST_CELL, min(number / width, _FARTHEST_CELL)))


@inlined
def _by_band(number: float, low: float, high: float, reaches: bool, found: Array) -> int:
    """The first star's number minus the second's lies in the band."""
    width = high - low if high > low else 2.0**-20
    first = last = _interval_of(number, width)
    if reaches:
        slack = (abs(number) + abs(low) + abs(high)) * 2.0**-49
        first = _interval_of(number + low - slack, width)
        last = _interval_of(number + high + slack, width)
    count = 0
    for cell in range(first, last + 1):
        count = _add(found, count, cell)
    return count


@inlined
def _by_position(
    latitude: float, longitude: float, distance_m: float, reaches: bool, found: Array
) -> int:
    """The cells are roughly square, so a ring of them has fewer the nearer it is to a pole."""
    side, count = max(2 * latitudes_within(distance_m), _LEAST_DEGREES), 0
    north = latitudes_within(distance_m) if reaches else 0.0
    east = longitudes_within(distance_m, latitude) if reaches else 0.0
    lowest, highest = max(latitude - north, -90.0), min(latitude + north, 90.0)
    for ring in range(int((lowest + 90) / side), int((highest + 90) / side) + 1):
        edge = min(max(abs(ring * side - 90), abs((ring + 1) * side - 90)), 90.0)
        columns = max(int(360 * math.cos(edge * RADIANS) / side), 1)
        first = math.floor((longitude - east) / 360 * columns)
        last = math.floor((longitude + east) / 360 * columns)
        for column in range(first, min(last + 1, first + columns)):
            count = _add(found, count, ring << 32 | column % columns)
    return count


@helper
def _hashed(state: int, characters: Array, start: int, end: int) -> int:
    for place in range(start, end):
        state = mix(state, characters[place] + 1)
    return state


@inlined
def _by_edits(texts: TextArrays, text: int, edits: int, reaches: bool, found: Array) -> int:
    """Texts that are one edit apart are equal after each has lost at most one character.

    That takes too many cells for long texts or more edits. There a text is cut into one piece more
    than there are edits, one of which the other text has at about the same place (Pass-Join).
    """
    characters, size, count = texts.scratch[0], 0, 0
    position, end = texts.index[text, BYTES], texts.index[text + 1, BYTES]
    while position < end:
        characters[size], position = character_at(texts.utf8, position, end)
        size += 1
    shortest = _LONGEST_WITH_DELETIONS if edits == 1 else 0  # of the texts that are cut
    if size <= shortest and edits == 1:
        for lost in range(size + 1):
            if lost + 1 >= size or characters[lost] != characters[lost + 1]:
                before = _hashed(1, characters, 0, lost)
                count = _add(found, count, _hashed(before, characters, lost + 1, size))
    most = edits if reaches else 0
    for length in range(max(size - most, shortest), size + most + 1):
        for piece in range(edits + 1):
            start, stop = piece * length // (edits + 1), (piece + 1) * length // (edits + 1)
            before, after = min(piece, most), min(edits - piece, most)
            first = max(max(-before, size - length - after), -start)
            last = min(min(before, size - length + after), size - stop)
            for shift in range(first, last + 1):
                state = mix(length << 32, piece)
                count = _add(found, count, _hashed(state, characters, start + shift, stop + shift))
    return count


@inlined
def prefix_start(limit: float, size: int) -> int:
    """Return how many of a set's words are not in its *prefix*. If all sets are in one order, any
    two whose Jaccard index reaches the limit have a word of their prefixes in common."""
    return max(math.ceil(max(0.0, min(limit, 1.0)) * size - 1e-6) - 1, 0)


@helper
def list_cells(texts: TextArrays, cells: Cells, stack: Array) -> int:
    """Count the cells of the operands on the stack, and list as many as fit."""
    index, found, count = cells.settings[0], cells.found, 0
    kind, bits = stack[1, 0], stack[1, 1]
    if index.method == BY_BAND and is_number(kind):
        return _by_band(as_float(kind, bits), index.low, index.high, index.reaches, found)
    if index.method == BY_BAND and has_value(kind):  # texts have an order too
        return _add(found, 0, 2**62)
    if index.method == BY_POSITION and is_position(kind, bits, stack[2, 0], stack[2, 1]):
        longitude = as_float(stack[2, 0], stack[2, 1])
        return _by_position(as_float(kind, bits), longitude, index.high, index.reaches, found)
    if index.method == BY_EDITS and kind == TEXT:
        return _by_edits(texts, bits, int(index.high), index.reaches, found)
    if index.method == BY_WORDS and kind == TEXT:
        # Words are numbered as they first come, so the last are the rarest.
        start, end = texts.index[bits, WORDS], texts.index[bits + 1, WORDS]
        for position in range(start + prefix_start(index.low, end - start), end):
            count = _add(found, count, texts.words[position])
    if index.method == BY_TOKENS and kind == INTEGER:
        for place in range(cells.tokens[bits + PREFIX_LENGTH]):
            count = _add(found, count, cells.tokens[bits + PREFIX + place])
    return count
