"""The last phase: repairs the stars of the graph that the chase has left.

A *region* is the stars that are joined by cells that may change. Its repair depends on nothing
outside it, so a step repairs afresh the regions that it touches, and no others.
"""

from collections.abc import Iterable

from ....kernels.graph.timeline import FOREVER
from ...state.view import Changes, View
from ..paths.adjacency import fitting
from .components import Change, repaired
from .stars import Cell, Held, Star
from .verdicts import Constellation


class Cheapest:
    def __init__(self, rules: Iterable[Constellation], view: View) -> None:
        self.rules, self._view = [each for each in rules if each.rule.fix == "cheapest"], view
        self.changes: dict[Cell, Change] = {}
        self._stars: dict[tuple[str, int], Star] = {}
        self._readers: dict[Cell, set[Star]] = {}
        self._values: dict[Cell, Held] = {}
        self._settled: set[Cell] = set()
        self._broken: set[Star] = set()

    def run(self, step: list[Changes]) -> set[Cell]:
        """Take the changes of a step and of its chase. Return the cells whose fix may differ."""
        fits, touched = fitting(self._view.graph), set[Cell]()
        for stars in self.rules:
            for centre in set[int]().union(*map(stars.affected, step)):
                if old := self._stars.pop((stars.rule.name, centre), None):
                    touched.update(old.cells)
                    self._remove(old)
                if found := stars.star(centre, FOREVER - 1, fits):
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

    def is_broken(self, rule: str, centre: int) -> bool:
        """Tell whether the chase has left a star broken."""
        return self._stars.get((rule, centre)) in self._broken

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
