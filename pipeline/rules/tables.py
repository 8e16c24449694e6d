"""Tables in a rule file. They hold a limit or a neighbour for each sensor, so that one rule
serves all sensors."""

import functools
import hashlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from lark import Token

from ...storage.errors import did_you_mean
from ...storage.memory.values import LARGEST_INTEGER, SMALLEST_INTEGER, Value
from .edges import seconds_in
from .errors import Misread
from .expressions import unquoted
from .patterns import Name
from .syntax import ID, Selector, Table

NEIGHBOUR_COLUMNS = "neighbour", "offset", "slope", "within"

MOST_GROUPS = 1000  # rows that are not for one id; each is tried on every vertex
_TEXT = r"""'(?:[^'\\\n]|\\.|'')*'|"(?:[^"\\\n]|\\.|"")*\""""
_NAME = r"[^\W\d]\w*|`(?:[^`\n]|``)+`"
_CELL = re.compile(rf"\|[ \t]*((?:{_TEXT}|`[^`\n]*`|[^|'\"`\n/]+|/(?!/))*)")
_REST = re.compile(r"\s*(?://[^\n]*\s*)*")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]+)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_DURATION = re.compile(r"[0-9]+(?:\.[0-9]+)?[smhd]")
_IS_TEXT, _IS_NAME = re.compile(_TEXT).fullmatch, re.compile(_NAME).fullmatch
_CONDITION = re.compile(rf"({_NAME})\s*=\s*(.+)")
_VALUES = "write a number, a duration, 'text', true or false, or leave it empty"


class _Cell(NamedTuple):
    text: str
    at: int


@dataclass
class _Written:
    selectors: list[Selector] = field(default_factory=list)
    rows: list[tuple[Value | None, ...]] = field(default_factory=list)
    places: list[int] = field(default_factory=list)


def table_of(name: Name, token: Token) -> Table:
    (first, *header), *rows = _rows(token)
    if first.text != ID or not header:
        cause = "a table's first row names its columns, and the first of them is `id`"
        raise Misread(first.at, cause, "write | id | low | high |")
    columns, written = dict[str, None](), _Written()
    for cell in header:
        if not _IS_NAME(cell.text) or _name(cell.text) in (*columns, ID):
            mend = "put a name with other characters in backticks"
            raise Misread(cell.at, "each column needs a name of its own", mend)
        columns[_name(cell.text)] = None
    for selector, *cells in rows:
        if re.fullmatch(":?-+:?", selector.text):
            continue  # the line under the header of a table in Markdown
        if len(cells) != len(columns):
            cause = f"this row has {len(cells) + 1} cells, and the first has {len(columns) + 1}"
            raise Misread(selector.at, cause, "start and end each row with |")
        written.selectors.append(_selector(selector))
        written.rows.append(tuple(map(_value, cells)))
        written.places.append(selector.at)
    if sum(each.attribute != ID for each in written.selectors) > MOST_GROUPS:
        cause = f"a table has at most {MOST_GROUPS:,} rows that are not for one id"
        raise Misread(name.at, cause, "name each sensor by its id")
    content = repr((columns, written.selectors, written.rows)).encode(errors="surrogatepass")
    return Table(
        name.text, hashlib.sha256(content).hexdigest()[:16], tuple(columns),
        tuple(written.selectors), tuple(written.rows), tuple(written.places),
    )  # fmt: skip


def named(tables: dict[str, Table], name: str, at: int) -> Table:
    if name not in tables:
        nearest = did_you_mean(name, tables)
        mend = "an attribute whose name has a dot goes in backticks, as in x.`a.b`"
        cause = f"this file has no table `{name}`"
        raise Misread(at, cause, f"did you mean `{nearest}`?" if nearest else mend)
    return tables[name]


def check_column(table: Table, name: str, at: int) -> None:
    if name not in table.columns:
        cause = f"the table `{table.name}` has no column `{name}`"
        raise Misread(at, cause, f"it has {', '.join(table.columns)}")


@functools.lru_cache(4)  # many rules read one table
def check_limits(table: Table) -> None:
    """Check a table from which a rule reads single values."""
    seen = set[Selector]()
    for selector, at in zip(table.selectors, table.places, strict=True):
        if selector in seen:
            raise Misread(at, f"the table `{table.name}` has this row twice", "leave out one")
        seen.add(selector)


def check_neighbours(table: Table, at: int) -> None:
    for name in NEIGHBOUR_COLUMNS:
        check_column(table, name, at)
    _check_lines(table)


@functools.lru_cache(4)
def _check_lines(table: Table) -> None:
    rows = zip(table.selectors, table.places, *map(table.column, NEIGHBOUR_COLUMNS), strict=True)
    for selector, place, neighbour, *numbers in rows:
        has_ids = selector.attribute == ID and isinstance(neighbour, str)
        if not (has_ids and all(type(each) in (int, float) for each in numbers)):
            cause = "a row of neighbours has two ids in quotes, two numbers and a duration"
            raise Misread(place, cause, "write | 's1' | 's2' | 0.4 | 1 | 5m |")
        if selector.value == neighbour:
            raise Misread(place, "a sensor is not its own neighbour", "leave out this row")


def _rows(token: Token) -> Iterator[list[_Cell]]:
    text, start, position = str(token), token.start_pos or 0, 0
    while position < len(text):
        cells = []
        while match := _CELL.match(text, position):
            cells.append(_Cell(match[1].strip(), start + match.start(1)))
            position = match.end()
        rest = _REST.match(text, position)
        assert rest
        if position < len(text) and text[position] in "'\"`":
            raise Misread(start + position, "this quote is not closed", "close it on the same line")
        if len(cells) < 2 or cells.pop().text:
            raise Misread(start + position, "this row does not end with |", "add one")
        position = rest.end()
        yield cells


def _name(text: str) -> str:
    return text[1:-1].replace("``", "`") if text.startswith("`") else text


def _selector(cell: _Cell) -> Selector:
    text = cell.text
    if _IS_TEXT(text):
        return Selector(attribute=ID, value=_value(cell))
    if text == "*":
        return Selector()
    if text.startswith(":") and _IS_NAME(text[1:]):
        return Selector(label=_name(text[1:]))
    if (match := _CONDITION.fullmatch(text)) and _name(match[1]) != ID:
        value = _value(_Cell(match[2], cell.at + match.start(2)))
        return Selector(attribute=_name(match[1]), value=value)
    mend = "write an id in quotes as 's1', a label as :Sensor, kind = 'air', or * for all others"
    raise Misread(cell.at, "the first cell of a row says which vertices it is for", mend)


def _value(cell: _Cell) -> Value | None:
    text = cell.text
    if not text:
        return None
    if _NUMBER.fullmatch(text):
        is_whole = len(text) < 21 and text.lstrip("+-").isdigit()
        if is_whole and SMALLEST_INTEGER <= int(text) <= LARGEST_INTEGER:
            return int(text)
        if math.isinf(float(text)):
            raise Misread(cell.at, "this number is too large", "floats end near 1.8e308")
        return float(text)
    if _IS_TEXT(text):
        return unquoted(text)
    if _DURATION.fullmatch(text):
        return seconds_in(Token("DURATION", text, cell.at))
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    mend = "write decimals with a point" if re.fullmatch(r"-?\d+,\d+", text) else _VALUES
    raise Misread(cell.at, "this cell holds no value", mend)
