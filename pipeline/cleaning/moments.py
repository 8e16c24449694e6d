"""A piece of a history as the engine's writes. kernels/operators/unrolling.py defines a moment."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...kernels.graph.pools import SET_CELL, WRITE
from ...kernels.ingest.interning import renumber
from ...kernels.jit import Array
from ...kernels.operators.unrolling import TURN, number_repeats
from ...kernels.values import MISSING, TEXT
from ...storage.memory.marks import EMPTY, NO_PLACE, READING
from ...storage.memory.values import TextList, Texts
from ...storage.memory.writes import Batch

_WRITE_BYTES = np.dtype((np.void, WRITE.itemsize))  # numpy copies records field by field


class Moments(NamedTuple):
    writes: Array  # in order of their moments
    numbers: Array  # the moment of each write, from 0
    readings: Array  # those that are to be judged, in the same order; all are good so far
    positions: Array  # where `writes` has each of those
    gaps: Array  # the empty cells of the judged attributes, as readings


class Divider:
    def __init__(self, texts: Texts, judged: Iterable[str], read: Iterable[str]) -> None:
        """`read` are the further attributes that rules read."""
        self._texts = texts
        self._judged, self._read = (
            texts.numbers_of(TextList.of(sorted(names)))[1:] for names in (judged, read)
        )
        self._is_first = True

    def divided(self, batch: Batch, places: Array) -> Moments:
        writes, places = self._renumbered(batch, places)
        is_judged = self._table(self._judged) != 0
        is_gap = cells_in(writes) & (writes["kind"] == MISSING) & (places != NO_PLACE)
        gaps = readings_at(writes, places, np.flatnonzero(is_gap & is_judged[writes["key"]]))
        gaps["quality"] = EMPTY
        if is_gap.any():
            writes, places = _taken(writes, ~is_gap), places[~is_gap]
        writes, places, numbers = self._in_moments(writes, places)
        positions = np.flatnonzero(cells_in(writes) & is_judged[writes["key"]])
        return Moments(writes, numbers, readings_at(writes, places, positions), positions, gaps)

    def _renumbered(self, batch: Batch, places: Array) -> tuple[Array, Array]:
        """Texts are never forgotten, so leave out those of columns that no rule reads. The first
        piece keeps them, for the warnings about the names in the rules."""
        writes, is_used = batch.writes, np.zeros(len(batch.texts.starts) - 1, np.bool_)
        is_used[writes["key"]] = True
        numbers = self._texts.numbers_of(batch.texts, _chosen(is_used))
        is_text = (writes["action"] == SET_CELL) & (writes["kind"] == TEXT)
        is_needless = is_text & (self._table(self._judged, self._read)[numbers[writes["key"]]] == 0)
        if is_needless.any() and not self._is_first:
            writes, places = _taken(writes, ~is_needless), places[~is_needless]
            is_text = is_text[~is_needless]
        is_used[writes["vertex"]] = is_used[writes["dst"]] = True
        is_used[writes["bits"][is_text]] = True
        own, self._is_first = np.empty(len(writes), WRITE), False
        renumber(writes, self._texts.numbers_of(batch.texts, _chosen(is_used)), own)
        return own, places

    def _table(self, *names: Array) -> Array:
        """Number some attributes from 1, in an array that has a place for each text."""
        table, chosen = np.zeros(len(self._texts.by_number), np.int32), np.concatenate([*names])
        table[chosen] = np.arange(1, len(chosen) + 1)
        return table

    def _in_moments(self, writes: Array, places: Array) -> tuple[Array, Array, Array]:
        index_of, ids = self._table(self._judged, self._read), writes["vertex"].max(initial=0) + 1
        stamps = np.zeros((len(self._judged) + len(self._read) + 1, ids), np.int32)
        repeats, begins = np.empty(len(writes), np.int32), np.ones(len(writes), np.bool_)
        begins[1:] = writes["ts"][1:] != writes["ts"][:-1]
        if most := number_repeats(writes, index_of, np.zeros(ids, TURN), stamps, repeats):
            keys = np.cumsum(begins) * (most + 1) + repeats
            order = np.argsort(keys, kind="stable")
            writes, places, keys = _taken(writes, order), places[order], keys[order]
            begins[1:] = keys[1:] != keys[:-1]
        writes["first"] = begins  # each moment is one message
        return writes, places, np.cumsum(begins, dtype=np.int32) - np.int32(1)


def cells_in(writes: Array) -> Array:
    """Tell which writes report an attribute."""
    return (writes["action"] == SET_CELL) & ~writes["truth"]


def _chosen(is_used: Array) -> Array:
    return np.flatnonzero(is_used[1:]).astype(np.int32) + np.int32(1)


def _taken(writes: Array, chosen: Array) -> Array:
    return writes.view(_WRITE_BYTES)[chosen].view(WRITE)


def readings_at(writes: Array, places: Array, positions: Array) -> Array:
    readings, writes = np.zeros(len(positions), READING), _taken(writes, positions)
    readings["ts"], readings["place"] = writes["ts"], places[positions]
    readings["id"], readings["attr"] = writes["vertex"], writes["key"]
    readings["kind"] = readings["clean_kind"] = writes["kind"]
    readings["bits"] = readings["clean_bits"] = writes["bits"]
    return readings


def by_attribute(names: Array) -> dict[int, Array]:
    """Return the places, in order, at which each text number stands."""
    distinct = np.flatnonzero(np.bincount(names))
    small = np.searchsorted(distinct, names).astype(np.min_scalar_type(len(distinct)))
    order = np.argsort(small, kind="stable")
    parts = np.split(order, np.cumsum(np.bincount(small))[:-1])
    return dict(zip(distinct.tolist(), parts, strict=False))
