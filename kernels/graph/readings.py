"""Picks the readings of numbers out of a step's writes."""

from ..jit import Array, kernel
from ..values import FLOAT, INTEGER
from .pools import NO_TIME, SET_CELL, GraphArrays, find_cell


@kernel
def list_readings(
    graph: GraphArrays, writes: Array, now: int, is_watched: Array, readings: Array, count: int,
    listed: Array,
) -> tuple[int, int, int, int]:  # fmt: skip
    """Append them to the `count` that `readings` has. One without a time gets `now`, and a
    nanosecond for each before it, so that no two are taken for the same.

    The first row of `listed` gets the places of those whose id `is_watched`, and the second those
    that the graph has passed over. Returns the three lengths, and the latest time that one had.
    """
    watched, late, latest = 0, 0, NO_TIME
    for position in range(len(writes)):
        write = writes[position]
        is_number = write.kind == INTEGER or write.kind == FLOAT
        if write.action != SET_CELL or write.truth or not is_number:
            continue
        reading = readings[count]
        reading.id, reading.attr = write.vertex, write.key
        reading.kind, reading.bits = write.kind, write.bits
        reading.ts = now + count if write.ts == NO_TIME else write.ts
        reading.quality, reading.reason, reading.clean_kind = 0, 0, 0
        held = graph.cells[find_cell(graph, graph.vertex_of[write.vertex], write.key, False)]
        if held.kind != write.kind or held.bits != write.bits or NO_TIME < write.ts < held.ts:
            listed[1, late], late = count, late + 1
        elif write.vertex < len(is_watched) and is_watched[write.vertex]:
            listed[0, watched], watched = count, watched + 1
        count, latest = count + 1, max(latest, write.ts)
    return count, watched, late, latest
