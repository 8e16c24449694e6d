"""Scores rules on time against faults that were put into ten motes' temperatures.

The thresholds are those with the best F1 on the first half of the time. The second half is scored.
A reading is flagged if a violation is open on its mote once the reading is in.
"""

import csv
import itertools
import json
from collections import defaultdict
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..support.scores import show, starclean

PUBLISHED = {"intel-lab-faults": "none"}

OWN, PEERS = "match (x) then", "match (x), (y) then mostly"
FORMS = {
    "neighbours": (f"{PEERS} abs(x.t - y.t) <= {{}}", (3, 4, 6, 8, 12)),
    "stuck": (f"{OWN} unchanged(x.t) < {{}}m fix none", (2, 5, 10, 20, 40)),
    "jump": (f"{OWN} abs(rate(x.t)) * 60 <= {{}} fix none", (0.5, 1, 2, 4, 8)),
    "noise": (f"{OWN} stddev(x.t, 5m) <= {{}} fix none", (0.2, 0.3, 0.5, 1, 2)),
    "drift": (f"{PEERS} abs(avg(x.t - y.t, 10m)) <= {{}} fix none", (4, 6, 8, 12)),
}
FAULTS = {1: "spikes", 2: "noise", 4: "stuck off the mark", 8: "far off"}

Flags = NDArray[np.bool_]


class Lab(NamedTuple):
    """The arrays have a row for each time, and a column for each mote."""

    motes: list[str]
    times: NDArray[Any]
    sent: NDArray[Any]
    clean: NDArray[Any]
    faults: NDArray[Any]

    def during(self, span: slice) -> "Lab":
        return Lab(self.motes, *(array[span] for array in self[1:]))


def lab_in(data: Path) -> Lab:
    motes = sorted(path.stem.removeprefix("clean-") for path in data.glob("clean-*.csv"))

    def column(kind: str, name: str) -> NDArray[Any]:
        texts = [(data / f"{kind}-{mote}.csv").read_text().splitlines() for mote in motes]
        return np.array([[row[name] for row in csv.DictReader(lines)] for lines in texts]).T

    moments = (
        datetime.fromisoformat(text.strip("'")) for text in column("clean", "timestamp")[:, 0]
    )
    times = np.array([int(moment.replace(tzinfo=UTC).timestamp()) for moment in moments])
    sent, clean = (column(kind, "temperature").astype(float) for kind in ("faulty", "clean"))
    return Lab(motes, times, sent, clean, column("faulty", "has_fault_type").astype(int))


def replayed(
    lab: Lab, rules: Iterable[tuple[str, float]], folder: Path
) -> tuple[dict[tuple[str, float], Flags], NDArray[Any]]:
    """Return what each rule flags, and the clean values."""
    named = {f"{form}_{number}": (form, limit) for number, (form, limit) in enumerate(rules)}
    texts = (f"rule {name} {FORMS[form][0].format(limit)}" for name, (form, limit) in named.items())
    (folder / "lab.rules").write_text("\n".join(texts))
    with (folder / "lab.jsonl").open("w") as file:
        for ts, row in zip(lab.times.tolist(), lab.sent.tolist(), strict=True):
            pairs = zip(lab.motes, row, strict=True)
            updates = [{"op": "vertex", "id": m, "attrs": {"t": t}, "ts": ts} for m, t in pairs]
            print(json.dumps(updates), file=file)
    done = starclean("replay", folder / "lab.rules", folder / "lab.jsonl", "--format", "jsonl")
    flags = defaultdict[tuple[str, float], Flags](lambda: np.zeros(lab.sent.shape, bool))
    values = lab.sent.copy()
    for event in map(json.loads, done.stdout.splitlines()):
        mote = lab.motes.index(event.get("subject") or event["vertex"])
        onwards = np.s_[lab.times.searchsorted(event["ts"]) :, mote]
        if event["type"] == "violation":
            flags[named[event["rule"]]][onwards] = event["state"] == "open"
        else:
            values[onwards] = event.get("new", lab.sent[onwards])
    return flags, values


def f1(flags: Flags, lab: Lab) -> float:
    is_faulty = lab.faults > 0
    return float(2 * (flags & is_faulty).sum() / (flags.sum() + is_faulty.sum()))


def chosen_on(lab: Lab, folder: Path) -> list[tuple[str, float]]:
    """Every form but the first, which makes the fixes, may also be left out."""
    options = [[(form, limit) for limit in limits] for form, (_, limits) in FORMS.items()]
    flags, _ = replayed(lab, itertools.chain(*options), folder)
    every = itertools.product(options[0], *([None, *some] for some in options[1:]))
    sets = ([rule for rule in each if rule] for each in every)
    best, rules = max(
        ((f1(np.any([flags[rule] for rule in rules], 0), lab), rules) for rules in sets),
        key=lambda pair: pair[0],
    )
    print(f"  first half: F1 {best:.3f} with")
    for form, limit in rules:
        print(f"    {FORMS[form][0].format(limit)}", flush=True)
    return rules


def report(data: Path, folder: Path) -> None:
    whole = lab_in(data)
    half = len(whole.times) // 2
    rules, lab = chosen_on(whole.during(np.s_[:half]), folder), whole.during(np.s_[half:])
    flags, values = replayed(lab, rules, folder)
    flagged, is_faulty = np.any([flags[rule] for rule in rules], 0), lab.faults > 0
    for what, some in ("second half", flagged), ("the neighbour rule alone", flags[rules[0]]):
        show(what, {*np.flatnonzero(some)}, {*np.flatnonzero(is_faulty)})
    for number, name in FAULTS.items():
        print(f"  recall of {name}: {flagged[lab.faults == number].mean():.3f}")
    for which, among in ("all", np.s_[:]), ("faulty", is_faulty), ("sound", ~is_faulty):
        for what, some in ("as sent", lab.sent), ("with the fixes", values):
            errors = np.abs(some - lab.clean)[among]
            figures = f"mean error {errors.mean():.3f} °C, RMS {np.sqrt((errors**2).mean()):.3f} °C"
            print(f"  {errors.size:7,} readings, {which:6} {what:14}  {figures}")
