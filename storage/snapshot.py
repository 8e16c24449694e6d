"""One vertex as the store keeps it: all that is needed to judge later writes, in plain values."""

from collections.abc import Iterable

import msgspec

from ..kernels.graph import NO_TIME, SET_CELL, SET_CREATED, SET_DELETED_TS, SET_EDGE, SET_LABEL
from ..kernels.jit import Array
from .graph import Graph
from .values import Texts, Value
from .writes import as_array, pack_write


class SavedVertex(msgspec.Struct, array_like=True, gc=False):
    """Part of the store's format. Times are Unix ns, or None where no write had one."""

    id: str
    created: bool
    ts: int | None
    label: str | None
    label_ts: int | None
    deleted_ts: int | None
    truth_deleted_ts: int | None
    cells: list[tuple[str, bool, Value | None, int | None]]  # name, is truth, value, time
    edges: list[tuple[str, str, bool, int | None]]  # label, dst, exists, time


def _latest(*times: int) -> int | None:
    return None if max(times) == NO_TIME else max(times)


def save_vertex(graph: Graph, number: int) -> SavedVertex:
    """Each time includes the deletes that bear on it, so restoring refuses none of the writes."""
    arrays, text = graph.arrays, graph.texts.by_number
    row = arrays.vertices.item(number)
    ts, label_ts, deleted_ts, truth_deleted_ts, name, label, cell, edge, *_, created, _, _ = row
    cells, edges = [], []
    while cell:
        bits, cell_ts, key, cell, _, kind, truth = arrays.cells.item(cell)
        time = _latest(cell_ts, truth_deleted_ts if truth else deleted_ts)
        if kind or time is not None:
            cells.append((text[key], truth, graph.texts.unpack(kind, bits), time))
    while edge:
        edge_ts, _, key, dst, edge, _, _, _, exists = arrays.edges.item(edge)
        _, _, dst_deleted_ts, _, dst_name, *_ = arrays.vertices.item(dst)
        time = _latest(edge_ts, deleted_ts, dst_deleted_ts)
        if exists or time is not None:
            edges.append((text[key], text[dst_name], exists, time))
    return SavedVertex(
        id=text[name],
        created=created,
        ts=_latest(ts, deleted_ts),
        label=text[label] or None,
        label_ts=_latest(label_ts, deleted_ts),
        deleted_ts=_latest(deleted_ts),
        truth_deleted_ts=_latest(truth_deleted_ts),
        cells=cells,
        edges=edges,
    )


def restoring_writes(vertices: Iterable[SavedVertex], texts: Texts) -> Array:
    writes: list[bytes] = []

    def add(action: int, ts: int | None, key: int = 0, dst: int = 0, *, kind: int = 0,
            bits: int = 0, truth: bool = False) -> None:  # fmt: skip
        time = NO_TIME if ts is None else ts
        writes.append(pack_write(action, kind, truth, False, vertex, key, dst, bits, time))

    for saved in vertices:
        vertex = texts[saved.id]
        add(SET_CREATED, saved.ts, bits=saved.created)
        add(SET_LABEL, saved.label_ts, texts[saved.label] if saved.label else 0)
        if saved.deleted_ts is not None:
            add(SET_DELETED_TS, saved.deleted_ts)
            add(SET_DELETED_TS, saved.truth_deleted_ts, truth=True)
        for name, truth, value, ts in saved.cells:
            kind, bits = texts.pack(value)
            add(SET_CELL, ts, texts[name], kind=kind, bits=bits, truth=truth)
        for label, dst, exists, ts in saved.edges:
            add(SET_EDGE, ts, texts[label], texts[dst], bits=exists)
    return as_array(writes)
