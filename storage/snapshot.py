"""Pages of a snapshot: some vertices as columns of writes. docs/architecture.md has the format."""

import zlib

import msgspec
import numpy as np

from ..kernels.graph import WRITE
from ..kernels.jit import Array
from ..kernels.snapshot import save_vertices
from ..kernels.values import TEXT
from .graph import Graph
from .values import Texts

_COLUMNS = {
    "action": "u1", "kind": "u1", "truth": "u1", "vertex": "<i4", "key": "<i4", "dst": "<i4",
    "bits": "<i8", "ts": "<i8",
}  # fmt: skip
_NAMING_TEXTS = ("vertex", "key", "dst")


class _Page(msgspec.Struct):
    texts: list[str]  # what the page's own text numbers stand for, from 1 up
    columns: dict[str, bytes]


def save_page(graph: Graph, start: int, end: int, size: int) -> tuple[bytes, int]:
    """Return a page of about `size` writes from vertex `start` on, and the first vertex left."""
    following, count, writes = start, 0, np.zeros(0, WRITE)
    while following == start < end:
        writes = np.zeros(max(size, 2 * len(writes)), WRITE)
        following, count = save_vertices(graph.arrays, start, end, writes)
    writes = writes[:count]
    parts = [writes[name] for name in _NAMING_TEXTS] + [writes["bits"][writes["kind"] == TEXT]]
    renumbered = np.zeros(len(graph.texts.by_number), np.int32)
    for part in parts:
        renumbered[part] = 1
    used = np.flatnonzero(renumbered[1:]) + 1
    renumbered[0], renumbered[used] = 0, np.arange(1, len(used) + 1)
    _renumber(writes, renumbered)
    page = _Page(
        texts=[graph.texts.by_number[number] for number in used.tolist()],
        columns={name: writes[name].astype(kind).tobytes() for name, kind in _COLUMNS.items()},
    )
    return zlib.compress(msgspec.msgpack.encode(page), 1), following


def restoring_writes(saved: bytes, texts: Texts) -> Array:
    page = msgspec.msgpack.decode(zlib.decompress(saved), type=_Page)
    writes = np.zeros(len(page.columns["action"]), WRITE)
    for name, kind in _COLUMNS.items():
        writes[name] = np.frombuffer(page.columns[name], kind)
    _renumber(writes, np.array([0, *map(texts.__getitem__, page.texts)]))
    return writes


def _renumber(writes: Array, numbers: Array) -> None:
    for name in _NAMING_TEXTS:
        writes[name] = numbers[writes[name]]
    is_text = writes["kind"] == TEXT
    writes["bits"][is_text] = numbers[writes["bits"][is_text]]
