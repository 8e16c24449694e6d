"""The commands `discover --series` and `clean`, and the daemon on the rules that are learned."""

import csv
import json
import re

import pytest
from harness import CONFIGS, only_mosquitto, starclean

HISTORY, GUIDE = CONFIGS / "history.csv", CONFIGS.parent / "docs/history.md"


@pytest.fixture(scope="module")
def rules(tmp_path_factory):
    path = tmp_path_factory.mktemp("learned") / "rooms.rules"
    result = starclean("discover", HISTORY, "--series", "--out", path)
    assert (result.returncode, result.stdout[:14]) == (0, "Wrote 16 rules")
    return path


def rows_of(path):
    return [*csv.DictReader(path.read_text("utf-8-sig").splitlines())]


def test_the_guide_shows_what_the_commands_give(rules, tmp_path):
    out, report = tmp_path / "cleaned.csv", tmp_path / "report.html"
    options = "--report", report, "--out", out, "--format", "jsonl"
    result = starclean("clean", rules, HISTORY, *options)
    _, summary, line = re.findall(r"^```\w*\n(.*?)^```", GUIDE.read_text(), re.DOTALL | re.M)
    assert result.returncode == 0 and line in result.stdout
    assert result.stderr.splitlines()[0].endswith("is read with --time time --id sensor")
    assert [each for each in summary.splitlines() if each.rstrip(" …") not in result.stderr] == []
    assert "temperature_flat_line" in report.read_text()

    reported, cleaned = rows_of(HISTORY), rows_of(out)
    assert [row["temperature_reported"] for row in cleaned] == [r["temperature"] for r in reported]
    flags = [row[f"{name}_flag"] for row in cleaned for name in ("temperature", "humidity")]
    events = [json.loads(each) for each in result.stdout.splitlines()]
    assert sorted(flag for flag in flags if flag != "good") == sorted(e["quality"] for e in events)
    assert all(
        14 < float(row["temperature"]) < 27
        for row in cleaned
        if "fixed" in row.values() and row["temperature"]
    )


@only_mosquitto
def test_the_daemon_runs_the_learned_rules_as_they_are(rules, site):
    client = site.start(rules.read_text())
    for moment in range(3):
        values = {
            "hall": 45 + moment,
            "lab": 21,
            "office": 22,
            "store": 17,
            "workshop": 18.5,
            "new": -9999,
        }
        client.send(
            [{"op": "vertex", "id": id_, "attrs": {"temperature": t}} for id_, t in values.items()]
        )
    client.settle()
    fixes = {e["vertex"]: e["new"] for e in client.events if e["type"] == "fix"}
    assert fixes == {"hall": pytest.approx(19.5, abs=0.1), "new": None}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--report", HISTORY], "would overwrite"),
        (["--out", HISTORY], "could overwrite"),
        (["--report", "/no/such/folder/r.html"], "a folder that exists"),
    ],
)
def test_a_target_that_would_do_harm_is_refused_before_the_work(options, cause):
    result = starclean("clean", CONFIGS / "site.rules", HISTORY, *options)
    assert (result.returncode, result.stdout) == (2, "") and cause in result.stderr


def test_a_history_that_is_too_short_gives_no_rules(tmp_path):
    (short := tmp_path / "short.csv").write_text("\n".join(HISTORY.read_text().split("\n")[:50]))
    result = starclean("discover", short, "--series", "--out", tmp_path / "r.rules")
    assert result.returncode == 1 and "30 readings" in result.stdout
    assert not (tmp_path / "r.rules").exists()
