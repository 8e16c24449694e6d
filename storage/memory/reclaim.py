"""Gives back the memory of deleted things and unused texts, by copying the rest of a graph.

A *tombstone* is a deleted vertex, attribute or edge that keeps the time of its last write, so that
a late update does not bring it back. Only the newest are kept. They are counted rather than aged,
since the box's clock may be wrong.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...kernels.graph.pools import (
    CELLS,
    EDGES,
    NO_TIME,
    SET_CELL,
    SET_CREATED,
    SET_EDGE,
    SET_LABEL,
    VERTICES,
)
from ...kernels.jit import Array
from ...kernels.values import MISSING, TEXT
from ..prefetch import map_ahead
from .graph import Graph
from .snapshot import batch_of_writes, writes_of_vertices
from .writes import Batch, writes_of

# With what the engine keeps for each.
_BYTES_PER_TEXT, _BYTES_PER_VERTEX, _BYTES_PER_CELL, _BYTES_PER_EDGE = 40, 200, 26, 42
_WRITES_AT_ONCE = 20_000
_NO_HORIZON = 2**63 - 1


class Survey(NamedTuple):
    cutoff_ts: int  # tombstones up to this time can go
    kept_bytes: int


def size_of(graph: Graph) -> int:
    """Estimate the bytes that a graph takes, with all that it no longer needs."""
    counters, texts = graph.arrays.counters, len(graph.texts.by_number)
    counts = counters[VERTICES], counters[CELLS], counters[EDGES]
    return _size(graph.texts.pool.starts[texts], texts, *counts)


def _size(utf8: int, texts: int, vertices: int, cells: int, edges: int) -> int:
    pools = _BYTES_PER_VERTEX * vertices + _BYTES_PER_CELL * cells + _BYTES_PER_EDGE * edges
    return int(utf8 + _BYTES_PER_TEXT * texts + pools)


def survey(graph: Graph, tombstones: int) -> Survey:
    """Estimate what a copy with at most so many tombstones would take."""
    arrays, counters = graph.arrays, graph.arrays.counters
    vertices = arrays.vertices[: counters[VERTICES]]
    cells, edges = arrays.cells[: counters[CELLS]], arrays.edges[: counters[EDGES]]
    kinds = cells["kind"].copy()
    kept = [vertices["alive"].copy(), kinds != MISSING, edges["alive"].copy()]
    times = [
        np.maximum(vertices["ts"][~kept[0]], vertices["deleted_ts"][~kept[0]]),
        cells["ts"][~kept[1]],
        edges["ts"][~kept[2]],
    ]
    together = np.concatenate([some[1:] for some in times])  # each pool's first is a blank
    cutoff = NO_TIME
    if len(together) > tombstones:
        cutoff = int(np.partition(together, -tombstones - 1)[-tombstones - 1])
    for mask, some in zip(kept, times, strict=True):
        mask[~mask] = some > cutoff
    kept[0][edges["src"][kept[2]]] = kept[0][edges["dst"][kept[2]]] = True

    is_used = np.zeros(len(graph.texts.by_number), np.bool_)
    is_used[vertices["name"][kept[0]]] = is_used[vertices["label"]] = True
    is_used[cells["name"][kept[1]]] = is_used[cells["bits"][kinds == TEXT]] = True
    is_used[np.maximum(edges["label"][kept[2]], 0)] = True
    lengths = np.diff(graph.texts.pool.starts[: len(is_used) + 1])[is_used]
    return Survey(cutoff, _size(lengths.sum(), len(lengths), *(mask.sum() for mask in kept)))


def reclaimed(graph: Graph, cutoff_ts: int, horizon_ts: int = _NO_HORIZON) -> Graph:
    """Copy a graph without tombstones up to `cutoff_ts`, and without times past `horizon_ts`."""
    copy, start, end = Graph(), 1, graph.vertex_count + 1

    def needed(writes: Array) -> Batch:
        writes["ts"][writes["ts"] > horizon_ts] = NO_TIME
        return batch_of_writes(graph, writes[_has_value(writes) | (writes["ts"] > cutoff_ts)])

    def pages() -> Iterator[Array]:
        nonlocal start
        while start < end:
            writes, start = writes_of_vertices(graph, start, end, _WRITES_AT_ONCE)
            yield writes

    for batch in map_ahead(needed, pages()):
        copy.apply(writes_of([batch], copy.texts))
    copy.end_step()
    return copy


def _has_value(writes: Array) -> Array:
    actions = writes["action"]
    return (
        ((actions == SET_CELL) & (writes["kind"] != MISSING))
        | ((actions == SET_LABEL) & (writes["key"] != 0))
        | (((actions == SET_CREATED) | (actions == SET_EDGE)) & (writes["bits"] != 0))
    )
