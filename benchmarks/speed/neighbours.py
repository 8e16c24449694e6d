"""What a sum over neighbours and a path of any length cost, beside a plain rule, in the engine."""

# pyright cannot follow the mapping of the folders to `starclean`.
# pyright: reportMissingImports=false

import argparse
import random
import statistics
import sys
import time
from collections.abc import Iterable

from starclean.pipeline import parse_rules
from starclean.pipeline.engine import Engine
from starclean.pipeline.warmup import warm_up
from starclean.storage.messages.updates import convert

from ..support.workload import Update

FED, IN_A_LIST, TURNS = 8, 100, 5

PEERS = "match (x:Sub)<-[:feeds]-(:Meter)-[:feeds]->(y:Sub) then mostly abs(x.kw - y.kw) <= 3"
SUM = "match (m:Meter) then abs(m.kw - sum(s.kw over (m)-[:feeds]->(s:Sub))) <= 0.05 * m.kw"
COPY = "match (s:Sub)<-[:feeds]-(m:Meter) then s.line = m.line"
REACH = {
    "a supply for each": "match (m) then (m)<-[:feeds*0..]-(:Supply)",
    "`hops`": "match (m) then hops((m)<-[:feeds*]-(:Supply)) <= 6",
    "no loops": "match (m) then not (m)-[:feeds*]->(m)",
}


def feeds(src: str, dst: str, op: str = "edge") -> Update:
    return {"op": op, "src": src, "label": "feeds", "dst": dst}


class Network:
    """Each meter feeds eight sub-meters, and is fed in a tree of meters that starts at a supply."""

    def __init__(self, subs: int, on_first: int = FED) -> None:
        self.meter_of = [max((n - on_first) // FED + 1, 0) for n in range(subs)]
        self.meters, self.on_first = self.meter_of[-1] + 1, on_first

    def updates(self) -> Iterable[Update]:
        yield {"op": "vertex", "id": "grid", "label": "Supply"}
        for m in range(self.meters):
            attrs = {"kw": 10.0 * (FED if m else self.on_first), "line": m % 50}
            yield {"op": "vertex", "id": f"m{m}", "label": "Meter", "attrs": attrs}
            yield feeds(f"m{(m - 1) // FED}" if m else "grid", f"m{m}")
        for s, m in enumerate(self.meter_of):
            attrs = {"kw": 10.0, "line": m % 50}
            yield {"op": "vertex", "id": f"s{s}", "label": "Sub", "attrs": attrs}
            yield feeds(f"m{m}", f"s{s}")

    def engine(self, rule: str) -> Engine:
        engine = Engine(parse_rules(f"rule r {rule}"))
        engine.load([convert([*self.updates()])])
        engine.evaluate()
        return engine


def timed(engine: Engine, messages: list[list[Update]]) -> tuple[list[float], int]:
    """Return the microseconds of each message, and the number of events."""
    times, events = [], 0
    for batch in map(convert, messages):
        started = time.perf_counter()
        events += sum(map(len, engine.steps([batch])))
        times.append((time.perf_counter() - started) * 1e6)
    return times, events


def readings(subs: int) -> None:
    """One reading in a thousand is far too high. The rules take turns."""
    plain, hub, r = Network(subs), Network(subs, 10_000), random.Random(1)
    runs = {
        "a tolerance between peers": (plain.engine(PEERS), subs),
        "a sum over 8": (plain.engine(SUM), subs),
        "with one sum over 10,000": (hub.engine(SUM), subs),
        "only that sum's readings": (hub.engine(SUM), 10_000),
    }
    found = {name: list[float]() for name in runs}
    for name, (engine, among) in [*runs.items()] * TURNS:
        values = (9000 if r.random() < 0.001 else r.uniform(9.8, 10.2) for _ in range(50_000))
        sent = [
            {"op": "vertex", "id": f"s{r.randrange(among)}", "attrs": {"kw": round(value, 2)}}
            for value in values
        ]
        times, _ = timed(engine, [sent[n : n + IN_A_LIST] for n in range(0, len(sent), IN_A_LIST)])
        found[name].append(sum(times) / len(sent))
    for name, (engine, _) in runs.items():
        if not engine.announced.seq:
            sys.exit(f"no events from: {name}")
    show("a reading", found)


def moves(subs: int) -> None:
    """Each message moves one thing. One in ten leaves it unfed, or closes a loop, and is undone."""
    network, r = Network(subs), random.Random(2)
    for what in "sub-meter", "meter":
        meter_of, messages = [*network.meter_of], []
        parents = {m: (m - 1) // FED for m in range(network.meters // FED + 1, network.meters)}
        for _ in range(2000):
            table, prefix = (meter_of, "s") if what == "sub-meter" else (parents, "m")
            moved = r.randrange(subs) if prefix == "s" else r.choice([*parents])
            old, name = f"m{table[moved]}", f"{prefix}{moved}"
            table[moved] = r.randrange(network.meters // (1 if prefix == "s" else FED))
            new = feeds(f"m{table[moved]}", name)
            messages.append([feeds(old, name, "delete_edge"), new])
            if r.random() < 0.1:
                odd = r.choice([new | {"op": "delete_edge"}, feeds(name, new["src"])])
                messages += [odd], [odd | {"op": "edge" if odd["op"] != "edge" else "delete_edge"}]
        found = {}
        for name, rule in ({"a copy rule": COPY} | REACH).items():
            found[name], _ = timed(network.engine(rule), messages)
        show(f"a move of a {what}", found)


def show(what: str, found: dict[str, list[float]]) -> None:
    first = statistics.median(next(iter(found.values())))
    print(what)
    for name, times in found.items():
        median = statistics.median(times)
        print(f"  {name:28} {median:8.2f} µs {median / first:6.2f}x, at most {max(times):,.1f} µs")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, default=100_000)
    subs = parser.parse_args().sensors
    warm_up()
    print(f"{subs:,} sub-meters; medians")
    readings(subs)
    moves(subs)


if __name__ == "__main__":
    main()
