"""Predictions, and their discovery. T5 is an example from Jin's thesis on TACOs."""

import json
import random
import time

import pytest
from harness import edge, starclean, vertex, wait_for

from starclean.pipeline import parse_rules, replay
from starclean.pipeline.advice.adviser import name_warnings
from starclean.pipeline.api import applied, loaded
from starclean.pipeline.discovery.events.chronicle import Chronicle
from starclean.pipeline.discovery.events.mining import discover
from starclean.pipeline.discovery.search import Goals
from starclean.storage.memory.graph import Graph
from starclean.storage.reading.inputs import Inputs

START = 1_700_000_000


def event(src, label, dst, second):
    return edge(src, label, dst) | {"ts": START + second}


T5 = [
    [*map(vertex, ("F1", "F2", "award", "Uma", "Vic")), edge("Vic", "friend", "Uma")],
    event("F1", "nominated", "award", 10),
    event("Uma", "watches", "F1", 12),
    event("Uma", "watches", "F2", 15),
    event("F1", "recommended", "Vic", 20),
]


def told(rules, messages, until):
    events = replay(parse_rules(rules), messages, until=START + until, lateness_s=0)
    return [
        (e["state"], e["edge"]["src"], e["edge"]["dst"], *(e[k] - START for k in ("from", "until")))
        for e in events
    ]


def test_t5():
    rule = """rule r match (f)-[:nominated now]->(a), (u)-[:watches within 0..14s]->(f),
              (w)-[:friend]->(u) then (f)-[:recommended within 0..30s]->(w)"""
    made = "F1", "Vic", 10, 40
    assert told(rule, T5, 50) == [("predicted", *made), ("confirmed", *made)]
    assert told(rule, T5[:-1], 40) == [("predicted", *made)]
    assert told(rule, T5[:-1], 41) == [("predicted", *made), ("missed", *made)]


def test_t5_without_the_nomination_is_right_half_of_the_time():
    rule = """rule r match (w)-[:friend]->(u)-[:watches now]->(f)
              then (f)-[:recommended within 0..30s]->(w)"""
    assert [each[:2] for each in told(rule, T5, 50)] == [
        ("predicted", "F1"), ("predicted", "F2"), ("confirmed", "F1"), ("missed", "F2"),
    ]  # fmt: skip


def test_the_message_that_confirms_a_prediction_does_not_make_it_again():
    rule = "rule r match (x)-[:calls now]->(y) then (y)-[:rings within 0..3s]->(y)"
    both = [event("b", "calls", "c", 17), event("c", "rings", "c", 18)]
    messages = [[*map(vertex, "abc")], event("a", "calls", "c", 17), both]
    assert [each[0] for each in told(rule, messages, 30)] == ["predicted", "confirmed"]


def test_the_daemon_keeps_a_prediction_through_a_crash_and_gives_up_another_unprompted(site):
    site.configure(time={"lateness_s": 0})
    client = site.start("""
        rule soon match (p)-[:hums now]->(p) then (p)-[:stalls within 0..1s]->(p)
        rule later match (p)-[:hums now]->(p) then (p)-[:fails within 0..1h]->(p) confidence 0.8""")

    def states(rule):
        return [*{e["seq"]: e["state"] for e in client.on(f"out/predictions/{rule}")}.values()]

    client.send([vertex("pump"), edge("pump", "hums", "pump") | {"ts": time.time()}])
    wait_for(lambda: states("soon") == ["predicted", "missed"])
    site.kill()
    site.start()
    client.settle()
    assert site.metrics()["predictions_open later"] == 1
    assert "Predicted: pump -[fails]-> pump" in site.command("explain", "pump").stdout
    client.send(edge("pump", "fails", "pump") | {"ts": time.time()})
    wait_for(lambda: states("later") == ["predicted", "confirmed"])


def plant():
    """A tank overheats when its pump trips soon after a surge. All else is noise."""
    r, events = random.Random(1), []
    site = [vertex(f"{kind}{n}", kind) for n in range(8) for kind in ("Pump", "Tank")]
    site += [edge(f"Pump{n}", "feeds", f"Tank{n}") for n in range(8)]
    for _ in range(900):
        n, second, draw = r.randrange(8), r.randrange(3_000_000), r.random()
        pump, tank = f"Pump{n}", f"Tank{n}"
        events += [event(pump, "trips", pump, second)] * (draw < 0.6)
        events += [event(pump, "surges", pump, second - r.randint(1, 8))] * (draw > 0.35)
        events += [event(tank, "overheats", tank, second + r.randint(5, 110))] * (0.35 < draw < 0.6)
    ticks = [event("Tank0", "ticks", "Tank0", second) for second in range(0, 3_000_000, 500)]
    return [site, *sorted(events + ticks, key=lambda each: each["ts"])]


def test_discovery_finds_the_planted_rule_and_counts_as_the_engine_does(tmp_path):
    chronicle = Chronicle(graph := Graph(), applied([plant()], Inputs(), graph))
    found, is_cut_short = discover(chronicle, tmp_path / "r", 600, Goals(size=3), lambda _: None)
    assert not is_cut_short and {each.head.label for each in found} == {"overheats"}
    rules = parse_rules((tmp_path / "r").read_text())
    for rule in rules:
        assert {each.label for each in rule.edges} == {"trips", "surges", "feeds"}
        states = [e["state"] for e in replay([rule], plant(), until="now")]
        counted = states.count("confirmed"), states.count("predicted")
        assert counted in [(each.confirmed, each.predictions) for each in found]
        assert rule.confidence == round(counted[0] / counted[1], 3) >= 0.9
        assert rule.then.link.window.end_s <= 120


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["u.jsonl", "--horizon", "10m", "--confidence", "0.3"], 0, "Wrote"),
        (["u.jsonl", "--horizon", "10m", "--size", "1"], 1, "No rules"),
        (["u.jsonl", "--horizon", "10"], 2, "no duration"),
        (["u.jsonl", "--horizon", "1m", "--focus", "trip"], 2, "`trips`"),
        (["still.jsonl", "--horizon", "1m"], 2, "no occurrences"),
        (["--horizon", "1m"], 2, "needs files"),
    ],
)
def test_the_command(tmp_path, arguments, code, words):
    (tmp_path / "u.jsonl").write_text("\n".join(map(json.dumps, plant())))
    (tmp_path / "still.jsonl").write_text(json.dumps(plant()[0]))
    done = starclean("discover", "--out", "r", *arguments, cwd=tmp_path)
    assert done.returncode == code and words in done.stdout + done.stderr


def test_a_predicted_label_that_nearly_occurs_gets_a_hint():
    graph = loaded([T5], Inputs())
    rule = "rule r match (f)-[:nominated now]->(a) then (f)-[:{} within 0..1h]->(a)"
    assert not name_warnings(parse_rules(rule.format("wins")), graph)
    [warning] = name_warnings(parse_rules(rule.format("recomended")), graph)
    assert "`recommended`" in warning


def test_a_source_makes_an_event_of_each_message(site):
    source = """[[sources]]
                topic = "alarms/{pump}/trip"
                id = "{pump}"
                edges = [{label = "trips", to = "{pump}"}]
                time = 'at'"""
    site.config.write_text(site.config.read_text() + source)
    client = site.start("rule r match (p)-[:trips now]->(p) then (p)-[:trips within 1s..1m]->(p)")
    for second in 0, 30:
        client.publish("alarms/p1/trip", json.dumps({"at": START + second}))
    client.settle()
    assert sorted(e["state"] for e in client.events) == ["confirmed", "predicted", "predicted"]
