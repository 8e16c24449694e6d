"""Logic, functions, aggregates, reach, the calendar and the clauses, each by its right values."""

import os
import random
import re
from datetime import UTC, datetime

import pytest
from generate_language import Aggregated, Logical, Seasonal
from harness import edge, reading, vertex, wait_for

from starclean.pipeline import InputError, check, fix, parse_rules, replay
from starclean.pipeline.engine import Engine
from starclean.pipeline.explain.plan import describe
from starclean.pipeline.explain.vertex import explain
from starclean.pipeline.operators.paths.paths import Paths
from starclean.pipeline.rules.syntax import Function, Read
from starclean.storage.messages.updates import convert

START = 1_700_000_000
KNOWN = vertex("s", n=2.5, t=" AHU-12 ", oz="12.0 oz", bad="n/a")


def rule(text):
    return parse_rules(f"rule r match {text}")


def told(events):
    return [(event["state"], event["ts"] - START) for event in events]


def subjects(text, updates):
    return [event["subject"] for event in check(rule(text), updates)]


@pytest.mark.parametrize(
    ("predicate", "truth"),
    [
        ("s.n = 1 or s.n = 2.5 and s.n = 3", False), ("not s.n = 1 and s.n = 3", False),
        ("s.gone = 1 or s.n > 1", True), ("s.gone = 1 or s.n < 1", None),
        ("s.gone = 1 and s.n < 1", False), ("not s.gone = 1", None),
        ("s.n in [1, 'x', 2.5]", True), ("s.gone not in [1]", None), ("s.n not in ['2.5']", True),
        ("s.n not between 1 and 2", True), ("s.bad not between 1 and 2", True),
        ("s.t contains 'ahu'", False), ("s.t starts with ' AHU'", True), ("s.t ends with ''", True),
        ("s.n contains '2'", False), ("s.t =~ 'AHU'", False), (r"s.t =~ ' AHU-\d+ '", True),
        ("s.n =~ '.*'", False), ("s.gone =~ '.*'", None),
        ("coalesce(s.gone, false) != true", True), ("number(s.bad) is null", True),
        ("number(s.bad) < 5", False),
    ],
)  # fmt: skip
def test_predicates(predicate, truth):
    broken = [subjects(f"(s) then {no} ({predicate})", [KNOWN]) for no in ("", "not")]
    assert broken == [["s"] * (truth is False), ["s"] * (truth is True)]


@pytest.mark.parametrize(
    ("operand", "value"),
    [
        ("round(s.n)", 3.0), ("round(-s.n)", -3.0), ("round(s.n / 3, 2)", 0.83),
        ("round(1250, -2)", 1300), ("round(0.49999999999999994)", 0.0), ("floor(-s.n)", -3.0),
        ("ceil(s.n)", 3.0), ("sqrt(s.n * 10)", 5.0), ("sqrt(-1)", None),
        ("least(s.gone, s.n, 7)", 2.5), ("greatest('a', 'b')", "b"), ("greatest(s.n, 'b')", None),
        ("upper(s.bad)", "N/A"), ("lower(trim(s.t))", "ahu-12"), ("number(s.oz)", 12.0),
        ("number('-3 C')", -3), ("number(s.n)", 2.5), ("coalesce(number(s.bad), s.n / 0, 7)", 7),
        (r"replace(s.t, '\D+', '\1')", r"\112\1"), ("number(replace('1,5', ',', '.'))", 1.5),
    ],
)  # fmt: skip
def test_functions(operand, value):
    found = [each["new"] for each in fix(rule(f"(s) then s.out = {operand}"), [KNOWN])]
    assert repr(found) == repr([] if value is None else [value])


def test_a_pattern_takes_linear_time_and_a_replacement_has_a_limit():
    long = [vertex("s", t="a" * 60_000)]
    assert subjects("(s) then s.t =~ '(a+)+b'", long) == ["s"]
    assert subjects("(s) then replace(s.t, 'a', 'aa') is not null", long) == ["s"]


def test_made_texts_are_safe_on_several_threads():
    updates = [vertex(f"s{n}", t=f" name{n // 2}" + " " * (n % 2)) for n in range(20_000)]
    text = """(x), (y) where upper(trim(x.t)) = upper(trim(y.t))
              then not upper(x.t) contains trim(upper(y.t))"""
    assert len(subjects(text, updates)) == len(updates)


METERS = [vertex("main", "Meter", kw=10), vertex("lone", "Meter", kw=1)]
METERS += [vertex(name, "Sub", kw=kw) for name, kw in zip("abcd", (1, 2, 4, None), strict=True)]
METERS += [edge("main", "feeds", name) for name in "abcd"] + [edge("main", "also", "a")]


