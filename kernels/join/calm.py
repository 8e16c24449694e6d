"""Spares stage 2 the buckets of peers in which nothing can happen, as after most readings.

A bucket is *calm* if all its values agree with each other, none of its subjects is in violation,
and nothing in it differs in any layer. Judging it would bring no report.
"""

from .. import sets
from ..graph.timeline import FOREVER, ViewArrays
from ..intrinsics import AHEAD, prefetch
from ..jit import Array, inlined, kernel
from ..match import tables
from ..match.pages import CLEAN
from ..match.tables import CENTRE, LENGTH, Table, find_bucket, following, pin_segment
from ..values import MISSING, as_float
from .sorted_values import is_near, place_of
from .tally import TOLERANCE

# The class of all values so far, and their least and greatest keys.
Range = tuple[int, int, int]
_EMPTY, _MIXED = -2, -1  # as classes


@inlined
def _widened(
    cells: Array, table: Table, bucket: int, stars: int, by_number: bool, is_open: Array,
    found: Range,
) -> Range:  # fmt: skip
    """Take in the values of a bucket's centres. Anything that is not calm makes them mixed."""
    (sort_class, least, greatest), words = found, table.heap.words
    segment = table.buckets[bucket, tables.RING]
    while segment and sort_class != _MIXED:
        row, end = pin_segment(table, segment, CLEAN)
        while row < end:
            if words[row + LENGTH] > 0:
                centre = words[row + CENTRE]
                cell = cells[centre]
                is_lasting = words[row + tables.SINCE] == 0 and words[row + tables.UNTIL] == FOREVER
                if is_open[centre] or cell.first or not is_lasting:
                    return _MIXED, 0, 0
                if words[row + tables.CONDITIONS] & stars:
                    own_class, key = place_of(by_number, cell.kind, cell.bits)
                    if cell.kind == MISSING or (by_number and own_class):
                        return _MIXED, 0, 0
                    if sort_class == _EMPTY:
                        sort_class, least, greatest = own_class, key, key
                    elif sort_class != own_class:
                        return _MIXED, 0, 0
                    least, greatest = min(least, key), max(greatest, key)
            row += abs(words[row + LENGTH])
        segment = following(table, bucket, segment)
    return sort_class, least, greatest


@inlined
def _is_calm(
    cells: Array, own: Table, other: Table, settings: Array, is_open: Array, bucket: int
) -> bool:
    rule, is_one = settings[0], own.buckets.ctypes.data == other.buckets.ctypes.data
    by_number, stars = rule.form == TOLERANCE, rule.own | is_one * rule.other
    found = _widened(cells, own, bucket, stars, by_number, is_open, (_EMPTY, 0, 0))
    if not is_one:
        hashed = own.buckets[bucket, tables.HASH]
        bucket = find_bucket(other.buckets, other.chains, own.buckets, bucket, hashed)
        found = _widened(cells, other, bucket, rule.other, by_number, is_open, found)
    sort_class, least, greatest = found
    if sort_class < 0:
        return sort_class == _EMPTY
    if not by_number:
        return least == greatest
    return is_near(least, greatest, (as_float(rule.limit_kind, rule.limit_bits), rule.inclusive))


@kernel
def keep_restless(
    view: ViewArrays, own: Table, other: Table, settings: Array, is_open: Array, subjects: Array,
    is_first: bool, kept: Array,
) -> int:  # fmt: skip
    """Add to the set `kept` the subjects whose buckets are not calm under one rule, whose partners
    must be the centres of `other`. The first call clears the set. Return its size."""
    cells, buckets = view.cells[settings[0].slot], own.buckets
    own.counters[tables.LAST_STAMP] += 1
    stamp = own.counters[tables.LAST_STAMP]
    if is_first:
        sets.clear(kept)
    for place in range(len(subjects)):
        if place + 3 * AHEAD < len(subjects):
            prefetch(own.centres, subjects[place + 3 * AHEAD])
            prefetch(cells, subjects[place + 3 * AHEAD])
        subject = subjects[place]
        bucket = own.centres[subject, tables.HOME] if own.centres[subject, tables.ROW] else 0
        if bucket > 0 and buckets[bucket, tables.STAMP] != stamp:
            is_calm = _is_calm(cells, own, other, settings, is_open, bucket)
            buckets[bucket, tables.STAMP], buckets[bucket, tables.GROUP] = stamp, is_calm
        if bucket <= 0 or not buckets[bucket, tables.GROUP]:
            sets.add(kept, subject)
    return sets.size(kept)
