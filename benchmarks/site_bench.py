"""Runs the site workload beside its peers, and checks that the answers agree before it reports."""

# pyright cannot follow the mapping of the folders to `starclean`.
# pyright: reportMissingImports=false

import argparse
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import workload
from live import ROOT, STARCLEAN, Live, peak_mb

from starclean.pipeline import parse_rules
from starclean.pipeline.engine import Engine
from starclean.pipeline.warmup import warm_up
from starclean.storage.updates import convert

RULES = ROOT / "tests/examples/site.rules"
PEERS = ROOT / "benchmarks/peers"
PER_MESSAGE = 100


class Run(NamedTuple):
    output: str
    seconds: float
    peak_mb: float


def run(*command: str | Path, **environment: str) -> Run:
    with tempfile.TemporaryFile("w+") as output:
        started, peak = time.perf_counter(), 0.0
        process = subprocess.Popen(command, stdout=output, env=os.environ | environment)
        while process.poll() is None:
            peak = max(peak, peak_mb(process))
            time.sleep(0.01)
        seconds = time.perf_counter() - started
        output.seek(0)
        return Run(output.read(), seconds, peak)


def in_lists(updates: list[workload.Update]) -> list[bytes]:
    starts = range(0, len(updates), PER_MESSAGE)
    return [json.dumps(updates[start : start + PER_MESSAGE]).encode() for start in starts]


def stream(python: Path, folder: Path, sensors: int, count: int) -> None:
    site, readings = list(workload.site(sensors)), list(workload.readings(sensors, count))
    with ExitStack() as stack:
        live = Live(stack, RULES)
        live.feed(in_lists(site))
        seconds, memory = live.feed(in_lists(readings)), peak_mb(live.daemon)
    states = {e["subject"]: e["state"] for e in live.events if e.get("rule") == "neighbours_agree"}

    rooms = {u["src"]: u["dst"] for u in site if u.get("label") == "in"}
    rows = [
        [u["id"], rooms[u["id"]], u["attrs"]["kind"], u["attrs"]["value"]]
        for u in site
        if u.get("label") == "Sensor"
    ]
    pairs = [[u["id"], u["attrs"]["value"]] for u in readings]
    (folder / "work.json").write_text(json.dumps({"sensors": rows, "readings": pairs}))
    peer = run(python, PEERS / "pathway_stream.py", folder / "work.json", PATHWAY_THREADS="2")
    answer = json.loads(peer.output)
    if not states or answer["subjects"] != sorted(s for s in states if states[s] == "open"):
        sys.exit("starclean and Pathway disagree")
    print(f"stream, {sensors:,} sensors, {count:,} readings; {len(answer['subjects']):,} agreed")
    print(f"  starclean {count / seconds:9,.0f} readings/s {memory:6,.0f} MB")
    print(f"  Pathway   {count / answer['seconds']:9,.0f} readings/s")
    print(f"  starclean is {answer['seconds'] / seconds:.2f} times as fast")


def check(python: Path, folder: Path, sensors: int) -> None:
    path = folder / "site.jsonl"
    with path.open("w") as lines:
        lines.writelines(f"{json.dumps(update)}\n" for update in workload.site(sensors))
    ours = run(STARCLEAN, "check", RULES, path, "--format", "jsonl")
    peer = run(python, PEERS / "duckdb_check.py", path)
    found, expected = (
        sorted((e["rule"], e["subject"]) for e in map(json.loads, result.output.splitlines()))
        for result in (ours, peer)
    )
    if not found or found != expected:
        sys.exit("starclean and DuckDB disagree")
    print(f"check, {sensors:,} sensors; {len(found):,} violations agreed")
    print(f"  starclean {ours.seconds:6.1f} s {ours.peak_mb:6,.0f} MB")
    print(f"  DuckDB    {peer.seconds:6.1f} s {peer.peak_mb:6,.0f} MB")
    print(f"  starclean is {peer.seconds / ours.seconds:.2f} times as fast")


def bucket() -> None:
    print("one bucket of peers, violations and fixes")
    rules = parse_rules(RULES.read_text())
    for name, size in itertools.product(
        ("firmware_of_gateway", "neighbours_agree"), (10_000, 100_000)
    ):
        engine = Engine([rule for rule in rules if rule.name == name])
        engine.load([convert(list(workload.one_bucket(size)))])
        events = engine.evaluate()
        print(
            f"  {name:20} {size:7,} peers {engine.effort.evaluate_s:6.2f} s {len(events):6,} events"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", type=Path, help="one that has benchmarks/peers/requirements.txt")
    parser.add_argument("--only", choices=["stream", "check", "bucket"])
    parser.add_argument("--stream-sensors", type=int, default=100_000)
    parser.add_argument("--readings", type=int, default=1_000_000)
    parser.add_argument("--check-sensors", type=int, default=1_000_000)
    options = parser.parse_args()
    warm_up()
    with tempfile.TemporaryDirectory() as folder:
        if options.only in (None, "stream"):
            stream(options.python, Path(folder), options.stream_sensors, options.readings)
        if options.only in (None, "check"):
            check(options.python, Path(folder), options.check_sensors)
        if options.only in (None, "bucket"):
            bucket()


if __name__ == "__main__":
    main()
