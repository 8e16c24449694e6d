"""A checkpoint turns the log into a new snapshot, a portion with each commit.

A commit appends its writes to a log, which is cheap. Once the log is long, later commits each also
save some pages of a new snapshot, and the last of them makes the old snapshot and the log up to
where the checkpoint began obsolete. The graph moves on meanwhile, but replaying a log over vertices
that already hold some of it ends in the same graph.
"""

from collections import deque
from concurrent.futures import Executor, Future

from ...kernels.jit import Array
from ..memory.graph import Graph
from ..memory.snapshot import batch_of_writes, writes_of_vertices
from .pages import page_of
from .records import Databases, Records, encode

Portion = Future[
    list[tuple[int, bytes]]
]  # the pages for one commit, each with the first vertex after it

_PAGE_WRITES = 32_000  # more would take much memory to pack, and fall out of the CPU's cache


class Checkpoint:
    def __init__(self, graph: Graph, number: int, compressor: Executor) -> None:
        self.number = number  # names the snapshot, which covers the log's records below it
        self._graph, self._compressor = graph, compressor
        self._next_vertex = 1
        self._end_vertex = graph.vertex_count + 1  # those from here on are wholly in the later log
        self._is_copied = False
        self.portions: deque[Portion] = deque()  # those that are not saved yet

    @property
    def is_saved(self) -> bool:
        return self._is_copied and not self.portions

    def copy_portion(self, size: int) -> None:
        """Copy about so many writes, which another thread packs for a later commit."""
        parts = []
        while size > 0 and not self._is_copied:
            start, end, most = self._next_vertex, self._end_vertex, min(size, _PAGE_WRITES)
            writes, self._next_vertex = writes_of_vertices(self._graph, start, end, most)
            parts.append((self._next_vertex, writes))
            size, self._is_copied = size - most, self._next_vertex == end
        if parts:
            self.portions.append(self._compressor.submit(self._packed, deque(parts)))

    def _packed(self, parts: deque[tuple[int, Array]]) -> list[tuple[int, bytes]]:
        pages = []
        while parts:  # this reads only the graph's texts, which never change
            following, writes = parts.popleft()
            pages.append((following, page_of(batch_of_writes(self._graph, writes))))
        return pages

    def write(self, records: Records, databases: Databases, portion: Portion) -> None:
        for following, packed in portion.result():
            records.put(databases.pages, self.number.to_bytes(8) + following.to_bytes(4), packed)
            if following == self._end_vertex:
                records.put(databases.meta, b"snapshot", encode(self.number))
