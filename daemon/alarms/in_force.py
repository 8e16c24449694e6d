"""Makes the engine follow the fixes that were accepted or rejected, and ends what has lapsed."""

import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ...pipeline.chase.rejections import Rejected
from ...pipeline.engine import Engine
from ...storage.memory.graph import Graph
from ...storage.memory.values import same_value
from .decisions import Decision, Key


def rejected_in(decisions: Iterable[Decision]) -> list[Rejected]:
    own = (each for each in decisions if each.action == "reject")
    return [Rejected(each.vertex or "", each.attr or "", each.old) for each in own]


def truth_updates(
    before: Mapping[Key, Decision], changes: Mapping[Key, Decision | None], graph: Graph
) -> Iterator[dict[str, Any]]:
    for key, decision in changes.items():
        if not (accepted := decision or before.get(key)) or accepted.action != "accept":
            continue
        name, attribute = accepted.vertex or "", accepted.attr or ""
        update, [vertex] = (
            {"op": "vertex", "id": name, "trusted": True},
            graph.vertices_named([name]),
        )
        if decision:
            yield update | {"attrs": {attribute: accepted.new}}
        elif same_value(graph.attribute(int(vertex), graph.texts[attribute])[1], accepted.new):
            yield update | {"attrs": {attribute: None}}
            if not graph.exists(vertex):  # that update brings it back
                yield {"op": "delete_vertex", "id": name}


def overtaken(engine: Engine) -> list[Key]:
    """Return the rejections whose devices have reported another value. It is quick."""
    graph, names = engine.graph, engine.stages.view.names
    cells = engine.chase.rejections.overtaken()
    return [("fix", graph.id_of(v), graph.texts.by_number[names[slot]]) for v, slot in cells]


def lapsed(decisions: Mapping[Key, Decision], engine: Engine) -> list[Key]:
    """Return those that are over, or that were made on a value which has gone."""
    graph, now = engine.graph, time.time()
    keys = [key for key, decision in decisions.items() if decision.is_over(now)]
    on_fixes = [each for each in decisions.values() if each.attr]
    vertices = graph.vertices_named([each.vertex or "" for each in on_fixes]).tolist()
    for decision, vertex in zip(on_fixes, vertices, strict=True):
        reported, truth = graph.attribute(vertex, graph.texts[decision.attr or ""])
        holds = same_value(reported, decision.old)
        if decision.action == "accept":
            holds = (holds or same_value(reported, truth)) and same_value(truth, decision.new)
        keys += [decision.key] * (not (holds and graph.exists(vertex)))
    acks = [each for each in decisions.values() if each.action == "ack"]
    return keys + [each.key for each in acks if not _may_cover(each, engine)]


def _may_cover(ack: Decision, engine: Engine) -> bool:
    announced = engine.announced
    rules = [ack.rule] if ack.rule else [rule.name for rule in engine.rules]
    if ack.vertex and not ack.reaches_behind:
        return any(("violation", rule, ack.vertex) in announced.standing for rule in rules)
    return any(announced.counts["violation", rule] for rule in rules)
