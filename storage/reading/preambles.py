"""What comes before a table's data: titles, comments, the header, and rows of units."""

import logging
import re
from collections.abc import Sequence

from ..errors import InputError
from . import dates
from .cells import NO_VALUE, PLACEHOLDER, Cell, number_of, tidied
from .grids import Grid
from .options import ReadOptions
from .units import is_unit

_TITLE_ROWS, _SAMPLE_ROWS, _ROWS_UNDER_UNITS = 30, 200, 20
_TIME_FORMAT = re.compile(
    r"[\[(]?(ts|utc.*|gmt.*|local|iso.?8601|.*(yy.*mm|mm.*yy|hh:mm).*)[\])]?", re.IGNORECASE
)
_CAPTION = re.compile(r"#? ?(units?|einheit(en)?|unités?|unidad(es)?|eenheid|rn):?", re.IGNORECASE)
_PROCESSING = re.compile(r"avg|smp|min|max|tot|std|wvc|tmx|tmn|mean|sum|average", re.IGNORECASE)
_RDB_FORMAT = re.compile(r"\d+[sdn]")  # the USGS gives each column's width and type

log = logging.getLogger("starclean")


def header_row(grid: Grid, options: ReadOptions) -> int:
    """Raises InputError."""
    if options.header_row and grid.form in ("csv", "toa5", "influx", "xlsx"):
        if options.header_row not in grid.lines:
            raise InputError(f"{grid.place}: no row starts at --header-row {options.header_row}")
        return grid.lines.index(options.header_row)
    if grid.header_row is not None:
        return grid.header_row
    filled = _first_rows(grid)
    if len(filled) >= 4 and next(iter(filled.values()))[0] == "TOA5":  # saved from a spreadsheet
        return [*filled][1]
    widest, first_rows = max(map(len, filled.values())), [*filled][:_TITLE_ROWS]
    known = {name.casefold() for name in ("id", "src", ":id", *options.id, *options.src)}
    wide = [n for n in first_rows if len(filled[n]) > 0.6 * widest] or first_rows
    named = [n for n in first_rows if known & {cell.casefold() for cell in filled[n]}]
    # A title has few cells, or is a name and its value, such as a date.
    wordy = [n for n in wide[:4] if not any(map(_is_data, filled[n]))]
    row = next((n for n in named if 2 * len(filled[n]) >= widest), None)
    if row is not None and any(len(filled[n]) == widest for n in first_rows if n < row):
        if filled[row][0].casefold() in known and not any(n < row for n in named):
            cause = "is taken for data; if it is the header, use --header-row"
            log.warning("%s: line %d %s", grid.place, grid.lines[row], cause)
        row = None  # ID can be Idaho
    if row is None:
        row = wordy[0] if wordy and len(filled[wide[0]]) < widest else wide[0]
        _refuse_data(grid, row, filled[row])
    if row != first_rows[0]:
        log.info("%s: line %d is the header; else use --header-row", grid.place, grid.lines[row])
    return row


def _first_rows(grid: Grid) -> dict[int, list[str]]:
    """Return the filled cells of the first rows that have any, less the comments at the top."""
    filled: dict[int, list[str]] = {}
    comments: dict[int, list[str]] = {}
    for number, row in enumerate(grid.rows):
        if cells := [str(cell) for cell in map(tidied, row) if cell is not None]:
            is_comment = not filled and str(row[0]).startswith("#")
            (comments if is_comment else filled)[number] = cells
        if len(filled) == _SAMPLE_ROWS:
            break
    if not comments or not filled:
        return filled or comments
    (last, cells), first = comments.popitem(), next(iter(filled.values()))
    # The last of them is the header if data follow it, or if it looks like one: #id,name
    is_header = len(cells) >= len(first) and not (len(cells[0]) > 2 and cells[0][1] == " ")
    return {last: cells} | filled if is_header or any(map(_is_data, first)) else filled


def _is_number(cell: str) -> bool:
    return (number_of(cell, "point"), number_of(cell, "comma")) != (None, None)


def _is_data(cell: str) -> bool:
    return _is_number(cell) or dates.is_date(cell)


def _refuse_data(grid: Grid, row: int, cells: Sequence[str]) -> None:
    if data := [cell for cell in cells if _is_data(cell)]:
        raise InputError(
            f"{grid.place}:{grid.lines[row]}: a header would not have `{data[0]}` in it. Add a row "
            "that names the columns, or say which does with --header-row"
        )


def _texts(row: Sequence[Cell]) -> list[str]:
    return [str(tidied(cell) or "") for cell in row]


def unit_rows(grid: Grid, header: int) -> tuple[int, dict[int, str]]:
    """Return how many rows under the header only describe the columns, and each column's unit."""
    rows = grid.rows[header + 1 : header + 1 + _ROWS_UNDER_UNITS]
    if not rows or grid.form not in ("csv", "toa5", "xlsx"):
        return 0, {}
    first, count = _texts(rows[0]), 2
    if any(first) and all(map(_RDB_FORMAT.fullmatch, first)) and grid.rows[0][0].startswith("#"):
        return 1, {}
    if not (header and _texts(grid.rows[header - 1][:1]) == ["TOA5"]) or len(rows) < 2:
        if any(map(_is_data, first)) or not _has_units(first, [*map(_texts, rows[1:])]):
            return 0, {}
        second = [*filter(None, _texts(rows[1]))]
        count = 1 + bool(second and all(map(_PROCESSING.fullmatch, second)))
        log.warning("%s:%d has units, and is left out", grid.place, grid.lines[header + 1])
    units = {place: re.sub(r"^[\[(](.*)[\])]$", r"\1", cell) for place, cell in enumerate(first)}
    return count, {place: unit for place, unit in units.items() if unit not in ("", "-", "RN")}


def _has_units(row: list[str], below: list[list[str]]) -> bool:
    """A first row of data may also have words where the others have numbers, such as `error`."""
    units = words = names = 0
    names_format = False
    for place, cell in enumerate(row):
        if not cell or PLACEHOLDER.fullmatch(cell) or _CAPTION.fullmatch(cell):
            continue
        column = [each[place] for each in below if place < len(each)]
        if any(dates.is_date(each) or dates.is_clock(each) for each in column):
            names_format |= bool(_TIME_FORMAT.fullmatch(cell))
            names += not (names_format or is_unit(cell))
        elif any(_is_number(each) or NO_VALUE.fullmatch(each) for each in column):
            units, words = units + is_unit(cell), words + (not is_unit(cell))
        else:
            names += not (is_unit(cell) and cell[0] in "[(")
    if names:
        return names_format and units > 0
    return names_format or (units > 0 and 3 * units >= words)
