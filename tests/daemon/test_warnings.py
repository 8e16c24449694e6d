"""The warnings about rules, in the commands and in the daemon."""

import json
from pathlib import Path

import pytest
from feeds import PACKS, Feed
from harness import CONFIGS, only_mosquitto, starclean, vertex, wait_for
from test_formats import ZIGBEE

from starclean.daemon import demo
from starclean.daemon.demo.site import SCENES
from starclean.pipeline import parse_rules
from starclean.pipeline.advice.adviser import Adviser
from starclean.pipeline.engine import Engine
from starclean.storage.messages.updates import convert

EMPTY = "rule empty match (s:Sensor) then s.value between 9 and 1 fix none\n"
SKIPS = "rule skips match (s:Sensor) where s.maintenance != true then s.value < 50\n"


@pytest.mark.parametrize("command", ["check", "fix", "replay", "plan"])
def test_each_command_warns_beside_its_output(command, tmp_path):
    (rules := tmp_path / "r").write_text(SKIPS + EMPTY.replace("s.value", "s.range"))
    done = starclean(command, rules, *[CONFIGS / "site.jsonl"] * (command != "plan"))
    assert done.returncode == 0 and "starclean:" not in done.stdout
    assert "starclean: in the rule empty, `s.range between 9 and 1` is never true" in done.stderr
    assert ("`coalesce(s.maintenance, false) != true`" in done.stderr) == (command != "plan")


def warnings_after_each(rules, messages):
    engine = Engine(parse_rules(rules))
    for message in messages:
        [*engine.steps([convert(message)])]
        yield [each.text for each in Adviser(engine.rules).advice(engine.graph, engine.stages.view)]


def test_the_packs_give_a_home_one_line():
    feed = Feed("zigbee2mqtt")
    for topic, payload in [*ZIGBEE, ("zigbee2mqtt/attic/test", {"temperature": 21, "battery": 5})]:
        feed.send(topic, payload)
    for [warning] in warnings_after_each(PACKS, map(json.loads, feed.messages)):
        assert "`co2`" in warning and "did you mean" not in warning


def test_the_demo_gets_no_warning():
    [rules] = Path(demo.__file__).parent.glob("*.rules")
    messages = [scene.updates for scene in SCENES]
    assert not any(warnings_after_each(rules.read_text(), messages))


@only_mosquitto
def test_a_daemon_logs_each_once_and_takes_it_back(site):
    def shows(*words):
        warnings = site.api("status")["warnings"]
        return len(warnings) == len(words) and all(map(str.__contains__, warnings, words))

    client = site.start(EMPTY)
    assert shows("is never true")
    client.send([vertex("a", "Sensor", value=1), vertex("stray1", value=2)])
    client.settle()
    (site.folder / "site.rules").write_text(SKIPS)
    done = site.command("reload")
    assert done.returncode == 0 and "coalesce(s.maintenance, false) != true" in done.stderr
    client.send(vertex("a", maintenance=False))
    wait_for(lambda: shows("readings of `stray1`;"))
    client.send(vertex("stray2", value=2))
    wait_for(lambda: shows("readings of `stray1` and `stray2`;"))
    assert "`stray2`" in site.command("status").stdout
    client.send([vertex(name, "Sensor", maintenance=False) for name in ("stray1", "stray2")])
    wait_for(shows)
    for words in "is never true", "is unknown", "no rule checks":
        assert site.log.count(words) == 1
