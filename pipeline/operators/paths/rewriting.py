"""Names the relations that rules need, and has the rules use them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ...rules.forms import Deduction, form_of
from ...rules.routes import AnyLabel, Route, steps_of
from ...rules.spelling import route_in_rule
from ...rules.syntax import EDGE, Apply, Link, PatternEdge, Read, Rule, hidden, mapped, variables_of


class Wanted(NamedTuple):
    route: Route
    outward: bool  # from the near end
    near_label: str | None
    far_label: str | None
    has_far: bool = True  # or it only says whether there is any far end


class Relations:
    def __init__(self, rules: Sequence[Rule]) -> None:
        self.by_name: dict[str, Wanted] = {}
        self.followed: set[str] = set()  # by patterns
        self.tested: set[str] = set()  # by predicates
        forms = [form_of(rule) for rule in rules if rule.fix != "none"]
        self._deduced = {form.label for form in forms if isinstance(form, Deduction)}

    def rewritten(self, rule: Rule) -> Rule:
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
        varies = any(self._deduced if s == AnyLabel() else s in self._deduced for s in steps)
        if isinstance(edge.label, str) and not (varies and is_chased):
            return edge
        self.followed.add(name := self._named(rule, edge, outward=True))
        if varies:  # its hidden edges are those of all layers
            self.tested.add(name)
            ends = Read(edge.src, name), Read(edge.dst, name)
            tests.append(Apply(EDGE, ends, link=Link(edge.label, outward=True)))
        return replace(edge, label=name)

    def _tested(self, rule: Rule, part: Apply) -> Apply:
        if not (link := part.link) or link.window:
            return part
        ends, has_far = variables_of(part), len(part.arguments) == 2
        far_label = rule.labels[ends[-1]] if has_far else link.far_label
        wanted = Wanted(link.route, link.outward, rule.labels[ends[0]], far_label, has_far)
        self.tested.add(name := self._name_for(wanted))
        reads = Read(ends[0], name), Read(ends[-1], name)
        return replace(part, arguments=reads[: 1 + has_far])

    def _named(self, rule: Rule, edge: PatternEdge, *, outward: bool) -> str:
        near, far = (edge.src, edge.dst) if outward else (edge.dst, edge.src)
        return self._name_for(Wanted(edge.label, outward, rule.labels[near], rule.labels[far]))

    def _name_for(self, wanted: Wanted) -> str:
        name = hidden(f"{route_in_rule(wanted.route)}\t{wanted[1:]}")
        self.by_name[name] = wanted
        return name
