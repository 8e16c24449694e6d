"""Rules on the past of readings, by example. test_properties_in_time.py has the random ones."""

import json
import time

import pytest
import state
from harness import CONFIGS, edge, reading, starclean, vertex, wait_for

from starclean.pipeline import check, parse_rules, replay
from starclean.pipeline.engine import Engine
from starclean.pipeline.explain.vertex import explain
from starclean.storage.messages.updates import convert

START = 1_700_000_000
SILENT = "rule silent match (s) then age(s.value) <= 1s"


def series(*values, sensor="s", every=10):
    return [reading(sensor, value, ts=START + every * n) for n, value in enumerate(values)]


def told(events):
    return [(event["state"], event["ts"] - START) for event in events]


@pytest.mark.parametrize(
    ("then", "values", "opens", "closes"),
    [
        ("unchanged(s.value) < 20s", (1, 2, 2, 2, 3), 30, 40),
        ("abs(rate(s.value)) <= 0.5", (1, 2, 9, 9), 20, 30),
        ("s.value >= previous(s.value)", (1, 2, 1, 1), 20, 30),
        ("abs(s.value - baseline(s.value)) < 5", (1, 2, 30, 3, 2), 20, 30),
        ("avg(s.value, 25s) < 5", (1, 1, 13, 1, 1, 1), 20, 45),
        ("s.value < 5 for 15s", (9, 1, 9, 9, 9, 1), 35, 50),
    ],
)
def test_when_a_violation_opens_and_closes(then, values, opens, closes):
    events = replay(parse_rules(f"rule r match (s) then {then} fix none"), series(*values))
    assert told(events) == [("open", opens), ("closed", closes)]


def test_drift_from_a_partner():
    rule = "rule r match (x), (y) then abs(avg(x.value - y.value, 30s)) <= 2 fix none"
    both = zip(series(*[20] * 6, sensor="a"), series(20, 21, 22, 23, 24, 25), strict=True)
    assert told(replay(parse_rules(rule), map(list, both))) == [("open", 40)] * 2


def test_silence_in_files_lasts_until_the_given_time(tmp_path):
    assert not check(parse_rules(SILENT), series(1), until=START + 1)
    assert check(parse_rules(SILENT), series(1), until=START + 2)
    (tmp_path / "r").write_text(SILENT)
    (tmp_path / "u.jsonl").write_text(json.dumps(series(1)))
    assert starclean("check", "r", "u.jsonl", cwd=tmp_path).returncode == 0
    assert starclean("check", "r", "u.jsonl", "--until", "now", cwd=tmp_path).returncode == 1
    refused = starclean("replay", "r", "u.jsonl", "--until", "soon", cwd=tmp_path)
    assert refused.returncode == 2 and "`until`" in refused.stderr


def test_no_more_is_kept_than_the_rules_need():
    engine = Engine(parse_rules("rule r match (s) then max(s.value, 1m) < 5"))
    for update in series(*[1] * 500):
        [*engine.steps([convert(update | {"attrs": {"value": 1, "other": 2}})])]
    assert [*engine.history.series] == ["value"]
    assert engine.history.series["value"].lengths().sum() in range(6, 10)


def test_the_daemon_reports_silence_with_no_message_as_replay_does(site):
    site.configure(time={"lateness_s": 0})
    client, sent = site.start(SILENT), reading("s", 1, ts=int(time.time()))
    client.send(sent)
    live = wait_for(lambda: client.events)
    assert live == [*replay(parse_rules(SILENT), [sent], until=sent["ts"] + 60, lateness_s=0)]
    assert live[0]["ts"] == sent["ts"] + 2
    assert "age(s.value)" in site.command("explain", "s").stdout
    spent = {name: s for name, s in site.metrics().items() if name.startswith("operator_seconds")}
    assert [*spent] == ["operator_seconds_total time_functions"] and min(spent.values()) > 0


def test_the_past_survives_a_crash(site):
    client = site.start("rule stuck match (s) then unchanged(s.value) < 30s for 10s")
    for number, update in enumerate(series(*[7] * 5)):
        assert not client.events
        client.send(update)
        client.settle()
        if number in (1, 3):
            site.kill()
            site.start()
    assert state.after(client.events)[0] == {("stuck", "s")}
    assert client.events[0]["ts"] == START + 40


