"""What comes before a table's data: titles, comments, the header, and rows of units."""

import itertools
import logging
import re
from collections.abc import Sequence

from ...errors import InputError
from ..cells import dates
from ..cells.single import NO_VALUE, PLACEHOLDER, Cell, number_of, tidied
from ..cells.units import is_unit
from ..grids.grid import Grid
from ..options import ReadOptions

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
    # These two have been through a spreadsheet, or have had a title added.
    for before, (number, cells) in zip([[""], *filled.values()], filled.items(), strict=False):
        if before[0] == "TOA5" or (cells[:2] == ["result", "table"] and "_time" in cells):
            return number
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
        row += _names_groups(grid.rows[row : row + 3])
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
    if comments and 2 * sum(map(is_unit, cells)) >= len(cells) == len([*comments.values()][-1]):
        last, cells = comments.popitem()
    # The last of them is the header if data follow it, or if it looks like one: #id,name
    is_header = len(cells) >= len(first) and not (len(cells[0]) > 2 and cells[0][1] == " ")
    return {last: cells} | filled if is_header or any(map(_is_data, first)) else filled


def _names_groups(rows: list[list[Cell]]) -> bool:
    """Tell a row that names groups of columns, from its gaps and from the header under it."""
    if len(rows) < 3 or len({*map(len, rows)}) > 1:
        return False
    groups, names, data = map(_texts, rows)
    is_no_name = (_is_data, is_unit, PLACEHOLDER.fullmatch, NO_VALUE.fullmatch)
    return (
        "" in groups[1:]
        and len({*names} - {""}) == len(names)
        and sum(map(_is_data, data)) > 1
        and not any(test(name) for name in names for test in is_no_name)
    )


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
    below = enumerate(map(_texts, grid.rows[header + 1 :]), header + 1)
    if grid.form not in ("csv", "toa5", "xlsx"):
        return 0, {}
    if grid.form == "toa5" and grid.header_row == header:
        first, last = next(below)[1], header + 2
    else:
        filled = ((number, row) for number, row in below if any(row))
        last, first = next(filled, (header, []))
        if not first or any(map(_is_data, first)):
            return 0, {}
        if all(map(_RDB_FORMAT.fullmatch, first)) and "".join(_texts(grid.rows[0])).startswith("#"):
            return last - header, {}
        rest = dict(itertools.islice(filled, _ROWS_UNDER_UNITS))
        if not _has_units(first, [*rest.values()]):
            return 0, {}
        log.warning("%s:%d has units, and is left out", grid.place, grid.lines[last])
        number, second = next(iter(rest.items()))
        last = number if all(map(_PROCESSING.fullmatch, filter(None, second))) else last
    units = {place: re.sub(r"^[\[(](.*)[\])]$", r"\1", cell) for place, cell in enumerate(first)}
    return last - header, {
        place: unit for place, unit in units.items() if unit not in ("", "-", "RN")
    }


def _has_units(row: list[str], below: list[list[str]]) -> bool:
    """A first row of data may also have words where the others have numbers, such as `error`."""
    units = words = names = 0
    names_format = lacks_time = False
    for place, cell in enumerate(row):
        column = [each[place] for each in below if place < len(each)]
        is_blank = not cell or bool(PLACEHOLDER.fullmatch(cell) or _CAPTION.fullmatch(cell))
        if 2 * sum(dates.is_date(each) or dates.is_clock(each) for each in column) > len(column):
            names_format |= bool(_TIME_FORMAT.fullmatch(cell))
            lacks_time |= is_blank
            names += not (is_blank or names_format or is_unit(cell))
        elif is_blank:
            continue
        elif any(_is_number(each) or NO_VALUE.fullmatch(each) for each in column):
            units, words = units + is_unit(cell), words + (not is_unit(cell))
        else:
            names += not (is_unit(cell) and cell[0] in "[(")
    if names:
        return (names_format and units > 0) or (lacks_time and units > 1)
    return names_format or ((units > 0 or lacks_time) and 3 * units >= words)
