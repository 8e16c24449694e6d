"""Deduced edges, paths and link models. T1 and T2 are examples from Jin's thesis on GARs."""

import itertools
import json

import numpy as np
import pytest
import state
from harness import edge, starclean, vertex

from starclean.pipeline import InputError, check, fix, parse_rules, replay
from starclean.pipeline.engine import Engine
from starclean.pipeline.explain.vertex import explain
from starclean.pipeline.rules.syntax import Function
from starclean.storage.messages.updates import convert

FRIENDS = """
rule friends
match (x)-[:friend]->(y)-[:friend]->(z), (x)-[:visits]->(c:Cafe), (y)-[:visits]->(c),
      (z)-[:visits]->(c)
where x.interest = y.interest and y.interest = z.interest
then (x)-[:friend]->(z)
"""
PEOPLE = ("Ann", "Ben", "Cy", "Dee", "Eli")
T1 = [
    vertex("cafe", "Cafe"),
    *(vertex(name, interest="chess") for name in PEOPLE),
    *(edge(name, "visits", "cafe") for name in PEOPLE),
    *(edge(a, "friend", b) for a, b in itertools.pairwise(PEOPLE[:4])),
]


def removed(*ends):
    return edge(*ends) | {"op": "delete_edge"}


def told(events):
    return {(e["state"], e["edge"]["src"], e["edge"]["dst"]) for e in events if e["type"] == "fix"}


def after_t1(message):
    engine = Engine(parse_rules(FRIENDS))
    return [*engine.steps([convert(T1)]), *engine.steps([convert(message)])][-1], engine


def test_t1_deduces_in_rounds():
    first = {("applied", "Ann", "Cy"), ("applied", "Ben", "Dee")}
    assert told(fix(parse_rules(FRIENDS), T1)) == {*first, ("applied", "Ann", "Dee")}
    assert told(fix(parse_rules(FRIENDS), T1, rounds=1)) == first
    deduced = explain(after_t1(vertex("Eli", interest="go"))[1], "Ann")["deduced"]
    assert [(d["edge"]["dst"], d["round"], len(d["rests_on"])) for d in deduced] == [
        ("Cy", 1, 0),
        ("Dee", 2, 1),
    ]


def test_t2_retracts_what_has_lost_its_last_support_and_no_more():
    gone = {("retracted", *ends) for ends in (("Ann", "Cy"), ("Ben", "Dee"), ("Ann", "Dee"))}
    assert told(after_t1(removed("Ben", "friend", "Cy"))[0]) == gone
    detour = [edge("Ann", "friend", "Eli"), edge("Eli", "friend", "Cy")]
    events, _ = after_t1([removed("Ann", "friend", "Ben"), *detour])
    assert told(events) == {("applied", "Eli", "Dee")}


def test_edges_that_support_only_each_other_are_retracted():
    rules = parse_rules("""
        rule wired match (a)-[:wired]->(b) then (a)-[:feeds]->(b)
        rule back match (a)-[:feeds]->(b) then (b)-[:fed_by]->(a)
        rule forth match (b)-[:fed_by]->(a) then (a)-[:feeds]->(b)""")
    messages = [[vertex("a"), vertex("b"), edge("a", "wired", "b")], removed("a", "wired", "b")]
    assert len(state.after([*replay(rules, messages[:1])])[1]) == 2
    assert state.after([*replay(rules, messages)]) == (set(), {})


@pytest.mark.parametrize(
    ("route", "ends"),
    [
        ("in", "b"), ("in|part_of*1..3", "bcd"), ("in/part_of", "c"), ("in/%*0..1", "bc"),
        ("(in/part_of)*2", "e"), ("part_of", ""),
    ],
)  # fmt: skip
def test_where_a_path_leads(route, ends):
    labels = itertools.cycle(["in", "part_of"])
    updates = [vertex(name, "Start" if name == "a" else "Other") for name in "abcde"]
    updates += [edge(a, next(labels), b) for a, b in itertools.pairwise("abcde")]
    rules = parse_rules(f"rule r match (x:Start)-[:{route}]->(y) then y.id is null")
    assert "".join(violation["subject"] for violation in check(rules, updates)) == ends