@pytest.mark.parametrize(
    ("start", "where", "values"),
    [
        ("sum(s.kw", "", {"main": 7}), ("avg(s.kw", "where s.kw > 1", {"main": 3.0}),
        ("median(s.kw", "", {"main": 2}), ("min(s.kw", "", {"main": 1}),
        ("max(m.kw - s.kw", "", {"main": 9}), ("count(s", "", {"lone": 0, "main": 4}),
        ("count(s.kw", "", {"lone": 0, "main": 3}),
    ],
)  # fmt: skip
def test_aggregates_count_each_neighbour_once(start, where, values):
    text = f"(m:Meter) then m.out = {start} over (m)-[:feeds|also]->(s:Sub) {where})"
    assert repr({each["vertex"]: each["new"] for each in fix(rule(text), METERS)}) == repr(values)


def test_an_aggregate_is_shown_explained_and_planned():
    total = "sum(s.kw over (m)-[:feeds]->(s:Sub))"
    engine = Engine(rules := rule(f"(m:Meter) then abs(m.kw - {total}) <= 0.05 * m.kw"))
    [[event]] = engine.steps([convert(METERS)])
    assert event["values"] == {"m.kw": 10, total: 7}
    [found] = explain(engine, "main")["aggregates"]
    assert (found["aggregate"], found["value"], found["count"]) == (total, 7, 4)
    assert found["neighbours"][2] == {"id": "c", "value": 4}
    assert f"keeps      {total}" in "\n".join(next(describe(rules)))


def test_a_cycle_does_not_keep_itself_supplied():
    updates = [vertex("grid", "Supply"), *(vertex(name, "Meter") for name in "abc")]
    updates += [edge(*ends) for ends in [("grid", "f", "a"), *("afb", "bfc", "cfb")]]
    rules = """rule fed match (m:Meter) then (m)<-[:f*]-(:Supply)
               rule loop match (m:Meter) then not (m)-[:f*]->(m)
               rule near match (m:Meter) then hops((m)<-[:f*]-(:Supply)) <= 2"""
    cuts = [edge(*ends) | {"op": "delete_edge"} for ends in ("afb", "cfb")]
    events = replay(parse_rules(rules), [updates, *cuts])
    assert [f"{e['state']} {e['rule']} {e['subject']}" for e in events] == [
        "open loop b", "open loop c", "open near c", "open fed b", "open fed c", "closed near c",
        "closed loop b", "closed loop c",
    ]  # fmt: skip


def test_reach_and_loops_store_no_pairs_and_ignore_readings(monkeypatch):
    count = 3000
    ring = [vertex(f"m{n}", "Meter") for n in range(count)] + [vertex("m0", "Supply")]
    ring += [edge(f"m{n}", "f", f"m{(n + 1) % count}") for n in range(count)]
    engine = Engine(rule("(m) where m.kw > 0 then (m)<-[:f*]-(:Supply) and not (m)-[:f*]->(m)"))
    list(engine.steps([convert(ring)]))
    assert len(engine.graph.arrays.edges) < 8 * count
    monkeypatch.setattr(Paths, "step", lambda *_: pytest.fail("a reading has woken the paths"))
    [[event]] = engine.steps([convert(vertex("m5", kw=1))])
    assert event["subject"] == "m5"


def test_the_calendar_changes_with_no_message_and_keeps_to_its_zone():
    def at(*moment):
        return int(datetime(*moment, tzinfo=UTC).timestamp())

    rules = rule("(s) where weekday() >= 6 or hour() not between 7 and 17 then s.value < 5")
    friday = [reading("s", 9, ts=at(2024, 3, 29, 12))]
    events = replay(rules, friday, until=at(2024, 4, 1, 12), zone="Europe/Berlin")
    assert [event["ts"] for event in events] == [at(2024, 3, 29, 17), at(2024, 4, 1, 5)]
    assert not check(rules, friday) and check(rules, friday, zone="+09:30")
    assert not check(rules, [reading("s", 9)])  # with no time, the hour is unknown


@pytest.mark.parametrize(
    ("call", "value"),
    [
        ("mad(s.value, 1h)", 3), ("quantile(s.value, 1h, 0.9)", 7), ("slope(s.value, 25s)", 4.8),
        ("max(rate(s.value), 1h)", 9.3), ("sum(abs(s.value - previous(s.value)), 1h)", 99),
        ("samples(rate(s.value), 1h)", 4),
    ],
)  # fmt: skip
def test_robust_windows(call, value):
    updates = [reading("s", v, ts=START + 10 * n) for n, v in enumerate([1, 2, 4, 7, 100])]
    assert fix(rule(f"(s) then s.out = {call}"), updates)[0]["new"] == value


def test_a_quantile_is_not_upset_by_rounding():
    updates = [reading("s", n, ts=START + n) for n in range(91)]
    assert fix(rule("(s) then s.out = quantile(s.value, 1h, 0.7)"), updates)[0]["new"] == 63


