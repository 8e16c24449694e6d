"""Applies writes to the graph.

Creation, the label, each cell and each edge is a register with the time of its last write, and
keeps that time after a delete. A vertex also keeps the time of its own delete, which stands for
the cells and edges that had not arrived yet.
"""

from ..intrinsics import prefetch
from ..jit import Array, helper, inlined, kernel
from ..values import MISSING
from .pools import (
    CELL_CHANGED,
    CELLS,
    CHANGES,
    DELETE,
    EDGE_CHANGED,
    EDGES,
    LATEST_TS,
    MOVE_EDGE,
    NO_TIME,
    NOTES_CHANGES,
    SET_CELL,
    SET_CREATED,
    SET_EDGE,
    SET_LABEL,
    STEP,
    TRUTH_CHANGED,
    VERTEX_CHANGED,
    VERTICES,
    WANTED_CHANGES,
    GraphArrays,
    find_cell,
    find_edge,
    hash_edge,
)

# Why `apply_writes` returned.
DONE, FULL, OVERWRITES = range(3)

# A vertex's newest outgoing edges are found by walking its list, and only the others by hash. Most
# vertices have no more than these, and then adding an edge touches no far-off memory.
_LISTED_EDGES = 6


@inlined
def _take(counters: Array, pool: int) -> int:
    counters[pool] += 1
    return counters[pool] - 1


@inlined
def _note(graph: GraphArrays, what: int, vertex: int, key: int, dst: int) -> None:
    if graph.counters[NOTES_CHANGES]:
        change = graph.changes[_take(graph.counters, CHANGES)]
        change.what, change.vertex, change.key, change.dst = what, vertex, key, dst


@inlined
def _vertex_named(graph: GraphArrays, name: int) -> int:
    if not graph.vertex_of[name]:
        graph.vertex_of[name] = _take(graph.counters, VERTICES)
        vertex = graph.vertices[graph.vertex_of[name]]
        vertex.name = name
        vertex.ts = vertex.label_ts = vertex.deleted_ts = vertex.truth_deleted_ts = NO_TIME
    number = graph.vertex_of[name]
    graph.vertices[number].step = graph.counters[STEP]
    return number


@inlined
def _accepts(counters: Array, ts: int, last_ts: int) -> bool:
    if ts != NO_TIME and ts < last_ts:
        return False
    counters[LATEST_TS] = max(counters[LATEST_TS], ts)
    return True


@inlined
def _update_alive(graph: GraphArrays, number: int) -> None:
    vertex = graph.vertices[number]
    if vertex.alive != (vertex.created or vertex.label != 0 or vertex.values != 0):
        vertex.alive = not vertex.alive
        _note(graph, VERTEX_CHANGED, number, 0, 0)


@inlined
def _set_created(graph: GraphArrays, number: int, created: bool, ts: int) -> None:
    vertex = graph.vertices[number]
    if _accepts(graph.counters, ts, max(vertex.ts, vertex.deleted_ts)):
        vertex.ts, vertex.created = max(vertex.ts, ts), created


@inlined
def _set_label(graph: GraphArrays, number: int, label: int, ts: int) -> None:
    vertex = graph.vertices[number]
    if _accepts(graph.counters, ts, max(vertex.label_ts, vertex.deleted_ts)):
        vertex.label_ts = max(vertex.label_ts, ts)
        if vertex.label != label:
            vertex.label = label
            _note(graph, VERTEX_CHANGED, number, 0, 0)


@inlined
def _set_cell(graph: GraphArrays, owner: int, number: int, kind: int, bits: int, ts: int) -> None:
    vertex, cell = graph.vertices[owner], graph.cells[number]
    deleted_ts = vertex.truth_deleted_ts if cell.truth else vertex.deleted_ts
    if _accepts(graph.counters, ts, max(cell.ts, deleted_ts)):
        cell.ts, cell.step = max(cell.ts, ts), graph.counters[STEP]
        if cell.kind != kind or cell.bits != bits:
            if not cell.truth:
                vertex.values += int(kind != MISSING) - int(cell.kind != MISSING)
            cell.kind, cell.bits = kind, bits
            _note(graph, TRUTH_CHANGED if cell.truth else CELL_CHANGED, owner, cell.name, 0)


