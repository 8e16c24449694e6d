"""Scores `discover --series` and `clean` on series with known faults, beside SaQC and ioos_qc.

starclean sees only the times, the ids and the raw readings, and runs with its defaults. The peers
are tuned with the labels of the first half. A reading is flagged if it is fixed or suspect.
"""

import json
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..support.processes import ROOT
from ..support.scores import starclean
from .series_data import DATA_SETS, SENTINEL, Readings, load

PEERS = "SaQC", "ioos_qc"
COLUMNS = "--id", "id", "--time", "time"
HEADINGS = (
    "F1", "precision", "recall", "sound flagged", "sound replaced", "blanked",
    "error before", "error after", "before, no -9999", "after, no -9999",
)  # fmt: skip
LEGEND = """\
  "Sound replaced" is the share of the sound readings that were fixed, to a value or to a blank.
  "Blanked" counts all readings that were fixed to a blank. The mean absolute errors before and
  after cleaning are of the same readings: those with a known right value that were not blanked.
  Where there are several quantities, errors are in standard deviations of each one's right values.
  The last two columns also leave out the readings of -9999, which would outweigh all the others.
"""

Flags = NDArray[np.bool_]


class Outcome(NamedTuple):
    """What a tool made of each reading. The peers only flag."""

    is_flagged: Flags
    is_replaced: Flags | None = None
    values: NDArray[np.float64] | None = None  # NaN for a blank


def cleaned(readings: Readings, rules: Path, table: Path, *options: str) -> Outcome:
    done = starclean("clean", rules, table, *COLUMNS, "--format", "jsonl", *options)
    places = {key: place for place, key in enumerate(readings.keys())}
    is_flagged, is_replaced = np.zeros((2, len(places)), bool)
    values = readings.raw.copy()
    for line in map(json.loads, done.stdout.splitlines()):
        if line["type"] == "reading" and line["quality"] in ("fixed", "suspect"):
            place = places[line["ts"], line["id"], line["attr"]]
            is_flagged[place] = True
            if line["quality"] == "fixed":
                is_replaced[place] = True
                values[place] = np.nan if line.get("clean") is None else line["clean"]
    return Outcome(is_flagged, is_replaced, values)


def learned(readings: Readings, table: Path) -> Path:
    readings.write_csv(table)
    starclean("discover", table, "--series", *COLUMNS, "--out", table.with_suffix(".rules"))
    return table.with_suffix(".rules")


def errors(readings: Readings, values: NDArray[np.float64], scored: Flags) -> list[str]:
    compared = scored & ~np.isnan(readings.clean) & ~np.isnan(values)
    if not compared.any():
        return []
    units, quantities = np.ones(len(values)), np.unique(readings.quantity)
    for quantity in quantities if len(quantities) > 1 else ():
        own = readings.quantity == quantity
        units[own] = np.nanstd(readings.clean[own])
    return [
        f"{(np.abs(some - readings.clean) / units)[among].mean():.5f}"
        for among in (compared, compared & (readings.raw != SENTINEL))
        for some in (readings.raw, values)
    ]


def show(what: str, readings: Readings, outcome: Outcome, scored: Flags) -> None:
    flagged, faulty = outcome.is_flagged & scored, readings.is_faulty & scored
    right, sound = (flagged & faulty).sum(), scored & ~faulty
    wholes = (flagged.sum() + faulty.sum()) / 2, flagged.sum(), faulty.sum()
    cells = [f"{right / whole:.3f}" if whole else "none" for whole in wholes]
    cells.append(f"{flagged[sound].mean():.2%}")
    if outcome.is_replaced is not None and outcome.values is not None:
        cells.append(f"{outcome.is_replaced[sound].mean():.3%}")
        cells.append(f"{np.isnan(outcome.values[scored]).sum():,}")
        cells += errors(readings, outcome.values, scored)
    print_row(f"  {what}", cells)


def print_row(what: str, cells: list[str] | tuple[str, ...]) -> None:
    widths = (max(len(heading), 5) for heading in HEADINGS)
    padded = (cell.rjust(width) for cell, width in zip(cells, widths, strict=False))
    print(f"  {what:58}", *padded, sep="  ", flush=True)


def show_starclean(readings: Readings, folder: Path) -> None:
    second, table = readings.in_second_half(), folder / "whole.csv"
    rules = {
        "all": learned(readings, table),
        "the first half": learned(readings.where(~second), folder / "first.csv"),
    }
    for source, path in rules.items():
        for options in (), ("--hindsight",):
            outcome = cleaned(readings, path, table, *options)
            what = f"{' '.join(['clean', *options])}, rules from {source}"
            show(what, readings, outcome, second)
            if source == "all":
                show("  the same, scored on both halves", readings, outcome, np.ones_like(second))


def show_peers(readings: Readings, python: Path, data: Path, name: str) -> None:
    second = readings.in_second_half()
    for tool in PEERS:
        command = python.absolute(), "-m", "benchmarks.peers.series_tuned", tool, data.absolute()
        found = json.loads(subprocess.check_output([*command, name], cwd=ROOT))
        flags = np.isin(np.arange(len(second)), found["flagged"])
        search = f"{found['first_f1']:.3f} there; {found['cpu_s']:.0f} s"
        show(f"{tool}, tuned on the first half ({search})", readings, Outcome(flags), second)


def report(data: Path, folder: Path, peers_python: Path | None) -> None:
    print(LEGEND)
    for name in DATA_SETS:
        readings = load(data, name)
        second = readings.in_second_half()
        faults = readings.is_faulty[second].sum()
        print_row(f"{name}, second half: {faults:,} of {second.sum():,} faulty", HEADINGS)
        (own := folder / name).mkdir()
        show_starclean(readings, own)
        if peers_python:
            show_peers(readings, peers_python, data, name)
        show("flagging every reading", readings, Outcome(np.ones_like(second)), second)
        print()
