"""What the random worlds do not pin down: events' fields, steps, limits and locality."""

import itertools
import random
import time

import pytest
import reference
from harness import EXAMPLES
from state import standing

from starclean.pipeline import check, fix, pairs, parse_rules, replay
from starclean.pipeline.engine import Engine
from starclean.pipeline.planner.plan import plan_rule
from starclean.storage.messages.updates import convert

RANGE = parse_rules("rule hot match (s) then s.v < 50")


def vertex(name, label=None, ts=None, **attrs):
    return {"op": "vertex", "id": name, "label": label, "attrs": attrs, "ts": ts}


def edge(src, label, dst, op="edge", ts=None):
    return {"op": op, "src": src, "label": label, "dst": dst, "ts": ts}


def delete(name, ts=None):
    return {"op": "delete_vertex", "id": name, "ts": ts}


def steps(engine, *messages):
    return list(engine.steps(map(convert, messages)))


@pytest.mark.parametrize(
    ("predicate", "attrs", "result"),
    [
        ("x.a = x.b", {"a": 1, "b": 1.0}, True),
        ("x.a = x.b", {"a": 1, "b": True}, False),
        ("x.a != x.b", {"a": 1, "b": "1"}, True),
        ("x.a > x.b", {"a": 2**53 + 1, "b": 2.0**53}, True),
        ("x.a < x.b", {"a": 2**63 - 1, "b": 2.0**63}, True),
        ("x.a >= x.b", {"a": True, "b": True}, False),
        ("x.a < x.b", {"a": "\uffff", "b": "\U0001f600"}, True),
        ("x.a < x.b", {"a": "Z", "b": "a"}, True),
        ("x.a + 1 != 0", {"a": 2**63 - 1}, False),
        ("x.a * 2 != 0", {"a": 2**62}, False),
        ("x.a * 10 != 0", {"a": 1e308}, False),
        ("abs(x.a) != 0", {"a": -(2**63)}, False),
        ("1 / x.a != 0", {"a": 0}, False),
        ("1 / x.a != x.b", {"a": 0}, None),
        ("x.a / 3 = 3002399751580331", {"a": 2**53 + 1}, True),
        ("x.a / x.b = -1", {"a": -(2**63), "b": 2**63 - 1}, True),
        ("x.a / 2 = 1.5", {"a": 3}, True),
        ("1 - x.a * 2 - 3 = -(x.a + 4)", {"a": 2}, True),
        ("x.a between 1 and 2", {"a": 2}, True),
        ("x.a between 5 and x.b", {"a": 2}, None),
        ("x.a is null", {}, True),
        ("x.a is not null", {"a": float("inf")}, False),
        ("lower(x.a) = 'été'", {"a": "ÉTÉ"}, True),
        ("lower(x.a) != 'a'", {"a": 1}, False),
        ("levenshtein(x.a, 'kitten') = 3", {"a": "sitting"}, True),
        ("levenshtein(x.a, 'a😀b') = 2", {"a": "Aéb"}, True),
        ("jaccard(x.a, 'Red_car 7') = 0.5", {"a": "car, RED; red bus"}, True),
        ("jaccard(x.a, '') = 0", {"a": "--"}, True),
        ("x.id = '12345678901234567890123'", {}, True),
    ],
)
def test_predicates(predicate, attrs, result):
    rules = parse_rules(
        f"rule is_false match (x) then {predicate}\n"
        f"rule is_true match (x) where {predicate} then x.id = 'never'"
    )
    found = [event["rule"] for event in check(rules, vertex(12345678901234567890123, **attrs))]
    assert found == {True: ["is_true"], False: ["is_false"], None: []}[result]


def test_the_fields_of_events():
    rules = parse_rules("rule floor match (s)-[:in]->()-[:on]->(f) then s.floor = f.number")
    site = [vertex("s"), vertex("r"), edge("s", "in", "r"), edge("r", "on", "f", ts=1766286000250)]
    messages = [
        [*site, vertex("f", number=2, ts=5)],
        vertex("s", floor=2, ts="2025-12-21T04:00:30+01:00"),
    ]
    violation = {"type": "violation", "rule": "floor", "subject": "s"}
    fixed = {"type": "fix", "rules": ["floor"], "vertex": "s", "attr": "floor"}
    grounds = {
        "agree": 0,
        "disagree": 1,
        "witnesses": [{"s": "s", "f": "f"}],
        "values": {"s.floor": None},
    }
    assert list(replay(rules, messages)) == [
        violation
        | {"severity": "warning", "state": "open", "seq": 1, "ts": 1766286000.25}
        | grounds,
        fixed | {"state": "applied", "seq": 2, "ts": 1766286000.25, "old": None, "new": 2},
        violation | {"severity": "warning", "state": "closed", "seq": 3, "ts": 1766286030},
        fixed | {"state": "retracted", "seq": 4, "ts": 1766286030},
    ]


