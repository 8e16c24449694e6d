"""A table's rows as writes, a block at a time. Each row is one message."""

import functools
from collections.abc import Iterator

import numpy as np

from ....kernels.graph.pools import (
    MOVE_EDGE,
    NO_TIME,
    SET_CELL,
    SET_CREATED,
    SET_EDGE,
    SET_LABEL,
    WRITE,
)
from ....kernels.jit import Array
from ....kernels.values import MISSING, TEXT
from ...memory.marks import NO_PLACE
from ..arrow import Strings, among, lengths_of, pa, strings, taken, used
from ..cells import traits as t
from ..ordering import Run
from ..parts import Part
from .body import Block
from .checks import labels_by_id
from .table import Coded, Table

_SLOTS_AN_EDGE = 3  # its target is created and labelled, and then it is made


class _Sheet:
    """Has a row of slots for each message. A slot holds one write, or none."""

    def __init__(self, messages: int, slots: int) -> None:
        self.writes = np.zeros((messages, slots), WRITE)
        self.is_used = np.ones((messages, slots), bool)
        self.places = np.full((messages, slots), NO_PLACE)
        self._texts: list[Strings] = []

    def add(self, texts: Strings) -> int:
        """Return the number of the first."""
        self._texts.append(texts)
        return 1 + sum(map(len, self._texts[:-1]))

    def numbers(self, coded: Coded) -> Array:
        """An empty text has the number 0."""
        codes, texts = coded
        return ((self.add(texts) + np.arange(len(texts))) * (lengths_of(texts) > 0))[codes]

    def set(self, slot: int | slice, action: int | Array, **fields: int | Array) -> None:
        for name, value in (fields | {"action": action}).items():
            self.writes[name][:, slot] = value

    def part(self, times: Array, order: Array | None) -> Part:
        self.writes["ts"], self.writes["first"][:, 0] = times[:, None], True
        slots = self.writes.shape[1]
        if order is None:
            at = self.is_used.ravel()
        else:
            at = (order[:, None] * slots + np.arange(slots))[self.is_used[order]]
        whole = Part(self.writes.ravel(), self.places.ravel(), pa.concat_arrays(self._texts))
        return whole if order is None and self.is_used.all() else whole.chosen(at)


