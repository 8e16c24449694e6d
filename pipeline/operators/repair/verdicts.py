"""`around`. The rule becomes one on its centre alone, which reads from a hidden attribute whether
its neighbourhood is broken in the reported graph."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

from ...rules.syntax import Apply, Read, Rule, hidden
from ...state.announced import Event, Findings
from ...state.view import Changes
from ..base import MOST_SHOWN, Context, Operator, Step
from .neighbourhoods import Neighbourhoods
from .stars import plain


def _broken(rule: Rule) -> str:
    return hidden(f"breaks {rule.name}")


class Verdicts(Operator):
    name = "around"

    def rewrite(self, rule: Rule) -> Rule:
        if not rule.centre:
            return rule
        self.rules.append(rule)
        then = Apply("is null", (Read(rule.subject, _broken(rule)),))
        labels = {rule.subject: rule.labels[rule.subject]}
        return replace(rule, labels=labels, edges=(), where=(), then=then, fix="none", centre=None)

    def start(self, context: Context, step: Step) -> None:
        super().start(context, step)
        self._standing = context.announced.standing
        self._by_rule = {rule.name: Neighbourhoods(rule, self.view) for rule in self.rules}
        self.reads = frozenset[int]().union(*(each.reads for each in self._by_rule.values()))
        self.writes = self.slots_of(map(_broken, self.rules))

    def step(self, step: Step) -> Changes:
        for each in self._by_rule.values():
            centres = each.affected(step.changes)
            verdicts = dict.fromkeys(centres) | dict.fromkeys(each.broken(centres), 1)
            self.view.write_values(self.view.slots[_broken(each.rule)], verdicts)
        return self.view.take_changes()

    def report(self, findings: Findings) -> None:
        """Give each new violation the counts and witnesses of its neighbourhood."""
        opened = defaultdict[str, dict[str, Event]](dict)
        for (kind, rule, subject), event in findings.states.items():
            if event and kind == "violation" and rule in self._by_rule:
                opened[rule][subject] = event
        for rule, by_id in opened.items():
            centres = self.view.graph.vertices_named([*by_id]).tolist()
            events = dict(zip(centres, by_id.values(), strict=True))
            for centre, sides in self._by_rule[rule].around(centres, 0):
                events[centre] |= self._by_rule[rule].grounds(centre, sides)

    def explain(self, vertex: int) -> dict[str, Any]:
        name = self.view.graph.id_of(vertex)
        broken = (rule for rule in self._by_rule if ("violation", rule, name) in self._standing)
        return {"violations": {rule: self._explained(rule, vertex) for rule in broken}}

    def _explained(self, name: str, centre: int) -> dict[str, Any]:
        found, members = self._by_rule[name], {True: [], False: []}
        [(_, sides)], id_of = found.around([centre], 0), self.view.graph.id_of
        grounds, own = found.grounds(centre, sides), {found.rule.subject: id_of(centre)}
        for side in found.members(sides):
            for agrees, read, vertex, value in sorted(side, key=lambda each: id_of(each.vertex)):
                values = {f"{read.variable}.{read.attribute}": plain(value)}
                match = own | {read.variable: id_of(vertex)}
                members[agrees].append({"id": id_of(vertex), "values": values, "match": match})
        outcome = {"outcome": {"reason": "not_cheapest", "rests_on": []}}
        return {
            **{field: grounds[field] for field in ("values", "agree", "disagree")},
            "agreeing": members[True][:MOST_SHOWN],
            "disagreeing": members[False][:MOST_SHOWN],
            **({} if found.rule.fix == "cheapest" else outcome),
        }