def test_without_a_ts_that_applied_an_event_has_the_clock():
    late = vertex("a", v=1, ts=5)
    [event] = replay(RANGE, [vertex("a", v=2, ts=9), [late, vertex("b", v=99)]])
    assert event["ts"] == pytest.approx(time.time(), abs=600)


@pytest.mark.parametrize(
    "undo",
    [
        vertex("a", v=1),
        vertex("a", v=None),
        vertex("a", "Other"),
        delete("a"),
        delete("r"),
        edge("a", "in", "r", "delete_edge"),
    ],
)
def test_no_step_hides_what_a_queued_message_overwrites(undo):
    engine = Engine(parse_rules("rule hot match (s:S)-[:in]->(r) then s.v < 50"))
    steps(engine, vertex("r"))
    found = steps(engine, [vertex("a", "S", v=99), edge("a", "in", "r")], undo)
    assert [[event["state"] for event in step] for step in found] == [["open"], ["closed"]]


def test_nor_a_delete_that_is_undone():
    engine = Engine(RANGE)
    steps(engine, vertex("a", v=99))
    found = steps(engine, delete("a"), vertex("a", v=99))
    assert [[event["state"] for event in step] for step in found] == [["closed"], ["open"]]


def test_messages_that_overwrite_nothing_share_a_step():
    messages = [
        vertex("a", "S", v=99),
        vertex("b", v=99),
        vertex("a", "S", w=1),
        edge("a", "to", "b"),
    ]
    assert len(steps(Engine(RANGE), *messages)) == 1


def test_a_message_is_one_step_whatever_it_overwrites_itself():
    assert steps(Engine(RANGE), [vertex("a", v=99), vertex("a", v=1)]) == [[]]


@pytest.mark.parametrize(
    ("messages", "is_open"),
    [
        ([vertex("a", v=99, ts=2), vertex("a", v=1, ts=1)], True),
        ([vertex("a", v=99, ts=2), vertex("a", v=1, ts=2)], False),
        ([vertex("a", v=1, ts=2), vertex("a", v=99), vertex("a", v=1, ts=1)], True),
        ([vertex("a", w=1, ts=2), vertex("a", v=99, ts=1)], True),
        ([delete("a", ts=2), vertex("a", v=99, ts=1)], False),
        ([vertex("a", v=99, ts=3), delete("a", ts=2)], True),
        ([vertex("a", w=1, ts=3), delete("a"), vertex("a", v=99, ts=2)], True),
        ([vertex("a", v=99, ts=1), vertex("a", w=1, ts=3), delete("a", ts=2)], False),
        ([vertex("a", v=1, ts=1766286000.1), vertex("a", v=99, ts=1766286000100)], True),
        ([vertex("a", v=1, ts=1766286000100), vertex("a", v=99, ts=1766286000.1)], True),
        (
            [vertex("a", v=99, ts=1766286000000000002), vertex("a", v=1, ts=1766286000000000001)],
            True,
        ),
    ],
)
def test_late_updates(messages, is_open):
    assert bool(check(RANGE, messages)) == is_open


def test_the_round_limit_is_logged_and_counted(caplog):
    rules = parse_rules("rule zone match (a)-[:feeds]->(b) then b.zone = a.zone")
    chain = [
        vertex(0, zone=1),
        *(u for n in range(50) for u in (vertex(n + 1), edge(n, "feeds", n + 1))),
    ]
    assert len(fix(rules, chain, rounds=51)) == 50 and not caplog.text
    engine = Engine(rules)
    steps(engine, chain)
    assert (len(standing(engine, "fix")), engine.stats.round_limits) == (32, 1)
    assert "limit of 32 rounds" in caplog.text


def test_pairs_of_a_graph_that_only_deletes_have_named():
    assert list(pairs(RANGE, [[delete(n) for n in range(200_000)]])) == []


@pytest.mark.parametrize("then", ["x.v = y.v", "abs(x.v - y.v) <= 1", "abs(x.v - y.v) < 2.5"])
@pytest.mark.parametrize("seed", range(4))
def test_sorting_a_large_bucket_gives_what_testing_its_pairs_gives(then, seed):
    r = random.Random(seed)
    values = [*[1, 1.0] * 9, 0, 0.5, 2, 3.5, 9, "x", True, None]
    updates = [vertex(n, v=r.choice(values), g=r.random() < 0.9) for n in range(400)]
    updates += [update | {"trusted": True} for update in r.sample(updates, seed)]
    rule = "rule r match (x), (y) where y.g = true {} then mostly " + then
    # A predicate across the stars, true of every pair, leaves no choice but to test them all.
    sorting, testing = (parse_rules(rule.format(more)) for more in ("", "and x.id != y.id"))
    assert plan_rule(sorting[0]).sorts_buckets and not plan_rule(testing[0]).sorts_buckets
    found, expected = (
        [repr(event | {"ts": 0}) for event in replay(rules, [updates])]
        for rules in (sorting, testing)
    )
    assert found == expected != []


