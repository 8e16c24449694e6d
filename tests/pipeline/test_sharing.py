"""`check` and `clean` in shares give what one process does, and a share holds little."""

import csv
import itertools
import json
import pickle
import random
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from generate import World
from generate_language import Aggregated, Logical, Seasonal, Tabled
from generate_operators import Linked, Starred, Timed
from test_properties import SEEDS
from test_properties_of_cleaning import lone_rules, moments_of

from starclean.pipeline import api, parse_rules
from starclean.pipeline.cleaning.cleaner import Cleaner
from starclean.pipeline.cleaning.outputs import events_of
from starclean.pipeline.sharing import cleaning, outline, shares
from starclean.pipeline.sharing.checking import checked
from starclean.pipeline.sharing.cleaning import SharedCleaner
from starclean.pipeline.sharing.pages import opened
from starclean.pipeline.tuning import Tuning
from starclean.storage.reading import ordering
from starclean.storage.reading.inputs import Inputs
from starclean.storage.reading.options import ReadOptions
from starclean.storage.reading.readings import Readings

KINDS = [World, Linked, Starred, Logical, Aggregated, Timed, Seasonal, Tabled]


class Workers:
    """Runs the jobs here, and counts the writes that each gets."""

    def __init__(self, count):
        self.count, self.writes, self.works = count, [], []

    def run(self, jobs):
        for job in jobs:
            pages = [*map(opened, job.pages())]
            self.writes.append(sum(len(page.batch.writes) for page in pages))
            self.works.append(pickle.loads(pickle.dumps(job.work)))
            yield pickle.loads(pickle.dumps(self.works[-1].on(iter(pages), Tuning(threads=1))))


def in_shares(rules, messages, workers, clock=api.Clock()):  # noqa: B008
    rules = api.without_fixes(rules)
    return checked(rules, [messages], Inputs(), clock, workers)


def marks(cleaner):
    return [event for judged in cleaner.judged() for event in events_of(judged)]


def scatter(monkeypatch, r):
    """Good shares keep neighbours together, which would hide a reach that is too short."""

    def owners(outline, ties, is_deep, weights, count):
        return np.array(r.choices(range(count), k=outline.size), np.uint8)

    monkeypatch.setattr(shares, "_owners", owners)


def spread_out(world):
    """Give a world more vertices, and mostly short edges, so that a share reaches only some."""
    r, few = world.random, world.ids
    world.ids = ids = [*few, *(f"w{n}" for n in range(r.choice([0, 8, 16])))]

    def edge(op):
        near = r.randrange(len(ids))
        far = r.randrange(len(ids)) if r.random() < 0.05 else near // 4 * 4 + r.randrange(4)
        ends = {"src": ids[near], "dst": ids[far % len(ids)]}
        return {"op": op, "label": r.choice(world.edge_labels), **ends}

    world._edge, world.limited = edge, world.limited and 0.3
    return world


def sure(events, rules):
    """Of a partner's several matches any may be shown, and data with no times gets the clock's."""
    partners = {rule.name: rule.partner for rule in rules}
    return [
        event
        | {"witnesses": [match[partners[event["rule"]]] for match in event["witnesses"]]}
        | {"ts": event["ts"] * (event["ts"] < 1.75e9)}
        for event in events
    ]


