"""StarRepair: each component of broken stars gets the best kind of repair that can be had."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from .costs import Choices, Repair, choices_for, cost, cost_of
from .crowds import Crowds, Readers
from .layering import layered
from .search import TooHardError, cheapest
from .stars import Cell, Held, Key, Star, connected, exchange

Quality = Literal["optimal", "approximate", "bounded"]


class Change(NamedTuple):
    old: Held
    new: Held
    cost: int
    quality: Quality
    stars: list[Key]  # the broken ones that read the cell


class _Plan(NamedTuple):
    """A repair, and what it would do to the stars that read its cells."""

    changes: dict[Cell, Change]
    price: int
    intact: list[Star]
    broken: list[Star]


@dataclass(eq=False, slots=True)
class Component:
    stars: list[Star]
    choices: Choices
    near: set[Cell] | None = None  # the other free cells of the intact stars around it
    # What has been found for it, which holds while no other component has any of those cells.
    around: int | None = None
    is_isolated: bool | None = None
    plan: _Plan | None = None

    def forget(self) -> None:
        self.around = self.is_isolated = self.plan = None


class Components:
    """Keeps those of the graph as the chase has left it, until a reader of their cells changes."""

    def __init__(self) -> None:
        self.at: dict[Cell, Component] = {}

    def drop(self, cells: Iterable[Cell]) -> None:
        for cell in cells:
            for each in self.at[cell].choices if cell in self.at else ():
                del self.at[each]

    def of(self, broken: set[Star]) -> list[Component]:
        """Return them in order of key. A star that has no free cell is in none."""
        stars = [star for star in broken if star.free]
        for new in _components([star for star in stars if star.free[0] not in self.at]):
            self.at |= dict.fromkeys(new.choices, new)
        found = {self.at[star.free[0]] for star in stars}
        return sorted(found, key=lambda component: component.stars[0].key)


class Repairer:
    """Repairs one region. It makes its changes in the cells, and takes them back at the end."""

    def __init__(self, broken: set[Star], crowds: Crowds, known: Components) -> None:
        self._broken, self._known = {*broken}, known
        self._readers = Readers(crowds, broken)
        self._changes: dict[Cell, Change] = {}
        self.grounds = set[Cell | Star](broken)  # all that it has thought of changing or mending

    def repaired(self) -> dict[Key, Change]:
        components = self._known.of(self._broken)
        everyones = {cell: some for each in components for cell, some in each.choices.items()}
        self._readers.single_out(everyones)
        self.grounds.update(everyones)
        neighbours = self._neighbours(components)
        for each in neighbours:
            each.forget()
        for each in components:
            if each.is_isolated is None:
                each.is_isolated = all(_is_safe(star, everyones) for star in self._around(each))
        rest = [each for each in components if not (each.is_isolated and self._mend_alone(each))]
        kept = self._bounded(rest)
        for each in neighbours:
            each.forget()
        for cell, change in self._changes.items():
            cell.value, cell.is_free = change.old, True
        return {cell.key: change for cell, change in [*self._changes.items()][:kept]}

    def _neighbours(self, components: list[Component]) -> set[Component]:
        """Return those that share an intact star with another."""
        found, at = set[Component](), self._known.at
        for each in components if len(components) > 1 else ():
            if each.near is None:
                cells = {cell for star in self._around(each) for cell in star.free}
                each.near = cells.difference(each.choices)
            if not at.keys().isdisjoint(each.near):
                found.update([each], (at[cell] for cell in each.near if cell in at))
        return found

    def _around(self, component: Component) -> dict[Star, int]:
        readers = self._readers.of(component.choices)
        return {star: count for star, count in readers.items() if star not in self._broken}

    def _count_around(self, component: Component) -> int:
        if component.around is None:
            component.around = sum(self._around(component).values())
        return component.around

    def _mend_alone(self, component: Component) -> bool:
        if not component.plan:
            repair, quality = _mended(component.stars, {}, component.choices)
            if not quality:
                component.is_isolated = False
                return False
            component.plan = self._planned(repair, quality)
        self._apply(component.plan)
        return True

    def _bounded(self, components: list[Component]) -> int:
        """Take the components with the fewest kept stars around them first, while the budget lasts.

        A cell changes once, so this ends. Return how many changes to keep: those at the end that
        leave no fewer broken are dropped. So it stops once more are broken than it can ever mend.
        """
        budget, hopeless = sum([star.budget for star in self._broken]), set[Star]()
        fewest, kept = len(self._broken), len(self._changes)
        while components:
            if len(components) > 1:
                components.sort(key=self._count_around)
            for each in components:
                plan = each.plan = each.plan or self._planned(self._harmless_first(each), "bounded")
                if not plan.changes or plan.price > budget:
                    hopeless.update(each.stars)
                    continue
                budget -= plan.price
                self._apply(plan)
                if any(self._readers.least_left(star, budget) >= fewest for star in plan.broken):
                    return kept
                for star in plan.broken:
                    self._broken |= (stars := self._readers.each_of(star))
                    self.grounds |= stars
                if len(self._broken) < fewest:
                    fewest, kept = len(self._broken), len(self._changes)
            components = _components(self._broken - hopeless)
            self.grounds.update(*(each.choices for each in components))
        return kept

    def _harmless_first(self, component: Component) -> Repair:
        guards = self._around(component)
        harmless, quality = _mended(component.stars, guards, component.choices)
        if guards and not quality:
            repair, quality = _mended(component.stars, {}, component.choices)
            return repair if quality else harmless
        return harmless

    def _planned(self, repair: Repair, quality: Quality) -> _Plan:
        changes, intact, broken = {}, [], []
        for cell, new in repair.items():
            stars = sorted([star.key for star in cell.readers & self._broken])
            changes[cell] = Change(cell.value, new, cost(cell.value, new), quality, stars)
        before = exchange(repair)
        for star in self._readers.of(repair):
            (broken if star.is_broken() else intact).append(star)
        exchange(before)
        return _Plan(changes, sum([each.cost for each in changes.values()]), intact, broken)

    def _apply(self, plan: _Plan) -> None:
        self._changes |= plan.changes
        for cell, change in plan.changes.items():
            cell.value, cell.is_free = change.new, False
        self._broken.difference_update(plan.intact)


def _components(broken: Iterable[Star]) -> list[Component]:
    return [Component(stars, choices_for(stars)) for stars in connected(broken)]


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
