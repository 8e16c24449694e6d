"""The examples in the docs do what they say."""

import json
import re
from pathlib import Path

import pytest
from harness import CONFIGS

from starclean.daemon.monitoring.metrics import Metrics
from starclean.pipeline import parse_rules, replay
from starclean.pipeline.api import evaluated
from starclean.storage.reading.inputs import Inputs
from starclean.storage.reading.options import ReadOptions

ROOT = Path(__file__).parent.parent


def blocks(page):
    return re.findall(r"^```\w*\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def test_the_readme_shows_the_real_events():
    rule, message, events = blocks("README.md")[2:5]
    lab = (CONFIGS / "site.jsonl").read_text().splitlines()[:-1]
    assert list(replay(parse_rules(rule), [*lab, message])) == [
        *map(json.loads, events.splitlines())
    ]


def test_the_python_example_runs(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    for block in blocks("docs/python.md"):
        exec(block, {})
    assert capsys.readouterr().out == "s3 {'x.value': 88.1}\n"


@pytest.mark.parametrize("page", ["rules", "time", "links", "stars"])
def test_the_rules_of_a_page_parse(page):
    text = "".join(each for each in blocks(f"docs/{page}.md") if re.match(r"//|rule [a-z]", each))
    assert len(parse_rules(text)) == len(re.findall("^rule ", text, re.MULTILINE)) > 0


def test_the_page_on_predictions_shows_the_real_events():
    rule, updates, events = blocks("docs/predictions.md")[:3]
    told = replay(parse_rules(rule), updates.splitlines())
    assert [*told] == [*map(json.loads, events.splitlines())]


def test_the_example_of_a_new_check_is_the_real_code():
    files = "kernels/operators/measures", "pipeline/rules/functions", "tests/support/reference_time"
    for block, file in zip(blocks("docs/architecture.md")[1:], files, strict=True):
        assert block in (ROOT / f"{file}.py").read_text()


def test_every_metric_is_described():
    page = (ROOT / "docs/monitoring.md").read_text()
    names = [family.name for family in Metrics().registry.collect()]
    ours = [name.removeprefix("starclean_") for name in names if name.startswith("starclean_")]
    assert ours and [name for name in ours if f"`{name}" not in page] == []


def test_the_plant_guide_finds_and_fixes_what_it_says(tmp_path):
    [rules] = re.findall(
        r"^   ```\n(   rule .*?)```", (ROOT / "docs/plant.md").read_text(), re.DOTALL | re.MULTILINE
    )
    inputs = Inputs(ReadOptions(label=["Sensor"], edge=["room=in:Room"]))
    readings = [
        {"op": "vertex", "id": f"TT-10{n}", "attrs": {"temperature": t}}
        for n, t in ((1, 71.5), (2, 72.0), (3, 850))
    ]
    outcome = evaluated(parse_rules(rules), [CONFIGS / "inventory.csv", readings], inputs=inputs)
    assert {(fix["vertex"], fix["new"]) for fix in outcome.fixes} == {
        ("TT-103", "°C"),
        ("TT-103", 72.0),
    }


def test_every_link_in_the_docs_leads_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
            assert anchor in [
                re.sub(r"[^\w -]", "", h).replace(" ", "-").lower() for h in headings
            ], (page.name, anchor)
