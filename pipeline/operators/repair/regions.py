"""A *region* is the stars that are joined by free cells. Its repair depends on nothing outside."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from .components import Change, Components, Repairer
from .crowds import Crowds
from .stars import Cell, Key, Literal, Star


@dataclass(eq=False, slots=True)
class Region:
    stars: set[Star]
    broken: set[Star] = field(default_factory=set)
    changed: Sequence[Key] = ()  # the cells of its repair
    grounds: set[Cell | Star] | frozenset[Cell] = frozenset()  # what that rests on


class Regions:
    """Keeps them as stars change, without going through the stars that have not."""

    def __init__(self) -> None:
        self.of: dict[Star, Region] = {}
        self._crowds, self._components = Crowds(), Components()
        self._due = set[Region]()

    def update(self, stars: Mapping[Star, Sequence[Literal] | None]) -> set[Region]:
        """Give stars new literals, or remove them. All readers of a changed cell must be among
        them. Return the regions whose repair may differ, of which some may be empty now."""
        self._due, touched, moved = set(), set[Region](), set[Cell]()
        cells, of_broken = set[Cell](), set[Cell]()
        # Cells are given up first, so that a leaf that moves does not join two regions in passing.
        for star, literals in stars.items():
            if region := self.of.get(star):
                touched.add(region)
                cells.update(star.free)
                if star in region.broken:
                    self._due.add(region)
                    region.broken.remove(star)
                    of_broken.update(star.free)
                lost = {*star.free}.difference(*(side for each in literals or () for side in each))
                for cell in lost:
                    self._part(star, cell)
                moved |= lost
        for star, literals in stars.items():
            if literals:
                star.reads(literals)
                moved.update(gained := [cell for cell in star.free if star not in cell.readers])
                self._join(star, gained)
            else:
                star.free = []
                self.of.pop(star).stars.remove(star)
        for star in filter(stars.__getitem__, stars):
            touched.add(region := self.of[star])
            if star.is_broken():
                region.broken.add(star)
                of_broken.update(star.free)
                self._due.add(region)
        # An intact star that stays in its crowd is the same to all that share only hubs with it.
        hubs = self._crowds.update(stars, moved)
        cells = {cell for cell in cells if cell not in self._crowds.at} | moved | hubs | of_broken
        self._components.drop(cells)
        changed = {*cells, *stars}
        return self._due | {each for each in touched if not each.grounds.isdisjoint(changed)}

    def repair(self, region: Region) -> dict[Key, Change]:
        if not region.broken:
            region.changed, region.grounds = (), frozenset()
            return {}
        repairer = Repairer(region.broken, self._crowds, self._components)
        changes = repairer.repaired()
        region.changed, region.grounds = [*changes], repairer.grounds
        return changes

    def _join(self, star: Star, cells: Iterable[Cell]) -> None:
        regions = {self.of[star]} if star in self.of else set()
        for cell in cells:
            if cell.readers:
                regions.add(self.of[next(iter(cell.readers))])
            cell.readers.add(star)
        largest = max(regions, key=lambda region: len(region.stars)) if regions else Region(set())
        for region in regions - {largest}:
            self._move({*region.stars}, region, largest)
        self.of[star] = largest
        largest.stars.add(star)

    def _part(self, star: Star, cell: Cell) -> None:
        cell.readers.remove(star)
        if cell.readers and (stars := _cut_off(star, next(iter(cell.readers)))):
            self._move(stars, self.of[star], Region(set()))

    def _move(self, stars: set[Star], source: Region, target: Region) -> None:
        broken = source.broken & stars
        source.stars -= stars
        source.broken -= broken
        target.stars |= stars
        target.broken |= broken
        self.of |= dict.fromkeys(stars, target)
        if broken:
            self._due |= {source, target}


def _cut_off(one: Star, another: Star) -> set[Star] | None:
    """Search from both by turns, until the searches meet. If one ends first, return its stars."""
    seen: list[set[Star | Cell]] = [{one}, {another}]
    queues = deque([_next_to(one)]), deque([_next_to(another)])
    while True:
        for own, other, queue in zip(seen, seen[::-1], queues, strict=True):
            if not queue:
                return {each for each in own if isinstance(each, Star)}
            if (found := next(queue[0], None)) is None:
                queue.popleft()
                continue
            if found in other:
                return None
            queue.rotate(-1)  # so that a hub does not hold up the rest
            if found not in own:
                own.add(found)
                queue.append(_next_to(found))


def _next_to(start: Star | Cell) -> Iterator[Star | Cell]:
    if isinstance(start, Cell):
        return iter(start.readers)
    return (cell for cell in start.free if start in cell.readers and len(cell.readers) > 1)
