"""One subject under one rule in one layer, partner by partner."""

from collections import Counter
from typing import Any

import numpy as np

from ...kernels.graph.timeline import FIXED, ID_SLOT
from ...kernels.jit import Array
from ...kernels.join.assignments import REMOVAL
from ...kernels.values import MISSING
from ...storage.memory.values import Value, same_value
from ..execution.rule_evaluator import RuleEvaluator
from ..execution.stages import Stages
from ..operators.base import MOST_SHOWN
from ..rules.spelling import fix_in_rule, shown
from ..rules.syntax import Read, is_anonymous, reads_of

Cell = tuple[int, int]  # vertex and slot


class VoteBreakdown:
    def __init__(self, stages: Stages, evaluator: RuleEvaluator, subject: int, layer: int) -> None:
        self._view, self._layer, self.evaluator, self._subject = (
            stages.view,
            layer,
            evaluator,
            subject,
        )
        self._column = list(evaluator.rule.labels).index
        self.tally, self._matches, self._ballots = stages.ballots(evaluator, subject, layer)
        self._partners = self._matches[:, self._column(evaluator.rule.partner)]

    @property
    def proposal(self) -> Value | None:
        unpack, tally = self._view.graph.texts.unpack, self.tally
        has_value = tally["proposed"] and tally["kind"] != REMOVAL
        return unpack(int(tally["kind"]), int(tally["bits"])) if has_value else None

    def values(self, variable: str, vertex: int) -> dict[str, Value | None]:
        """What `then` reads from one of its variables."""
        names = shown(reads_of(self.evaluator.rule.then), variable)
        slots = {written: self._view.slots[name] for written, name in names.items()}
        return {name: self._view.held(vertex, slot, self._layer)[0] for name, slot in slots.items()}

    def matches(self, *, agreeing: bool) -> list[dict[str, int]]:
        """A match for each of the first partners on one side."""
        rows = self._first(self._ballots["agrees" if agreeing else "disagrees"])
        names = self.evaluator.rule.labels
        return [dict(zip(names, self._matches[row].tolist(), strict=True)) for row in rows]

    def match_with(self, partner: int) -> dict[str, int]:
        [row] = np.flatnonzero(self._partners == partner)
        return dict(zip(self.evaluator.rule.labels, self._matches[row].tolist(), strict=True))

    def partners(self, *, agreeing: bool) -> list[dict[str, Any]]:
        rule, id_of = self.evaluator.rule, self._view.graph.id_of
        return [
            {
                "id": id_of(match[rule.partner]),
                "values": self.values(rule.partner, match[rule.partner]),
                "match": {name: id_of(v) for name, v in match.items() if not is_anonymous(name)},
            }
            for match in self.matches(agreeing=agreeing)
        ]

    def votes(self) -> dict[str, Any]:
        """The votes that count, by value, the commonest first."""
        if (rule := self.evaluator.rule).assignment:
            formula = {"formula": fix_in_rule(rule.assignment)}
            return {"rule": rule.name, "total": 0, "trusted": False, "votes": [], **formula}
        graph, ballots, counted = self._view.graph, self._ballots, self._counted()
        cast = zip(
            ballots["kind"][counted].tolist(), ballots["bits"][counted].tolist(), strict=True
        )
        values = [graph.texts.unpack(kind, bits) for kind, bits in cast]
        voters, doubts = self._partners[counted].tolist(), ballots["doubtful"][counted].tolist()
        is_trusted = bool(ballots["trusted"].any())
        if self._own_vote is not None and not is_trusted:
            values, voters = [*values, self._own_vote], [*voters, self._subject]
            doubts.append(False)
        keys = [(value, isinstance(value, bool)) for value in values]  # 1 is 1.0, but not true
        shown = {
            key: {"value": key[0], "count": count, "doubtful": 0, "from": []}
            for key, count in Counter(keys).most_common(MOST_SHOWN)
        }
        for key, voter, is_doubtful in zip(keys, voters, doubts, strict=True):
            if entry := shown.get(key):
                entry["doubtful"] += is_doubtful
                entry["from"].append(voter)
        for entry in shown.values():
            entry["from"] = sorted(graph.ids_of(np.array(entry["from"], np.int32)))[:MOST_SHOWN]
        votes = sorted(shown.values(), key=lambda entry: (-entry["count"], entry["from"]))
        name = self.evaluator.rule.name
        return {"rule": name, "total": len(values), "trusted": is_trusted, "votes": votes}

    def fixes_read(self) -> list[Cell]:
        """The cells that the rule has read here, and that hold another value than was reported."""
        view, rule, found = self._view, self.evaluator.rule, dict[Cell, None]()
        if self.evaluator.slot == ID_SLOT:
            matches, reads = self._matches[self._ballots["disagrees"]], reads_of(*rule.where)
        else:
            matches, reads = self._matches[self._counted()], reads_of(*rule.where, rule.then)
        for read in reads:
            found |= dict.fromkeys(self._changed(read, matches[:, self._column(read.variable)]))
        for read in (
            reads_of(*filter(None, [rule.assignment]))[1:] + reads
        ):  # these may be what has left it no partner
            if read.variable == rule.subject:
                found |= dict.fromkeys(self._changed(read, np.array([self._subject])))
        return sorted(found, key=lambda cell: (view.graph.id_of(cell[0]), cell[1]))

    def _changed(self, read: Read, vertices: Array) -> list[Cell]:
        view, slot, cells = self._view, self._view.slots[read.attribute], []
        for vertex in np.unique(vertices[view.arrays.cells["first"][slot, vertices] != 0]).tolist():
            value, state, _ = view.held(vertex, slot, self._layer)
            if state >= FIXED and not same_value(value, view.held(vertex, slot, 0)[0]):
                cells.append((vertex, slot))
        return cells

    @property
    def _own_vote(self) -> Value | None:
        value = self._view.held(self._subject, self.evaluator.slot, self._layer)[0]
        settings = self.evaluator.join.settings[0]
        is_wrong_kind = settings["limit_kind"] != MISSING and isinstance(value, str | bool)
        return value if settings["peers"] and not is_wrong_kind else None

    def _counted(self) -> Array:
        trusted = self._ballots["trusted"]
        return trusted if trusted.any() else self._ballots["kind"] != MISSING

    def _first(self, chosen: Array) -> list[int]:
        rows = np.flatnonzero(chosen)
        ids = self._view.graph.ids_of(self._partners[rows])
        return [row for _, row in sorted(zip(ids, rows.tolist(), strict=True))[:MOST_SHOWN]]
