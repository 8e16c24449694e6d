"""A bundle's conditional succinct table: its stars' matches, by centre and by bucket.

A row stands for one match of the bundle's head in a range of layers, since a fix can move a match
to another bucket. Its conditions have a bit for each star of the bundle that it is a match of.
After the head's vertices comes a cell for each limb: a count, then that many entries of conditions
and vertices. The row stands for every choice of one entry from each cell.

A bucket's rows lie in a ring of segments, which never move. Only those are in the paged heap.
"""

from typing import NamedTuple

from ..graph.pools import mix
from ..intrinsics import prefetch
from ..jit import Array, helper, inlined, kernel
from .pages import CLEAN, DIRTY, Heap, pin

# The words of a row. A gap between rows is one word, its length below zero.
LENGTH, SEGMENT, SIBLING, SINCE, UNTIL, CONDITIONS, CENTRE = range(7)
# Columns of `centres`: the first row, the others following by SIBLING; and its bucket, which is
# below zero if there are others.
ROW, HOME = range(2)
# Columns of `segments`. No gap starts before FIRST_GAP.
START, END, FIRST_GAP, TAKEN, BUCKET, NEXT, PREVIOUS = range(7)
SEGMENT_COLUMNS = 7
# Columns of `buckets`; from KEY on, pairs of (kind, bits). TOUCHED links the touched ones, and is
# -1 at the last. STAMP and GROUP are scratch for `batches`.
RING, WORDS, CHAIN, HASH, TOUCHED, STAMP, GROUP, KEY = range(8)
# Positions in `counters`. From FREE_SEGMENTS on, a list for each power of two. EDITS counts
# the rows that have been added or dropped.
TOP, WANTED_WORDS, ROW_WORDS, LAST_SEGMENT, LAST_BUCKET, BUCKETS, FREE_BUCKET = range(7)
FIRST_TOUCHED, LAST_STAMP, EDITS, FREE_SEGMENTS = range(7, 11)
COUNTERS = FREE_SEGMENTS + 32

_LONGEST_SEGMENT = 128  # words, unless one row is longer


class Table(NamedTuple):
    heap: Heap
    centres: Array
    segments: Array
    buckets: Array
    chains: Array  # hash table over `buckets`; its length is a power of two
    counters: Array


@inlined
def pin_row(heap: Heap, row: int) -> None:
    pin(heap, row, 1, CLEAN)
    pin(heap, row, heap.words[row + LENGTH], CLEAN)


@inlined
def pin_segment(table: Table, segment: int, state: int) -> tuple[int, int]:
    start, end = table.segments[segment, START], table.segments[segment, END]
    pin(table.heap, start, end - start, state)
    return start, end


@inlined
def following(table: Table, bucket: int, segment: int) -> int:
    """Return the bucket's next segment, or 0 after its last."""
    segment = table.segments[segment, NEXT]
    return 0 if segment == table.buckets[bucket, RING] else segment


@inlined
def has_room(table: Table, length: int) -> bool:
    """Tell whether a row of this length fits, be it in a new bucket and a new segment."""
    counters = table.counters
    counters[WANTED_WORDS] = counters[TOP] + max(2 * length, _LONGEST_SEGMENT)
    return (
        counters[WANTED_WORDS] <= len(table.heap.words)
        and counters[LAST_SEGMENT] + 1 < len(table.segments)
        and (counters[FREE_BUCKET] != 0 or counters[LAST_BUCKET] + 1 < len(table.buckets))
    )


@inlined
def _link_bucket(table: Table, bucket: int) -> None:
    chain = table.buckets[bucket, HASH] & (len(table.chains) - 1)
    table.buckets[bucket, CHAIN], table.chains[chain] = table.chains[chain], bucket


@helper
def find_bucket(buckets: Array, chains: Array, keys: Array, row: int, hashed: int) -> int:
    """Return the bucket whose key is that in a row of `keys`, or 0."""
    bucket = chains[hashed & (len(chains) - 1)]
    while bucket:
        part = KEY
        while part < buckets.shape[1] and buckets[bucket, part] == keys[row, part]:
            part += 1
        if part == buckets.shape[1]:
            break
        bucket = buckets[bucket, CHAIN]
    return bucket


