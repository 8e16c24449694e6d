"""A table that has been read and checked: what its columns are for, and its rows' ids and times."""

import logging
from collections.abc import Iterator
from datetime import tzinfo

import numpy as np

from ...kernels.jit import Array
from ..errors import InputError
from ..memory.values import LABEL_SEPARATOR
from ..messages.timestamps import zone_named
from . import evident
from . import traits as t
from .arrow import Strings, blanks, encoded, joined, lengths_of, pa, strings, taken, to_arrow, used
from .body import Block, Body
from .cells import Mark
from .grids import LONGEST_CELL, Grid, Slab, long_cell
from .headers import header_of
from .options import ReadOptions
from .spool import Spool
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
        self.found: list[str] = []  # the options that would name what was found without them
        self.assumes_utc = False
        self._choose_times()
        planner = Planner(
            grid, header, self.body, options, [*self._attributes().values(), *header.times]
        )
        plans = {place: planner.plan(place) for place in header.times}
        columns = [TimeColumn(place, header.names[place], plans[place]) for place in header.times]
        self.times = self._read_times(columns, spool) if columns else None
        self.wide = options.wide if self.times and not self.has_edges else None
        self._choose_ids()
        if self.times:
            self.times.settle_repeated_hours(self.series_of)
        self.attributes = self._attributes()
        for place in self.attributes.values():
            plans[place] = planner.plan(place, "number" if self._is_mixed(place, planner) else None)
        self.reader = Reader(
            plans, options.missing, blanks_placeholders=is_series and bool(self.times)
        )
        self.mark: Mark | None = planner.mark
        self.cell_units = planner.units
        self.fields = self._read_fields()

    def _attributes(self) -> dict[str, int]:
        return self.header.attributes(f"{self.grid.place}:{self.grid.lines[self.header.row]}")

    def _choose_times(self) -> None:
        header, body, frame = self.header, self.body, self.grid.frame
        if not self.options.time and (self.is_series or self.options.wide) and not self.has_edges:
            index = range(0) if frame is None else range(frame.shape[1], body.width)
            header.times = evident.time_columns(header, body, index)
            self.found += [f"--time {_quoted(header.names[place])}" for place in header.times]
        if len(header.times) < 2 or not body.count:
            return
        clocks = [place for place in header.times if evident.has_clocks(body, place)]
        names = " and ".join(f"`{header.names[place]}`" for place in header.times)
        first = [each.text for each in body.seen(header.times[0]).values() if each.text]
        if len(header.times) == 2 and len(clocks) == 1:
            header.times.sort(key=clocks.__contains__)
        elif 2 < len(header.times) <= 6 and all(len(text) == 4 for text in first):
            return  # a year, a month, a day, and so on
        elif (
            all(
                len(cell.text) >= 6
                for place in header.times
                for kind, cell in body.seen(place).items()
                if kind & t.NUMBER
            )
            and not clocks
        ):
            del header.times[1:]
            log.warning("%s has the times %s, and the first is used", self.grid.place, names)
        else:
            raise InputError(
                f"{self.grid.place}: --time cannot join {names}. It joins a date with a time of "
                "day such as 08:30, or a year, month, day, hour and minute in that order"
            )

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

    def _choose_ids(self) -> None:
        header, body, roles = self.header, self.body, self.header.roles
        if self.wide:
            if header.find(self.options.id) is not None:
                cause = "with --wide the columns' names are the ids, so leave out --id"
                raise InputError(f"{self.grid.place}: {cause}")
            roles.pop("id", None)
            return
        is_history = self.is_series and bool(self.times) and not self.has_edges
        is_named = header.find(self.options.id) is not None
        if is_history and not is_named and "id" in roles and evident.counts_rows(body, roles["id"]):
            del roles["id"]
        is_influx = {"_field", "_value"} <= set(header.names)
        if is_history or (is_influx and "id" in roles and header.names[roles["id"]] != "table"):
            roles |= evident.field_columns(header, body)
        if is_history and self.times and "id" not in roles:
            takes_one = not self.options.time
            place = evident.id_column(
                header, body, self.grid.form, self.times.of, takes_one=takes_one
            )
            if place is not None:
                roles["id"] = place
                self.found.append(f"--id {_quoted(header.names[place])}")

    def _is_mixed(self, place: int, planner: Planner) -> bool:
        """Tell a column in which some sensors give numbers and others words, such as on and off."""
        header, name = self.header, self.header.names[place]
        if place in header.types or not (self.times or "id" in header.roles):
            return False
        is_state = name == "state" and "entity_id" in header.names  # from Home Assistant
        if is_state or name == "_value" or place == header.roles.get("value"):
            kinds = self.body.seen(place)
            return any(k & t.NUMBER for k in kinds) and not all(
                k & (t.NUMBER | t.EMPTY) for k in kinds
            )
        if not (self.times and planner.is_outnumbered(place)):
            return False
        for block in self.body:  # a room may be 101 or lab, but does not change
            codes, traits = block.column(place), block.lexicon.traits
            is_number = (traits[codes] & t.NUMBER != 0) & (traits[codes] >> t.UNIT_SHIFT == 0)
            ids = block.column(header.roles["id"]) if "id" in header.roles else 0 * codes
            pairs = np.unique(ids[is_number].astype(np.int64) << 32 | codes[is_number])
            if (np.diff(pairs >> 32) == 0).any():
                return True
        return False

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


def _quoted(name: str) -> str:
    return name if name.replace("_", "").isalnum() else f"'{name}'"


def _zone_given(options: ReadOptions) -> tzinfo | None:
    try:
        return zone_named(options.zone) if options.zone else None
    except ValueError as error:
        raise InputError(f"--zone {error}") from None


def _label_given(stem: str, options: ReadOptions) -> str | None:
    given = {name: label for name, _, label in (each.rpartition("=") for each in options.label)}
    return given.get(stem) or given.get("") or None