@pytest.mark.parametrize(
    ("rule", "odd"),
    [
        ("temperature_not_stuck", lambda step: 20),
        ("temperature_no_jump", lambda step: 20 + step % 2 / 10 + 30 * (step == 9)),
        ("temperature_no_drift", lambda step: 20 + step / 50),
        ("temperature_not_silent", lambda step: 20 + step / 10 if step < 9 else None),
    ],
)
def test_the_pack_tells_each_fault_from_the_others(rule, odd):
    messages = [[vertex("room"), *(edge(sensor, "in", "room") for sensor in "abc")]]
    for step in range(160):
        sent = {"a": 20 + step % 3 / 10, "b": 20 - step % 2 / 10, "c": odd(step)}
        at = {"ts": START + 600 * step}
        messages.append([vertex(name, temperature=t) | at for name, t in sent.items() if t])
    opened = [e for e in replay(CONFIGS / "environment.rules", messages) if e["state"] == "open"]
    in_time = {(e["rule"], e["subject"]) for e in opened if "_no" in e["rule"]}
    assert in_time == {(rule, "c")}


LASTING = """rule hot match (s)-[:in]->(:Room) then s.value < 22 for 1h fix none
             rule silent match (s) then age(s.value) <= 30m"""
TABLE = ("--time", "at", "--label", "S", "--edge", "room=in:Room", "--format", "jsonl")


def write_tables(folder, *tables):
    for number, rows in enumerate(tables):
        lines = [f"{name},{START + 600 * n},{20 + 5 * (name == 'b')},lab\n" for n, name in rows]
        (folder / f"{number}.csv").write_text("id,at,value,room\n" + "".join(lines))
    return [folder / f"{number}.csv" for number in range(len(tables))]


ROWS = [(step, name) for step in range(12) for name in "abc"]
BY_SENSOR = [[row for row in ROWS if row[1] == name] for name in "abc"]


@pytest.mark.parametrize("tables", [[ROWS[::-1]], [sorted(ROWS, key=lambda r: r[1])], BY_SENSOR])
@pytest.mark.parametrize("command", ["check", "replay"])
def test_tables_are_read_in_order_of_time(tmp_path, command, tables):
    (tmp_path / "r").write_text(LASTING)
    done = starclean(command, tmp_path / "r", *write_tables(tmp_path, *tables), *TABLE)
    events = [*map(json.loads, done.stdout.splitlines())]
    assert [(e["rule"], e["subject"]) for e in events] == [("hot", "b")]
    assert [("`starclean clean`" in line) for line in done.stderr.splitlines()] == [True] * (
        command == "check"
    )


def test_the_error_of_a_table_that_waits_to_be_merged_stays_text(tmp_path):
    (tmp_path / "r").write_text(SILENT)
    (tmp_path / "e.csv").write_text(f"src,to\x1b[2J,at\na,,{START}\n")
    done = starclean("check", "r", "e.csv", "--dst", "to\x1b[2J", "--time", "at", cwd=tmp_path)
    assert done.returncode == 2 and "`to\\x1b[2J` is empty" in done.stderr


def test_load_sends_tables_in_order_of_time_and_the_daemon_says_that_they_are_old(site, tmp_path):
    client = site.start(LASTING)
    assert site.command("load", *write_tables(tmp_path, *BY_SENSOR), *TABLE[:-2]).returncode == 0
    client.settle()
    assert [(e["subject"], e["ts"]) for e in client.events] == [("b", START + 3600)]
    assert site.log.count("far behind this box's clock") == 1


@pytest.mark.parametrize(
    ("updates", "warning"),
    [
        (series(1, 2, 3) + series(1, sensor="b"), "put updates in order of time"),
        ([reading("s", 1)], "find no `ts`"),
        ([reading("s", 1, ts=4 * 10**9)], "only future ones"),
    ],
)
def test_times_that_will_not_do_get_a_warning(tmp_path, updates, warning):
    (tmp_path / "r").write_text(SILENT)
    (tmp_path / "u.jsonl").write_text("\n".join(map(json.dumps, updates)))
    assert warning in starclean("check", "r", "u.jsonl", cwd=tmp_path).stderr


def test_an_explanation_gives_the_age_of_now_and_hides_no_deadline():
    engine = Engine(parse_rules(f"{SILENT} rule dead match (s) then age(s.value) <= 1m"))
    [*engine.steps([convert(series(1))]), *engine.wait_until(START + 5)]

    def age_at(second):
        return explain(engine, "s", START + second)["violations"][0]["values"]["age(s.value)"]

    assert age_at(30) == 30 and age_at(100) <= 60
    later = [event for step in engine.wait_until(START + 100) for event in step]
    assert told(later) == [("open", 61)] and age_at(100) == 100
