"""All devices' values as arrays. The engine only copies its pools, and the rest is done here."""

import functools
import threading
import time
from typing import NamedTuple

import numpy as np

from ....kernels.graph.pools import CELLS, NO_TIME
from ....kernels.jit import Array
from ....kernels.values import BOOLEAN, FLOAT, INTEGER, TEXT
from ....pipeline.state.announced import Announced
from ....storage.memory.values import Value
from ...alarms.actions import reading_names
from ...alarms.decisions import UnavailableError
from ...alarms.desk import Desk
from ...alarms.topology import Edges, Topology
from ...worker import Worker
from .last_seen import LastSeen
from .names import Names

_LEAST_REST_S, _LONGEST_REST_S = 1, 15
_REST_FOR_EACH_SECOND = 20  # so the copies take at most a twentieth of the interpreter's time
_PATIENCE_S = 2  # while there is an earlier copy to show
_MOST_ATTRIBUTES = 1000  # of a vertex, the newest


class _Copy(NamedTuple):
    vertices: Array
    cells: Array
    edges: Edges
    announced: Announced  # not a copy; other threads may only look up single keys in it

    @classmethod
    def of(cls, worker: Worker) -> "_Copy":
        graph = worker.store.graph
        vertices = _copied(graph.arrays.vertices[: graph.vertex_count + 1])
        cells = _copied(graph.arrays.cells[: graph.arrays.counters[CELLS]])
        return cls(vertices, cells, Edges.of(graph), worker.engine.announced)


def _copied(records: Array) -> Array:
    return records.view(np.uint8).copy().view(records.dtype)  # numpy copies records field by field


