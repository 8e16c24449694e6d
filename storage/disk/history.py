"""The part of the past that rules need: series, occurrences, marks, and the time reached.

It outlasts a change of rules and a copy of the graph. The store keeps it as a journal, whose format
is in docs/architecture.md. Each commit adds what has changed, and about as much again of a *sweep*
that writes the whole state anew. Once a sweep is complete, the records before it can go. So no
commit has to write everything. What has only become too old is not noted, but forgotten again.
"""

from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

import msgspec
import numpy as np

from ...kernels.graph.pools import NO_TIME
from ...kernels.jit import Array
from ...kernels.operators.series import READING
from ...kernels.values import TEXT
from ..memory.graph import Graph
from ..memory.series import TAIL, SeriesTable
from ..memory.values import TextList, Texts
from .pages import LENGTH
from .records import encode

Occurrence = tuple[str, str, str, int]  # a dated edge: src, label, dst and second
Mark = tuple[str, ...]
KEPT = "kept"  # starts the mark of a violation that waits for `clear after`, with rule and subject

# The store keeps these numbers. Each starts an entry, whose rest are a method's arguments.
CLOCK, OCCURRENCE, MARK, TAILS, NO_SERIES, NO_OCCURRENCES = 0, 3, 4, 5, 6, 7

_LEAST_SWEPT = 2000  # in readings; other entries are weighed against those
_ENTRY_WEIGHT, _COMMIT_WEIGHT, _VERTICES_A_READING = 2, 10, 8
_RECORD_BYTES = 1 << 20


class Journal(NamedTuple):
    records: list[bytes]
    needed: int  # so many of the latest records, these included, have the whole state


def lasting_since(rule: str) -> str:
    """Name the series that says since when each subject has broken a rule with `for`."""
    return f"\n{rule}"


def ended(attribute: str) -> str:
    """Name the table that has the last reading of each series that a null has ended."""
    return f"\nended\n{attribute}"


def tails_entry(name: str, texts: Texts, tails: Array, readings: Array) -> tuple[Any, ...]:
    """Make an entry of tails whose ids and text values are numbers in `texts`."""
    is_text = readings["kind"] == TEXT
    values = readings["bits"][is_text]
    chosen = np.union1d(tails["id"], values) if len(values) else tails["id"]
    (utf8, starts), numbers = texts.listed(chosen.astype(np.int32))
    tails["id"], readings["bits"][is_text] = numbers[tails["id"]], numbers[values]
    lengths = np.diff(starts[1:]).astype(LENGTH)
    return TAILS, name, *(each.tobytes() for each in (utf8[: starts[-1]], lengths, tails, readings))


def records_of(entries: Iterable[Any]) -> Iterator[bytes]:
    some, size = [], 0
    for entry in map(encode, entries):
        some.append(msgspec.Raw(entry))
        if (size := size + len(entry)) >= _RECORD_BYTES:
            yield encode(some)
            some, size = [], 0
    yield from [encode(some)] if some else ()


