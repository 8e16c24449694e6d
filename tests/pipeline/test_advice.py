"""Each warning about rules, on data that gives it and on data that nearly does."""

import re
from pathlib import Path

import pytest
from generate_language import Aggregated, Logical
from harness import CONFIGS, edge, vertex

from starclean.pipeline import check, parse_rules
from starclean.pipeline.advice.adviser import MOST_WARNINGS, Adviser
from starclean.pipeline.advice.names import slip_for
from starclean.pipeline.api import evaluated

ROOT = Path(__file__).parents[2]
FINE = "that is fine if the site has no such thing"


def warned(rules, *updates):
    rules = parse_rules(rules if "rule " in rules else f"rule r {rules}")
    if not updates:
        return [each.text for each in Adviser(rules).advice()]
    engine = evaluated(rules, [[*updates]]).engine
    advice = Adviser(rules).advice(engine.graph, engine.stages.view)
    assert advice == Adviser(rules).advice(engine.graph)
    return [each.text for each in advice]


def site(*attrs, **common):
    """Six sensors in a room on a floor. The first ones have attributes of their own."""
    updates = [vertex("lab", "Room", area=9), vertex("f1", "Floor"), edge("lab", "on", "f1")]
    for n, own in enumerate([*attrs, *[{}] * (6 - len(attrs))]):
        updates += [vertex(f"s{n}", "Sensor", **{"value": 20 + n, **common, **own})]
        updates += [edge(f"s{n}", "in", "lab")]
    return updates


def guarded(guard):
    return f"match (s:Sensor) where {guard} then s.value < 0"


@pytest.mark.parametrize(
    ("guard", "values", "mend"),
    [
        ("s.m != true", [], "coalesce(s.m, false) != true"),
        ("s.m != true", [True, False], "coalesce(s.m, false) != true"),
        ("s.m != false", [True, False], "coalesce(s.m, true) != false"),
        ("s.m = false", [True, False], "coalesce(s.m, false) = false"),
        ("not s.m = true", [True], "not coalesce(s.m, false) = true"),
        ("'off' != lower(s.m)", ["Off"], None),
        ("lower(s.m) != 'off'", ["Off", "on"], "lower(coalesce(s.m, '')) != 'off'"),
        ("s.m not in ['a', 'b']", ["a", "c"], "not coalesce(s.m, '') in ['a', 'b']"),
        ("not s.m contains 'x'", ["axe", "b"], "not coalesce(s.m, '') contains 'x'"),
        ("s.m != 3", [3, 4], "coalesce(s.m, 0) != 3"),
        ("s.m != 0", [0, 4], None),
        ("s.m != ''", ["", "a"], None),
        ("s.m > 2", [3], None),
        ("s.m not between -1 and 1", [3], None),
    ],
)
def test_an_unknown_guard_and_a_mend_that_only_adds_those_that_lack_it(guard, values, mend):
    data = site(*({"m": value} for value in values))
    [warning] = warned(guarded(guard), *data)
    assert f"is unknown for {f'{6 - len(values)} of 6' if values else 'all 6'} vertices" in warning
    assert re.findall("write `(.*)`", warning) == [mend] * bool(mend)
    if mend:
        before, after = (
            {found["subject"] for found in check(parse_rules(f"rule r {guarded(each)}"), data)}
            for each in (guard, mend)
        )
        assert after == before | {f"s{n}" for n in range(len(values), 6)}
        assert not warned(guarded(mend), *data)


