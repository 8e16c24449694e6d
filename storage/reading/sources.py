"""Reads the files of one command as tables, and keeps track of what their columns are called."""

import io
import logging
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from ..files import Location, lines_of, opened, rest_of, seekable
from .cells.single import tidied
from .encodings import decoded
from .grids.delimited import csv_grid
from .grids.grid import Grid
from .grids.records import items_of, records_grid
from .grids.typed import parquet_grid, table_grid
from .kinds import as_ascii, stem_of
from .options import ReadOptions
from .spool import Spool
from .tables.checks import SharedIds, check_table
from .tables.table import Table

log = logging.getLogger("starclean")


class TableReader:
    """Each method raises InputError. With `keeps_all`, a table can be written back as it was."""

    def __init__(
        self,
        options: ReadOptions,
        *,
        keeps_all: bool,
        labels_by_name: bool = True,
        is_series: bool = False,
    ) -> None:
        self._options, self._keeps_all = options, keeps_all
        self._settings = {"labels_by_name": labels_by_name, "is_series": is_series}
        self._shared_ids, self.spool = SharedIds(), Spool()

    def of_file(self, kind: str, path: Location, raw: io.BufferedReader) -> Iterator[Table]:
        with ExitStack() as kept:
            yield from filter(None, map(self._table, self._grids(kind, path, raw, kept)))

    def of_memory(self, source: Any, name: str) -> Iterator[Table]:
        """Take a pandas frame or an Arrow table."""
        return filter(None, [self._table(table_grid(source, name))])

    def _grids(
        self, kind: str, path: Location, raw: io.BufferedReader, kept: ExitStack
    ) -> Iterator[Grid]:
        place, stem, options = str(path), stem_of(path), self._options
        if kind == "records":
            yield records_grid(json_items(path, raw), place, stem, self.spool)
            return
        file = kept.enter_context(seekable(raw))
        if kind == "xlsx":
            from .grids.workbooks import workbook_grids

            yield from workbook_grids(file, place, stem, options, keeps_all=self._keeps_all)
        elif kind == "parquet":
            yield parquet_grid(file, place, stem, self.spool if self._keeps_all else None)
        else:
            yield csv_grid(file, place, stem, options, kept)

    def _table(self, grid: Grid) -> Table | None:
        if not any(tidied(cell) for row in grid.rows for cell in row):
            return log.warning("%s is empty", grid.place)
        table = Table(grid, self._options, self.spool, **self._settings)
        check_table(table)
        self._shared_ids.add(table)
        return table


def rows_of(path: Location) -> Iterator[tuple[int, list[str]]]:
    """Yield every row of a small CSV file as tidy texts, with its line."""
    with opened(path) as raw, seekable(raw) as file, ExitStack() as kept:
        grid = csv_grid(file, str(path), "", ReadOptions(), kept)
        for slab in grid.slabs(0, max(map(len, grid.rows), default=0) or 1):
            cells, count = slab.cells.to_pylist(), len(slab.lines)
            for row, line in enumerate(slab.lines.tolist()):
                yield line, [str(tidied(cell) or "") for cell in cells[row::count]]


def json_items(path: Location, raw: io.BufferedReader) -> Iterator[tuple[int, bytes]]:
    """Yield each value with its line. Only a file with one on each line is read in pieces."""
    first = as_ascii(raw.peek(1)).partition("\n")[0].strip()
    if first.startswith("{") and first.endswith("}"):
        return ((number, line.encode()) for number, line in lines_of(path, raw) if line.strip())
    return items_of(decoded(rest_of(path, raw), str(path), "utf-8").encode(), str(path))
