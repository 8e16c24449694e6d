"""StarRepair: each component of broken stars gets the best kind of repair that can be had."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

from .costs import Choices, Repair, choices_for, cost, cost_of
from .layering import changed, layered
from .search import TooHardError, cheapest
from .stars import Cell, Held, Star, Values, connected

Quality = Literal["optimal", "approximate", "bounded"]


class Change(NamedTuple):
    new: Held
    cost: int
    quality: Quality
    stars: list[tuple[str, str]]  # the broken ones that read the cell


def repaired(stars: Sequence[Star], values: Values, free: set[Cell]) -> dict[Cell, Change]:
    """`stars` must have all that read the `free` cells, which are those that may change."""
    return _Region(stars, values, free).repaired()


class _Region:
    def __init__(self, stars: Sequence[Star], values: Values, free: set[Cell]) -> None:
        self._values, self._free = dict(values), {*free}
        self._broken = {star for star in stars if star.is_broken(values)}
        self._readers = defaultdict[Cell, list[Star]](list)
        for star in sorted(stars, key=lambda star: star.key):
            for cell in star.cells:
                self._readers[cell].append(star)
        self._changes: dict[Cell, Change] = {}

    def repaired(self) -> dict[Cell, Change]:
        components = [(c, self._choices(c)) for c in connected(self._broken, self._free)]
        everyones = {cell: some for _, choices in components for cell, some in choices.items()}
        isolated = [
            (component, choices)
            for component, choices in components
            if all(self._is_safe(star, everyones) for star in self._around(choices))
        ]
        for component, choices in isolated:
            if found := self._mended(component, [], choices):
                self._apply(found[0], "optimal" if found[1] else "approximate")
        self._bounded()
        return self._changes

    def _choices(self, component: Sequence[Star]) -> Choices:
        return choices_for(component, self._values, self._free)

    def _around(self, choices: Choices) -> list[Star]:
        readers = dict.fromkeys(star for cell in choices for star in self._readers[cell])
        return [star for star in readers if star not in self._broken]

    def _is_safe(self, star: Star, choices: Choices) -> bool:
        """Tell whether no repair can break a star. Removing a value makes no literal true."""
        values = self._values
        if star.then.test(values) is not False and choices.keys().isdisjoint(star.then.cells):
            return True
        untrue = (literal for literal in star.where if not literal.test(values))
        return any(not any(any(choices.get(c, ())) for c in literal.cells) for literal in untrue)

    def _mended(
        self, component: Sequence[Star], guards: Sequence[Star], choices: Choices
    ) -> tuple[Repair, bool] | None:
        """Return a repair of the whole component, and whether it is known to be the cheapest."""
        quick = layered(component, guards, self._values, choices)
        is_whole = not any(star.is_broken(changed(self._values, quick)) for star in component)
        below = cost_of(quick, self._values) if is_whole else math.inf
        try:
            best = cheapest([*component, *guards], self._values, choices, below)
        except TooHardError:
            return (quick, False) if is_whole else None
        return (best or quick, True) if best or is_whole else None

    def _bounded(self) -> None:
        """Take the components with the fewest kept stars around them first, while the budget lasts.

        A cell changes once, so this ends. Changes at the end that leave no fewer broken are undone.
        """
        budget, hopeless = sum(star.budget for star in self._broken), set[Star]()
        fewest, kept = len(self._broken), len(self._changes)
        while components := connected(self._broken - hopeless, self._free):
            for component in sorted(components, key=lambda c: len(self._around(self._choices(c)))):
                repair = self._harmless_first(component, self._choices(component))
                if not repair or (price := cost_of(repair, self._values)) > budget:
                    hopeless.update(component)
                    continue
                budget -= price
                self._apply(repair, "bounded")
                if len(self._broken) < fewest:
                    fewest, kept = len(self._broken), len(self._changes)
        self._changes = dict([*self._changes.items()][:kept])

    def _harmless_first(self, component: Sequence[Star], choices: Choices) -> Repair:
        guards = self._around(choices)
        found = self._mended(component, guards, choices)
        found = found or (self._mended(component, [], choices) if guards else None)
        return found[0] if found else layered(component, guards, self._values, choices)

    def _apply(self, repair: Repair, quality: Quality) -> None:
        for cell, new in sorted(repair.items(), key=lambda item: item[0]):
            stars = [star.key for star in self._readers[cell] if star in self._broken]
            self._changes[cell] = Change(new, cost(self._values[cell], new), quality, stars)
        self._values |= repair
        self._free -= repair.keys()
        readers = {star for cell in repair for star in self._readers[cell]}
        self._broken -= readers
        self._broken |= {star for star in readers if star.is_broken(self._values)}
