"""The tables that were read, as they were but for their fixes."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError, printable
from ..files import Location
from ..memory.values import same_value
from ..reading.cells import QUOTED_DIGITS, tidied
from ..reading.grids import Cell, Dialect
from ..reading.inputs import suffix_of
from ..reading.tables import Table
from .formats import FormatName
from .sheets import Verbatim, as_text, sheet_name, write_csv, write_workbook
from .versions import ENTITY, Fixes


def write_tables(tables: Sequence[Table], fixes: Fixes, path: Location, form: FormatName) -> None:
    """Write one table, or any number as a workbook."""
    if form == "xlsx":
        return _write_sheets(tables, fixes, path)
    [table] = tables
    dialect, rows = table.grid.dialect or Dialect(), _rows(table, fixes, as_values=False)
    rows = rows[1:] if dialect.has_sep_line else rows
    if form == "tsv" or (dialect.separator == "\t" and suffix_of(path) == ".csv"):
        dialect = dialect._replace(separator="\t" if form == "tsv" else ",")
    try:
        write_csv(path, rows, dialect)
    except UnicodeEncodeError:  # a fix has come from a file with other letters
        write_csv(path, rows, dialect._replace(encoding="utf-8-sig"))


def _by_file(tables: Sequence[Table]) -> list[list[Table]]:
    files = defaultdict[int, list[Table]](list)
    for table in tables:
        files[id(table.grid.book or table)].append(table)
    return [*files.values()]


def _write_sheets(tables: Sequence[Table], fixes: Fixes, path: Location) -> None:
    """A workbook keeps all its sheets, under their own names unless another file has them too."""
    found: list[tuple[str, str, list[list[Cell]], bool]] = []  # name, spare name, rows, is hidden
    for some in _by_file(tables):
        mended = {t.grid.sheet: (t.grid.name, _rows(t, fixes, as_values=True)) for t in some}
        if not (book := some[0].grid.book):
            found.append((some[0].grid.name, *mended[""], False))
            continue
        for name, rows in book.sheets.items():
            label, rows = mended.get(name, (name, rows))
            spare = f"{book.stem}-{name}" if label == name else label
            found.append((name, spare, rows, name in book.hidden))
    uses = Counter(sheet_name(name).lower() for name, *_ in found)
    sheets, hidden = {}, set[str]()
    for name, spare, rows, is_hidden in found:
        name = name if uses[sheet_name(name).lower()] == 1 else spare
        sheets[name] = rows
        hidden.update([name] * is_hidden)
    if len({sheet_name(name).lower() for name in sheets}) < len(found):
        raise InputError(printable(f"{path}: two of its sheets would have one name"))
    write_workbook(path, sheets, hidden)


def write_each(tables: Sequence[Table], fixes: Fixes, folder: Path) -> None:
    """Write a file for each that was read."""
    files: dict[str, tuple[list[Table], FormatName]] = {}
    for some in _by_file(tables):
        grid = some[0].grid
        form = "xlsx" if not grid.dialect else "tsv" if grid.dialect.separator == "\t" else "csv"
        name = f"{grid.book.stem if grid.book else grid.name}.{form}"
        if name in files:
            raise InputError(printable(f"{folder}: two of the tables have one name"))
        files[name] = some, form
    for name, (some, form) in files.items():
        write_tables(some, fixes, folder / name, form)


def _as_read(cell: str) -> str:
    is_harmless = cell.startswith("'") or QUOTED_DIGITS.fullmatch(cell.strip())
    return Verbatim(cell) if is_harmless else cell


def _rows(table: Table, fixes: Fixes, *, as_values: bool) -> list[list[Cell]]:
    grid, header = table.grid, table.header
    rows: list[list[Cell]] = [list(row) for row in grid.rows]
    places, width = dict(header.attributes), len(header.names)
    if as_values and grid.dialect:
        for place, values in table.values.items():
            for row, cell in zip(table.rows, table.cells[place], strict=True):
                rows[row][place : place + 1] = [values.get(cell)] * (place < len(rows[row]))
    elif not as_values and not grid.dialect:
        rows = [[*map(tidied, row)] for row in rows]
    elif not as_values:
        rows = [[*map(_as_read, row)] for row in rows]
    spellings = {} if as_values else _spellings(table)
    rows[header.row] += [""] * (width - len(rows[header.row]))
    positions = defaultdict[str, list[int]](list)
    for position, name in enumerate(table.ids):
        if name in fixes:
            positions[name].append(position)
    for name, own in reversed(positions.items()):
        for attribute, value in fixes[name].items():
            if attribute not in places:
                places[attribute] = len(rows[header.row])
                rows[header.row].append(ENTITY if attribute == "id" else attribute)
            place = places[attribute]
            # Of the rows with one id, the newest that has a value has given the vertex its own.
            values = table.values.get(place)
            giving = [n for n in own if values and values.get(table.cells[place][n]) is not None]
            if value is None and values and giving:
                for position in _last_run(table, place, giving):
                    rows[table.rows[position]][place] = None if as_values else ""
                continue
            row = rows[table.rows[table.newest(giving or own)]]
            row += [""] * (place + 1 - len(row))
            decimal = "," if table.marks.get(place, table.mark) == "comma" else "."
            usual = value if as_values else as_text(value, decimal)
            row[place] = spellings.get((place, type(value), value), usual)
    for row in table.rows:
        rows[row] += [""] * (len(rows[header.row]) - len(rows[row]))
    return rows


def _last_run(table: Table, place: int, positions: list[int]) -> list[int]:
    """Return a vertex's newest rows that have one value. Any that kept it would bring it back."""
    values, cells = table.values[place], table.cells[place]
    ordered = table.newest_first(positions)
    last = values[cells[ordered[0]]]
    return [*itertools.takewhile(lambda n: same_value(values[cells[n]], last), ordered)]


def _spellings(table: Table) -> dict[Any, Cell]:
    """A fix is written as its column writes that value elsewhere."""
    return {
        (place, type(value), value): cell
        for place, values in table.values.items()
        for cell, value in reversed(values.items())
    }
