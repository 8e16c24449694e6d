"""An index or a sorted bucket gives the events that testing every pair gives, and does less."""

import math
import random
from collections import Counter

import invariants
import pytest
import state
from test_properties import SEEDS

from starclean.pipeline import parse_rules
from starclean.pipeline.engine import Engine
from starclean.pipeline.models import statistics
from starclean.pipeline.planner.plan import plan_rule
from starclean.pipeline.tuning import Tuning
from starclean.storage.messages.updates import convert

ODD = [None, "n/a", "b", True, False, 2**62, -(2**63), 2**53 + 1, float(2**53), 1e308, -1e308, -0.0]
PLACES = [(90, 0), (-90, 17), (89.99, -170), (0, 180), (0, -180), (48.1, 11.5), (-70, 359.99)]
DISTANCE = "distance(x.lat, x.lon, y.lat, y.lon)"
PLANAR = "sqrt((x.a - y.a) * (x.a - y.a) + (x.b - y.b) * (x.b - y.b))"
INDEXED = [
    f"{DISTANCE} <= 1500", f"{DISTANCE} / 1000 < 2.5", f"{DISTANCE} between 100 and 3 * 1000",
    f"{DISTANCE} = 0", f"9000000 >= {DISTANCE}", f"{DISTANCE} <= 2.1e7",
    "abs(x.a - y.a) <= 1", "abs(y.b - x.a) < 0.3", "x.a - y.a between -1 and 2.5",
    "y.a between x.a - 1 and x.a + 0.1", "x.a <= y.b and y.b - 2 < x.a", "abs(x.a - y.a) <= 0",
    "x.a <= y.a and x.a >= y.a", "abs(x.a - y.a - 2) * 10 <= 5", "y.b - x.a = 2",
    f"{PLANAR} <= 2.5", "abs(x.a - y.a) + abs(y.b - x.b) < 2",
    *(f"levenshtein(x.t, y.t) <= {edits}" for edits in (0, 1, 1, 2, 3)),
    "2 > levenshtein(lower(y.t), x.u)", "jaccard(x.t, y.t) >= 0.5", "jaccard(x.t, y.u) > 0",
    "qgram(x.t, y.t) >= 0.6", "qgram(y.t, x.u) > 0", "qgram(x.t, y.t) = 1",
    "tfidf(x.t, y.t, 'grams.json') >= 0.7", "tfidf(x.t, y.t, 'words.json') > 0.4",
]  # fmt: skip
COMPARED = [
    "x.a {} y.a", "y.b {} x.a", "x.b {} y.a + 1", "x.t {} y.t", "x.id {} y.id", "x.a - y.b {} 1",
    "y.a - x.a {} x.b", "abs(x.a - y.a) {} 2", "0 {} abs(y.b - x.b)", "y.a between x.a and x.b",
    "x.a between y.a and y.b",
]  # fmt: skip
PATTERNS = [
    "(x), (y) where", "(x), (y) where", "(x:S), (y:T) where", "(x), (y) where x.k = y.k and",
    "(x)-[:in]->(r)<-[:in]-(y) where",
]  # fmt: skip
THEN = ["mostly abs(x.a - y.a) <= 1", "x.b = y.a", "mostly x.t = y.t", "x.id = y.id", "x.b < y.b"]
THEN += [f"some {DISTANCE} <= 2000", f"mostly {DISTANCE} / 1000 < 3"]
# These move vertices from cell to cell in the rounds of the chase.
FIXERS = "".join(
    f"rule copy_{name} match (x)-[:copies]->(y) then x.{name} = y.{name}\n"
    for name in ("a", "t", "lat")
)


