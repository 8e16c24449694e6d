"""A column's type, from the traits of its cells, and the values that its cells then have."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from ....kernels.values import BOOLEAN, FLOAT, INTEGER, MISSING, TEXT
from ..arrow import strings
from . import traits as t
from .lexicon import Lexicon, lexicon_of
from .single import Mark, number_of
from .units import UNITS

Orders = dict[bool, str | None]  # "dmy" or "mdy", by whether a date has dots


class Seen(NamedTuple):
    """The first of a column's cells that have certain traits, and how many have them."""

    line: int
    text: str
    cells: int


class Plan(NamedTuple):
    """How to read a column's cells."""

    kind: str  # text, number, boolean or date
    mark: Mark | None = None
    words: int = 0  # the traits of cells that stay text, though they could be of that kind
    unit: int = 0
    months_first: tuple[bool, bool] = (False, False)  # in dates without dots, and with them
    has_times: bool = False


class AmbiguityError(Exception):
    """Has a cell as `Seen`, and what is unclear about it."""


class Column:
    """`wanted` is a type that the user has named, and `mark` a decimal mark known from elsewhere.

    `is_timed` says that the cells are readings, among which a stray word is to be expected.
    """

    def __init__(
        self,
        seen: dict[int, Seen],
        wanted: str | None = None,
        mark: Mark | None = None,
        *,
        is_timed: bool = False,
    ) -> None:
        self._seen = {k: each for k, each in seen.items() if not k & (t.EMPTY | t.ABSENT)}
        self._filled = [k for k in self._seen if not k & (t.PLACEHOLDER | t.NO_VALUE)]
        self._numbers: list[int] = []
        self._dates: list[int] = []
        self._words = self._unit = 0
        self.is_grouped = False  # it has such as 1.234.567: text, for want of a decimal comma
        self.is_outnumbered = False  # it is text only because it has more words than numbers
        self.doubts: list[tuple[Seen, str]] = []  # a cell, and what the user should know of it
        if wanted in (None, "number"):
            self._settle_unit(is_lenient=is_timed or bool(wanted))
            self._numbers = [
                k for k in self._seen if k & t.NUMBER and k >> t.UNIT_SHIFT in (0, self._unit)
            ]
            self._settle_grouped(mark, is_wanted=bool(wanted))
        self.kind = wanted or self._likeliest()

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Column":
        kinds, firsts, counts = np.unique(
            lexicon_of(strings(texts)).traits, return_index=True, return_counts=True
        )
        found = zip(kinds.tolist(), firsts.tolist(), counts.tolist(), strict=True)
        return cls({kind: Seen(first, texts[int(first)], count) for kind, first, count in found})

    @property
    def unit(self) -> str:
        return UNITS[self._unit - 1] if self._unit and self.kind == "number" else ""

    def has(self, traits: int, among: int = 0) -> bool:
        """Tell whether a cell has any of these traits, and if `among` is given, any of those."""
        return any(kind & traits and (kind & among or not among) for kind in self._seen)

    def _count(self, kinds: Iterable[int], traits: int = 0) -> int:
        return sum(self._seen[kind].cells for kind in kinds if not traits or kind & traits)

    def _first(self, kinds: Iterable[int]) -> Seen:
        return min(self._seen[kind] for kind in kinds)

    def _settle_unit(self, *, is_lenient: bool) -> None:
        measured = [kind for kind in self._seen if kind >> t.UNIT_SHIFT]
        if not measured or 2 * self._count(measured) <= self._count(self._filled):
            return
        first, units = self._first(measured), {kind >> t.UNIT_SHIFT for kind in measured}
        if len(units) > 1:
            names = ", ".join(UNITS[unit - 1] for unit in sorted(units))
            self.doubts.append((first, f"is text, since the column has several units: {names}"))
        elif is_lenient or all(kind & t.NUMBER for kind in self._filled):
            [self._unit] = units
            cause = "is read as a number without its unit; else use --type COLUMN=text"
            self.doubts.append((first, cause))
        else:
            cause = "is text; to read such cells as numbers with a unit, use --type COLUMN=number"
            self.doubts.append((first, cause))

    def _settle_grouped(self, mark: Mark | None, *, is_wanted: bool) -> None:
        """Several dots are thousands separators only where other cells show a decimal comma."""
        if not (grouped := [kind for kind in self._numbers if kind & t.GROUPED]):
            return
        addresses = self._count(self._seen, t.IPV4)
        are_addresses = not is_wanted and 2 * addresses >= self._count(self._filled)
        if not are_addresses and (_clear(self._marks()) or mark) == "comma":
            return
        self._leave_as_words(t.GROUPED)
        if not are_addresses:
            self.is_grouped = True
            cause = "is text; if it is a number, use --decimal comma"
            self.doubts.append((self._first(grouped), cause))

    def _leave_as_words(self, traits: int) -> None:
        self._words |= traits
        self._numbers = [kind for kind in self._numbers if not kind & traits]

    def _likeliest(self) -> str:
        rest = [kind for kind in self._filled if kind not in self._numbers]
        numbers, others = self._count(self._numbers), self._count(rest)
        total = numbers + others + self._count(self._seen, t.NO_VALUE)
        if numbers and (numbers > others or others == 1):
            # One stray word among numbers is a fault, but one code or version says what they are.
            if self._has_codes():
                return "text"
            versions = [kind for kind in rest if kind & t.VERSION]
            if versions and numbers > others and not self.is_grouped:
                cause = "looks like a version, so the column is text; else use --type COLUMN=number"
                self.doubts.append((self._first(versions), cause))
            return "text" if versions or self.is_grouped else "number"
        if not self._filled and (total or self.has(t.NULL)):
            return "number"  # as from a sensor that has only ever said NAN or NULL
        if (truths := self._count(rest, t.TRUE | t.FALSE)) and 2 * truths >= total:
            return "boolean"
        self._choose_dates(rest, is_all=not numbers)
        if (dated := self._count(self._dates)) and 2 * dated >= total:
            return "date"
        self.is_outnumbered = numbers > 1 and not self.has(t.CODE | t.VERSION)
        return "text"

    def _has_codes(self) -> bool:
        """Among more fractions there are none: 05 is then a reading, and 007 a stray word."""
        if not (codes := [kind for kind in self._seen if kind & t.CODE]):
            return False
        fractions = self._count(self._numbers, t.POINT_FLOAT | t.COMMA_FLOAT)
        if fractions <= self._count(codes) or not all(kind & t.ZERO_FIRST for kind in codes):
            return True
        self._leave_as_words(t.LONG_CODE)
        cause = "has a leading zero, among numbers; if all are codes, use --type COLUMN=text"
        self.doubts.append((self._first(codes), cause))
        return False

    def _choose_dates(self, rest: list[int], *, is_all: bool) -> None:
        self._dates = found = [kind for kind in rest if kind & t.DATE]
        if short := [kind for kind in found if kind & t.SHORT]:
            orders = (t.VALID_DMY, t.VALID_MDY) if is_all and found == rest else ()
            valid = [order for order in orders if all(kind & order for kind in found)]
            if not valid:
                self._dates, self._words = [k for k in found if not k & t.SHORT], t.SHORT
            elif valid == [t.VALID_MDY]:
                cause = "is read as month, day and year; else use --type COLUMN=text"
                self.doubts.append((self._first(short), cause))

    def _marks(self) -> Counter[Mark]:
        shown = Counter[Mark]()
        for kind in self._numbers:
            if kind & t.NUMBER != t.NUMBER and not kind & t.GROUPED:
                shown["point" if kind & t.POINT else "comma"] += self._seen[kind].cells
        return shown

    def marks_shown(self) -> Counter[Mark]:
        """Count the cells that are numbers under only one decimal mark."""
        return self._marks() if self.kind == "number" else Counter()

    def orders_shown(self, *, dotted: bool) -> set[str]:
        """Dates with dots and dates with slashes say nothing of each other."""
        some = [k for k in self._dates if self.kind == "date" and bool(k & t.DOTTED) == dotted]
        orders = ("dmy", t.SHOWS_DMY), ("mdy", t.SHOWS_MDY)
        return {order for order, shows in orders if any(kind & shows for kind in some)}

    def plan(self, mark: Mark | None, orders: Orders) -> Plan:
        """Raises AmbiguityError."""
        if self.kind == "date":
            return self._plan_of_dates(orders)
        if self.kind != "number":
            return Plan(self.kind, mark)
        if not mark and (unclear := [kind for kind in self._numbers if kind & t.DIFFERS]):
            cell = self._first(unclear)
            text = cell.text.removesuffix(self.unit).strip()
            both = f"{number_of(text, 'point')} or {number_of(text, 'comma')}"
            raise AmbiguityError(cell, f"could be {both}; say which with --decimal point or comma")
        return Plan("number", mark, self._words, self._unit)

    def _plan_of_dates(self, orders: Orders) -> Plan:
        has_times = False
        for kind in sorted(self._dates, key=self._seen.__getitem__):
            order = orders[bool(kind & t.DOTTED)]
            if not order and kind & t.NEEDS_ORDER:
                cause = "could have its day or its month first; say which with --dates dmy or mdy"
                raise AmbiguityError(self._seen[kind], cause)
            if kind & (t.VALID_MDY if order == "mdy" else t.VALID_DMY):
                has_times |= bool(kind & (t.HAS_TIME | t.ZONED))
            elif kind & (t.SHOWS_DMY if order == "mdy" else t.SHOWS_MDY):
                cause = f"is no date under --dates {order}, and stays text"
                self.doubts.append((self._seen[kind], cause))
        months_first = orders[False] == "mdy", orders[True] == "mdy"
        return Plan("date", None, self._words & t.SHORT, 0, months_first, has_times)


