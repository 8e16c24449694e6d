"""Severities, messages and removed values, wherever a person or a file gets them."""

import csv
import json

import pytest
from browser import Browser
from harness import HOST, edge, only_mosquitto, reading, starclean, vertex, wait_for
from python_calamine import CalamineWorkbook

from starclean.daemon.text.events import in_words
from starclean.daemon.text.explanations import with_account
from starclean.pipeline import parse_rules, replay
from starclean.pipeline.engine import Engine
from starclean.pipeline.explain.vertex import explain
from starclean.storage.messages.updates import convert

BLANK = """rule code match (s) then s.value != -127 fix s.value = null
severity critical message 'Check {s.place}.'"""
MARKUP = "<b>it</b>\x1b[2J\n\u202e"
START_S = 1_700_000_000


def lines(rules, *updates):
    return [*map(in_words, replay(parse_rules(rules), updates))]


def account(rules, name, *updates):
    engine = Engine(parse_rules(rules))
    for update in updates:
        list(engine.steps([convert([update])]))
    return with_account(explain(engine, name))["account"]


def test_a_line_has_the_severity_and_the_message():
    assert lines(BLANK, vertex("s", value=-127, place="the shed"), vertex("s", value=1)) == [
        "violation  s breaks code [critical]: Check the shed. (value is -127)",
        "fix        value of s should be removed; it is -127 (by code)",
        "closed     s no longer breaks code [critical]",
        "retracted  value of s stands as reported",
    ]
    assert lines(BLANK, vertex("s", value=-127, place=MARKUP))[0].isprintable()


def test_a_plain_violation_reads_as_one_from_an_older_store():
    [event] = replay(parse_rules("rule r match (s) then s.value < 5"), [reading("s", 9)])
    older = {name: value for name, value in event.items() if name != "severity"}
    assert in_words(event) == in_words(older) == "violation  s breaks r: value is 9"


def test_a_line_shows_an_aggregate_whole():
    count = "count(s over (m)-[:feeds]->(s) where s.kw > 0)"
    assert lines(f"rule r match (m) then {count} > 0", vertex("m"))[0].endswith(f": {count} is 0")


def test_a_removal_is_explained_by_its_clause():
    _, violation, fix = account(BLANK, "s", vertex("s", value=-127, place="the shed"))
    assert violation[:2] == ["Breaks code [critical]", "message: Check the shed."]
    assert fix == [
        "Fix: value of s should be removed; it is -127",
        "by code, in round 1",
        "code says: fix s.value = null",
    ]


def test_a_clause_that_makes_no_fix_says_why():
    rule = "rule r match (s) then s.value < 5 fix s.value = s.spare"
    assert account(rule, "s", reading("s", 9))[1][-2:] == [
        "No fix: the rule's `fix` clause gives no new value.",
        "r says: fix s.value = s.spare",
    ]
    rival = f"{BLANK} rule zero match (s) then s.value >= 0 fix s.value = 0"
    assert account(rival, "s", reading("s", -127))[1][-3:] == [
        "No fix: the proposals for value differ.",
        "code says: fix s.value = null",
        "zero says: fix s.value = 0",
    ]


def test_a_violation_that_is_clearing_is_not_called_absent():
    rule = "rule r match (s) then s.value < 5 clear after 5m"
    updates = reading("s", 9) | {"ts": START_S}, reading("s", 1) | {"ts": START_S + 40}
    assert account(rule, "s", *updates)[1:] == [
        [
            "Keeps r again, but its violation is still open",
            "since 2023-11-14T22:14:00Z; it closes at 2023-11-14T22:19:00Z",
        ]
    ]


def test_an_aggregate_lists_its_neighbours():
    rule = "rule r match (m:Main) then sum(s.kw over (m)-[:feeds]->(s)) < 9"
    names = [f"s{n:02}" for n in range(12)]
    updates = [vertex("m", "Main"), vertex("s00"), *(vertex(name, kw=0.1) for name in names[1:])]
    _, calm, total = account(rule, "m", *updates, *(edge("m", "feeds", name) for name in names))
    assert calm == ["No violation and no fix."] and total[1].endswith("(s)) = 1.1")
    assert total[2:4] == ["  s00: passed over", "  s01: 0.1"]
    assert total[-1] == "  and 2 more"


def values_in(path):
    if path.suffix == ".jsonl":
        updates = map(json.loads, path.read_text().splitlines())
        return {each["id"]: each.get("attrs", {}).get("value", "") for each in updates}
    if path.suffix == ".xlsx":
        header, *rows = CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()
    else:
        header, *rows = csv.reader(path.read_text("utf-8-sig").splitlines())
    cells = {row[header.index("id")]: row[header.index("value")] for row in rows}
    return {name: cell and float(cell) for name, cell in cells.items()}


@pytest.mark.parametrize("ending", ["csv", "xlsx", "jsonl"])
def test_fix_out_leaves_a_removed_value_out(tmp_path, ending):
    (tmp_path / "r").write_text(BLANK)
    (tmp_path / "in.csv").write_text("id,value,place\na,-127,shed\nb,20,hall\n")
    done = starclean("fix", "r", "in.csv", "--out", f"out.{ending}", cwd=tmp_path)
    assert "value of a should be removed" in done.stdout
    assert values_in(tmp_path / f"out.{ending}") == {"a": "", "b": 20}


def test_a_removed_value_does_not_come_back_from_the_row_before(tmp_path):
    (tmp_path / "r").write_text(BLANK)
    days = {4: -127, 1: -127, 2: 20, 3: -127}
    rows = [f"a,2024-01-0{day}T00:00Z,{value}" for day, value in days.items()]
    (tmp_path / "in.csv").write_text("\n".join(["id,t,value", *rows]))
    done = starclean("fix", "r", "in.csv", "--time", "t", "--out", "-", cwd=tmp_path)
    assert [row.split(",")[2] for row in done.stdout.split()[1:]] == ["", "-127", "20", ""]


@only_mosquitto
def test_the_daemon_shows_them_as_text_and_passes_no_removed_value_on(site):
    site.configure(clean={"publish": True})
    client = site.start(f"{BLANK}\nrule low match (s) then s.value > 30 severity info")
    client.send([vertex("a", value=-127, place=MARKUP), reading("b", 20)])
    client.settle()
    clean = client.on("out/clean/")[0]
    assert (clean["attrs"]["value"], clean["reported"]) == (None, {"value": -127})
    assert clean["marks"] == {"value": "fixed"}
    for ending in "csv", "xlsx", "jsonl":
        site.command("export", "--out", out := site.folder / f"clean.{ending}")
        assert values_in(out) == {"a": "", "b": 20}
    assert "-127" not in site.command("export", "--format", "graphml").stdout

    assert "1  code [critical]\n" in site.command("status").stdout
    told = site.command("explain", "a").stdout
    assert "Breaks code [critical]\n  message: Check <b>it</b>" in told
    assert told.replace("\n", "").isprintable()

    with Browser(site.folder) as browser:
        browser.call("Page.navigate", url=f"http://{HOST}:{site.http_port}/")
        browser.shows(".alarm.critical .what", ["Check <b>it</b>\\u{1b}[2J\\u{a}\\u{202e}."])
        browser.shows(".alarm .badge", ["critical", "info", "info"])
        browser.shows("#fixes .what", ["value should be removed; it is -127"])
        assert browser.texts("b") == []
        browser.click(".alarm.critical a.device")
        wait_for(lambda: "Breaks code [critical]" in browser.texts("#account h3"))
