"""A table that has been read and checked: what its columns are for, and its rows' ids and times."""

import logging
from collections.abc import Collection, Iterator
from datetime import tzinfo

import numpy as np

from ....kernels.jit import Array
from ...errors import InputError
from ...memory.values import LABEL_SEPARATOR
from ...messages.timestamps import zone_named
from ..arrow import Strings, blanks, encoded, joined, lengths_of, pa, strings, taken, to_arrow, used
from ..cells.single import Mark
from ..grids.grid import LONGEST_CELL, Grid, Slab, long_cell
from ..options import ReadOptions
from ..spool import Spool
from . import evident
from .body import Block, Body
from .headers import header_of
from .roles import choose_ids, choose_times, is_mixed
from .times import TimeColumn, Times
from .values import Planner, Reader
from .zones import zone_in

Coded = tuple[Array, Strings]  # for each row with data, its place in the texts

log = logging.getLogger("starclean")


class Table:
    """Making one reads all of the grid, which must have a cell. Raises InputError.

    A table that `is_series` is read as a history: its times and ids are looked for if none are
    named, and with no ids it is one station.
    """

    def __init__(
        self,
        grid: Grid,
        options: ReadOptions,
        spool: Spool,
        *,
        labels_by_name: bool = True,
        is_series: bool = False,
    ) -> None:
        self.grid, self.options, self.is_series = grid, options, is_series
        header = self.header = header_of(grid, options)
        self.has_edges, width = header.has_edges, len(header.names)
        given = _label_given(grid.name, options)
        self.label = given or grid.name
        self.usual_label = self.label if labels_by_name or self.has_edges else given
        headings = grid.rows[header.row : header.end]
        self.body = Body(_checked(grid, header.end, width), headings, width, options.missing, spool)
        if self.body.total_line:
            log.warning("%s:%d is a total, and is left out", grid.place, self.body.total_line)
        # The options that would name what was found without them.
        self.found = choose_times(grid, header, self.body, options, is_series=is_series)
        self.assumes_utc = False
        self.needed: Collection[str] | None = None  # if set, later blocks give no other attribute
        planner = Planner(
            grid, header, self.body, options, [*self._attributes().values(), *header.times]
        )
        plans = {place: planner.plan(place) for place in header.times}
        columns = [TimeColumn(place, header.names[place], plans[place]) for place in header.times]
        self.times = self._read_times(columns, spool) if columns else None
        self.wide = options.wide if self.times and not self.has_edges else None
        self.found += choose_ids(grid, header, self.body, options, self.times, is_series=is_series)
        if self.times:
            self.times.settle_repeated_hours(self.series_of)
        self.attributes = self._attributes()
        for place in self.attributes.values():
            mixed = is_mixed(header, self.body, place, planner.is_outnumbered(place))
            plans[place] = planner.plan(place, "number" if mixed else None)
        self.reader = Reader(
            plans, options.missing, blanks_placeholders=is_series and bool(self.times)
        )
        self.mark: Mark | None = planner.mark
        self.cell_units = planner.units
        self.fields = self._read_fields()

    def _attributes(self) -> dict[str, int]:
        return self.header.attributes(f"{self.grid.place}:{self.grid.lines[self.header.row]}")

    def _read_times(self, columns: list[TimeColumn], spool: Spool) -> Times:
        header, given = self.header, _zone_given(self.options)
        words = (f"{column.name} {header.units.get(column.place, '')}" for column in columns)
        named = next(filter(None, map(zone_in, words)), None)
        zone = given or named
        times = Times(self.body, columns, self.grid.place, zone, spool, assumes_utc=self.is_series)
        self.assumes_utc = times.has_local and not zone
        if times.has_local and given and named and given != named:
            cause = "names the zone %s, but its times are read in the --zone, %s"
            log.warning(f"%s: the header {cause}", self.grid.place, named, given)
        return times

    def _read_fields(self) -> list[str]:
        """Where each row names its attribute, return those names, and set the two columns aside."""
        if (place := self.header.roles.get("field")) is None:
            return []
        fields, roles = self.body.distinct(place).to_pylist(), self.header.roles
        if "id" in fields:
            line = self.body.first_line(place, "id")
            raise InputError(f"{self.grid.place}:{line}: `id` cannot be the name of an attribute")
        if self.is_series or len(fields) > 1:  # with one, its column is as good a name for it
            aside = {place, roles["value"]}
            self.attributes = {name: n for name, n in self.attributes.items() if n not in aside}
        self.attributes = {name: n for name, n in self.attributes.items() if name not in fields}
        return fields

    @property
    def is_timed(self) -> bool:
        """Whether every row has a time. Only then is the graph the same in any order."""
        return bool(self.times and not self.times.untimed)

    @property
    def readings(self) -> dict[int, list[str]]:
        """Return the columns with readings, each with the attributes that these are of."""
        header = self.header
        found = {
            place: [self.wide or name]
            for name, place in self.attributes.items()
            if place != header.roles.get("id")
            and name != "id_"
            and not evident.is_bookkeeping(header.names[place], self.grid.form)
        }
        return found | ({header.roles["value"]: self.fields} if self.fields else {})

    def coded(self, block: Block, place: int, prefix: str = "") -> Coded:
        """Return a column's cells as names. An empty one stays empty only without a prefix."""
        distinct, numbers = used(codes := block.column(place), len(block.lexicon.texts))
        same, texts = encoded(taken(block.lexicon.texts, distinct))  # but for their padding
        return same[numbers[codes]], joined(prefix, texts) if prefix else texts

    @property
    def id_prefix(self) -> str:
        return f"{self.label}:" * self.options.prefix_ids + self.header.spaces.get("id", "")

    def ids(self, block: Block) -> Coded:
        """Return the id of each row's vertex. The table must not be wide."""
        if "id" in self.header.roles:
            return self.coded(block, self.header.roles["id"], self.id_prefix)
        codes = np.arange(len(block.rows))
        if self.is_series and self.times:
            return 0 * codes, strings([self.id_prefix + self.grid.name])
        numbers = to_arrow(codes + block.data_start + 1).cast(pa.string())
        return codes, joined(f"{self.label}:", numbers)

    def series_of(self, block: Block) -> Strings:
        """Return a text for each row, which is the same in the rows of one sensor and quantity."""
        parts = [block.texts(n) for role, n in self.header.roles.items() if role in ("id", "field")]
        if len(parts) > 1:
            return joined(parts[0], "\0", parts[1])
        return parts[0] if parts else blanks(len(block.rows))

    def labels(self, block: Block) -> Coded:
        """Return each row's label, or an empty text for none."""
        roles = self.header.roles
        if "labels" in roles and not self.has_edges:
            codes, texts = self.coded(block, roles["labels"])
            lists = ({*map(str.strip, text.split(";"))} - {""} for text in texts.to_pylist())
            return codes, strings([LABEL_SEPARATOR.join(sorted(labels)) for labels in lists])
        if "label" not in roles:
            return np.zeros(len(block.rows), np.int32), strings([self.usual_label or ""])
        codes, texts = self.coded(block, roles["label"])
        return codes, strings([text or self.usual_label or "" for text in texts.to_pylist()])

    def mark_in(self, place: int) -> Mark | None:
        plan = self.reader.plans.get(place)
        return self.mark if plan is None or plan.mark is None else plan.mark

    def is_dated(self, place: int) -> bool:
        return place in self.reader.plans and self.reader.plans[place].kind == "date"

    def unit_after(self, place: int) -> str:
        """Return what follows each number in a column's cells."""
        return f" {self.cell_units[place]}" if place in self.cell_units else ""

    def target_prefix(self, label: str) -> str:
        return f"{label}:" if self.options.prefix_ids and label else ""


def _checked(grid: Grid, start: int, width: int) -> Iterator[Slab]:
    for slab in grid.slabs(start, width):
        if (lengths := lengths_of(slab.cells)).max() > LONGEST_CELL:
            raise long_cell(grid.place, slab.lines[lengths.argmax() % len(slab.lines)])
        yield slab


def _zone_given(options: ReadOptions) -> tzinfo | None:
    try:
        return zone_named(options.zone) if options.zone else None
    except ValueError as error:
        raise InputError(f"--zone {error}") from None


def _label_given(stem: str, options: ReadOptions) -> str | None:
    given = {name: label for name, _, label in (each.rpartition("=") for each in options.label)}
    return given.get(stem) or given.get("") or None
