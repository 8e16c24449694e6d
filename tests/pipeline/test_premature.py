"""The chase puts a record in its right group before that group votes on it."""

from collections import Counter

import pytest
import reference
from generate import World
from harness import vertex
from test_explain import account, check_explanations
from test_properties import SEEDS, check_stream

from starclean.pipeline import fix, parse_rules
from starclean.pipeline.engine import Engine
from starclean.storage.messages.updates import convert

GROUPED = """
rule line_by_panel match (x), (y) where x.panel = y.panel then mostly x.line = y.line
rule speed_by_line match (x), (y) where x.line = y.line then mostly x.speed = y.speed
"""
MOTORS = [vertex(f"a{n}", panel=1, line="A", speed=50) for n in range(3)]
MOTORS += [vertex(f"b{n}", panel=2, line="B", speed=60) for n in range(2)]


def fixes(rules, updates):
    events = fix(parse_rules(rules), updates)
    return {(e["vertex"], e["attr"]): e["new"] for e in events if e["type"] == "fix"}


def test_a_sound_value_is_not_voted_on_in_the_wrong_group():
    stray = vertex("s", panel=2, line="A", speed=60)
    assert fixes(GROUPED, [*MOTORS, stray]) == {("s", "line"): "B"}


def test_a_wrong_value_is_fixed_by_the_right_group():
    stray = vertex("s", panel=2, line="A", speed=7)
    assert fixes(GROUPED, [*MOTORS, stray]) == {("s", "line"): "B", ("s", "speed"): 60}


def test_a_wait_ends_with_a_fix_that_changes_no_vote():
    rules = """rule line match (x) then x.line = "B"
               rule speed match (x) where x.line is not null then x.speed = 60"""
    assert fixes(rules, [vertex("s", line="A", speed=7)]) == {
        ("s", "line"): "B",
        ("s", "speed"): 60,
    }


def test_one_proposal_that_is_not_premature_is_enough():
    rules = f"{GROUPED} rule standard match (x) where x.panel = 2 then x.speed = 50"
    found = fixes(rules, [*MOTORS, vertex("s", panel=2, line="A", speed=60)])
    assert found["s", "speed"] == 50


def test_two_attributes_that_wait_for_each_other_are_not_fixed():
    rules = GROUPED.replace("panel", "speed")
    updates = [*MOTORS, vertex("s", line="A", speed=60)]
    assert fixes(rules, updates) == {}
    words = account(rules, updates)
    assert "this rule proposes 50, but its `where` reads line, which waits for a fix too" in words


class Table(World):
    """Few values in many rows, and rules that group by what others fix."""

    @classmethod
    def of(cls, seed):
        world = super().of(seed * 8)
        world.ids, world.names = [f"v{n}" for n in range(9)], ["a", "b", "c", "d"][: 3 + seed % 2]
        world.values, world.trust, world.rule_count = [1, 1, 2, 2, 3], world.trust / 4, (3, 6)
        return world

    def _rule(self, name):
        r = self.random
        own, first, second = r.sample(self.names, 3)
        where = r.choice([
            f"x.{first} = y.{first}", f"x.{first} = y.{first} and x.{second} != 3",
            f"x.{first} = y.{second}", f"y.{first} = 1", f"x.{first} is not null",
        ])  # fmt: skip
        then = r.choice([f"x.{own} = y.{own}"] * 3 + [f"x.{own} = y.{second}", f"x.{own} = 2"])
        return f"rule {name} match (x), (y) where {where} then {r.choice(['', 'mostly'])} {then}"


@pytest.mark.property
@pytest.mark.long_search
def test_stream_equals_batch_equals_reference_where_fixes_wait():
    seen = Counter()
    for seed in range(SEEDS // 5 if SEEDS > 100 else 10):
        try:
            check_stream(seed, seen, kind=Table)
        except Exception as error:
            raise AssertionError(f"seed {seed}:\n{Table.of(seed).rules()}") from error
    assert seen["waits"] > 50


@pytest.mark.property
def test_explanations_name_what_a_fix_waits_for():
    seen = Counter()
    for seed in range(SEEDS // 4):
        world, graph = Table.of(seed), reference.Graph()
        engine = Engine(rules := parse_rules(world.rules()))
        for message in world.stream(10):
            graph.apply(message)
            list(engine.steps([convert(message)]))
        check_explanations(engine, graph, rules, seen)
    assert seen["premature"]
