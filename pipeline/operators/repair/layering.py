"""A repair by the paper's layering: a cheap cover of the broken stars with atomic updates.

An update is tried by making it in the cells, and is then taken back.
"""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from .costs import Repair, cost, cost_of
from .stars import Cell, Held, Star, compared, exchange

_MOST_COMMON_VALUES = 8
_FEW_READERS = 4


def layered(broken: Sequence[Star], guards: Iterable[Star]) -> tuple[Repair, bool]:
    """Mend as many as it can, and break none of `guards`. Also tell whether it has mended all."""
    left, kept, repair, before = {*broken}, {*guards}, Repair(), Repair()
    updates = [*{(*u.items(),): u for star in broken for u in _atomic(star)}.values()]
    paid: dict[Star, float] = {}
    taken: list[Cell] = []
    for update, level in _by_layer(updates, _covers(updates, left), left, paid):
        if any(repair.get(cell, new) != new for cell, new in update.items()):
            continue
        undo = exchange(update)
        is_harmless = not any(map(Star.is_broken, _readers(update, kept)))
        mended = is_harmless and {star for star in _readers(update, left) if not star.is_broken()}
        if not mended:
            exchange(undo)
            continue
        for cell in update:
            if cell not in repair:
                taken.append(cell)
                before[cell] = undo[cell]
        repair |= update
        left -= mended
        kept |= mended
        paid |= dict.fromkeys(mended, level)
    if left:
        exchange(before)
        if whole := _levelled(broken, kept | left):
            left, kept, repair, taken = set[Star](), kept | left, whole, [*whole]
        before = exchange(repair)
    for cell in reversed(taken):  # a later update may have made an earlier one needless
        new, cell.value = repair.pop(cell), before[cell]
        if any(map(Star.is_broken, cell.readers & kept)):
            repair[cell] = cell.value = new
    is_whole = not any(map(Star.is_broken, left))
    exchange(before)
    return repair, is_whole


def _readers(cells: Iterable[Cell], among: set[Star]) -> set[Star]:
    return set[Star]().union(*[cell.readers & among for cell in cells])


def _mended(update: Repair, stars: Iterable[Star]) -> set[Star]:
    undo = exchange(update)
    mended = {star for star in stars if not star.is_broken()}
    exchange(undo)
    return mended


def _covers(updates: Iterable[Repair], broken: set[Star]) -> list[set[Star]]:
    """Return the stars that each update mends.

    Many updates make the same change to a widely read cell, so its readers are tested only once.
    """
    covers, known = [], dict[tuple[tuple[Cell, Held], ...], set[Star]]()
    for update in updates:
        wide = {cell: new for cell, new in update.items() if len(cell.readers) > _FEW_READERS}
        if (key := (*wide.items(),)) not in known:
            known[key] = _mended(wide, _readers(wide, broken))
        near = broken.intersection([s for cell in update if cell not in wide for s in cell.readers])
        covers.append(known[key] - near | _mended(update, near))
    return covers


def _levelled(broken: Sequence[Star], stars: set[Star]) -> Repair | None:
    """Give one value to all cells that are compared with each other, if that leaves none of
    `stars` broken. Atomic updates can block each other along a chain of stars."""
    repair = Repair()
    for cells, constants in compared(broken):
        settled = [cell.value for cell in cells if not cell.is_free and cell.value is not None]
        pool = (constants + settled)[:1] or _most_common(cells)
        updates = [{c: new for c in cells if c.is_free and c.value != new} for new in pool]
        repair |= min(updates, key=cost_of)
    return repair if len(_mended(repair, stars)) == len(stars) else None


def _most_common(cells: Iterable[Cell]) -> list[Held]:
    present = Counter([cell.value for cell in cells])
    del present[None]
    return sorted(present, key=present.__getitem__, reverse=True)[:_MOST_COMMON_VALUES]


def _by_layer(
    updates: list[Repair], covers: list[set[Star]], left: set[Star], paid: dict[Star, float]
) -> Iterator[tuple[Repair, float]]:
    """Each star that is `left` pays alike towards all updates that mend it. Yield the next that is
    paid for, and how much that takes. The caller moves those that it mends from `left` to `paid`."""
    owed = [float(cost_of(update)) for update in updates]
    queue = [(owed[n] / len(cover), n) for n, cover in enumerate(covers) if cover]
    heapq.heapify(queue)
    while queue and left:
        level, number = heapq.heappop(queue)
        if not (mended := covers[number] - left):
            yield updates[number], level
        elif cover := covers[number] - mended:
            owed[number] -= sum(sorted(map(paid.__getitem__, mended)))
            covers[number] = cover
            heapq.heappush(queue, (max(level, owed[number] / len(cover)), number))


def _atomic(star: Star) -> list[Repair]:
    """Return sets of changes that each may mend a star: by keeping `then`, or leaving `where`."""
    (left, right), cells = star.then, star.then.cells
    if star.constant is None:
        updates, values = [_matched(left, right), _matched(right, left)], _most_common(cells)
    else:
        updates, values = [], [star.constant]
    updates += [{cell: new for cell in cells if cell.value != new} for new in values]
    updates += [Repair({cell: None}) for literal in star.where for cell in literal.cells]
    return [update for update in updates if update and all([cell.is_free for cell in update])]


def _matched(left: Sequence[Cell], right: Sequence[Cell]) -> Repair:
    """Give each cell with no equal on the other side the nearest value there; first the left."""
    update = Repair()
    for own, others in (left, right), (right, left):
        there = dict.fromkeys([update.get(cell, cell.value) for cell in others])
        there.pop(None, None)
        for cell in own if there else ():
            if update.get(cell, cell.value) not in there and cell.is_free:
                update[cell] = _nearest(cell.value, there)
    return update


def _nearest(old: Held, values: Iterable[Held]) -> Held:
    return min(values, key=lambda new: cost(old, new))