class Site:
    def __init__(self, seed):
        r = self.random = random.Random(seed)
        self.places, self.odd = r.sample(PLACES, 2), r.choice([0, 0.1])
        self.texts = ["".join(r.choices("abcdé 😀", k=r.choice([0, 2, 7, 24, 40]))) for _ in "12"]

    def number(self):
        r = self.random
        return (
            r.choice(ODD) if r.random() < self.odd else r.choice([1, 0.1, 0.5]) * r.randint(-6, 6)
        )

    def text(self):
        r, text = self.random, self.random.choice(self.texts)
        at = r.randint(0, len(text))
        self.texts.append(text[:at] + r.choice(["", *"abC é"]) + text[at + r.randint(0, 1) :])
        return r.choice(ODD) if r.random() < self.odd else self.texts[-1]

    def update(self):
        r, (lat, lon) = self.random, self.random.choice(self.places)
        vertex, kind = r.randrange(50), r.random()
        if kind < 0.15:
            return {"op": "edge", "src": vertex, "label": "in", "dst": r.randrange(2)}
        if kind < 0.2:
            return {"op": "edge", "src": vertex, "label": "copies", "dst": r.randrange(50)}
        if kind < 0.22:
            return {"op": "delete_vertex", "id": vertex}
        lon += r.choice([0, 0.01, 0.01, 40]) * r.randint(-3, 3)
        lat += r.choice([0, 0.004]) * r.randint(-6, 6)
        attrs = {"a": self.number(), "b": self.number(), "t": self.text(), "u": self.text()}
        attrs |= {"k": r.randrange(2), "lat": lat, "lon": lon}
        attrs = {name: value for name, value in attrs.items() if r.random() < 0.9}
        label, trusted = r.choice("ST"), kind > 0.93
        return {"op": "vertex", "id": vertex, "label": label, "attrs": attrs, "trusted": trusted}

    def reading(self):
        attrs = {"a": self.number(), "k": self.random.randrange(2)}
        return {"op": "vertex", "id": self.random.randrange(50), "attrs": attrs}

    def comparison(self):
        return self.random.choice(COMPARED).format(
            self.random.choice(["<", "<=", ">", ">=", "=", "!="])
        )

    def rules(self, where):
        """Return the rules, and the same ones in a form that hides `where` from the planner."""
        r = self.random
        compared = r.choice([" and ", " or "]).join(
            self.comparison() for _ in range(r.randint(1, 2))
        )
        compared = r.choice(["{}", "{}", "not ({})"]).format(compared)
        then = r.choice([*THEN, *(f"{word} {compared}" for word in ("", "mostly", "some"))])
        then += " fix certain" * (then in ("x.b = y.a", "x.id = y.id") and r.random() < 0.3)
        rule = f"{FIXERS}rule r match {r.choice(PATTERNS)} {{}} then {then}"
        return rule.format(where), rule.format(f"not (not ({where}))")


def tried(engine):
    return int(engine.stages.pool.scratch().program([], 0).trials[:, 0].sum())


def compare(site, where, folder):
    for unit in "grams", "words":
        statistics.save(
            statistics.counted(["ab", "ab c", "c d", "a"], unit), folder / f"{unit}.json"
        )
    texts = [text.replace(", '", f", '{folder}/") for text in site.rules(where)]
    quick = Engine(parse_rules(texts[0]), tuning=Tuning(threads=1, crowded_rows=1))
    plain = Engine(parse_rules(texts[1]), tuning=Tuning(threads=1, crowded_rows=10**6))
    seen = Counter()
    for size in (*site.random.choice([(150,), (3, 150)]), 0, 1, 0, 8, 1, 0):  # 0 moves nothing
        updates, found = [site.update() if size else site.reading() for _ in range(size or 3)], []
        for engine in quick, plain:
            engine.load([convert(updates)])
            events = engine.evaluate(0)
            for witness in (each for event in events for each in event.get("witnesses", ())):
                witness.pop("r", None)  # any room that joins them will do
            found.append((events, state.counts_now(engine)))
        assert found[0] == found[1], texts[0]
        seen.update(event["state"] for event in found[0][0])
        invariants.check(quick)
    assert [*quick.pairs()] == [*plain.pairs()], texts[0]
    seen["indexed"] = bool(quick.stages.evaluators[-1].stars[0].head.cells)
    return seen


