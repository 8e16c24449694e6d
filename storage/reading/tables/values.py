"""The values of a table's cells: each column's plan, and blocks of cells read by those plans."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from ....kernels.values import FLOAT, INTEGER, MISSING, TEXT
from ...errors import InputError, printable
from ..arrow import Strings, pa, used
from ..cells import dates
from ..cells import traits as t
from ..cells.columns import (
    AmbiguityError,
    Column,
    Plan,
    Seen,
    dates_of,
    mark_of,
    orders_of,
    values_of,
)
from ..cells.single import Mark, number_of
from ..grids.grid import Grid
from ..options import ReadOptions
from .body import Block, Body
from .headers import Header

log = logging.getLogger("starclean")


class Values(NamedTuple):
    """By column and row. A text has its place in `texts` for bits."""

    kinds: Array
    bits: Array
    texts: Strings


class Planner:
    """Settles how each column is read. Those at `places` say what is usual in the table."""

    def __init__(
        self, grid: Grid, header: Header, body: Body, options: ReadOptions, places: Iterable[int]
    ) -> None:
        self._grid, self._header, self._body, self._options = grid, header, body, options
        self._columns = {place: self._column(place) for place in places}
        everything = self._columns.values()
        is_by_machine = grid.form in ("toa5", "influx")
        self.mark: Mark | None = options.decimal or mark_of(everything)
        self.mark = self.mark or ("point" if is_by_machine else None)
        dated = [column for column in everything if column.kind == "date"]
        self._orders = {
            dotted: set[str]().union(*(column.orders_shown(dotted=dotted) for column in dated))
            for dotted in (False, True)
        }
        self.units: dict[int, str] = {}  # that a column's cells have after their numbers

    def _column(self, place: int, mark: Mark | None = None, wanted: str | None = None) -> Column:
        wanted = wanted or self._header.types.get(place)
        return Column(self._body.seen(place), wanted, mark, is_timed=bool(self._header.times))

    def is_outnumbered(self, place: int) -> bool:
        return place in self._columns and self._columns[place].is_outnumbered

    def plan(self, place: int, wanted: str | None = None) -> Plan:
        """Raises InputError."""
        column = (not wanted and self._columns.get(place)) or self._column(place, None, wanted)
        if column.is_grouped and self.mark == "comma":
            column = self._column(place, self.mark, wanted)
        mark = self._options.decimal or mark_of([column]) or self.mark
        # Semicolons are a sign of decimal commas. Elsewhere 1.234 is what it seems.
        is_plain = not self._grid.dialect or self._grid.dialect.separator != ";"
        if not mark and is_plain and not column.has(t.HAS_COMMA, among=t.NUMBER if wanted else 0):
            mark = "point"
        try:
            is_dated, given = column.kind == "date", self._options.dates
            plan = column.plan(mark, orders_of(column, self._orders, given) if is_dated else {})
        except AmbiguityError as error:
            raise InputError(self._about(place, *error.args)) from None
        for cell, cause in column.doubts[:1]:
            log.warning("%s", printable(self._about(place, cell, cause)))
        self.units |= {place: column.unit} if column.unit else {}
        return plan

    def _about(self, place: int, cell: Seen, cause: str) -> str:
        name = self._header.names[place]
        where = f"{self._grid.place}:{cell.line}: `{cell.text[:60]}` in the column `{name}`"
        return f"{where} {cause.replace('COLUMN', name)}"


class Reader:
    """Reads blocks by the columns' plans. A column with no plan is text.

    With `blanks_placeholders`, NULL is no value, and neither is n/a or its like among numbers.
    """

    def __init__(
        self, plans: dict[int, Plan], missing: Sequence[str], *, blanks_placeholders: bool
    ) -> None:
        self.plans, self._blanks_placeholders = plans, blanks_placeholders
        numbers = (number_of(text, "point") or number_of(text, "comma") for text in missing)
        self._missing = np.array([number for number in numbers if number is not None], np.float64)

    def values(self, block: Block, places: Sequence[int], rows: Array | None = None) -> Values:
        """Read these columns, in some rows or in all."""
        lexicon, groups = block.lexicon, defaultdict[Plan, list[int]](list)
        for position, place in enumerate(places):
            groups[self.plans.get(place) or Plan("text")].append(position)
        all_codes = block.codes[np.array(places, np.intp)]
        all_codes = all_codes if rows is None else all_codes[:, rows]
        kinds, bits = np.empty(all_codes.shape, np.uint8), np.empty(all_codes.shape, np.int64)
        texts = [lexicon.texts]
        for plan, positions in groups.items():
            distinct, numbers = used(all_codes[positions], len(lexicon.texts))
            own_kinds, own_bits = values_of(lexicon, distinct, plan)
            if plan.kind == "date":
                is_date, iso = _as_iso(block, distinct, plan)
                own_bits = np.where(is_date, sum(map(len, texts)) + is_date.cumsum() - 1, own_bits)
                texts.append(iso)
            own_kinds[self._is_missing(lexicon.traits[distinct], own_kinds, own_bits, plan)] = (
                MISSING
            )
            at = numbers[all_codes[positions]]
            kinds[positions], bits[positions] = (
                own_kinds[at],
                (own_bits * (own_kinds != MISSING))[at],
            )
        return Values(kinds, bits, pa.concat_arrays(texts) if texts[1:] else texts[0])

    def _is_missing(self, traits: Array, kinds: Array, bits: Array, plan: Plan) -> Array:
        found = np.zeros(len(kinds), bool)
        if len(self._missing) and plan.kind == "number":
            numbers = np.where(kinds == FLOAT, bits.view(np.float64), bits)
            found = ((kinds == FLOAT) | (kinds == INTEGER)) & np.isin(numbers, self._missing)
        if self._blanks_placeholders:
            blanked = t.PLACEHOLDER if plan.kind == "number" else t.NULL
            found |= (kinds == TEXT) & (traits & blanked != 0)
        return found


def _as_iso(block: Block, codes: Array, plan: Plan) -> tuple[Array, Strings]:
    lexicon = block.lexicon
    is_date, seconds = dates_of(lexicon, codes, plan)
    codes, seconds = codes[is_date], seconds[is_date]
    if not plan.has_times:
        return is_date, dates.as_iso_days(seconds)
    is_zoned = lexicon.traits[codes] & t.ZONED != 0
    return is_date, dates.as_iso(
        seconds, lexicon.nanoseconds[codes], lexicon.offsets_s[codes], is_zoned
    )
