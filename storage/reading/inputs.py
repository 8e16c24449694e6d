"""The files of one command. Each goes to the reader for its kind."""

import io
import itertools
import logging
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ...kernels.graph.pools import NO_TIME, SET_CELL
from ..errors import InputError, nearest_hint, printable
from ..files import Location, opened, rest_of
from ..memory.writes import Batch
from ..messages.updates import Message, convert, decode_all, payload_of
from . import json_lines
from .encodings import decoded
from .kinds import TABLE_KINDS, kind_of, stem_of
from .options import ReadOptions

if TYPE_CHECKING:  # these are slow to import, and many commands read no table or model
    from .parts import Part
    from .rdf import Model
    from .sources import TableReader
    from .tables.table import Table

T = TypeVar("T")
Update = dict[str, Any]
Rows = Iterator[list[Update]]

_ROWS_AT_ONCE, _ATTRIBUTES_ALWAYS_KEPT = 5_000, 1_000

log = logging.getLogger("starclean")


class Inputs:
    """Each method raises InputError. With `keeps_tables`, they stay in `tables`.

    With `is_series`, tables are read as histories, in the way that `Table` describes.
    """

    def __init__(
        self,
        options: ReadOptions | None = None,
        *,
        keeps_tables: bool = False,
        is_series: bool = False,
    ) -> None:
        self._options, self._keeps_tables = options or ReadOptions(), keeps_tables
        self._is_series = is_series
        self.tables: list[Table] = []
        self.has_others = False  # whether some file was no table
        self.labels_by_name = True  # whether a file's or a sheet's name labels its vertices
        self.by_time = False  # whether the rows of tables come in order of time
        # If set, a table gives only these attributes. Its first block has a thousand others too,
        # for the warnings about names. No more, since a vertex keeps its attributes in a list.
        self.needed: Collection[str] | None = None
        self.timed_values = 0  # how many of the values in `batches` had a time
        self.without_ids: list[str] = []  # the timed tables in which each row is its own vertex
        self._columns: set[str] = set()
        self._has_wide = False
        self._table_reader: TableReader | None = None
        self._model: Model | None = None

    def batches(self, *paths: Location) -> Iterator[Batch]:
        """Yield many messages at a time."""
        for batch in self._read(paths, self.batches_of, lambda part: [part.batch()]):
            is_timed = batch.writes["ts"] != NO_TIME
            self.timed_values += np.count_nonzero(is_timed & (batch.writes["action"] == SET_CELL))
            yield batch

    def messages(self, *paths: Location) -> Iterator[Message]:
        """Yield a line's or a row's at a time, each as soon as it has come."""

        def of_file(kind: str, path: Location, raw: io.BufferedReader) -> Iterator[Message]:
            if kind == "jsonl":
                return json_lines.messages(path, raw)
            return map(convert, self._updates_of(kind, path, raw))

        return self._read(paths, of_file, lambda part: map(convert, part.updates()))

    def updates(
        self, *paths: Location, witness: Callable[[Location, list[Update]], None] | None = None
    ) -> Rows:
        """Do as `messages` does, with dicts. `witness` is shown each of them with its file."""
        return self._read(paths, self._updates_of, lambda part: part.updates(), witness)

    def finish(self) -> None:
        """Refuse an option that names a column which no table had."""
        options, known = self._options, {name.casefold() for name in self._columns}
        named: dict[str, Any] = {
            name: getattr(options, name) for name in ("id", "src", "dst", "time")
        }
        named["label-column"] = options.label_column
        named["edge"] = [option.partition("=")[0] for option in options.edge]
        named["type"] = [option.rpartition("=")[0] for option in options.type]
        for option, name in ((option, name) for option, names in named.items() for name in names):
            if name.casefold() not in known:
                hint = nearest_hint(name, self._columns)
                raise InputError(printable(f"--{option}: no table has a column `{name}`{hint}"))
        if options.wide and not self._has_wide:
            raise InputError("--wide needs a table with times; name their column with --time")

    def kind(self, path: Location, raw: io.BufferedReader) -> str:
        kind = kind_of(path, raw.peek(1), self._options.input_format)
        self.has_others |= kind not in TABLE_KINDS
        return kind

    @property
    def table_reader(self) -> "TableReader":
        from .sources import TableReader

        if self._options.wide in ("", "id"):
            raise InputError("--wide takes the name of an attribute, such as temperature")
        self._table_reader = self._table_reader or TableReader(
            self._options,
            keeps_all=self._keeps_tables,
            labels_by_name=self.labels_by_name,
            is_series=self._is_series,
        )
        return self._table_reader

    def note(self, table: "Table") -> "Table":
        """Keep what `finish` and the warnings need to know of a table."""
        self._columns.update(table.header.names)
        self._has_wide |= bool(table.wide)
        if self.needed is not None and not table.wide:
            table.needed = self.needed
            table.attributes = {
                name: place
                for name, place in table.attributes.items()
                if place < _ATTRIBUTES_ALWAYS_KEPT or name in self.needed
            }
        self.tables += [table] * self._keeps_tables
        if table.times and not (table.wide or table.has_edges or "id" in table.header.roles):
            self.without_ids += [table.grid.place] * (table.body.count > 1)
        return table

    def batches_of(self, kind: str, path: Location, raw: io.BufferedReader) -> Iterator[Batch]:
        """Read a file that is no table."""
        if kind == "jsonl":
            return json_lines.batches(path, raw)
        return _batched(path, self._updates_of(kind, path, raw))

    def _updates_of(self, kind: str, path: Location, raw: io.BufferedReader) -> Rows:
        if kind == "jsonl":
            return json_lines.updates(path, raw)
        if kind == "json":
            from .sources import json_items

            return json_lines.updates_in(path, json_items(path, raw))
        from .rdf import Model

        self._model = self._model or Model(full_ids=self._options.prefix_ids)
        text = decoded(rest_of(path, raw), str(path), self._options.encoding)
        return self._model.messages(text, str(path), stem_of(path))

    def _read(
        self,
        paths: Sequence[Location],
        of_file: Callable[[str, Location, io.BufferedReader], Iterator[T]],
        of_part: "Callable[[Part], Iterable[T]]",
        witness: Callable[[Location, T], None] | None = None,
    ) -> Iterator[T]:
        held: list[tuple[Location, Table]] = []  # those that follow each other, to merge by time

        def shown(path: Location, items: Iterable[T]) -> Iterator[T]:
            for item in items:
                if witness:
                    witness(path, item)
                yield item

        def merged(tables: "Iterable[Table]") -> Iterator[T]:
            from .ordering import in_order
            from .tables.rows import Rows

            runs = [run for table in tables for run in Rows(table).runs()]
            return itertools.chain.from_iterable(map(of_part, in_order(runs)))

        def released() -> Iterator[T]:
            tables, held[:] = [*held], []
            if len(files := dict.fromkeys(path for path, _ in tables)) == 1:
                yield from shown(tables[0][0], merged(table for _, table in tables))
            elif files:
                for file in files if witness else ():  # merged rows do not tell their files
                    deque(shown(file, merged(t for path, t in tables if path == file)), 0)
                yield from merged(table for _, table in tables)

        def read(path: Location, raw: io.BufferedReader) -> Iterator[T]:
            if (kind := self.kind(path, raw)) not in TABLE_KINDS:
                yield from released()
                yield from shown(path, of_file(kind, path, raw))
                return
            from .tables.rows import Rows

            for table in map(self.note, self.table_reader.of_file(kind, path, raw)):
                if self.by_time and table.is_timed:
                    held.append((path, table))
                    continue
                if self.by_time and table.times and table.times.untimed < table.body.count:
                    cause = "has no time, so the rows are taken in the file's order"
                    log.warning("%s:%d %s", table.grid.place, table.times.first_untimed_line, cause)
                yield from released()
                for part in Rows(table).parts():
                    yield from shown(path, of_part(part))

        try:
            for path in paths:
                with opened(path) as raw:
                    yield from read(path, raw)
            yield from released()
        except InputError as error:
            raise InputError(printable(str(error))) from None


def _batched(place: Location, rows: Rows) -> Iterator[Batch]:
    while some := [*map(payload_of, itertools.islice(rows, _ROWS_AT_ONCE))]:
        batch, reasons = decode_all(some)
        for reason in reasons.values():
            raise InputError(f"{place}: {reason}")
        yield batch
