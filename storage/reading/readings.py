"""The sources of a history: what has no time, and then all readings in order of time."""

import functools
import logging
from collections.abc import Iterable, Iterator
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from ...kernels.graph.pools import MOVE_EDGE, NO_TIME, SET_EDGE
from ...kernels.jit import Array
from ..errors import InputError, printable
from ..files import opened
from ..memory.writes import Batch
from .grids.typed import is_table
from .inputs import Inputs
from .kinds import TABLE_KINDS
from .options import ReadOptions
from .ordering import Run, in_order
from .parts import Part, merged
from .spool import Ticket
from .tables.rows import Rows
from .tables.table import Table

log = logging.getLogger("starclean")


class Piece(NamedTuple):
    batch: Batch  # whole messages; a table's row is one vertex update with its ts
    places: Array  # for each write, a number that names its cell in the input, or NO_PLACE


class Readings:
    """Making one reads and checks every source, once. Raises InputError.

    A source is a path, "-", a pandas frame, an Arrow table, or an iterable of `Batch`.
    `total` and `done` count messages: rows, or with --wide the cells.
    """

    def __init__(self, sources: Iterable[Any], options: ReadOptions | None = None) -> None:
        self._inputs = Inputs(options, keeps_tables=True, is_series=True)
        self._spool = self._inputs.table_reader.spool
        self._untimed: list[Table | Ticket] = []
        self._timed: list[Table | Run] = []
        self.first_places: dict[Table, int] = {}  # of each timed table, whose cells go row by row
        self.attributes: list[str] = []
        self.units: dict[str, str] = {}
        self.is_tabular, self.has_edges, self.has_other_readings = True, False, False
        self.total: int | None = 0
        self.done = self._places = 0
        self._said: set[str] = set()
        sources = [*sources]
        self.files = [source for source in sources if isinstance(source, str | PathLike)]
        try:
            for number, source in enumerate(sources, 1):
                is_alone = sum(map(is_table, sources)) == 1 if is_table(source) else False
                self._take(source, "table" if is_alone else f"table{number}")
            self._inputs.finish()
        except InputError as error:
            raise InputError(printable(str(error))) from None

    @property
    def tables(self) -> list[Table]:
        """Return the tables that have times, in the order of the sources."""
        return [*self.first_places]

    def inventory(self) -> Iterator[Batch]:
        """Yield all that has no time."""
        for source in self._untimed:
            parts = Rows(source).parts() if isinstance(source, Table) else [self._spool.get(source)]
            yield from (part.batch() for part in parts)

    def pieces(self, *, gaps: bool = False) -> Iterator[Piece]:
        """Yield all that has a time, in order of it. One time is never split between pieces.

        With `gaps`, a table's missing reading is a write of no value.
        """
        runs: list[Run] = []
        for each in self._timed:
            is_run = isinstance(each, Run)
            runs += [each] if is_run else Rows(each, self.first_places[each], gaps=gaps).runs()
        self.done = 0
        for part in in_order(runs):
            self.done += int(np.count_nonzero(part.writes["first"]))
            yield Piece(part.batch(), part.places)
        self.done = self.total or self.done

    def _take(self, source: Any, name: str) -> None:
        inputs = self._inputs
        if is_table(source):
            return self._take_tables(inputs.table_reader.of_memory(source, name))
        if not isinstance(source, str | PathLike):
            return self._take_batches(source)
        with opened(source) as raw:
            if (kind := inputs.kind(source, raw)) in TABLE_KINDS:
                self._take_tables(inputs.table_reader.of_file(kind, source, raw))
            else:
                self._take_batches(inputs.batches_of(kind, source, raw))

    def _take_tables(self, tables: Iterator[Table]) -> None:
        for table in map(self._inputs.note, tables):
            has_edges = table.has_edges or bool(table.header.edges)
            self.has_edges |= has_edges
            if not table.times:
                self._untimed.append(table)
                if not table.has_edges:
                    log.info("%s has no column of times, so it has no readings", table.grid.place)
                continue
            self.is_tabular &= not has_edges
            self._timed.append(table)
            self.first_places[table] = self._places
            self._places += table.body.length * table.body.width
            readings, units = table.readings, table.header.units | table.cell_units
            messages = (table.body.count - table.times.untimed) * (
                len(readings) if table.wide else 1
            )
            self.total = (self.total or 0) + messages
            names = [name for own in readings.values() for name in own]
            self.attributes = [*dict.fromkeys([*self.attributes, *names])]
            self.units |= {
                own[0]: units[n] for n, own in readings.items() if n in units and len(own) == 1
            }
            self._explain(table)

    def _explain(self, table: Table) -> None:
        """Say what was taken for granted, but only once if it is the same for many files."""
        header, notes = table.header, []
        is_station = not (table.wide or table.has_edges or "id" in header.roles)
        if table.found:
            notes.append(f"is read with {' '.join(table.found)}" + ", as one station" * is_station)
        if table.fields:
            field, value = (header.names[header.roles[role]] for role in ("field", "value"))
            notes.append(
                f"names each row's quantity in `{field}`, and has its reading in `{value}`"
            )
        if table.assumes_utc:
            notes.append("has times with no zone, which are taken as UTC; else use --zone")
        for note in notes:
            if note not in self._said:
                self._said.add(note)
                log.info("%s %s", table.grid.place, note)
        if table.times and table.times.untimed:
            where = f"{table.grid.place}:{table.times.first_untimed_line}"
            log.warning("%s has no time; such rows (%d) are not judged", where, table.times.untimed)

    def _take_batches(self, batches: Iterable[Batch]) -> None:
        for batch in batches:
            writes, whole = batch.writes, Part.of_batch(batch)
            actions, times = writes["action"], writes["ts"]
            self.has_edges |= bool(np.isin(actions, (SET_EDGE, MOVE_EDGE)).any())
            timed = np.flatnonzero(times != NO_TIME)
            timed = timed[np.argsort(times[timed], kind="stable")]
            if len(timed) < len(writes):
                self._untimed.append(self._keep(whole, np.flatnonzero(times == NO_TIME))[0])
            if len(timed):
                ticket, messages = self._keep(whole, timed)
                self._timed.append(
                    Run(int(times[timed[0]]), functools.partial(self._spool.get, ticket))
                )
                self.is_tabular, self.total = False, (self.total or 0) + messages
                self.has_other_readings = True

    def _keep(self, whole: Part, at: Array) -> tuple[Ticket, int]:
        """Spool some writes, and count their messages. One with several times is divided."""
        part, messages = merged([whole.chosen(at)]), np.cumsum(whole.writes["first"])[at]
        times = part.writes["ts"]
        part.writes["first"] = np.r_[True, (np.diff(messages) != 0) | (times[1:] != times[:-1])]
        return self._spool.put(part), int(np.count_nonzero(part.writes["first"]))