class History:
    def __init__(self, graph: Graph, records: Iterable[bytes] | None = None) -> None:
        """With `records`, those of a store, it goes on with their journal."""
        self.now_s = 0
        self.heard_s = NO_TIME  # the time after the last message, from which lateness counts
        self.is_timed = False  # until an update has a `ts`, the time is the box's, or stands still
        self.series: dict[str, SeriesTable] = {}  # by attribute
        self.occurrences: set[Occurrence] = set()
        self.marks: dict[Mark, int] = {}
        self._graph, self._entries, self._has_journal = graph, list[Any](), False
        self._needed = self._in_sweep = 0  # records
        self._credit, self._next_vertex = 0, 0  # how much the sweep may write, and where it goes on
        self._unswept: list[str] = []
        restore = {
            CLOCK: self.set_clock, OCCURRENCE: self.add_occurrence, MARK: self.set_mark,
            TAILS: self._restore_tails, NO_SERIES: self._forget_series,
            NO_OCCURRENCES: self.forget_occurrences,
        }  # fmt: skip
        for record in records or ():
            self._needed += 1
            for kind, *arguments in msgspec.msgpack.decode(record):
                restore[kind](*arguments)
        self._has_journal, self._saved_clock, self._credit = records is not None, self._clock, 0

    @property
    def _clock(self) -> tuple[int, int, int, bool]:
        return CLOCK, self.now_s, self.heard_s, self.is_timed

    def set_clock(self, now_s: int, heard_s: int, is_timed: bool) -> None:
        self.now_s, self.heard_s, self.is_timed = now_s, heard_s, is_timed

    def table(self, name: str) -> SeriesTable:
        """Return the series of an attribute, which are kept from now on."""
        table = self.series[name] = self.series.get(name) or SeriesTable()
        table.fit(self._graph.capacity)
        return table

    def keep_only(self, names: Collection[str]) -> None:
        """Forget the series of all other attributes."""
        for name in sorted(self.series.keys() - names):
            self._forget_series(name)

    def add_occurrence(self, src: str, label: str, dst: str, second: int) -> None:
        self.occurrences.add((src, label, dst, second))
        self._note(OCCURRENCE, src, label, dst, second)

    def set_mark(self, mark: Iterable[str], second: int | None) -> None:
        """None removes it."""
        self.marks[mark := tuple(mark)] = second or 0
        if second is None:
            del self.marks[mark]
        self._note(MARK, mark, second)

    def forget_occurrences(self) -> None:
        """Forget the marks too."""
        self.occurrences, self.marks = set(), {}
        self._note(NO_OCCURRENCES)

    def is_clearing(self, rule: str, subject: str) -> bool:
        """Tell whether an open violation only waits for its rule's `clear after`."""
        return (KEPT, rule, subject) in self.marks

    def move_to(self, graph: Graph) -> None:
        """Go on with a copy of the graph, which numbers its vertices and texts differently."""
        old, self._unswept = self._graph, []
        for table in self.series.values():
            vertices = table.vertices()
            ids, numbers = old.texts.listed(names := old.arrays.vertices["name"][vertices])
            is_kept = graph.vertices_of(graph.texts.numbers_of(ids)) != 0
            table.remove(vertices[~is_kept[numbers[names]]])
        self._note_changes()
        tables, self.series, self._graph = self.series, {}, graph
        for name, table in tables.items():
            for part in table.tails(table.vertices()):
                self._restore_tails(*self._entry(old, name, *part)[1:])

    def take_journal(self) -> Journal | None:
        """Return what the store has yet to get."""
        self._note_changes()
        if self._clock != self._saved_clock:
            self._saved_clock = self._clock
            self._note(*self._clock)
        if not self._entries:
            return None
        self._credit += _COMMIT_WEIGHT
        is_complete = self._credit >= _LEAST_SWEPT and self._sweep()
        records, self._entries = [*records_of(self._entries)], []
        self._in_sweep += len(records)
        self._needed = self._in_sweep if is_complete else self._needed + len(records)
        return Journal(records, self._needed)

    def _note(self, *entry: Any) -> None:
        if self._has_journal:
            self._entries.append(entry)
            self._credit += _ENTRY_WEIGHT

    def _note_changes(self) -> None:
        for name, table in self.series.items():
            for vertices, tails, readings in table.take_changes():
                self._note(*self._entry(self._graph, name, vertices, tails, readings))
                self._credit += _ENTRY_WEIGHT * len(tails) + len(readings)

    @staticmethod
    def _entry(graph: Graph, name: str, vertices: Array, tails: Array, readings: Array) -> Any:
        tails["id"] = graph.arrays.vertices["name"][vertices]
        return tails_entry(name, graph.texts, tails, readings)

    def _sweep(self) -> bool:
        """Write the next part of the state, and tell whether that completes a sweep."""
        if not self._unswept:
            self._unswept, self._next_vertex, self._in_sweep = [*self.series], 0, 0
            self._entries += [self._clock, (NO_OCCURRENCES,)]
            self._entries += ((OCCURRENCE, *each) for each in self.occurrences)
            self._entries += ((MARK, *each) for each in self.marks.items())
            self._credit -= _ENTRY_WEIGHT * (len(self.occurrences) + len(self.marks))
        while self._unswept and self._credit > 0:
            name, first = self._unswept[-1], self._next_vertex
            table = self.series.get(name) or SeriesTable()
            lengths = table.lengths(slice(first, first + _VERTICES_A_READING * self._credit))
            if not len(lengths):
                self._unswept, self._next_vertex = self._unswept[:-1], 0
                continue
            weights = np.cumsum(lengths + _ENTRY_WEIGHT * (lengths != 0))
            count = min(int(np.searchsorted(weights, self._credit)) + 1, len(lengths))
            parts = table.tails(first + np.flatnonzero(lengths[:count]))
            self._entries += (self._entry(self._graph, name, *part) for part in parts)
            self._credit -= int(weights[count - 1]) + count // _VERTICES_A_READING
            self._next_vertex += count
        self._credit = min(self._credit, 0)
        return not self._unswept

    def _forget_series(self, name: str) -> None:
        self.series.pop(name, None)
        self._note(NO_SERIES, name)
        self._credit += _LEAST_SWEPT  # so that their records go, also if nothing more is written

    def _restore_tails(
        self, name: str, utf8: bytes, lengths: bytes, saved: bytes, rest: bytes
    ) -> None:
        numbers = self._graph.texts.numbers_of(
            TextList.of_lengths(utf8, np.frombuffer(lengths, LENGTH))
        )
        tails, readings = np.frombuffer(saved, TAIL), np.frombuffer(bytearray(rest), READING)
        is_text = readings["kind"] == TEXT
        readings["bits"][is_text] = numbers[readings["bits"][is_text]]
        vertices = self._graph.vertices_of(numbers[tails["id"]])
        if not (is_known := vertices != 0).all():  # the graph has since forgotten some
            readings = readings[np.repeat(is_known, tails["count"])]
            vertices, tails = vertices[is_known], tails[is_known]
        self.table(name).restore(vertices, tails, readings)
