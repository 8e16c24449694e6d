"""The reported graph as masks over its vertices. All work on vertices is numpy's."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.graph.pools import EDGES
from ...kernels.jit import Array
from ...kernels.values import BOOLEAN, FLOAT, INTEGER, TEXT
from ...storage.memory.graph import Graph
from ...storage.memory.values import Value
from ..rules.forms import Deduction, form_of
from ..rules.routes import Repeat
from ..rules.syntax import ID, PatternEdge, Read, Rule
from ..state.view import View

Places = dict[str, Array]  # for each variable, a mask of the vertices that it may take

_MOST_EXAMPLES, _MOST_KEPT_JOINS = 1000, 64


class _Edges(NamedTuple):
    src: Array
    dst: Array
    is_src: Array
    is_dst: Array


class Survey:
    """It is valid until the graph's next write. Its masks are shared, and must not be changed."""

    def __init__(self, graph: Graph, rules: Sequence[Rule], view: View | None = None) -> None:
        """The columns of a view that is up to date spare a walk through the graph."""
        self.graph, self._view, self._size = graph, view, graph.vertex_count + 1
        self.labels, self.attributes, self.edge_labels = graph.names_used()
        self.deduced = {form.label for form in map(form_of, rules) if isinstance(form, Deduction)}
        self.nobody = np.zeros(self._size, np.bool_)
        vertices = graph.arrays.vertices[: self._size]
        self._label_of = vertices["label"].copy()
        self.has_label = self._label_of != 0
        self._labelled: dict[str | None, Array] = {None: vertices["alive"].copy()}
        self._columns: dict[str, tuple[Array, Array]] = {}
        self._edges: dict[str, _Edges] = {}
        self._edge_label_of = graph.arrays.edges["label"][: graph.arrays.counters[EDGES]].copy()
        self._joins: dict[tuple[str, bytes, bytes], tuple[Array, Array]] = {}

    def labelled(self, label: str | None) -> Array:
        if label not in self._labelled:
            mask = self.nobody
            if label in self.labels:
                number, parts = self.graph.texts[label], self.graph.arrays.label_parts
                mask = self._label_of == number
                if len(several := parts[parts & 0xFFFFFFFF == number] >> 32):
                    mask |= np.isin(self._label_of, several)
            self._labelled[label] = mask & self._labelled[None]
        return self._labelled[label]

    def column(self, attribute: str) -> tuple[Array, Array]:
        """Return each vertex's kind and bits."""
        if attribute not in self._columns:
            self._columns[attribute] = self._read(attribute)
        return self._columns[attribute]

    def _read(self, attribute: str) -> tuple[Array, Array]:
        if attribute == ID:
            return np.full(self._size, TEXT, np.uint8), self.graph.arrays.vertices["name"][
                : self._size
            ]
        if attribute not in self.attributes:
            return self.nobody.view(np.uint8), np.broadcast_to(np.int64(0), self._size)
        if self._view and attribute in self._view.slots:
            cells = self._view.arrays.cells[self._view.slots[attribute], : self._size]
            return cells["kind"].copy(), cells["bits"]
        rows = self.graph.cells_named(self.graph.texts[attribute])
        kinds, bits = np.zeros(self._size, np.uint8), np.zeros(self._size, np.int64)
        kinds[rows[:, 0]], bits[rows[:, 0]] = rows[:, 1], rows[:, 2]
        return kinds, bits

    def having(self, attribute: str) -> Array:
        return self.column(attribute)[0] != 0

    def having_number(self, attribute: str) -> Array:
        kinds = self.column(attribute)[0]
        return (kinds == INTEGER) | (kinds == FLOAT)

    def numbers(self, attribute: str, vertices: Array | slice = slice(None)) -> Array:
        """Return each vertex's value as a float, which is NaN where it has no number."""
        kinds, bits = (each[vertices] for each in self.column(attribute))
        bits = bits.astype(np.int64)
        return np.where(
            kinds == FLOAT, bits.view(np.float64), np.where(kinds == INTEGER, bits, np.nan)
        )

    def equal_to(self, attribute: str, values: Sequence[Value]) -> Array:
        (kinds, bits), mask = self.column(attribute), self.nobody
        for kind, wanted in (TEXT, str), (BOOLEAN, bool):
            if some := [self.graph.texts.pack(each)[1] for each in values if type(each) is wanted]:
                mask = mask | (kinds == kind) & np.isin(bits, some)
        if numbers := [float(each) for each in values if type(each) in (int, float)]:
            mask = mask | np.isin(self.numbers(attribute), numbers)
        return mask

    def examples(self, attribute: str, among: Array, most: int = _MOST_EXAMPLES) -> list[Value]:
        """Return the distinct values of a bounded sample, which is spread evenly."""
        kinds, bits = self.column(attribute)
        vertices = np.flatnonzero(among & (kinds != 0))
        vertices = vertices[:: len(vertices) // most + 1]
        packed = dict.fromkeys(zip(kinds[vertices].tolist(), bits[vertices].tolist(), strict=True))
        values = (self.graph.texts.unpack(*each) for each in packed)
        return [value for value in values if value is not None]

    def places(self, rule: Rule, needed: Iterable[Read] = ()) -> Places:
        """Find where the pattern can fit, on vertices that have the needed attributes.

        It may find too much, as for a cycle or a path, but never too little.
        """
        places = {variable: self.labelled(label) for variable, label in rule.labels.items()}
        for read in needed:
            places[read.variable] = places[read.variable] & self.having(read.attribute)
        for edge in (*rule.edges, *rule.edges[-2::-1]):
            places[edge.src], places[edge.dst] = self.ends(edge, places[edge.src], places[edge.dst])
        return places if fits(places) else dict.fromkeys(places, self.nobody)

    def ends(self, edge: PatternEdge, sources: Array, targets: Array) -> tuple[Array, Array]:
        """Return those of the sources and of the targets that such an edge can join."""
        route = edge.label
        label = route.part if isinstance(route, Repeat) and route.least else route
        if not isinstance(label, str) or label in self.deduced or edge.window:
            return sources, targets
        edges = self._edges_with(label)
        sources, targets = sources & edges.is_src, targets & edges.is_dst
        is_all = np.array_equal(sources, edges.is_src) and np.array_equal(targets, edges.is_dst)
        if is_all or label is not route or not (sources.any() and targets.any()):
            return sources, targets
        key = label, np.packbits(sources).tobytes(), np.packbits(targets).tobytes()
        if key not in self._joins:
            if len(self._joins) == _MOST_KEPT_JOINS:
                self._joins.clear()
            joins = sources.take(edges.src) & targets.take(edges.dst)
            self._joins[key] = self._mask(edges.src[joins]), self._mask(edges.dst[joins])
        return self._joins[key]

    def _edges_with(self, label: str) -> _Edges:
        if label not in self._edges:
            src = dst = np.zeros(0, np.int32)
            if label in self.edge_labels:
                edges = self.graph.arrays.edges
                numbers = np.flatnonzero(self._edge_label_of == self.graph.texts[label])
                numbers = numbers[edges["alive"][numbers]]
                src, dst = edges["src"][numbers], edges["dst"][numbers]
            self._edges[label] = _Edges(src, dst, self._mask(src), self._mask(dst))
        return self._edges[label]

    def _mask(self, vertices: Array) -> Array:
        mask = self.nobody.copy()
        mask[vertices] = True
        return mask


def fits(places: Places) -> bool:
    return all(mask.any() for mask in places.values())
