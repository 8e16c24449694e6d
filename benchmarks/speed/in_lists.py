"""Readings in lists of 100: beside Pathway and Drasi, and at several sizes."""

import json
import pickle
import sys
from array import array
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..support.processes import PEERS, run
from ..support.runs import Runs, violations_of
from ..support.sites import PER_LIST, Site, disagreeing, outvoted
from ..support.workload import KINDS, PER_ROOM, Reading


def stream(runs: Runs, python: Path, sensors: int, drasi_readings: int) -> None:
    site, ours = runs.site(sensors), runs.stream(sensors)
    pathway = _peer(python, "pathway_stream.py", site, ours.readings)
    if pathway["subjects"] != outvoted(site.after(ours.readings)):
        sys.exit("starclean and Pathway disagree")
    prefix = ours.readings[:drasi_readings]
    drasi = _peer(python, "drasi_stream.py", site, prefix)
    pairs = [
        [f"s{n}", f"s{other}"] for n, far, _ in disagreeing(site.after(prefix)) for other in far
    ]
    if drasi["pairs"] != sorted(pairs):
        sys.exit("Drasi's pairs are wrong")

    print(f"stream, {sensors:,} sensors, {len(ours.readings):,} readings in lists of {PER_LIST}")
    print(
        f"  starclean {ours.rate:9,.0f} readings/s {ours.peak_mb:6,.0f} MB"
        f"  with {ours.events / ours.seconds:,.0f} events/s,"
        f" on {ours.cpu_s / ours.seconds:.2f} cores"
    )
    for name, peer in ("Pathway", pathway), ("Drasi", drasi):
        print(
            f"  {name:9} {peer['rate']:9,.0f} readings/s {peer['peak_mb']:6,.0f} MB"
            f"  starclean is {ours.rate / peer['rate']:.2f} times as fast"
        )
    print(f"  Drasi took the first {len(prefix):,} readings")


def _peer(python: Path, script: str, site: Site, readings: Sequence[Reading]) -> dict[str, Any]:
    # The readings are in arrays, so that holding them adds little to a peer's memory.
    work = {
        "sensors": [
            (f"s{n}", f"r{n // PER_ROOM}", KINDS[n % 2], value)
            for n, value in enumerate(site.values)
        ],
        "numbers": array("i", (sensor for sensor, _ in readings)),
        "values": array("d", (value for _, value in readings)),
    }
    path = site.path.with_name("work.pickle")
    path.write_bytes(pickle.dumps(work))
    result = run(python, PEERS / script, path, PATHWAY_THREADS="2", RUST_LOG="error")
    answer = json.loads(result.output.splitlines()[-1])
    return answer | {"rate": len(readings) / answer["seconds"], "peak_mb": result.peak_mb}


def scaling(runs: Runs, sizes: Sequence[int]) -> None:
    """Print the sizing table, and compare the last size with the one before."""
    *_, small, large = sizes
    streams, check = [runs.stream(size) for size in sizes], runs.check(large)
    *_, before, last = streams
    if sorted(last.loaded) != violations_of(check):
        sys.exit("the daemon and `check` disagree")

    print(f"scaling, in lists of {PER_LIST}")
    print("    sensors   readings  readings/s  CPU a reading  peak memory    store  restart")
    for size, each in zip(sizes, streams, strict=True):
        count = len(each.readings)
        print(
            f"  {size:9,} {count:10,} {each.rate:11,.0f} {each.cpu_s / count * 1e6:11.1f} µs"
            f" {each.peak_mb:9,.0f} MB {each.store_mb:5,.0f} MB {each.restart_s:6.1f} s"
        )
    cpu_ratio = last.cpu_s / len(last.readings) / (before.cpu_s / len(before.readings))
    print(
        f"  from {small:,} to {large:,} sensors a reading takes {before.rate / last.rate:.2f} times"
        f" the time, and {cpu_ratio:.2f} times the CPU"
    )
    print(
        f"  at {large:,} a restart takes {last.restart_s:.1f} s and {last.restart_peak_mb:,.0f} MB,"
        f" and `check` {check.seconds:.1f} s: {last.restart_s / check.seconds:.2f} times as long"
    )
