"""A column's type, and the value of each of its cells."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time
from typing import Any, Literal

from ..memory.values import LARGEST_INTEGER, SMALLEST_INTEGER, Value
from . import dates
from .grids import Cell

Mark = Literal["point", "comma"]
Orders = dict[bool, str | None]  # "dmy" or "mdy", by whether a date has dots

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

_GROUPS = " '\u00a0\u202f\u2019"
_NUMBERS: dict[str, re.Pattern[str]] = {
    name: re.compile(
        rf"[-+\u2212]?(?:[1-9]\d{{0,2}}(?P<group>[{group}{_GROUPS}])\d{{3}}(?:(?P=group)\d{{3}})*"
        rf"|\d+|(?=[{mark}]\d))(?P<fraction>[{mark}]\d+)?(?P<power>[eE][-+]?\d+)?",
        re.ASCII,
    )
    for name, mark, group in (("point", ".", ","), ("comma", ",", "."))
}
# A leading zero, a telephone number, or more digits than an integer holds.
_CODE = re.compile(r"0\d+|\+\d{7,}|-?\d{20,}", re.ASCII)
_DOTTED = re.compile(r"v?\d+(?:\.\d+){2,}", re.ASCII)  # a version, or an address
_OCTET = r"(?:25[0-5]|2[0-4]\d|[01]?\d?\d)"
_IPV4 = re.compile(rf"{_OCTET}(?:\.{_OCTET}){{3}}", re.ASCII)
_PLACEHOLDER = re.compile(
    r"[-?\u2013\u2014]+|n[/.]?a\.?|k\.a\.|null|none|nil|#n/?[av]|#[a-z/0]+[!?]", re.IGNORECASE
)
QUOTED_DIGITS = re.compile(r'="\d+"')  # how exports keep a spreadsheet from dropping zeros
_NO_VALUE = re.compile(r"[-+]?(?:nan|inf|infinity)", re.IGNORECASE)
_BOOLEANS: dict[str, bool] = dict.fromkeys(("true", "wahr", "vrai", "verdadero", "vero"), True)
_BOOLEANS |= dict.fromkeys(("false", "falsch", "faux", "falso"), False)
_ACCOUNTING = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")  # two ways to write a minus
_FULL_WIDTH = {code + 0xFEE0: code for code in b"0123456789.,+-"}
_EXACT_IN_A_FLOAT = 2**53


class AmbiguityError(Exception):
    """Has a cell, and what is unclear about it."""


def tidied(cell: Cell) -> str | float | None:
    """Return a cell as text, a workbook's float, or None if it is empty."""
    if type(cell) is str:
        text = cell.strip()
        text = text.replace("\r\n", "\n") if "\r" in text else text
        if text[:1] == "'" and text.lstrip("'").startswith(FORMULA_STARTS):
            return text[1:]  # put there so that a spreadsheet would not run it
        return text[2:-1] if text[:2] == '="' and QUOTED_DIGITS.fullmatch(text) else text or None
    if type(cell) is float:
        return str(int(cell)) if cell.is_integer() and abs(cell) <= _EXACT_IN_A_FLOAT else cell
    if isinstance(cell, date | time):
        return cell.isoformat()
    return str(cell).lower()


def number_of(text: str, mark: Mark) -> int | float | None:
    if not text.isascii():
        text = text.translate(_FULL_WIDTH)
    if accounting := _ACCOUNTING.fullmatch(text):
        text = f"-{accounting[1] or accounting[2]}"
    if len(text) > 60 or not (match := _NUMBERS[mark].fullmatch(text)):
        return None
    plain = text.replace(match["group"] or "_", "").replace(",", ".").replace("\u2212", "-")
    if match["fraction"] or match["power"]:
        return float(plain) if math.isfinite(float(plain)) else None
    return int(plain) if SMALLEST_INTEGER <= int(plain) <= LARGEST_INTEGER else None


