"""A hundred overlapping rules on the site workload, with one part of the engine off at a time."""

# pyright cannot follow the mapping of the folders to `starclean`.
# pyright: reportMissingImports=false

import argparse
import itertools
import random
import statistics
import sys
import time
from typing import Any, NamedTuple

from starclean.pipeline import parse_rules
from starclean.pipeline.engine import Engine
from starclean.pipeline.tuning import Tuning
from starclean.pipeline.warmup import warm_up
from starclean.storage.messages.updates import convert

from ..support import workload

# As rules are mined: a few patterns and consequences, each under several conditions.
MODEL, FLOOR = "(x:Sensor)-[:model]->(m:Model)", "(x:Sensor)-[:in]->(:Room)-[:on]->(f:Floor)"
ROOM = "(x:Sensor)-[:in]->(r:Room)<-[:in]-(y:Sensor)"
GATEWAY = "(x:Sensor)-[:via]->(g:Gateway)<-[:via]-(y:Sensor)"
BASES = [
    (MODEL, [], "x.unit = m.unit"),
    (MODEL, [], "x.value between m.low and m.high"),
    (FLOOR, [], "x.floor = f.number"),
    (ROOM, [], "mostly x.floor = y.floor"),
    (ROOM, ["x.kind = y.kind"], "mostly abs(x.value - y.value) <= 3"),
    (ROOM, ["x.kind = y.kind"], "mostly x.unit = y.unit"),
    (GATEWAY, [], "mostly x.firmware = y.firmware"),
    (GATEWAY, ["x.kind = y.kind"], "mostly x.unit = y.unit"),
]
CONDITIONS = [
    ("", "x.kind = 'temperature'"),
    ("", "x.kind = 'humidity'"),
    ("", "x.firmware != '0.9'"),
    ("", "x.unit != 'F'"),
    ("(x)-[:model]->(m:Model)", "m.unit = 'C'"),
    ("(x)-[:in]->(:Room)-[:on]->(level:Floor)", "level.number < 60"),
]


class Result(NamedTuple):
    check_s: float
    reading_us: float
    tables: int
    table_bytes: int
    reloaded_bytes: int
    cores: float
    reloaded_later_bytes: int


def hundred_rules() -> str:
    chosen = [c for size in range(3) for c in itertools.combinations(CONDITIONS, size)]
    rules = []
    for (pattern, where, then), extras in itertools.product(BASES, chosen):
        paths = [pattern, *(path for path, _ in extras if path and path[3:] not in pattern)]
        tests = " and ".join([*where, *(test for _, test in extras)])
        rules.append(f"match {', '.join(paths)} {tests and 'where'} {tests} then {then} fix none")
    sample = random.Random(1).sample(rules, 100)
    return "\n".join(f"rule r{number} {rule}" for number, rule in enumerate(sample))


class Bench:
    def __init__(self, sensors: int, readings: int) -> None:
        self._rules, self._expected = parse_rules(hundred_rules()), None
        self._site = convert(list(workload.site(sensors)))
        some = list(map(workload.update_of, workload.readings(sensors, readings)))
        self._readings = [convert(some[start : start + 100]) for start in range(0, readings, 100)]

    def run(self, **tuning: Any) -> Result:
        engine = Engine(self._rules, tuning=Tuning(**tuning))
        engine.load([self._site])
        events = engine.evaluate()
        stats, tables = engine.stats, engine.stages.catalogue.tables.values()
        check_s = stats.stage1_s + stats.stage2_s
        cores = (check_s - stats.waiting_s + stats.helpers_s) / check_s
        sizes = len(tables), sum(table.size_bytes for table in tables), stats.reloaded_bytes
        started = time.perf_counter()
        events += itertools.chain(*engine.steps(self._readings))
        reading_us = (time.perf_counter() - started) * 1e4 / len(self._readings)
        answer = [(e["rule"], e["subject"], e["state"], e.get("disagree")) for e in events]
        self._expected = self._expected or answer
        if not answer or answer != self._expected:
            sys.exit(f"the violations differ with {tuning}")
        return Result(check_s, reading_us, *sizes, cores, stats.reloaded_bytes - sizes[2])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, default=100_000)
    parser.add_argument("--readings", type=int, default=5_000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    warm_up()
    bench = Bench(options.sensors, options.readings)
    budget = {"host_budget_bytes": bench.run().table_bytes // 4}
    cases = {
        "as shipped": {},
        "no bundling": {"bundling": "never"},
        "always bundling": {"bundling": "always"},
        "no compression": {"succinct": False},
        "no pipelining": {"pipelined": False},
        "no independent tasks": {"independent": False},
        "one thread": {"threads": 1},
        "quarter budget": budget,
    }
    # In turns, so that a slow minute of the machine falls on all alike.
    turns = [[bench.run(**tuning) for tuning in cases.values()] for _ in range(options.repeats)]
    medians = [Result(*map(statistics.median, zip(*runs))) for runs in zip(*turns)]  # noqa: B905
    print(f"100 rules, {options.sensors:,} sensors; medians of {options.repeats}; all agree")
    print(f"  {'':22} both stages   ratio  cores  tables      MB  reloaded", end="")
    print("  |  µs a reading  reloaded")
    for name, result in zip(cases, medians, strict=True):
        print(
            f"  {name:22} {result.check_s:9.2f} s {result.check_s / medians[0].check_s:7.2f}"
            f" {result.cores:6.1f} {result.tables:7.0f} {result.table_bytes / 1e6:7.1f}"
            f" {result.reloaded_bytes / 1e6:9.1f}  | {result.reading_us:13.0f}"
            f" {result.reloaded_later_bytes / 1e6:9.1f}"
        )


if __name__ == "__main__":
    main()
