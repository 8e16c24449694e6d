"""A whole graph at once: `check` beside DuckDB, and one large bucket in the engine alone."""

# pyright cannot follow the mapping of the folders to `starclean`.
# pyright: reportMissingImports=false

import itertools
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from starclean.pipeline import parse_rules
from starclean.pipeline.engine import Engine
from starclean.storage.messages.updates import convert

from ..support import workload
from ..support.processes import PEERS, run
from ..support.runs import Runs, violations_of
from ..support.sites import RULES, TOLERANCE, open_after


def check(runs: Runs, python: Path, sensors: int) -> None:
    ours = runs.check(sensors)
    peer = run(python, PEERS / "duckdb_check.py", runs.site(sensors).path)
    if (found := violations_of(ours)) != violations_of(peer):
        sys.exit("starclean and DuckDB disagree")
    print(f"check, {sensors:,} sensors; {len(found):,} violations agreed")
    print(f"  starclean {ours.seconds:6.1f} s {ours.peak_mb:6,.0f} MB")
    print(f"  DuckDB    {peer.seconds:6.1f} s {peer.peak_mb:6,.0f} MB")
    print(f"  starclean is {peer.seconds / ours.seconds:.2f} times as fast")


def bucket(sizes: Sequence[int]) -> None:
    print("one bucket of peers, violations and fixes")
    rules = parse_rules(RULES.read_text())
    for name, size in itertools.product(("firmware_of_gateway", "neighbours_agree"), sizes):
        updates = list(workload.one_bucket(size))
        engine = Engine([rule for rule in rules if rule.name == name])
        engine.load([convert(updates)])
        started = time.perf_counter()
        events = engine.evaluate()
        seconds = time.perf_counter() - started
        if open_after(events) != {(name, u["id"]) for u in updates if _is_faulty(name, u)}:
            sys.exit(f"starclean's violations of {name} are wrong")
        print(f"  {name:20} {size:7,} peers {seconds:6.2f} s {len(events):6,} events")


def _is_faulty(rule: str, update: workload.Update) -> bool:
    if update["label"] != "Sensor":
        return False
    if rule == "firmware_of_gateway":
        return update["attrs"]["firmware"] != "1.0"
    return update["attrs"]["value"] > workload.USUAL[0] + TOLERANCE
