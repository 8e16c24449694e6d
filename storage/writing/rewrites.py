"""A table that was read, with some cells changed and some columns added, a block at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...kernels.jit import Array
from ...kernels.values import BOOLEAN, FLOAT, INTEGER, MISSING, TEXT
from ..reading.arrow import Strings, pa, strings, taken, used
from ..reading.cells import traits as t
from ..reading.cells.single import Cell, number_of, tidied
from ..reading.tables.body import Block, rows_like
from ..reading.tables.table import Table
from ..reading.tables.values import Values

NEW = -1  # the source of a column that the table did not have


class Edited:
    """`codes` has each cell's place in `texts`. The cells that were read come first in those."""

    def __init__(self, block: Block, sources: Array) -> None:
        self.block, self.first_new = block, len(block.lexicon.raw)
        self._added: list[Values] = []
        self.blank = self.add(Values(np.zeros(1, np.uint8), np.zeros(1, np.int64), strings([""])))
        self.codes = block.codes[sources]
        self.codes[sources == NEW] = self.blank

    def add(self, cells: Values) -> int:
        """Take values, each with its spelling in `texts`. Return the code of the first."""
        self._added.append(cells)
        return self.first_new + sum(len(each.texts) for each in self._added[:-1])

    def add_texts(self, texts: list[str]) -> int:
        kinds = np.array([TEXT if text else MISSING for text in texts], np.uint8)
        return self.add(Values(kinds, np.zeros(len(texts), np.int64), strings(texts)))

    @property
    def texts(self) -> Strings:
        return pa.concat_arrays([self.block.lexicon.raw, *(each.texts for each in self._added)])

    def added(self) -> tuple[Array, Array]:
        kinds, bits, _ = zip(*self._added, strict=True)
        return np.concatenate(kinds), np.concatenate(bits)


@dataclass
class Rewrite:
    """For each column, `sources` has the table's column that it starts as a copy of, or NEW."""

    table: Table
    names: list[str]
    sources: Array
    edit: Callable[[Edited], None]

    def head(self) -> list[list[Cell]]:
        """Return the rows above the data."""
        grid, header = self.table.grid, self.table.header
        rows, sources = [list(row) for row in grid.rows[: header.end]], self.sources.tolist()
        if sources == [*range(len(header.names))]:
            return rows
        for number, row in enumerate(rows):
            is_annotation = grid.form == "influx" and bool(row) and row[0].startswith("#")
            if number >= header.row or is_annotation:
                usual = {"#group": "false", "#datatype": "string"}.get(row[0] if row else "", "")
                rows[number] = [row[n] if 0 <= n < len(row) else usual for n in sources]
        for column, (name, source) in enumerate(zip(self.names, sources, strict=True)):
            if source == NEW or name != header.names[source]:
                rows[header.row][column] = name
        return rows

    def blocks(self) -> Iterator[Edited]:
        header, head = self.table.header, self.head()
        headings = [
            *zip(self.table.grid.rows[header.row : header.end], head[header.row :], strict=True)
        ]
        for block in self.table.body:
            self.edit(edited := Edited(block, self.sources))
            for old, new in headings if len(block.rows) < len(block.lines) else ():
                if (
                    old != new
                    and any(old)
                    and len(rows := rows_like(old, block.codes, block.lexicon))
                ):
                    first = edited.add_texts([str(tidied(cell) or "") for cell in new])
                    edited.codes[:, rows] = first + np.arange(len(new))[:, None]
            yield edited

    def values(self, edited: Edited) -> Values:
        """Return the value of every cell. A number that --missing names is still that number."""
        block, lexicon, codes = edited.block, edited.block.lexicon, edited.codes
        kinds, bits, texts = self.table.reader.values(block, np.maximum(self.sources, 0).tolist())
        is_new = codes >= edited.first_new
        is_named = (kinds == MISSING) & ~is_new
        is_named[is_named] = lexicon.traits[codes[is_named]] & (t.ABSENT | t.NUMBER) != 0
        distinct, numbers = used(codes[is_named], edited.first_new)
        marks = ("comma", "point") if self.table.mark == "comma" else ("point", "comma")
        readings = [[number_of(lexicon.text(code), mark) for mark in marks] for code in distinct]
        named = packed([other if one is None else one for one, other in readings])
        kinds[is_named], bits[is_named] = (part[numbers[codes[is_named]]] for part in named)
        new_kinds, new_bits = (part[codes[is_new] - edited.first_new] for part in edited.added())
        kinds[is_new] = new_kinds
        bits[is_new] = np.where(new_kinds == TEXT, codes[is_new] + len(texts), new_bits)
        return Values(kinds, bits, pa.concat_arrays([texts, edited.texts]))


def packed(values: list[Any]) -> tuple[Array, Array]:
    """Return the kinds and bits of some values. A text gets no bits."""
    by_type = {int: INTEGER, float: FLOAT, str: TEXT, bool: BOOLEAN}
    kinds = np.array([by_type.get(type(value), MISSING) for value in values], np.uint8)
    floats = np.array([value if type(value) is float else 0 for value in values], np.float64)
    wholes = np.array([value if isinstance(value, int) else 0 for value in values], np.int64)
    return kinds, np.where(kinds == FLOAT, floats.view(np.int64), wholes)


def as_objects(values: Values) -> Array:
    """Return the values as Python's own, with None for no value."""
    kinds, bits, texts = values
    found = np.full(kinds.shape, None, object)
    for kind, read in (INTEGER, bits), (FLOAT, bits.view(np.float64)), (BOOLEAN, bits != 0):
        found[kinds == kind] = read[kinds == kind]
    found[kinds == TEXT] = np.array(taken(texts, bits[kinds == TEXT]).to_pylist(), object)
    return found