def test_a_fix_clause_gives_a_value_or_takes_it_away():
    rules = parse_rules("""
        rule high match (s) then s.value <= 100 fix s.value = least(s.value, 100)
        rule low match (s) then s.value >= 0 fix s.value = null
        rule copy match (c)-[:of]->(s) then c.value = s.value""")
    updates = [reading("a", 120), reading("b", -9), reading("c", 5), edge("c", "of", "b")]
    found = {each["vertex"]: (each["old"], each["new"]) for each in fix(rules, updates)}
    assert found == {"a": (120, 100), "b": (-9, None)}


def test_severity_and_message():
    text = "{{{x.id}}} is at {round(x.value / 3, 1)} and not {y.value}; {x.gone}, {age(y.value)} s"
    rules = rule(
        f"(x)-[:of]->(y) then x.value = y.value message '{text}' fix none severity CRITICAL"
    )
    updates = [reading("y", True, ts=START), edge("x", "of", "y"), reading("x", 4, ts=START + 7)]
    opened, closed = [*replay(rules, [[updates[0]], updates[1:], [reading("x", True)]])]
    assert opened["message"] == "{x} is at 1.3 and not true; missing, 7 s"
    assert (opened["severity"], closed["severity"]) == ("critical", "critical")
    assert check(rule("(s) then s.value < 1"), updates)[0]["severity"] == "warning"


def test_clear_after_damps_flapping():
    rules = rule("(s) then s.value < 5 clear after 25s")
    updates = [reading("s", v, ts=START + 10 * n) for n, v in enumerate([9, 1, 9, 1, 1, 1, 1])]
    assert told(replay(rules, updates)) == [("open", 0), ("closed", 55)]
    assert check(rules, updates[:5]) and not check(rules, updates)
    assert not check(rules, [reading("s", 9), reading("s", 1)])  # no time passes here
    gone = {"op": "delete_vertex", "id": "s", "ts": START + 11}
    assert told(replay(rules, [*updates[:2], gone])) == [("open", 0), ("closed", 11)]


def test_a_violation_that_is_clearing_does_not_wait_for_its_for_again():
    rules = rule("(s) then s.value < 5 for 10m clear after 5m")
    updates = [reading("s", v, ts=START + t) for t, v in [(0, 9), (700, 1), (760, 9), (1500, 1)]]
    assert told(replay(rules, updates, until=START + 9000)) == [("open", 600), ("closed", 1800)]


def test_the_daemon_has_the_zone_and_holds_a_violation_over_a_crash(site):
    site.configure(time={"zone": "+03:00", "lateness_s": 3600}, clean={"publish": True})
    client = site.start("rule r match (s) where hour() = 1 then s.value < 5 clear after 1m")
    client.send([reading("s", 9, ts=START)]), client.send([reading("s", 1, ts=START + 1)])
    client.settle()
    assert client.on("out/clean/")[-1]["quality"] == "good"
    site.kill(), site.start()
    clearing = site.api("explain", vertex="s")["clearing"]
    assert clearing == [{"rule": "r", "since": START + 1, "closes": START + 61}]
    client.send([reading("s", 2, ts=START + 99)])
    wait_for(lambda: {*told(client.events)} == {("open", 0), ("closed", 61)})


NEW_WORDS = "or not in contains starts ends with over severity message clear after hops hour null"


@pytest.mark.parametrize("word", [*NEW_WORDS.split(), "none", "certain", "cheapest"])
def test_the_new_words_are_still_names(word):
    text = "rule @ match (@:@)-[:@]->(y) where @.@ = @(y.@) and not (@)-[:@]->() then @.@ = 1"
    [found] = parse_rules(text.replace("@", word), functions=[own := Function(word, "python")])
    assert (found.name, found.labels[word], found.edges[0].label) == (word,) * 3
    assert found.where[0].arguments[1].function == own
    assert found.then.arguments[0] == Read(word, word)
    if word != "not":
        assert parse_rules(f"rule r match ({word}) then {word}.a = 1 fix {word}.a = {word}.b")


@pytest.mark.parametrize("kind", [Logical, Aggregated, Seasonal])
def test_damaged_rules_are_refused_with_a_caret_or_run(kind):
    r, taken = random.Random(1), 0
    for seed in range(int(os.environ.get("FUZZ_ROUNDS", 400))):
        world = kind.of(seed % 40)
        tokens = re.findall(r"\w+|\s+|.", r.choice(world.rules().split("\n")))
        for _ in range(r.randint(1, 2)):
            tokens[r.randrange(len(tokens))] = r.choice(
                [*tokens, *"`'\\{}[]\0*", *NEW_WORDS.split(), ""]
            )
        try:
            rules = parse_rules("".join(tokens), "f")
        except InputError as error:
            assert re.match(r"f:1:\d+: .+\n.*\n *\^\nhint: .", str(error)), "".join(tokens)
            continue
        taken += len([*describe(rules), *replay(rules, world.stream(2))]) > 0
    assert taken > 10
