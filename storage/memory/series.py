"""The readings of one attribute in memory. kernels/operators/series.py says how they lie there.

Kernels take the readings in. This module gives them room, and moves whole series in and out.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ...kernels import sets
from ...kernels.graph.pools import packed
from ...kernels.jit import Array
from ...kernels.operators.series import (
    HEAD,
    LEAST_KEPT,
    LEAST_SIZE,
    MORE_KEPT,
    READING,
    TAKEN,
    WANTED,
    Series,
)
from .arrays import grown, members, vertex_set

# The end of one series: of its `length` readings, which are numbered up to `end`, the last `count`.
TAIL = packed(id="<i4", length="<u4", count="<u4", end="<i8", first_run_ns="<i8")

_READING_BYTES = np.dtype((np.void, READING.itemsize))  # numpy copies records field by field
_READINGS_AT_ONCE = 50_000
_FOR_EVER = 2**62


class SeriesTable:
    def __init__(self) -> None:
        readings, counters = np.zeros(0, READING), np.zeros(MORE_KEPT + 1, np.int64)
        self.arrays = Series(np.zeros(0, HEAD), readings, vertex_set(1), counters)
        self.span_s = _FOR_EVER  # how far back readings are kept

    def fit(self, capacity: int) -> None:
        """Catch up with the size of the graph."""
        heads, _, changed, _ = self.arrays
        if len(heads) < capacity:
            heads = grown(heads, capacity)
            self.arrays = self.arrays._replace(heads=heads, changed=vertex_set(len(heads), changed))

    def lengths(self, vertices: Array | slice = slice(None)) -> Array:
        return self.arrays.heads["end"][vertices] - self.arrays.heads["first"][vertices]

    def vertices(self) -> Array:
        """Return those that have a series."""
        return np.flatnonzero(self.lengths()).astype(np.int32)

    def last_times(self, vertices: Array) -> Array:
        """Return the nanoseconds of the last reading of each, which must have one."""
        heads = self.arrays.heads[vertices]
        places = heads["offset"] + ((heads["end"] - 1) & (heads["size"] - 1))
        return self.arrays.readings["time_ns"][places]

    def keep_for(self, span_s: int, count: int = 0) -> None:
        """Keep the readings of so many seconds, and at least so many.

        The journal may still have readings that were forgotten here for their age. Once more are
        kept, a restart would keep those, so the journal now gets the length of each series.
        """
        more = max(count - LEAST_KEPT, 0)
        if span_s > self.span_s or more > self.arrays.counters[MORE_KEPT]:
            sets.add_all(self.arrays.changed, self.vertices())
        self.span_s, self.arrays.counters[MORE_KEPT] = span_s, more

    def grow(self) -> None:
        """Make the room that a kernel has wanted, if any."""
        if wanted := int(self.arrays.counters[WANTED]):
            self._pack(self.lengths(), wanted)
            self.arrays.counters[WANTED] = 0

    def begin(self, vertices: Array, readings: Array) -> None:
        """Give each of some vertices that have no series a first reading."""
        tails = np.ones(len(vertices), TAIL)
        tails["end"] += self.arrays.heads["end"][vertices]
        tails["first_run_ns"] = readings["time_ns"]
        self.restore(vertices, tails, readings)
        self._unsave(vertices)

    def remove(self, vertices: Array) -> None:
        self.arrays.heads["first"][vertices] = self.arrays.heads["end"][vertices]
        self._unsave(vertices)

    def set_times(self, time_ns: int) -> None:
        """Take all readings to be of this moment."""
        self.arrays.readings["time_ns"][: self.arrays.counters[TAKEN]] = time_ns
        self.arrays.heads["first_run_ns"][vertices := self.vertices()] = time_ns
        self._unsave(vertices)

    def take_changes(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield what has changed since the last call, as `tails` does."""
        heads, _, changed, _ = self.arrays
        if changed[sets.ITEMS, 0]:
            vertices = members(changed).copy()
            starts = np.maximum(heads["unsaved"][vertices], heads["first"][vertices])
            heads["unsaved"][vertices] = heads["end"][vertices]
            sets.empty(changed)
            yield from self._tails(vertices, starts)

    def tails(self, vertices: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield some of the vertices at a time, with whole series as tails that have no ids yet,
        and the readings of those."""
        return self._tails(vertices, self.arrays.heads["first"][vertices])

    def _tails(self, vertices: Array, starts: Array) -> Iterator[tuple[Array, Array, Array]]:
        heads = self.arrays.heads
        counts = heads["end"][vertices] - starts
        for part in _parts(counts):
            some, tails = vertices[part], np.zeros(part.stop - part.start, TAIL)
            tails["length"], tails["count"] = self.lengths(some), counts[part]
            tails["end"], tails["first_run_ns"] = heads["end"][some], heads["first_run_ns"][some]
            places = self._places(some, starts[part], counts[part])
            yield some, tails, self.arrays.readings.view(_READING_BYTES)[places].view(READING)

    def restore(self, vertices: Array, tails: Array, readings: Array) -> None:
        """Give distinct vertices these tails. One that does not join on is all of its series."""
        heads, counts = self.arrays.heads, tails["count"].astype(np.int64)
        ends, firsts, starts = tails["end"], tails["end"] - tails["length"], tails["end"] - counts
        joins = (heads["first"][vertices] <= firsts) & (starts <= heads["end"][vertices])
        firsts = np.where(joins, firsts, starts)
        heads["first"][vertices], heads["end"][vertices] = firsts, starts
        self._reserve(vertices, ends - firsts)
        places = self._places(vertices, starts, counts)
        self.arrays.readings.view(_READING_BYTES)[places] = readings.view(_READING_BYTES)
        heads["end"][vertices] = heads["unsaved"][vertices] = ends
        heads["first_run_ns"][vertices] = tails["first_run_ns"]

    def _unsave(self, vertices: Array) -> None:
        self.arrays.heads["unsaved"][vertices] = self.arrays.heads["first"][vertices]
        sets.add_all(self.arrays.changed, vertices)

    def _places(self, vertices: Array, starts: Array, counts: Array) -> Array:
        """Return where `readings` has so many readings of each vertex, from its start on."""
        heads, ends = self.arrays.heads, np.cumsum(counts)
        numbers = np.arange(counts.sum()) + np.repeat(starts + counts - ends, counts)
        masks = np.repeat(heads["size"][vertices] - 1, counts)
        return np.repeat(heads["offset"][vertices], counts) + (numbers & masks)

    def _reserve(self, vertices: Array, lengths: Array) -> None:
        is_short = lengths > self.arrays.heads["size"][vertices]
        sizes = _ring_sizes(lengths[is_short])
        if self.arrays.counters[TAKEN] + sizes.sum() <= len(self.arrays.readings):
            return self._move(vertices[is_short], sizes, self.arrays.readings)
        wanted = self.lengths()
        wanted[vertices] = lengths
        self._pack(wanted, 0)

    def _pack(self, lengths: Array, spare: int) -> None:
        """Move all series to a new array, and leave behind the rings that they have outgrown."""
        vertices, (heads, old, _, counters) = np.flatnonzero(lengths), self.arrays
        sizes = _ring_sizes(lengths[vertices])
        readings = np.zeros(3 * (sizes.sum() + spare) // 2 + len(heads), READING)
        self.arrays, counters[TAKEN] = self.arrays._replace(readings=readings), 0
        heads["size"][(lengths == 0) & (heads["size"] != 0)] = 0
        self._move(vertices, sizes, old)

    def _move(self, vertices: Array, sizes: Array, source: Array) -> None:
        heads, readings, _, counters = self.arrays
        offsets = counters[TAKEN] + np.cumsum(sizes) - sizes
        counters[TAKEN] += sizes.sum()
        starts, counts = heads["first"][vertices], self.lengths(vertices)
        for part in _parts(counts):
            some = vertices[part], starts[part], counts[part]
            moved = source.view(_READING_BYTES)[self._places(*some)]
            heads["offset"][some[0]], heads["size"][some[0]] = offsets[part], sizes[part]
            readings.view(_READING_BYTES)[self._places(*some)] = moved


def _ring_sizes(lengths: Array) -> Array:
    return 1 << np.frexp(np.maximum(lengths, LEAST_SIZE) - 1)[1].astype(np.int64)


def _parts(counts: Array) -> Iterator[slice]:
    """Divide some series so that the temporary arrays for each part stay small."""
    totals = np.cumsum(counts + 1)
    marks = np.arange(0, totals[-1] if len(totals) else 0, _READINGS_AT_ONCE)
    cuts = dict.fromkeys([*np.searchsorted(totals, marks).tolist(), len(counts)])
    return itertools.starmap(slice, itertools.pairwise(cuts))
