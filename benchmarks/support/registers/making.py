"""Makes a register of a style, and seeds errors in a copy of it."""

import csv
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import NamedTuple

Row = dict[str, str]
Cell = tuple[int, str]  # the row, counted from 0, and the column
Edits = dict[Cell, str]

_TRIES = 50  # the rows that are drawn in search of one that a kind of error can befall


class Spot(NamedTuple):
    """The cell of a clean register at which an error starts."""

    random: Random
    rows: Sequence[Row]
    at: int
    column: str

    @property
    def row(self) -> Row:
        return self.rows[self.at]

    @property
    def text(self) -> str:
        return self.row[self.column]


class Kind(NamedTuple):
    name: str
    # It gives the cell's new text, or that of several cells, or None if it cannot happen there.
    change: Callable[[Spot], str | Edits | None]


@dataclass(frozen=True)
class Style:
    rows: Callable[[Random, int], list[Row]]
    # For some columns, the usual share of wrong cells and the kinds of error.
    errors: Mapping[str, tuple[float, Sequence[Kind]]]
    separator: str = ","
    encoding: str = "utf-8"


@dataclass(frozen=True)
class Register:
    style: Style
    clean: list[Row]
    dirty: list[Row]
    wrong: dict[Cell, str]  # the kind of each cell in which the two differ

    def write(self, folder: Path) -> tuple[Path, Path]:
        """Write clean.csv and dirty.csv, and return their paths."""
        paths = folder / "clean.csv", folder / "dirty.csv"
        for path, rows in zip(paths, (self.clean, self.dirty), strict=True):
            with path.open("w", newline="", encoding=self.style.encoding) as file:
                writer = csv.DictWriter(file, [*rows[0]], delimiter=self.style.separator)
                writer.writeheader()
                writer.writerows(rows)
        return paths


def generate(style: Style, rows: int, seed: int) -> Register:
    random = Random(seed)
    clean = style.rows(random, rows)
    register = Register(style, clean, [dict(row) for row in clean], {})
    for column, (share, kinds) in style.errors.items():
        # Each register has its own habits, so some of its errors are common and others rare.
        weights = [random.uniform(0.3, 1.7) for _ in kinds]
        filled = sum(bool(row[column]) for row in clean)
        cells = share * random.uniform(0.5, 1.5) * (rows + 3 * filled) / 4
        for kind, weight in zip(kinds, weights, strict=True):
            wanted = int(cells * weight / sum(weights) + random.random())
            while wanted > 0 and (seeded := _seed(register, random, column, kind)):
                wanted -= seeded
    return register


def _seed(register: Register, random: Random, column: str, kind: Kind) -> int:
    """Make one error, in cells that have none yet, and return how many cells it changed."""
    clean = register.clean
    for _ in range(_TRIES):
        index = random.randrange(len(clean))
        change = kind.change(Spot(random, clean, index, column))
        edits = {(index, column): change} if isinstance(change, str) else change or {}
        edits = {(r, c): text for (r, c), text in edits.items() if text != clean[r][c]}
        if edits and not any(cell in register.wrong for cell in edits):
            for (r, c), text in edits.items():
                register.dirty[r][c], register.wrong[r, c] = text, kind.name
            return len(edits)
    return 0
