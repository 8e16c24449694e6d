"""The sheets of a workbook as grids. A workbook is held in memory whole."""

import functools
import logging
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
import python_calamine as calamine

from ...errors import InputError
from ...files import LARGEST_WHOLE, check_unpacked
from ..arrow import strings
from ..cells.single import Cell, tidied
from ..options import ReadOptions
from .grid import HEAD_ROWS, Book, Grid, Slab, in_columns, rows_at_once, widths_of

MOST_CELLS = 50_000_000  # of a sheet, from A1 to its last row and its last column

Merged = Sequence[tuple[tuple[int, int], tuple[int, int]]]  # first and last (row, column)

_CHUNK_BYTES, _BYTES_A_CELL = 1 << 22, 20
_SHARED_CELL = re.compile(rb' t="s"[^<>]*><v>([0-9]{1,9})<')
_FILLED_CELL = re.compile(rb' r="([A-Z]{1,3})([0-9]{1,9})"[^<>]*(?<!/)>')

log = logging.getLogger("starclean")


def workbook_grids(
    file: IO[bytes], place: str, stem: str, options: ReadOptions, *, keeps_all: bool = False
) -> Iterator[Grid]:
    """One sheet takes the file's name, and each of several its own.

    With `keeps_all`, their book also has the sheets that are not read as tables.
    """
    try:
        _check_size(file, place)
        file.seek(0)
        book = calamine.CalamineWorkbook.from_filelike(file)
        is_shown = {
            sheet.name: sheet.visible == calamine.SheetVisibleEnum.Visible
            for sheet in book.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet
        }
        shown = [name for name in is_shown if is_shown[name]]
        if options.sheet and not set(options.sheet) & set(book.sheet_names):
            names = ", ".join(book.sheet_names)
            raise InputError(f"{place}: --sheet names none of its sheets, which are {names}")
        chosen = [name for name in book.sheet_names if name in (options.sheet or shown)]
        sheets, merged = {}, {}
        for name in book.sheet_names:
            if name in chosen or (keeps_all and name in is_shown):
                sheet = book.get_sheet_by_name(name)
                sheets[name] = sheet.to_python(skip_empty_area=False)
                merged[name] = sheet.merged_cell_ranges or ()
    except (calamine.CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise InputError(f"{place}: this workbook cannot be read: {error}") from None
    whole = Book(stem, sheets, is_shown.keys() - set(shown))
    filled = {name: sheets[name] for name in chosen if sheets[name]}
    tables = {name: rows for name, rows in filled.items() if _has_columns(rows)}
    if tables and not options.sheet:
        for name in filled.keys() - tables.keys():
            log.warning("%s[%s] has one column, and is left out; else use --sheet", place, name)
        filled = tables
    for name, rows in filled.items():
        is_alone = len(filled) == 1 and not options.sheet
        where = place if is_alone else f"{place}[{name}]"
        first = next((n for n, row in enumerate(rows) if row.count("") < len(row)), 0)
        head = rows[: max(first, options.header_row or 0) + HEAD_ROWS]
        slabs = functools.partial(_slabs, where, rows, merged[name])
        lines = range(1, len(head) + 1)
        yield Grid(
            where, stem if is_alone else name, head, lines, slabs, "xlsx", book=whole, sheet=name
        )


def _has_columns(rows: list[list[Cell]]) -> bool:
    return any(len(row) - row.count("") > 1 for row in rows)


def _check_size(file: IO[bytes], place: str) -> None:
    """The library sets aside memory for every cell up to the farthest, and cannot fail gently."""
    if not zipfile.is_zipfile(file):
        return
    with zipfile.ZipFile(file) as archive:
        parts = archive.infolist()
        if not any(re.match(r"(?i)xl[/\\]|content\.xml", part.filename) for part in parts):
            raise InputError(f"{place}: this is a ZIP archive and no workbook; unpack it first")
        size = sum(part.file_size for part in parts)
        _check_whole(place, size)
        check_unpacked(place, sum(part.compress_size for part in parts), size)
        shared = [part for part in parts if part.filename.lower() == "xl/sharedstrings.xml"]
        lengths = [*map(len, archive.read(shared[0]).split(b"</si>"))] if shared else [0]
        for part in parts:
            if re.fullmatch(r"(?i)xl/worksheets/[^/]*\.xml", part.filename):
                _check_extent(_chunks(archive, part), place)
                if max(lengths) * part.file_size // _BYTES_A_CELL > LARGEST_WHOLE:
                    size += _shared_bytes(_chunks(archive, part), lengths)
                    _check_whole(place, size)


def _check_whole(place: str, size: int) -> None:
    if size > LARGEST_WHOLE:
        cause = f"this workbook unpacks to more than {LARGEST_WHOLE >> 30} GB"
        raise InputError(f"{place}: {cause}; save its table as CSV")


def _chunks(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> Iterator[bytes]:
    """Each starts with the end of the one before, so that no cell is missed."""
    with archive.open(part) as sheet:
        rest = b""
        while chunk := sheet.read(_CHUNK_BYTES):
            yield rest + chunk
            rest = chunk[-200:]


def _shared_bytes(chunks: Iterator[bytes], lengths: list[int]) -> int:
    """A text is stored once, but unpacked for every cell that has it."""
    numbers = (np.array([*map(int, _SHARED_CELL.findall(chunk))], np.int64) for chunk in chunks)
    known = np.array(lengths)
    return sum(int(known.take(some, mode="clip").sum()) for some in numbers)


def _check_extent(chunks: Iterator[bytes], place: str) -> None:
    columns, rows = {b"A"}, 1
    for found in filter(None, map(_FILLED_CELL.findall, chunks)):
        letters, numbers = zip(*found, strict=True)
        columns, rows = columns.union(letters), max(rows, *map(int, set(numbers)))
    last: Any = max(columns, key=lambda name: (len(name), name))
    if rows * functools.reduce(lambda n, letter: 26 * n + letter - 64, last, 0) > MOST_CELLS:
        cause = f"a sheet reaches to {last.decode()}{rows}, which is over {MOST_CELLS:,} cells"
        raise InputError(f"{place}: {cause}; delete the stray cells, or save the table as CSV")


def _slabs(
    place: str, rows: list[list[Cell]], merged: Merged, start: int, width: int
) -> Iterator[Slab]:
    _fill_down(rows, merged, start)
    for first in range(start, len(rows), step := rows_at_once(width)):
        some = rows[first : first + step]
        lines = range(first + 1, first + 1 + len(some))
        cells = [c if type(c) is str else tidied(c) for c in in_columns(place, some, lines, width)]
        is_float = np.array([type(cell) is float for cell in cells])
        yield Slab(strings([*map(str, cells)]), np.array(lines), widths_of(some), is_float)


def _fill_down(rows: list[list[Cell]], merged: Merged, start: int) -> None:
    """Give a merged cell's value to each row that it spans, below the header only."""
    for (top, column), (bottom, _) in merged:
        if start <= top < len(rows) and column < len(rows[top]):
            for row in rows[top + 1 : bottom + 1]:
                if row.count("") < len(row):  # else the row only makes the one above taller
                    row[column] = rows[top][column]