@pytest.mark.property
@pytest.mark.long_search
def test_an_index_loses_no_pair(tmp_path):
    seen = Counter()
    for seed in range(SEEDS * 2 // 3):
        where = INDEXED[seed % len(INDEXED)]
        seen += compare(Site(seed), where, tmp_path)
    assert seen["indexed"] > SEEDS // 2 and seen["closed"] and seen["retracted"]


@pytest.mark.property
def test_a_sorted_bucket_counts_as_its_pairs_do(tmp_path):
    seen = Counter()
    for seed in range(SEEDS * 2 // 3):
        site = Site(seed)
        where = " and ".join(site.comparison() for _ in range(site.random.randint(1, 2)))
        seen += compare(site, where, tmp_path)
    assert seen["closed"] and seen["retracted"]


@pytest.mark.property
@pytest.mark.parametrize(
    "score", ["-levenshtein(x.t, y.u)", "jaccard(x.t, y.t)", "qgram(y.t, x.u)"]
)
def test_best_finds_the_same_among_the_most_alike(score):
    for seed in range(SEEDS // 24):
        site = Site(seed)
        rule = f"rule r match {PATTERNS[seed % 5]} x.k >= 0 best {{}} in 2 rounds then x.id = y.id"
        quick, plain = (Engine(parse_rules(rule.format(s))) for s in (score, f"{score} + 0"))
        for size in 100, 1, 1, 1, 5, 20, 1, 1:
            updates = [site.update() for _ in range(size)]
            for engine in quick, plain:
                engine.load([convert(updates)])
            assert quick.evaluate(0) == plain.evaluate(0)
        assert quick.announced.seq or seed


@pytest.mark.parametrize(
    "where",
    [
        f"{DISTANCE} <= 1500", "abs(x.a - y.a) <= 2", "x.a < y.b and y.a < x.b",
        "levenshtein(x.t, y.t) <= 1", "levenshtein(x.t, y.t) <= 2", "qgram(x.t, y.t) >= 0.8",
        "y.b - x.a = 60", f"{PLANAR} < 4",
    ],
)  # fmt: skip
@pytest.mark.parametrize("key", ["", "x.k = y.k and"])
def test_work_follows_the_neighbours_and_not_the_site(key, where):
    r, count = random.Random(1), 2500
    rules = parse_rules(f"rule r match (x), (y) where {key} {where} then x.v * y.v >= 0")
    assert plan_rule(rules[0]).index or plan_rule(rules[0]).ranges

    def vertex(number):
        attrs = {
            "lat": 48 + r.random() / 2,
            "lon": 179.6 + r.random(),
            "a": 1_700_000_000 + number,
            "b": 1_700_000_003 + number,
        }
        attrs |= {"t": f"{r.getrandbits(48):012x}", "k": 1, "v": 1}
        return {"op": "vertex", "id": number, "attrs": attrs}

    engine = Engine(rules, tuning=Tuning(threads=1))
    list(engine.steps([convert(vertex(0))]))  # the buckets become crowded only later
    list(engine.steps([convert([vertex(number) for number in range(count)])]))
    judged = engine.stats.subjects_judged
    list(engine.steps([convert(vertex(7))]))
    if engine.stages.evaluators[0].plan.index:
        assert engine.stats.subjects_judged - judged < 100
    assert tried(engine) < 60 * count


def test_distance_is_the_great_circle():
    quarter = round(math.pi / 2 * 6_371_008.8, 3)
    rules = parse_rules(f"rule r match (x) then distance(x.lat, 179, 0, -91) = {quarter}")
    engine = Engine(rules)
    values = {"equator": 0, "pole": 90.0, "beyond": 91, "text": "0", "none": None}
    engine.load(
        [convert([{"op": "vertex", "id": k, "attrs": {"lat": v}} for k, v in values.items()])]
    )
    assert [event["subject"] for event in engine.evaluate()] == ["beyond", "text"]


def test_a_long_path_keeps_no_pairs_once_they_are_many():
    r, rules = random.Random(1), "rule r match (a)-[:e*1..32]->(b) then mostly a.v = b.v"
    updates = [{"op": "vertex", "id": n, "attrs": {"v": n == 5}} for n in range(300)]
    updates += [
        {"op": "edge", "src": n, "label": "e", "dst": other}
        for n in range(300)
        for other in r.sample(range(300), 8)
    ]
    engine = Engine(parse_rules(rules), tuning=Tuning(held_pairs=1000))
    engine.load([convert(updates)])
    violation, fix = engine.evaluate()
    assert (violation["subject"], violation["disagree"], fix["new"]) == ("5", 299, False)
    assert not (engine.graph.arrays.edges["label"] < 0).any()


def test_the_closure_of_a_chain_keeps_its_edges_and_not_their_products():
    engine = Engine(parse_rules("rule r match (a)-[:e]->(b)-[:e]->(c) then (a)-[:e]->(c)"))
    updates = [{"op": "vertex", "id": n} for n in range(200)]
    updates += [{"op": "edge", "src": n, "label": "e", "dst": n + 1} for n in range(199)]
    engine.load([convert(updates)])
    assert sum(event["type"] == "fix" for event in engine.evaluate()) == 199 * 198 // 2
    assert sum(table.size_bytes for table in engine.stages.catalogue.tables.values()) < 4 << 20


@pytest.mark.parametrize("held_pairs", [0, 1000])
def test_an_aggregate_follows_a_long_path(held_pairs):
    rules = parse_rules("rule r match (x) then sum(y.v over (x)-[:e*]->(y)) < 3")
    engine = Engine(rules, tuning=Tuning(held_pairs=held_pairs))
    chain = [{"op": "edge", "src": n, "label": "e", "dst": n + 1} for n in range(4)]
    engine.load([convert([{"op": "vertex", "id": n, "attrs": {"v": 1}} for n in range(5)] + chain)])
    assert [event["subject"] for event in engine.evaluate()] == ["0", "1"]
    engine.load([convert(chain[-1] | {"op": "delete_edge"})])
    assert [(event["subject"], event["state"]) for event in engine.evaluate()] == [("1", "closed")]


@pytest.mark.parametrize("key", ["", "x.k = y.k and"])
def test_an_index_is_dropped_while_the_texts_are_all_alike(key):
    rule = f"rule r match (x), (y) where {key} levenshtein(x.t, y.t) <= 1 then x.v = y.v fix none"
    r, engine = random.Random(1), Engine(parse_rules(rule), tuning=Tuning(crowded_rows=8))

    def step(ids, text):
        attrs = ({"t": text(), "k": 1, "v": number == 0} for number in ids)
        updates = [{"op": "vertex", "id": n, "attrs": a} for n, a in zip(ids, attrs, strict=True)]
        engine.load([convert(updates)])
        return len(engine.evaluate()), bool(engine.stages.evaluators[0].stars[0].head.cells)

    assert step(range(600), lambda: "unknown device") == (600, False)
    assert step(range(1300), lambda: f"{r.getrandbits(48):012x}") == (600, True)
    assert step(range(700), lambda: "unknown device") == (700, False)
    assert step([0], lambda: "pump") == (700, False)


@pytest.mark.parametrize("where", ["x.a - y.a = 1e308", "abs(x.a - y.a) <= 8e307"])
def test_a_band_whose_cells_could_overflow_has_no_index(where):
    [rule] = parse_rules(f"rule r match (x), (y) where {where} then x.b = y.b")
    assert not plan_rule(rule).index


def test_best_scores_a_pair_once_where_a_change_concerns_all():
    rule = "rule r match (x), (y) where x.a != y.a + 0.5 best -abs(x.a - y.a) then x.b = y.b"
    engine = Engine(parse_rules(f"{rule} fix none"))
    updates = [
        {"op": "vertex", "id": n, "attrs": {"a": n // 2 * 9 + n % 2, "b": n // 2}}
        for n in range(100)
    ]
    assert not any(engine.steps([convert(updates)]))
    before = engine.stages.view.ordering.trials()[:, 0].sum()
    [events] = engine.steps([convert({"op": "vertex", "id": 0, "attrs": {"a": 9}})])
    assert [event["subject"] for event in events] == ["0", "2"]
    assert engine.stages.view.ordering.trials()[:, 0].sum() - before < 1.2 * before
