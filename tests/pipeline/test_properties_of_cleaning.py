"""`clean` gives the marks of the daemon's clean stream, by either of its routes."""

import csv
import itertools
import json
import random
import re
from collections import Counter

import pytest
from generate_language import Seasonal, Tabled
from generate_operators import Timed
from test_properties import SEEDS

from starclean.daemon.intake import Delivery
from starclean.daemon.rulebook import Rulebook
from starclean.daemon.worker import Worker
from starclean.pipeline import parse_rules
from starclean.pipeline.cleaning import unrolled
from starclean.pipeline.cleaning.cleaner import Cleaner
from starclean.pipeline.cleaning.outputs import events_of
from starclean.storage.disk.store import Store
from starclean.storage.reading.readings import Readings

pytestmark = pytest.mark.property


def published(rules, messages, path):
    """Return the marks of the clean stream. The daemon is restarted half way."""
    found, half = [], len(messages) // 2
    for some in messages[:half], messages[half:]:
        with Store(path) as store:
            worker = Worker(store, Rulebook(rules, 32, []), clean_prefix="p")
            worker.idle_clock.reached_s = lambda _: None
            worker.handle([Delivery("p/in", json.dumps(m).encode(), False, True) for m in some], 0)
            sent = [entry for _, entry in store.outgoing(0, 10**6) if "/clean/" in entry.topic]
    for reading in (json.loads(entry.payload) for entry in sent):
        for name, quality in reading.get("marks", {}).items():
            value = reading.get("reported", {}).get(name, reading["attrs"][name])
            key = reading["ts"], reading["id"], name, value, quality, reading["attrs"][name]
            found.append((key, set(reading.get("violations", ()))))
    return found


def cleaned(rules, paths, **options):
    cleaner = Cleaner(rules, Readings(paths), **options)
    events = [event for judged in cleaner.judged() for event in events_of(judged)]
    fields = "ts", "id", "attr", "value", "quality", "clean"
    return cleaner, [(tuple(e[name] for name in fields), set(e["rules"])) for e in events]


def assert_same(found, expected):
    assert Counter(key for key, _ in found) == Counter(key for key, _ in expected)
    broken = dict(expected)
    # The stream lists the broken rules of a whole message, and not those behind a fix.
    assert all(rules <= broken[key] for key, rules in dict(found).items() if key[4] == "suspect")


def moments_of(world, values, count, repeats):
    """Return lists of updates, each of one time. With `repeats`, one time can have several."""
    r, now, moments = random.Random(world.random.random()), world.now, []
    for _ in range(count):
        is_repeat = repeats and moments and r.random() < 0.1
        now += 0 if is_repeat else r.choice([0.5, 1, 1, 2, 7])
        moment = []
        for old in moments[-1] if is_repeat else r.sample(world.ids, r.randint(1, len(world.ids))):
            names = (
                old["attrs"] if is_repeat else r.sample(world.names, r.randint(1, len(world.names)))
            )
            moment.append({
                "op": "vertex", "id": old["id"] if is_repeat else f"{old}", "ts": now,
                "label": r.choice(world.labels + world.labels[:1] * 9),
                "attrs": {name: r.choice(values) for name in names},
            })  # fmt: skip
        moments.append(moment)
    return moments


@pytest.mark.parametrize("kind", [Timed, Tabled])
def test_any_rules_on_updates_in_any_order(kind, tmp_path):
    seen = Counter()
    for seed in range(SEEDS // 8):
        world = kind.of(seed)
        text, r, ids = world.rules(), world.random, [*map(str, world.ids)]
        inventory = [
            {"op": "edge", "src": r.choice(ids), "label": label, "dst": r.choice(ids)}
            for label in world.edge_labels * 5
        ]
        inventory += [{"op": "vertex", "id": ids[0], "attrs": {"b": 1}, "trusted": True}] * (
            seed % 3 == 0
        )
        moments = moments_of(world, world.values, 25, repeats=False)
        updates = [update for moment in moments for update in moment]
        lines = r.sample(updates, len(updates)) + inventory
        (path := tmp_path / f"{seed}.jsonl").write_text("\n".join(map(json.dumps, lines)))
        expected = published(parse_rules(text), [inventory, *moments], tmp_path / str(seed))
        try:
            assert_same(cleaned(parse_rules(text), [path])[1], expected)
        except Exception as error:
            raise AssertionError(f"seed {seed}:\n{text}") from error
        seen.update(key[4] for key, _ in expected)
    assert seen["fixed"] > 50 and seen["suspect"] > 50


def lone_rules(world):
    """Return rules on one vertex, with nothing that needs a step for each time."""
    world.shapes, world.limited, world.rule_count = ["(x)"], 0, (3, 6)
    for _ in range(1000):
        text = re.sub(r" for \ds", "", world.rules())
        text = re.sub(r"\b(?:age|silence)\(", "interval(", text)
        text = re.sub(r"\((abs\()?(x\.\w) - x\.\w(?(1)\)),", r"(\2,", text)
        if not re.search(r" over |count\(", text):
            return text + "\nrule blank match (x) then x.a < 9 fix x.a = null"
    raise AssertionError("the generator no longer makes such rules")


@pytest.mark.parametrize("kind", [Timed, Seasonal, Tabled])
def test_rules_on_one_vertex_on_a_table(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(unrolled, "_CELLS_AT_ONCE", 300)
    seen = Counter()
    for seed in range(SEEDS // 8):
        world = kind.of(seed)
        text, rules = (text := lone_rules(world)), parse_rules(text)
        moments = moments_of(world, [0, 1, 1, 1, 2.5, 4, 9], 60, repeats=True)
        with (path := tmp_path / f"{seed}.csv").open("w", newline="") as file:
            writer = csv.DictWriter(
                file, ["id", "label", "ts", *world.names], extrasaction="ignore"
            )
            writer.writeheader()
            for update in itertools.chain(*moments):
                writer.writerow(update | update["attrs"])
        expected = published(rules, moments, tmp_path / str(seed))
        try:
            cleaner, found = cleaned(rules, [path])
            assert_same(found, expected)
            assert found == cleaned(rules, [path], may_unroll=False)[1]
        except Exception as error:
            raise AssertionError(f"seed {seed}:\n{text}") from error
        seen.update([key[4] for key, _ in found] + ["unrolled"] * cleaner.is_unrolled)
    assert seen["fixed"] > 50 and seen["suspect"] > 50 and seen["unrolled"] > SEEDS // 10
