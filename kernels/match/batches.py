"""From tables to stage 2: which subjects are to be judged, and their rows unfolded for one layer.

Stage 2 reads only a batch, never a table. So it can run on any thread or device while the tables
change or are spilled, and a bucket passes through memory a segment at a time.
"""

from typing import NamedTuple

from .. import sets
from ..graph.timeline import FOREVER
from ..intrinsics import AHEAD, prefetch
from ..jit import Array, inlined, kernel
from . import tables
from .pages import CLEAN
from .stars import CELL, END_STEP, ENTRY, FIRST_STEP, MASK, USERS
from .tables import CENTRE, LENGTH, RING, Table, find_bucket, following, pin_row, pin_segment

# Columns of a flat row. From VERTICES on, one for each step of the bundle.
CONDITIONS, GROUP, VERTICES = range(3)
NEW = -(2**31)  # among the conditions: the layer before did not have this row
# Columns of `spans` and `groups`. A run of rows ends at the START of the next.
START, HORIZON = range(2)


class Batch(NamedTuple):
    """All but `subjects` can be longer than what they hold."""

    subjects: Array
    spans: Array  # for each subject, and one more: its rows in `own`
    own: Array  # GROUP says which rows of `other` a row is joined with
    groups: Array  # for each bucket, and one more: its rows in `other`
    other: Array  # row 0 is unused, and a group's new rows come first


class Side(NamedTuple):
    table: Table
    parts: Array
    stars: int  # the conditions that matter; 0 for the other side of rules with one star


@inlined
def counterpart(table: Table, bucket: int, other: Table) -> int:
    if table.buckets.ctypes.data == other.buckets.ctypes.data:
        return bucket
    hashed = table.buckets[bucket, tables.HASH]
    return find_bucket(other.buckets, other.chains, table.buckets, bucket, hashed)


@inlined
def _look_ahead(table: Table, other: Table, touched: int) -> int:
    """Ask for the first rows of a touched bucket's counterpart, and return the next."""
    if touched <= 0:
        return touched
    start = table.segments[table.buckets[counterpart(other, touched, table), RING], tables.START]
    for line in range(4):
        prefetch(table.heap.words, start + 16 * line)
    return other.buckets[touched, tables.TOUCHED]


@inlined
def add_centres(own: Side, bucket: int, subjects: Array) -> None:
    table, words = own.table, own.table.heap.words
    segment = table.buckets[bucket, RING]
    while segment:
        row, end = pin_segment(table, segment, CLEAN)
        while row < end:
            if words[row + LENGTH] > 0 and words[row + tables.CONDITIONS] & own.stars:
                sets.add(subjects, words[row + CENTRE])
            row += abs(words[row + LENGTH])
        segment = following(table, bucket, segment)


@kernel
def spread(own: Side, other: Table, centres: Array, subjects: Array) -> int:
    """Fill the set `subjects` from the buckets that are touched in `other`, and with `centres`."""
    table = own.table
    sets.clear(subjects)
    touched = ahead = other.counters[tables.FIRST_TOUCHED]
    for _ in range(AHEAD):
        ahead = _look_ahead(table, other, ahead)
    while touched > 0:
        ahead = _look_ahead(table, other, ahead)
        add_centres(own, counterpart(other, touched, table), subjects)
        touched = other.buckets[touched, tables.TOUCHED]
    for centre in centres:
        sets.add(subjects, centre)
    return sets.size(subjects)


@inlined
def counts_in(words: Array, row: int, stars: int, layer: int, horizon: int) -> tuple[bool, int]:
    """Tell whether a row counts in a layer, and bring `horizon` down to its next change."""
    if words[row + LENGTH] < 0 or not words[row + tables.CONDITIONS] & stars:
        return False, horizon
    since, until = words[row + tables.SINCE], words[row + tables.UNTIL]
    if layer < since:
        return False, min(horizon, since)
    return layer < until, min(horizon, until) if layer < until else horizon


@inlined
def _write(words: Array, row: int, parts: Array, group: int, out: Array, count: int) -> None:
    out[count, CONDITIONS], out[count, GROUP] = parts[len(parts) - 1, MASK], group
    for step in range(parts[0, END_STEP]):
        out[count, VERTICES + step] = words[row + CENTRE + step]
    for part in range(1, len(parts)):
        first, end, cell = parts[part, FIRST_STEP], parts[part, END_STEP], parts[part, CELL]
        entry = cell + 2 + parts[part, ENTRY] * (1 + end - first)
        for step in range(first, end):
            out[count, VERTICES + step] = words[entry + step - first] if words[cell] else 0


