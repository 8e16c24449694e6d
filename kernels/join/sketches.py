"""Exact filters that rule out most pairs of a bucket before a similarity or distance is computed.

A text's sketch is its size, and 64 bits into which its features are hashed. A bit that only one of
two sketches has is a feature that the other text lacks, which bounds how alike they can be. Long
texts fill those bits, so a set of words also has 64 bits for its prefix alone.

A position's sketch is its latitude and longitude, and how far another longitude can be from it.
"""

from typing import NamedTuple

from ..expressions.predicates import Program, run
from ..graph.pools import mix
from ..graph.timeline import FOREVER, ViewArrays
from ..intrinsics import bit_count, lowest_bit
from ..jit import Array, helper, inlined, kernel
from ..match.batches import CONDITIONS, GROUP, START, Batch
from ..match.cells import BY_EDITS, BY_POSITION, BY_TOKENS, BY_WORDS, SIGNATURE, SPARE, prefix_start
from ..sphere import is_position, latitudes_within, longitudes_within
from ..text import BYTES, WORDS, TextArrays, character_at
from ..values import INTEGER, TEXT, as_float
from .partners import WHOLE_GROUP, Candidates, Join, bind, choose

NO_TEXT = -1  # as a size: the row passes with no other
_BLOCK, _FEWEST_ROWS = 64, 3
_TURN = 2**32  # units of angle

Sketch = tuple[int, int, int]  # size, bits, prefix


class Sketches(NamedTuple):
    own: Array  # [part of a sketch, row]; a fourth part is the horizon, or 0 if it has none
    other: Array
    horizons: Array  # by group


@inlined
def _of_text(texts: TextArrays, method: int, limit: float, text: int) -> Sketch:
    """The features are words, or pairs of neighbouring characters."""
    size = bits = prefix = 0
    if method == BY_WORDS:
        start, end = texts.index[text, WORDS], texts.index[text + 1, WORDS]
        unlisted = prefix_start(limit, end - start)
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


@inlined
def _units(degrees: float) -> int:
    return int(degrees * (_TURN / 360))


@inlined
def position_sketch(stack: Array, limit: float, is_own: bool) -> Sketch:
    if not is_position(stack[1, 0], stack[1, 1], stack[2, 0], stack[2, 1]):
        return NO_TEXT, 0, 0
    latitude, longitude = as_float(stack[1, 0], stack[1, 1]), as_float(stack[2, 0], stack[2, 1])
    east = _units(longitudes_within(limit, latitude)) + 2 if is_own else 0
    return _units(latitude + 90), _units(longitude + 360), east


@inlined
def northward_limit(limit: float) -> int:
    return _units(latitudes_within(limit)) + 2


