"""The merges of one round of the chase."""

import numpy as np

from ...kernels import sets
from ...kernels.chase import merges as kernels
from ...kernels.graph.timeline import ID_SLOT
from ...kernels.jit import Array
from ...kernels.join.tally import PARTNER, SUBJECT
from ...storage.memory.arrays import grown, members
from ..execution.rule_evaluator import RuleEvaluator
from ..execution.stages import Stages
from ..state.view import NO_VERTICES, View


class Merges:
    def __init__(self, view: View, stages: Stages) -> None:
        self._view, self._stages = view, stages
        self._entities = kernels.Entities(NO_VERTICES, NO_VERTICES, np.zeros((2, 0), np.int32))
        self._links: dict[int, set[tuple[int, str]]] = {}  # vertex -> (layer, rule)

    def rules_behind(self, vertex: int) -> list[str]:
        """Name the rules that paired this vertex with another."""
        return sorted({rule for _, rule in self._links[vertex]})

    def links_of(self, vertex: int) -> list[tuple[int, str]]:
        return sorted(self._links.get(vertex, ()))

    def members(self, vertex: int, most: int) -> list[int]:
        """Return some of a vertex's entity, starting with itself."""
        ring, found = self._entities.ring, [vertex]
        while len(found) < most and vertex < len(ring) and ring[found[-1]] not in (0, vertex):
            found.append(int(ring[found[-1]]))
        return found

    def redo(
        self, evaluators: tuple[RuleEvaluator, ...], subjects: Array, layer: int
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
            tallies = self._stages.tally(evaluators, wave, layer)
            horizons.append(tallies["horizon"].min(axis=0))
            for evaluator, violated in zip(evaluators, tallies["violated"], strict=True):
                for pairs in self._stages.pairs(evaluator, wave[violated], layer):
                    self._unite(pairs, layer)
                    linked = view.distinct([pairs[:, SUBJECT], pairs[:, PARTNER]])
                    links.append((evaluator.rule.name, linked.tolist()))

        vertices, records = members(enlisted).copy(), view.room_to_change(ID_SLOT, judged)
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
        for vertex in self._links.keys() & vertices.tolist():
            if earlier := {link for link in self._links.pop(vertex) if link[0] < layer}:
                self._links[vertex] = earlier
        for rule, linked in new:
            for vertex in linked:
                self._links.setdefault(vertex, set()).add((layer, rule))
