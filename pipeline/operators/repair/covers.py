"""Which broken stars each update mends, and in which order layering takes the updates.

Many updates make the same change to a widely read cell. What that change mends is kept once.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from .costs import Repair, cost_of
from .stars import Cell, Held, Star, exchange

_FEW_READERS = 4


def mended_by(update: Repair, stars: Iterable[Star]) -> set[Star]:
    undo = exchange(update)
    mended = {star for star in stars if not star.is_broken()}
    exchange(undo)
    return mended


@dataclass(slots=True)
class _Shared:
    """The stars that a change of widely read cells mends, and what those have paid so far."""

    stars: set[Star]
    paid: list[float] = field(default_factory=list)


@dataclass(slots=True)
class _Cover:
    """The stars that an update mends: the `shared` ones, with `more` and `fewer`.

    `size` of them have not been counted as paying, and neither has `shared.paid` from `counted` on.
    """

    owed: float
    size: int
    shared: _Shared
    more: set[Star]
    fewer: set[Star]
    counted: int = 0


class Layers:
    """Each broken star pays alike towards all updates that mend it, until it is mended. Iterating
    yields the next update that is paid for, and the caller says which stars that has mended."""

    def __init__(self, updates: list[Repair], broken: set[Star]) -> None:
        self._updates, self._broken, self._level = updates, broken, 0.0
        self._paid: dict[Star, float] = {}
        self._shared: dict[tuple[tuple[Cell, Held], ...], _Shared] = {}
        self._shares = defaultdict[Star, list[_Shared]](list)
        self._wanted: dict[Cell, tuple[list[Star], dict[Held, list[Star]]]] = {}
        self._covers = [*map(self._cover, updates)]

    def __iter__(self) -> Iterator[Repair]:
        queue = [(each.owed / each.size, n) for n, each in enumerate(self._covers) if each.size]
        heapq.heapify(queue)
        while queue:
            self._level, number = heapq.heappop(queue)
            cover = self._covers[number]
            if not (payments := self._payments(cover)):
                yield self._updates[number]
            elif size := cover.size - len(payments):
                cover.owed, cover.size = cover.owed - sum(sorted(payments)), size
                heapq.heappush(queue, (max(self._level, cover.owed / size), number))

    def pay(self, mended: Iterable[Star]) -> None:
        for star in mended:
            self._paid[star] = self._level
            for shared in self._shares.get(star, ()):
                shared.paid.append(self._level)

    def _payments(self, cover: _Cover) -> list[float]:
        """Return what its stars have paid that have been mended since the last call."""
        payments, cover.counted = cover.shared.paid[cover.counted :], len(cover.shared.paid)
        for star in [star for star in cover.more if star in self._paid]:
            cover.more.remove(star)
            payments.append(self._paid[star])
        for star in [star for star in cover.fewer if star in self._paid] if cover.fewer else ():
            cover.fewer.remove(star)
            payments.remove(self._paid[star])
        return payments

    def _cover(self, update: Repair) -> _Cover:
        wide = {cell: update[cell] for cell in update if len(cell.readers) > _FEW_READERS}
        near = {star for cell in update if cell not in wide for star in cell.readers}
        if not (shared := self._shared.get(key := (*wide.items(),))):
            shared = self._shared[key] = _Shared(mended_by(wide, self._candidates(wide)))
            for star in shared.stars:
                self._shares[star].append(shared)
        near &= self._broken
        mended = mended_by(update, near)
        more, fewer = mended - shared.stars, (near - mended) & shared.stars
        size = len(shared.stars) + len(more) - len(fewer)
        return _Cover(float(cost_of(update)), size, shared, more, fewer)

    def _candidates(self, wide: Repair) -> Iterable[Star]:
        """Return the broken stars that a change may mend. One cell on one side of `then` can do so
        only with a value that the other side has."""
        if len(wide) != 1:
            return {star for cell in wide for star in cell.readers & self._broken}
        [(cell, new)] = wide.items()
        if cell not in self._wanted:
            any_value, by_value = self._wanted[cell] = [], defaultdict(list)
            for star in cell.readers & self._broken:
                others = [side for side in star.then if cell not in side]
                if len(others) != 1 or any(cell in each.cells for each in star.where):
                    any_value.append(star)
                else:
                    for value in {other.value for other in others[0]}:
                        by_value[value].append(star)
        any_value, by_value = self._wanted[cell]
        return any_value + by_value.get(new, [])
