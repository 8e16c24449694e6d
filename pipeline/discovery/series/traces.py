"""Each sensor's readings of each quantity."""

import itertools
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from ....kernels.operators.series import HEAD, READING, SECOND, Series
from ....kernels.values import FLOAT, INTEGER
from ....storage.memory.graph import Graph
from ....storage.memory.series import SeriesTable
from ....storage.memory.writes import writes_of
from ....storage.reading.readings import Readings
from ...cleaning.cleaner import require_times
from ...cleaning.moments import by_attribute, cells_in

_NO_RING = 1 << 30
_MEASURED_AT_ONCE = 100_000


class Trace(NamedTuple):
    """One sensor's readings of one quantity, in order of time."""

    id: str
    seconds: Array  # floats
    values: Array  # NaN for a reading that is no number

    def where(self, chosen: Array) -> "Trace":
        return Trace(self.id, self.seconds[chosen], self.values[chosen])

    def measured(self, kernel: Callable[..., None]) -> Array:
        """Give what a function of the rules is at each reading, or NaN. All must be numbers."""
        readings, found = np.empty(len(self.values), READING), []
        readings["time_ns"] = np.round((self.seconds - self.seconds[0]) * 1e6) * 1000
        readings["kind"], readings["bits"] = FLOAT, self.values.view(np.int64)
        for start in range(0, len(readings), _MEASURED_AT_ONCE):
            places = np.arange(min(len(readings) - start, _MEASURED_AT_ONCE), dtype=np.int32)
            heads = np.zeros(len(places), HEAD)
            heads["end"], heads["size"] = places + start + 1, _NO_RING
            kinds, bits = np.zeros((2, len(places)), np.int64)
            kernel(_EMPTY._replace(heads=heads, readings=readings), places, 0, kinds, bits)
            found.append(np.where(kinds == FLOAT, bits.view(np.float64), np.nan))
        return np.concatenate(found)


_EMPTY: Series = SeriesTable().arrays


class Traces(NamedTuple):
    graph: Graph  # its last state
    by_quantity: dict[str, list[Trace]]


def traces_of(readings: Readings, report: Callable[[], None]) -> Traces:
    require_times(readings)
    graph, parts = Graph(), defaultdict[int, list[tuple[Array, Array, Array]]](list)
    for batch in readings.inventory():
        graph.apply(writes_of([batch], graph.texts))
    for batch, _ in readings.pieces():
        graph.apply(writes := writes_of([batch], graph.texts))
        cells = np.flatnonzero(cells_in(writes) & (writes["kind"] != 0))
        for name, places in by_attribute(writes["key"][cells]).items():
            kinds, bits, ids, ts = (
                writes[f][cells[places]] for f in ("kind", "bits", "vertex", "ts")
            )
            values = np.select([kinds == FLOAT, kinds == INTEGER], [bits.view(float), bits], np.nan)
            parts[name].append((ids, ts / SECOND, values))
        report()
    traces, texts = dict[str, list[Trace]](), graph.texts.by_number
    for name in [*parts]:
        ids, seconds, values = map(np.concatenate, zip(*parts.pop(name), strict=True))
        order = np.argsort(ids, kind="stable")
        ids, seconds, values = ids[order], seconds[order], values[order]
        cuts = [0, *(np.flatnonzero(np.diff(ids)) + 1).tolist(), len(ids)]
        found = [
            Trace(texts[int(ids[low])], seconds[low:high], values[low:high])
            for low, high in itertools.pairwise(cuts)
        ]
        traces[texts[name]] = sorted(found, key=lambda trace: trace.id)
    return Traces(graph, traces)
