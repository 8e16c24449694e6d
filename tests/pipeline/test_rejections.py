"""Fixes that are rejected while a stream runs, against an engine that starts with them."""

import pytest
import state
from generate import World
from test_properties import SEEDS

from starclean.pipeline import parse_rules
from starclean.pipeline.chase.rejections import Rejected
from starclean.pipeline.engine import Engine
from starclean.storage.messages.updates import convert


@pytest.mark.property
def test_rejections_in_a_stream_equal_those_at_a_start():
    retracted = 0
    for seed in range(SEEDS // 5):
        world, events, rejected = World.of(seed), [], []
        engine, r = Engine(rules := parse_rules(world.rules())), world.random
        for message in (messages := [*map(convert, world.stream(30))]):
            events += [event for step in engine.steps([message]) for event in step]
            cells = [cell for cell in state.after(events)[1] if len(cell) == 2 and cell[1] != "id"]
            fixes = [engine.announced.fix(*cell) for cell in sorted(cells)]
            if fixes and r.random() < 0.5:
                fix, rejected = r.choice(fixes), [each for each in rejected if r.random() < 0.8]
                rejected = [each for each in rejected if each[:2] != (fix["vertex"], fix["attr"])]
                rejected.append(Rejected(fix["vertex"], fix["attr"], fix["old"]))
                engine.chase.reject(rejected)
                events += engine.evaluate()
                left = state.after(events)[1].get((fix["vertex"], fix["attr"]))
                vertex, name = engine.graph.find(fix["vertex"]), engine.graph.texts[fix["attr"]]
                assert not left or engine.graph.attribute(vertex, name)[1] is not None, seed
                retracted += not left
        fresh = Engine(rules)
        fresh.load(messages)
        fresh.chase.reject(rejected)
        assert state.after(fresh.evaluate()) == state.after(events), seed
    assert retracted > 20
