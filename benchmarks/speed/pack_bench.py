"""Runs the pack workload through Mosquitto and a store, and checks the answers before it reports.

Each run is timed once its windows are full. The stores lie in the temporary folder.
"""

import argparse
import functools
import json
import pickle
import sys
import tempfile
from array import array
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from ..support import pack
from ..support.live import Live
from ..support.pack import ON_TIME, PER_ROOM, Pack
from ..support.processes import PEERS, cpu_s, peak_mb, run
from ..support.sites import open_after

PARTS = "pack", "scaling", "day", "drift"
HOUR, DAY = 60, 1440  # in minutes

_READINGS_A_FEED = 500_000  # the daemon's clock must not run on while the next are being made


class Result(NamedTuple):
    rate: float
    cpu_us: float  # a reading
    peak_mb: float
    store_mb: float
    restart_s: float
    restart_mb: float

    def __str__(self) -> str:
        return (
            f"{self.rate:9,.0f} readings/s {self.cpu_us:6.1f} µs of CPU each"
            f" {self.peak_mb:6,.0f} MB, store {self.store_mb:5,.0f} MB,"
            f" restart {self.restart_s:4.1f} s and {self.restart_mb:,.0f} MB"
        )


@contextmanager
def _daemon(rules: str, site: Pack) -> Iterator[Live]:
    with ExitStack() as stack:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "pack.rules")
        path.write_text(rules)
        live = Live(stack, path)
        live.feed(site.inventory())
        yield live


def _feed(live: Live, site: Pack, minutes: int) -> float:
    each = max(_READINGS_A_FEED // site.sensors, 1)
    return sum(live.feed(site.messages(min(each, minutes - n))) for n in range(0, minutes, each))


def _timed(live: Live, site: Pack, window_minutes: int, readings: int) -> Result:
    _feed(live, site, window_minutes + 1)
    minutes, earlier_s = max(readings // site.sensors, 1), cpu_s(live.process)
    seconds, count = _feed(live, site, minutes), minutes * site.sensors
    cpu_us, memory = (cpu_s(live.process) - earlier_s) / count * 1e6, peak_mb(live.process)
    restart_s = live.restart()
    return Result(
        count / seconds, cpu_us, memory, live.store_mb(), restart_s, peak_mb(live.process)
    )


@functools.cache
def _measured(sensors: int, readings: int, window_minutes: int) -> Result:
    """With a window of 0, the rules on time are left out."""
    rules = pack.rules_where(lambda name: window_minutes or name not in ON_TIME)
    site = Pack(sensors)
    with _daemon(rules.replace(", 1h)", f", {window_minutes}m)"), site) as live:
        result = _timed(live, site, window_minutes or HOUR, readings)
        site.verify(live.events, has_time=window_minutes > 0)
    return result


def whole_pack(sensors: int, readings: int) -> None:
    whole, plain = _measured(sensors, readings, HOUR), _measured(sensors, readings, 0)
    print(f"the pack, {sensors:,} sensors\n  whole          {whole}\n  without time   {plain}")
    print(f"  the whole pack takes {whole.cpu_us / plain.cpu_us:.2f} times the CPU")


def scaling(sensors: int, readings: int) -> None:
    small, large = _measured(sensors, readings, HOUR), _measured(10 * sensors, readings, HOUR)
    print(f"the pack, {10 * sensors:,} sensors\n  whole          {large}")
    print(
        f"  a reading takes {large.cpu_us / small.cpu_us:.2f} times the CPU that it does above,"
        f" and ten times the readings take {large.peak_mb / small.peak_mb:.1f} times the memory"
    )


def day(sensors: int, readings: int) -> None:
    short, long = _measured(sensors, readings, HOUR), _measured(sensors, readings, DAY)
    print(f"the pack with a window of a day, {sensors:,} sensors\n  whole          {long}")
    print(f"  a reading takes {long.cpu_us / short.cpu_us:.2f} times the CPU of one with an hour")


def drift(sensors: int, readings: int, python: Path) -> None:
    """One sensor in a hundred drifts, and the rule does not wait, so that there is an answer."""
    rule = pack.rules_where(lambda name: "drift" in name).replace(" for 6h", "")
    with _daemon(rule, site := Pack(sensors, drifting=0.01)) as live:
        ours, found = _timed(live, site, HOUR, readings), open_after(live.events)
    if not sorted(subject for _, subject in found) == (expected := site.drifting()) != []:
        sys.exit("starclean's drifting sensors are wrong")

    again = Pack(sensors, drifting=0.01)
    work = {"rooms_of": PER_ROOM, "untimed": (HOUR + 1) * sensors}
    columns = {"sensors": array("i"), "times": array("d"), "values": array("d")}
    for _ in site.temperatures:
        for column, more in zip(
            columns.values(), zip(*again.next_minute(), strict=True), strict=False
        ):
            column.extend(more)
    print(f"the rule on drift alone, {sensors:,} sensors\n  starclean      {ours}")
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(pickle.dumps(work | columns))
        for threads in "12":
            peer = run(python, PEERS / "pathway_drift.py", file.name, PATHWAY_THREADS=threads)
            answer = json.loads(peer.output.splitlines()[-1])
            if answer["subjects"] != expected:
                sys.exit("Pathway's drifting sensors are wrong")
            rate = (len(columns["sensors"]) - work["untimed"]) / answer["seconds"]
            print(
                f"  Pathway, {threads} thr. {rate:9,.0f} readings/s {peer.peak_mb:28,.0f} MB;"
                f" starclean is {ours.rate / rate:.2f} times as fast"
            )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("python", type=Path, help="one that has benchmarks/peers/requirements.txt")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="parts to run")
    parser.add_argument("--sensors", type=int, default=10_000, help="a multiple of eight")
    parser.add_argument("--readings", type=int, default=1_000_000, help="how many are timed")
    options = parser.parse_args()
    with _daemon(pack.RULES, site := Pack(PER_ROOM)) as live:  # so that no run has to compile
        _feed(live, site, HOUR)
    parts = whole_pack, scaling, day, functools.partial(drift, python=options.python)
    for name in options.only:
        parts[PARTS.index(name)](options.sensors, options.readings)
        print(flush=True)


if __name__ == "__main__":
    main()
