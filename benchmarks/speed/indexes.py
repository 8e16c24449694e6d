"""What rules cost that no key narrows down: on distances, bands, texts, and chains of edges."""

# pyright cannot follow the mapping of the folders to `starclean`.
# pyright: reportMissingImports=false

import argparse
import bisect
import math
import random
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import msgspec

from starclean.pipeline import parse_rules
from starclean.pipeline.engine import Engine
from starclean.storage.messages.updates import convert

from ..support.processes import PEERS, STARCLEAN, Run, run
from ..support.workload import Update

TURNS, IN_A_LIST, STATIONS_A_SQUARE_KM, KM_A_DEGREE = 5, 100, 1.5, 111.2

AGREE = "then mostly abs(x.value - y.value) <= 3"
RULES = {
    "a range": "(x:Station) then x.value between 0 and 50",
    "a distance": f"(x), (y) where distance(x.lat, x.lon, y.lat, y.lon) <= 1500 {AGREE}",
    "a band": f"(x), (y) where abs(x.km - y.km) <= 5 {AGREE}",
    "an edit distance": "(x), (y) where levenshtein(x.serial, y.serial) <= 1 then x.id = y.id",
    "an inequality": "(x), (y) where x.km < y.km then x.count <= y.count",
}
TRANSITIVE = "(a)-[:feeds]->(b)-[:feeds]->(c) then (a)-[:feeds]->(c)"


def stations(count: int) -> list[Update]:
    """Each has about ten others within 1.5 km, and ten within its band. One in a hundred each has
    an outlying value, a serial that is one edit from another, or a count that is too high."""
    r, side, found = random.Random(1), math.sqrt(count / STATIONS_A_SQUARE_KM) / KM_A_DEGREE, []
    for number in range(count):
        lat, km, serial = 45 + r.random() * side, r.random() * count, f"{r.getrandbits(48):012x}"
        lon = 5 + r.random() * side / math.cos(math.radians(45 + side / 2))
        if number and r.random() < 0.01:
            serial = r.choice(found)["attrs"]["serial"][:-1] + "z"
        attrs = {"lat": round(lat, 6), "lon": round(lon, 6), "km": round(km, 3), "serial": serial}
        attrs |= {"value": value(r), "count": int(km) + 5 * (r.random() < 0.01)}
        found.append({"op": "vertex", "id": f"s{number}", "label": "Station", "attrs": attrs})
    return found


def value(r: random.Random) -> float:
    return round(r.uniform(19, 21) + 40 * (r.random() < 0.01), 2)


def expected(updates: Sequence[Update]) -> dict[str, set[str]]:
    """Work out the violations of all rules but that on distance, in plain Python."""
    rows: list[dict[str, Any]] = [update["attrs"] | {"id": update["id"]} for update in updates]
    rows.sort(key=lambda row: row["km"])
    kms, found, variants = [row["km"] for row in rows], defaultdict(set), defaultdict(list)
    least_from = [math.inf] * (len(rows) + 1)
    for place in reversed(range(len(rows))):
        least_from[place] = min(least_from[place + 1], rows[place]["count"])
    for x in rows:
        near = rows[bisect.bisect(kms, x["km"] - 6) : bisect.bisect(kms, x["km"] + 6)]
        gaps = [
            abs(x["value"] - y["value"]) for y in near if y is not x and abs(x["km"] - y["km"]) <= 5
        ]
        for name, is_broken in (
            ("a range", x["value"] > 50),
            ("a band", 2 * sum(gap > 3 for gap in gaps) > len(gaps)),
            ("an inequality", least_from[bisect.bisect(kms, x["km"])] < x["count"]),
        ):
            found[name].update([x["id"]] * is_broken)
        for place in range(len(x["serial"])):  # all are of one length
            variants[place, x["serial"][:place] + x["serial"][place + 1 :]].append(x["id"])
    found["an edit distance"] = {each for ids in variants.values() if ids[1:] for each in ids}
    return found


def written(path: Path, updates: Iterable[Update]) -> Path:
    path.write_bytes(msgspec.json.Encoder().encode_lines(updates))
    return path


def command(name: str, rule: str, data: Path) -> Callable[[], Run]:
    rules = data.with_name(f"{abs(hash(rule))}.rules")
    rules.write_text(f"rule r match {rule}")
    return lambda: run(STARCLEAN, name, rules, data, "--format", "jsonl", exit_code=(0, 1))


def lines(result: Run) -> list[Any]:
    return msgspec.json.Decoder().decode_lines(result.output)


