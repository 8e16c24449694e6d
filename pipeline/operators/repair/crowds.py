"""Stars that no change to the widely read cells can tell apart, so that one can stand for all.

A *hub* is a free cell with many readers. A *crowd* is stars that read the same hubs, and compare
them with the same values. Which cells count as hubs changes only the work, and never a repair.
"""

import bisect
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, field

from .costs import cost
from .stars import Cell, Literal, Star, by_key

_MOST_PLAIN_READERS = 8


@dataclass(eq=False, slots=True)
class Crowd:
    hubs: frozenset[Cell]
    likeness: Hashable
    members: list[Star] = field(default_factory=list)  # in order of key


class Crowds:
    """Has each star that reads a hub. A cell stays a hub for as long as it has a reader."""

    def __init__(self) -> None:
        self.at: dict[Cell, set[Crowd]] = {}  # by hub
        self.of: dict[Star, Crowd] = {}
        self._alike: dict[tuple[frozenset[Cell], Hashable], Crowd] = {}

    def update(self, stars: Iterable[Star], cells: Iterable[Cell]) -> set[Cell]:
        """Take in the stars that have changed, and the cells that have gained or lost a reader.

        Return the hubs at which a crowd has gained or lost a star.
        """
        stars, unread, changed = {*stars}, [], set[Cell]()
        for cell in cells:
            if cell not in self.at and len(cell.readers) > _MOST_PLAIN_READERS:
                self.at[cell] = set()
                stars |= cell.readers
            elif cell in self.at and not cell.readers:
                unread.append(cell)
        joining = []
        for star in sorted(stars, key=by_key, reverse=True):  # lists change fastest at their ends
            hubs = frozenset(filter(self.at.__contains__, star.free))
            likeness = _likeness(star, hubs) if hubs else None
            if crowd := self.of.get(star):
                if (hubs, likeness) == (crowd.hubs, crowd.likeness):
                    continue
                self._leave(star, crowd)
                changed |= crowd.hubs
            if hubs:
                joining.append((star, hubs, likeness))
                changed |= hubs
        for each in reversed(joining):
            self._join(*each)
        for cell in unread:
            del self.at[cell]
        return changed

    def _join(self, star: Star, hubs: frozenset[Cell], likeness: Hashable) -> None:
        if not (crowd := self._alike.get((hubs, likeness))):
            crowd = self._alike[hubs, likeness] = Crowd(hubs, likeness)
            for hub in hubs:
                self.at[hub].add(crowd)
        bisect.insort(crowd.members, star, key=by_key)
        self.of[star] = crowd

    def _leave(self, star: Star, crowd: Crowd) -> None:
        del self.of[star], crowd.members[bisect.bisect_left(crowd.members, star.key, key=by_key)]
        if not crowd.members:
            del self._alike[crowd.hubs, crowd.likeness]
            for hub in crowd.hubs:
                self.at[hub].remove(crowd)


def _likeness(star: Star, hubs: frozenset[Cell]) -> Hashable:
    """Return all that decides whether a star is broken, now and after changes to its hubs."""

    def sides(literal: Literal) -> Hashable:
        return tuple(frozenset([(c in hubs and c, c.value) for c in side]) for side in literal)

    found = []
    for place, literal in enumerate(star.literals):
        if not hubs.isdisjoint(literal.cells):
            found.append((place, sides(literal)))
        elif literal.test() is not (place > 0):
            return None  # nothing breaks it
    return star.key[0], *found


class Readers:
    """Lists the readers of cells during one repair, with one star for what is left of a crowd.

    A star is taken out of its crowd once the repair considers any of its cells but the hubs.
    """

    def __init__(self, crowds: Crowds, broken: Iterable[Star]) -> None:
        self._crowds, self._apart = crowds, defaultdict[Crowd, set[Star]](set)
        self._take_out(broken)

    def single_out(self, cells: Iterable[Cell]) -> set[Star]:
        """Take the readers of those cells that are no hubs out of their crowds."""
        at = self._crowds.at
        self._take_out(found := {s for cell in cells if cell not in at for s in cell.readers})
        return found

    def of(self, cells: Collection[Cell]) -> dict[Star, int]:
        """Return each with the number of stars that it stands for, of which it is the first."""
        at, found = self._crowds.at, dict.fromkeys(self.single_out(cells), 1)
        for crowd in {crowd for cell in filter(at.__contains__, cells) for crowd in at[cell]}:
            found |= dict.fromkeys(apart := self._apart[crowd], 1)
            if rest := len(crowd.members) - len(apart):
                found[next(star for star in crowd.members if star not in apart)] = rest
        return found

    def each_of(self, star: Star) -> set[Star]:
        """Return the stars that one has stood for, and list them singly from now on."""
        crowd = self._crowds.of.get(star)
        if not crowd or star in self._apart[crowd]:
            return {star}
        self._take_out(rest := {*crowd.members} - self._apart[crowd])
        return rest

    def least_left(self, star: Star, budget: int) -> int:
        """Of the broken stars that one stands for, say how many a budget can surely not mend.

        If no hub of theirs is free, each needs a change that serves only a few.
        """
        crowd = self._crowds.of.get(star)
        if not crowd or star in self._apart[crowd] or any(hub.is_free for hub in crowd.hubs):
            return 0
        price = 1
        for settled, other in star.then, star.then[::-1]:
            if crowd.hubs.issuperset(settled):
                wanted, there = {c.value for c in settled}, {c.value for c in other}
                prices = [min(cost(old, new) for new in wanted) for old in there]
                prices += [min(cost(old, new) for old in there) for new in wanted]
                price = max(price, *prices)
        changes = budget // min(price, star.price_to_leave)
        return len(crowd.members) - len(self._apart[crowd]) - changes * _MOST_PLAIN_READERS

    def _take_out(self, stars: Iterable[Star]) -> None:
        for star in filter(self._crowds.of.__contains__, stars):
            self._apart[self._crowds.of[star]].add(star)
