"""The graph as pools of vertices, attribute cells and edges, and the writes that change it.

Creation, the label, each cell and each edge is a register with the time of its last write, and
keeps that time after a delete. A vertex also keeps the time of its own delete, which stands for
the cells and edges that had not arrived yet.
"""

from typing import NamedTuple

import numpy as np

from .jit import Array, helper, inlined, kernel
from .values import MISSING

NO_TIME = -(2**63)


def record(**fields: str) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


# A vertex is `alive` while it is `created`, has a label, or has reported `values`.
# `step` is the last step that wrote a record.
VERTEX = record(
    ts="i8", label_ts="i8", deleted_ts="i8", truth_deleted_ts="i8", name="i4", label="i4",
    cells="i4", outgoing="i4", incoming="i4", step="i4", deleted_step="i4", values="i4",
    created="?", alive="?",
)  # fmt: skip
CELL = record(bits="i8", ts="i8", name="i4", next="i4", step="i4", kind="u1", truth="?")
EDGE = record(
    ts="i8", src="i4", label="i4", dst="i4", next_out="i4", next_in="i4", chain="i4", step="i4",
    alive="?",
)  # fmt: skip

# One write. `vertex`, `key` (a name or label) and `dst` are text numbers; `first` starts a message.
WRITE = record(
    action="u1", kind="u1", truth="?", first="?", vertex="i4", key="i4", dst="i4", bits="i8",
    ts="i8",
)  # fmt: skip
SET_CREATED, SET_LABEL, SET_CELL, SET_EDGE, SET_DELETED_TS, DELETE = range(6)  # stored as such

# One thing that a write changed. `vertex` and `dst` are vertex numbers.
CHANGE = record(what="i4", vertex="i4", key="i4", dst="i4")
VERTEX_CHANGED, EDGE_CHANGED, CELL_CHANGED, TRUTH_CHANGED = range(4)

# Positions in `counters`. The first four are the used lengths of the pools.
VERTICES, CELLS, EDGES, CHANGES, STEP, LATEST_TS, WANTED_CHANGES = range(7)

# Why `apply_writes` returned.
DONE, FULL, OVERWRITES = range(3)


class GraphArrays(NamedTuple):
    vertices: Array
    cells: Array
    edges: Array
    edge_chains: Array  # hash table over `edges`; its length is a power of two
    vertex_of: Array  # text number -> the vertex with that id
    changes: Array
    counters: Array


@inlined
def mix(state: int, number: int) -> int:
    mixed = (np.uint64(state) ^ np.uint64(number)) * np.uint64(0x9E3779B97F4A7C15)
    return np.int64((mixed ^ (mixed >> np.uint64(32))) >> np.uint64(1))  # pyright: ignore


@inlined
def _chain_of(graph: GraphArrays, src: int, label: int, dst: int) -> int:
    return mix(mix(mix(0, src), label), dst) & (len(graph.edge_chains) - 1)


@inlined
def find_edge(graph: GraphArrays, src: int, label: int, dst: int) -> int:
    number = graph.edge_chains[_chain_of(graph, src, label, dst)]
    while number:
        edge = graph.edges[number]
        if edge.src == src and edge.label == label and edge.dst == dst:
            break
        number = edge.chain
    return number


@inlined
def find_cell(graph: GraphArrays, vertex: int, name: int, truth: bool) -> int:
    number = graph.vertices[vertex].cells
    while number and (graph.cells[number].name != name or graph.cells[number].truth != truth):
        number = graph.cells[number].next
    return number


@inlined
def _take(counters: Array, pool: int) -> int:
    counters[pool] += 1
    return counters[pool] - 1


@inlined
def _note(graph: GraphArrays, what: int, vertex: int, key: int, dst: int) -> None:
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


@helper
def _update_alive(graph: GraphArrays, number: int) -> None:
    vertex = graph.vertices[number]
    if vertex.alive != (vertex.created or vertex.label != 0 or vertex.values != 0):
        vertex.alive = not vertex.alive
        _note(graph, VERTEX_CHANGED, number, 0, 0)


