"""`estimate`: the lines of one table of neighbours, as its kernel takes them."""

import numpy as np

from ....kernels import sets
from ....kernels.jit import Array
from ....kernels.operators import estimates as kernels
from ....kernels.operators.series import SECOND, Series
from ....storage.memory.arrays import members, vertex_set
from ....storage.memory.graph import Graph
from ....storage.memory.values import TextList
from ...rules.edges import LONGEST_S
from ...rules.syntax import Table
from ...rules.tables import NEIGHBOUR_COLUMNS

_ALL_READINGS = 2**63 - 1


class Estimate:
    def __init__(self, table: Table, graph: Graph) -> None:
        others, offsets, slopes, within_s = map(table.column, NEIGHBOUR_COLUMNS)
        lines = np.zeros(len(others), kernels.LINE)
        lines["offset"], lines["slope"] = offsets, slopes
        lines["within_ns"] = np.clip(np.array(within_s, float), -1, LONGEST_S) * SECOND
        for end, ids in ("own", [each.value for each in table.selectors]), ("other", others):
            lines[end] = graph.texts.numbers_of(TextList.of([*map(str, ids)]))[1:]
        self._graph, self._woken = graph, vertex_set(1)
        self._by_own, self._by_other = _grouped(lines, "own"), _grouped(lines, "other")
        self._numbers = np.zeros(np.diff(self._by_own[1]).max())

    def dependants(self, touched: Array) -> Array:
        """Return these vertices, and those of which one is a neighbour."""
        arrays = self._graph.arrays
        sets.empty(self._woken)
        if self._woken.shape[1] < self._graph.capacity:
            self._woken = vertex_set(self._graph.capacity)
        kernels.add_dependants(
            *self._by_other, arrays.vertices, arrays.vertex_of, touched, self._woken
        )
        return members(self._woken)

    def values(self, series: Series, vertices: Array) -> tuple[Array, Array]:
        nows_ns = np.full(len(vertices), _ALL_READINGS)
        return self.values_at(series, vertices, vertices, nows_ns, series)

    def values_at(
        self, own: Series, places: Array, vertices: Array, nows_ns: Array, others: Series
    ) -> tuple[Array, Array]:
        """Give the values that some vertices had at some times, when their series were those at
        `places` in `own`."""
        arrays, (kinds, bits) = self._graph.arrays, np.zeros((2, len(places)), np.int64)
        kernels.estimate(
            own, places, arrays.vertices["name"][vertices], nows_ns, others, arrays.vertex_of,
            *self._by_own, self._numbers, kinds, bits,
        )  # fmt: skip
        return kinds, bits


def _grouped(lines: Array, end: str) -> tuple[Array, Array]:
    lines = lines[np.argsort(lines[end], kind="stable")]
    return lines, np.searchsorted(lines[end], np.arange(lines[end].max(initial=0) + 2))
