"""Runs the pack workload through Mosquitto and a store, and checks the answers before it reports.

A daemon is timed once its windows are full. Two that are compared take turns, so that a slow spell
of the machine falls on both. The stores lie in the temporary folder.
"""

import argparse
import functools
import json
import pickle
import sys
import tempfile
from array import array
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from ..support import pack
from ..support.live import Live
from ..support.pack import PER_ROOM, Pack
from ..support.processes import PEERS, ROOT, cpu_s, peak_mb, run, written_bytes
from ..support.sites import open_after

PARTS = "pack", "history", "scaling", "day", "drift"
HOUR, DAY = 60, 1440  # in minutes

_READINGS_A_TURN = 200_000
_PATIENT = "[time]\nlateness_s = 1800\n"  # a daemon's clock must not run on while it waits its turn
_NO_HISTORY = "[history]\ndays = 0\n"


class Result(NamedTuple):
    rate: float
    cpu_us: float  # a reading
    peak_mb: float
    store_mb: float
    history_mb: float
    restart_s: float
    restart_mb: float
    written: float  # bytes a reading

    def __str__(self) -> str:
        return (
            f"{self.rate:9,.0f} readings/s {self.cpu_us:6.1f} µs of CPU each"
            f" {self.peak_mb:6,.0f} MB, store {self.store_mb:5,.0f} MB,"
            f" history {self.history_mb:,.0f} MB,"
            f" restart {self.restart_s:4.1f} s and {self.restart_mb:,.0f} MB,"
            f" {self.written:,.0f} bytes written a reading"
        )


