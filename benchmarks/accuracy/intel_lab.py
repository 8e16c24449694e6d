"""Publishes the Intel Berkeley Research Lab readings through Mosquitto to the daemon.

    .venv/bin/python -m benchmarks.accuracy.intel_lab FOLDER

FOLDER holds NodeNN.txt (date, time, epoch, mote, temperature, humidity, light, voltage) and
mote_locs.txt. They go first under two rules made for them, and then under the shipped pack.
Each reading is one QoS 1 message. A reading counts as flagged by a rule if the events say that the
rule was open on its mote while that was the mote's latest reading.
"""

import argparse
import bisect
import json
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from ..support.live import Event, Live
from ..support.pack import undamped
from ..support.processes import ROOT

# For each rule file, its rules that judge a temperature.
JUDGING = {
    "benchmarks/accuracy/intel_lab.rules": ("in_range", "neighbours_agree"),
    "configs/environment.rules": (
        "temperature_possible",
        "room_temperatures_agree",
        "temperature_no_jump",
        "temperature_no_drift",
        "temperature_not_stuck",
    ),
}
BANDS: dict[str, Callable[[float], bool]] = {
    "above 100 °C": lambda celsius: celsius > 100,
    "50 to 100 °C": lambda celsius: 50 < celsius <= 100,
    "below 0 °C": lambda celsius: celsius < 0,
    "0 to 50 °C": lambda celsius: 0 <= celsius <= 50,
}


class Reading(NamedTuple):
    time_us: int
    mote: str
    attrs: dict[str, float]


def read_readings(folder: Path) -> list[Reading]:
    readings = []
    for path in sorted(folder.glob("Node*.txt")):
        for line in path.read_text().splitlines():
            day, clock, _, mote, *values = line.split()
            moment = datetime.fromisoformat(f"{day}T{clock}").replace(tzinfo=UTC)
            names = ("temperature", "humidity", "light", "voltage")
            attrs: dict[str, float] = dict(zip(names, map(float, values), strict=True))
            readings.append(Reading(round(moment.timestamp() * 1e6), mote, attrs))
    return sorted(readings, key=lambda reading: reading[:2])


def messages(folder: Path, readings: list[Reading]) -> Iterator[Any]:
    motes = {reading.mote for reading in readings}
    site: list[Any] = [{"op": "vertex", "id": "lab", "label": "Room"}]
    for mote, x, y in map(str.split, (folder / "mote_locs.txt").read_text().strip().splitlines()):
        if mote in motes:
            place = {"x": float(x), "y": float(y)}
            site.append({"op": "vertex", "id": mote, "label": "Mote", "attrs": place})
            site.append({"op": "edge", "src": mote, "label": "in", "dst": "lab"})
    yield site
    for time_us, mote, attrs in readings:
        yield {"op": "vertex", "id": mote, "attrs": attrs, "ts": time_us}


def report(readings: list[Reading], events: list[Event], rules: tuple[str, ...]) -> None:
    flips = defaultdict(list)  # (rule, mote) -> the times of open, closed, open, ...
    for event in events:
        if event["type"] == "violation":
            flips[event["rule"], event["subject"]].append(round(event["ts"] * 1e6))
    next_us: dict[str, float] = defaultdict(lambda: float("inf"))
    counts = {band: [0] * (len(rules) + 2) for band in BANDS}
    for time_us, mote, attrs in reversed(readings):
        flags = [is_flagged(flips[rule, mote], time_us, next_us[mote]) for rule in rules]
        next_us[mote] = time_us
        row = next(counts[band] for band, holds in BANDS.items() if holds(attrs["temperature"]))
        for column, hit in enumerate([True, any(flags), *flags]):
            row[column] += hit
    print("| temperature | readings | flagged | by " + " | by ".join(rules) + " |")
    for band, row in counts.items():
        print(f"| {band} | " + " | ".join(f"{count:,}" for count in row) + " |")


def is_flagged(flips: list[int], start_us: int, end_us: float) -> bool:
    """Tell whether the violation was open at any step's end while a reading was its mote's last.

    A step's events have the time of its latest reading, which can be another mote's.
    """
    before = bisect.bisect_left(flips, start_us)
    during = bisect.bisect_left(flips, end_us) - before
    return during > 1 or (before + during) % 2 == 1


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("folder", type=Path)
    folder = arguments.parse_args().folder
    readings = read_readings(folder)
    payloads = [json.dumps(message).encode() for message in messages(folder, readings)]
    for path, rules in JUDGING.items():
        with ExitStack() as stack:
            # A reading is flagged only while it breaks a rule, and not while `clear after` waits.
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "judging.rules")
            copy.write_text(undamped((ROOT / path).read_text()))
            live = Live(stack, copy)
            elapsed_s, events = live.feed(payloads), live.events
        print(path)
        report(readings, events, rules)
        opened = Counter(event["rule"] for event in events if event["state"] == "open")
        print("violations opened:", ", ".join(f"{rule} {n:,}" for rule, n in opened.most_common()))
        print(
            f"{len(readings):,} readings and {len(events):,} events in {elapsed_s:.1f} s:", end=" "
        )
        print(f"{len(readings) / elapsed_s:,.0f} readings/s\n", flush=True)


if __name__ == "__main__":
    main()
