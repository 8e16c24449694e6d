"""A batch as a device gets it. Its size is the sum of the limbs, and not their product."""

from typing import NamedTuple

from ..graph.timeline import FOREVER
from ..jit import Array, inlined, kernel
from ..match import tables
from ..match.batches import Batch, Side, counterpart, counts_in, unfold_row
from ..match.pages import CLEAN
from ..match.stars import END_STEP, FIRST_STEP, USERS
from ..match.tables import CENTRE, following, pin_row, pin_segment

# Columns of `index`: where a row starts among the words, where its flat rows do, and its group.
FIRST_WORD, FIRST_FLAT, IN_GROUP = range(3)


class Rows(NamedTuple):
    """A row's words are its conditions, its head's vertices and its cells, as in its table."""

    index: Array  # for each row, and one more
    words: Array


@inlined
def _copy(words: Array, start: int, count: int, out: Array, at: int) -> int:
    if at + count <= len(out):
        for word in range(count):
            out[at + word] = words[start + word]
    return at + count


@inlined
def _add(side: Side, row: int, group: int, nowhere: Array, out: Rows, count: int) -> int:
    """Append a row, and return the new count. A limb that none of its stars has is left empty."""
    words, parts, start = side.table.heap.words, side.parts, out.index[count, FIRST_WORD]
    stars = words[row + tables.CONDITIONS] & side.stars
    at = _copy(words, row + CENTRE, parts[0, END_STEP], out.words, start + 1)
    cell = row + CENTRE + parts[0, END_STEP]
    for part in range(1, len(parts)):
        size = 1 + words[cell] * (1 + parts[part, END_STEP] - parts[part, FIRST_STEP])
        if at < len(out.words):
            out.words[at] = 0
        at = _copy(words, cell, size, out.words, at) if stars & parts[part, USERS] else at + 1
        cell += size
    if start < len(out.words):
        out.words[start] = stars
    flat = unfold_row(side, row, 0, nowhere, out.index[count, FIRST_FLAT])
    out.index[count, IN_GROUP] = group
    out.index[count + 1, FIRST_WORD], out.index[count + 1, FIRST_FLAT] = at, flat
    return count + (flat > out.index[count, FIRST_FLAT])


@kernel
def pack(
    own: Side, other: Side, layer: int, batch: Batch, buckets: Array, firsts: Array,
    own_rows: Rows, other_rows: Rows,
) -> tuple[int, int]:  # fmt: skip
    """Copy the rows of the batch that was unfolded last, in its order. Return how many there are.

    `firsts` gets each subject's first row, and one more. `buckets` is scratch, one for each group.
    An index needs two places more than there are flat rows, and zeros in the first. If its last
    row ends beyond the words, they are of no use.
    """
    table, words, nowhere, count = own.table, own.table.heap.words, batch.own[:0], 0
    for place in range(len(batch.subjects)):
        row, firsts[place] = table.centres[batch.subjects[place], tables.ROW], count
        while row:
            pin_row(table.heap, row)
            if counts_in(words, row, own.stars, layer, FOREVER)[0]:
                group = 0
                if other.stars:
                    bucket = table.segments[words[row + tables.SEGMENT], tables.BUCKET]
                    group = table.buckets[bucket, tables.GROUP]
                    buckets[group] = bucket
                count = _add(own, row, group, nowhere, own_rows, count)
            row = words[row + tables.SIBLING]
    firsts[len(batch.subjects)] = count

    words, others = other.table.heap.words, 0
    for group in range(len(buckets)):
        bucket = counterpart(table, buckets[group], other.table)
        segment = other.table.buckets[bucket, tables.RING]
        while segment:
            row, end = pin_segment(other.table, segment, CLEAN)
            while row < end:
                if counts_in(words, row, other.stars, layer, FOREVER)[0]:
                    others = _add(other, row, group, nowhere, other_rows, others)
                row += abs(words[row + tables.LENGTH])
            segment = following(other.table, bucket, segment)
    return count, others