@pytest.mark.parametrize(
    ("rule", "data"),
    [
        (guarded("s.m != true"), site(*[{"m": False}] * 3)),
        (guarded("s.m = true"), site({"m": True})),
        (guarded("s.m is null or s.m != true"), site({"m": True})),
        (guarded("s.m is not null and s.m != true"), site({"m": False})),
        (guarded("s.m is null and s.value_error is null and s.clock_error is null"), site()),
        (guarded("s.kind = 'pump' and s.rpm > 0"), site({"kind": "pump", "rpm": 0}, kind="air")),
        (guarded("s.id starts with 's0' and s.m != true"), site({"m": False})),
        (guarded("previous(s.value) != 0 and rate(s.value) > 1"), site()),
        (guarded("s.value > 1000"), site()),
        (guarded("s.value != 'error'"), site()),
        (guarded("s.m = 1"), site({"m": 1}, m="1")),
        (guarded("s.m in [1, 'a']"), site(m=1)),
        (guarded("s.value between 5 and 5"), site()),
        ("match (s) where s.m > 0 then s.value < 9", site({"m": 1})),
        ("match (s) then s.m between 0 and 9", site({"m": "error"})),
        ("match (s:Sensor) then s.value between s.a and s.b", site({}, {"a": 0}, a=9, b=5)),
        ("match (s:Sensor)<-[:in]-(r:Room) then s.id is null", site()),
        ("match (s:Sensor) then not (s)<-[:in]-(:Room)", site()),
        ("match (s:Sensor) then count(r over (s)<-[:in]-(r:Room)) = 0", site()),
        ("match (s:Sensor)<-[:in]-(r:Room) then r.area > 0", [*site(), edge("lab", "in", "s0")]),
        ("match (s:Sensor)-[:in/on]->(f:Floor) then s.value < 50", site()),
        ("match (s:Sensor)-[:in]->(r)-[:on]->(f) then (s)-[:level]->(f)", site()),
        ("match (x:Sensor), (y:Sensor) where x.value = y.value then x.id = y.id", site()),
        ("match (s:Sensor) then s.value < 50", [*site(), vertex("plug", power=3)]),
        ("match (s:Sensor) then s.value < 50", [*site(), vertex("x", ["A", "Sensor"], value=3)]),
    ],
)
def test_what_is_no_mistake(rule, data):
    assert warned(rule, *data) == []


@pytest.mark.parametrize(
    ("rule", "data", "words"),
    [
        (guarded("s.m = 'true'"), site(m=True), "always a boolean in the data, and 'true' is text"),
        (guarded("s.m != 'true'"), site(m=True), "is always true, because"),
        (guarded("s.value < '100'"), site(), "write 100 without quotes"),
        (guarded("s.value in ['20', '21']"), site(), "is never true"),
        (guarded("s.m = true"), site(m="true"), "write 'true' in quotes"),
        (guarded("s.m = true"), site(m="ON"), "such as 'ON', and true is a boolean"),
        (guarded("s.m > 5 and abs(s.m) < 9"), site(m="7.5"), "or write `number(s.m)`"),
        (guarded("s.m = s.value"), site(m="20"), "`s.value` is always a number"),
        (guarded("s.id = 5"), [], "write '5' in quotes"),
        (guarded("hour() < '5'"), [], "write 5 without quotes"),
        (guarded("s.value between 85 and -40"), [], "the lower end must come first"),
        (guarded("hour() between 22 and 6"), [], "write `(hour() >= 22 or hour() <= 6)`"),
        (guarded("s.value between s.a and s.b"), site(a=9, b=5), "never true in this data"),
        (guarded("s.m = 'a' and s.m = 'b'"), site(m="a"), "write `s.m in ['a', 'b']`"),
        (guarded("s.m = 'Air'"), site(m="air"), "did you mean 'air'?"),
        (guarded("s.m = 'unoccupied'"), site(m="occupied"), f"'unoccupied' (used by r); {FINE}"),
        (guarded("s.maintenence != true"), site({"maintenance": True}), "mean `maintenance`?"),
        ("match (s:Senser)-[:in]->(r:Room) then s.value < 9", site(), "did you mean `Sensor`?"),
        ("match (s:Sensor)<-[:in]-(r:Room) then s.value < 9", site(), "(r:Room)<-[:in]-(s:Sensor)"),
        ("match (x)<-[:in]-(r)-[:in]->(y) then x.value <= y.value", site(), "other way round"),
        ("match (s:Sensor) then (s)<-[:in]-(:Room)", site(), "other way round"),
        ("match (s:Sensor) then (s)<-[:in*]-(:Room)", site(), "other way round"),
        ("match (r:Room) then count(s over (r)-[:in]->(s:Sensor)) > 1", site(), "other way round"),
        ("match (s:Sensor)-[:in]->(f:Floor) then s.value < 9", site(), "has no `(s:Sensor)-[:in]"),
        ("match (r:Room) then r.value < 9", site(), "under the label `Sensor`"),
    ],
)
def test_one_mistake_gives_one_warning(rule, data, words):
    [warning] = warned(rule, *data)
    assert words in warning


