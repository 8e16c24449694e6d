"""A history as *rows*: one for each vertex at each moment at which it was written.

A *moment* has all updates of one time. Where a vertex has several readings of one attribute at one
time, each further one belongs to a further moment of that time, so that all of them are judged.
"""

from ..graph.pools import DELETE, NO_TIME, SET_CELL, SET_LABEL, record
from ..jit import Array, kernel
from .series import SECOND, Series, forget_before, is_empty, make_room, put, reading_at

TURN = record(ts="i8", serial="i4", repeat="i4")  # a vertex's latest moment
ROW = record(ts="i8", vertex="i4", label="i4", moment="i4")


@kernel
def number_repeats(writes: Array, index_of: Array, turns: Array, stamps: Array, out: Array) -> int:
    """Say for each write which of the moments of its time it belongs to. Return the most.

    `index_of` has a row of `stamps` for each attribute that matters, and else 0. That and `turns`
    are zero at first, and have a place for each id.
    """
    start = serial = most = 0
    while start < len(writes):
        first, end, is_repeat = writes[start], start + 1, False
        while end < len(writes) and SET_LABEL <= writes[end].action <= SET_CELL:
            end += 1
        turn = turns[first.vertex]
        if not turn.serial or turn.ts != first.ts:
            serial += 1
            turn.ts, turn.serial, turn.repeat = first.ts, serial, 0
        else:
            is_repeat = first.action == DELETE
            for write in writes[start:end]:
                if write.action == SET_CELL and not write.truth and index_of[write.key]:
                    is_repeat |= stamps[index_of[write.key], write.vertex] == turn.serial
        if is_repeat:
            serial += 1
            turn.serial, turn.repeat = serial, turn.repeat + 1
        for place in range(start, end):
            write, out[place] = writes[place], turn.repeat
            if write.action == SET_CELL and not write.truth:
                stamps[index_of[write.key], write.vertex] = turn.serial
        start, most = end, max(most, turn.repeat)
    return most


@kernel
def list_rows(
    writes: Array, moments: Array, vertex_of: Array, labels: Array, latest: Array, rows: Array,
    row_of: Array,
) -> int:  # fmt: skip
    """Fill `rows`, and `row_of` for each write. Return how many rows there are.

    `labels` has each vertex's label, and is kept up to date. `latest` has a zero for each vertex.
    """
    count = 0
    for place in range(len(writes)):
        write = writes[place]
        vertex = vertex_of[write.vertex]
        if not latest[vertex] or rows[latest[vertex] - 1].moment != moments[place]:
            row, count = rows[count], count + 1
            row.ts, row.vertex, row.moment, latest[vertex] = write.ts, vertex, moments[place], count
        if write.action == SET_LABEL:
            labels[vertex] = write.key
        row_of[place] = latest[vertex] - 1
        rows[row_of[place]].label = labels[vertex]
    return count


@kernel
def fill_forward(vertices: Array, cells: Array, latest: Array) -> None:
    """Give each row's cell that has no value its vertex's latest, and keep that up to date."""
    for row in range(len(vertices)):
        cell, kept = cells[row], latest[vertices[row]]
        if cell.kind:
            kept.kind, kept.bits = cell.kind, cell.bits
        else:
            cell.kind, cell.bits = kept.kind, kept.bits


@kernel
def take_rows(
    series: Series, vertices: Array, times: Array, cells: Array, span_s: int, start: int,
    heads: Array,
) -> int:  # fmt: skip
    """Add the readings in `cells`, and give each row a head that ends where its vertex's series
    then did. The first of `heads` stays empty. A head's `revision` is its vertex.

    Returns the row to go on from once there is more room, or else the number of rows.
    """
    kept_s = max(times[0] // SECOND - span_s, NO_TIME)
    for vertex in vertices[: 0 if start else len(vertices)]:
        forget_before(series, series.heads[vertex], kept_s)
    for row in range(start, len(vertices)):
        head, cell = series.heads[vertices[row]], cells[row]
        if cell.kind:
            if not make_room(series, head):
                return row
            is_same_time = (
                not is_empty(head) and reading_at(series, head, head.end - 1).time_ns == times[row]
            )
            number = head.end - is_same_time
            put(series, vertices[row], number, is_same_time, times[row], cell.kind, cell.bits)
        heads[row + 1].end, heads[row + 1].run_ns = head.end, head.run_ns
    for row in range(len(vertices)):
        head, own = series.heads[vertices[row]], heads[row + 1]
        own.first, own.offset, own.size = head.first, head.offset, head.size
        own.revision = vertices[row]
    return len(vertices)