class Run:
    """A daemon with full windows."""

    def __init__(
        self, stack: ExitStack, rules: str, site: Pack, window_minutes: int = HOUR,
        settings: str = "",
    ) -> None:  # fmt: skip
        path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "pack.rules")
        path.write_text(rules.replace(", 1h)", f", {window_minutes}m)"))
        self.live, self.site = Live(stack, path, _PATIENT + settings), site
        self.live.feed(site.inventory())
        self._minutes = max(_READINGS_A_TURN // site.sensors, 1)  # in a turn
        for _ in range(window_minutes // self._minutes + 1):
            self.live.feed(site.messages(self._minutes))
        self._count, self._seconds, self._cpu_s = 0, 0.0, 0.0
        self._written_before = written_bytes(self.live.process)

    def take_turn(self) -> None:
        earlier_s = cpu_s(self.live.process)
        self._seconds += self.live.feed(self.site.messages(self._minutes))
        self._cpu_s += cpu_s(self.live.process) - earlier_s
        self._count += self._minutes * self.site.sensors

    def finish(self) -> Result:
        live, cpu_us = self.live, self._cpu_s / self._count * 1e6
        written = (written_bytes(live.process) - self._written_before) / self._count
        memory, restart_s = peak_mb(live.process), live.restart()
        rate = self._count / self._seconds
        return Result(
            rate,
            cpu_us,
            memory,
            live.store_mb(),
            live.history_mb(),
            restart_s,
            peak_mb(live.process),
            written,
        )


def _beside_the_pack(
    name: str, rules: str, sensors: int, turns: int, *, times: int = 1, window_minutes: int = HOUR,
    settings: str = "",
) -> tuple[Result, Result]:  # fmt: skip
    """Compare the whole pack with some of its rules, on so many times the sensors."""
    with ExitStack() as stack:
        other = Run(stack, rules, Pack(times * sensors), window_minutes, settings)
        whole = Run(stack, pack.RULES, Pack(sensors))
        for each in [whole, other] * turns:
            each.take_turn()
        results = whole.finish(), other.finish()
        whole.site.verify(whole.live.events, has_time=True)
        other.site.verify(
            other.live.events, has_time="silence(" in rules, has_jumps="no_jump" in rules
        )
    print(
        f"the pack, {sensors:,} sensors\n  whole            {results[0]}\n  {name:17}{results[1]}"
    )
    return results


def whole_pack(sensors: int, turns: int) -> None:
    others = {
        "without time": pack.without_time(),
        "ranges and rooms": pack.without_faults_in_time(),
    }
    for name, rules in others.items():
        whole, plain = _beside_the_pack(name, rules, sensors, turns)
        print(f"  the whole pack takes {whole.cpu_us / plain.cpu_us:.2f} times the CPU")


def history(sensors: int, turns: int) -> None:
    on, off = _beside_the_pack("with no history", pack.RULES, sensors, turns, settings=_NO_HISTORY)
    print(f"  with the history, the rate is {on.rate / off.rate:.2f} times that without")
    for name, settings in ("with the history", ""), ("with none", _NO_HISTORY):
        print(
            f"  one reading a commit, {name}: {_written_singly(settings):,.0f} bytes written each"
        )


def _written_singly(settings: str) -> float:
    """A small site's readings come one by one, and each has a commit of its own."""
    with ExitStack() as stack:
        live, site = Live(stack, ROOT / "configs/environment.rules", _PATIENT + settings), Pack(96)
        live.feed([*site.inventory(), *site.messages(HOUR)])
        before = written_bytes(live.process)
        updates = [update for message in site.messages(10) for update in json.loads(message)]
        live.pace((json.dumps(update).encode() for update in updates), 50)
        return (written_bytes(live.process) - before) / len(updates)


def scaling(sensors: int, turns: int) -> None:
    name = f"{10 * sensors:,} sensors"
    small, large = _beside_the_pack(name, pack.RULES, sensors, turns, times=10)
    print(
        f"  with ten times the sensors, a reading takes {large.cpu_us / small.cpu_us:.2f} times the"
        f" CPU, and the daemon {large.peak_mb / small.peak_mb:.1f} times the memory"
    )


def day(sensors: int, turns: int) -> None:
    short, long = _beside_the_pack("a day's window", pack.RULES, sensors, turns, window_minutes=DAY)
    print(f"  with a day, a reading takes {long.cpu_us / short.cpu_us:.2f} times the CPU")


def drift(sensors: int, turns: int, python: Path) -> None:
    """One sensor in a hundred drifts, and the rule does not wait, so that there is an answer."""
    rule = pack.undamped(pack.rules_where(lambda name: "drift" in name)).replace(" for 6h", "")
    with ExitStack() as stack:
        daemon = Run(stack, rule, site := Pack(sensors, drifting=0.01))
        untimed = len(site.temperatures) * sensors
        for _ in range(turns):
            daemon.take_turn()
        ours, found = daemon.finish(), open_after(daemon.live.events)
    if not sorted(subject for _, subject in found) == (expected := site.drifting()) != []:
        sys.exit("starclean's drifting sensors are wrong")

    again = Pack(sensors, drifting=0.01)
    work = {"rooms_of": PER_ROOM, "untimed": untimed}
    columns = {"sensors": array("i"), "times": array("d"), "values": array("d")}
    for _ in site.temperatures:
        *sent, _humidities = zip(*again.next_minute(), strict=True)
        for column, more in zip(columns.values(), sent, strict=True):
            column.extend(more)
    print(f"the rule on drift alone, {sensors:,} sensors\n  starclean        {ours}")
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(pickle.dumps(work | columns))
        for threads in "12":
            peer = run(python, PEERS / "pathway_drift.py", file.name, PATHWAY_THREADS=threads)
            answer = json.loads(peer.output.splitlines()[-1])
            if answer["subjects"] != expected:
                sys.exit("Pathway's drifting sensors are wrong")
            rate = (len(columns["sensors"]) - untimed) / answer["seconds"]
            print(
                f"  Pathway, {threads} thr.  {rate:9,.0f} readings/s {peer.peak_mb:28,.0f} MB;"
                f" starclean is {ours.rate / rate:.2f} times as fast"
            )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("python", type=Path, help="one that has benchmarks/peers/requirements.txt")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="parts to run")
    parser.add_argument("--sensors", type=int, default=10_000, help="a multiple of eight")
    parser.add_argument("--turns", type=int, default=10, help=f"of {_READINGS_A_TURN:,} readings")
    options = parser.parse_args()
    with ExitStack() as stack:  # so that no timed daemon has to compile
        Run(stack, pack.RULES, Pack(1000))
    parts = whole_pack, history, scaling, day, functools.partial(drift, python=options.python)
    for name in options.only:
        parts[PARTS.index(name)](options.sensors, options.turns)
        print(flush=True)


if __name__ == "__main__":
    main()