@inlined
def bucket_for(table: Table) -> int:
    """Find or make the bucket whose key has been written to bucket 0."""
    buckets, counters = table.buckets, table.counters
    hashed = 0
    for part in range(KEY, buckets.shape[1]):
        hashed = mix(hashed, buckets[0, part])
    bucket = find_bucket(buckets, table.chains, buckets, 0, hashed)
    if bucket:
        return bucket
    bucket = counters[FREE_BUCKET]
    if bucket:
        counters[FREE_BUCKET] = buckets[bucket, CHAIN]
    else:
        counters[LAST_BUCKET] += 1
        bucket = counters[LAST_BUCKET]
    counters[BUCKETS] += 1
    buckets[bucket, HASH] = hashed
    for part in range(KEY, buckets.shape[1]):
        buckets[bucket, part] = buckets[0, part]
    _link_bucket(table, bucket)
    return bucket


@helper
def _power_of(words: int) -> int:
    power = 0
    while 1 << power < words:
        power += 1
    return power


@helper
def _unlink(segments: Array, buckets: Array, segment: int) -> None:
    after, before = segments[segment, NEXT], segments[segment, PREVIOUS]
    segments[after, PREVIOUS], segments[before, NEXT] = before, after
    if buckets[segments[segment, BUCKET], RING] == segment:
        buckets[segments[segment, BUCKET], RING] = 0 if after == segment else after


@helper
def _put_first(segments: Array, buckets: Array, segment: int) -> None:
    after = buckets[segments[segment, BUCKET], RING]
    before = segments[after, PREVIOUS] if after else segment
    after = after if after else segment
    segments[segment, NEXT], segments[segment, PREVIOUS] = after, before
    segments[after, PREVIOUS] = segments[before, NEXT] = segment
    buckets[segments[segment, BUCKET], RING] = segment


