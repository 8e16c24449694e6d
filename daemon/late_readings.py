"""Judges a reading that is not in the graph, by the rules that need nothing but that reading."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..kernels.graph.pools import read_attribute
from ..pipeline.engine import Engine
from ..pipeline.rules.syntax import ID, Rule, reads_of
from ..storage.memory.graph import Graph
from ..storage.messages.updates import convert

Update = dict[str, Any]

_READINGS_AN_ENGINE = 50_000  # its graph forgets no id and no text


def _bare(rule: Rule) -> Rule:
    """Leave out the clauses that do not say whether a reading breaks the rule."""
    return replace(rule, clears_s=0, assignment=None, message=())


def needs_only_the_reading(rule: Rule) -> bool:
    looks_further = any(part.link or part.over or part.operator == "count" for part in rule.parts)
    is_alone = len(rule.labels) == 1 and not (rule.edges or rule.centre)
    return is_alone and not (rule.uses_time or looks_further)


class LateReadings:
    def __init__(self, rules: Sequence[Rule], graph: Graph) -> None:
        self._rules, self._graph = [*filter(needs_only_the_reading, map(_bare, rules))], graph
        reads = reads_of(*(each for rule in self._rules for each in rule.expressions))
        self._names = {read.attribute for read in reads} - {ID}
        self._engine: Engine | None = None  # most sites never need one
        self._judged = 0

    def in_context(self, vertex_id: str, attrs: Update, ts: int, label: Any = None) -> Update:
        """Make a reading's update, with the labels and attributes that its vertex had by then."""
        graph, vertex, known = self._graph, self._graph.find(vertex_id), {}
        for name in self._names - attrs.keys() if vertex else ():
            kind, bits, _, _, written = read_attribute(graph.arrays, vertex, graph.texts[name])
            if kind and written <= ts:
                known[name] = graph.texts.unpack(kind, bits)
        label = label or (graph.labels_of(vertex) if vertex else None)
        update = {"op": "vertex", "id": vertex_id, "attrs": known | attrs}
        return update | ({"label": label} if label else {})

    def broken_rules(self, updates: Sequence[Update]) -> Iterator[list[str]]:
        """Yield the names of the rules that each of them breaks."""
        if not (self._rules and updates):
            yield from ([] for _ in updates)
            return
        if not self._engine or self._judged > _READINGS_AN_ENGINE:
            self._engine, self._judged = Engine(self._rules, rounds=1), 0
        self._judged += len(updates)
        standing, waiting = self._engine.announced.standing, iter(updates)
        messages = (convert([{"op": "delete_vertex", "id": u["id"]}, u]) for u in updates)
        for writes, _ in self._engine.steps_with_writes(messages):
            for _ in range(np.count_nonzero(writes["first"])):
                subject = next(waiting)["id"]
                yield [r.name for r in self._rules if ("violation", r.name, subject) in standing]
