"""The last phase: repairs the stars of the graph that the chase has left.

A step repairs afresh the regions whose repair it can affect, and no others.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from ....kernels.graph.pools import CELL_CHANGED, CHANGE
from ....kernels.graph.timeline import FOREVER
from ...rules.syntax import Read, Rule, reads_of
from ...state.announced import Findings
from ...state.view import NOTHING, Changes
from ..base import MOST_SHOWN, Context, Operator, Phase, Step
from .components import Change
from .costs import ONE, REMOVAL
from .neighbourhoods import Neighbourhoods, Side
from .regions import Regions
from .stars import Cell, Key, Literal, Star, by_key, plain


class Cheapest(Operator):
    name = "cheapest"
    phase = Phase.AFTER_CHASE

    def rewrite(self, rule: Rule) -> Rule:
        self.rules += [rule] * (rule.fix == "cheapest")
        return rule

    def start(self, context: Context, step: Step) -> None:
        super().start(context, step)
        self._announced = context.announced
        self._by_rule = [Neighbourhoods(rule, self.view) for rule in self.rules]
        self.reads = frozenset[int]().union(*(each.reads for each in self._by_rule))
        self.changes: dict[Key, Change] = {}
        self._regions = Regions()
        # What no `then` compares can only be removed.
        compared = {read.attribute for rule in self.rules for read in reads_of(rule.then)}
        self._prices_to_leave = {
            rule.name: 1 if any(r.attribute in compared for r in reads_of(*rule.where)) else REMOVAL
            for rule in self.rules
        }
        self._stars: dict[tuple[str, int], Star] = {}
        self._cells = defaultdict[str, dict[int, Cell]](dict)  # by attribute and vertex

    def step(self, step: Step) -> Changes:
        if not (cells := [*self._repair(step.changes)]):
            return NOTHING
        records = np.zeros(len(cells), CHANGE)
        records["what"], records["key"] = CELL_CHANGED, [self.view.slots[name] for _, name in cells]
        records["vertex"] = self.view.graph.vertices_named([id_ for id_, _ in cells])
        return Changes(records, frozenset(records["key"].tolist()))

    def report(self, findings: Findings) -> None:
        cells = [key[1:] for key in findings.states if key[0] == "fix" and key[1:] in self.changes]
        vertices = self.view.graph.vertices_named([id_ for id_, _ in cells]) if cells else ()
        for (id_, attribute), vertex in zip(cells, map(int, vertices), strict=True):
            change = self.changes[id_, attribute]
            findings.states["fix", id_, attribute] = {
                "rules": _rules_of(change),
                "vertex": id_,
                "attr": attribute,
                "old": self.view.held(vertex, self.view.slots[attribute], 0)[0],
                "new": plain(change.new),
                "repair": change.quality,
            }

    def explain(self, vertex: int) -> dict[str, Any]:
        name = self.view.graph.id_of(vertex)
        outcomes = {rule.name: {"outcome": self._outcome(rule.name, vertex)} for rule in self.rules}
        own = {cell[1]: change for cell, change in self.changes.items() if cell[0] == name}
        return {"violations": outcomes, "fixes": {a: _explained(c) for a, c in own.items()}}

    def _outcome(self, rule: str, centre: int) -> dict[str, Any]:
        key = rule, self.view.graph.id_of(centre)
        cells = sorted(cell for cell, change in self.changes.items() if key in change.stars)
        fixes = [self._announced.fix(*cell) for cell in cells[: 2 * MOST_SHOWN]]
        is_broken = (star := self._stars.get((rule, centre))) and star.is_broken()
        reason = "repaired" if fixes else "no_repair" if is_broken else "resolved"
        return {"reason": reason, "rests_on": fixes}

    def _repair(self, step: Changes) -> set[Key]:
        """Take the changes of a step and of its chase. Return the cells whose fix may differ."""
        stars: dict[Star, list[Literal] | None] = {}
        for each in self._by_rule:
            stars |= self._read(each, each.affected(step))
        regions = self._regions.update(stars)
        before = {key: self.changes.pop(key) for region in regions for key in region.changed}
        after: dict[Key, Change] = {}
        for region in regions:
            after |= self._regions.repair(region)
        self.changes |= after
        same = {key for key in before.keys() & after.keys() if _is_same(before[key], after[key])}
        return (before.keys() | after.keys()) - same

    def _read(self, found: Neighbourhoods, centres: list[int]) -> dict[Star, list[Literal] | None]:
        """Return the stars of some centres with their literals, or None for those that are gone."""
        rule, stars = found.rule, dict[Star, list[Literal] | None]()
        budget = REMOVAL if rule.budget is None else round(min(rule.budget, 1e9) * ONE)
        price = self._prices_to_leave[rule.name]
        gone = {centre for centre in centres if (rule.name, centre) in self._stars}
        for centre, sides in found.around(centres, FOREVER - 1):
            if not (star := self._stars.get((rule.name, centre))):
                constant = None if sides[1].vertices else sides[1].values[0]
                star = Star((rule.name, self.view.graph.id_of(centre)), budget, constant, price)
                self._stars[rule.name, centre] = star
            cells = [*map(self._cells_of, found.operands, sides)]
            stars[star] = [*map(Literal, cells[::2], cells[1::2])]
            gone.discard(centre)
        return stars | {self._stars.pop((rule.name, centre)): None for centre in gone}

    def _cells_of(self, operand: object, side: Side) -> list[Cell]:
        """A cell that becomes free, or ceases to be, is replaced, and so loses all its readers."""
        if not isinstance(operand, Read):
            return [Cell(("", ""), side.values[0], is_free=False)]
        known, cells = self._cells[operand.attribute], []
        for vertex, value, is_free in zip(*side, strict=True):
            cell = known.get(vertex)
            if cell is None or cell.is_free != is_free:
                key = self.view.graph.id_of(vertex), operand.attribute
                cell = known[vertex] = Cell(key, value, is_free=is_free)
            cell.value = value
            cells.append(cell)
        return sorted(cells, key=by_key)


def _is_same(one: Change, other: Change) -> bool:
    """Tell whether they make the same fix. That shows the difference between 1 and 1.0."""
    return one is other or (
        one[:2] == other[:2] and (type(one.old), type(one.new)) == (*map(type, other[:2]),)
    )


def _rules_of(change: Change) -> list[str]:
    return sorted({rule for rule, _ in change.stars})


def _explained(change: Change) -> dict[str, Any]:
    return {
        "rules": _rules_of(change),
        "phase": "cheapest",
        "repair": change.quality,
        "cost": change.cost / ONE,
        "mends": [{"rule": rule, "subject": centre} for rule, centre in change.stars[:MOST_SHOWN]],
        "ballots": [],
        "rests_on": [],
    }
