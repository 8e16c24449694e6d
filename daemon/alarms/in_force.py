"""Makes the engine follow the fixes that were accepted or rejected, and ends what has lapsed."""

import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ...pipeline.chase.rejections import Rejected
from ...pipeline.engine import Engine
from ...storage.memory.values import same_value
from .decisions import Decision, Key


def rejected_in(decisions: Iterable[Decision]) -> list[Rejected]:
    own = (each for each in decisions if each.action == "reject")
    return [Rejected(each.vertex or "", each.attr or "", each.old) for each in own]


def truth_updates(
    before: Mapping[Key, Decision], changes: Mapping[Key, Decision | None]
) -> Iterator[dict[str, Any]]:
    for key, decision in changes.items():
        accepted = decision or before.get(key)
        if accepted and accepted.action == "accept":
            attrs = {accepted.attr: accepted.new if decision else None}
            yield {"op": "vertex", "id": accepted.vertex, "attrs": attrs, "trusted": True}


def overtaken(engine: Engine) -> list[Key]:
    """Return the rejections whose devices have reported another value. It is quick."""
    graph, names = engine.graph, engine.stages.view.names
    cells = engine.chase.rejections.overtaken()
    return [("fix", graph.id_of(v), graph.texts.by_number[names[slot]]) for v, slot in cells]


def lapsed(decisions: Mapping[Key, Decision], engine: Engine) -> list[Key]:
    """Return those that no longer have any effect."""
    graph, now = engine.graph, time.time()
    keys = [key for key, decision in decisions.items() if decision.is_over(now)]
    on_fixes = [each for each in decisions.values() if each.attr]
    vertices = graph.vertices_named([each.vertex or "" for each in on_fixes]).tolist()
    for decision, vertex in zip(on_fixes, vertices, strict=True):
        reported, truth = graph.attribute(vertex, graph.texts[decision.attr or ""])
        is_kept = graph.exists(vertex) and same_value(reported, decision.old)
        holds = same_value(truth, decision.new) if decision.action == "accept" else is_kept
        keys += [decision.key] * (not holds)
    acks = [each for each in decisions.values() if each.action == "ack"]
    return keys + [each.key for each in acks if not _may_cover(each, engine)]


def _may_cover(ack: Decision, engine: Engine) -> bool:
    announced = engine.announced
    rules = [ack.rule] if ack.rule else [rule.name for rule in engine.rules]
    if ack.vertex and not ack.reaches_behind:
        return any(("violation", rule, ack.vertex) in announced.standing for rule in rules)
    return any(announced.counts["violation", rule] for rule in rules)
