"""A table's rows as vertices, or as edges."""

import logging
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from ..errors import InputError, printable
from ..memory.values import Value
from ..messages.timestamps import as_ts, read_time, to_nanoseconds, zone_named
from .cells import AmbiguityError, Column, Mark, mark_of, orders_of, tidied
from .grids import Grid
from .headers import header_of
from .options import ReadOptions

Update = dict[str, Any]

_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|summe:?|gesamt:?", re.IGNORECASE)
_SHEET_DAYS = range(20_000, 80_000)  # as a Unix time, these would all be 1 January 1970
_COMPACT = re.compile(r"(19|20)\d{6}(\d{4}(\d\d)?)?", re.ASCII)  # 20240101 is no Unix time either
_COMPACT_FORMS = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}

log = logging.getLogger("starclean")


class Table:
    """Making one reads and checks all of the grid, which must have a cell. Raises InputError."""

    def __init__(self, grid: Grid, options: ReadOptions, *, labels_by_name: bool = True) -> None:
        self.grid, self._options, self.header = grid, options, header_of(grid, options)
        self.has_edges = {"src", "dst"} <= self.header.roles.keys()
        given = _label_given(grid.name, options)
        self.label = given or grid.name
        self.usual_label = self.label if labels_by_name or self.has_edges else given
        grid.fill_down(self.header.row)
        self.rows: list[int] = []  # those of the grid that have data
        self.cells = self._body()  # by column
        self.values: dict[int, dict[Any, Value | None]] = {}  # by column and cell
        self.marks: dict[int, Mark | None] = {}  # by column
        self._read_values()
        self._labels, self._times = self._read_labels(), self._read_times()
        self.ids = [] if self.has_edges else self._read_ids()
        self._labelled = self._check_targets()

    def _fault(self, position: int, cause: str) -> InputError:
        return InputError(f"{self.grid.place}:{self.grid.lines[self.rows[position]]}: {cause}")

    def _body(self) -> list[tuple[Any, ...]]:
        grid, header, body = self.grid, self.header, []
        width, heading = len(header.names), [*map(tidied, grid.rows[header.row])]
        blank = [None] * width
        for number in range(header.row + 1, len(grid.rows)):
            row = [*map(tidied, grid.rows[number])]
            if row.count(None) == len(row) or row == heading:  # as where files were joined
                continue
            self.rows.append(number)
            if len(row) != width:
                if any(row[width:]):
                    cause = f"this row has {len(row)} cells, and the header {width}"
                    hint = "quote a cell that holds the separator, or use --separator"
                    raise self._fault(-1, f"{cause}; {hint} or --header-row")
                row = (row + blank)[:width]
            body.append(row)
        if (
            len(body) > 1
            and _TOTAL.fullmatch(str(next(filter(None, body[-1]), "")))
            and None in body[-1]
        ):
            log.warning(
                "%s:%d is a total, and is left out", grid.place, grid.lines[self.rows.pop()]
            )
            body.pop()
        return [*zip(*body, strict=True)] if body else [()] * width

    def _read_values(self) -> None:
        header, options, dialect = self.header, self._options, self.grid.dialect
        places = [*header.attributes.values(), *(n for r, n in header.roles.items() if r == "time")]
        columns = {place: Column(self.cells[place], header.types.get(place)) for place in places}
        everything = [*columns.values()]
        self.mark: Mark | None = options.decimal or mark_of(Column([]), everything)
        for place in places if self.mark == "comma" else ():
            if columns[place].grouped:
                columns[place] = Column(self.cells[place], header.types.get(place), self.mark)
        all_orders = {
            dotted: set[str]().union(*(column.orders_shown(dotted=dotted) for column in everything))
            for dotted in (False, True)
        }
        for place, column in columns.items():
            mark = options.decimal or mark_of(column, []) or self.mark
            # Semicolons are a sign of decimal commas. Elsewhere 1.234 is what it seems.
            is_plain = not dialect or dialect.separator != ";"
            if not mark and is_plain and not any("," in str(c) for c in set(self.cells[place])):
                mark = "point"
            self.marks[place], name = mark, header.names[place]
            try:
                orders = orders_of(column, all_orders, options.dates)
                self.values[place] = column.values(mark, orders)
            except AmbiguityError as error:
                raise self._cell_fault(place, *error.args) from None
            for cell, cause in column.doubts[:1]:
                doubt = self._cell_fault(place, cell, cause.replace("COLUMN", name))
                log.warning("%s", printable(str(doubt)))

    def _cell_fault(self, place: int, cell: Any, cause: str) -> InputError:
        where = f"`{cell}` in the column `{self.header.names[place]}`"
        return self._fault(self.cells[place].index(cell), f"{where} {cause}")

    def _texts(self, role: str) -> list[str]:
        cells, space = self.cells[self.header.roles[role]], self.header.spaces.get(role, "")
        if None in cells:
            name = self.header.names[self.header.roles[role]]
            raise self._fault(cells.index(None), f"`{name}` is empty; fill it, or remove the row")
        return [f"{space}{cell}" for cell in cells]

    def _read_labels(self) -> list[Any]:
        roles = self.header.roles
        if "labels" in roles and not self.has_edges:
            lists = (str(cell or "").split(";") for cell in self.cells[roles["labels"]])
            return [[*filter(None, map(str.strip, labels))] or None for labels in lists]
        cells = self.cells[roles["label"]] if "label" in roles else [None] * len(self.rows)
        return [str(cell) if cell else self.usual_label for cell in cells]

    def _read_ids(self) -> list[str]:
        if "id" not in self.header.roles:
            return [f"{self.label}:{number + 1}" for number in range(len(self.rows))]
        ids = self._texts("id")
        ids = [f"{self.label}:{name}" for name in ids] if self._options.prefix_ids else ids
        if not self._times and len(set(ids)) < len(ids):
            counts = Counter(ids)
            first = next(name for name in ids if counts[name] > 1)
            line = self.grid.lines[self.rows[ids.index(first, ids.index(first) + 1)]]
            cause = f"the id `{first}` is used again; rows with one id are one vertex, and the last"
            log.warning("%s:%d: %s has its way", self.grid.place, line, cause)
        return ids

    def _target(self, cell: Any, label: str) -> str:
        return f"{label}:{cell}" if self._options.prefix_ids and label else str(cell)

    def _check_targets(self) -> set[str]:
        """Refuse an edge that would relabel a vertex. Return the ids that their rows label."""
        if not (edges := [edge for edge in self.header.edges if edge.target_label]):
            return set()
        own = dict(zip(self.ids, self._labels, strict=True))
        known = {name: label or self.label for name, label in own.items()}
        for place, _, label in edges:
            for cell in filter(None, dict.fromkeys(self.cells[place])):
                had = known.setdefault(self._target(cell, label), label)
                if label not in (labels := had if isinstance(had, list) else [had]):
                    cause = (
                        f"would be labelled {label}, but that id is labelled {labels[0]}. If they "
                        "are other things, use --prefix-ids; if the same, give both one label"
                    )
                    raise self._cell_fault(place, cell, cause)
        return {name for name, label in own.items() if label}

    def _read_times(self) -> list[Any]:
        if (place := self.header.roles.get("time")) is None:
            return []
        try:
            zone = zone_named(self._options.zone) if self._options.zone else None
        except ValueError as error:
            raise InputError(f"--zone {error}") from None
        times = {}
        for cell, value in self.values[place].items():
            try:
                if isinstance(value, int | float) and int(value) in _SHEET_DAYS:
                    raise ValueError(
                        f"is {value}, a spreadsheet's count of days; show it as a date"
                    )
                is_compact = _COMPACT.fullmatch(str(value))
                form = _COMPACT_FORMS[len(str(value))] if is_compact else None
                if value is not None:
                    times[cell] = as_ts(read_time(value, zone=zone, form=form))
            except ValueError as error:
                cause = f"`{self.header.names[place]}` {str(error).replace('ZONE', '--zone')}"
                raise self._fault(self.cells[place].index(cell), cause) from None
        return [times.get(cell) for cell in self.cells[place]]

    def newest(self, positions: list[int]) -> int:
        """Return which of one vertex's rows has its way. One with no time applies as it comes."""
        return self.newest_first(positions)[0]

    def newest_first(self, positions: list[int]) -> list[int]:
        """Order one vertex's rows. One with no time ranks with the latest time before it."""
        ranks, latest = {}, -math.inf
        for position in positions:
            ts = self._times[position] if self._times else None
            own = latest if ts is None else to_nanoseconds(ts)
            ranks[position], latest = (own, position), max(latest, own)
        return sorted(positions, key=ranks.__getitem__, reverse=True)

    @property
    def is_timed(self) -> bool:
        """Whether every row has a time. Only then is the graph the same in any order."""
        return bool(self._times) and None not in self._times

    def messages(self, *, by_time: bool = False) -> Iterator[list[Update]]:
        """Yield the updates of each row."""
        order: Sequence[int] = range(len(self.rows))
        if by_time:
            order = sorted(order, key=lambda position: to_nanoseconds(self._times[position]))
        rows = self._edges(order) if self.has_edges else self._vertices(order)
        for updates, position in zip(rows, order, strict=True):
            ts = self._times[position] if self._times else None
            yield updates if ts is None else [update | {"ts": ts} for update in updates]

    def _edges(self, order: Sequence[int]) -> Iterator[list[Update]]:
        used = set(self.header.roles.values())
        if rest := [name for n, name in enumerate(self.header.names) if name and n not in used]:
            log.warning(
                "%s: edges have no attributes: %s left out", self.grid.place, ", ".join(rest)
            )
        edges = [*zip(self._texts("src"), self._labels, self._texts("dst"), strict=True)]
        for src, label, dst in map(edges.__getitem__, order):
            yield [{"op": "edge", "src": src, "label": label, "dst": dst}]

    def _vertices(self, order: Sequence[int]) -> Iterator[list[Update]]:
        places, made, moved = self.header.attributes, set[tuple[str, str]](), set[tuple[str, str]]()
        columns = [
            map(self.values[place].get, map(self.cells[place].__getitem__, order))
            for place in places.values()
        ]
        for position, *values in zip(order, *columns, strict=True):
            name, label = self.ids[position], self._labels[position]
            attrs = {key: v for key, v in zip(places, values, strict=True) if v is not None}
            updates: list[Update] = [{"op": "vertex", "id": name, "label": label, "attrs": attrs}]
            for place, edge_label, target_label in self.header.edges:
                if (cell := self.cells[place][position]) is None:
                    continue
                target = self._target(cell, target_label)
                if (target, target_label) not in made:
                    made.add((target, target_label))
                    given = None if target in self._labelled else target_label or None
                    updates.append({"op": "vertex", "id": target, "label": given})
                # So a later version of the file, or a later time, takes the old edge away.
                op = "edge" if (name, edge_label) in moved and not self._times else "move_edge"
                moved.add((name, edge_label))
                updates.append({"op": op, "src": name, "label": edge_label, "dst": target})
            yield updates


def _label_given(stem: str, options: ReadOptions) -> str | None:
    given = {name: label for name, _, label in (each.rpartition("=") for each in options.label)}
    return given.get(stem) or given.get("") or None
