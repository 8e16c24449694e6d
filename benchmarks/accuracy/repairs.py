"""Repairs a dirty table with the rules that are discovered in it. The clean one only scores."""

import csv
import json
import random
from collections.abc import Set
from pathlib import Path

from ..support.scores import show, starclean

PUBLISHED = {
    "hospital": "HoloClean 0.83, Baran 0.87; its 15 constraints as rules 0.92",
    "flights": "HoloClean 0.76, Baran 1.00 with labels; four written rules 0.625",
}
TRUTH_SHARE = 0.03

Cell = tuple[int, int]


def _cells(path: Path) -> dict[Cell, str]:
    with path.open(newline="") as file:
        rows = [*csv.reader(file)][1:]
    return {(r, c): cell.strip() for r, row in enumerate(rows) for c, cell in enumerate(row)}


def report(data: Path, folder: Path) -> None:
    dirty, clean = _cells(data / "dirty.csv"), _cells(data / "clean.csv")

    def score(what: str, given: Set[Cell], *options: str) -> None:
        rules, truth = folder / "found.rules", folder / "truth.jsonl"
        rules.unlink(missing_ok=True)
        if starclean("discover", data / "dirty.csv", "--out", rules, *options).returncode:
            return print(f"  {what:58} no rules")
        names = (data / "dirty.csv").read_text().partition("\n")[0].split(",")
        updates = (
            {
                "op": "vertex",
                "id": f"dirty:{r + 1}",
                "attrs": {names[c]: clean[r, c]},
                "trusted": True,
            }
            for r, c in given
            if dirty[r, c] != clean[r, c] or not clean[r, c].isdigit()  # a number is no text
        )
        truth.write_text("\n".join(map(json.dumps, updates)))
        fixes = starclean("fix", rules, data / "dirty.csv", truth, "--format", "jsonl").stdout
        found = {
            (
                (int(fix["vertex"].removeprefix("dirty:")) - 1, names.index(fix["attr"])),
                str(fix["new"]),
            )
            for fix in map(json.loads, fixes.splitlines())
            if fix["attr"] != "id"
        }
        wrong = {(cell, text) for cell, text in clean.items() if dirty[cell] != text}
        found, wrong = (
            {each for each in some if each[0][0] % 2 or not given} for some in (found, wrong)
        )
        show(f"{what} ({rules.read_text().count('then ')} rules)", found, wrong)

    score("discovered with the defaults", set())
    if data.name == "flights":
        score("with --confidence 0.5", set(), "--confidence", "0.5")
        # Truth comes from the even rows, and only the odd ones are scored.
        even = [cell for cell in clean if cell[0] % 2 == 0]
        given = set(random.Random(1).sample(even, round(TRUTH_SHARE * len(clean))))
        score("that, with 3% of the cells as truth", given, "--confidence", "0.5")