def mark_of(columns: Iterable[Column]) -> Mark | None:
    """Return the decimal mark that the cells of these columns show."""
    shown = Counter[Mark]()
    for column in columns:
        shown.update(column.marks_shown())
    return _clear(shown)


def _clear(shown: Counter[Mark]) -> Mark | None:
    [(mark, count)] = shown.most_common(1) or [(None, 0)]
    return mark if count >= 0.9 * shown.total() else None


def orders_of(column: Column, in_table: dict[bool, set[str]], given: str | None) -> Orders:
    """The user says whether day or month is first, or else the column, or else its table."""
    orders: Orders = {}
    for dotted, usual in (False, set[str]()), (True, {"dmy"}):
        shown = column.orders_shown(dotted=dotted) or in_table[dotted] or usual
        orders[dotted] = given or (next(iter(shown)) if len(shown) == 1 else None)
    return orders


def values_of(lexicon: Lexicon, codes: Array, plan: Plan) -> tuple[Array, Array]:
    """Return the kind and the bits of some cells. A text or a date has its code for bits."""
    traits, kinds, bits = lexicon.traits[codes], np.full(codes.shape, TEXT, np.uint8), codes
    if plan.kind == "number":
        unit = traits >> t.UNIT_SHIFT
        is_number = (traits & t.NUMBER != 0) & (traits & plan.words == 0)
        is_number &= (unit == 0) | (unit == plan.unit)
        by_comma = traits & t.COMMA != 0 if plan.mark == "comma" else traits & t.POINT == 0
        is_float = traits & np.where(by_comma, t.COMMA_FLOAT, t.POINT_FLOAT) != 0
        kinds = np.where(is_number, np.where(is_float, FLOAT, INTEGER), TEXT).astype(np.uint8)
        numbers = np.where(by_comma, lexicon.second[codes], lexicon.first[codes])
        bits = np.where(is_number, numbers, codes)
        kinds[traits & t.NO_VALUE != 0] = MISSING
    elif plan.kind != "text":
        is_exact = traits & t.EXACT != 0
        kinds[is_exact], bits = FLOAT, np.where(is_exact, lexicon.first[codes], codes)
        if plan.kind == "boolean":
            is_truth = traits & (t.TRUE | t.FALSE) != 0
            kinds[is_truth], bits = BOOLEAN, np.where(is_truth, traits & t.TRUE != 0, bits)
    kinds[traits & (t.EMPTY | t.ABSENT) != 0] = MISSING
    return kinds, bits


def dates_of(lexicon: Lexicon, codes: Array, plan: Plan) -> tuple[Array, Array]:
    """Tell which cells are real dates, and return their seconds from 1970 by their own clock."""
    traits = lexicon.traits[codes]
    is_mdy = np.where(traits & t.DOTTED != 0, plan.months_first[1], plan.months_first[0])
    words = plan.words if plan.kind == "date" else t.NEEDS_ORDER | t.SHORT
    is_date = (traits & np.where(is_mdy, t.VALID_MDY, t.VALID_DMY) != 0) & (traits & words == 0)
    return is_date, np.where(is_mdy, lexicon.second[codes], lexicon.first[codes])
