"""Bundles, succinct tables and the order of predicates. None of them may change a result."""

import threading

import pytest
from state import standing

from starclean.pipeline import parse_rules
from starclean.pipeline.engine import Engine
from starclean.pipeline.planner.bundles import MOST_MEMBERS, Bundler, Mode, Traffic
from starclean.pipeline.planner.canonical_stars import canonical_stars
from starclean.pipeline.planner.plan import plan_rule
from starclean.pipeline.tuning import Tuning
from starclean.storage.messages.updates import convert

MODELS = """
rule range match (s:S)-[:model]->(m:M) then s.v <= m.high
rule unit match (m:M)<-[:model]-(t:S) where m.sold = true then t.unit = m.unit
rule room match (s:S)-[:in]->(r) then s.floor = r.floor
"""


def bundled(text, mode=Mode.GREEDY, traffic=None):
    stars = [star for rule in parse_rules(text) for star in canonical_stars(rule, plan_rule(rule))]
    bundles = Bundler(stars, traffic or Traffic(1000, {}), lambda _: 0.5).bundles(mode)
    return [[star.rule.name for star in bundle] for bundle in bundles]


def vertex(name, label=None, **attrs):
    return {"op": "vertex", "id": name, "label": label, "attrs": attrs}


def edge(src, label, dst):
    return {"op": "edge", "src": src, "label": label, "dst": dst}


def engine_of(text, updates, **tuning):
    engine = Engine(parse_rules(text), tuning=Tuning(**tuning))
    engine.load([convert(updates)])
    engine.evaluate()
    return engine


def layout_of(engine):
    return [[star.rule.name for star in bundle] for bundle in engine.stages.catalogue.tables]


def test_the_three_modes():
    assert bundled(MODELS, Mode.GREEDY) == [["range", "unit", "room"]]
    # Sharing only the centre saves less than telling the rows apart costs.
    assert bundled(MODELS, Mode.DISABLED) == [["range"], ["unit"], ["room"]]
    assert bundled(MODELS, Mode.BALANCED) == [["range", "unit"], ["room"]]


def test_stars_need_the_same_centre_and_key():
    assert bundled("""
        rule a match (x:S)-[:in]->(r)<-[:in]-(y:S) where x.k = y.k and x.j = y.j then x.v = y.v
        rule b match (p:S)-[:in]->(q)<-[:in]-(o:S) where o.j = p.j and o.k = p.k then p.w = o.w
        rule c match (x:S)-[:in]->(r)<-[:in]-(y:T) then x.v = y.v
    """) == [["a", "a", "b", "b"], ["c"], ["c"]]


def test_equal_constants_of_different_kinds_are_different_predicates():
    text = "\n".join(f"rule r{n} match (s) where s.a = {n} then s.b = 0" for n in ("1", "true"))
    engine = engine_of(text, [vertex("one", a=1), vertex("yes", a=True)])
    assert [(e["rule"], e["subject"]) for e in standing(engine, "violation")] == [
        ("r1", "one"),
        ("rtrue", "yes"),
    ]


def test_more_stars_than_a_row_has_conditions():
    text = "\n".join(f"rule r{n} match (s) where s.a = {n} then s.b = 0" for n in range(70))
    engine = engine_of(text, [vertex(n, a=n) for n in range(70)])
    assert max(map(len, layout_of(engine))) == MOST_MEMBERS
    assert {(e["rule"], e["subject"]) for e in standing(engine, "violation")} == {
        (f"r{n}", str(n)) for n in range(70)
    }


@pytest.mark.parametrize(
    ("limits", "rest"),
    [((10**8, 10**9), [["range", "room", "unit"]]), ((10, 100), [["range"], ["room"], ["unit"]])],
)
def test_a_long_queue_stops_the_bundling_of_stars_not_yet_matched(limits, rest):
    text = "rule a match (x:A), (y:A) where x.v * y.v > 1 then x.w = y.w fix none" + MODELS
    tuning = Tuning(threads=2, independent=False, backlog_rows=limits)
    engine, looked = Engine(parse_rules(text), tuning=tuning), threading.Event()
    engine.load([convert([vertex(n, "A", v=n, w=1) for n in range(1000)])])
    # The helper is held up until the queue has been looked at.
    engine.stages.pool._pool.submit(looked.wait, 60)
    adapt = engine.stages.catalogue.adapt
    engine.stages.catalogue.adapt = lambda rows: (looked.set(), adapt(rows))[1]
    engine.evaluate()
    assert layout_of(engine) == [["a", "a"], *rest]


def test_bundling_afresh_waits_until_it_has_paid_for_itself():
    text = MODELS + "rule busy match (s:S) where s.v > 0 then s.ok = true"
    engine = engine_of(text, [vertex(n, "S", v=0) for n in range(400)], review_changes=1)
    assert layout_of(engine) == [["busy", "range", "room", "unit"]]
    rebundled_at = []
    for reading in range(1, 3000):
        before = engine.stats.rebundlings
        list(engine.steps([convert(vertex(reading % 400, v=reading))]))
        rebundled_at += [reading] * (engine.stats.rebundlings - before)
    assert layout_of(engine) == [["busy"], ["range", "room", "unit"]]
    # Matching 400 centres again costs more than so many readings waste.
    assert len(rebundled_at) == 1 and rebundled_at[0] > 400
    assert len(standing(engine, "violation")) == 400


def test_a_table_holds_the_sum_of_its_limbs_and_not_their_product():
    text = """rule r match (a)<-[:a]-(s:S)-[:b]->(b), (s)-[:c]->(c)
        where a.v + 0 = a.v then b.v = c.v fix none
        rule q match (a)<-[:a]-(s:S)-[:b]->(b) then s.v = b.v fix none"""
    updates = [vertex("s", "S", v=0), *(vertex(n, v=n % 2) for n in range(30))]
    updates += [edge("s", label, n) for label in "abc" for n in range(30)]
    succinct, flat = (engine_of(text, updates, succinct=wanted) for wanted in (True, False))
    small, large = (
        next(
            t.size_bytes for t in e.stages.catalogue.tables.values() if t.bundle[0].rule.name == "q"
        )
        for e in (succinct, flat)
    )
    assert small * 20 < large
    assert [e["disagree"] for e in standing(succinct, "violation")] == [
        e["disagree"] for e in standing(flat, "violation")
    ]


def test_updates_reuse_a_tables_room():
    text = "rule r match (x), (y) where x.k = y.k and x.v > 0 then x.w = y.w"
    engine, sizes = engine_of(text, [], bundling="always"), []
    for turn in range(60):
        updates = [vertex(n, k=turn * 7 + n % (1 + turn % 5), v=(n + turn) % 3) for n in range(100)]
        list(engine.steps([convert(updates)]))
        [table] = engine.stages.catalogue.tables.values()
        sizes.append((table.size_bytes, len(table.arrays.buckets)))
    assert sizes[-1] == sizes[29]


@pytest.mark.parametrize(
    "text",
    [
        "rule r match (x) where x.all = 1 and x.few + 0 = 1 then x.v = 1",
        "rule r match (x), (y) where x.k=y.k and x.all <= y.all and x.few+0 > y.few then x.v = 1",
    ],
)
def test_the_predicate_that_rejects_most_moves_to_the_front(text):
    updates = [vertex(n, k=n // 4, all=1, few=int(n % 100 == 0), v=2) for n in range(20_000)]
    engine = engine_of(f"{text} fix none", updates, threads=1, batch_subjects=500)
    assert len(standing(engine, "violation")) == 200
    passes_all, passes_few = engine.stages.view.ordering.trials()[-2:, 0]
    assert passes_all < passes_few / 5
