"""Turns vertices back into the writes that would make them again."""

from ..jit import Array, helper, kernel
from ..values import MISSING
from .pools import NO_TIME, SET_CELL, SET_CREATED, SET_DELETED_TS, SET_EDGE, SET_LABEL, GraphArrays

# The fields of a write, from `action` to `ts`, without `first` and `vertex`.
Fields = tuple[int, int, bool, int, int, int, int]


@helper
def _add(out: Array, count: int, name: int, has_value: bool, fields: Fields) -> int:
    """Count a write unless it would change nothing, and put it in `out` if there is room."""
    if not has_value and fields[6] == NO_TIME:
        return count
    if count < len(out):
        write = out[count]
        write.action, write.kind, write.truth, write.key, write.dst, write.bits, write.ts = fields
        write.vertex = name
    return count + 1


@kernel
def save_vertices(graph: GraphArrays, start: int, end: int, out: Array) -> tuple[int, int]:
    """Write whole vertices from `start` on. Return the first left out, and the writes made.

    Each time includes the deletes that bear on it, so that restoring refuses none of the writes.
    """
    count = 0
    for number in range(start, end):
        vertex, before = graph.vertices[number], count
        name, deleted_ts, truth_ts = vertex.name, vertex.deleted_ts, vertex.truth_deleted_ts
        count = _add(out, count, name, False, (SET_DELETED_TS, 0, False, 0, 0, 0, deleted_ts))
        count = _add(out, count, name, False, (SET_DELETED_TS, 0, True, 0, 0, 0, truth_ts))
        ts, created = max(vertex.ts, deleted_ts), vertex.created
        count = _add(out, count, name, created, (SET_CREATED, 0, False, 0, 0, int(created), ts))
        ts, label = max(vertex.label_ts, deleted_ts), vertex.label
        count = _add(out, count, name, label != 0, (SET_LABEL, 0, False, label, 0, 0, ts))
        following = vertex.cells
        while following:
            cell = graph.cells[following]
            ts = max(cell.ts, truth_ts if cell.truth else deleted_ts)
            fields = (SET_CELL, cell.kind, cell.truth, cell.name, 0, cell.bits, ts)
            count, following = _add(out, count, name, cell.kind != MISSING, fields), cell.next
        following = vertex.outgoing
        while following:
            edge = graph.edges[following]
            dst = graph.vertices[edge.dst]
            ts = max(edge.ts, max(deleted_ts, dst.deleted_ts))
            link = (SET_EDGE, 0, False, edge.label, dst.name, int(edge.alive), ts)
            count = _add(out, count, name, edge.alive, link) if edge.label > 0 else count
            following = edge.next_out
        if count > len(out):
            return number, before
    return end, count