@inlined
def _set_edge(graph: GraphArrays, number: int, alive: bool, ts: int) -> None:
    edge = graph.edges[number]
    deleted_ts = max(graph.vertices[edge.src].deleted_ts, graph.vertices[edge.dst].deleted_ts)
    if _accepts(graph.counters, ts, max(edge.ts, deleted_ts)):
        edge.ts, edge.step = max(edge.ts, ts), graph.counters[STEP]
        if edge.alive != alive:
            edge.alive = alive
            _note(graph, EDGE_CHANGED, edge.src, edge.label, edge.dst)


@inlined
def _cell_named(graph: GraphArrays, owner: int, name: int, truth: bool) -> int:
    number = find_cell(graph, owner, name, truth)
    if not number:
        number = _take(graph.counters, CELLS)
        cell, vertex = graph.cells[number], graph.vertices[owner]
        cell.name, cell.truth, cell.ts = name, truth, NO_TIME
        cell.next, vertex.cells = vertex.cells, number
    return number


@inlined
def edge_named(graph: GraphArrays, src: int, label: int, dst: int) -> int:
    number = find_edge(graph, src, label, dst)
    if not number:
        number = _take(graph.counters, EDGES)
        edge = graph.edges[number]
        edge.src, edge.label, edge.dst, edge.ts = src, label, dst, NO_TIME
        edge.next_out, graph.vertices[src].outgoing = graph.vertices[src].outgoing, number
        edge.next_in, graph.vertices[dst].incoming = graph.vertices[dst].incoming, number
        older, depth = edge.next_out, 1
        while older and depth < _LISTED_EDGES:
            older, depth = graph.edges[older].next_out, depth + 1
        if older:
            hash_edge(graph, older)
    return number


@helper
def _delete(graph: GraphArrays, number: int, truth: bool, ts: int) -> None:
    vertex = graph.vertices[number]
    _set_created(graph, number, False, ts)
    _set_label(graph, number, 0, ts)
    cell = vertex.cells
    while cell:
        if truth or not graph.cells[cell].truth:
            _set_cell(graph, number, cell, MISSING, 0, ts)
        cell = graph.cells[cell].next
    edge = vertex.outgoing
    while edge:
        # The time of one that is gone already decides on later moves.
        if graph.edges[edge].alive and graph.edges[edge].label > 0:
            _set_edge(graph, edge, False, ts)
        edge = graph.edges[edge].next_out
    edge = vertex.incoming
    while edge:
        if graph.edges[edge].alive and graph.edges[edge].label > 0:
            _set_edge(graph, edge, False, ts)
        edge = graph.edges[edge].next_in
    vertex.deleted_step = graph.counters[STEP]
    vertex.deleted_ts = max(vertex.deleted_ts, ts)
    if truth:
        vertex.truth_deleted_ts = max(vertex.truth_deleted_ts, ts)


@helper
def _leave_others(graph: GraphArrays, src: int, label: int, dst: int, ts: int) -> bool:
    """Delete a vertex's other edges with this label. Do not, and say so, if any is newer."""
    for is_sure in (False, True):
        number = graph.vertices[src].outgoing
        while number:
            edge = graph.edges[number]
            if edge.label == label and ts != NO_TIME and ts < edge.ts:
                return False
            if is_sure and edge.label == label and edge.dst != dst and edge.alive:
                _set_edge(graph, number, False, ts)
            number = edge.next_out
    return True


