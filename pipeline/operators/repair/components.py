"""StarRepair: each component of broken stars gets the best kind of repair that can be had."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

from .costs import Choices, Repair, choices_for, cost, cost_of
from .crowds import Crowds, Readers
from .layering import layered
from .search import TooHardError, cheapest
from .stars import Cell, Held, Key, Star, connected, exchange

Quality = Literal["optimal", "approximate", "bounded"]
_Component = tuple[Sequence[Star], Choices]


class Change(NamedTuple):
    old: Held
    new: Held
    cost: int
    quality: Quality
    stars: list[Key]  # the broken ones that read the cell


def repaired(broken: Iterable[Star], crowds: Crowds) -> dict[Key, Change]:
    """Return the repair of a region, given all of its broken stars."""
    return _Repairer(broken, crowds).repaired()


class _Repairer:
    """It makes its changes in the cells themselves, and takes them back at the end."""

    def __init__(self, broken: Iterable[Star], crowds: Crowds) -> None:
        self._broken = {*broken}
        self._readers = Readers(crowds, self._broken)
        self._changes: dict[Cell, Change] = {}

    def repaired(self) -> dict[Key, Change]:
        components = _components(self._broken)
        everyones = {cell: some for _, choices in components for cell, some in choices.items()}
        self._readers.of(everyones)
        are_isolated = [
            all(_is_safe(star, everyones) for star in self._around(choices))
            for _, choices in components
        ]
        rest = []
        for (stars, choices), is_isolated in zip(components, are_isolated, strict=True):
            repair, quality = _mended(stars, {}, choices) if is_isolated else ({}, None)
            if quality:
                self._apply(repair, quality)
            else:
                rest.append((stars, choices))
        kept = self._bounded(rest)
        for cell, change in self._changes.items():
            cell.value, cell.is_free = change.old, True
        return {cell.key: change for cell, change in [*self._changes.items()][:kept]}

    def _around(self, choices: Choices) -> dict[Star, int]:
        readers = self._readers.of(choices)
        return {star: count for star, count in readers.items() if star not in self._broken}

    def _bounded(self, components: list[_Component]) -> int:
        """Take the components with the fewest kept stars around them first, while the budget lasts.

        A cell changes once, so this ends. Return how many changes to keep: those at the end that
        leave no fewer broken are dropped.
        """
        budget, hopeless = sum(star.budget for star in self._broken), set[Star]()
        fewest, kept = len(self._broken), len(self._changes)
        while components:
            if len(components) > 1:
                components.sort(key=lambda each: sum(self._around(each[1]).values()))
            for stars, choices in components:
                repair = self._harmless_first(stars, choices)
                if not repair or (price := cost_of(repair)) > budget:
                    hopeless.update(stars)
                    continue
                budget -= price
                self._apply(repair, "bounded")
                if len(self._broken) < fewest:
                    fewest, kept = len(self._broken), len(self._changes)
            components = _components(self._broken - hopeless)
        return kept

    def _harmless_first(self, stars: Sequence[Star], choices: Choices) -> Repair:
        guards = self._around(choices)
        harmless, quality = _mended(stars, guards, choices)
        if guards and not quality:
            repair, quality = _mended(stars, {}, choices)
            return repair if quality else harmless
        return harmless

    def _apply(self, repair: Repair, quality: Quality) -> None:
        for cell in sorted(repair, key=lambda cell: cell.key):
            old, new = cell.value, repair[cell]
            stars = sorted([star.key for star in cell.readers & self._broken])
            self._changes[cell] = Change(old, new, cost(old, new), quality, stars)
            cell.is_free = False
        exchange(repair)
        for star in self._readers.of(repair):
            if star.is_broken():
                self._broken |= self._readers.each_of(star)
            else:
                self._broken.discard(star)


def _components(broken: Iterable[Star]) -> list[_Component]:
    return [(stars, choices_for(stars)) for stars in connected(broken)]


def _is_safe(star: Star, choices: Choices) -> bool:
    """Tell whether no repair can break a star. Removing a value makes no literal true."""
    if star.then.test() is not False and choices.keys().isdisjoint(star.then.cells):
        return True
    untrue = (literal.cells for literal in star.where if not literal.test())
    return any(all(new is None for c in cells for new in choices.get(c, ())) for cells in untrue)


def _mended(
    stars: Sequence[Star], guards: Mapping[Star, int], choices: Choices
) -> tuple[Repair, Quality | None]:
    """Return a repair that breaks no guard. It has no quality if it leaves some stars broken."""
    if not choices:
        return {}, None
    quick, is_whole = layered(stars, guards)
    below = cost_of(quick) if is_whole else None
    try:
        best = cheapest({**dict.fromkeys(stars, 1), **guards}, choices, below)
    except TooHardError:
        return quick, "approximate" if is_whole else None
    return best or quick, "optimal" if best or is_whole else None
