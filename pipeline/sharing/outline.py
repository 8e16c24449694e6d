"""What the client keeps: the writes on disk, and in memory what joins their vertices.

A vertex is known by the number of its id's text. Whatever was ever true counts, so one outline
covers every time and every order of the updates.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...kernels.graph.pools import DELETE, MOVE_EDGE, SET_CELL, SET_EDGE, SET_LABEL
from ...kernels.jit import Array
from ...kernels.values import FLOAT, INTEGER, MISSING, TEXT
from ...storage.memory.arrays import grown
from ...storage.memory.graph import Graph
from ...storage.memory.values import LABEL_SEPARATOR, TextList
from ...storage.reading.spool import Spool, Ticket
from ..advice.adviser import Adviser, name_warnings
from ..cleaning.moments import by_attribute
from ..rules.routes import AnyLabel
from ..rules.syntax import ID, Rule, Table
from ..rules.tables import NEIGHBOUR_COLUMNS
from .needs import Key, Unit, parts_of, steps_in

Pairs = tuple[Array, Array]

LARGEST_SURVEYED = 500_000  # vertices, attributes and edges
_LEAST_UNSORTED = 1 << 18


class _PairSet:
    """A history can repeat an edge or a value in each row, so repeats are dropped on the way."""

    def __init__(self) -> None:
        self._parts, self._unsorted = [np.zeros(0, np.int64)], 0

    def add(self, firsts: Array, seconds: Array) -> None:
        self._parts.append(firsts.astype(np.int64) << 32 | seconds)
        self._unsorted += len(firsts)
        if self._unsorted > max(len(self._parts[0]), _LEAST_UNSORTED):
            self._sort()

    def _sort(self) -> None:
        packed, self._parts = np.concatenate(self._parts), []
        packed.sort()
        self._parts, self._unsorted = [packed[np.diff(packed, prepend=-1) != 0]], 0

    def take(self) -> Pairs:
        self._sort()
        packed = self._parts.pop()
        return (packed >> 32).astype(np.int32), packed.astype(np.int32)


class Outline:
    """`add` all writes, and `finish` before anything else is asked.

    `graph` is there for the warnings. Once it is large, it only takes the writes with a new name.
    """

    def __init__(self, graph: Graph, units: Sequence[Unit]) -> None:
        self.graph, self.texts, self._is_whole = graph, graph.texts, True
        self.weights = np.zeros(0, np.int64)  # how many writes each vertex has
        self.is_deleted = np.zeros(0, np.bool_)
        self.moved, self.trusted = set[int](), set[int]()  # labels of edges, and attributes
        self._spool, self._names = Spool(), set[int]()
        self._rules = [rule for unit in units for rule in unit.rules]
        self._steps = steps_in(self._rules)
        patterns = [p for unit in units for need in unit.reads.needs for p in need.pattern.nested()]
        labels = {label for pattern in patterns for _, label in pattern.labels if label}
        self._labelled = {label: np.zeros(0, np.bool_) for label in labels}
        ways = [way for p in patterns for _, way, *_ in (*p.joins, *p.looks)]
        self._keys = {way for way in ways if isinstance(way, Key)}
        self._values = {name: _PairSet() for key in self._keys for name in (key.own, key.other)}
        self._edges = defaultdict[str, _PairSet](_PairSet)
        self._neighbours = {way for way in ways if isinstance(way, Table)}

    def keep(self, thing: Any) -> Ticket:
        return self._spool.put(thing)

    def kept(self, ticket: Ticket) -> Any:
        return self._spool.get(ticket)

    def survey(self, writes: Array) -> None:
        self._is_whole &= self.graph.size < LARGEST_SURVEYED
        names = writes["key"].astype(np.int64) << 8 | writes["action"] << 1 | writes["truth"]
        names, places = np.unique(names, return_index=True)
        is_new = [name not in self._names for name in names.tolist()]
        self._names.update(names.tolist())
        self.graph.apply(writes if self._is_whole else writes[np.sort(places[is_new])])

    def warnings(self, rules: Sequence[Rule]) -> list[str]:
        if self._is_whole:
            return [each.text for each in Adviser(rules).advice(self.graph)]
        note = (
            "the graph is too large for the client to hold, so the rules were compared only with "
            "its names; for the other warnings, run them on a part of it without --scheduler"
        )
        own = (each.text for each in Adviser(rules).advice())
        return [*name_warnings(rules, self.graph), *own, note]

    def add(self, writes: Array) -> None:
        self._fit()
        actions, vertices, keys = writes["action"], writes["vertex"], writes["key"]
        np.add.at(self.weights, vertices, 1)
        self.is_deleted[vertices[actions == DELETE]] = True
        self.moved.update(np.unique(keys[actions == MOVE_EDGE]).tolist())
        self.trusted.update(np.unique(keys[(actions == SET_CELL) & writes["truth"]]).tolist())
        for labels, some in self._by_key(keys, actions == SET_LABEL):
            for label in self._labelled.keys() & labels.split(LABEL_SEPARATOR):
                self._labelled[label][vertices[some]] = True
        for label, some in self._by_key(keys, (actions == SET_EDGE) | (actions == MOVE_EDGE)):
            if label in self._steps or AnyLabel() in self._steps:
                self._edges[label].add(vertices[some], writes["dst"][some])
        has_value = (actions == SET_CELL) & (writes["kind"] != MISSING)
        for name, some in self._by_key(keys, has_value) if self._values else ():
            if name in self._values:
                hashes = _hashed(writes["kind"][some], writes["bits"][some])
                self._values[name].add(vertices[some], hashes)

    def _by_key(self, keys: Array, is_chosen: Array) -> Iterator[tuple[str, Array]]:
        places = np.flatnonzero(is_chosen)
        numbers, small = np.unique(keys[places], return_inverse=True)
        for number, some in by_attribute(small).items() if len(places) else ():
            yield self.texts.by_number[int(numbers[number])], places[some]

    def _fit(self) -> None:
        self.size = size = len(self.texts.by_number)
        self.weights, self.is_deleted = grown(self.weights, size), grown(self.is_deleted, size)
        self._labelled = {label: grown(mask, size) for label, mask in self._labelled.items()}

    def finish(self) -> None:
        """Every mask of vertices or of names has `size` places from here on."""
        tables = {part.table for part in parts_of(self._rules) if part.table}
        self.rows = {  # the vertex that each row is for, or 0
            table: self._numbers([s.value if s.attribute == ID else None for s in table.selectors])
            for table in tables
        }
        self.neighbours = {
            table: (self.rows[table], self._numbers(table.column(NEIGHBOUR_COLUMNS[0])))
            for table in self._neighbours
        }
        self._fit()
        self.weights, self.is_deleted = self.weights[: self.size], self.is_deleted[: self.size]
        self.edges = {label: pairs.take() for label, pairs in self._edges.items()}
        if ID in self._values:
            ids = np.flatnonzero(self.weights)
            self._values[ID].add(ids, _hashed(np.full(len(ids), TEXT), ids))
        values = {name: pairs.take() for name, pairs in self._values.items()}
        # For each side of a key, pairs of a vertex and the number of a value. Then their number.
        self.keys = {key: _numbered(values[key.own], values[key.other]) for key in self._keys}

    def _numbers(self, ids: Sequence[Any]) -> Array:
        numbers = self.texts.numbers_of(TextList.of([str(each) for each in ids]))[1:]
        return np.where([each is not None for each in ids], numbers, 0).astype(np.int32)

    def labelled(self, label: str | None) -> Array:
        return self._labelled[label][: self.size] if label else self.weights != 0

    def named(self, names: Sequence[str] | set[str]) -> Array:
        """Return a mask of some texts. One that is new occurs in no write."""
        mask, numbers = np.zeros(self.size, np.bool_), self._numbers([*names])
        mask[numbers[numbers < self.size]] = True
        return mask


def _hashed(kinds: Array, bits: Array) -> Array:
    """Equal values get the same 31 bits, as 1 and 1.0 do. Others seldom do, which does no harm."""
    is_number, bits = (kinds == INTEGER) | (kinds == FLOAT), np.array(bits, np.int64)
    numbers = np.where(kinds == FLOAT, bits.view(np.float64), bits)
    bits[is_number] = (numbers[is_number] + 0.0).view(np.int64)
    mixed = bits.view(np.uint64) + is_number
    for _ in range(2):
        mixed = (mixed ^ mixed >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed >> np.uint64(33)).astype(np.int64)


def _numbered(own: Pairs, other: Pairs) -> tuple[Pairs, Pairs, int]:
    values = np.unique(own[1] if own is other else np.concatenate([own[1], other[1]]))
    first = own[0], np.searchsorted(values, own[1]).astype(np.int32)
    if own is other:
        return first, first, len(values)
    return first, (other[0], np.searchsorted(values, other[1]).astype(np.int32)), len(values)
