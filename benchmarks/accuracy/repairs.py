"""Repairs a dirty table with the rules that are discovered in it. The clean one only scores."""

import csv
import json
import random
from collections.abc import Set
from contextlib import suppress
from pathlib import Path

from ..support.scores import show, starclean

PUBLISHED = {
    "hospital": "HoloClean 0.83, Baran 0.87; its 15 constraints as rules 0.92",
    "beers": "Raha with Baran 0.87, with labels",
    "flights": "HoloClean 0.76, Baran 1.00 with labels; four written rules 0.625",
}
TRUTH_SHARE = 0.03

Cell = tuple[int, int]


def _rows(path: Path) -> list[list[str]]:
    with path.open(newline="", encoding="utf-8") as file:
        return [[cell.strip() for cell in row] for row in csv.reader(file)]


def _plain(value: object) -> object:
    """Numbers compare by value, and a value that is removed is an empty cell."""
    with suppress(ValueError):
        return float(str(value))
    return "" if value is None else value


def report(data: Path, folder: Path) -> None:
    (names, *dirty), (_, *clean) = _rows(data / "dirty.csv"), _rows(data / "clean.csv")
    cells = [(row, column) for row in range(len(dirty)) for column in range(len(names))]
    ids = [
        row[names.index("id")] if "id" in names else f"dirty:{n}" for n, row in enumerate(dirty, 1)
    ]
    rules, truth, rows = (
        folder / "found.rules",
        folder / "truth.jsonl",
        {v: n for n, v in enumerate(ids)},
    )

    def score(what: str, given: Set[Cell]) -> None:
        updates = (
            {"op": "vertex", "id": ids[r], "attrs": {names[c]: clean[r][c]}, "trusted": True}
            for r, c in sorted(given)
            if dirty[r][c] != clean[r][c] or not clean[r][c].isdigit()  # a number is no text
        )
        truth.write_text("\n".join(map(json.dumps, updates)))
        fixes = starclean("fix", rules, data / "dirty.csv", truth, "--format", "jsonl").stdout
        found = {
            (rows[fix["vertex"]], names.index(fix["attr"]), _plain(fix.get("new")))
            for fix in map(json.loads, fixes.splitlines())
            if fix["attr"] != "id"
        }
        wrong = {(r, c, _plain(clean[r][c])) for r, c in cells if dirty[r][c] != clean[r][c]}
        found, wrong = ({e for e in some if e[0] % 2 or not given} for some in (found, wrong))
        show(what, found, wrong)
        sound = sum(dirty[r][c] == clean[r][c] for r, c, _ in found)
        print(f"    {len(found):,} fixes, of which {sound:,} replace a sound value")

    if starclean("discover", data / "dirty.csv", "--out", rules).returncode:
        return print("  no rules")
    score(f"discovered with the defaults ({rules.read_text().count('then ')} rules)", set())
    if data.name == "flights":
        # Truth comes from the even rows, and only the odd ones are scored.
        even = [cell for cell in cells if cell[0] % 2 == 0]
        given = set(random.Random(1).sample(even, round(TRUTH_SHARE * len(cells))))
        score("those, with 3% of the cells as truth", given)
