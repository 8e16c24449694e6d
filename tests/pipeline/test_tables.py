"""Tables in rule files, and the functions `noise` and `estimate`."""

import random

import pytest

from starclean.pipeline import InputError, check, fix, parse_rules, replay
from starclean.pipeline.explain.plan import describe

LIMITS = """
table limits
| id           | high | wait | `a note` |
|--------------|------|------|----------|
| *            | 10   | 1m   |          |
| 'a|b'        | 30   | 5m   | 'x // y' |  // a comment
// and a line of one
| 'off'        |      |      |          |
"""
NEAR = """
table near
| id  | neighbour | offset | slope | within |
| 'a' | 'b'       | 1      | 1     | 1m     |
| 'a' | 'c'       | 0      | 2     | 1m     |
| 'a' | 'd'       | 0      | 1     | 1m     |
rule r match (s) then s.said = estimate(s.v, 'near')
"""


def reading(name, value, ts=1000, label="S", **more):
    return {"op": "vertex", "id": name, "label": label, "attrs": {"v": value, **more}, "ts": ts}


def test_a_vertex_takes_its_own_row_and_else_the_first_that_fits():
    rules = parse_rules("""
        rule r match (s) then s.limit = s.t.high
        table t
        | id           | high |
        | kind = 'air' | 1    |
        | :Probe       | 2    |
        | *            | 3    |
        | 'own'        | 4    |
        | 'off'        |      |
    """)
    updates = [reading(name, 0, label="Probe", kind="air") for name in ("own", "air", "off")]
    updates += [reading("probe", 0, label=["Old", "Probe"]), reading("other", 0, kind="oil")]
    found = {each["vertex"]: each["new"] for each in fix(rules, updates)}
    assert found == {"own": 4, "air": 1, "probe": 2, "other": 3}


def test_a_violation_shows_the_limit_and_the_plan_writes_it_out():
    rules = parse_rules(
        LIMITS + "rule r match (s) then s.v <= s.limits.high message '{s.limits.`a note`}'"
    )
    found = check(rules, [reading("a|b", 31), reading("new", 9), reading("off", 99)])
    assert [(each["subject"], each["values"], each["message"]) for each in found] == [
        ("a|b", {"s.v": 31, "s.limits.high": 30}, "x // y")
    ]
    assert "s.limits.`a note`" in "\n".join(line for lines in describe(rules) for line in lines)


def test_each_sensor_falls_silent_at_its_own_time():
    rules = parse_rules(LIMITS + "rule r match (s) then silence(s.v) <= s.limits.wait")
    events = replay(rules, [[reading(name, 1) for name in ("a|b", "new", "off")]], until=9000)
    assert [(each["subject"], each["ts"]) for each in events] == [("new", 1061), ("a|b", 1301)]


def test_a_changed_table_makes_another_rule():
    text = LIMITS + "rule r match (s) then s.v <= s.limits.high"
    assert parse_rules(text) == parse_rules(text.replace("| 10 ", "|10"))
    assert parse_rules(text) != parse_rules(text.replace("| 10 ", "|11"))


def test_table_can_still_be_any_name():
    [rule] = parse_rules(
        "rule table match (table:table)-[:table|b]->(y) then table.table = y.table"
    )
    assert (rule.name, rule.labels["table"]) == ("table", "table")


@pytest.mark.parametrize(
    ("updates", "said"),
    [
        ([("b", 20, 990), ("c", 11, 1000), ("d", 90, 1000)], 22),
        ([("b", 20, 990), ("c", 11, 1000), ("d", 90, 900)], 21),  # of two, the nearer one
        ([("b", 20, 990), ("c", 11, 1000), ("c", 50, 1005), ("b", 70, 1005)], 21),  # as it was then
        ([("b", 20, 990), ("c", "off", 1000)], None),  # most of them must speak
    ],
)
def test_estimate_is_the_median_of_what_the_neighbours_said_at_the_time(updates, said):
    updates = sorted([("a", 19, 1000), *updates], key=lambda each: each[2])
    found = fix(parse_rules(NEAR), [reading(*each) for each in updates])
    assert [each["new"] for each in found] == [said] * bool(said)


@pytest.mark.parametrize(
    ("values", "noise"),
    [
        ([0, 0, 0, 9, 0, 0, 0, 9, 0], 0), ([0, 0, 0, 9, 9, 9], 0), ([*range(0, 90, 9)], 0),
        ([0, 3, 1, 4, 0, 5], 2), ([0, 3, 1, 4], None), ([0, 9] * 5 + [9] * 10, 0),
    ],
)  # fmt: skip
def test_noise_is_a_zigzag_and_no_spike_step_or_ramp(values, noise):
    updates = [reading("a", value, 1000 + 60 * n) for n, value in enumerate(values)]
    found = fix(parse_rules("rule r match (s) then s.noise = noise(s.v)"), updates)
    assert [each["new"] for each in found] == [noise] * (noise is not None)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (
            "s.limits.high",
            "s.limit.high",
            "no table `limit`.*\n.*\n.*\nhint: did you mean `limits`",
        ),
        ("s.limits.high", "s.limits.hi", "no column `hi`"),
        ("s.limits.high", "avg(s.v - s.limits.high, 1h)", "cannot stand inside a window"),
        ("s.limits.high", "estimate(s.v, 'limits')", "no column `neighbour`"),
        ("s.limits.high", "estimate(s.v, 3)", "name of a table in quotes"),
        ("| id ", "| name ", "3:3: a table's first row"),
        ("| wait |", "| high |", "a name of its own"),
        ("| 10 ", "| 1,5 ", "(?s)5:18: this cell holds no value.*with a point"),
        ("| 10 ", "| 1e999 ", "too large"),
        ("| 10 ", "", "this row has 3 cells"),
        ("| 1m   |          |", "| 1m | 2", "does not end with"),
        ("'off'", "'off", "quote is not closed"),
        ("'off'", "off", "(?s)which vertices it is for.*in quotes"),
        ("'off'", "'a|b'", "this row twice"),
        ("rule r", "table limits\n| id | a |\nrule r", "already a table"),
        ("rule r", "table empty\nrule r", "expected a row"),
    ],
)
def test_errors_name_their_cause(old, new, cause):
    with pytest.raises(InputError, match=cause):
        parse_rules((LIMITS + "rule r match (s) then s.v <= s.limits.high").replace(old, new))


def test_a_spoilt_table_is_read_or_refused():
    r, text, refused = random.Random(1), NEAR + LIMITS, 0
    for _ in range(300):
        at = r.randrange(len(text))
        try:
            parse_rules(
                text[:at]
                + r.choice([*"|'\"`/\n*:=-.e9\\", "//", ""])
                + text[at + r.randint(0, 3) :]
            )
        except InputError:
            refused += 1
    assert 100 < refused < 300