class Column:
    """Each distinct cell is looked at once.

    `wanted` is a type that the user has named, and `mark` a decimal mark known from elsewhere.
    """

    def __init__(
        self,
        cells: Iterable[str | float | None],
        wanted: str | None = None,
        mark: Mark | None = None,
    ) -> None:
        self._counts = Counter(cells)
        self._counts.pop(None, None)
        self._texts: list[str] = [cell for cell in self._counts if type(cell) is str]
        self._numbers: dict[str, tuple[Any, Any]] = {}  # with a decimal point, and with a comma
        self._dates: dict[str, dates.Spelled] = {}
        self.grouped: list[str] = []  # such as 1.234.567: text, for want of a decimal comma
        self.doubts: list[tuple[str, str]] = []  # a cell, and what the user should know of it
        if wanted in (None, "number"):
            self._read_numbers()
            self._settle_grouped(mark, is_wanted=bool(wanted))
        self.kind = wanted or self._likeliest()

    def _count(self, cells: Iterable[Any]) -> int:
        return sum(self._counts[cell] for cell in cells)

    def _read_numbers(self) -> None:
        for text in self._texts:
            if len(text) < 19 and text.isascii() and text.isdigit():
                self._numbers[text] = (whole := int(text)), whole
            elif text[-1].isdigit() or text[-1] in ")-":
                both = number_of(text, "point"), number_of(text, "comma")
                self._numbers.update({text: both} if both != (None, None) else {})

    def _settle_grouped(self, mark: Mark | None, *, is_wanted: bool) -> None:
        """Several dots are thousands separators only where other cells show a decimal comma."""
        grouped = [text for text in self._numbers if _is_grouped(text)]
        if not grouped:
            return
        addresses = self._count(filter(_IPV4.fullmatch, self._texts))
        are_addresses = not is_wanted and 2 * addresses >= self._count(
            text for text in self._texts if not _PLACEHOLDER.fullmatch(text)
        )
        if not are_addresses and (_clear(self._marks()) or mark) == "comma":
            return
        for text in grouped:
            del self._numbers[text]
        if not are_addresses:
            self.grouped = grouped
            self.doubts.append((grouped[0], "is text; if it is a number, use --decimal comma"))

    def _likeliest(self) -> str:
        rest = [text for text in self._texts if text not in self._numbers]
        rest = [text for text in rest if not _NO_VALUE.fullmatch(text)]
        total = self._counts.total() - self._count(filter(_PLACEHOLDER.fullmatch, rest))
        rest = [text for text in rest if not _PLACEHOLDER.fullmatch(text)]
        others = self._count(rest)
        numbers = self._count(c for c in self._counts if c in self._numbers or type(c) is float)
        if numbers and (numbers > others or others == 1):
            # One stray word among numbers is a fault, but one code or version says what they are.
            if any(t.lstrip("-").isdigit() and t.isascii() for t in rest) or self._has_codes():
                return "text"
            version = next(filter(_is_version, rest), None)
            if version and numbers > others and not self.grouped:
                cause = "looks like a version, so the column is text; else use --type COLUMN=number"
                self.doubts.append((version, cause))
            return "text" if version or self.grouped else "number"
        truths = self._count(text for text in rest if text.lower() in _BOOLEANS)
        if truths and 2 * truths >= total:
            return "boolean"
        self._read_dates(rest, is_all=not numbers)
        dated = self._count(self._dates)
        return "date" if dated and 2 * dated >= total else "text"

    def _has_codes(self) -> bool:
        """Among more fractions there are none: 05 is then a reading, and 007 a stray word."""
        if not (codes := [*filter(_CODE.fullmatch, self._texts)]):
            return False
        fractions = self._count(cell for cell in self._counts if type(cell) is float)
        fractions += self._count(t for t, both in self._numbers.items() if float in map(type, both))
        if fractions <= self._count(codes) or not all(code[0] == "0" for code in codes):
            return True
        for code in codes:
            if len(code) > 2:
                self._numbers.pop(code, None)
        cause = "has a leading zero, among numbers; if all are codes, use --type COLUMN=text"
        self.doubts.append((codes[0], cause))
        return False

    def _read_dates(self, texts: list[str], *, is_all: bool) -> None:
        found = {text: parts for text in texts if (parts := dates.spelled(text))}
        if short := [text for text, parts in found.items() if dates.is_short(parts)]:
            orders = ("dmy", "mdy") if is_all and len(found) == len(texts) else ()
            valid = [o for o in orders if all(dates.moment_of(d, o) for d in found.values())]
            if not valid:
                found = {text: parts for text, parts in found.items() if not dates.is_short(parts)}
            elif valid == ["mdy"]:
                cause = "is read as month, day and year; else use --type COLUMN=text"
                self.doubts.append((short[0], cause))
        self._dates = found

    def _marks(self) -> Counter[Mark]:
        shown = Counter[Mark]()
        for text, (point, comma) in self._numbers.items():
            if (point is None or comma is None) and not _is_grouped(text):
                shown["comma" if point is None else "point"] += self._counts[text]
        return shown

    def marks_shown(self) -> Counter[Mark]:
        """Count the cells that are numbers under only one decimal mark."""
        return self._marks() if self.kind == "number" else Counter()

    def orders_shown(self, *, dotted: bool) -> set[str]:
        """Dates with dots and dates with slashes say nothing of each other."""
        some = (date for date in self._dates.values() if dates.is_dotted(date) == dotted)
        return dates.orders_shown(some) if self.kind == "date" else set()

    def values(self, mark: Mark | None, orders: Orders) -> dict[Any, Value | None]:
        """Return the value of each cell. Raises AmbiguityError."""
        found: dict[Any, Value | None] = {cell: cell for cell in self._counts}
        if self.kind == "text":
            return {cell: str(cell) for cell in found}
        if self.kind == "boolean":
            return found | {text: _BOOLEANS.get(text.lower(), text) for text in self._texts}
        if self.kind == "date":
            return found | self._date_values(orders)
        found |= {text: None for text in self._texts if _NO_VALUE.fullmatch(text)}
        for text, (point, comma) in self._numbers.items():
            if point is None or comma is None or point == comma:
                found[text] = comma if point is None else point
            elif mark:
                found[text] = point if mark == "point" else comma
            else:
                cause = f"could be {point} or {comma}; say which with --decimal point or comma"
                raise AmbiguityError(text, cause)
        return found

    def _date_values(self, orders: Orders) -> dict[Any, Value | None]:
        moments: dict[str, datetime | None] = {}
        for text, parts in self._dates.items():
            order = orders[dates.is_dotted(parts)]
            if not order and dates.needs_order(parts):
                cause = "could have its day or its month first; say which with --dates dmy or mdy"
                raise AmbiguityError(text, cause)
            moments[text] = dates.moment_of(parts, order)
            if not moments[text] and dates.orders_shown([parts]) - {order}:
                self.doubts.append((text, f"is no date under --dates {order}, and stays text"))
        real = {text: moment for text, moment in moments.items() if moment}
        has_times = any(moment.tzinfo or moment.time() != time() for moment in real.values())
        return {text: _iso(moment, has_times) for text, moment in real.items()}


def _is_grouped(number: str) -> bool:
    return number.count(".") > 1 and "," not in number


def _is_version(text: str) -> bool:
    if not _DOTTED.fullmatch(text):
        return False
    parts = dates.spelled(text)
    return not parts or dates.is_short(parts)


def _iso(moment: datetime, with_time: bool) -> str:
    return moment.isoformat().replace("+00:00", "Z") if with_time else moment.date().isoformat()


def mark_of(column: Column, columns: Sequence[Column]) -> Mark | None:
    """A column's own cells say which decimal mark it has, or else those of its table."""
    shown = column.marks_shown()
    if not shown:
        shown = sum((other.marks_shown() for other in columns), Counter[Mark]())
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