@pytest.mark.property
def test_a_path_may_reach_more_than_the_walk_has_room_for():
    leaves = [f"leaf{n}" for n in range(5000)]
    updates = [vertex("top", "Start"), vertex("hub"), edge("top", "feeds", "hub")]
    updates += [each for leaf in leaves for each in (vertex(leaf), edge("hub", "feeds", leaf))]
    rules = parse_rules("rule r match (x:Start)-[:feeds*2..3]->(y) then y.id is null")
    events = [*replay(rules, [updates[:3], updates[3:], [removed("top", "feeds", "hub")]])]
    for told_state in ("open", "closed"):
        assert [e["subject"] for e in events if e["state"] == told_state] == sorted(leaves)


@pytest.mark.parametrize("text_type", ["U", "S"])
def test_a_link_model_is_a_predicate(tmp_path, caplog, text_type):
    vectors = {"vertex_vectors": [[2.0], [2.0], [-2.0]], "label_vectors": [[1.0]]}
    ids = np.array(["ahu", "near", "far"], text_type)
    np.savez(tmp_path / "m.npz", vertices=ids, labels=["feeds"], **vectors)
    text = """rule r match (x:AHU), (y:VAV) where likely(x.id, 'feeds', y.id) > 0.9
              then (x)-[:feeds]->(y)"""
    functions = [Function("likely", "links", str(tmp_path / "m.npz"))]
    rules = parse_rules(text, functions=functions)
    updates = [vertex("ahu", "AHU"), *(vertex(name, "VAV") for name in ("near", "far", "unseen"))]
    assert told(fix(rules, updates)) == {("applied", "ahu", "near")}
    assert not fix(parse_rules(text.replace("'feeds'", "'feed'"), functions=functions), updates)
    assert "has no label `feed`" in caplog.text and "`feeds`" in caplog.text


@pytest.mark.parametrize("vectors", [None, [[1.0]], 1.0, [["a"], ["b"]]])
def test_a_bad_link_model_is_refused(tmp_path, vectors):
    arrays = {"vertex_vectors": vectors, "label_vectors": vectors} if vectors else {}
    np.savez(tmp_path / "m.npz", vertices=["a", "b"], labels=["c", "d"], **arrays)
    functions = [Function("f", "links", str(tmp_path / "m.npz"))]
    with pytest.raises(InputError, match=r"m\.npz"):
        check(parse_rules("rule r match (x) then f(x.id, 'c', x.id) > 0", functions=functions), T1)


def test_the_commands_show_and_write_deduced_edges(tmp_path):
    (tmp_path / "r").write_text(FRIENDS)
    (tmp_path / "u.jsonl").write_text(json.dumps(T1))
    fixed = starclean("fix", "r", "u.jsonl", "--out", "clean.jsonl", cwd=tmp_path)
    assert "Ann -[friend]-> Dee should be there" in fixed.stdout
    assert starclean("check", "r", "u.jsonl", cwd=tmp_path).returncode == 1
    assert starclean("check", "r", "clean.jsonl", cwd=tmp_path).returncode == 0
    assert "friend" in starclean("plan", "r", cwd=tmp_path).stdout


def test_the_daemon_publishes_explains_and_keeps_them(site):
    client = site.start(FRIENDS)
    client.send(T1)
    client.settle()
    assert "Ann -[friend]-> Dee" in site.command("explain", "Ann").stdout
    site.kill()
    site.start()
    client.send(removed("Cy", "friend", "Dee"))
    client.settle()
    assert state.after(client.events)[1] == {("Ann", "friend", "Cy"): "edge"}
