"""The reported graph and its ground truth, in memory."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ...kernels.graph import pools as kernels
from ...kernels.graph.links import set_links
from ...kernels.graph.pools import (
    CELLS,
    CHANGES,
    EDGES,
    LATEST_TS,
    NO_TIME,
    NOTES_CHANGES,
    SET_LABEL,
    STEP,
    VERTICES,
    WANTED_CHANGES,
    GraphArrays,
)
from ...kernels.graph.writes import DONE, FULL, apply_writes
from ...kernels.ingest import names
from ...kernels.jit import Array
from .arrays import Remapped, grown, hash_table_for
from .values import LABEL_SEPARATOR, TextList, Texts, Value, joined_by

_FIRST_ROOM = 16
_KEPT_CHANGES = 1 << 16  # a longer buffer is given back once it is read
_LAST_STEP = 2**31 - 1
NO_TIMES = np.zeros(0, np.int64)

Fits = Callable[[int, str | None], bool]


class Graph:
    """Applies writes, and collects what they changed until `end_step`.

    The first step collects none: its changes are the whole graph, and would take much memory.
    """

    def __init__(self) -> None:
        self.texts = Texts()
        self._labels: set[int] = set()  # the texts that have been a vertex's label
        self._has_hidden_edges = False
        counters = np.zeros(WANTED_CHANGES + 1, np.int64)
        counters[[VERTICES, CELLS, EDGES, STEP]] = 1
        counters[LATEST_TS] = NO_TIME
        self._counters = counters.data  # several times as fast as the array, for single items
        self._vertices = Remapped(_FIRST_ROOM, kernels.VERTEX)
        self._cells = Remapped(_FIRST_ROOM, kernels.CELL)
        self._edges = Remapped(_FIRST_ROOM, kernels.EDGE)
        self.arrays = GraphArrays(
            vertices=self._vertices.array,
            cells=self._cells.array,
            edges=self._edges.array,
            edge_chains=hash_table_for(_FIRST_ROOM),
            vertex_of=np.zeros(_FIRST_ROOM, np.int32),
            label_parts=np.zeros(0, np.int64),
            changes=np.zeros(_FIRST_ROOM, kernels.CHANGE),
            counters=counters,
        )

    @property
    def capacity(self) -> int:
        """All vertex numbers are below this."""
        return len(self.arrays.vertices)

    @property
    def vertex_count(self) -> int:
        """Counts deleted vertices too, and those that only an edge names."""
        return self._counters[VERTICES] - 1

    @property
    def size(self) -> int:
        """How many vertices, attributes and edges it holds, deleted ones too."""
        return self._counters[VERTICES] + self._counters[CELLS] + self._counters[EDGES]

    @property
    def truth_count(self) -> int:
        """Counts the attributes that have or had ground truth, by looking at all."""
        return int(np.count_nonzero(self.arrays.cells["truth"][: self._counters[CELLS]]))

    @property
    def timed_count(self) -> int:
        """Counts the attributes whose last write had a time, by looking at all."""
        return int(np.count_nonzero(self.arrays.cells["ts"][1 : self._counters[CELLS]] != NO_TIME))

    def attributes_with_truth(self) -> set[str]:
        cells = self.arrays.cells[: self._counters[CELLS]]
        return {self.texts.by_number[n] for n in np.unique(cells["name"][cells["truth"]]).tolist()}

    def with_vertices(self, names: Array, labels: Array) -> "Graph":
        """Return a graph of the same texts that has only these vertices, with no attributes.

        Several may have one id. None can be found by its id, and so the graph takes no writes.
        """
        graph = Graph()
        graph.texts, graph._counters[VERTICES] = self.texts, len(names) + 1
        graph.arrays = graph.arrays._replace(label_parts=self.arrays.label_parts)
        graph._grow()
        vertices = graph.arrays.vertices[1 : len(names) + 1]
        vertices["name"], vertices["label"], vertices["alive"] = names, labels, True
        return graph

    def apply(self, writes: Array, times: Array = NO_TIMES) -> None:
        """Apply all of `writes` in the present step. `times` is filled as by `apply_writes`."""
        for _ in self._apply(writes, times, split=False):
            pass

    def apply_in_steps(self, writes: Array, times: Array = NO_TIMES) -> Iterator[int]:
        """Apply `writes`, pausing at the end and before each message that would overwrite one
        of the same step. The caller ends the step at each pause, and is told how many are done."""
        return self._apply(writes, times, split=True)

    def _apply(self, writes: Array, times: Array, *, split: bool) -> Iterator[int]:
        if SET_LABEL in writes["action"].tobytes():
            labels = writes["key"][writes["action"] == SET_LABEL]
            changing = labels[1:][labels[1:] != labels[:-1]]
            self._add_labels({labels.item(0), *changing.tolist()} - self._labels)
        if len(self.texts.by_number) > len(self.arrays.vertex_of):
            vertex_of = grown(self.arrays.vertex_of, len(self.texts.by_number))
            self.arrays = self.arrays._replace(vertex_of=vertex_of)
        position, reason = 0, FULL
        while reason != DONE:
            position, reason = apply_writes(self.arrays, writes, position, split, times)
            if reason == FULL:
                self._grow()
            else:
                yield position

    def _add_labels(self, numbers: set[int]) -> None:
        self._labels |= numbers
        split = ((number, self._labels_in(number)) for number in numbers)
        parts = [
            n << 32 | self.texts[label] for n, labels in split if labels[1:] for label in labels
        ]
        if parts:
            together = np.sort(np.concatenate([self.arrays.label_parts, parts]), kind="stable")
            self.arrays = self.arrays._replace(label_parts=together)

    def _labels_in(self, number: int) -> list[str]:
        return [label for label in self.texts.by_number[number].split(LABEL_SEPARATOR) if label]

    def set_links(self, slot: int, links: Array, changes: Array) -> int:
        """Set hidden edges, and list the changes, as the kernel of this name does."""
        if self._counters[EDGES] + len(links) > len(self.arrays.edges):
            self._grow(len(links))
        self._has_hidden_edges = True
        return set_links(self.arrays, slot, links, changes)

    def drop_hidden_edges(self) -> None:
        if self._has_hidden_edges:
            edges = self.arrays.edges[: self._counters[EDGES]]
            edges["alive"][edges["label"] < 0] = self._has_hidden_edges = False

    def reported_edges(self) -> Array:
        """Return a copy of those that stand, whether or not their ends exist."""
        edges = self.arrays.edges[: self._counters[EDGES]]
        return edges[edges["alive"] & (edges["label"] > 0)]

    def cells_named(self, name: int) -> Array:
        """Return a row of (vertex, kind, bits, ts) for each reported value of an attribute."""
        out = np.empty((self.vertex_count, 4), np.int64)
        return out[: kernels.list_cells(self.arrays, name, out)]

    def _grow(self, more_edges: int = 1) -> None:
        chains, vertex_of = self.arrays.edge_chains, self.arrays.vertex_of
        changes, counters = self.arrays.changes, self.arrays.counters
        label_parts = self.arrays.label_parts
        del self.arrays  # so that the pools are free to move
        edges = self._edges.grow(counters[EDGES] + more_edges)
        is_outgrown = len(edges) > len(chains)
        self.arrays = GraphArrays(
            vertices=self._vertices.grow(counters[VERTICES] + 2),
            cells=self._cells.grow(counters[CELLS] + 1),
            edges=edges,
            edge_chains=hash_table_for(len(edges)) if is_outgrown else chains,
            vertex_of=vertex_of,
            label_parts=label_parts,
            changes=grown(changes, counters[WANTED_CHANGES]),
            counters=counters,
        )
        if is_outgrown:
            kernels.rehash_edges(self.arrays)

    def end_step(self) -> tuple[Array, int | None]:
        """Return the step's changes, valid until the next write, and its latest `ts` in ns."""
        counters = self._counters
        changes, latest = self.arrays.changes[: counters[CHANGES]], counters[LATEST_TS]
        # When step numbers wrap round, the worst that can happen is a needless pause.
        counters[STEP] = counters[STEP] % _LAST_STEP + 1
        counters[CHANGES], counters[LATEST_TS], counters[NOTES_CHANGES] = 0, NO_TIME, 1
        if len(self.arrays.changes) > _KEPT_CHANGES:
            self.arrays = self.arrays._replace(changes=np.zeros(_KEPT_CHANGES, kernels.CHANGE))
        return changes, None if latest == NO_TIME else latest

    def id_of(self, vertex: int) -> str:
        return self.texts.by_number[int(self.arrays.vertices["name"][vertex])]

    def find(self, name: str) -> int:
        """Return the vertex with this id, or 0. Unlike `vertices_named`, it keeps no new text."""
        number, vertex_of = self.texts.find(name), self.arrays.vertex_of
        return int(vertex_of[number]) if number < len(vertex_of) else 0

    def exists(self, vertex: int) -> bool:
        return bool(self.arrays.vertices["alive"][vertex])

    def fitting(self) -> Fits:
        """Return a test of whether a vertex exists and has a label, valid until the next write."""
        vertices, known = self.arrays.vertices, dict[int, list[str]]()
        exists, labels = vertices["alive"].item, vertices["label"].item

        def fits(vertex: int, label: str | None) -> bool:
            if label is None or not exists(vertex):
                return exists(vertex)
            if (number := labels(vertex)) not in known:
                known[number] = self.labels_of(vertex)
            return label in known[number]

        return fits

    def include_label(self, labels: Array, label: str) -> Array:
        """Tell for each of some vertices' labels, as text numbers, whether this is among them."""
        return np.isin(labels, [n for n in self._labels if label in self._labels_in(n)])

    def labels_of(self, vertex: int) -> list[str]:
        return self._labels_in(int(self.arrays.vertices["label"][vertex]))

    def names_used(self) -> tuple[set[str], set[str], set[str]]:
        """Return the labels, attribute names and edge labels, those of deleted things too."""

        def texts(numbers: Array) -> set[str]:
            is_used = np.zeros(len(self.texts.by_number), np.bool_)
            is_used[numbers] = True
            return {self.texts.by_number[number] for number in np.flatnonzero(is_used).tolist()}

        cells, edges = (
            self.arrays.cells["name"],
            self.arrays.edges["label"][: self._counters[EDGES]],
        )
        labels = {label for number in self._labels for label in self._labels_in(number)}
        return (
            labels,
            texts(cells[1 : self._counters[CELLS]]),
            texts(edges[edges > 0]),
        )

    def attributes(self, vertex: int) -> dict[str, tuple[Value | None, Value | None]]:
        """Return each attribute's reported value and its ground truth, in order of name."""
        cells, number, found = self.arrays.cells, self.arrays.vertices["cells"][vertex], {}
        while number:
            bits, _, name, number, _, kind, is_truth = cells[number].item()
            found.setdefault(name, [None, None])[is_truth] = self.texts.unpack(kind, bits)
        named = ((self.texts.by_number[name], (*pair,)) for name, pair in found.items())
        return dict(sorted(named))

    def edges_at(self, vertex: int, most: int) -> tuple[list[tuple[int, str, int]], bool]:
        """Return its newest edges, at most so many each way, and whether it has more."""
        edges, found, has_more = self.arrays.edges, [], False
        is_alive, labels = edges["alive"], edges["label"]
        for first, link in ("outgoing", edges["next_out"]), ("incoming", edges["next_in"]):
            number, numbers = self.arrays.vertices[first][vertex], []
            while number and len(numbers) <= most:
                numbers += [number] * bool(is_alive[number] and labels[number] > 0)
                number = link[number]
            has_more |= len(numbers) > most
            found += edges[numbers[:most][::-1]][["src", "label", "dst"]].tolist()
        return [(src, self.texts.by_number[label], dst) for src, label, dst in found], has_more

    def vertices_named(self, ids: Sequence[str]) -> Array:
        """Return each id's vertex, or 0."""
        return self.vertices_of(self.texts.numbers_of(TextList.of(ids))[1:])

    def vertices_of(self, numbers: Array) -> Array:
        """Return the vertex whose id is each of these texts, or 0."""
        vertex_of = self.arrays.vertex_of
        return vertex_of[np.where(numbers < len(vertex_of), numbers, 0)]

    def ids_of(self, vertices: Array) -> list[str]:
        """Return the ids of a contiguous int32 array."""
        return joined_by(names.join_ids, self.arrays.vertices, self.texts.pool, vertices)

    def attribute(self, vertex: int, name: int) -> tuple[Value | None, Value | None]:
        """Return an attribute's reported value and its ground truth."""
        kind, bits, truth_kind, truth, _ = kernels.read_attribute(self.arrays, vertex, name)
        return self.texts.unpack(kind, bits), self.texts.unpack(truth_kind, truth)
