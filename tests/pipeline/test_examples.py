"""The worked examples: the state after each line of a stream."""

import json

import pytest
import reference
from harness import EXAMPLES
from state import counts_now, standing

from starclean.pipeline import check, fix, parse_rules
from starclean.pipeline.engine import Engine
from starclean.storage.messages.updates import convert


def lines(name):
    return [json.loads(line) for line in (EXAMPLES / name).read_text().splitlines()]


def summary(violations, fixes):
    return {
        "violations": [[v["rule"], v["subject"], v["agree"], v["disagree"]] for v in violations],
        "fixes": [[f["vertex"], f["attr"], f["new"]] for f in fixes],
    }


@pytest.mark.parametrize("name", ["certain", "floors", "papers", "room", "units"])
def test_stream_batch_and_reference_give_the_expected_state(name):
    rules, messages = parse_rules((EXAMPLES / f"{name}.rules").read_text()), lines(f"{name}.jsonl")
    engine, graph = Engine(rules), reference.Graph()
    for message, expected in zip(messages, lines(f"{name}.expected.jsonl"), strict=True):
        so_far = messages[: expected.pop("after_line")]
        list(engine.steps([convert(message)]))
        counts, opened = counts_now(engine), standing(engine, "violation")
        for event in opened:
            event["agree"], event["disagree"] = counts.pop((event["rule"], event["subject"]))
        assert not counts and summary(opened, standing(engine, "fix")) == expected
        assert summary(check(rules, so_far), fix(rules, so_far)) == expected

        graph.apply(message)
        violations, fixes = (
            reference.violations(graph, rules)[0],
            reference.Chase(graph, rules).fixes(),
        )
        assert (
            sorted([*key, *counts] for key, counts in violations.items()) == expected["violations"]
        )
        assert sorted([*cell, new] for cell, (_, new, _) in fixes.items()) == expected["fixes"]
