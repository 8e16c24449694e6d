"""The merges of one round of the chase."""

from collections.abc import Sequence

import numpy as np

from ..kernels import merges as kernels
from ..kernels import sets
from ..kernels.jit import Array
from ..kernels.tally import PARTNER, SUBJECT
from ..kernels.timeline import FOREVER
from ..storage.arrays import grown
from .matcher import NO_VERTICES, Matcher
from .view import View, members


class Merges:
    def __init__(self, view: View) -> None:
        self._view = view
        self._entities = kernels.Entities(NO_VERTICES, NO_VERTICES, np.zeros((2, 0), np.int32))
        self._links: dict[int, set[tuple[int, str]]] = {}  # vertex -> (layer, rule)

    def rules_behind(self, vertex: int) -> list[str]:
        """Name the rules that paired this vertex with another."""
        return sorted({rule for _, rule in self._links[vertex]})

    def redo(
        self, matchers: Sequence[Matcher], subjects: Array, layer: int
    ) -> tuple[Array, Array, Array]:
        """Merge afresh, from this layer on, every entity that `subjects` are or reach.

        Returns the vertices judged, their horizons, and the ids changed.
        """
        view = self._view
        self._make_room()
        enlisted = self._entities.enlisted
        self._unite(np.column_stack([subjects] * 2), layer)
        judged, horizons, links = 0, [], []
        while len(wave := members(enlisted)[judged:].copy()):
            judged += len(wave)
            horizons.append(np.full(len(wave), FOREVER, np.int32))
            for matcher in matchers:
                tallies = matcher.tally(wave, layer)
                np.minimum(horizons[-1], tallies["horizon"], out=horizons[-1])
                for pairs in matcher.pairs(wave[tallies["violated"]], layer):
                    self._unite(pairs, layer)
                    linked = view.distinct([pairs[:, SUBJECT], pairs[:, PARTNER]])
                    links.append((matcher.rule.name, linked.tolist()))

        vertices, records = members(enlisted).copy(), view.room_to_change(judged)
        count = kernels.settle(view.arrays, self._entities, layer, records)
        enlisted[sets.SEEN, vertices] = enlisted[sets.ITEMS, 0] = 0
        self._record_links(vertices, layer, links)
        return vertices, np.concatenate(horizons), records[:count]

    def _make_room(self) -> None:
        capacity = self._view.capacity
        if len(self._entities.ring) < capacity:
            self._entities = kernels.Entities(
                ring=grown(self._entities.ring, capacity),
                parent=np.zeros(capacity, np.int32),
                enlisted=np.zeros((2, capacity), np.int32),
            )

    def _unite(self, pairs: Array, layer: int) -> None:
        view = self._view
        vertex_of = view.graph.arrays.vertex_of
        kernels.unite(view.arrays, view.texts.arrays, vertex_of, self._entities, pairs, layer)

    def _record_links(self, vertices: Array, layer: int, new: list[tuple[str, list[int]]]) -> None:
        for vertex in vertices.tolist():
            if earlier := {link for link in self._links.pop(vertex, ()) if link[0] < layer}:
                self._links[vertex] = earlier
        for rule, linked in new:
            for vertex in linked:
                self._links.setdefault(vertex, set()).add((layer, rule))