@pytest.mark.property
def test_check_finds_the_same(monkeypatch):
    monkeypatch.setattr(api, "_MESSAGES_AT_ONCE", 25)
    found = 0
    for seed, kind in zip(range(SEEDS // 4), itertools.cycle(KINDS)):
        world = spread_out(kind.of(seed + seed // len(KINDS)))
        text, messages, r = world.rules(), world.stream(60), world.random
        until_s = r.choice([None, None, int(getattr(world, "now", 1000)) + 3])
        clock = api.Clock(until_s, getattr(world, "lateness_s", 10))
        rules = parse_rules(text)
        scatter(monkeypatch, r)
        expected = api.check(rules, messages, until=until_s, lateness_s=clock.lateness_s)
        there = in_shares(rules, messages, Workers(r.randint(2, 4)), clock).violations
        assert sure(there, rules) == sure(expected, rules), f"{kind.__name__}, seed {seed}:\n{text}"
        found += len(expected)
    assert found


def assert_cleaned_alike(text, path, r, monkeypatch, seen):
    is_table, rules = path.suffix == ".csv", parse_rules(text)
    reading = ReadOptions(time=["ts"] * is_table, label_column=["label"] * is_table)
    options = {"hindsight": r.random() < 0.3, "rounds": r.choice([2, 32])}
    expected = marks(Cleaner(rules, Readings([path], reading), **options))
    workers, by_time = Workers(r.randint(2, 4)), r.random() < 0.4
    groups_of = shares.groups_of
    monkeypatch.setattr(cleaning, "_WRITES_A_PAGE", r.choice([20, 1000]))
    scatter(monkeypatch, r)
    monkeypatch.setattr(
        cleaning, "groups_of", lambda *a: [g._replace(is_whole=by_time) for g in groups_of(*a)]
    )
    shared = SharedCleaner(rules, Readings([path], reading), workers, **options)
    assert marks(shared) == expected, f"{path.name}, by time: {by_time}\n{text}"
    seen.update(event["quality"] for event in expected)


@pytest.mark.property
def test_clean_marks_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr(ordering, "WRITES_A_PIECE", 60)
    seen = Counter()
    for seed, kind in zip(range(SEEDS // 8), itertools.cycle(KINDS)):
        world = spread_out(kind.of(seed + seed // len(KINDS)))
        text, (first, *rest), r = world.rules(), world.stream(50), world.random
        lines, now = [{k: v for k, v in u.items() if k != "ts"} for u in first], 1_711_929_560
        for update in itertools.chain(*rest):
            now += r.choice([0, 0, 0, 0.5, 1, 1, 3])
            lines.append(update | {"ts": now})
        (path := tmp_path / f"{seed}.jsonl").write_text("\n".join(map(json.dumps, lines)))
        assert_cleaned_alike(text, path, r, monkeypatch, seen)
    assert seen.total()


@pytest.mark.property
@pytest.mark.parametrize("kind", [Seasonal, Tabled])
def test_long_series_are_marked_the_same(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(ordering, "WRITES_A_PIECE", 200)
    seen = Counter()
    for seed in range(max(SEEDS // 48, 2)):
        world, r = (world := kind.of(seed)), world.random
        text = lone_rules(world) if seed % 2 else world.rules()
        text += "\nrule stuck match (x) then unchanged(x.a) < 70s" * (seed % 3 == 0)
        values = r.choice(
            [[0, 1, 1, 2.5, 4, 9], [1] * 40 + [2], [1, 2] + [None] * 30 * (1 - seed % 2)]
        )
        updates = itertools.chain(*moments_of(world, values, 90, repeats=True))
        with (path := tmp_path / f"{seed}.{'csv' if seed % 2 else 'jsonl'}").open("w") as file:
            if seed % 2:
                names = ["id", "label", "ts", *world.names]
                (writer := csv.DictWriter(file, names, extrasaction="ignore")).writeheader()
                writer.writerows(update | update["attrs"] for update in updates)
            else:
                file.write("\n".join(map(json.dumps, updates)))
        assert_cleaned_alike(text, path, r, monkeypatch, seen)
    assert seen.total()


def site(sensors=480):
    """Rooms, gateways and models overlap, and the order of the updates says nothing of them."""
    r, updates = random.Random(0), []
    rooms, gateways = r.sample(range(sensors), sensors), r.sample(range(sensors), sensors)
    for n, room, gateway in zip(range(sensors), rooms, gateways, strict=True):
        attrs = {"kind": n % 2, "value": 20 + 50 * (n % 37 == 0), "serial": f"{n % 240:04}"}
        attrs |= {"unit": "C", "floor": 0, "firmware": 1 + (n % 41 == 0)}
        ends = {"in": f"r{room // 8}", "via": f"g{gateway // 20}", "model": f"m{n % 3}"}
        updates.append({"op": "vertex", "id": f"s{n}", "label": "Sensor", "attrs": attrs})
        updates += [{"op": "edge", "src": f"s{n}", "label": e, "dst": to} for e, to in ends.items()]
        updates += [{"op": "edge", "src": f"s{(n - 1) // 3}", "label": "feeds", "dst": f"s{n}"}]
    for label, count in ("Room", sensors // 8), ("Gateway", sensors // 20), ("Model", 3):
        attrs = {"unit": "C", "low": 0, "high": 60}
        updates += [
            {"op": "vertex", "id": f"{label[0].lower()}{n}", "label": label, "attrs": attrs}
            for n in range(count)
        ]
    return r.sample(updates, len(updates))


SITE_RULES = (Path(__file__).parents[1] / "examples/site.rules").read_text()
NEARBY = "\n".join(f"| 's{n}' | 's{n ^ 1}' | 0 | 1 | 5m |" for n in range(480))


@pytest.mark.parametrize(
    "text",
    [
        SITE_RULES,
        "rule r match (x), (y) where x.serial = y.serial and count(x.serial) < 3 then x.id = y.id",
        "rule r match (x)-[:model]->(m)<-[:model]-(y) where x.serial = y.serial then x.id = y.id",
        "rule r match (x)-[:in]->(r)<-[:in]-(y) best x.value * y.value at most 2 then x.id = y.id",
        "rule r match (r:Room) then avg(s.value over (r)<-[:in]-(s)) < 25",
        "rule r match (s:Sensor) then hops((s)<-[:feeds*]-(:Supply)) is not null",
        "rule r match (m) then m.value * 3 >= sum(s.value over (m)-[:feeds]->(s))",
        "rule r match (s:Sensor), (m:Model) then s.value < m.high",
        "rule r match (s) then abs(s.value - estimate(s.value, 'near')) < 9 table near\n"
        f"| id | neighbour | offset | slope | within |\n{NEARBY}",
    ],
    ids=["site", "key", "hub", "best", "aggregate", "path", "tree", "few partners", "table"],
)
def test_a_share_gets_little_more_than_its_part(text, caplog):
    rules, updates, one, four = parse_rules(text), site(), Workers(1), Workers(4)
    expected = api.check(rules, updates)
    assert expected or "best" in text
    for workers in one, four:
        assert sure(in_shares(rules, updates, workers).violations, rules) == sure(expected, rules)
    assert max(four.writes) < 0.35 * max(one.writes) and not caplog.text
    assert all(len(part.table.rows) < 160 for part in four.works[0].rules[0].parts if part.table)


def test_a_rule_that_needs_everything_is_named_and_kept_apart(caplog):
    text = """rule pairs match (x:Sensor), (y:Sensor) then mostly x.value = y.value
              rule below match (s) then count(t over (s)-[:feeds*]->(t)) < 100"""
    workers = Workers(4)
    in_shares(parse_rules(SITE_RULES + text), site(), workers)
    assert "no edge or key joins the pairs under the rule pairs," in caplog.text
    assert "one share reaches nearly all under the rule below," in caplog.text
    assert "neighbours_agree" not in caplog.text
    for names in ({rule.name for rule in work.rules} for work in workers.works):
        assert names <= {"pairs", "below"} or names.isdisjoint(["pairs", "below"])


@pytest.mark.parametrize(
    ("clauses", "note", "jobs"),
    [("for 5m", "a part of the time", 4), ("for 5m clear after 5m", "`clear after` in r", 1)],
)
def test_one_station_is_shared_by_time(clauses, note, jobs, tmp_path, caplog):
    rows = (f"{1_700_000_000 + 60 * n},{n // 30 % 7}" for n in range(600))
    (path := tmp_path / "station.csv").write_text("\n".join(["time,value", *rows]))
    rules = parse_rules(f"rule r match (s) then unchanged(s.value) < 15m {clauses}")
    found = marks(SharedCleaner(rules, Readings([path]), workers := Workers(4)))
    assert found == marks(Cleaner(rules, Readings([path]))) and found
    assert note in caplog.text and len(workers.writes) == jobs
    assert sum(workers.writes) < 1.2 * 4 * 600  # a tick, the vertex, its label and the value


def test_names_are_checked_in_a_graph_too_large_for_the_client(monkeypatch):
    monkeypatch.setattr(api, "_MESSAGES_AT_ONCE", 100)
    monkeypatch.setattr(outline, "LARGEST_SURVEYED", 100)
    rules = parse_rules("rule r match (s:Sensor) then s.valeu < s.late")
    last = {"op": "vertex", "id": "s1", "attrs": {"late": 1}}
    slip, note = in_shares(rules, [*site(), last], Workers(2)).warnings
    assert "did you mean `value`" in slip and "too large for the client" in note


def reading(id_, ts, **attrs):
    return {"op": "vertex", "id": id_, "attrs": attrs, "ts": 1_700_000_000 + ts}


def link(src, dst, op="edge", **more):
    return {"op": op, "src": src, "label": "to", "dst": dst, **more}


OTHERS = [reading(f"v{n}", 0, a=0) for n in range(8)]
# The burst of `v0` ends a step, so the violation opens before `b` mends it.
BURST = [reading("v0", 1, a=1), reading("s", 1, a=9), reading("v0", 1, a=2), reading("s", 1, b=9)]
# The edge to `far` is older than its delete, and so does not hold back the move.
MOVE = [
    reading("s", 1, a=1) | {"label": "S"}, reading("r", 1) | {"label": "Room"},
    {"op": "delete_vertex", "id": "far", "ts": 9}, link("s", "far", ts=8),
    link("s", "r", "move_edge", ts=7),
]  # fmt: skip


@pytest.mark.parametrize(
    ("rule", "updates"),
    [
        ("match (x) then x.a < 5 + coalesce(x.b, 0) clear after 1m", BURST),
        ("match (x) then silence(x.a) < 5s", [reading("s", 1, a=1), reading("v0", 60, a=1)]),
        ("match (x:S)-[:to]->(y:Room) then x.a = 0", MOVE),
    ],
)
def test_what_happens_in_another_share_is_felt(rule, updates):
    rules, updates = parse_rules(f"rule r {rule}"), [*OTHERS, *updates]
    expected = api.check(rules, updates)
    assert "s" in {event["subject"] for event in expected}
    assert in_shares(rules, updates, Workers(3)).violations == expected


def test_a_fix_travels_along_a_chain(tmp_path):
    """The shares cut the chains, and a subject's fix rests on all that lies before it."""
    lines = [reading(f"{c}{n}", 0, a=int(n == 0)) | {"label": "S"} for c in "abc" for n in range(6)]
    lines += [link(f"{c}{n + 1}", f"{c}{n}") for c in "abc" for n in range(5)]
    (path := tmp_path / "a.jsonl").write_text("\n".join(map(json.dumps, lines)))
    rules = parse_rules("rule r match (x:S)-[:to]->(y) then x.a = y.a")
    found = marks(SharedCleaner(rules, Readings([path]), Workers(4)))
    assert found == marks(Cleaner(rules, Readings([path]))) and len(found) == 15


@pytest.mark.parametrize(
    "then",
    [
        "avg(s.a, 1h) < 4.5",
        "s.a < 9 for 30m",
        "noise(s.a) < 3",
        "s.b < 5 or silence(s.a) < 40m",
    ],
)
def test_a_lead_in_is_long_enough(then, tmp_path):
    r, lines = random.Random(0), []
    for minute in range(200):
        value = None if 70 < minute < 140 and "silence" in then else r.randint(0, 8)
        lines.append(
            reading("s", 60 * minute, a=value + 9 * (minute > 80) if "for" in then else value, b=9)
        )
    (path := tmp_path / "a.jsonl").write_text("\n".join(map(json.dumps, lines)))
    rules = parse_rules(f"rule r match (s) then {then}")
    found = marks(SharedCleaner(rules, Readings([path]), Workers(4)))
    assert found == marks(Cleaner(rules, Readings([path]))) and found


FAR_REACHING = {
    "best": "rule r match (x)-[:e|f]->(y) best x.a * y.a in 2 rounds then x.b = y.b",
    "at most": """rule r match (x)-[:e]->(y) at most 3 then x.id = y.id
                  rule s match (x)-[:f]->(y) where x.b = 0 at most 3 then x.id = y.id""",
    "deduced": """rule r match (x)-[:e]->()-[:f]->(y) then (y)-[:g]->(x)
                  rule s match (x:S)-[:g]->()-[:f]->(y) then x.a = y.b""",
    "fixed key": """rule r match (x:S)-[:e]->(y) then x.a = y.c
                    rule s match (x:S), (y) where x.a = y.a then x.b = y.c""",
    "merged": """rule r match (x)-[:e]->(y) where x.b != y.b then x.id = y.id
                 rule s match (x:S), (y) where x.id = y.id then x.a = y.c""",
    "cheapest": "rule r match (x)-[:e]->(y) around x then x.b = y.b fix cheapest",
}


@pytest.mark.property
@pytest.mark.parametrize("name", FAR_REACHING)
def test_results_that_rest_on_other_results(name, tmp_path, monkeypatch):
    """Random rules seldom chain so far that a share would miss something."""
    rules, ids = parse_rules(FAR_REACHING[name]), [f"v{n}" for n in range(40)]
    for seed in range(max(SEEDS // 96, 1)):
        scatter(monkeypatch, r := random.Random(seed))
        lines = [
            reading(each, 0, a=r.randrange(40), b=r.randrange(3), c=r.randrange(40))
            | {"label": "S"}
            for each in ids
        ]
        lines += [link(*r.sample(ids, 2), label=label) for label in "ef" * 18]
        (path := tmp_path / f"{seed}.jsonl").write_text("\n".join(map(json.dumps, lines)))
        with monkeypatch.context() as patched:
            patched.setattr(shares, "_NEARLY_ALL", 2)
            if name in ("best", "at most"):
                found, expected = (
                    in_shares(rules, lines, Workers(8)).violations,
                    api.check(rules, lines),
                )
            else:
                found = marks(SharedCleaner(rules, Readings([path]), Workers(8)))
                expected = marks(Cleaner(rules, Readings([path])))
        assert found == expected and (expected or seed), seed


def test_no_data_and_no_times():
    rules = parse_rules(SITE_RULES + "rule r match (s) then silence(s.a) < 1m for 1m")
    assert in_shares(rules, [], Workers(2)) == ([], [], False, 0)
    assert in_shares(rules, [{"op": "vertex", "id": "s"}], Workers(2)).lacks_times