def test_sketches_rule_out_no_true_pair():
    r, texts = random.Random(1), ["ab cé"]
    while len(texts) < 150:
        text = r.choice(texts)
        at = r.randint(0, len(text))
        texts.append(text[:at] + r.choice(["", *"abcdé 😀"]) + text[at + r.randint(0, 1) :])
    for test, passes in [
        ("levenshtein(x.t, y.t) <= 1", lambda a, b: reference.edit_distance(a, b) <= 1),
        ("3 > levenshtein(y.t, x.t)", lambda a, b: reference.edit_distance(a, b) < 3),
        ("jaccard(x.t, y.t) >= 0.5", lambda a, b: reference.jaccard(a, b) >= 0.5),
    ]:
        rules = parse_rules(f"rule r match (x), (y) where {test} then x.id = y.id")
        assert plan_rule(rules[0]).index
        found = pairs(rules, [vertex(n, t=text) for n, text in enumerate(texts)])
        everyone = itertools.permutations(enumerate(texts), 2)
        assert {(int(pair["subject"]), int(pair["partner"])) for pair in found} == {
            (m, n) for (m, a), (n, b) in everyone if passes(a, b)
        }


@pytest.mark.parametrize("limit", [0, 0.3, 0.7, 0.8, 1])
def test_prefixes_rule_out_no_true_pair_of_long_texts(limit):
    r, sets = random.Random(2), [set(range(10)), set(range(150))]
    while len(sets) < 80:
        sets.append(r.choice(sets) ^ set(r.sample(range(170), r.choice([0, 1, 2, 3, 20]))))
    sets += [set(range(start, end)) for start, end in ((0, 7), (3, 10), (2, 10), (0, 3), (0, 0))]
    texts = [" ".join(map(str, sorted(words))) for words in sets]
    rules = parse_rules(
        f"rule r match (x), (y) where jaccard(x.t, y.t) >= {limit} then x.id = y.id"
    )
    found = pairs(rules, [vertex(n, t=text) for n, text in enumerate(texts)])
    assert {(int(pair["subject"]), int(pair["partner"])) for pair in found} == {
        (m, n)
        for (m, a), (n, b) in itertools.permutations(enumerate(sets), 2)
        if len(a & b) / max(len(a | b), 1) >= limit
    }


def work_of(updates, rooms):
    engine = Engine(parse_rules((EXAMPLES / "site.rules").read_text()))
    site = [vertex("m", "Model", low=0, high=50, unit="C"), vertex("f", "Floor", number=1)]
    for room in range(rooms):
        site += [
            vertex(f"r{room}", "Room"),
            vertex(f"g{room}", "Gateway"),
            edge(f"r{room}", "on", "f"),
        ]
        for n in range(8):
            name, value = f"s{room}.{n}", 99 if n == 7 else 20
            site.append(
                vertex(name, "Sensor", value=value, kind="t", unit="C", floor=1, serial=str(n) * 3)
            )
            site += [
                edge(name, "in", f"r{room}"),
                edge(name, "via", f"g{room}"),
                edge(name, "model", "m"),
            ]
    steps(engine, site)
    engine.stats.centres_matched = engine.stats.subjects_judged = 0
    assert all(steps(engine, update) != [[]] for update in updates)
    return engine.stats.centres_matched, engine.stats.subjects_judged


@pytest.mark.parametrize(
    "updates",
    [
        [vertex("s0.0", value=99), vertex("s0.0", value=20)],
        [vertex("s0.0", serial="111"), vertex("s0.0", serial="000")],
        [vertex("s0.7", kind="other"), delete("s0.7")],
    ],
)
def test_the_work_of_an_update_does_not_grow_with_the_graph(updates):
    assert work_of(updates, rooms=2) == work_of(updates, rooms=200)


def test_a_reading_matches_no_star_again():
    assert work_of([vertex("s0.0", value=99)], rooms=2)[0] == 0


@pytest.mark.parametrize(
    ("then", "calm", "restless"),
    [
        ("mostly abs(x.v - y.v) <= 2", [3, 1.5, 2], [3.5, "1", 2**60]),
        ("abs(x.v - y.v) < 2", [2.9, -0.5], [3, -1, True]),
        ("x.v = y.v", [1.0, 1], [2, "1", None]),
    ],
)
def test_a_bucket_is_judged_only_if_its_peers_may_disagree(then, calm, restless):
    engine = Engine(parse_rules(f"rule r match (x), (y) where x.room = y.room then {then}"))
    steps(engine, [vertex(f"s{n}", room=n % 2, v=1) for n in range(8)])
    for value in calm:
        engine.stats.subjects_judged = 0
        assert steps(engine, vertex("s0", v=value)) == [[]] and not engine.stats.subjects_judged
    for value in restless:
        assert steps(engine, vertex("s0", v=value)) != [[]]
        assert steps(engine, vertex("s0", v=1)) != [[]] and not engine.announced.standing
