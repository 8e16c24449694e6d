"""Discovered rules and the trained model bring back hidden edges, and add no others."""

import itertools
import json
import random

import numpy as np
import pytest
from typer.testing import CliRunner

from starclean.daemon.cli import app
from starclean.daemon.commands.shared import rules_in
from starclean.pipeline import InputError, fix, parse_rules
from starclean.pipeline.api import loaded
from starclean.pipeline.discovery.links import embedding
from starclean.pipeline.discovery.links.mining import edge_rules
from starclean.pipeline.discovery.mining import discover
from starclean.pipeline.discovery.populations import Facts
from starclean.pipeline.discovery.search import Clock, Goals
from starclean.pipeline.models.links import LinkModel
from starclean.storage.reading.inputs import Inputs


def vertex(name, label, /, **attrs):
    return {"op": "vertex", "id": name, "attrs": attrs} | ({"label": label} if label else {})


def edge(src, label, dst):
    return {"op": "edge", "src": src, "label": label, "dst": dst}


def floors(r, strays=0.0):
    """A sensor is `in` or `at` a room, and `r` that room's floor."""
    updates = [vertex(f"f{n}", "Floor") for n in range(30)]
    for n in range(90):
        updates += [vertex(f"r{n}", None), edge(f"r{n}", "part of", f"f{n % 30}")]
    for n in range(300):
        room = r.randrange(90)
        floor = (room + (r.random() < strays) * r.randrange(1, 30)) % 30
        updates += [vertex(f"s{n}", ["Point", "Sensor"]), edge(f"s{n}", "r", f"f{floor}")]
        updates.append(edge(f"s{n}", r.choice(["in", "at"]), f"r{room}"))
    return updates


def protocols(r):
    updates = []
    for room in range(50):
        updates.append(vertex(f"r{room}", "Room"))
        for bus in "ab":
            updates += [
                vertex(f"c{room}{bus}", "Hub", bus=bus),
                edge(f"c{room}{bus}", "in", f"r{room}"),
            ]
        for name, bus in ((f"s{room}.{n}", r.choice("ab")) for n in range(4)):
            updates += [vertex(name, "Sensor", bus=bus), edge(name, "in", f"r{room}")]
            updates.append(edge(f"c{room}{bus}", "r", name))
    return updates


def keys(r):
    updates = [vertex(f"line {n}", None) for n in range(100)]
    for n, line in enumerate(r.choices(updates, k=200)):
        updates += [
            vertex(f"m{n}", None, **{"линия №": line["id"]}),
            edge(f"m{n}", "r", line["id"]),
        ]
    return updates


def names(r):
    updates = []
    for tag in r.sample(range(999), 120):
        pump, motor = f"P('{tag})", f"motor.{tag}"
        updates += [vertex(pump, "Pump"), vertex(motor, "Motor"), edge(motor, "r", pump)]
    return updates


def depths(r):
    """A sensor is `r` the site that it is in, one to four levels up."""
    updates = [vertex(f"site{n}", "Site") for n in range(40)]
    for n in range(240):
        stops = [*(f"{n}/{level}" for level in range(1 + n % 4)), f"site{r.randrange(40)}"]
        updates += [vertex(stop, None if stop != stops[0] else "Sensor") for stop in stops[:-1]]
        updates += [edge(a, "in", b) for a, b in itertools.pairwise(stops)]
        updates.append(edge(stops[0], "r", stops[-1]))
    return updates


def zones(r, is_fed=lambda zone, room: True):
    updates = []
    for zone in range(80):
        box, name = f"v{r.random()}", f"z{zone}"
        updates += [vertex(box, "Box"), vertex(name, "Zone"), edge(box, "of", name)]
        for room in range(4):
            updates += [vertex(place := f"r{r.random()}", "Room"), edge(name, "has", place)]
            updates += [edge(box, "r", place)] * is_fed(zone, room)
    return updates