@helper
def _overwrites(graph: GraphArrays, writes: Array, start: int) -> bool:
    """Tell whether the message at `start` writes over anything that this step has written."""
    step = graph.counters[STEP]
    for position in range(start, len(writes)):
        write = writes[position]
        if write.first and position > start:
            break
        number, dst = graph.vertex_of[write.vertex], graph.vertex_of[write.dst]
        vertex = graph.vertices[number]
        if vertex.deleted_step == step or graph.vertices[dst].deleted_step == step:
            return True
        if vertex.step != step:
            continue
        if write.action == SET_CELL:
            if graph.cells[find_cell(graph, number, write.key, write.truth)].step == step:
                return True
        elif write.action == SET_EDGE:
            if graph.edges[find_edge(graph, number, write.key, dst)].step == step:
                return True
        elif write.action == MOVE_EDGE:
            edge = vertex.outgoing
            while edge:
                if graph.edges[edge].label == write.key and graph.edges[edge].step == step:
                    return True
                edge = graph.edges[edge].next_out
        elif write.action == DELETE or (
            write.action == SET_LABEL and vertex.label != 0 and vertex.label != write.key
        ):
            return True
    return False


@helper
def _most_deleted(graph: GraphArrays, vertex: int, is_whole: bool) -> int:
    """Count a vertex's outgoing edges, and if `is_whole` its other edges and its cells."""
    count, edge = 0, graph.vertices[vertex].outgoing
    while edge:
        count, edge = count + 1, graph.edges[edge].next_out
    edge, cell = graph.vertices[vertex].incoming, graph.vertices[vertex].cells
    while edge and is_whole:
        count, edge = count + 1, graph.edges[edge].next_in
    while cell and is_whole:
        count, cell = count + 1, graph.cells[cell].next
    return count


@kernel
def apply_writes(
    graph: GraphArrays, writes: Array, start: int, split: bool, times: Array
) -> tuple[int, int]:
    """Apply writes from `start` on. Return where to go on from, and why it stopped there.

    With `split`, stop before any message but the first that overwrites what this step wrote.
    Unless `times` is empty, it gets the time that each write of an attribute leaves it with.
    """
    counters, vertex_of = graph.counters, graph.vertex_of
    for position in range(start, len(writes)):
        # A write misses the cache three times, so each of these is begun some writes earlier.
        if position + 24 < len(writes):
            prefetch(vertex_of, writes[position + 24].vertex)
            soon = vertex_of[writes[position + 16].vertex]
            prefetch(graph.vertices, soon)
            prefetch(graph.vertices, soon + 1)  # a vertex lies across two lines of the cache
            cell = graph.vertices[vertex_of[writes[position + 8].vertex]].cells
            for older in (0, 2, 4):  # cells that arrived together lie together
                prefetch(graph.cells, cell - older)
        write = writes[position]
        if split and write.first and position > 0 and _overwrites(graph, writes, position):
            return position, OVERWRITES
        most = 0
        if write.action >= DELETE and counters[NOTES_CHANGES]:
            most = _most_deleted(graph, vertex_of[write.vertex], write.action == DELETE)
        counters[WANTED_CHANGES] = counters[CHANGES] + most + 2
        if (
            counters[VERTICES] + 2 > len(graph.vertices)
            or counters[CELLS] == len(graph.cells)
            or counters[EDGES] == len(graph.edges)
            or counters[WANTED_CHANGES] > len(graph.changes)
        ):
            return position, FULL
        number, key = _vertex_named(graph, write.vertex), write.key
        if write.action == SET_CREATED:
            _set_created(graph, number, write.bits != 0, write.ts)
        elif write.action == SET_LABEL:
            _set_label(graph, number, key, write.ts)
        elif write.action == SET_CELL:
            cell = _cell_named(graph, number, key, write.truth)
            _set_cell(graph, number, cell, write.kind, write.bits, write.ts)
            if len(times):
                times[position] = max(graph.cells[cell].ts, graph.vertices[number].deleted_ts)
        elif write.action == SET_EDGE or write.action == MOVE_EDGE:
            dst = _vertex_named(graph, write.dst)
            if write.action == SET_EDGE or _leave_others(graph, number, key, dst, write.ts):
                _set_edge(graph, edge_named(graph, number, key, dst), write.bits != 0, write.ts)
        elif write.action == DELETE:
            _delete(graph, number, write.truth, write.ts)
        elif write.truth:
            graph.vertices[number].truth_deleted_ts = write.ts
        else:
            graph.vertices[number].deleted_ts = write.ts
        _update_alive(graph, number)
    return len(writes), DONE
