"""What the graph holds of some things."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from ...kernels.graph.pools import EDGES, NO_TIME
from ...kernels.jit import Array
from ...storage.memory.graph import Graph
from ...storage.memory.values import TextList, Value
from .requests import EDGE, ITSELF, TRUTH, Thing, Version, fingerprint

_GONE = -1


class Holdings:
    """It is valid until the next write."""

    def __init__(self, graph: Graph, things: Sequence[Thing]) -> None:
        self._graph = graph
        names = [*{name: None for thing in things for name in thing}]
        numbers = graph.texts.numbers_of(TextList.of(names))[1:]
        self._texts = dict(zip(names, numbers.tolist(), strict=True))
        self._vertices = dict(zip(names, graph.vertices_of(numbers).tolist(), strict=True))
        self._edges: dict[tuple[int, ...], Version] = {}
        if wanted := [thing for thing in things if len(thing) == EDGE]:
            edges = self._edges_at("src", (thing[0] for thing in wanted))
            edges = edges[np.isin(edges["dst"], [self._vertices[thing[2]] for thing in wanted])]
            rows = edges[["src", "label", "dst", "alive", "ts"]].tolist()
            self._edges = {row[:3]: _version("" if row[3] else None, row[4]) for row in rows}
        self._degrees: Counter[int] | None = None

    def of(self, thing: Thing) -> dict[str, Version]:
        return {part: held for part, held in self.with_gone(thing).items() if held[0] != _GONE}

    def with_gone(self, thing: Thing) -> dict[str, Version]:
        """A part that was removed still has a time, and a fingerprint that no value has."""
        graph, vertex, found = self._graph, self._vertices[thing[0]], {}
        if len(thing) == EDGE:
            edge = self._edges.get((vertex, self._texts[thing[1]], self._vertices[thing[2]]))
            return {ITSELF: edge} if edge else {}
        record, cells, texts = graph.arrays.vertices[vertex], graph.arrays.cells, graph.texts
        if vertex and len(thing) != TRUTH:
            label = texts.by_number[int(record["label"])] if record["label"] else ""
            found[ITSELF] = _version(label if record["alive"] else None, int(record["ts"]))
        number = record["cells"]
        while number:
            bits, ts, name, number, _, kind, is_truth = cells[number].item()
            if is_truth == (len(thing) == TRUTH):
                found[texts.by_number[name]] = _version(texts.unpack(kind, bits), ts)
        return found

    def degree(self, name: str) -> int:
        """Count the ends of edges at a vertex."""
        if self._degrees is None:
            found = {end: self._edges_at(end, self._vertices) for end in ("src", "dst")}
            ends = [edges[end][edges["alive"]] for end, edges in found.items()]
            self._degrees = Counter(np.concatenate(ends).tolist())
        return self._degrees[self._vertices[name]]

    def _edges_at(self, end: str, names: Iterable[str]) -> Array:
        arrays, is_chosen = self._graph.arrays, np.zeros(self._graph.capacity, np.bool_)
        is_chosen[[self._vertices[name] for name in names]] = True
        edges = arrays.edges[: arrays.counters[EDGES]]
        edges = edges[is_chosen[edges[end]]]
        return edges[edges["label"] > 0]


def _version(value: Value | None, ts: int) -> Version:
    return _GONE if value is None else fingerprint(value), None if ts == NO_TIME else ts