def scattered(r):
    updates = [vertex(f"v{n}", "ABC"[n % 3], k=r.randrange(20)) for n in range(150)]
    ends = (r.sample(range(150), 2) for _ in range(600))
    return updates + [edge(f"v{a}", r.choice("rs"), f"v{b}") for a, b in ends]


def dense(r):
    updates = [vertex(f"v{n}", "AB"[n % 2]) for n in range(40)]
    pairs = itertools.product(range(0, 40, 2), range(1, 40, 2))
    return updates + [edge(f"v{a}", "r", f"v{b}") for a, b in pairs if r.random() < 0.9]


def hiding(updates, every=10):
    hidden = [update for update in updates if update.get("label") == "r"]
    hidden = random.Random(1).sample(hidden, len(hidden) // every)
    return [u for u in updates if u not in hidden], {(u["src"], "r", u["dst"]) for u in hidden}


def found_in(updates, **goals):
    facts = Facts(loaded([updates], Inputs()))
    return edge_rules(facts, Goals(**goals), Clock(600, lambda _: None))


def deduced(rules, updates):
    text = "\n".join(rule.text(f"r{n}") for n, rule in enumerate(rules))
    return {tuple(event["edge"].values()) for event in fix(parse_rules(text), updates)}


@pytest.mark.parametrize(
    ("made", "part"),
    [
        (floors, "-[:at|in]->()-[:`part of`]->(b:Floor)"),
        (protocols, "where a.bus = b.bus"),
        (keys, "where a.`линия №` = b.id"),
        (names, r"replace(a.id, '^motor\\.', '') = replace(b.id, '^P\\(''|\\)$', '')"),
        (depths, "(a:Sensor)-[:in*1..4]->(b:Site)"),
    ],
)
def test_hidden_edges_come_back(made, part):
    left, hidden = hiding(made(random.Random(1)))
    rules = found_in(left)
    texts = [rule.text() for rule in rules if rule.target == "r"]
    assert len(texts) == 1 and part in texts[0]
    assert deduced(rules, left) == hidden


def test_a_sample_finds_the_rule_and_the_whole_graph_counts_it():
    left, hidden = hiding(floors(random.Random(1)))
    [rule] = found_in(left, sample=150, focus=["r"])
    assert (rule.support, rule.confidence) == (270, 0.9) and deduced([rule], left) == hidden


@pytest.mark.parametrize("made", [scattered, dense])
def test_random_graphs_give_no_rule(made):
    assert found_in(made(random.Random(1))) == []


def test_a_vertex_that_has_its_one_edge_gets_no_second():
    left, hidden = hiding(floors(random.Random(1), strays=0.03))
    [rule] = found_in(left, focus=["r"])
    added = deduced([rule], left)
    assert rule.where == ["not (a)-[:r]->(:Floor)"] and len(added & hidden) >= 28
    assert sorted(src for src, _, _ in added) == sorted(src for src, _, _ in hidden)
    assert not any(
        rule.fixes for rule in found_in(floors(random.Random(1), strays=0.12), focus=["r"])
    )


def test_real_exceptions_are_not_filled_in():
    spare = zones(random.Random(1), lambda zone, _: zone % 10 > 0)
    assert deduced(found_in(spare), spare) == set()
    # The absences are scattered, but a rule on the same label shows that no edges are lost.
    r = random.Random(2)
    mixed = [*zones(r, lambda *_: r.random() < 0.9), *names(r), *keys(r)]
    rules = found_in(mixed, focus=["r"])
    assert deduced(rules, mixed) == set() and [rule.fixes for rule in rules].count(False) == 1


def test_a_rule_that_would_snowball_adds_nothing():
    """The rule holds in the triangles. On the chain, each round would double its edges."""
    pairs = [(3 * n + a, 3 * n + b) for n in range(300) for a, b in ((0, 1), (1, 2), (0, 2))]
    pairs += itertools.pairwise(range(900, 930))
    updates = [vertex(f"v{n}", None) for n in range(930)]
    updates += [edge(f"v{a}", "r", f"v{b}") for a, b in pairs]
    rules = found_in(updates)
    assert any("too many more" in rule.remark for rule in rules) and not deduced(rules, updates)


def test_discover_writes_inverses_and_takes_an_edge_label_as_its_focus(tmp_path):
    updates = zones(random.Random(1))
    updates += [edge(u["dst"], "fed by", u["src"]) for u in updates if u.get("label") == "r"]
    (left, hidden), out = hiding(updates), tmp_path / "found.rules"
    [rule, *_] = discover(loaded([left], Inputs()), out, Goals(focus=["r"])).rules
    assert "match (a)<-[:`fed by`]-(b)\nthen (a)-[:r]->(b)" in out.read_text()
    assert rule.target == "r" and {tuple(e["edge"].values()) for e in fix(out, left)} == hidden
    assert discover(loaded([left], Inputs()), out, Goals(seconds=0)).rules == []


@pytest.fixture
def trained(tmp_path, monkeypatch):
    # Larger products would start the threads of BLAS, which the installed command switches off.
    for name, size in ("_EDGES_AT_ONCE", 128), ("_STRANGERS", 32), ("_FALSE_ENDS", 24):
        monkeypatch.setattr(embedding, name, size)

    def run(updates, name):
        (data := tmp_path / "data.jsonl").write_text("\n".join(map(json.dumps, updates)))
        options = "--out", str(tmp_path / name), "--dimensions", "16"
        return CliRunner().invoke(app, ["train-links", str(data), *options])

    return run


def test_a_trained_model_scores_hidden_edges_highly_and_is_repeatable(trained, tmp_path):
    left, hidden = hiding(zones(random.Random(1)), every=20)
    result = trained(left, "one.npz")
    assert result.exit_code == 0 and f'path = "{tmp_path / "one.npz"}"' in result.stdout
    settings, _, rule = result.stdout[result.stdout.index("[models") :].split("\n\n")
    (tmp_path / "likely.rules").write_text(rule)
    (config := tmp_path / "c.toml").write_text(f'rules = ["likely.rules"]\n{settings}')
    [rule] = rules_in(str(tmp_path / "likely.rules"), config)
    assert rule.fix == "none"

    model, hidden = LinkModel(tmp_path / "one.npz"), sorted(hidden)
    false = [
        (a, "r", b) for (a, _, _), (other, _, b) in itertools.product(hidden, hidden) if a != other
    ]
    assert np.median(model(hidden)) > 0.5 and np.mean(np.array(model(false)) > 0.5) < 0.02
    trained(left, "two.npz")
    assert (tmp_path / "one.npz").read_bytes() == (tmp_path / "two.npz").read_bytes()


def test_a_model_that_is_no_better_than_chance_says_so(trained, tmp_path):
    result = trained(scattered(random.Random(1)), "links.npz")
    assert result.exit_code == 1 and "no better than chance" in result.stdout
    assert "rule " not in result.stdout and LinkModel(tmp_path / "links.npz")(
        [("v1", "r", "v2")]
    ) == [0]
    error = trained([vertex("a", "A")], "other.npz").exception
    assert isinstance(error, InputError) and "has 0 edges" in str(error)


@pytest.mark.parametrize("status", ["active", "retired"])
def test_an_edge_is_not_added_where_a_value_accounts_for_its_absence(tmp_path, status):
    updates = [vertex(f"{kind}{n}", kind) for kind in ("Room", "Hub") for n in range(40)]
    updates += [edge(f"Room{n}", "served by", f"Hub{n * 7 % 40}") for n in range(40)]
    for n in range(400):
        is_cut = n % 21 == 3
        updates.append(vertex(f"s{n}", "Sensor", status=status if is_cut else "active"))
        updates.append(edge(f"s{n}", "in", f"Room{n % 40}"))
        updates += [edge(f"s{n}", "r", f"Hub{n * 7 % 40}")] * (not is_cut)
    discover(loaded([updates], Inputs()), path := tmp_path / "found.rules", Goals(focus=["r"]))
    assert len(fix(path, updates)) == (19 if status == "active" else 0)
