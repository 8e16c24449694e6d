"""The last phase: repairs the stars of the graph that the chase has left.

A *region* is the stars that are joined by cells that may change. Its repair depends on nothing
outside it, so a step repairs afresh the regions that it touches, and no others.
"""

from typing import Any

import numpy as np

from ....kernels.graph.pools import CELL_CHANGED, CHANGE
from ....kernels.graph.timeline import FOREVER
from ...rules.syntax import Rule
from ...state.announced import Findings
from ...state.view import NOTHING, Changes
from ..base import MOST_SHOWN, Context, Operator, Phase, Step
from .components import Change, repaired
from .costs import ONE
from .neighbourhoods import Neighbourhoods
from .stars import Cell, Held, Star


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
        self.changes: dict[Cell, Change] = {}
        self._stars: dict[tuple[str, int], Star] = {}
        self._readers: dict[Cell, set[Star]] = {}
        self._values: dict[Cell, Held] = {}
        self._settled: set[Cell] = set()
        self._broken: set[Star] = set()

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
                "new": change.new and change.new[0],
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
        is_broken = self._stars.get((rule, centre)) in self._broken
        reason = "repaired" if fixes else "no_repair" if is_broken else "resolved"
        return {"reason": reason, "rests_on": fixes}

    def _repair(self, step: Changes) -> set[Cell]:
        """Take the changes of a step and of its chase. Return the cells whose fix may differ."""
        fits, touched = self.view.graph.fitting(), set[Cell]()
        for stars in self._by_rule:
            for centre in stars.affected(step):
                if old := self._stars.pop((stars.rule.name, centre), None):
                    touched.update(old.cells)
                    self._remove(old)
                if found := stars.around(centre, FOREVER - 1, fits):
                    self._stars[stars.rule.name, centre] = found[0]
                    touched.update(found[0].cells)
                    self._add(*found)
        if not (self._broken or self.changes):
            return set()
        revised = {cell for cell in touched if self.changes.pop(cell, None)}
        seen: set[Cell] = set()
        for cell in touched - self._settled:
            if cell not in seen and cell in self._readers:
                stars, free = self._region(cell)
                seen |= free
                revised |= {cell for cell in free if self.changes.pop(cell, None)}
                if not self._broken.isdisjoint(stars):
                    values = {cell: self._values[cell] for star in stars for cell in star.cells}
                    self.changes |= (changes := repaired([*stars], values, free))
                    revised |= changes.keys()
        return revised

    def _region(self, first: Cell) -> tuple[set[Star], set[Cell]]:
        stars, free, queue = set[Star](), {first}, [first]
        for cell in queue:
            for star in self._readers[cell] - stars:
                stars.add(star)
                queue += (new := {*star.cells} - free - self._settled)
                free |= new
        return stars, free

    def _add(self, star: Star, values: dict[Cell, Held], settled: set[Cell]) -> None:
        self._values |= values
        self._settled.difference_update(values)
        self._settled |= settled
        self._broken.update([star] * star.is_broken(values))
        for cell in values:
            self._readers.setdefault(cell, set()).add(star)

    def _remove(self, star: Star) -> None:
        self._broken.discard(star)
        for cell in star.cells:
            self._readers[cell].remove(star)
            if not self._readers[cell]:
                del self._readers[cell], self._values[cell]
                self._settled.discard(cell)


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