@inlined
def unfold_row(side: Side, row: int, group: int, out: Array, count: int) -> int:
    """Count each choice of entries that is a match of some star, and write it if there is room.

    The stars that lack a limb go with its first entry, so each gets its own matches just once.
    """
    words, parts = side.table.heap.words, side.parts
    parts[0, MASK] = words[row + tables.CONDITIONS] & side.stars
    cell = row + CENTRE + parts[0, END_STEP]
    for part in range(1, len(parts)):
        parts[part, CELL], parts[part, ENTRY] = cell, -1
        cell += 1 + words[cell] * (1 + parts[part, END_STEP] - parts[part, FIRST_STEP])
    part = 1
    while part:
        if part == len(parts):
            if count < len(out):
                _write(words, row, parts, group, out, count)
            count, part = count + 1, part - 1
            continue
        cell, entry, stars = parts[part, CELL], parts[part, ENTRY] + 1, parts[part - 1, MASK]
        if entry and (entry >= words[cell] or not stars & parts[part, USERS]):
            parts[part, ENTRY], part = -1, part - 1
            continue
        width = 1 + parts[part, END_STEP] - parts[part, FIRST_STEP]
        passing = words[cell + 1 + entry * width] if words[cell] else 0
        stars &= passing if entry else passing | ~parts[part, USERS]
        parts[part, ENTRY], parts[part, MASK] = entry, stars
        part += stars != 0
    return count


@inlined
def _unfold_held(side: Side, row: int, group: int, layer: int, out: Array, count: int) -> int:
    end = unfold_row(side, row, group, out, count)
    if layer and side.table.heap.words[row + tables.SINCE] == layer:
        for flat in range(count, min(end, len(out))):
            out[flat, CONDITIONS] |= NEW
    return end


@inlined
def put_new_first(rows: Array, start: int, end: int) -> None:
    for row in range(start, end if end <= len(rows) else start):
        if rows[row, CONDITIONS] & NEW:
            for column in range(rows.shape[1]):
                rows[start, column], rows[row, column] = rows[row, column], rows[start, column]
            start += 1


@inlined
def unfold_bucket(side: Side, bucket: int, layer: int, out: Array, count: int) -> tuple[int, int]:
    table, words, horizon = side.table, side.table.heap.words, FOREVER
    segment = table.buckets[bucket, RING]
    while segment:
        row, end = pin_segment(table, segment, CLEAN)
        while row < end:
            holds, horizon = counts_in(words, row, side.stars, layer, horizon)
            if holds:
                count = _unfold_held(side, row, 0, layer, out, count)
            row += abs(words[row + LENGTH])
        segment = following(table, bucket, segment)
    return count, horizon


@kernel
def unfold(own: Side, other: Side, layer: int, batch: Batch) -> tuple[int, int, int, int]:
    """Fill a batch for its subjects. `groups` must be longer than `own`, if there are two stars.

    Returns how many own rows, groups, other rows and pairs of rows there are. Where an array is
    too short for them, the batch is of no use.
    """
    table, words, groups = own.table, own.table.heap.words, batch.groups
    table.counters[tables.LAST_STAMP] += 1
    stamp, rows, group_count, pairs = table.counters[tables.LAST_STAMP], 0, 0, 0
    others = 1 if other.stars else 0
    for place in range(len(batch.subjects)):
        if place + 2 * AHEAD < len(batch.subjects):
            prefetch(table.centres, batch.subjects[place + 2 * AHEAD])
            prefetch(words, table.centres[batch.subjects[place + AHEAD], tables.ROW] + CENTRE)
        row, horizon = table.centres[batch.subjects[place], tables.ROW], FOREVER
        batch.spans[place, START] = rows
        while row:
            pin_row(table.heap, row)
            holds, horizon = counts_in(words, row, own.stars, layer, horizon)
            group = 0
            if holds and other.stars and rows < len(batch.own):
                bucket = table.segments[words[row + tables.SEGMENT], tables.BUCKET]
                if table.buckets[bucket, tables.STAMP] != stamp:
                    table.buckets[bucket, tables.STAMP] = stamp
                    table.buckets[bucket, tables.GROUP] = group_count
                    groups[group_count, START], groups[group_count, HORIZON] = bucket, 0
                    group_count += 1
                group = table.buckets[bucket, tables.GROUP]
                groups[group, HORIZON] += 1
            if holds:
                rows = _unfold_held(own, row, group, layer, batch.own, rows)
            row = words[row + tables.SIBLING]
        batch.spans[place, HORIZON] = horizon
    batch.spans[len(batch.subjects), START] = rows

    # Until here a group held its bucket, and how many rows are joined with it.
    for group in range(group_count):
        bucket = counterpart(table, groups[group, START], other.table)
        start, joined = others, groups[group, HORIZON]
        others, groups[group, HORIZON] = unfold_bucket(other, bucket, layer, batch.other, start)
        if layer:
            put_new_first(batch.other, start, others)
        groups[group, START], pairs = start, pairs + joined * (others - start)
    groups[group_count, START] = others
    return rows, group_count, others, pairs
