"""`check` and `clean` in shares give what one process does, and a share holds little."""

import csv
import itertools
import json
import pickle
from collections import Counter

import pytest
from generate import World
from generate_language import Aggregated, Logical, Seasonal, Tabled
from generate_operators import Linked, Starred, Timed
from test_properties import SEEDS
from test_properties_of_cleaning import lone_rules, moments_of

from starclean.pipeline import api, parse_rules
from starclean.pipeline.cleaning.cleaner import Cleaner
from starclean.pipeline.cleaning.outputs import events_of
from starclean.pipeline.sharing import cleaning, shares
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


def spread_out(world):
    """Give a world more vertices, and mostly short edges, so that a share reaches only some."""
    r, few = world.random, world.ids
    world.ids = ids = [*few, *(f"w{n}" for n in range(r.choice([0, 8, 16])))]

    def edge(op):
        near = r.randrange(len(ids))
        far = r.randrange(len(ids)) if r.random() < 0.05 else near // 4 * 4 + r.randrange(4)
        ends = {"src": ids[near], "dst": ids[far % len(ids)]}
        return {"op": op, "label": r.choice(world.edge_labels), **ends}

    world._edge = edge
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
@pytest.mark.parametrize("kind", KINDS)
def test_check_finds_the_same(kind, monkeypatch):
    monkeypatch.setattr(api, "_MESSAGES_AT_ONCE", 25)
    found = 0
    for seed in range(SEEDS // 12):
        world = spread_out(kind.of(seed))
        text, messages, r = world.rules(), world.stream(60), world.random
        until_s = r.choice([None, None, int(getattr(world, "now", 1000)) + 3])
        clock = api.Clock(until_s, getattr(world, "lateness_s", 10))
        rules = parse_rules(text)
        expected = api.check(rules, messages, until=until_s, lateness_s=clock.lateness_s)
        there = in_shares(rules, messages, Workers(r.randint(2, 4)), clock).violations
        assert sure(there, rules) == sure(expected, rules), f"seed {seed}:\n{text}"
        found += len(expected)
    assert found > SEEDS // 12


def assert_cleaned_alike(text, path, r, monkeypatch, seen):
    is_table, rules = path.suffix == ".csv", parse_rules(text)
    reading = ReadOptions(time=["ts"] * is_table, label_column=["label"] * is_table)
    options = {"hindsight": r.random() < 0.3, "rounds": r.choice([2, 32])}
    expected = marks(Cleaner(rules, Readings([path], reading), **options))
    workers, by_time = Workers(r.randint(2, 4)), r.random() < 0.4
    groups_of = shares.groups_of
    monkeypatch.setattr(
        cleaning, "groups_of", lambda *a: [g._replace(is_whole=by_time) for g in groups_of(*a)]
    )
    shared = SharedCleaner(rules, Readings([path], reading), workers, **options)
    assert marks(shared) == expected, f"{path.name}, by time: {by_time}\n{text}"
    seen.update(event["quality"] for event in expected)


@pytest.mark.property
@pytest.mark.parametrize("kind", KINDS)
def test_clean_marks_the_same(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(ordering, "WRITES_A_PIECE", 60)
    seen = Counter()
    for seed in range(SEEDS // 24):
        world = spread_out(kind.of(seed))
        text, (first, *rest), r = world.rules(), world.stream(70), world.random
        lines, now = [{k: v for k, v in u.items() if k != "ts"} for u in first], 1_711_929_560
        for update in itertools.chain(*rest):
            now += r.choice([0, 0, 0, 0.5, 1, 1, 3])
            lines.append(update | {"ts": now})
        (path := tmp_path / f"{seed}.jsonl").write_text("\n".join(map(json.dumps, lines)))
        assert_cleaned_alike(text, path, r, monkeypatch, seen)
    assert seen.total()


@pytest.mark.property
@pytest.mark.parametrize("kind", [Timed, Seasonal, Tabled])
def test_long_series_are_marked_the_same(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(ordering, "WRITES_A_PIECE", 200)
    seen = Counter()
    for seed in range(SEEDS // 24):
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
