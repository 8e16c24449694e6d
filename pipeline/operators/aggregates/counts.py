"""How many vertices report each value of an attribute."""

from collections.abc import Hashable

from ....kernels.jit import Array
from ...state.view import View
from ..rewriting import Counted


class Counts:
    def __init__(self, counted: Counted, view: View) -> None:
        self._view, self._ceiling = view, counted.ceiling
        self.source, self.slot = view.slots[counted.attribute], view.slots[counted.name]
        self._value_of: dict[int, Hashable] = {}
        self._having: dict[Hashable, set[int]] = {}

    def update(self, vertices: Array) -> dict[int, int | None]:
        """Look at these vertices again, and return the counts that may have changed."""
        values, exists = (
            self._view.reported(self.source, vertices),
            self._view.graph.arrays.vertices["alive"],
        )
        counts: dict[int, int | None] = {}
        sizes_before: dict[Hashable, int] = {}
        for vertex, value, is_alive in zip(
            vertices.tolist(), values, exists[vertices].tolist(), strict=True
        ):
            new = (value, isinstance(value, bool)) if is_alive and value is not None else None
            if new == (old := self._value_of.get(vertex)):
                continue
            counts[vertex] = None
            for key in filter(None, (old, new)):
                sizes_before.setdefault(key, len(self._having.setdefault(key, set())))
            if old:
                self._having[old].discard(vertex)
                del self._value_of[vertex]
            if new:
                self._having[new].add(vertex)
                self._value_of[vertex], counts[vertex] = new, self._ceiling
        for key, before in sizes_before.items():
            having = self._having[key]
            if min(before, len(having)) < self._ceiling:
                counts |= dict.fromkeys(having, min(len(having), self._ceiling))
            if not having:
                del self._having[key]
        return counts
