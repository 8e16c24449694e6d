"""Picks the earlier writes from which a stretch of a history can be judged by itself."""

from ..graph.pools import SET_CELL, SET_CREATED, SET_LABEL, record
from ..jit import Array, kernel
from ..values import MISSING, equal

# How far back one vertex's writes of one kind have been followed. `kind` and `bits` are the value
# at the last of `times` different times, of which `ts` is the earliest.
TRAIL = record(ts="i8", bits="i8", times="i4", kind="u1", is_whole="?")
# What rules need of one kind of writes: so many times, and whether the last run of equal values.
DEPTH = record(times="i4", has_runs="?")

OF_CREATION, OF_LABEL, FIRST_ATTRIBUTE = 1, 2, 3


@kernel
def choose_backwards(
    writes: Array, rows: Array, depths: Array, trails: Array, is_kept: Array
) -> None:
    """Take writes that lie before those of the last call, and unset those that are not needed.

    `rows` has each attribute's row of `depths` and `trails`, or 0 if all of its writes stay.
    """
    for place in range(len(writes) - 1, -1, -1):
        write, row = writes[place], 0
        if write.action == SET_CELL and not write.truth:
            row = rows[write.key]
        elif write.action == SET_CREATED or write.action == SET_LABEL:
            row = OF_LABEL if write.action == SET_LABEL else OF_CREATION
        if not (row and is_kept[place]):
            continue
        trail, depth = trails[row, write.vertex], depths[row]
        if trail.times and trail.ts == write.ts:
            continue
        if trail.is_whole:
            is_kept[place] = False
            continue
        if not trail.times:
            trail.kind, trail.bits = write.kind, write.bits
        trail.ts, trail.times = write.ts, trail.times + 1
        if trail.kind != MISSING:
            is_in_run = depth.has_runs and equal(write.kind, write.bits, trail.kind, trail.bits)
        else:  # `silence` counts from the last reading before some nulls
            is_in_run = depth.times > 1 and write.kind == MISSING
        trail.is_whole = trail.times >= depth.times and not is_in_run
