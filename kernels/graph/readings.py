"""Picks the readings of numbers out of a step's writes."""

import numpy as np

from ..intrinsics import AHEAD, prefetch
from ..jit import Array, kernel
from ..values import as_float, is_number
from .pools import NO_TIME, SET_CELL, GraphArrays, find_cell

# The rows of `listed`, which are about the readings that are watched.
PLACE, ATTRIBUTE = range(2)


@kernel
def list_readings(
    graph: GraphArrays, writes: Array, now: int, is_watched: Array, late: int, readings: Array,
    count: int, listed: Array, vertices: Array,
) -> tuple[int, int, int, int]:  # fmt: skip
    """Append them to the `count` that `readings` has. One without a time gets `now`, and a
    nanosecond for each before it, so that no two are taken for the same. One that the graph has
    passed over gets the quality `late`.

    The others whose vertex `is_watched` go into `listed` and `vertices`. Returns the lengths of
    `readings` and of those, the earliest time among those, and the latest that any write had.
    """
    watched, earliest, latest = 0, -1 - NO_TIME, NO_TIME
    for position in range(len(writes)):
        if position + 2 * AHEAD < len(writes):
            prefetch(graph.vertices, graph.vertex_of[writes[position + 2 * AHEAD].vertex])
            soon = graph.vertex_of[writes[position + AHEAD].vertex]
            prefetch(graph.cells, graph.vertices[soon].cells)
        write = writes[position]
        if write.action != SET_CELL or write.truth or not is_number(write.kind):
            continue
        reading, vertex = readings[count], graph.vertex_of[write.vertex]
        reading.id, reading.attr = write.vertex, write.key
        reading.kind, reading.bits = write.kind, write.bits
        reading.ts = now + count if write.ts == NO_TIME else write.ts
        reading.quality, reading.reason, reading.clean_kind = 0, 0, 0
        held = graph.cells[find_cell(graph, vertex, write.key, False)]
        if held.kind != write.kind or held.bits != write.bits or NO_TIME < write.ts < held.ts:
            reading.quality = late
        elif vertex < len(is_watched) and is_watched[vertex]:
            listed[PLACE, watched], listed[ATTRIBUTE, watched] = count, write.key
            vertices[watched], earliest = vertex, min(earliest, reading.ts)
            watched += 1
        count, latest = count + 1, max(latest, write.ts)
    return count, watched, earliest, latest


@kernel
def as_rows(
    readings: Array, numbers: Array, first: int, reasons: Array, new: Array, rows: Array
) -> int:
    """Make the history's rows of readings. `numbers` and `reasons` lead to its names.

    A text that has no number yet gets the next from `first` on. Returns how many are so in `new`.
    """
    count = 0
    for place in range(len(readings)):
        reading, row = readings[place], rows[place]
        for text in (reading.id, reading.attr):
            if not numbers[text]:
                numbers[text], new[count] = first + count, text
                count += 1
        row.id, row.attr = numbers[reading.id], numbers[reading.attr]
        row.ts, row.value = reading.ts, as_float(reading.kind, reading.bits)
        row.quality, row.rules, row.clean = reading.quality, reasons[reading.reason], 0
        if reading.quality:
            has_number = is_number(reading.clean_kind)
            row.clean = as_float(reading.clean_kind, reading.clean_bits) if has_number else np.nan
    return count