@pytest.mark.parametrize(
    ("rule", "label", "reason"),
    [
        ("match (s:Sensor) then s.value < 50", None, "lacks the label `Sensor`, so it may be"),
        ("match (s:Sensor) then s.value < s.high", "Sensor", "has no `high`"),
        ("match (s:Sensor)-[:in]->(r:Room) then s.value < r.area", "Sensor", "lacks an edge"),
    ],
)
def test_a_device_that_no_rule_covers(rule, label, reason):
    data = [*site(high=9), vertex("new", label, value=3)]
    [warning] = warned(rule, *data)
    assert warning.startswith(
        f"no rule checks the readings of `new`; it sends `value` but {reason}"
    )
    assert not warned(rule, *data, {"op": "delete_vertex", "id": "new"})
    assert not warned(f"rule r {rule} rule any match (s) then s.value < 99", *data)


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("battery_low", "battery"), ("phase_a", "phase_b"), ("temperature_f", "temperature"),
        ("pressure", "presence"), ("co2", "co"), ("EndDevice", "Device"), ("Roof", "Room"),
        ("AHU-1", "AHU-2"), ("inactive", "active"), ("kwh", "kw"), ("hasPart", "hasPoint"),
    ],
)  # fmt: skip
def test_no_hint_offers_another_thing(name, other):
    assert slip_for(name, [other]) is None and slip_for(other, [name]) is None


def test_text_is_printable_and_lists_are_short():
    strays = [vertex(f"\x1b[2J{n}" + "x" * 150, value=1) for n in range(50)]
    [warning] = warned("match (s:Sensor) then s.value < 50", *site(), *strays)
    assert warning.isprintable() and "and 47 more" in warning and len(warning) < 700
    rules = "".join(f"rule r{n} match (s) then s.a between {n + 1} and 0\n" for n in range(99))
    assert len(warned(rules)) == MOST_WARNINGS


def test_a_state_that_has_occurred_is_not_missed_again():
    adviser, counts = Adviser(rules := parse_rules(f"rule r {guarded('''s.m = 'on' ''')}")), []
    for state in "off", "on", "off":
        counts.append(len(adviser.advice(evaluated(rules, [site(m=state)]).engine.graph)))
    assert counts == [1, 0, 0]


@pytest.mark.parametrize(
    "data", [CONFIGS / "site.jsonl", *sorted(ROOT.glob("tests/examples/*.expected.jsonl"))]
)
def test_the_examples_get_no_warning(data):
    data = data.with_name(data.name.replace(".expected", ""))
    engine = evaluated(parse_rules(data.with_suffix(".rules").read_text()), [data]).engine
    assert Adviser(engine.rules).advice(engine.graph) == []


@pytest.mark.parametrize("kind", [Logical, Aggregated])
def test_any_rules_on_any_graph_and_none_that_is_broken_is_said_to_match_nothing(kind):
    for seed in range(40):
        world = kind.of(seed)
        outcome = evaluated(rules := parse_rules(world.rules()), [world.stream(30)])
        for rule in rules:
            advice = Adviser(rules).advice(outcome.engine.graph, outcome.engine.stages.view)
            if any(found["rule"] == rule.name for found in outcome.violations):
                idle = f"in the rule {rule.name}, nothing"
                assert not [each for each in advice if each.text.startswith(idle)], seed


@pytest.mark.parametrize(
    ("guard", "words"),
    [
        ("hour() >= 22 and hour() <= 6", "join them with `or`"),
        ("hour() >= 6 and hour() <= 22", None),
        ("weekday() in [6, 0]", "Sunday is 7"), ("weekday() in [6, 7]", None),
        ("lower(s.state) = 'ON'", "write 'on'"), ("upper(s.state) = 'ON'", None),
        ("hour() not between 22 and 6", "always true, because"),
        ("hour() not between 22 and 6", "`not (hour() >= 22 or hour() <= 6)`"),
        ("abs(s.value) contains '5'", "never text"), ("s.id contains '5'", None),
    ],
)  # fmt: skip
def test_constants_that_no_value_can_meet(guard, words):
    assert [words in text for text in warned(guarded(guard))] == [True] * bool(words)


@pytest.mark.parametrize(
    ("label", "where", "ending", "count"),
    [
        ("M", "", "", 1),
        ("Sub", "", "", 0),
        ("M", "where s.kw < 9", "", 0),
        ("M", "", "fix none", 0),
    ],
)
def test_a_fix_from_an_aggregate_of_values_that_get_fixed(label, where, ending, count):
    total = f"sum(s.kw over (m)-[:feeds]->(s:{label}) {where})"
    found = warned(f"match (m:M) then m.kw = {total} {ending}")
    assert ["as it was reported" in text for text in found] == [True] * count
