"""Values that a person has said must not be replaced.

Unlike ground truth, such a value outvotes no other, and the next one is judged afresh.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Array
from ...storage.memory.values import Value, same_value
from ..state.view import View


class Rejected(NamedTuple):
    vertex: str
    attribute: str
    value: Value | None  # as it was reported


class Rejections:
    def __init__(self, view: View, rejected: Iterable[Rejected] = ()) -> None:
        self._view, self._values = view, defaultdict[int, dict[int, Value | None]](dict)
        known = [each for each in rejected if each.attribute in view.slots]
        vertices = view.graph.vertices_named([each.vertex for each in known]).tolist()
        for each, vertex in zip(known, vertices, strict=True):
            if vertex:
                self._values[view.slots[each.attribute]][vertex] = each.value
        self.cells = {slot: np.array([*own], np.int32) for slot, own in self._values.items()}
        self._packed = {
            slot: np.array([*map(view.graph.texts.pack, own.values())], np.int64).T
            for slot, own in self._values.items()
        }

    def overtaken(self) -> Iterator[tuple[int, int]]:
        """Yield each vertex and slot that has another value by now."""
        for slot, vertices in self.cells.items():
            held, (kinds, bits) = self._view.arrays.cells[slot, vertices], self._packed[slot]
            differing = vertices[(held["kind"] != kinds) | (held["bits"] != bits)].tolist()
            yield from ((vertex, slot) for vertex in differing if not self.holds(vertex, slot))

    def holds(self, vertex: int, slot: int) -> bool:
        if slot not in self.cells or vertex not in self._values[slot]:
            return False
        return same_value(self._view.held(vertex, slot, 0)[0], self._values[slot][vertex])

    def drop_proposals(self, slot: int, vertices: Array, tallies: Array) -> Array:
        if slot in self.cells:
            places = np.flatnonzero(np.isin(vertices, self.cells[slot])).tolist()
            held = [place for place in places if self.holds(int(vertices[place]), slot)]
            tallies["proposed"][:, held] = tallies["shaky"][:, held] = False
        return tallies
