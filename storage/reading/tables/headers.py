"""What each column of a table is for."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from ...errors import InputError
from ..cells.single import tidied
from ..grids.grid import Grid
from ..options import ReadOptions
from .preambles import header_row, unit_rows

_NEO4J = re.compile(
    r"(?P<name>.*):(?P<role>ID|START_ID|END_ID|LABEL|TYPE|IGNORE|(?:u?int|long|short|byte|float"
    r"|double|boolean|string|char|point|duration|date|(?:local)?(?:date)?time)(?:\[\])?)"
    r"(?:\((?P<space>.+)\))?(?:\{.*\})?",
    re.IGNORECASE,
)
_ROLES = {"ID": "id", "START_ID": "src", "END_ID": "dst", "LABEL": "labels", "TYPE": "label"}
_TYPES: dict[str, str] = dict.fromkeys(
    ("int", "long", "short", "byte", "float", "double"), "number"
)
_TYPES |= {"boolean": "boolean"}


class EdgeColumn(NamedTuple):
    place: int
    label: str
    target_label: str


@dataclass
class Header:
    row: int
    end: int  # the first row of the body, after any rows of units
    names: list[str]  # as written; "" for a column with no name
    units: dict[int, str]
    # id, src, dst, label, labels; and field and value, where each row names its attribute
    roles: dict[str, int] = field(default_factory=dict)
    times: list[int] = field(default_factory=list)  # the columns that together are a row's time
    spaces: dict[str, str] = field(default_factory=dict)  # by role: Neo4j's id spaces
    plain: dict[int, str] = field(default_factory=dict)  # the columns that can be attributes
    types: dict[int, str] = field(default_factory=dict)
    edges: list[EdgeColumn] = field(default_factory=list)

    def find(self, names: Iterable[str]) -> int | None:
        """Return the place of the first of these columns that there is, in any case."""
        for name in names:
            for known in self.names, [each.casefold() for each in self.names]:
                if (wanted := name if known is self.names else name.casefold()) in known:
                    return known.index(wanted)
        return None

    @property
    def has_edges(self) -> bool:
        """Whether its rows are edges."""
        return {"src", "dst"} <= self.roles.keys()

    def attributes(self, place: str) -> dict[str, int]:
        """Return the columns that are for nothing else, by name. Raises InputError."""
        used = {self.roles.get("label"), *self.times, *(edge.place for edge in self.edges)}
        found: dict[str, int] = {}
        for column, name in () if self.has_edges else self.plain.items():
            name = name or f"column_{column + 1}"
            if column in used or (name.casefold() == "id" and column == self.roles.get("id")):
                continue
            if found.setdefault("id_" if name == "id" else name, column) != column:
                raise InputError(f"{place}: two columns are called `{name}`; rename one")
        return found


def header_of(grid: Grid, options: ReadOptions) -> Header:
    """Raises InputError."""
    row = header_row(grid, options)
    names = [" ".join(str(tidied(cell) or "").split()) for cell in grid.rows[row]]
    count, units = unit_rows(grid, row)
    header = Header(row, row + 1 + count, names, units, types=dict(grid.types))
    _take_neo4j(header)
    for role, given, usual in (
        ("id", options.id, ["id"]),
        ("src", options.src, ["src"]),
        ("dst", options.dst, ["dst"]),
        ("label", options.label_column, []),
    ):
        found = header.find(given if role in header.roles else [*given, *usual])
        if found is not None:
            header.roles[role] = found
    times = dict.fromkeys(header.find([name]) for name in options.time)
    header.times = [place for place in times if place is not None]
    if not header.has_edges:
        _take_options(header, options)
    elif (found := header.find(["label", "type"])) is not None:
        header.roles.setdefault("label", found)
    return header


def _take_neo4j(header: Header) -> None:
    plain = header.plain = dict(enumerate(header.names))
    for column, match in enumerate(map(_NEO4J.fullmatch, header.names)):
        if not match:
            continue
        word, plain[column] = match["role"], match["name"].strip()
        if role := _ROLES.get(word.upper()):
            header.roles[role] = column
            header.spaces[role] = f"{match['space']}:" if match["space"] else ""
        header.types[column] = _TYPES.get(word.lower(), "text")
        if word.upper() == "IGNORE" or (role and not (role == "id" and plain[column])):
            del plain[column]


def _take_options(header: Header, options: ReadOptions) -> None:
    for option in options.edge:
        name, _, labels = option.partition("=")
        label, _, target = labels.partition(":")
        if (column := header.find([name])) is not None:
            header.edges.append(EdgeColumn(column, label or header.names[column], target))
    for option in options.type:
        name, _, kind = option.rpartition("=")
        if kind not in ("text", "number"):
            raise InputError(f"--type {option}: write COLUMN=text or COLUMN=number")
        if (column := header.find([name])) is not None:
            header.types[column] = kind
