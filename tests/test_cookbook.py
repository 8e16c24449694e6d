"""Each rule of the cookbook, as its page has it, on data that breaks it and data that keeps it."""

import re
import tomllib
from pathlib import Path

import pytest

from starclean.daemon.cases.running import run_cases
from starclean.pipeline import parse_rules

ROOT = Path(__file__).parent.parent
PAGES = "\n".join(page.read_text() for page in sorted(ROOT.glob("docs/cookbook*.md")))
BLOCKS = re.findall(r"^```\n(.*?)^```", PAGES, re.DOTALL | re.MULTILINE)
RULES = {block.split()[1]: block for block in BLOCKS}
CASES = re.split(r"(?m)^(?=\[\[case\]\])", (ROOT / "tests/cases/cookbook.toml").read_text())[1:]


def subjects(text, rule, *kinds):
    checks = [c for case in tomllib.loads(text)["case"] for k in kinds for c in case.get(k, ())]
    return {check["subject"] for check in checks if check["rule"] == rule}


@pytest.mark.parametrize("name", RULES)
def test_a_rule_is_broken_and_kept(name):
    text = "".join(case for case in CASES if f'rule = "{name}"' in case)
    assert text and subjects(text, name, "open", "ever_open"), "no case breaks it"
    assert subjects(text, name, "never_open"), "no case keeps it"
    results = run_cases(text, parse_rules(RULES[name]))
    assert [line for result in results for line in result.failures] == []


def test_each_heading_has_one_rule_and_each_case_has_its_rule():
    assert len(parse_rules("".join(BLOCKS))) == len(RULES) == PAGES.count("\n### ") >= 30
    assert {name for case in CASES for name in re.findall(r'rule = "(\w+)"', case)} == {*RULES}


def test_the_rules_show_the_whole_language():
    functions = "coalesce round floor ceil sqrt least greatest upper trim replace number hour"
    functions += " weekday month mad quantile slope hops"
    wanted = [rf"\b{name}\(" for name in functions.split()]
    wanted += [rf"\b{name}\([\w.]+ over " for name in ("sum", "avg", "median", "min", "max")]
    wanted += [r"count\(\w+ over ", " or ", r"not \(", r"\w in \[", r"not in \[", "not between"]
    wanted += ["contains", "starts with", "ends with", "=~", r"\*\]", r"avg\(rate\(", "= null"]
    wanted += [r"fix \w+\.\w+ = \w+\(", "severity", "message", "clear after"]
    assert [each for each in wanted if not re.search(each, "".join(BLOCKS))] == []
