"""Takes a snapshot of a graph, some vertices at a time."""

import numpy as np

from ...kernels.graph.pools import WRITE
from ...kernels.graph.snapshot import save_vertices
from ...kernels.ingest.interning import renumber
from ...kernels.jit import Array
from ...kernels.values import TEXT
from .graph import Graph
from .writes import Batch


def copy_vertices(graph: Graph, start: int, end: int, size: int) -> tuple[Batch, int]:
    """Return about `size` writes from vertex `start` on, and the first vertex left."""
    writes, following = writes_of_vertices(graph, start, end, size)
    return batch_of_writes(graph, writes), following


def writes_of_vertices(graph: Graph, start: int, end: int, size: int) -> tuple[Array, int]:
    """Do as `copy_vertices`, but keep the graph's own text numbers."""
    following, count, writes = start, 0, np.zeros(0, WRITE)
    while following == start < end:
        writes = np.zeros(max(size, 2 * len(writes)), WRITE)
        following, count = save_vertices(graph.arrays, start, end, writes)
    return writes[:count], following


def batch_of_writes(graph: Graph, writes: Array) -> Batch:
    """Give writes a list of texts of their own, renumbering them in place."""
    values = writes["bits"][writes["kind"] == TEXT]
    parts = [[0], writes["vertex"], writes["key"], writes["dst"], values]
    named = np.sort(np.concatenate(parts, dtype=np.int32))
    texts, numbers = graph.texts.listed(named[1:][named[1:] != named[:-1]])
    renumber(writes, numbers, writes)
    return Batch(writes, texts)
