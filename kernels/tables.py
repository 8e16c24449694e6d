"""A rule's mono-star tables: the matches of each star, by centre and by bucket.

Side 0 is the star around the subject, side 1 the other star. A bucket holds the rows of both that
agree on the shared vertices and on the equalities across the stars. A row holds for a range of
layers, because a fix can move a match to another bucket.
"""

from typing import NamedTuple

from . import sets
from .graph import mix
from .jit import Array, helper, inlined, kernel

# Columns of `rows`. From VARIABLES on: each variable's vertex, or 0 if the other star binds it.
# A sketch may follow those.
SINCE, UNTIL, BUCKET, SIBLING, NEXT, PREVIOUS, VARIABLES = range(7)
# Columns of `buckets`. 0 and 1 are each side's first row; from KEY on, pairs of (kind, bits).
# WAITING is scratch for `peers`.
CHAIN, HASH, TOUCHED, NEXT_TOUCHED, WAITING, KEY = range(2, 8)
# Positions in `counters`.
LAST_ROW, FREE_ROW, LAST_BUCKET, FREE_BUCKET, FIRST_TOUCHED = range(5)


class Table(NamedTuple):
    rows: Array
    first: Array  # [centre, side] -> its first row; the others follow by SIBLING
    buckets: Array
    chains: Array  # hash table over `buckets`; its length is a power of two
    counters: Array


@inlined
def has_room(table: Table) -> bool:
    counters = table.counters
    return (counters[FREE_ROW] != 0 or counters[LAST_ROW] + 1 < len(table.rows)) and (
        counters[FREE_BUCKET] != 0 or counters[LAST_BUCKET] + 1 < len(table.buckets)
    )


@inlined
def holds_in(table: Table, row: int, layer: int, horizon: int) -> tuple[bool, int]:
    """Tell whether a row holds in a layer, and bring `horizon` down to its next change."""
    since, until = table.rows[row, SINCE], table.rows[row, UNTIL]
    if layer < since:
        return False, min(horizon, since)
    return layer < until, min(horizon, until) if layer < until else horizon


@inlined
def _link_bucket(table: Table, bucket: int) -> None:
    chain = table.buckets[bucket, HASH] & (len(table.chains) - 1)
    table.buckets[bucket, CHAIN], table.chains[chain] = table.chains[chain], bucket


@helper
def bucket_for(table: Table, stack: Array) -> int:
    """Find or make the bucket whose key is in rows 1 and up of `stack`."""
    buckets, counters = table.buckets, table.counters
    width = buckets.shape[1] - KEY
    hashed = 0
    for part in range(width):
        hashed = mix(hashed, stack[1 + part // 2, part % 2])
    bucket = table.chains[hashed & (len(table.chains) - 1)]
    while bucket:
        part = 0
        while part < width and buckets[bucket, KEY + part] == stack[1 + part // 2, part % 2]:
            part += 1
        if part == width:
            return bucket
        bucket = buckets[bucket, CHAIN]
    bucket = counters[FREE_BUCKET]
    if bucket:
        counters[FREE_BUCKET] = buckets[bucket, CHAIN]
    else:
        counters[LAST_BUCKET] += 1
        bucket = counters[LAST_BUCKET]
    buckets[bucket, HASH] = hashed
    for part in range(width):
        buckets[bucket, KEY + part] = stack[1 + part // 2, part % 2]
    _link_bucket(table, bucket)
    return bucket


@inlined
def add_row(table: Table, side: int, centre: int, bucket: int) -> int:
    rows, counters = table.rows, table.counters
    row = counters[FREE_ROW]
    if row:
        counters[FREE_ROW] = rows[row, SIBLING]
    else:
        counters[LAST_ROW] += 1
        row = counters[LAST_ROW]
    rows[row, SIBLING], table.first[centre, side] = table.first[centre, side], row
    rows[row, BUCKET] = bucket
    if bucket:
        following = table.buckets[bucket, side]
        rows[row, NEXT], rows[row, PREVIOUS], table.buckets[bucket, side] = following, 0, row
        if following:
            rows[following, PREVIOUS] = row
    return row


@inlined
def _touch_bucket(table: Table, bucket: int) -> None:
    if not table.buckets[bucket, TOUCHED]:
        table.buckets[bucket, TOUCHED] = 1
        table.buckets[bucket, NEXT_TOUCHED] = table.counters[FIRST_TOUCHED]
        table.counters[FIRST_TOUCHED] = bucket


@helper
def touch(table: Table, side: int, centre: int, subjects: Array) -> None:
    """Record that something in a centre's rows has changed."""
    row = table.first[centre, side]
    if side == 0:
        if row:
            sets.add(subjects, centre)
        return
    while row:
        _touch_bucket(table, table.rows[row, BUCKET])
        row = table.rows[row, SIBLING]


@helper
def drop_rows(table: Table, side: int, centre: int) -> None:
    rows, buckets = table.rows, table.buckets
    row = table.first[centre, side]
    table.first[centre, side] = 0
    while row:
        bucket, following, previous = rows[row, BUCKET], rows[row, NEXT], rows[row, PREVIOUS]
        if bucket:
            if following:
                rows[following, PREVIOUS] = previous
            if previous:
                rows[previous, NEXT] = following
            else:
                buckets[bucket, side] = following
            if not buckets[bucket, 0] and not buckets[bucket, 1]:
                _touch_bucket(table, bucket)  # so that `spread` frees it
        sibling = rows[row, SIBLING]
        rows[row, SIBLING], table.counters[FREE_ROW] = table.counters[FREE_ROW], row
        row = sibling


@inlined
def _free_bucket(table: Table, bucket: int) -> None:
    buckets = table.buckets
    chain = buckets[bucket, HASH] & (len(table.chains) - 1)
    previous = table.chains[chain]
    if previous == bucket:
        table.chains[chain] = buckets[bucket, CHAIN]
    else:
        while buckets[previous, CHAIN] != bucket:
            previous = buckets[previous, CHAIN]
        buckets[previous, CHAIN] = buckets[bucket, CHAIN]
    buckets[bucket, CHAIN], table.counters[FREE_BUCKET] = table.counters[FREE_BUCKET], bucket


@kernel
def spread(table: Table, subject: int, subjects: Array) -> int:
    """Add the subjects of the touched buckets to `subjects`, and free the buckets left empty.

    Returns the size of `subjects`, and empties it, though its items can still be read.
    """
    buckets = table.buckets
    bucket = table.counters[FIRST_TOUCHED]
    table.counters[FIRST_TOUCHED] = 0
    while bucket:
        buckets[bucket, TOUCHED] = 0
        row = buckets[bucket, 0]
        if not row and not buckets[bucket, 1]:
            _free_bucket(table, bucket)
        while row:
            sets.add(subjects, table.rows[row, VARIABLES + subject])
            row = table.rows[row, NEXT]
        bucket = buckets[bucket, NEXT_TOUCHED]
    count = sets.size(subjects)
    sets.clear(subjects)
    return count


@kernel
def rehash_buckets(table: Table) -> None:
    """Fill an empty `chains`. No bucket may be free."""
    for bucket in range(1, table.counters[LAST_BUCKET] + 1):
        _link_bucket(table, bucket)
