"""A table of any format as rows of cells, with no meaning given to any yet."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ....kernels.jit import Array
from ...errors import InputError
from ..cells.single import Cell

MOST_COLUMNS, LONGEST_CELL = 100_000, 1 << 24
CELLS_AT_ONCE = 150_000
HEAD_ROWS = 240  # how many rows with cells are looked at to find the header


class Dialect(NamedTuple):
    separator: str = ","
    encoding: str = "utf-8"
    newline: str = "\n"
    has_sep_line: bool = False  # as in `sep=;`, which is an empty first row of its grid


class Book(NamedTuple):
    stem: str
    sheets: dict[str, list[list[Cell]]]  # in order, by their own names
    hidden: set[str]


class Slab(NamedTuple):
    """Some rows, each as wide as the header."""

    cells: Any  # Arrow texts, one column after another
    lines: Array  # where each row starts
    widths: Array  # how many cells each had
    is_float: Array | None = None  # for each cell, whether the file holds it as a float


@dataclass
class Grid:
    place: str  # the file, and the sheet
    name: str
    rows: list[list[Cell]]  # the first ones
    lines: Sequence[int]  # where each of those starts
    # Given a row's number and a width, this yields all from that row on. It is called once.
    slabs: Callable[[int, int], Iterator[Slab]]
    form: str  # csv, toa5, influx, xlsx, json, parquet or arrow
    dialect: Dialect | None = None  # of text
    header_row: int | None = None  # where the format says which it is
    book: Book | None = None
    sheet: str = ""
    # Where columns have types of their own: those, and the rows as they are, slab by slab.
    types: Mapping[int, str] = field(default_factory=dict)
    batches: Callable[[], Iterator[Any]] | None = None
    frame: Any = None  # the pandas frame that it was


def check_width(place: str, columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(
            f"{place}: there are {columns:,} columns, and the limit is {MOST_COLUMNS:,}"
        )


def long_cell(place: str, line: int, hint: str = "") -> InputError:
    return InputError(f"{place}:{line}: a cell is longer than {LONGEST_CELL >> 20} MB{hint}")


def rows_at_once(width: int) -> int:
    return max(CELLS_AT_ONCE // max(width, 1), 50)


def too_wide(place: str, line: int, cells: int, width: int) -> InputError:
    hint = "quote a cell that holds the separator, or use --separator or --header-row"
    return InputError(f"{place}:{line}: this row has {cells} cells, and the header {width}; {hint}")


def in_columns(place: str, rows: list[list[Cell]], lines: Sequence[int], width: int) -> list[Cell]:
    """Return the cells of some rows, one column after another."""
    if max(map(len, rows)) > width:
        for row, line in zip(rows, lines, strict=True):
            if any(str(cell).strip() for cell in row[width:]):
                raise too_wide(place, line, len(row), width)
    columns = itertools.islice(itertools.zip_longest(*rows, fillvalue=""), width)
    cells = [*itertools.chain.from_iterable(columns)]
    return cells + [""] * (width * len(rows) - len(cells))


def widths_of(rows: list[list[Cell]]) -> Array:
    return np.fromiter(map(len, rows), np.int32, len(rows))
