"""`clean` as a function: marks, hindsight, and the tables that come back."""

import json
import time

import pyarrow
import pytest

from starclean.pipeline import InputError, clean, parse_rules
from starclean.pipeline.cleaning.cleaner import Cleaner
from starclean.pipeline.cleaning.outputs import events_of
from starclean.storage.reading.readings import Readings

START = 1_766_286_000
LETTERS = {"good": ".", "suspect": "s", "fixed": "f", "missing": "m", "filled": "+"}
BLANK = "then s.v > -99 fix s.v = null"


def cleaned(rule, values, minutes=None, start=START, **options):
    """Return a letter for each reading's mark, and the clean values."""
    times = [start + 60 * minute for minute in minutes or range(len(values))]
    table = pyarrow.table({"ts": times, "v": pyarrow.array(values, pyarrow.float64())})
    found = clean(parse_rules(f"rule r match (s) {rule}"), table, time="ts", **options).to_pydict()
    assert found["v_reported"] == values
    return "".join(LETTERS[flag] for flag in found["v_flag"]), found["v"]


def events(rules, tmp_path, updates):
    (path := tmp_path / "in.jsonl").write_text("\n".join(map(json.dumps, updates)))
    judged = Cleaner(parse_rules(rules), Readings([path])).judged()
    return [event for each in judged for event in events_of(each)]


def test_every_reading_is_judged_at_its_own_time_in_whatever_order_it_comes():
    rule = "then abs(s.v - previous(s.v)) < 5"
    assert cleaned(rule, [3, 20, 1, 2], [3, 2, 0, 1])[0] == "ss.."


def test_each_of_two_readings_of_one_time_is_judged():
    assert cleaned(BLANK, [1, -9999, 2, 3, -9999], [0, 1, 1, 2, 2]) == (
        ".f..f",
        [1, None, 2, 3, None],
    )


@pytest.mark.parametrize("wait", ["", "for 1s"])
def test_times_ahead_of_the_box_are_believed(wait):
    marks, _ = cleaned(f"then unchanged(s.v) < 2m {wait}", [1] * 4, start=int(time.time()) + 7200)
    assert marks == ("...s" if wait else "..ss")


def test_a_change_of_all_sensors_at_one_time_is_no_fault(tmp_path):
    rows = [(0, "a", 20), (0, "b", 20), (0, "c", 20), (1, "a", 30), (1, "a", 30), (1, "b", 30)]
    rows += [(1, "c", 30), (2, "a", 30), (2, "b", 88), (2, "c", 31)]
    updates = [{"op": "vertex", "id": i, "ts": START + t, "attrs": {"v": v}} for t, i, v in rows]
    assert events("rule alike match (x), (y) then mostly abs(x.v - y.v) <= 3", tmp_path, updates) == [
        {
            "type": "reading", "id": "b", "attr": "v", "ts": START + 2, "value": 88,
            "quality": "fixed", "clean": 31, "rules": ("alike",),
        }
    ]  # fmt: skip


def test_an_inventory_counts_for_every_reading():
    inventory = pyarrow.table({"id": ["a", "b"], "high": [5, 50]})
    readings = pyarrow.table(
        {"id": [*"abab"], "ts": [START, START, START + 1, START + 1], "v": [9, 9, 1, 60]}
    )
    rules = parse_rules("rule r match (s) then s.v <= s.high")
    found = clean(rules, readings, inventory, reasons=True).to_pydict()
    assert found["v_flag"] == ["suspect", "good", "good", "suspect"]
    assert [each or "" for each in found["v_rules"]] == ["r", "", "", "r"]


def test_data_without_times_is_refused(tmp_path):
    with pytest.raises(InputError, match="no reading with a time"):
        events("rule r match (s) then s.v < 1", tmp_path, [{"op": "vertex", "id": "a"}])


def test_rules_that_test_no_column_get_a_warning(caplog):
    table = pyarrow.table({"ts": [START], "Temperature": [1]})
    clean(parse_rules("rule r match (s) then s.temperature < 0"), table, time="ts")
    assert "no rule tests any of the readings, which are `Temperature`" in caplog.text


CALM = [1, 1.1, 1, 1.2, 1.1, 1, 1.1, 1.2, 1.1, 1, 1.1, 1.2, 1.3, 1.2, 1.1, 1.2]


@pytest.mark.parametrize(
    ("rule", "values", "causal", "revised"),
    [
        ("then unchanged(s.v) < 3m", [1, 2, 2, 2, 2, 2, 3, 3], "....ss..", ".sssss.."),
        ("then s.v < 5 for 2m", [1, 6, 1, 6, 7, 8, 9], ".....ss", "...ssss"),
        ("then noise(s.v) < 1", [*CALM, 5, -3, 6, -4, 5], "." * 19 + "ss", "." * 16 + "sssss"),
        ("then stddev(s.v, 8m) < 2", [*CALM, 3, -2, 6, -4], "." * 19 + "s", "." * 16 + "ssss"),
    ],
)
def test_hindsight_marks_a_fault_from_its_start(rule, values, causal, revised):
    assert cleaned(rule, values) == (causal, values)
    assert cleaned(rule, values, hindsight=True) == (revised, values)


@pytest.mark.parametrize(
    ("rule", "values", "minutes", "marks", "expected"),
    [
        (BLANK, [1, 2, -9999, None, 5], None, "..f+.", [1, 2, 3, 4, 5]),
        (BLANK, [21.2, 21.3, -9999, 21.4], None, "..f.", [21.2, 21.3, 21.35, 21.4]),
        (BLANK, [1, 2, *[None] * 4, 7], None, "..mmmm.", None),  # too long
        (BLANK, [1, 2, None, 3], [0, 1, 2, 600], "..m.", None),  # an outage
        (BLANK, [1, None, 2, None, 3, None, 4], None, ".m.m.m.", None),  # read less often
        (BLANK, [357, 359, None, 1], None, "..m.", None),
        (BLANK, [0, 0, None, 1], None, "..m.", None),
        ("then s.v < 9", [1, 2, 85, 4], None, "..f.", [1, 2, 3, 4]),
        ("then s.v < 9 fix none", [1, 2, 85, 4], None, "..s.", None),
        ("then s.v < 9", [7, 8, 9.5, 8], None, "..s.", None),  # a true peak
    ],
)
def test_hindsight_fills_only_short_gaps_in_a_steady_series(rule, values, minutes, marks, expected):
    assert cleaned(rule, values, minutes, hindsight=True) == (marks, expected or values)
