"""What lies behind each vertex, and where it is. docs/alarms.md lists the labels.

A *family* is a set of edge labels that may follow each other on the way from a device to what it
lies behind. So a sensor that is routed through a plug in the kitchen is not behind the kitchen.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Array
from ...storage.memory.graph import Graph

CONNECTION, OTHER, PLACE = range(3)  # a family's rank; the first is the likeliest cause

# Labels are compared in lower case and without _ and -. Each set has those that lead from a device,
# and then those that lead to it.
_CONNECTIONS = (
    {
        "via",
        "parent",
        "gateway",
        "behind",
        "connectedto",
        "uplink",
        "fedby",
        "isfedby",
        "poweredby",
    },
    {"feeds", "serves", "powers", "supplies", "controls"},
)
_PLACES = (
    {
        *("in", "room", "floor", "building", "site", "area", "zone", "place", "location"),
        *("locatedin", "haslocation", "partof", "ispartof"),
    },
    {"contains", "islocationof", "haspart"},
)
_MOUNTINGS = {"on", "ispointof"}, {"haspoint"}  # these belong to both families
_KINDS = {
    "model",
    "type",
    "kind",
    "vendor",
    "manufacturer",
    "unit",
    "hasunit",
    "measures",
}
_AMONG_EQUALS = {"near", "sameas", "replacedby", "member"}
_KINDS |= {"firmware", "hastag", "subclassof", *_AMONG_EQUALS}
_LONGEST_PATH, _MOST_PAIRS, _MOST_OTHER_LABELS = 12, 3_000_000, 16


class Edges(NamedTuple):
    """A copy of the reported edges. Other threads may use it."""

    graph: Graph  # of which only the texts may be used there
    names: Array  # each vertex's id, as a text number
    rows: Array  # src, label, dst

    @classmethod
    def of(cls, graph: Graph) -> "Edges":
        edges, vertices = graph.reported_edges(), graph.arrays.vertices[: graph.vertex_count + 1]
        rows = np.stack([edges["src"], edges["label"], edges["dst"]], 1)
        return cls(graph, vertices["name"].copy(), rows[rows[:, 0] != rows[:, 2]])

    def equals(self, other: "Edges") -> bool:
        is_same = self.graph is other.graph and len(self.names) == len(other.names)
        return is_same and np.array_equal(self.rows, other.rows)


class Family(NamedTuple):
    """Each member lies behind the hub in the same place. They are in order of hub."""

    rank: int
    hubs: Array
    members: Array

    def behind(self, hub: int) -> Array:
        return self.members[slice(*self.hubs.searchsorted([hub, hub + 1]))]


class Topology:
    """It speaks of vertices by their numbers."""

    def __init__(self, edges: Edges) -> None:
        self.edges = edges

    def id_of(self, vertex: int) -> str:
        return self.edges.graph.texts.by_number[int(self.edges.names[vertex])]

    def _by_label(self) -> Iterator[tuple[str, Array]]:
        rows, texts = self.edges.rows, self.edges.graph.texts.by_number
        labels, counts = np.unique(rows[:, 1], return_counts=True)
        for label in labels[np.argsort(-counts, kind="stable")][:200].tolist():
            word = texts[label].lower().replace("_", "").replace("-", "")
            yield word, rows[rows[:, 1] == label][:, ::2]

    def _links(self, *known: tuple[set[str], set[str]]) -> Array:
        """Return rows of a vertex and one that it lies directly behind."""
        parts = [np.empty((0, 2), np.int32)]
        for word, pairs in self._by_label():
            parts += [pairs for upward, _ in known if word in upward]
            parts += [pairs[:, ::-1] for _, downward in known if word in downward]
        return np.concatenate(parts)

    @functools.cached_property
    def families(self) -> list[Family]:
        known = set[str]().union(*_CONNECTIONS, *_PLACES, *_MOUNTINGS, _KINDS)
        others = (_oriented(pairs) for word, pairs in self._by_label() if word not in known)
        links = [(OTHER, each) for each in others if len(each)][:_MOST_OTHER_LABELS]
        links += [(CONNECTION, self._links(_CONNECTIONS, _MOUNTINGS))]
        links += [(PLACE, self._links(_PLACES, _MOUNTINGS))]
        return [Family(rank, *_closure(each)) for rank, each in links if len(each)]

    def behind(self, hub: int) -> Array:
        parts = [family.behind(hub) for family in self.families]
        return np.unique(np.concatenate([np.empty(0, np.int32), *parts]))

    def places_of(self, vertices: Array) -> Array:
        """Return the vertex that each is in, or that the device which it is on is in, or 0."""
        return self._places[np.where(vertices < len(self._places), vertices, 0)]

    @functools.cached_property
    def is_grouping(self) -> Array:
        """Tell for each vertex whether it is a place, or a kind of device such as a model."""
        found, kinds = np.zeros(len(self.edges.names), np.bool_), _KINDS - _AMONG_EQUALS
        found[self._links(_PLACES, (kinds, set()))[:, 1]] = True
        return found

    @functools.cached_property
    def _places(self) -> Array:
        places = np.zeros(len(self.edges.names), np.int32)
        direct, mounted = self._links(_PLACES), self._links(_MOUNTINGS)
        # Of several, such as a room and a site, the smallest is the most telling.
        direct = direct[np.argsort(-np.bincount(direct[:, 1])[direct[:, 1]], kind="stable")]
        places[direct[:, 0]] = direct[:, 1]
        mounted = mounted[places[mounted[:, 0]] == 0]
        places[mounted[:, 0]] = places[mounted[:, 1]]
        return places


def _oriented(pairs: Array) -> Array:
    """The many lie behind the few. Edges between equals, such as `near`, put nothing behind."""
    sources, targets = np.unique(pairs[:, 0]), np.unique(pairs[:, 1])
    many, few = sorted([len(sources), len(targets)], reverse=True)
    if 2 * few > many or (2 * len(pairs) > 3 * many and np.isin(sources, targets).any()):
        return pairs[:0]
    return pairs if len(sources) == many else pairs[:, ::-1]


def _closure(links: Array) -> tuple[Array, Array]:
    links = links[np.argsort(links[:, 0], kind="stable")].astype(np.int64)
    lower, upper = links.T.copy()
    found = new = np.unique(upper << 32 | lower)
    for _ in range(_LONGEST_PATH - 1):
        starts = lower.searchsorted(new >> 32)
        counts = lower.searchsorted(new >> 32, "right") - starts
        if not 0 < (total := int(counts.sum())) <= _MOST_PAIRS - len(found):
            break
        at = np.arange(total) + np.repeat(starts - counts.cumsum() + counts, counts)
        further = np.unique(upper[at] << 32 | np.repeat(new & 0xFFFFFFFF, counts))
        new = further[~np.isin(further, found, assume_unique=True)]
        found = np.sort(np.concatenate([found, new]))
    hubs, members = (found >> 32).astype(np.int32), found.astype(np.int32)
    return hubs[hubs != members], members[hubs != members]
