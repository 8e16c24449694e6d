"""Explanations: against the reference on random worlds, and each reason for no fix."""

from collections import Counter

import pytest
import reference
from generate import World
from harness import NEIGHBOURS, ROOM, reading
from test_properties import SEEDS

from starclean.daemon.text.explanations import with_account
from starclean.pipeline import parse_rules
from starclean.pipeline.engine import Engine
from starclean.pipeline.explain.vertex import explain
from starclean.storage.messages.updates import convert


def check_explanations(engine, graph, rules, seen):
    expected = reference.Chase(graph, rules), *reference.violations(graph, rules)
    for vertex in range(engine.graph.vertex_count):
        found = with_account(explain(engine, engine.graph.id_of(vertex + 1)))
        check_explanation(found, graph, rules, seen, *expected)


def check_explanation(found, graph, rules, seen, chase, violations, pairs):
    name = found["vertex"]
    assert {(v["rule"], name): (v["agree"], v["disagree"]) for v in found["violations"]} == {
        key: counts for key, counts in violations.items() if key[1] == name
    }
    fixes = chase.fixes()
    assert {(name, f["attr"]): (f["old"], f["new"], f["rules"]) for f in found["fixes"]} == {
        cell: fix for cell, fix in fixes.items() if cell[0] == name
    }
    for violation in found["violations"]:
        partners = [p for rule, s, p in pairs if (rule, s) == (violation["rule"], name)]
        assert [each["id"] for each in violation["disagreeing"]] in (partners[:10], [])
        outcome = violation["outcome"]
        seen[outcome["reason"]] += 1
        if outcome["reason"] == "conflict":
            assert len(outcome["ballots"]) > 1 or len(outcome["ballots"][0]["votes"]) > 1
    for fix in found["fixes"]:
        for ground in fix["rests_on"]:
            assert fixes[ground["vertex"], ground["attr"]][1] == ground["new"]
            seen["rests_on"] += 1
        for ballot in fix["ballots"] if fix["phase"] == "vote" else ():
            judged = reference.Judged(
                next(r for r in rules if r.name == ballot["rule"]), graph, rules
            )
            before = reference.Chase(graph, rules, voting_rounds=fix["round"] - 1)
            partners = judged.partners(before.cells)[name]
            votes = [v for v, _ in judged.votes(name, partners, before.cells, before.trusted)]
            assert ballot["total"] == len(votes)
            for vote in ballot["votes"]:
                assert vote["count"] == sum(reference.same(vote["value"], v) for v in votes)
            seen["ballot"] += 1
    entity = [
        v for (v, a), e in chase.cells.items() if a == "id" and e == chase.cells.get((name, a))
    ]
    assert (found["merge"] or {"members": [name]})["members"] == (sorted(entity) or [name])
    assert not found["merge"] or name in found["merge"]["links"][0]["between"]


@pytest.mark.property
def test_explanations_agree_with_the_reference_and_disturb_nothing():
    seen = Counter()
    for seed in range(SEEDS // 3):
        world = World.of(seed)
        rules, graph = parse_rules(world.rules()), reference.Graph()
        engine = Engine(rules, tuning=world.tuning())
        for number, message in enumerate(world.stream(24), 1):
            graph.apply(message)
            list(engine.steps([convert(message)]))
            try:
                if number % 12 == 0:
                    check_explanations(engine, graph, rules, seen)
            except AssertionError as error:
                raise AssertionError(f"seed {seed}") from error
    assert {"ballot", "rests_on", "fixed", "merged", "no_majority"} <= set(seen)


def vertex(name, label=None, trusted=False, **attrs):
    return {"op": "vertex", "id": name, "label": label, "attrs": attrs, "trusted": trusted}


def account(rules, updates, name="s"):
    engine = Engine(parse_rules(rules))
    engine.load([convert(updates)])
    engine.evaluate()
    return "\n".join(map("\n".join, with_account(explain(engine, name))["account"]))


COPY = "rule copy match (s:S), (m:M) then s.a = m.a"
PAIR = [vertex("s", "S", a=1), vertex("m", "M", a=2)]


@pytest.mark.parametrize(
    ("rules", "more", "words"),
    [
        (f"{COPY} fix none", [], "says `fix none`"),
        (COPY.replace("=", ">"), [], "no value follows"),
        (COPY, [vertex("s", trusted=True, a=1)], "a is trusted as it is"),
        (f"{COPY} fix certain", [], "no match reads only trusted"),
        (
            COPY,
            [vertex("m", trusted=True, a=1)],
            "no longer breaks the rule.\nrests on these fixes",
        ),
        (COPY, [vertex("n", "M", a=3)], "more than half of the votes.\nvotes under copy:\n  1 for"),
        (f"{COPY} rule back match (s:S), (m:M) then m.a = s.a", [], "1 for 2 (1 in doubt): m"),
        (f"{COPY} rule one match (s:S) then s.a = 1", [], "another has a majority"),
        (f"{COPY} rule three match (s:S) then s.a = 3", [], "the proposals for a differ"),
        (
            f"{COPY} rule three match (m:M) then m.a = 3",
            [],
            "round 2 of voting\nvotes under copy:\n  1 for 3: m\nrests on these fixes:\n"
            "  a of m should be 3, not 2",
        ),
        (COPY, [vertex("s", trusted=True, b=1), vertex("s", b=2)], "That is its ground truth"),
        (COPY, [{"op": "edge", "src": "s", "label": "in", "dst": "x"}], "its edges with x"),
    ],
)
def test_each_reason_is_given(rules, more, words):
    assert words in account(rules, [*PAIR, *more])


def test_asking_for_no_vertex_leaves_no_text_behind():
    engine = Engine(parse_rules(NEIGHBOURS))
    list(engine.steps([convert(message) for message in [*ROOM, reading("s3", 88)]]))
    texts = len(engine.graph.texts.by_number)
    assert [explain(engine, name) for name in ("s", "s33", "value", "", "\ud800")] == [None] * 5
    assert len(engine.graph.texts.by_number) == texts
