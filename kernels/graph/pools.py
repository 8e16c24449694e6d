"""The graph as pools of vertices, attribute cells and edges, and how to find things in it."""

from typing import NamedTuple

import numpy as np

from ..jit import Array, helper, inlined, kernel

NO_TIME = -(2**63)


def record(**fields: str) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


def packed(**fields: str) -> np.dtype:
    """Make a record without padding, for those of which there are millions."""
    return np.dtype(list(fields.items()))


# A vertex is `alive` while it is `created`, has a label, or has reported `values`.
# `step` is the last step that wrote a record.
VERTEX = packed(
    ts="i8", label_ts="i8", deleted_ts="i8", truth_deleted_ts="i8", name="i4", label="i4",
    cells="i4", outgoing="i4", incoming="i4", step="i4", deleted_step="i4", values="i4",
    created="?", alive="?",
)  # fmt: skip
CELL = packed(bits="i8", ts="i8", name="i4", next="i4", step="i4", kind="u1", truth="?")
# An edge with a negative label is *hidden*: an engine has derived it, and it is never stored.
# No step writes it, so its `step` has the first layer of the chase in which it holds instead.
EDGE = packed(
    ts="i8", src="i4", label="i4", dst="i4", next_out="i4", next_in="i4", chain="i4", step="i4",
    alive="?", is_hashed="?",
)  # fmt: skip

# One write. `vertex`, `key` (a name or label) and `dst` are text numbers; `first` starts a message.
WRITE = record(
    action="u1", kind="u1", truth="?", first="?", vertex="i4", key="i4", dst="i4", bits="i8",
    ts="i8",
)  # fmt: skip
# The store keeps these numbers.
SET_CREATED, SET_LABEL, SET_CELL, SET_EDGE, SET_DELETED_TS, DELETE, MOVE_EDGE = range(7)

# One thing that a write changed. `vertex` and `dst` are vertex numbers.
CHANGE = record(what="i4", vertex="i4", key="i4", dst="i4")
VERTEX_CHANGED, EDGE_CHANGED, CELL_CHANGED, TRUTH_CHANGED = range(4)

# Positions in `counters`. The first four are the used lengths of the pools.
VERTICES, CELLS, EDGES, CHANGES, STEP, LATEST_TS, NOTES_CHANGES, WANTED_CHANGES = range(8)


class GraphArrays(NamedTuple):
    vertices: Array
    cells: Array
    edges: Array
    edge_chains: Array  # hash table over the edges that are hashed; its length is a power of two
    vertex_of: Array  # text number -> the vertex with that id
    label_parts: Array  # sorted; for each text that is several labels, its number << 32 | one's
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
def hash_edge(graph: GraphArrays, number: int) -> None:
    edge = graph.edges[number]
    chain = _chain_of(graph, edge.src, edge.label, edge.dst)
    edge.chain, edge.is_hashed, graph.edge_chains[chain] = graph.edge_chains[chain], True, number


@inlined
def find_edge(graph: GraphArrays, src: int, label: int, dst: int) -> int:
    number, by_hash = graph.vertices[src].outgoing, False
    while number:
        edge = graph.edges[number]
        if edge.src == src and edge.label == label and edge.dst == dst:
            break
        if edge.is_hashed and not by_hash:
            number, by_hash = graph.edge_chains[_chain_of(graph, src, label, dst)], True
        else:
            number = edge.chain if by_hash else edge.next_out
    return number


@inlined
def find_cell(graph: GraphArrays, vertex: int, name: int, truth: bool) -> int:
    number = graph.vertices[vertex].cells
    while number and (graph.cells[number].name != name or graph.cells[number].truth != truth):
        number = graph.cells[number].next
    return number


@helper
def is_among(label_parts: Array, labels: int, label: int) -> bool:
    wanted, low, high = labels << 32 | label, 0, len(label_parts)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if label_parts[middle] < wanted else (low, middle)
    return low < len(label_parts) and label_parts[low] == wanted


@inlined
def fits(graph: GraphArrays, vertex: int, label: int) -> bool:
    """Tell whether a vertex exists and has a label. Label 0 stands for any."""
    own, parts = graph.vertices[vertex].label, graph.label_parts
    return graph.vertices[vertex].alive and (
        label == 0 or own == label or (len(parts) > 0 and is_among(parts, own, label))
    )


@kernel
def rehash_edges(graph: GraphArrays) -> None:
    """Fill an empty `edge_chains`."""
    for number in range(1, graph.counters[EDGES]):
        if graph.edges[number].is_hashed:
            hash_edge(graph, number)


@kernel
def list_cells(graph: GraphArrays, name: int, out: Array) -> int:
    """Write (vertex, kind, bits, ts) for each reported value of an attribute. Return how many."""
    count = 0
    for number in range(1, graph.counters[VERTICES]):
        cell = graph.cells[find_cell(graph, number, name, False)]
        if cell.kind:
            row, count = out[count], count + 1
            row[0], row[1], row[2] = number, cell.kind, cell.bits
            row[3] = max(cell.ts, graph.vertices[number].deleted_ts)
    return count


@kernel
def read_attribute(graph: GraphArrays, vertex: int, name: int) -> tuple[int, int, int, int, int]:
    """Return the kind and bits of the reported value and of the truth, then the first's time."""
    reported = graph.cells[find_cell(graph, vertex, name, False)]
    truth = graph.cells[find_cell(graph, vertex, name, True)]
    return reported.kind, reported.bits, truth.kind, truth.bits, reported.ts