class Rows:
    """The places of the table's cells start at `first_place`, and go on row by row.

    With `gaps`, a reading that is missing is a write too.
    """

    def __init__(self, table: Table, first_place: int = 0, *, gaps: bool = False) -> None:
        self._table, self._first_place, self._gaps = table, first_place, gaps
        self._readings = table.readings
        self._met: dict[tuple[str, str], set[str]] = {}  # the targets made, and the sources moved
        has_labels = any(edge.target_label for edge in table.header.edges)
        own = labels_by_id(table) if has_labels else {}
        self._labelled = strings([name for name, label in own.items() if label])

    def parts(self) -> Iterator[Part]:
        """Yield all rows in the file's order."""
        return (self._part(block, by_time=False) for block in self._table.body if len(block.rows))

    def runs(self) -> Iterator[Run]:
        """Yield the rows that have a time, to be put in order of it."""
        for number, (first, _) in enumerate(self._table.times.spans if self._table.times else ()):
            if first != NO_TIME:
                yield Run(first, functools.partial(self._in_order, number))

    def _in_order(self, number: int) -> Part:
        return self._part(self._table.body[number], by_time=True)

    def _part(self, block: Block, *, by_time: bool) -> Part:
        table = self._table
        times = table.times.of(block) if table.times else np.full(len(block.rows), NO_TIME)
        if table.has_edges:
            sheet = self._edges(block)
        elif table.wide:
            sheet, times = self._sensors(block, table.wide), np.repeat(times, len(self._readings))
        else:
            sheet = self._vertices(block, times)
        is_in_order = (times[1:] >= times[:-1]).all() and NO_TIME not in times[:1]
        order = np.argsort(times, kind="stable") if by_time and not is_in_order else None
        return sheet.part(times, None if order is None else order[times[order] != NO_TIME])

    def _edges(self, block: Block) -> _Sheet:
        table, header, sheet = self._table, self._table.header, _Sheet(len(block.rows), 1)
        src, dst = (
            sheet.numbers(table.coded(block, header.roles[end], header.spaces.get(end, "")))
            for end in ("src", "dst")
        )
        sheet.set(0, SET_EDGE, vertex=src, dst=dst, key=sheet.numbers(table.labels(block)), bits=1)
        return sheet

    def _fill(
        self, sheet: _Sheet, block: Block, places: list[int], ids: Array, labels: Array
    ) -> slice:
        """Write a vertex with these columns into each message. Return the slots of the cells."""
        count, width = len(ids), self._table.body.width
        values = self._table.reader.values(block, places, block.rows)
        is_text = values.kinds == TEXT
        distinct, numbers = used(values.bits[is_text], len(values.texts))
        first = sheet.add(taken(values.texts, distinct))
        values.bits[is_text] = first + numbers[values.bits[is_text]]
        each = len(places) * len(block.rows) // max(count, 1)
        kinds, bits = (part.T.reshape(count, each) for part in values[:2])
        cells = slice(1, 1 + each)
        sheet.writes["vertex"] = ids[:, None]
        sheet.set(0, SET_CREATED, bits=1)
        sheet.set(cells, SET_CELL, kind=kinds, bits=bits)
        sheet.set(cells.stop, SET_LABEL, key=labels)
        has_gaps = np.array([self._gaps and place in self._readings for place in places], bool)
        sheet.is_used[:, cells] = ((values.kinds != MISSING).T | has_gaps).reshape(count, each)
        sheet.is_used[:, cells.stop] = labels != 0
        starts = self._first_place + (block.start + block.rows[:, None]) * width
        sheet.places[:, cells] = (starts + np.array(places, np.int64)).reshape(count, each)
        return cells

    def _sensors(self, block: Block, attribute: str) -> _Sheet:
        """Each cell is a message of its own."""
        table, places = self._table, [*self._readings]
        sheet = _Sheet(len(block.rows) * len(places), 3)
        names = [table.id_prefix + table.header.plain[place] for place in places]
        ids = np.tile(sheet.add(strings(names)) + np.arange(len(places)), len(block.rows))
        labels = np.repeat(sheet.numbers(table.labels(block)), len(places))
        self._fill(sheet, block, places, ids, labels)
        sheet.writes["key"][:, 1] = sheet.add(strings([attribute]))
        sheet.is_used &= sheet.is_used[:, 1:2].copy()
        return sheet

    def _vertices(self, block: Block, times: Array) -> _Sheet:
        table, roles = self._table, self._table.header.roles
        attributes = table.attributes
        if block.number and table.needed is not None:
            attributes = {name: n for name, n in attributes.items() if name in table.needed}
        places = [*attributes.values(), *([roles["value"]] if table.fields else [])]
        sheet = _Sheet(len(block.rows), 2 + len(places) + _SLOTS_AN_EDGE * len(table.header.edges))
        ids = table.ids(block)
        cells = self._fill(
            sheet, block, places, sheet.numbers(ids), sheet.numbers(table.labels(block))
        )
        names = strings([*attributes])
        sheet.writes["key"][:, 1 : 1 + len(names)] = sheet.add(names) + np.arange(len(names))
        if table.fields:
            sheet.writes["key"][:, cells.stop - 1] = sheet.numbers(
                table.coded(block, roles["field"])
            )
        if table.header.edges:
            self._link(sheet, block, cells.stop + 1, ids, np.argsort(times, kind="stable"))
        return sheet

    def _link(self, sheet: _Sheet, block: Block, slot: int, ids: Coded, order: Array) -> None:
        """Write the edges of the columns that --edge names."""
        table = self._table
        if table.times:
            self._met.clear()  # blocks come in any order, and a target must be there in time
        for place, label, target_label in table.header.edges:
            has_edge = block.lexicon.traits[block.column(place)] & (t.EMPTY | t.ABSENT) == 0
            rows, targets = (
                order[has_edge[order]],
                table.coded(block, place, table.target_prefix(target_label)),
            )
            numbers, is_new = (
                sheet.numbers(targets),
                self._firsts(("to", target_label), targets, rows),
            )
            keys = sheet.numbers((np.arange(2), strings([target_label, label])))
            # So a later version of the file, or a later time, takes the old edge away.
            moves = True if table.times else self._firsts(("from", label), ids, rows)
            sheet.set(slot, SET_CREATED, vertex=numbers, bits=1)
            sheet.set(slot + 1, SET_LABEL, vertex=numbers, key=keys[0])
            sheet.set(
                slot + 2, np.where(moves, MOVE_EDGE, SET_EDGE), dst=numbers, key=keys[1], bits=1
            )
            needs_label = (
                is_new & ~among(targets[1], self._labelled)[targets[0]] & bool(target_label)
            )
            sheet.is_used[:, slot : slot + _SLOTS_AN_EDGE] = np.c_[is_new, needs_label, has_edge]
            slot += _SLOTS_AN_EDGE

    def _firsts(self, key: tuple[str, str], coded: Coded, rows: Array) -> Array:
        """Tell which of these rows are the first to have their text."""
        met, (codes, texts) = self._met.setdefault(key, set()), coded
        distinct, firsts = np.unique(codes[rows], return_index=True)
        names, found = taken(texts, distinct).to_pylist(), np.zeros(len(codes), bool)
        found[rows[firsts]] = ~np.fromiter(map(met.__contains__, names), bool, len(names))
        met.update(names)
        return found