@helper
def _set_created(graph: GraphArrays, number: int, created: bool, ts: int) -> None:
    vertex = graph.vertices[number]
    if _accepts(graph.counters, ts, max(vertex.ts, vertex.deleted_ts)):
        vertex.ts, vertex.created = max(vertex.ts, ts), created


@helper
def _set_label(graph: GraphArrays, number: int, label: int, ts: int) -> None:
    vertex = graph.vertices[number]
    if _accepts(graph.counters, ts, max(vertex.label_ts, vertex.deleted_ts)):
        vertex.label_ts = max(vertex.label_ts, ts)
        if vertex.label != label:
            vertex.label = label
            _note(graph, VERTEX_CHANGED, number, 0, 0)


@helper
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


@helper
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
def _edge_named(graph: GraphArrays, src: int, label: int, dst: int) -> int:
    number = find_edge(graph, src, label, dst)
    if not number:
        number = _take(graph.counters, EDGES)
        edge, chain = graph.edges[number], _chain_of(graph, src, label, dst)
        edge.src, edge.label, edge.dst, edge.ts = src, label, dst, NO_TIME
        edge.next_out, graph.vertices[src].outgoing = graph.vertices[src].outgoing, number
        edge.next_in, graph.vertices[dst].incoming = graph.vertices[dst].incoming, number
        edge.chain, graph.edge_chains[chain] = graph.edge_chains[chain], number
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
        _set_edge(graph, edge, False, ts)
        edge = graph.edges[edge].next_out
    edge = vertex.incoming
    while edge:
        _set_edge(graph, edge, False, ts)
        edge = graph.edges[edge].next_in
    vertex.deleted_step = graph.counters[STEP]
    vertex.deleted_ts = max(vertex.deleted_ts, ts)
    if truth:
        vertex.truth_deleted_ts = max(vertex.truth_deleted_ts, ts)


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
        elif write.action == DELETE or (
            write.action == SET_LABEL and vertex.label != 0 and vertex.label != write.key
        ):
            return True
    return False


@kernel
def apply_writes(graph: GraphArrays, writes: Array, start: int, split: bool) -> tuple[int, int]:
    """Apply writes from `start` on. Return where to go on from, and why it stopped there.

    With `split`, stop before any message but the first that overwrites what this step wrote.
    """
    counters = graph.counters
    for position in range(start, len(writes)):
        write = writes[position]
        if split and write.first and position > 0 and _overwrites(graph, writes, position):
            return position, OVERWRITES
        # A delete changes each cell and edge at most once.
        most = counters[CELLS] + counters[EDGES] if write.action == DELETE else 0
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
        elif write.action == SET_EDGE:
            edge = _edge_named(graph, number, key, _vertex_named(graph, write.dst))
            _set_edge(graph, edge, write.bits != 0, write.ts)
        elif write.action == DELETE:
            _delete(graph, number, write.truth, write.ts)
        elif write.truth:
            graph.vertices[number].truth_deleted_ts = write.ts
        else:
            graph.vertices[number].deleted_ts = write.ts
        _update_alive(graph, number)
    return len(writes), DONE


@kernel
def rehash_edges(graph: GraphArrays) -> None:
    """Fill an empty `edge_chains`."""
    for number in range(1, graph.counters[EDGES]):
        edge = graph.edges[number]
        chain = _chain_of(graph, edge.src, edge.label, edge.dst)
        edge.chain, graph.edge_chains[chain] = graph.edge_chains[chain], number


@kernel
def read_attribute(graph: GraphArrays, vertex: int, name: int) -> tuple[int, int, int, int]:
    """Return the kind and bits of the reported value, then of the ground truth."""
    reported = graph.cells[find_cell(graph, vertex, name, False)]
    truth = graph.cells[find_cell(graph, vertex, name, True)]
    return reported.kind, reported.bits, truth.kind, truth.bits
