"""No wait is a silent one."""

import itertools
import random
from types import SimpleNamespace

import pytest
from harness import edge, only_mosquitto, vertex, wait_for

from starclean.daemon.monitoring import watch
from starclean.pipeline import activity, check, fix, parse_rules
from starclean.pipeline.execution import filters, rule_evaluator

SPIN = """
import pathlib

def spin(value):
    while not pathlib.Path(__file__).with_name("enough").exists():
        pass
    return value
"""


@pytest.fixture
def said(monkeypatch, caplog):
    """Lowers the limits to those of a small graph, on a box with 10 MB left."""
    for module in filters, rule_evaluator:
        monkeypatch.setattr(module, "LONG_WORK_ROWS", 1_000_000)
    monkeypatch.setattr(activity, "_FEWEST_KEPT_BYTES", 0)
    monkeypatch.setattr(activity, "room_bytes", lambda: 10 << 20)
    activity.activity.forget_warnings()
    yield lambda: caplog.messages
    activity.activity.forget_warnings()


def sensors(count):
    r = random.Random(1)
    return [vertex(f"s{n}", v=n, t=f"{r.getrandbits(24):x}") for n in range(count)]


@pytest.mark.parametrize(
    ("count", "rest", "pairs"),
    [
        (1100, "then x.v * y.v >= 0", "1,200,000 pairs"),
        (400, "best jaro_winkler(x.t, y.t) then x.id = y.id", "160,000 pairs"),
        (3500, "where x.v > y.v then x.v * y.v >= 0", ""),
        (3500, "where x.v > y.v then x.v >= y.v", None),
        (3500, "then not (x.v < y.v + 1 and y.v < x.v + 1)", None),
        (3500, "where abs(x.v - y.v) <= 2 then x.v * y.v >= 0", None),
        (3500, "then mostly abs(x.v - y.v) <= 9999", None),
    ],
)
def test_many_pairs_are_announced(said, count, rest, pairs):
    check(parse_rules(f"rule wide match (x), (y) {rest}"), sensors(count))
    assert bool(said()) == (pairs is not None)
    assert all(text.startswith(f"the rule wide compares about {pairs}") for text in said())


@pytest.mark.parametrize(
    ("rule", "kept"),
    [
        ("(a)-[:e]->(b)-[:e]->(c) then (a)-[:e]->(c)", "deduced edges"),
        ("(a)-[:e]->(b) then not (b)<-[:e*2..]-(a)", "pairs that a path joins"),
        ("(a), (b) where a.v > b.v at most 2 then a.id = b.id", "pairs"),
    ],
)
def test_so_is_what_would_outgrow_memory(said, rule, kept):
    chain = [edge(f"s{n}", "e", f"s{n + 1}") for n in range(299)]
    fix(parse_rules(f"rule large match {rule}"), sensors(300), chain)
    assert any(t.startswith("the rule large will keep") and f"0 {kept} in" in t for t in said())


@pytest.mark.parametrize("is_waited_for", [False, True])
def test_quick_steps_add_up_where_someone_waits_for_the_end(monkeypatch, caplog, is_waited_for):
    cpu, wall = (itertools.count(1, 0.25).__next__ for _ in "12")
    monkeypatch.setattr(watch, "time", SimpleNamespace(process_time=cpu, perf_counter=wall))
    monkeypatch.setattr(activity.activity, "step_began_s", None)
    monkeypatch.setattr(activity.activity, "work", activity.Work(["r"], "judging vertices", 1))
    caplog.set_level("INFO", "starclean")
    own = watch.Watch()
    if is_waited_for:
        own.expect_an_end()
    for _ in range(20):
        own.look()
    assert caplog.messages == ["busy for 4 s: judging vertices for the rule r"] * is_waited_for


@only_mosquitto
def test_the_status_names_the_rule_that_holds_the_daemon_up(site):
    (site.folder / "spin.py").write_text(SPIN)
    site.configure(**{"models.spin": {"kind": "python", "path": "spin.py", "function": "spin"}})
    client = site.start("rule quick match (x) then x.a > 0\nrule slow match (x) then spin(x.b) > 0")
    client.send(vertex("s1", b=1))
    try:
        wait_for(lambda: "for the rule slow" in str(site.api("status")["problems"]))
        wait_for(lambda: "for the rule slow" in str(client.on("status")[-1]))
        assert "busy for" in site.log
    finally:
        (site.folder / "enough").touch()
    wait_for(
        lambda: not (site.api("status")["problems"] or "problems" in str(client.on("status")[-1]))
    )