@inlined
def eastward(longitude: int, other: int) -> int:
    return ((longitude - other + _TURN // 2) & (_TURN - 1)) - _TURN // 2


@helper
def _sketch(
    texts: TextArrays, tokens: Array, method: int, limit: float, stack: Array, is_own: bool
) -> Sketch:
    kind, bits = stack[1, 0], stack[1, 1]
    if method == BY_POSITION:
        return position_sketch(stack, limit, is_own)
    if method == BY_TOKENS and kind == INTEGER:
        return tokens[bits + SPARE], tokens[bits + SIGNATURE], 0
    if method <= BY_WORDS and kind == TEXT:
        return _of_text(texts, method, limit, bits)
    return NO_TEXT, 0, 0


@kernel
def sketch_rows(
    view: ViewArrays, texts: TextArrays, tokens: Array, batch: Batch, join: Join, program: Program,
    layer: int, sketches: Sketches,
) -> None:  # fmt: skip
    rule, groups = join.settings[0], batch.groups
    for group in range(len(sketches.horizons)):
        start, end = groups[group, START], groups[group + 1, START]
        sketches.horizons[group] = FOREVER if end - start >= _FEWEST_ROWS else 0
        for row in range(start, end if sketches.horizons[group] else start):
            found = NO_TEXT, 0, 0
            if batch.other[row, CONDITIONS] & rule.other:
                bind(batch.other, row, join.columns, 1, program.bound)
                until = run(view, texts, program, rule.other_text, layer)[2]
                sketches.horizons[group] = min(sketches.horizons[group], until)
                found = _sketch(texts, tokens, rule.sketch, rule.sketch_limit, program.stack, False)
            sketches.other[0, row], sketches.other[1, row], sketches.other[2, row] = found
    own = sketches.own
    for row in range(own.shape[1]):
        own[3, row] = 0
        if batch.own[row, CONDITIONS] & rule.own and sketches.horizons[batch.own[row, GROUP]]:
            bind(batch.own, row, join.columns, 0, program.bound)
            until = run(view, texts, program, rule.own_text, layer)[2]
            found = _sketch(texts, tokens, rule.sketch, rule.sketch_limit, program.stack, True)
            own[0, row], own[1, row], own[2, row] = found
            own[3, row] = min(until, sketches.horizons[batch.own[row, GROUP]])


@helper
def _may_pass(
    method: int, limit: float, own: Sketch, sizes: Array, others: Array, prefixes: Array
) -> int:
    """Return a bit for each of up to 64 sketches, clear if it is surely too far from this one.

    The loops have no branches, so that the compiler turns them into vector instructions.
    """
    (size, bits, prefix), found = own, 0
    if method == BY_EDITS:  # one edit spoils at most two pairs
        most = int(max(-1.0, min(2 * limit, 2.0**62)))
        for other in range(len(sizes)):
            spoilt = max(bit_count(bits & ~others[other]), bit_count(others[other] & ~bits))
            passes = max(spoilt, 2 * abs(size - sizes[other])) <= most
            found |= int(passes & (sizes[other] != NO_TEXT)) << other
    elif method == BY_POSITION:
        north = northward_limit(limit)
        for other in range(len(sizes)):
            east = eastward(bits, others[other])
            passes = (abs(size - sizes[other]) <= north) & (abs(east) <= prefix)
            found |= int(passes & (sizes[other] != NO_TEXT)) << other
    elif method == BY_TOKENS:
        for other in range(len(sizes)):
            passes = bit_count(bits & ~others[other]) <= size
            found |= int(passes & (bit_count(others[other] & ~bits) <= sizes[other])) << other
    else:
        for other in range(len(sizes)):
            only_own = bit_count(bits & ~others[other])
            shared = min(size - only_own, sizes[other] - bit_count(others[other] & ~bits))
            passes = shared / max(size + sizes[other] - shared, 1) >= limit
            passes &= (prefix & prefixes[other] != 0) | (limit <= 0)
            found |= int(passes & (sizes[other] != NO_TEXT)) << other
    return found


@kernel
def list_alike(
    batch: Batch, settings: Array, sketches: Sketches, places: Array, candidates: Candidates
) -> int:
    """List the candidates of as many places as there is room for, and return how many those are."""
    rule, own, other, count = settings[0], sketches.own, sketches.other, 0
    for done in range(len(places)):
        for row in range(batch.spans[places[done], START], batch.spans[places[done] + 1, START]):
            group, first = batch.own[row, GROUP], count
            if not own[3, row]:
                choose(candidates, row, WHOLE_GROUP, 0, FOREVER)
                continue
            sketch, end = (own[0, row], own[1, row], own[2, row]), batch.groups[group + 1, START]
            for start in range(batch.groups[group, START], end * (sketch[0] != NO_TEXT), _BLOCK):
                if count + _BLOCK > len(candidates.rows):
                    return done
                stop = min(start + _BLOCK, end)
                block = _may_pass(
                    rule.sketch, rule.sketch_limit, sketch, other[0][start:stop],
                    other[1][start:stop], other[2][start:stop],
                )  # fmt: skip
                while block:
                    candidates.rows[count] = start + lowest_bit(block)
                    count, block = count + 1, block ^ (1 << lowest_bit(block))
            choose(candidates, row, first, count, own[3, row])
    return len(places)
