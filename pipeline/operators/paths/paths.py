"""Names the relations that rules need, has the rules use them, and keeps them up to date."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....kernels.operators.walks import ANY_VERTEX, EACH_VERTEX, SAME_VERTEX
from ...rules.forms import deduced_by, deduction_of, form_of
from ...rules.routes import AnyLabel, is_unbounded, longest, steps_of
from ...rules.spelling import route_in_rule
from ...rules.syntax import (
    EDGE,
    HOPS,
    JOINED,
    Apply,
    Link,
    PatternEdge,
    Read,
    Rule,
    distances,
    hidden,
    mapped,
    variables_of,
)
from ...state.view import SHAPE, Changes
from ..base import Context, Operator, Step
from .joins import Join
from .relations import Relation, Wanted, path_for, relation_for

_SHORTEST_LONG_PATH = 4


class Paths(Operator):
    name = "paths"
    follows_chase = True

    def __init__(self, rules: Sequence[Rule]) -> None:
        super().__init__(rules)
        self._wanted: dict[str, Wanted] = {}
        self._users: dict[str, list[str]] = {}
        self._joins: dict[str, bool] = {}  # whether the subject's star is at the arrow's tail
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
            elif self._is_long(edge) and (joined := self._joined(rule, edge, more)):
                more.append(joined)
            else:
                edges.append(self._followed(rule, edge, more))
        rule = mapped(rule, lambda part: self._tested(rule, part))
        return replace(rule, edges=tuple(edges), where=(*rule.where, *more))

    def _varies(self, edge: PatternEdge) -> bool:
        deduced = self._deduced.values()
        return any(deduced if s == AnyLabel() else s in deduced for s in steps_of(edge.label))

    def _is_long(self, edge: PatternEdge) -> bool:
        is_long = is_unbounded(edge.label) or longest(edge.label) >= _SHORTEST_LONG_PATH
        return is_long and not self._varies(edge)

    def _joined(self, rule: Rule, edge: PatternEdge, tests: list[Apply]) -> Apply | None:
        """Make a path the join of the rule's two stars, if the pattern falls in two without it."""
        rest = replace(rule, edges=tuple(each for each in rule.edges if each is not edge))
        tail, head = distances(rest, edge.src), distances(rest, edge.dst)
        is_first = all(test.operator != JOINED for test in tests)
        # `best` also runs the rule from its partner's side.
        if (
            rule.best
            or not is_first
            or edge.dst in tail
            or len(tail) + len(head) < len(rule.labels)
        ):
            return None
        wanted = Wanted(edge.label, True, rule.labels[edge.src], rule.labels[edge.dst])
        name = self._name_for(rule, wanted, f"joins {rule.subject in tail}")
        self._joins[name] = rule.subject in tail
        ends = Read(edge.src, name), Read(edge.dst, name)
        return Apply(JOINED, ends if rule.subject in tail else ends[::-1])

    def _followed(self, rule: Rule, edge: PatternEdge, tests: list[Apply]) -> PatternEdge:
        varies, is_chased = self._varies(edge), rule.fix != "none" and form_of(rule)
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
        name = self._name_for(rule, Wanted(link.route, link.outward, *labels, far, counts_hops))
        reads = Read(ends[0], name), Read(ends[-1], name)
        return replace(part, arguments=reads[: 1 + has_far])

    def _named(self, rule: Rule, edge: PatternEdge, *, outward: bool) -> str:
        near, far = (edge.src, edge.dst) if outward else (edge.dst, edge.src)
        return self._name_for(
            rule, Wanted(edge.label, outward, rule.labels[near], rule.labels[far])
        )

    def _name_for(self, rule: Rule, wanted: Wanted, use: str = "") -> str:
        name = hidden(f"{route_in_rule(wanted.route)}\t{wanted[1:]}{use}")
        self._wanted[name] = wanted
        self._users.setdefault(name, []).append(rule.name)
        self.attributes.append(name)
        return name

    def start(self, context: Context, step: Step) -> None:
        super().start(context, step)
        view, deduced = self.view, np.zeros(len(self.view.slots), np.int64)
        for name, label in self._deduced.items():
            deduced[view.slots[name]] = view.graph.texts[label]
        self._relations: list[Relation] = []
        for name, wanted in self._wanted.items():
            path = path_for(wanted, slot := view.slots[name], deduced, view)
            if name in self._joins:
                back = Wanted(wanted.route, False, wanted.far_label, wanted.near_label)
                own = path if self._joins[name] else path_for(back, slot, deduced, view)
                view.paths[slot] = join = Join(path, own, view, context.tuning.held_pairs)
                self._relations.append(join)
            else:
                self._relations.append(relation_for(path, view))
            self._relations[-1].rules = self._users[name]
        self.reads = self.slots_of(self._deduced) | {SHAPE}
        self.writes = self.slots_of(self._wanted) | {SHAPE}

    def step(self, step: Step) -> Changes:
        for relation in self._relations:
            relation.update(step.changes)
        return self.view.take_changes()
