"""The shipped packs: what they say, how they are damped, and the cases of those for a plant."""

import sys
import tomllib
from pathlib import Path

import pytest
from harness import CONFIGS

from starclean.daemon.cases.running import run_cases
from starclean.pipeline import parse_rules, replay

ROOT = Path(__file__).parent.parent
PACKS = "environment", "zigbee", "brick", "meters", "air_handlers"
FOR_A_PLANT = pytest.mark.parametrize("pack", ["meters", "air_handlers"])


def rules_of(*packs):
    return parse_rules("\n".join((CONFIGS / f"{pack}.rules").read_text() for pack in packs))


def cases_of(pack):
    return (ROOT / f"tests/cases/{pack}.toml").read_text()


def failures(text, pack):
    return {each.name: each.failures for each in run_cases(text, rules_of(pack)) if each.failures}


def test_the_packs_go_together_and_each_rule_says_what_to_do():
    assert [rule.name for rule in rules_of(*PACKS) if not rule.message] == []


def test_the_pack_for_models_needs_no_time():
    assert not any(rule.uses_time for rule in rules_of("brick"))


@FOR_A_PLANT
def test_the_cases_pass(pack):
    assert failures(cases_of(pack), pack) == {}


@FOR_A_PLANT
def test_each_rule_only_reports_and_is_both_broken_and_kept(pack):
    cases, rules = tomllib.loads(cases_of(pack))["case"], rules_of(pack)
    assert {rule.fix for rule in rules} == {"none"}
    broken = {check["rule"] for case in cases for check in case.get("open", ())}
    assert broken == {rule.name for rule in rules}
    assert cases[0]["never_open"] == "anything"  # the sound plant, which has every reading


@pytest.mark.parametrize(
    ("pack", "rule", "attribute", "values", "states"),
    [
        ("environment", "temperature_possible", "temperature", [85, 20] * 5, ["open", "closed"]),
        ("zigbee", "battery_charged", "battery", [15, 16] * 5, ["open", "closed"]),
        ("zigbee", "link_strong", "linkquality", [10, 60] * 5, []),
        ("zigbee", "link_strong", "linkquality", [10] * 8 + [60], ["open", "closed"]),
    ],
)
def test_a_value_that_hovers_is_one_violation_at_most(pack, rule, attribute, values, states):
    start_s, device = 1_700_000_000, {"op": "vertex", "id": "d", "label": "Device"}
    updates = [
        device | {"attrs": {attribute: value}, "ts": start_s + 300 * n}
        for n, value in enumerate(values)
    ]
    events = replay(rules_of(pack), updates, until=start_s + 86_400)
    assert [event["state"] for event in events if event.get("rule") == rule] == states


@pytest.fixture
def workload(monkeypatch):
    monkeypatch.setattr(sys, "path", [str(ROOT), *sys.path])
    from benchmarks.support import pack

    return pack


def test_the_benchmark_has_the_range_and_room_rules_without_time(workload):
    rules = parse_rules(workload.without_time())
    assert not any(rule.uses_time for rule in rules)
    wanted = {r.name for r in rules_of("environment") if "possible" in r.name or "room" in r.name}
    assert len(wanted) == 9 and wanted <= {rule.name for rule in rules}


@pytest.mark.parametrize("has_time", [True, False])
def test_the_benchmark_takes_the_right_events_and_no_others(workload, has_time):
    site, rules = workload.Pack(2000), workload.RULES if has_time else workload.without_time()
    events = [*replay(parse_rules(rules), [*site.inventory(), *site.messages(30)])]
    site.verify(events, has_time=has_time)
    for state in "open", "closed":
        with pytest.raises(SystemExit):
            half = len(events) // 2
            kept = [*events[:half], *(e for e in events[half:] if e["state"] != state)]
            site.verify(kept, has_time=has_time)
