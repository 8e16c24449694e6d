"""The versions of a graph that can be written."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from ..memory.graph import Graph
from ..memory.values import Value

ENTITY, MEMBERS = "_entity", "_members"

VersionName = Literal["reported", "clean", "entities"]
Fixes = dict[str, dict[str, Value | None]]  # by vertex and attribute; None removes it


class Record(NamedTuple):
    id: str
    labels: list[str]
    attrs: dict[str, Value]
    truth: dict[str, Value]


def by_vertex(events: Iterable[Mapping[str, Any]]) -> Fixes:
    fixes: Fixes = defaultdict(dict)
    for event in events:
        if event["type"] == "fix" and "vertex" in event:
            fixes[event["vertex"]][event["attr"]] = event["new"]
    return dict(fixes)


def edges_in(events: Iterable[Mapping[str, Any]]) -> list[tuple[str, str, str]]:
    """Return the deduced edges."""
    edges = (event["edge"] for event in events if event["type"] == "fix" and "edge" in event)
    return [(edge["src"], edge["label"], edge["dst"]) for edge in edges]


class Version:
    """Each method goes through the graph afresh, in order of id."""

    def __init__(
        self, name: VersionName, graph: Graph, events: Iterable[Mapping[str, Any]]
    ) -> None:
        self.name, self._graph = name, graph
        fixes = [event for event in events if event["type"] == "fix" and name != "reported"]
        self._fixes, self._deduced = by_vertex(fixes), edges_in(fixes)
        self._entities = {v: str(own["id"]) for v, own in self._fixes.items() if "id" in own}
        self._ids = ["", *graph.ids_of(np.arange(1, graph.vertex_count + 1, dtype=np.int32))]
        alive = np.flatnonzero(graph.arrays.vertices["alive"][: len(self._ids)]).tolist()
        self._vertices = sorted(alive, key=self._ids.__getitem__)

    def records(self) -> Iterator[Record]:
        if self.name != "entities":
            return map(self._record, self._vertices)
        members = defaultdict[str, list[int]](list)
        for vertex in self._vertices:
            members[self._entities.get(self._ids[vertex], self._ids[vertex])].append(vertex)
        return (_fused([*map(self._record, some)]) for some in members.values())

    def edges(self) -> list[tuple[str, str, str]]:
        """Those that take part in matching: both ends exist."""
        graph, ids = self._graph, self._ids
        if self.name == "entities":
            ids = [self._entities.get(name, name) for name in ids]
        edges, exists = graph.reported_edges(), graph.arrays.vertices["alive"]
        edges = edges[exists[edges["src"]] & exists[edges["dst"]]]
        labels = {n: graph.texts.by_number[n] for n in np.unique(edges["label"]).tolist()}
        rows = edges[["src", "label", "dst"]].tolist()
        entity = (self._entities if self.name == "entities" else {}).get
        deduced = {(entity(src, src), label, entity(dst, dst)) for src, label, dst in self._deduced}
        return sorted(
            deduced.union((ids[src], labels[label], ids[dst]) for src, label, dst in rows)
        )

    def _record(self, vertex: int) -> Record:
        name, both = self._ids[vertex], self._graph.attributes(vertex)
        truth = {key: pair[1] for key, pair in both.items() if pair[1] is not None}
        attrs = {key: pair[0] for key, pair in both.items() if pair[0] is not None}
        if self.name != "reported":
            clean = truth | attrs | self._fixes.get(name, {})
            attrs = {key: value for key, value in clean.items() if value is not None}
            attrs |= {ENTITY: attrs.pop("id")} if "id" in attrs else {}
        return Record(name, self._graph.labels_of(vertex), attrs, truth)


def _fused(members: list[Record]) -> Record:
    """Ground truth wins, then the commonest value, then that of the smallest id."""
    if len(members) == 1:
        return members[0]
    attrs: dict[str, Value] = {}
    for name in sorted({name for member in members for name in member.attrs} - {ENTITY}):
        trusted = [member.truth[name] for member in members if name in member.truth]
        values = trusted or [member.attrs[name] for member in members if name in member.attrs]
        attrs[name] = Counter((v, isinstance(v, bool)) for v in values).most_common(1)[0][0][0]
    attrs[MEMBERS] = ";".join(member.id for member in members)
    labels = sorted({label for member in members for label in member.labels})
    return Record(members[0].id, labels, attrs, {})
