"""The rows under a header, kept in blocks, and a tally of what each column has in it."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from ...prefetch import map_ahead
from ..arrow import Strings, among, blanks, encoded, pa, pc, strings, taken, used
from ..cells import traits as t
from ..cells.columns import Seen
from ..cells.lexicon import Lexicon, lexicon_of
from ..cells.single import Cell, tidied
from ..grids.grid import Slab
from ..spool import Spool, Ticket

_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|summe:?|gesamt:?", re.IGNORECASE)
_DISTINCT_AT_ONCE = 500_000


class Block(NamedTuple):
    number: int
    start: int  # how many rows of the body come before it
    data_start: int  # and how many of those have data
    codes: Array  # by column and row, the cell's place in `lexicon`
    lexicon: Lexicon
    lines: Array
    widths: Array
    rows: Array  # those with data: not an empty one, a header once more, or a total

    def column(self, place: int) -> Array:
        """Return a column's codes in the rows with data."""
        return self.codes[place, self.rows]

    def texts(self, place: int) -> Strings:
        return taken(self.lexicon.texts, self.column(place))

    def distinct(self, place: int) -> Strings:
        return taken(self.lexicon.texts, used(self.column(place), len(self.lexicon.texts))[0])


class Body:
    """`headings` are the rows that come again where files were joined."""

    def __init__(
        self,
        slabs: Iterator[Slab],
        headings: Sequence[Sequence[Cell]],
        width: int,
        missing: Sequence[str],
        spool: Spool,
    ) -> None:
        self.width, self._spool, self._tickets = width, spool, list[Ticket]()
        self._found, self._distinct = 0, dict[int, Strings]()
        self.length = self.count = 0  # of all rows, and of those with data
        self.total_line = 0  # of a last row that sums up the others, and is left out
        self._counts: dict[int, Array] = {}  # by traits and column
        self._firsts: list[dict[int, tuple[int, str]]] = [{} for _ in range(width)]
        held: list[Block] = []  # the last with data, and any after it
        for number, analysed in enumerate(map_ahead(lambda slab: _analysed(slab, missing), slabs)):
            block = self._block(number, *analysed, headings)
            while len(block.rows) and held:
                self._keep(held.pop(0))
            held.append(block)
        for block in held:
            self._keep(self._without_total(block))

    def __len__(self) -> int:
        return len(self._tickets)

    def __getitem__(self, number: int) -> Block:
        return self._spool.shared(self._tickets[number])

    def __iter__(self) -> Iterator[Block]:
        return map(self._spool.shared, self._tickets)

    def seen(self, place: int) -> dict[int, Seen]:
        """Return a column's tally, by traits."""
        firsts = self._firsts[place].items()
        return {kind: Seen(*first, int(self._counts[kind][place])) for kind, first in firsts}

    def distinct(self, place: int) -> Strings:
        """Return the different cells of a column."""
        if place not in self._distinct:
            parts, merged = [blanks(0)], 0
            for block in self:
                parts.append(block.distinct(place))
                if sum(map(len, parts)) > 4 * merged + _DISTINCT_AT_ONCE:
                    merged = len((parts := [pc.unique(pa.chunked_array(parts))])[0])
            self._distinct[place] = pc.unique(pa.chunked_array(parts))
        return self._distinct[place]

    def first_line(self, place: int, text: str, after: int = 0) -> int:
        """Return the first line after a given one at which a column has this cell, or 0."""
        for block in self:
            lines = block.lines[block.rows[among(block.texts(place), strings([text]))]]
            for line in lines[lines > after][:1].tolist():
                return line
        return 0

    def _block(
        self, number: int, slab: Slab, codes: Array, lexicon: Lexicon,
        headings: Sequence[Sequence[Cell]],
    ) -> Block:  # fmt: skip
        codes = codes.reshape(self.width, -1)
        has_data = (lexicon.traits != t.EMPTY)[codes].any(axis=0)
        for heading in headings:
            has_data[rows_like(heading, codes, lexicon)] = False
        start, self.length = self.length, self.length + len(slab.lines)
        rows, before = np.flatnonzero(has_data), self._found
        self._found += len(rows)
        return Block(number, start, before, codes, lexicon, slab.lines, slab.widths, rows)

    def _without_total(self, block: Block) -> Block:
        if not len(block.rows) or self.count + len(block.rows) < 2:
            return block
        cells = taken(block.lexicon.texts, block.codes[:, block.rows[-1]]).to_pylist()
        if "" not in cells or not _TOTAL.fullmatch(next(filter(None, cells))):
            return block
        self.total_line = int(block.lines[block.rows[-1]])
        return block._replace(rows=block.rows[:-1])

    def _keep(self, block: Block) -> None:
        self._tickets.append(self._spool.put(block))
        self.count += len(block.rows)
        kinds = np.unique(block.lexicon.traits)
        codes = block.codes if len(block.rows) == len(block.lines) else block.codes[:, block.rows]
        classes = np.searchsorted(kinds, block.lexicon.traits)[codes]
        keys = classes + len(kinds) * np.arange(self.width)[:, None]
        counts = np.bincount(keys.ravel(), minlength=len(kinds) * self.width)
        for number, (kind, own) in enumerate(
            zip(kinds.tolist(), counts.reshape(self.width, -1).T, strict=True)
        ):
            total = self._counts.setdefault(kind, np.zeros(self.width, np.int64))
            if len(new := np.flatnonzero((own > 0) & (total == 0))):
                rows = (classes[new] == number).argmax(axis=1)
                texts = taken(block.lexicon.texts, codes[new, rows]).to_pylist()
                lines = block.lines[block.rows[rows]].tolist()
                for place, line, text in zip(new.tolist(), lines, texts, strict=True):
                    self._firsts[place][kind] = line, text
            total += own


def _analysed(slab: Slab, missing: Sequence[str]) -> tuple[Slab, Array, Lexicon]:
    """Also return each cell's place in the lexicon."""
    if slab.is_float is None or not slab.is_float.any():
        (codes, raw), floats = encoded(slab.cells), 0
    else:
        codes, parts = np.empty(len(slab.cells), np.int32), []
        for at in map(np.flatnonzero, (~slab.is_float, slab.is_float)):
            own, texts = encoded(taken(slab.cells, at))
            codes[at], parts = own + sum(map(len, parts)), [*parts, texts]
        raw, floats = pa.concat_arrays(parts), len(parts[1])
    return slab, codes, lexicon_of(raw, floats, missing)


def rows_like(heading: Sequence[Cell], codes: Array, lexicon: Lexicon) -> Array:
    cells = [str(tidied(cell) or "") for cell in heading[: len(codes)]]
    cells += [""] * (len(codes) - len(cells))
    rows = np.arange(codes.shape[1])
    for place in sorted(range(len(cells)), key=lambda place: not cells[place]):
        if not len(rows):
            break
        rows = rows[among(taken(lexicon.texts, codes[place, rows]), strings([cells[place]]))]
    return rows
