"""What time, paths, stars and predictions cost, beside a plain rule, in the engine alone."""

# pyright cannot follow the mapping of the folders to `starclean`.
# pyright: reportMissingImports=false

import argparse
import random
import statistics
import sys
import time

from starclean.pipeline import parse_rules
from starclean.pipeline.engine import Engine
from starclean.pipeline.warmup import warm_up
from starclean.storage.messages.updates import convert

from ..support import workload

START_S, EVERY_S, IN_A_LIST = 1_700_000_000, 60, 100

OWN, ROOM = "match (x:Sensor)", "match (x:Sensor)-[:in]->(r:Room)<-[:in]-(y:Sensor)"
PEERS = f"{ROOM} where x.kind = y.kind then mostly"
FLOOR = "match (x:Sensor)-[:in]->(:Room)-[:on]->(f:Floor)"
STAR = "match (x:Sensor)-[:in]->(r:Room)-[:on]->(f:Floor) around r"
# By the kind of update. The first rule of each is the plain one.
RULES = {
    "reading": {
        "a tolerance between peers": f"{PEERS} abs(x.value - y.value) <= 3",
        "that, with `for`": f"{PEERS} abs(x.value - y.value) <= 3 for 30s",
        "`age`": f"{OWN} then age(x.value) <= 5m",
        "`rate`": f"{OWN} then abs(rate(x.value)) <= 1",
        "a window of ten readings": f"{OWN} then abs(x.value - median(x.value, 10m)) <= 5",
        "that, over differences": f"{PEERS} abs(avg(x.value - y.value, 10m)) <= 3",
    },
    "move": {
        "a copy along two edges": f"{FLOOR} then x.floor = f.number",
        "along a path": "match (x:Sensor)-[:in|on*1..3]->(f:Floor) then x.floor = f.number",
        "a deduced edge for each sensor": f"{FLOOR} then (x)-[:above]->(f)",
        "`fix cheapest`": f"{STAR} then x.floor = f.number fix cheapest",
        "a prediction": "match (x)-[:in now]->(r) then (x)-[:in within 1s..5m]->(r)",
    },
}


def moves(sensors: int, count: int) -> list[workload.Update]:
    r, rooms = random.Random(4), sensors // workload.PER_ROOM
    ends = ((f"s{r.randrange(sensors)}", f"r{r.randrange(rooms)}") for _ in range(count))
    return [{"op": "move_edge", "src": src, "label": "in", "dst": dst} for src, dst in ends]


def microseconds(rule: str, sensors: int, updates: list[workload.Update]) -> float:
    """Time the second half of the updates, when the windows are full."""
    engine = Engine(parse_rules(f"rule r {rule}"))
    engine.load([convert([update | {"ts": START_S} for update in workload.site(sensors)])])
    engine.evaluate()
    lists = []
    for start in range(0, len(updates), IN_A_LIST):
        ts = {"ts": START_S + 1 + start * EVERY_S / sensors}
        lists.append(convert([update | ts for update in updates[start : start + IN_A_LIST]]))
    for half in lists[: len(lists) // 2], lists[len(lists) // 2 :]:
        started = time.perf_counter()
        events = sum(len(step) for each in half for step in engine.steps([each]))
        seconds = time.perf_counter() - started
    if not events:
        sys.exit(f"no events from: {rule}")
    return seconds * 2e6 / len(updates)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, default=5_000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    sensors = options.sensors
    warm_up()
    streams = {
        "reading": [*map(workload.update_of, workload.readings(sensors, 20 * sensors))],
        "move": moves(sensors, sensors // 5),
    }
    print(f"one rule at a time, {sensors:,} sensors; medians of {options.repeats}")
    for kind, rules in RULES.items():
        turns = [
            [microseconds(rule, sensors, streams[kind]) for rule in rules.values()]
            for _ in range(options.repeats)
        ]
        medians = [*map(statistics.median, zip(*turns, strict=True))]
        for name, each in zip(rules, medians, strict=True):
            print(f"  {name:32} {each:8,.0f} µs a {kind:8} {each / medians[0]:6.1f}x", flush=True)


if __name__ == "__main__":
    main()
