"""`around`. The rule becomes one on its centre alone, which reads from a hidden attribute whether
its neighbourhood is broken in the reported graph."""

from dataclasses import replace
from typing import Any

from ...rules.syntax import Apply, Read, Rule, hidden
from ...state.announced import Findings
from ...state.view import Changes
from ..base import MOST_SHOWN, Context, Operator, Step
from .neighbourhoods import Neighbourhoods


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
        fits = self.view.graph.fitting()
        for each in self._by_rule.values():
            verdicts: dict[int, int | None] = {}
            for centre in each.affected(step.changes):
                found = each.around(centre, 0, fits)
                verdicts[centre] = 1 if found and found[0].is_broken(found[1]) else None
            self.view.write_values(self.view.slots[_broken(each.rule)], verdicts)
        return self.view.take_changes()

    def report(self, findings: Findings) -> None:
        """Give each new violation the counts and witnesses of its neighbourhood."""
        opened = [
            event
            for (kind, rule, _), event in findings.states.items()
            if event and kind == "violation" and rule in self._by_rule
        ]
        centres = self.view.graph.vertices_named([e["subject"] for e in opened]) if opened else ()
        for event, centre in zip(opened, map(int, centres), strict=True):
            event |= self._by_rule[event["rule"]].grounds(centre)

    def explain(self, vertex: int) -> dict[str, Any]:
        name = self.view.graph.id_of(vertex)
        broken = (rule for rule in self._by_rule if ("violation", rule, name) in self._standing)
        return {"violations": {rule: self._explained(rule, vertex) for rule in broken}}

    def _explained(self, name: str, centre: int) -> dict[str, Any]:
        found, members = self._by_rule[name], {True: [], False: []}
        grounds, own = found.grounds(centre), {found.rule.subject: self.view.graph.id_of(centre)}
        for agrees, variable, (id_, attribute), held in found.sides(centre):
            values = {f"{variable}.{attribute}": held and held[0]}
            members[agrees].append({"id": id_, "values": values, "match": own | {variable: id_}})
        outcome = {"outcome": {"reason": "not_cheapest", "rests_on": []}}
        return {
            **{field: grounds[field] for field in ("values", "agree", "disagree")},
            "agreeing": members[True][:MOST_SHOWN],
            "disagreeing": members[False][:MOST_SHOWN],
            **({} if found.rule.fix == "cheapest" else outcome),
        }
