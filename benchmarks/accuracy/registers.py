"""Discovers rules in generated asset registers, clean and dirty, and scores their fixes."""

# pyright: reportMissingImports=false

import argparse
import csv
import json
import logging
import re
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from starclean.storage.reading.inputs import Inputs

from ..support.registers import HELD_BACK, STYLES, Cell, Register, generate
from ..support.scores import starclean

RUNS = (300, 1), (2_000, 2), (20_000, 3)  # the rows and the seed
_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?")

Value = str | int | float | bool | None
Rows = dict[str, dict[str, Value]]  # by their ids, in the order of the file


class Fix(NamedTuple):
    cell: Cell  # a merge has the column `id`
    old: Value
    new: Value
    rules: list[str]


@dataclass
class Score:
    on_clean: int = 0
    fixes: int = 0
    sound: int = 0  # the sound cells that were replaced, and the rows that were merged
    wrong: Counter[str] = field(default_factory=Counter)  # cells, by their kind of error
    mended: Counter[str] = field(default_factory=Counter)

    def __add__(self, other: "Score") -> "Score":
        return Score(**{name: part + vars(other)[name] for name, part in vars(self).items()})

    def __str__(self) -> str:
        right, wrong = self.mended.total(), self.wrong.total()
        precision = f"{right / self.fixes:.3f}" if self.fixes else "    -"
        return (
            f"clean: {self.on_clean:5} fixes   dirty: {self.fixes:5} fixes"
            f"  F1 {2 * right / (self.fixes + wrong):.3f}  precision {precision}"
            f"  recall {right / wrong:.3f}  sound cells replaced {self.sound}"
        )


def _read(path: Path) -> Rows:
    """Read a table as the commands do, so that what the reader undoes counts as no error."""
    logging.disable(logging.WARNING)
    try:
        return {u["id"]: u.get("attrs", {}) for some in Inputs().updates(path) for u in some}
    finally:
        logging.disable(logging.NOTSET)


def _same(one: Value, other: Value) -> bool:
    """A number equals its plain text, but not a code with a leading zero, nor a boolean."""
    if isinstance(one, bool) or isinstance(other, bool):
        return one is other
    if {one, other} <= {None, ""} or one == other:
        return True
    text, number = (one, other) if isinstance(one, str) else (other, one)
    return isinstance(text, str) and bool(_NUMBER.fullmatch(text)) and float(text) == number


def _fixes(table: Path, rows: Rows) -> list[Fix]:
    rules = table.with_suffix(".rules")
    rules.unlink(missing_ok=True)
    if starclean("discover", table, "--out", rules).returncode:
        return []
    places = {vertex: at for at, vertex in enumerate(rows)}
    events = starclean("fix", rules, table, "--format", "jsonl").stdout.split("\n")
    return [
        Fix((places[fix["vertex"]], fix["attr"]), fix.get("old"), fix.get("new"), fix["rules"])
        for fix in map(json.loads, filter(None, events))
        if "attr" in fix
    ]


def _score(register: Register, folder: Path) -> tuple[Score, list[tuple[str, Fix]]]:
    """Return the score, and each wrong fix with what its cell was."""
    clean_path, dirty_path = register.write(folder)
    clean, dirty = _read(clean_path), _read(dirty_path)
    clean_rows, dirty_rows = [*clean.values()], [*dirty.values()]

    def is_right(cell: Cell, value: Value) -> bool:
        at, column = cell
        as_read, as_written = clean_rows[at].get(column), register.clean[at][column]
        return _same(value, as_read) or _same(value, as_written)

    wrong = {
        (at, column): kind
        for (at, column), kind in register.wrong.items()
        if not is_right((at, column), dirty_rows[at].get(column))
    }
    with (folder / "errors.csv").open("w", newline="", encoding="utf-8") as file:
        lines = [
            (at + 1, column, kind, register.clean[at][column], register.dirty[at][column])
            for (at, column), kind in sorted(wrong.items())
        ]
        csv.writer(file).writerows([("row", "column", "kind", "clean", "dirty"), *lines])

    with ThreadPoolExecutor(2) as pool:
        of_clean, of_dirty = pool.map(_fixes, (clean_path, dirty_path), (clean, dirty))
    mistakes = [("in the clean register", fix) for fix in of_clean]
    score = Score(on_clean=len(mistakes), wrong=Counter(wrong.values()))
    for fix in of_dirty:
        at, column = fix.cell
        # No two rows are one asset, so every merge is wrong.
        is_good = column != "id" and is_right(fix.cell, fix.new)
        if fix.cell not in wrong:
            if is_good:
                continue  # It gave the same value another type, which neither mends nor harms.
            score.sound += 1
            mistakes.append(("sound", fix))
        elif is_good:
            score.mended[wrong[fix.cell]] += 1
        else:
            mistakes.append((f"{wrong[fix.cell]}, for {register.clean[at][column]!r}", fix))
        score.fixes += 1
    return score, mistakes


def _report_style(name: str, folder: Path, *, in_full: bool, lists_wrong: bool) -> None:
    total = Score()
    for rows, seed in RUNS:
        place = folder / f"{name}-{rows}-{seed}"
        place.mkdir(parents=True, exist_ok=True)
        score, mistakes = _score(generate(STYLES[name], rows, seed), place)
        total += score
        if in_full:
            print(f"  {f'{name}, {rows:,} rows, seed {seed}':32}{score}", flush=True)
        if lists_wrong:
            for what, ((at, column), old, new, rules) in mistakes:
                print(
                    f"    row {at + 1}, {column}: {old!r} to {new!r} by {', '.join(rules)}; {what}"
                )
    print(f"  {f'{name}, in all':32}{total}")
    if in_full:
        for kind, cells in total.wrong.most_common():
            print(f"    {kind:44} recall {total.mended[kind] / cells:.3f} of {cells}")
    print(flush=True)


def report(folder: Path, style: str | None = None, *, lists_wrong: bool = False) -> None:
    """Unless the held-back style is named, it shows only its totals and leaves no files."""
    for name in [style] if style else STYLES:
        if style or name != HELD_BACK:
            _report_style(name, folder, in_full=True, lists_wrong=lists_wrong)
        else:
            with tempfile.TemporaryDirectory() as hidden:
                _report_style(name, Path(hidden), in_full=False, lists_wrong=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--style", choices=STYLES, help=f"only this one; naming {HELD_BACK} brings it into view"
    )
    parser.add_argument(
        "--keep", type=Path, metavar="FOLDER", help="for the tables, their rules and their errors"
    )
    parser.add_argument("--wrong", action="store_true", help="list the wrong fixes and their rules")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        report(options.keep or Path(folder), options.style, lists_wrong=options.wrong)


if __name__ == "__main__":
    main()
