"""`starclean test`, and the format of its cases."""

import re
from contextlib import ExitStack

import pytest
from harness import TESTS, Site

from starclean.daemon.cases.entries import top_entry
from starclean.daemon.cases.reading import read_cases
from starclean.daemon.cases.running import run_cases
from starclean.pipeline import InputError, parse_rules

RULES = parse_rules("""
rule hot match (s:Sensor) then s.value < 50 fix none
rule heard match (s:Sensor) then silence(s.value) <= 30m
rule floor match (s:Sensor)-[:in]->(r:Room) then s.floor = r.floor
rule placed match (s:Sensor) then (s)-[:in]->(:Room) fix none
rule near match (s:Sensor)-[:in]->(:Room)-[:in]->(b:Wing) then (s)-[:under]->(b)
""")
SETUP = """[setup]
vertices.lab = { label = "Room", floor = 2 }
vertices.s1 = { label = "Sensor", value = 20, floor = 2 }
edges = [["s1", "in", "lab"]]
[[case]]
name = "one"
"""
HOT = '{ rule = "hot", subject = "s1" }'
FLOOR = '{ vertex = "s1", attr = "floor" }'
NOTHING = '\nnever_open = "anything"'


def failures(case):
    [result] = run_cases(SETUP + case, RULES)
    return "\n".join(result.failures)


@pytest.mark.parametrize(
    ("values", "at_end", "ever"),
    [([0, 0], False, False), ([1, 0], False, True), ([0, 1], True, True)],
)
def test_each_kind_of_check_passes_and_fails(values, at_end, ever):
    value, floor = [20 + 70 * n for n in values], [2 + n for n in values]
    data = f'readings = [{{ every = "1m", id = "s1", value = {value}, floor = {floor} }}]\n'
    for word, what in ("open", HOT), ("fixed", FLOOR):
        passes = {"": at_end, "not_": not at_end, "ever_": ever, "never_": not ever}
        assert {k: not failures(f"{data}{k}{word} = [{what}]") for k in passes} == passes


@pytest.mark.parametrize(
    "case",
    [
        'until = "30m"' + NOTHING,
        'until = "31m"\nopen = [{ rule = "heard", subject = "s1", at = "30m1s" }]',
        "vertices.s1.value = 50\n"
        'open = [{ rule = "hot", subject = "s1", values."s.value" = 50.0 }]',
        'vertices.s1.floor = nan\nfixed = [{ vertex = "s1", attr = "floor", old = nan, new = 2 }]',
        'vertices.7 = { label = ["Sensor", "Old"], attrs = { label = "x" } }\n'
        'open = [{ rule = "placed", subject = 7 }]\nnot_open = [{ subject = "s1" }]',
        'vertices.w.label = "Wing"\nedges = [["lab", "in", "w"]]\n'
        'fixed = [{ edge = ["s1", "under", "w"], rule = "near" }]',
        'updates = [{ at = "5m", op = "delete_vertex", id = "lab" },\n'
        """'{"op": "vertex", "id": "s1", "attrs": {"value": 99}}']\n"""
        'open = [{ rule = "placed", subject = "s1", at = "5m" },\n'
        '{ rule = "hot", subject = "s1", at = "5m" }]',
        'updates = [{ op = "vertex", id = "s1", attrs.value = 99, ts = 2025-06-01T00:00:00Z }]\n'
        'open = [{ rule = "hot", subject = "s1", at = "0s" }]\nnever_open = [{ rule = "heard" }]',
        'updates = [{ op = "vertex", id = "s1", attrs.value = 21, trusted = true }]\n'
        'fixed = [{ vertex = "s1", attr = "value", new = 21, rule = "truth" }]',
    ],
)
def test_a_case_that_holds(case):
    assert failures(case) == ""


def test_each_case_has_a_graph_of_its_own():
    text = f'{SETUP}vertices.s1.value = 99\nopen = [{HOT}]\n[[case]]\nname = "two"{NOTHING}'
    assert run_cases(text, RULES) == [("one", 5, []), ("two", 9, [])]


def test_a_failure_says_what_was_expected_and_what_was_found():
    assert failures("""readings = [{ every = "1m", id = "s1", value = [20, 99, 20], floor = 1 }]
open = [{ rule = "hot", subject = "s1" }]
never_open = [{ rule = "hot" }]
fixed = [{ vertex = "s1", attr = "floor", new = true }]""").splitlines() == [
        "line 8: expected a violation of hot by s1 at the end",
        "  found none; these were reported:",
        "    at 1m: violation  s1 breaks hot: value is 99",
        "    at 2m: closed     s1 no longer breaks hot",
        "line 9: expected no violation of hot ever",
        "  found at 1m: violation  s1 breaks hot: value is 99",
        "line 10: expected a fix of floor of s1 at the end, with new = true",
        "  found at 0s: fix        floor of s1 should be 2, not 1 (by floor), with new = 2",
    ]


def test_the_start_is_in_the_zone():
    more = f'\n[[case]]\nname = "two"\nzone = "Asia/Tokyo"\nstart = 2024-01-01T09:00:00{NOTHING}'
    cases = read_cases(f'zone = "Europe/Berlin"\n{SETUP}{NOTHING}{more}', RULES, "")
    assert [(case.zone, case.start_s) for case in cases] == [
        ("Europe/Berlin", 1_704_067_200 - 3600),
        ("Asia/Tokyo", 1_704_067_200),
    ]


