"""Sends rewritten tables to the file, the workbook or the folder that was asked for."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ...kernels.values import MISSING
from ..errors import InputError, printable
from ..files import Location
from ..reading.arrow import taken
from ..reading.cells.single import Cell
from ..reading.grids.grid import Dialect, Grid
from ..reading.kinds import suffix_of
from .as_columns import write_as_parquet
from .as_csv import write_as_csv
from .rewrites import Rewrite, as_objects
from .sheets import sheet_name, write_workbook


def write_file(rewrites: Sequence[Rewrite], path: Location, form: str) -> None:
    """Write one table as csv, tsv or parquet, or any number as xlsx."""
    if form == "xlsx":
        return _write_sheets(rewrites, path)
    [rewrite] = rewrites
    if form == "parquet":
        return write_as_parquet(rewrite, path)
    dialect = rewrite.table.grid.dialect or Dialect()
    is_renamed = suffix_of(path) != suffix_of(rewrite.table.grid.place)
    if form == "tsv" or (dialect.separator == "\t" and suffix_of(path) == ".csv" and is_renamed):
        dialect = dialect._replace(separator="\t" if form == "tsv" else ",")
    write_as_csv(rewrite, path, dialect)


def _by_file(rewrites: Sequence[Rewrite]) -> list[list[Rewrite]]:
    files = defaultdict[int, list[Rewrite]](list)
    for rewrite in rewrites:
        files[id(rewrite.table.grid.book or rewrite)].append(rewrite)
    return [*files.values()]


def _own_form(grid: Grid) -> str:
    if grid.form in ("xlsx", "parquet"):
        return grid.form
    return "tsv" if grid.dialect and grid.dialect.separator == "\t" else "csv"


def write_folder(rewrites: Sequence[Rewrite], folder: Path) -> None:
    """Write a file for each that was read."""
    files: dict[str, tuple[list[Rewrite], str]] = {}
    for some in _by_file(rewrites):
        form = _own_form(grid := some[0].table.grid)
        ending = "dat" if grid.form == "toa5" and suffix_of(grid.place) == ".dat" else form
        name = f"{grid.book.stem if grid.book else grid.name}.{ending}"
        if name in files:
            raise InputError(printable(f"{folder}: two of the tables have one name"))
        files[name] = some, form
    for name, (some, form) in files.items():
        write_file(some, folder / name, form)


def _write_sheets(rewrites: Sequence[Rewrite], path: Location) -> None:
    """A workbook keeps all its sheets, under their own names unless another file has them too."""
    found: list[
        tuple[str, str, Iterable[list[Cell]], bool]
    ] = []  # name, spare name, rows, is hidden
    for some in _by_file(rewrites):
        own = {each.table.grid.sheet: (each.table.grid.name, _rows(each)) for each in some}
        if not (book := some[0].table.grid.book):
            found.append((own[""][0], *own[""], False))
            continue
        for name, rows in book.sheets.items():
            label, rows = own.get(name, (name, rows))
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


def _rows(rewrite: Rewrite) -> Iterator[list[Cell]]:
    """A workbook's own cells stay as they are, and so its dates stay dates."""
    grid = rewrite.table.grid
    yield from rewrite.head()
    for edited in rewrite.blocks():
        values, is_read = rewrite.values(edited), edited.codes < edited.first_new
        cells = as_objects(values)
        if grid.book:
            rows, lines = grid.book.sheets[grid.sheet], edited.block.lines
            own = np.array(rows[lines[0] - 1 : lines[-1]], object).T[rewrite.sources]
            cells[is_read] = own[is_read]
        elif (is_word := is_read & (values.kinds == MISSING)).any():
            cells[is_word] = np.array(
                taken(edited.texts, edited.codes[is_word]).to_pylist(), object
            )
        yield from cells.T.tolist()
