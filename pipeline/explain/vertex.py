"""Why a vertex has its violations and fixes. docs/http.md gives the form of the answer.

Nothing is kept for this. The chase has every layer at hand, so a round is simply judged again.
"""

from typing import Any

import msgspec
import numpy as np

from ...kernels.graph.timeline import FIXED, FOREVER, ID_SLOT, TRUTH_LAYER
from ..engine import Engine
from ..execution.rule_evaluator import EDGE_SLOT, RuleEvaluator
from ..operators.base import MOST_SHOWN
from ..rules.forms import form_of
from ..rules.spelling import route_in_rule, then_in_words
from ..rules.syntax import ID, TRUTH, Rule
from .edges import deduced_at, round_of
from .votes import Cell, VoteBreakdown

Explanation = dict[str, Any]

_MOST_EDGES, _MOST_MEMBERS = 40, 50  # each way; of an entity


def explain(engine: Engine, name: str, passed_s: int | None = None) -> Explanation | None:
    """Call this between steps. Returns None if the graph has no such vertex.

    `passed_s` is how far time has come since the last step.
    """
    vertex = engine.graph.find(name)
    return _Explainer(engine, vertex, passed_s).explanation() if vertex else None


class _Explainer:
    def __init__(self, engine: Engine, vertex: int, passed_s: int | None) -> None:
        self._engine, self._vertex, self._passed_s = engine, vertex, passed_s
        self._graph, self._view, self._layers = engine.graph, engine.stages.view, engine.layers
        self._id, self._attributes = self._graph.id_of(vertex), list(self._view.slots)
        self._edges, self._has_more_edges = self._graph.edges_at(vertex, _MOST_EDGES)
        self._partners: list[int] = []  # those that are shown; values alone may join them
        self._written = {rule.name: rule for rule in engine.rules}
        self._parts = [*engine.operators.explain(vertex)]

    def _listed(self, field: str) -> list[Any]:
        """Join what the operators have for one of the lists."""
        return [item for part in self._parts for item in part.get(field, ())]

    def _known(self, field: str, name: str) -> dict[str, Any]:
        """Join what the operators know of a rule's violation, or of an attribute's fix."""
        known = [part.get(field, {}).get(name, {}) for part in self._parts]
        return {key: value for fields in known for key, value in fields.items()}

    def explanation(self) -> Explanation:
        graph, attributes = self._graph, self._graph.attributes(self._vertex)
        is_clearing = self._engine.history.is_clearing
        broken = [e for e in self._violated(self._id) if not is_clearing(e.rule.name, self._id)]
        violations = [self._violation(each) | self._at_opening(each.rule) for each in broken]
        fixes = [self._fix(event) for event in self._fixes(self._vertex)]
        edges = list(dict.fromkeys(self._edges))
        ends = dict.fromkeys([self._vertex, *(end for src, _, dst in edges for end in (src, dst))])
        ends |= dict.fromkeys(self._engine.chase.merges.members(self._vertex, MOST_SHOWN))
        ends |= dict.fromkeys(self._partners)
        deduced = deduced_at(self._engine, self._vertex)
        ends |= dict.fromkeys(graph.find(d["edge"][end]) for d in deduced for end in ("src", "dst"))
        return {
            "vertex": self._id,
            "seq": self._engine.announced.seq,
            "exists": graph.exists(self._vertex),
            "labels": graph.labels_of(self._vertex),
            "attrs": {name: pair[0] for name, pair in attributes.items() if pair[0] is not None},
            "truth": {name: pair[1] for name, pair in attributes.items() if pair[1] is not None},
            "violations": violations,
            "fixes": fixes,
            "merge": self._merge(),
            "deduced": deduced,
            "waiting": self._listed("waiting"),
            "clearing": self._listed("clearing"),
            "aggregates": self._listed("aggregates"),
            "predictions": self._listed("predictions"),
            "vertices": [self._neighbour(vertex) for vertex in ends],
            "edges": [
                {"src": graph.id_of(src), "label": label, "dst": graph.id_of(dst)}
                for src, label, dst in edges
            ],
            "more_edges": self._has_more_edges,
        }

    def _violated(self, name: str) -> list[RuleEvaluator]:
        standing, evaluators = self._engine.announced.standing, self._engine.stages.evaluators
        return [
            evaluator
            for evaluator in evaluators
            if ("violation", evaluator.rule.name, name) in standing
        ]

    def _fixes(self, vertex: int) -> list[dict[str, Any]]:
        names = sorted({*self._attributes, *self._graph.attributes(vertex)})
        return [fix for name in names if (fix := self._announced_fix(vertex, name))]

    def _announced_fix(self, vertex: int, attribute: str) -> dict[str, Any] | None:
        return self._engine.announced.fix(self._graph.id_of(vertex), attribute)

    def _neighbour(self, vertex: int) -> dict[str, Any]:
        name = self._graph.id_of(vertex)
        return {
            "id": name,
            "exists": self._graph.exists(vertex),
            "labels": self._graph.labels_of(vertex),
            "violations": len(self._violated(name)),
            "fixes": len(self._fixes(vertex)),
        }

    def _breakdown(self, evaluator: RuleEvaluator, layer: int, vertex: int = 0) -> VoteBreakdown:
        return VoteBreakdown(self._engine.stages, evaluator, vertex or self._vertex, layer)

    def _violation(self, evaluator: RuleEvaluator) -> dict[str, Any]:
        rule, written = evaluator.rule, self._written[evaluator.rule.name]
        if found := self._known("violations", rule.name):
            self._partners += [self._graph.find(each["id"]) for each in found["disagreeing"]]
            return {"rule": rule.name, "then": then_in_words(written), **found}
        breakdown, edges = self._breakdown(evaluator, 0), () if written.best else written.edges
        labels = [e.label if isinstance(e.label, str) else route_in_rule(e.label) for e in edges]
        for match in breakdown.matches(agreeing=False) + breakdown.matches(agreeing=True):
            self._edges += [
                (match[e.src], n, match[e.dst]) for e, n in zip(edges, labels, strict=True)
            ]
            self._partners.append(match[rule.partner])
        self._engine.operators.refresh(np.array([self._vertex, *self._partners]), self._passed_s)
        has_partners = rule.partner != rule.subject
        return {
            "rule": rule.name,
            "then": then_in_words(written),
            "values": breakdown.values(rule.subject, self._vertex),
            "agree": int(breakdown.tally["agree"]),
            "disagree": int(breakdown.tally["disagree"]),
            "agreeing": breakdown.partners(agreeing=True) if has_partners else [],
            "disagreeing": breakdown.partners(agreeing=False) if has_partners else [],
            "outcome": self._outcome(evaluator),
        }

    def _at_opening(self, rule: Rule) -> dict[str, Any]:
        event = msgspec.msgpack.decode(
            self._engine.announced.standing["violation", rule.name, self._id]
        )
        return {"severity": rule.severity} | {key: event[key] for key in event.keys() & {"message"}}

    def _outcome(self, evaluator: RuleEvaluator) -> dict[str, Any]:
        """Say what the chase has made of a violation."""
        if not evaluator.phase:
            return {"reason": "fix_none" if form_of(evaluator.rule) else "no_form"}
        if evaluator.slot == EDGE_SLOT:
            is_left = self._engine.chase.deductions.has_any(evaluator, self._vertex)
            return {"reason": "deduced" if is_left else "not_deduced"}
        attribute = self._attributes[evaluator.slot]
        state = self._view.held(self._vertex, evaluator.slot, FOREVER)[1]
        if evaluator.slot == ID_SLOT and state >= FIXED:
            return {"reason": "merged", "attr": ID}
        if self._announced_fix(self._vertex, attribute):
            return {"reason": "fixed", "attr": attribute}
        if state >= FIXED:
            return {"reason": "trusted", "attr": attribute}
        if self._engine.chase.rejections.holds(self._vertex, evaluator.slot):
            return {"reason": "rejected", "attr": attribute}
        breakdown = self._breakdown(evaluator, evaluator.phase[-1])
        reason, against = self._obstacle(breakdown)
        may_wait = reason == "conflict" and evaluator.rule.fix != "certain"
        chase, cell = self._engine.chase, (self._vertex, evaluator.slot, evaluator.phase[-1])
        awaited = chase.waits_for(*cell) if may_wait and evaluator.slot != ID_SLOT else []
        waits = {"reason": "premature", "waits_for": sorted(self._attributes[n] for n in awaited)}
        return {
            **(waits if awaited else {"reason": reason}),
            "attr": attribute,
            "proposal": breakdown.proposal,
            "ballots": [
                each.votes() for each in (breakdown, *against) if evaluator.slot != ID_SLOT
            ],
            "rests_on": self._grounds(breakdown.fixes_read()),
        }

    def _obstacle(self, breakdown: VoteBreakdown) -> tuple[str, list[VoteBreakdown]]:
        """Why the last round makes no fix, and the other rules that stand in its way."""
        evaluator, tally = breakdown.evaluator, breakdown.tally
        if evaluator.rule.fix == "certain":
            if not tally["proposed"]:
                return "untrusted", []
        elif not tally["violated"]:
            return "resolved", []
        elif not tally["proposed"]:
            return "no_value" if evaluator.rule.assignment else "no_majority", []
        elif not tally["sound"]:
            return "doubtful", []
        assert evaluator.phase
        others = [
            self._breakdown(other, evaluator.phase[-1])
            for other in self._engine.stages.evaluators
            if other is not evaluator
            and (other.phase, other.slot) == (evaluator.phase, evaluator.slot)
        ]
        if upholding := [other for other in others if other.tally["upheld"]]:
            return "upheld", upholding
        return "conflict", [other for other in others if other.tally["proposed"]]

    def _fix(self, event: dict[str, Any]) -> dict[str, Any]:
        if known := self._known("fixes", event["attr"]):
            return event | known
        slot = self._view.slots.get(event["attr"])
        since = TRUTH_LAYER if slot is None else self._view.held(self._vertex, slot, FOREVER)[2]
        if slot is None or since == TRUTH_LAYER:
            return event | {"rules": [TRUTH], "phase": TRUTH, "ballots": [], "rests_on": []}
        rules = self._engine.chase.rules_behind(self._vertex, slot)
        evaluators = [
            j for j in self._engine.stages.evaluators if j.rule.name in rules and slot != ID_SLOT
        ]
        breakdowns = [self._breakdown(evaluator, since - 1) for evaluator in evaluators]
        return event | {
            "rules": rules,
            **round_of(self._layers, since - 1),
            "ballots": [breakdown.votes() for breakdown in breakdowns],
            "rests_on": self._grounds(
                [cell for breakdown in breakdowns for cell in breakdown.fixes_read()]
            ),
        }

    def _grounds(self, cells: list[Cell]) -> list[dict[str, Any]]:
        some = list(dict.fromkeys(cells))[: 2 * MOST_SHOWN]
        return [fix for v, slot in some if (fix := self._announced_fix(v, self._attributes[slot]))]

    def _merge(self) -> dict[str, Any] | None:
        """The vertex's entity, and the pairs that have made it. Its own come first."""
        merges, graph = self._engine.chase.merges, self._graph
        if len(members := merges.members(self._vertex, _MOST_MEMBERS + 1)) < 2:
            return None
        evaluators = {
            evaluator.rule.name: evaluator for evaluator in self._engine.stages.evaluators
        }
        links, cells = {}, []
        for member in members[:_MOST_MEMBERS]:
            for layer, rule in merges.links_of(member):
                breakdown, partner = (
                    self._breakdown(evaluators[rule], layer, member),
                    evaluators[rule].rule.partner,
                )
                if not breakdown.tally["violated"]:
                    continue
                cells += breakdown.fixes_read()
                for match in breakdown.matches(agreeing=False):
                    pair = [graph.id_of(member), graph.id_of(match[partner])]
                    link = {"between": pair, "rule": rule, **round_of(self._layers, layer)}
                    links.setdefault((frozenset(pair), rule), link)
        ordered = sorted(links.values(), key=lambda link: self._id not in link["between"])
        return {
            "entity": self._view.held(self._vertex, ID_SLOT, FOREVER)[0],
            "members": sorted(map(graph.id_of, members[:_MOST_MEMBERS])),
            "more_members": len(members) > _MOST_MEMBERS,
            "links": ordered[: 2 * MOST_SHOWN],
            "rests_on": self._grounds(cells),
        }