@inlined
def _add_segment(table: Table, bucket: int, length: int) -> None:
    """Give the bucket as much again as it has, or as the others have: most then need only one."""
    segments, counters = table.segments, table.counters
    usual = max(table.buckets[bucket, WORDS], counters[ROW_WORDS] // counters[BUCKETS])
    power = _power_of(max(length, min(usual, _LONGEST_SEGMENT)))
    segment = counters[FREE_SEGMENTS + power]
    if segment:
        counters[FREE_SEGMENTS + power] = segments[segment, NEXT]
    else:
        counters[LAST_SEGMENT] += 1
        segment = counters[LAST_SEGMENT]
        segments[segment, START] = counters[TOP]
        counters[TOP] += 1 << power
        segments[segment, END] = counters[TOP]
    start, end = pin_segment(table, segment, DIRTY)
    table.heap.words[start] = start - end
    segments[segment, FIRST_GAP], segments[segment, BUCKET] = start, bucket
    _put_first(segments, table.buckets, segment)


@inlined
def _take_gap(table: Table, segment: int, length: int) -> int:
    """Return where a row now has its place in the segment, or 0."""
    segments, words = table.segments, table.heap.words
    if segments[segment, END] - segments[segment, START] - segments[segment, TAKEN] < length:
        return 0
    row, end = segments[segment, FIRST_GAP], pin_segment(table, segment, DIRTY)[1]
    while row < end:
        size = abs(words[row])
        if words[row] < 0:
            while row + size < end and words[row + size] < 0:
                size -= words[row + size]
            if size >= length:
                if size > length:
                    words[row + length] = length - size
                if row == segments[segment, FIRST_GAP]:
                    segments[segment, FIRST_GAP] += length
                return row
        elif row == segments[segment, FIRST_GAP]:
            segments[segment, FIRST_GAP] += size
        row += size
    return 0


@inlined
def add_row(table: Table, bucket: int, draft: Array) -> None:
    length, centre, words = draft[LENGTH], draft[CENTRE], table.heap.words
    row = segment = tries = 0
    while not row:
        # Segments that lose a row go to the front, so a gap is there or not worth looking for.
        if tries == 2 or not table.buckets[bucket, RING]:
            _add_segment(table, bucket, length)
        segment = table.buckets[bucket, RING]
        row = _take_gap(table, segment, length)
        if not row:
            table.buckets[bucket, RING], tries = table.segments[segment, NEXT], tries + 1
    for word in range(length):
        words[row + word] = draft[word]
    sibling = table.centres[centre, ROW]
    words[row + SEGMENT], words[row + SIBLING] = segment, sibling
    table.centres[centre, ROW], table.centres[centre, HOME] = row, -bucket if sibling else bucket
    table.segments[segment, TAKEN] += length
    table.buckets[bucket, WORDS] += length
    table.counters[ROW_WORDS] += length
    table.counters[EDITS] += 1


@inlined
def is_only_row(table: Table, bucket: int, draft: Array) -> bool:
    """Tell whether the draft's centre has one row, which is in this bucket and says the same."""
    row, words = table.centres[draft[CENTRE], ROW], table.heap.words
    if table.centres[draft[CENTRE], HOME] != bucket:
        return False
    pin_row(table.heap, row)
    word = SINCE if words[row + LENGTH] == draft[LENGTH] else 0
    while word < draft[LENGTH] and words[row + word] == draft[word]:
        word += 1
    return word == draft[LENGTH]


@inlined
def touch_bucket(table: Table, bucket: int) -> None:
    if not table.buckets[bucket, TOUCHED]:
        first = table.counters[FIRST_TOUCHED]
        table.buckets[bucket, TOUCHED] = first if first else -1
        table.counters[FIRST_TOUCHED] = bucket
        prefetch(table.segments, table.buckets[bucket, RING])


@inlined
def touch_buckets_of(table: Table, centre: int) -> None:
    row = table.centres[centre, ROW]
    if table.centres[centre, HOME] > 0:
        touch_bucket(table, table.centres[centre, HOME])
        return
    while row:
        pin(table.heap, row, CENTRE, CLEAN)
        touch_bucket(table, table.segments[table.heap.words[row + SEGMENT], BUCKET])
        row = table.heap.words[row + SIBLING]


@inlined
def drop_rows(table: Table, centre: int) -> None:
    """Remove a centre's rows, and touch their buckets."""
    segments, words, counters = table.segments, table.heap.words, table.counters
    row = table.centres[centre, ROW]
    table.centres[centre, ROW] = table.centres[centre, HOME] = 0
    while row:
        pin(table.heap, row, CENTRE, DIRTY)
        length, segment = words[row + LENGTH], words[row + SEGMENT]
        words[row + LENGTH] = -length
        segments[segment, FIRST_GAP] = min(segments[segment, FIRST_GAP], row)
        segments[segment, TAKEN] -= length
        table.buckets[segments[segment, BUCKET], WORDS] -= length
        counters[ROW_WORDS] -= length
        counters[EDITS] += 1
        touch_bucket(table, segments[segment, BUCKET])
        _unlink(segments, table.buckets, segment)
        if segments[segment, TAKEN]:
            _put_first(segments, table.buckets, segment)
        else:
            free = FREE_SEGMENTS + _power_of(segments[segment, END] - segments[segment, START])
            segments[segment, NEXT], counters[free] = counters[free], segment
        row = words[row + SIBLING]


@inlined
def forget_touches(table: Table) -> None:
    """Also free the buckets left empty, whose keys were needed until now."""
    buckets, counters = table.buckets, table.counters
    bucket, counters[FIRST_TOUCHED] = counters[FIRST_TOUCHED], 0
    while bucket > 0:
        if not buckets[bucket, RING]:
            chain = buckets[bucket, HASH] & (len(table.chains) - 1)
            previous = table.chains[chain]
            if previous == bucket:
                table.chains[chain] = buckets[bucket, CHAIN]
            else:
                while buckets[previous, CHAIN] != bucket:
                    previous = buckets[previous, CHAIN]
                buckets[previous, CHAIN] = buckets[bucket, CHAIN]
            buckets[bucket, CHAIN], counters[FREE_BUCKET] = counters[FREE_BUCKET], bucket
            counters[BUCKETS] -= 1
        after, buckets[bucket, TOUCHED] = buckets[bucket, TOUCHED], 0
        bucket = after


@kernel
def rehash_buckets(table: Table) -> None:
    """Fill an empty `chains`. No bucket may be free."""
    for bucket in range(1, table.counters[LAST_BUCKET] + 1):
        _link_bucket(table, bucket)