class Inventory:
    """Nothing in it changes once it is made. Its arrays are by vertex, and texts are numbers."""

    def __init__(self, copy: _Copy, desk: Desk, earlier: "Inventory | None") -> None:
        self.texts, self.announced = copy.edges.graph.texts, copy.announced
        is_same = earlier and earlier.topology.edges.equals(copy.edges)
        self.topology: Topology = earlier.topology if earlier and is_same else Topology(copy.edges)
        self.ids, self.labels = copy.edges.names, copy.vertices["label"].copy()
        self.exists = copy.vertices["alive"].copy()
        self.places = self.topology.places_of(np.arange(len(self.ids)))
        self._take_values(copy)
        self._rank_attributes(reading_names(desk.worker))
        self.titles = self._texts_of("name")
        wanted = np.concatenate([self.ids, self.labels, self.titles])
        known = earlier.names if earlier else None
        is_known = known and known.covers(self.texts, wanted)
        self.names: Names = known if known and is_known else Names(self.texts, wanted, known)
        self.heard: LastSeen = LastSeen(desk.historian.folder, self.texts)
        if earlier and earlier.texts is self.texts:
            self.heard = earlier.heard
        self.last_seen = self._last_seen()

    def _take_values(self, copy: _Copy) -> None:
        """List the reported values in order of vertex."""
        cells, owners = copy.cells, np.zeros(len(copy.cells), np.int32)
        vertices, following = np.flatnonzero(self.exists), cells["next"]
        at = copy.vertices["cells"][vertices]
        for _ in range(_MOST_ATTRIBUTES):
            vertices, at = vertices[at != 0], at[at != 0]
            if not len(at):
                break
            owners[at], at = vertices, following[at]
        kept = np.flatnonzero((owners != 0) & (cells["kind"] != 0) & ~cells["truth"])
        kept = kept[np.argsort(owners[kept], kind="stable")]
        self._owners, self._attributes = owners[kept], cells["name"][kept]
        self._kinds, self._bits, self._times = (cells[f][kept] for f in ("kind", "bits", "ts"))
        self._is_number = (self._kinds == FLOAT) | (self._kinds == INTEGER)

    def _rank_attributes(self, readings: list[str]) -> None:
        """Readings come before other numbers, and the commoner before the rarer."""
        used = np.flatnonzero(np.bincount(self._attributes)).tolist()
        self._numbers = {self.texts.by_number[number]: number for number in used}
        counts = np.bincount(self._attributes[self._is_number], minlength=max(used, default=0) + 1)
        numeric, known = [name for name, n in self._numbers.items() if counts[n]], {*readings}
        first = {"temperature": -2, "value": -1}
        self.quantities = sorted(
            numeric, key=lambda q: (q not in known, first.get(q, 0), -counts[self._numbers[q]], q)
        )
        self._ranks = np.full(len(counts), len(numeric), np.int32)
        self._ranks[[self._numbers[name] for name in self.quantities]] = np.arange(len(numeric))
        self._is_reading = np.isin(self._attributes, [self._numbers.get(n, 0) for n in readings])
        self.has_readings = np.zeros(len(self.ids), np.bool_)
        self.has_readings[self._owners[self._is_reading]] = True

    def _texts_of(self, attribute: str) -> Array:
        is_own = (self._attributes == self._numbers.get(attribute, 0)) & (self._kinds == TEXT)
        found = np.zeros(len(self.ids), np.int32)
        found[self._owners[is_own]] = self._bits[is_own]
        return found

    def _last_seen(self) -> Array:
        """Where a device has readings, a change to its inventory is no sign of life."""
        counts = self._is_reading | ~self.has_readings[self._owners]
        times = np.full(len(self.ids), NO_TIME)
        np.maximum.at(times, self._owners[counts], self._times[counts])
        is_untimed = counts & self._is_number & (self._times == NO_TIME)
        if len(untimed := self._owners[is_untimed]):
            times[untimed] = np.maximum(times, self.heard.times(self.ids))[untimed]
        return times

    def text(self, number: int) -> str | None:
        return self.texts.by_number[int(number)] if number else None

    def find(self, name: str) -> int:
        """Return the vertex with this id, or 0."""
        found = np.flatnonzero(self.ids == number) if (number := self.texts.find(name)) else []
        return int(found[0]) if len(found) else 0

    def levels(self, quantity: str | None) -> Array:
        """Return each vertex's number of that name, or by default its foremost one, or NaN."""
        is_own = self._attributes == self._numbers.get(quantity, 0) if quantity else True
        own = np.flatnonzero(self._is_number & is_own)
        ranks, best = (
            self._ranks[self._attributes[own]],
            np.full(len(self.ids), 2**31 - 1, np.int32),
        )
        np.minimum.at(best, self._owners[own], ranks)
        own = own[ranks == best[self._owners[own]]]
        levels, bits = np.full(len(self.ids), np.nan), self._bits[own]
        levels[self._owners[own]] = np.where(self._kinds[own] == FLOAT, bits.view(np.float64), bits)
        return levels

    def readings_of(self, vertex: int) -> dict[str, Value | None]:
        """Return its readings, and then its other numbers and flags. The foremost come first."""
        own = np.arange(*self._owners.searchsorted(np.array([vertex, vertex + 1], np.int32)))
        own = own[self._is_number[own] | self._is_reading[own] | (self._kinds[own] == BOOLEAN)]
        own = own[np.argsort(self._ranks[self._attributes[own]], kind="stable")]
        columns = (each[own].tolist() for each in (self._attributes, self._kinds, self._bits))
        by_number, unpack = self.texts.by_number, self.texts.unpack
        return {by_number[n]: unpack(kind, bits) for n, kind, bits in zip(*columns, strict=True)}

    @functools.cached_property
    def units(self) -> Array:
        """Each vertex's `unit`, which is that of its `value`."""
        return self._texts_of("unit")


class _Shelf:
    """Keeps the latest inventory."""

    def __init__(self, desk: Desk) -> None:
        self._desk, self._making = desk, threading.Lock()
        self._latest: Inventory | None = None
        self._rested_s = 0.0

    def get(self, *, is_fresh: bool) -> Inventory:
        with self._making:
            if self._latest and not is_fresh and time.monotonic() < self._rested_s:
                return self._latest
            desk, started_s = self._desk, time.thread_time()
            try:
                patience = {"timeout_s": _PATIENCE_S} if self._latest else {}
                copy = desk.on_engine(lambda: _Copy.of(desk.worker), **patience)
            except UnavailableError:
                if not self._latest:
                    raise
            else:
                self._latest = Inventory(copy, desk, self._latest)
            rest_s = _REST_FOR_EACH_SECOND * (time.thread_time() - started_s)
            self._rested_s = time.monotonic() + min(max(rest_s, _LEAST_REST_S), _LONGEST_REST_S)
            return self._latest


_shelf_of = functools.lru_cache(1)(_Shelf)


def inventory_of(desk: Desk, *, is_fresh: bool = False) -> Inventory:
    """Unless it `is_fresh`, it can be some seconds old. Raises UnavailableError."""
    return _shelf_of(desk).get(is_fresh=is_fresh)
