"""The files of one command. Each goes to the reader for its kind."""

import heapq
import io
import itertools
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from ..errors import InputError, nearest_hint, printable
from ..files import Location, opened
from ..memory.writes import Batch
from ..messages.timestamps import to_nanoseconds
from ..messages.updates import Message, convert, decode_all, payload_of
from . import json_lines
from .cells import tidied
from .grids import Grid, csv_grid, decoded, workbook_grids
from .options import ReadOptions
from .tables import Table, Update

if TYPE_CHECKING:
    from .rdf import Model

T = TypeVar("T")
Rows = Iterator[list[Update]]

_KINDS: dict[str, str] = dict.fromkeys((".jsonl", ".json", ".ndjson"), "jsonl")
_KINDS |= dict.fromkeys((".csv", ".tsv", ".tab", ".psv"), "csv")
_KINDS |= dict.fromkeys((".ttl", ".turtle", ".nt"), "turtle")
_TABLE_KINDS = ("csv", "xlsx")
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_JSON_START = re.compile(r'\{\s*("|$)|\[\s*([{\]]|$)')
_TURTLE_LINE = re.compile(
    r"^\s*(@prefix\s|@base\s|PREFIX\s+\S*:|(<\S+>|_:\S+)\s+<\S+>\s)", re.MULTILINE
)
_ROWS_AT_ONCE = 5_000

log = logging.getLogger("starclean")


def stem_of(path: Location) -> str:
    return "stdin" if path == "-" else Path(Path(path).name.removesuffix(".gz")).stem


def suffix_of(path: Location) -> str:
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


class Inputs:
    """Each method raises InputError. With `keeps_tables`, they stay in `tables`."""

    def __init__(self, options: ReadOptions | None = None, *, keeps_tables: bool = False) -> None:
        self._options, self._keeps_tables = options or ReadOptions(), keeps_tables
        self.tables: list[Table] = []
        self.has_others = False  # whether some file was no table
        self.labels_by_name = True  # whether a file's or a sheet's name labels its vertices
        self.by_time = False  # whether the rows of tables come in order of time
        self._columns: set[str] = set()
        self._table_of: dict[str, tuple[str, str]] = {}  # id -> the label and place that it had
        self._model: Model | None = None

    def batches(self, *paths: Location) -> Iterator[Batch]:
        """Yield many messages at a time."""
        return self._read(paths, json_lines.batches, _batched)

    def messages(self, *paths: Location) -> Iterator[Message]:
        """Yield a line's or a row's at a time, each as soon as it has come."""
        return self._read(paths, json_lines.messages, lambda _, rows: map(convert, rows))

    def updates(self, *paths: Location) -> Iterator[list[Update]]:
        """Do as `messages` does, with dicts."""
        return self._read(paths, json_lines.updates, lambda _, rows: rows)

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

    def _kind(self, path: Location, raw: io.BufferedReader) -> str:
        kind = self._options.input_format or _sniffed(raw.peek(1), _KINDS.get(suffix_of(path)))
        self.has_others |= kind not in _TABLE_KINDS
        return kind

    def _read(
        self,
        paths: Sequence[Location],
        of_lines: Callable[[Location, io.BufferedReader], Iterator[T]],
        of_rows: Callable[[Location, Rows], Iterator[T]],
    ) -> Iterator[T]:
        held: list[Table] = []  # those that follow each other, to be merged by time

        def released() -> Iterator[T]:
            place = ", ".join(table.grid.place for table in held)
            runs = [table.messages(by_time=True) for table in held]
            held.clear()
            return of_rows(place, heapq.merge(*runs, key=lambda row: to_nanoseconds(row[0]["ts"])))

        def read(path: Location, raw: io.BufferedReader) -> Iterator[T]:
            if (kind := self._kind(path, raw)) in _TABLE_KINDS:
                for table in self._tables(kind, path, raw):
                    if self.by_time and table.is_timed:
                        held.append(table)
                    else:
                        yield from released()
                        yield from of_rows(path, table.messages())
                return
            yield from released()
            yield from (
                of_lines(path, raw) if kind == "jsonl" else of_rows(path, self._rdf(path, raw))
            )

        try:
            for path in paths:
                with opened(path) as raw:
                    yield from read(path, raw)
            yield from released()
        except InputError as error:
            raise InputError(printable(str(error))) from None

    def _rdf(self, path: Location, raw: io.BufferedReader) -> Rows:
        from .rdf import Model

        self._model = self._model or Model(full_ids=self._options.prefix_ids)
        text = decoded(raw.read(), str(path), self._options.encoding)[0]
        yield from self._model.messages(text, str(path), stem_of(path))

    def _tables(self, kind: str, path: Location, raw: io.BufferedReader) -> Iterator[Table]:
        given = raw.read(), str(path), stem_of(path), self._options
        if kind == "xlsx":
            grids = workbook_grids(*given, keeps_all=self._keeps_tables)
        else:
            grids = [csv_grid(*given)]
        return filter(None, map(self._table, grids))

    def _table(self, grid: Grid) -> Table | None:
        if not any(tidied(cell) for row in grid.rows for cell in row):
            return log.warning("%s is empty", grid.place)
        table = Table(grid, self._options, labels_by_name=self.labels_by_name)
        if not table.rows:
            log.warning("%s has no rows under its header", grid.place)
        self._columns.update(table.header.names)
        self.tables += [table] * self._keeps_tables
        self._warn_of_shared_ids(table)
        return table

    def _warn_of_shared_ids(self, table: Table) -> None:
        own = table.label, table.grid.place
        is_labelled_by_name = not {"label", "labels"} & table.header.roles.keys()
        shared = [name for name in table.ids if self._table_of.setdefault(name, own)[0] != own[0]]
        if shared and is_labelled_by_name and table.usual_label:
            log.warning(
                "%s has %d ids of %s, such as `%s`, and relabels those vertices as %s. If they are "
                "other things, use --prefix-ids; if the same, give both one --label",
                own[1], len(shared), self._table_of[shared[0]][1], shared[0], own[0],
            )  # fmt: skip


def _batched(place: Location, rows: Rows) -> Iterator[Batch]:
    while some := [*map(payload_of, itertools.islice(rows, _ROWS_AT_ONCE))]:
        batch, reasons = decode_all(some)
        for reason in reasons.values():
            raise InputError(f"{place}: {reason}")
        yield batch


def _sniffed(start: bytes, by_name: str | None) -> str:
    if start.startswith(_WORKBOOK_STARTS):
        return "xlsx"
    text = start[:4096].replace(b"\0", b"").decode("ascii", "ignore").lstrip()
    if by_name != "turtle" and _JSON_START.match(text):
        return "jsonl"
    if by_name or _TURTLE_LINE.search(text):
        return by_name or "turtle"
    is_table = not text.startswith(("{", "[")) and re.search(r"[,;\t|%].*[\r\n]", text)
    return "csv" if is_table else "jsonl"