@pytest.mark.parametrize(
    ("case", "error"),
    [
        ("open = []", "5: the case checks nothing"),
        ('not_open = [\n{ rule = "hott" }]', "8: the rule file has no rule `hott`; did you mean"),
        ('not_open = [{ subject = "s9" }]', "7: the case makes no vertex `s9`"),
        ('not_open = [{ message = "x" }]', "7: `not_open` takes no `message`"),
        ('not_fixed = [{ rule = "hot" }]', "7: `hot` has `fix none`"),
        ('not_fixed = [{ attr = "flor" }]', "7: neither the case nor the rules have"),
        ('not_fixed = [{ edge = ["s1", "in", "lab"] }]', "7: no rule deduces an edge `in`"),
        ('open = [{ rule = "hot" }]', "7: `open` needs `rule` and `subject`"),
        ('open = "anything"', "7: `open` must be a list"),
        ("not_opne = []", "7: `not_opne` has no meaning here; did you mean `not_open`?"),
        ('edges = [["s1", "in", "lob"]]', "7: the case makes no vertex `lob`"),
        ('edges = ["s1", "in", "lab"]', "7: an edge is a list of three"),
        ("vertices.a.b = { value = 1 }", "7: `b` must be text, a number"),
        ('readings = [{ id = "s2", value = 1 }]', "7: the case makes no vertex `s2`"),
        ('readings = [{ id = "s1", value = [1, 2] }]', "7: several readings need the time"),
        ('readings = [{ id = "s1", a = 1 },\n{ id = "s1", a = 2 }]', "8: `s1` already has"),
        ('readings = [{ id = "s1", a = 1, every = "1s", until = "9d" }]', "7: a case can have at"),
        ('readings = [{ id = "s1", a = 1, at = 10 }]', "7: `at` must be a duration"),
        ('until = "1m"\nreadings = [{ id = "s1", a = 1, at = "2m" }]', "7: `until` counts from"),
        ('updates = [{ op = "vertx", id = "s1" }]', "7: Invalid value 'vertx'"),
        ("start = 2199-01-01", "7: `start` must be a past time"),
        ("""updates = ['{"op": "vertex", "id": 1, "ts": 9e9}']""", "7: this would happen in the"),
        ("start = 08:00:00", "7: `start` must be a past time"),
        ('zone = "Mars\\u001b"', "7: `zone` must be a name"),
        ('not_open = "Anything"', '7: `not_open` must be a list, or "anything"'),
        ('until =\xa0"10m"', r"7: this is not TOML: the line has \xa0"),
        ("until = 10m", "7: this is not TOML"),
        ("vertices.s1.value = null", "7: this is not TOML"),
        (f'{NOTHING}\n[[case]]\nname = "one"{NOTHING}', "9: the case on line 5 is also named"),
    ],
)
def test_what_cannot_be_used_is_refused_with_its_line(case, error):
    with pytest.raises(InputError) as refusal:
        run_cases(SETUP + case, RULES, "c.toml")
    assert str(refusal.value).startswith(f"c.toml:{error}")


def test_lines_are_found_in_every_form_of_toml():
    text = '''a = """
[[b]] \\""" # x = 1
""""
[[b]]  # [[b]]
"c.d" . e = [ 2024-01-01 08:00:00, \'\'\'
]\'\'\', { f = "}" },
]
[[b]]
[[b.g]]
[[b.g]]
[b.g.h]
i = []
'''
    lines = top_entry(text, "").lines
    assert [lines["b", 0, "c.d", "e", place] for place in range(3)] == [5, 5, 6]
    assert (lines["b", 1], lines["b", 1, "g", 1, "h", "i"]) == (8, 12)


def test_the_command_on_the_example_in_the_docs(tmp_path):
    page = (TESTS.parent / "docs/testing.md").read_text()
    rules, cases, output = re.findall(r"^```\w*\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    (tmp_path / "limits.py").write_text("def limit(value):\n    return 300\n")

    with ExitStack() as stack:
        site = Site(stack, tmp_path, 1883)  # for its configuration; nothing connects
        model = {"kind": "python", "path": "limits.py", "function": "limit"}
        site.configure(**{"models.limit": model})

        def run(rules, cases):
            (tmp_path / "site.rules").write_text(rules)
            (tmp_path / "cases.toml").write_text(cases, "utf-8-sig", newline="\r\n")
            done = site.command("test", tmp_path / "site.rules", tmp_path / "cases.toml")
            return done.returncode, (done.stdout + done.stderr).replace(f"{tmp_path}/", "")

        assert run(rules, cases) == (0, "3 passed, 0 failed.\n")
        wide = rules.replace("<= 3\n", "<= limit(x.value)\n")
        code, text = run(wide, cases.replace("A spike", r"A \u001b[2J"))
        assert code == 1 and text.startswith(output) and text.endswith("\n1 passed, 2 failed.\n")
        assert r"FAILED A \x1b[2J" in text
        assert run(rules, "") == (
            2,
            "cases.toml:1: there is no case in it: head each one with [[case]]\n",
        )
