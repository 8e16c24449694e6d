"""Names the relations that rules need, has the rules use them, and keeps them up to date."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....kernels.operators.walks import ANY_VERTEX, EACH_VERTEX, SAME_VERTEX
from ...rules.forms import deduced_by, deduction_of, form_of
from ...rules.routes import AnyLabel, steps_of
from ...rules.spelling import route_in_rule
from ...rules.syntax import (
    EDGE,
    HOPS,
    Apply,
    Link,
    PatternEdge,
    Read,
    Rule,
    hidden,
    mapped,
    variables_of,
)
from ...state.view import SHAPE, Changes
from ..base import Context, Operator, Step
from .relations import Wanted, relation_for


class Paths(Operator):
    name = "paths"
    follows_chase = True

    def __init__(self, rules: Sequence[Rule]) -> None:
        super().__init__(rules)
        self._wanted: dict[str, Wanted] = {}
        forms = {deduced_by(rule): deduction_of(rule) for rule in rules}
        self._deduced = {name: form.label for name, form in forms.items() if form}
        self.attributes += self._deduced

    def rewrite(self, rule: Rule) -> Rule:
        edges, more = [], []
        for edge in rule.edges:
            if edge.window:
                edges.append(edge)
            elif rule.centre or rule.predicts:
                name = self._named(rule, edge, outward=edge.dst != rule.centre)
                edges.append(replace(edge, label=name))
            else:
                edges.append(self._followed(rule, edge, more))
        rule = mapped(rule, lambda part: self._tested(rule, part))
        return replace(rule, edges=tuple(edges), where=(*rule.where, *more))

    def _followed(self, rule: Rule, edge: PatternEdge, tests: list[Apply]) -> PatternEdge:
        steps, is_chased = steps_of(edge.label), rule.fix != "none" and form_of(rule)
        deduced = self._deduced.values()
        varies = any(deduced if step == AnyLabel() else step in deduced for step in steps)
        if isinstance(edge.label, str) and not (varies and is_chased):
            return edge
        name = self._named(rule, edge, outward=True)
        if varies:  # its hidden edges are those of all layers
            ends = Read(edge.src, name), Read(edge.dst, name)
            tests.append(Apply(EDGE, ends, link=Link(edge.label, outward=True)))
        return replace(edge, label=name)

    def _tested(self, rule: Rule, part: Apply) -> Apply:
        if not (link := part.link) or link.window:
            return part
        ends, has_far = variables_of(part), len(part.arguments) == 2
        far_label = rule.labels[ends[-1]] if has_far else link.far_label
        far = ANY_VERTEX if not has_far else EACH_VERTEX if len(ends) == 2 else SAME_VERTEX
        labels, counts_hops = (rule.labels[ends[0]], far_label), part.operator == HOPS
        name = self._name_for(Wanted(link.route, link.outward, *labels, far, counts_hops))
        reads = Read(ends[0], name), Read(ends[-1], name)
        return replace(part, arguments=reads[: 1 + has_far])

    def _named(self, rule: Rule, edge: PatternEdge, *, outward: bool) -> str:
        near, far = (edge.src, edge.dst) if outward else (edge.dst, edge.src)
        return self._name_for(Wanted(edge.label, outward, rule.labels[near], rule.labels[far]))

    def _name_for(self, wanted: Wanted) -> str:
        name = hidden(f"{route_in_rule(wanted.route)}\t{wanted[1:]}")
        self._wanted[name] = wanted
        self.attributes.append(name)
        return name

    def start(self, context: Context, step: Step) -> None:
        super().start(context, step)
        view, deduced = self.view, np.zeros(len(self.view.slots), np.int64)
        for name, label in self._deduced.items():
            deduced[view.slots[name]] = view.graph.texts[label]
        self._relations = [
            relation_for(wanted, view.slots[name], deduced, view)
            for name, wanted in self._wanted.items()
        ]
        self.reads = self.slots_of(self._deduced) | {SHAPE}
        self.writes = self.slots_of(self._wanted) | {SHAPE}

    def step(self, step: Step) -> Changes:
        for relation in self._relations:
            relation.update(step.changes)
        return self.view.take_changes()
