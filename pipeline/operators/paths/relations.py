"""Keeps the relations up to date, and shows them to the kernels."""

from collections.abc import Iterable, Mapping

import numpy as np

from ....kernels.graph.links import ANYONE, KEY, NEVER, STATE, put_links
from ....kernels.graph.pools import CELL_CHANGED, CHANGE, EDGE_CHANGED, VERTEX_CHANGED
from ...state.view import EVERYTHING, SHAPE, Changes, View, together
from .adjacency import Adjacency, Edge, Fits, Reached, fitting
from .rewriting import Relations, Wanted

_Change = tuple[int, int, int, int]  # near, far, and the first layer before and now


class Relation:
    def __init__(self, wanted: Wanted, *, is_read: bool) -> None:
        """One that `is_read` here, and not only by kernels, also knows each far end's near ones."""
        self.wanted, self._is_read = wanted, is_read
        self.far: dict[int, Reached] = {}
        self.near: dict[int, Reached] = {}

    def update(self, starts: Iterable[int], adjacency: Adjacency, fits: Fits) -> list[_Change]:
        route, outward, near_label, far_label, has_far = self.wanted
        changes = []
        for near in starts:
            new = adjacency.walk(route, {near: 0}, outward, fits) if fits(near, near_label) else {}
            if far_label:
                new = {far: since for far, since in new.items() if fits(far, far_label)}
            if new and not has_far:
                new = {ANYONE: min(new.values())}
            if (old := self.far.pop(near, {})) != new:
                ends = {far for far, _ in old.items() ^ new.items()}
                changes += [(near, far, old.get(far, NEVER), new.get(far, NEVER)) for far in ends]
            if new:
                self.far[near] = new
        for near, far, _, since in changes if self._is_read else ():
            self.near.setdefault(far, {})[near] = since
            if since == NEVER:
                del self.near[far][near]
            if not self.near[far]:
                del self.near[far]
        return changes


class Links:
    def __init__(self, wanted: Relations, view: View, read: Iterable[object]) -> None:
        """`read` has the names of the relations that are read from `relations`."""
        self._view, self._followed, self._tested = view, wanted.followed, wanted.tested
        names = {*read}
        self.relations = {n: Relation(w, is_read=n in names) for n, w in wanted.by_name.items()}
        self._adjacency = Adjacency(view.graph, [each.route for each in wanted.by_name.values()])
        self._labels = np.array([*self._adjacency.numbers.values()], np.int32)
        self._deduced: dict[Edge, int] = {}
        self._rows_taken = 0

    def after(self, changes: Changes) -> Changes:
        """Take in a step of the reported graph. Return its changes with those of the relations."""
        graph, records, takes_all = self._view.graph, changes.records, self._adjacency.takes_all
        if changes is EVERYTHING:
            edges = graph.reported_edges()
            edges = edges[np.isin(edges["label"], self._labels) | takes_all]
            for edge in edges[["src", "label", "dst"]].tolist():
                self._adjacency.set(edge, 0)
            self._update([], range(1, graph.vertex_count + 1))
            return changes
        if SHAPE not in changes.slots:
            return changes
        is_taken = np.isin(records["key"], self._labels) | takes_all
        edges = records[is_taken & (records["what"] == EDGE_CHANGED)][["vertex", "key", "dst"]]
        vertices = records["vertex"][records["what"] == VERTEX_CHANGED].tolist()
        return together(changes, self._update(edges.tolist(), vertices))

    def deduce(self, edges: Mapping[Edge, int]) -> Changes:
        """Say from which layer on some edges are deduced, or NEVER."""
        self._deduced |= edges
        for edge in (edge for edge, since in edges.items() if since == NEVER):
            del self._deduced[edge]
        return self._update(edges, [])

    def _update(self, edges: Iterable[Edge], vertices: Iterable[int]) -> Changes:
        view, adjacency, fits = self._view, self._adjacency, fitting(self._view.graph)
        has_edge, deduced = view.graph.has_edge, self._deduced
        edges = [e for e in edges if adjacency.set(e, 0 if has_edge(*e) else deduced.get(e, NEVER))]
        records, slots, tested, followed = [], set[int](), [], []
        for name, relation in self.relations.items() if edges or vertices else ():
            starts, slot = vertices, view.slots[name]
            if not isinstance(vertices, range):  # or that is all of them
                starts = adjacency.starts_near(*relation.wanted[:2], edges, vertices)
            if not (changes := relation.update(starts, adjacency, fits)):
                continue
            records += [(CELL_CHANGED, near, slot, 0) for near in {near for near, *_ in changes}]
            slots.add(slot)
            if name in self._tested:
                tested += [(near, slot, far, since) for near, far, _, since in changes]
            if name in self._followed:
                followed += [(n, -slot, f, b != NEVER) for n, f, a, b in changes if NEVER in (a, b)]
        del fits  # so that the graph's pools are free to move
        if tested:
            self._put(np.array(tested, np.int64))
        if followed:
            view.graph.set_hidden_edges(np.array(followed, np.int64))
            records += [(EDGE_CHANGED, src, label, dst) for src, label, dst, _ in followed]
            slots.add(SHAPE)
        return Changes(np.array(records, CHANGE), frozenset(slots))

    def _put(self, links: np.ndarray) -> None:
        table = self._view.arrays.links
        if 2 * (self._rows_taken + len(links)) > len(table):
            keys, states = table[(table[:, KEY] != 0) & (table[:, STATE] & NEVER != NEVER)].T
            kept = np.column_stack([keys >> 32, states >> 32, keys & NEVER, states & NEVER])
            links, self._rows_taken = np.concatenate([kept, links]), 0
            table = np.zeros((1 << (3 * len(links)).bit_length(), 2), np.int64)
            self._view.arrays = self._view.arrays._replace(links=table)
        self._rows_taken += put_links(table, np.ascontiguousarray(links))
