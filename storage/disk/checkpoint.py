"""A checkpoint turns the log into a new snapshot, a page with each commit.

A commit appends its writes to a log, which is cheap. Once the log is long, later commits each also
save a page of a new snapshot, and the last of them makes the old snapshot and the log up to where
the checkpoint began obsolete. The graph moves on meanwhile, but replaying a log over vertices that
already hold some of it ends in the same graph.
"""

from concurrent.futures import Executor, Future

from ..memory.graph import Graph
from ..memory.snapshot import copy_vertices
from .pages import page_of
from .records import Databases, Records, encode


class Checkpoint:
    def __init__(self, graph: Graph, number: int, compressor: Executor) -> None:
        self.number = number  # names the snapshot, which covers the log's records below it
        self._graph, self._compressor = graph, compressor
        self._next_vertex = 1
        self._end_vertex = graph.vertex_count + 1  # those from here on are wholly in the later log
        self._page: Future[bytes] | None = None

    @property
    def is_at_end(self) -> bool:
        """Whether the page that `write` saves is the last."""
        return self._page is not None and self._next_vertex == self._end_vertex

    def copy_page(self, writes: int) -> None:
        """Copy the next page, which another thread compresses for the next commit."""
        start, end = self._next_vertex, self._end_vertex
        batch, self._next_vertex = copy_vertices(self._graph, start, end, writes)
        self._page = self._compressor.submit(page_of, batch)

    def write(self, records: Records, databases: Databases) -> None:
        if self._page:
            key = self.number.to_bytes(8) + self._next_vertex.to_bytes(4)
            records.put(databases.pages, key, self._page.result())
        if self.is_at_end:
            records.put(databases.meta, b"snapshot", encode(self.number))