def in_turns(commands: dict[str, Callable[[], Run]]) -> dict[str, float]:
    """Print and return the median seconds of each, beside those of the first."""
    runs = [{name: start() for name, start in commands.items()} for _ in range(TURNS)]
    medians = {name: statistics.median(each[name].seconds for each in runs) for name in commands}
    for name, seconds in medians.items():
        ratio = seconds / next(iter(medians.values()))
        print(f"  {name:30} {seconds:6.2f} s {ratio:5.2f}x {runs[0][name].peak_mb:6.0f} MB")
    return medians


def checks(folder: Path, peers: str, count: int) -> None:
    commands, sizes = dict[str, Callable[[], Run]](), {}
    for size in count, 10 * count:
        updates = stations(size)
        data = written(folder / f"{size}.jsonl", updates)
        right = expected(updates) if size == count else {}
        scipy = lambda data=data: run(peers, PEERS / "scipy_stations.py", data)  # noqa: E731
        right["a distance"] = {*scipy().output.decode().split()}
        for name in (name for name in RULES if name in right):
            start = command("check", RULES[name], data)
            if not right[name] or {event["subject"] for event in lines(start())} != right[name]:
                sys.exit(f"wrong violations under {name}")
            (commands if size == count else sizes)[name] = start
        commands.setdefault("a distance, with cKDTree", scipy)
    print(f"check on {count:,} stations, as a whole process")
    in_turns(commands | {"a distance, ten times as many": sizes["a distance"]})


def readings(count: int) -> None:
    """The two sizes take turns. A move takes a station up to a kilometre away."""
    sites = {size: stations(size) for size in (count // 10, count)}
    engines, r = (
        {size: Engine(parse_rules(f"rule r match {RULES['a distance']}")) for size in sites},
        random.Random(2),
    )
    for size, engine in engines.items():
        engine.load([convert(sites[size])])
        engine.evaluate()
    changes: dict[str, Callable[[dict[str, Any]], dict[str, Any]]] = {
        "a reading": lambda _: {"value": value(r)},
        "a move": lambda attrs: {"lat": attrs["lat"] + r.uniform(-1, 1) / KM_A_DEGREE},
    }
    print("under the rule on distance, in the engine, one a step and in lists")
    for (what, change), each_list in ((c, n) for c in changes.items() for n in (1, IN_A_LIST)):
        times = defaultdict(list)
        for size in [*sites] * TURNS:
            chosen = [r.sample(sites[size], each_list) for _ in range(2000 // each_list)]
            lists = [convert([s | {"attrs": change(s["attrs"])} for s in some]) for some in chosen]
            started = time.perf_counter()
            for batch in lists:
                list(engines[size].steps([batch]))
            times[size].append((time.perf_counter() - started) / 2000 * 1e6)
        small, large = map(statistics.median, times.values())
        print(
            f"  {what:10} in lists of {each_list:3}: {small:6.1f} µs among {count // 10:,},"
            f" {large:6.1f} µs among {count:,}, {large / small:.2f}x"
        )


def chain(folder: Path, peers: str, count: int) -> None:
    updates: list[Update] = [{"op": "vertex", "id": f"s{n}"} for n in range(count)]
    updates += [
        {"op": "edge", "src": f"s{n - 1}", "label": "feeds", "dst": f"s{n}"}
        for n in range(1, count)
    ]
    data = written(folder / "chain.jsonl", updates)
    ours = command("fix", TRANSITIVE, data)
    theirs = lambda: run(peers, PEERS / "duckdb_closure.py", data)  # noqa: E731
    found = sorted((fix["edge"]["src"], fix["edge"]["dst"]) for fix in lines(ours()))
    if not found or found != sorted((edge["src"], edge["dst"]) for edge in lines(theirs())):
        sys.exit("the deduced edges differ from DuckDB's")
    print(f"the {len(found):,} missing edges of a chain of {count}, as a whole process")
    in_turns({"DuckDB's recursive query": theirs, "starclean fix": ours})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peers", help="the Python of the peers' environment")
    parser.add_argument("--stations", type=int, default=100_000)
    parser.add_argument("--only", choices=["checks", "readings", "chain"])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if options.only in (None, "checks"):
            checks(Path(name), options.peers, options.stations)
        if options.only in (None, "readings"):
            readings(options.stations)
        if options.only in (None, "chain"):
            chain(Path(name), options.peers, 500)


if __name__ == "__main__":
    main()
