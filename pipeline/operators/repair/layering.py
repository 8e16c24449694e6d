"""A repair by the paper's layering: a cheap cover of the broken stars with atomic updates."""

import heapq
from collections import ChainMap, Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from .costs import Choices, Repair, cost, cost_of
from .stars import Cell, Held, Literal, Star, Values, connected

_MOST_COMMON_VALUES = 8


def layered(
    broken: Sequence[Star], guards: Sequence[Star], values: Values, choices: Choices
) -> Repair:
    """Mend as many as it can, and break none of `guards`."""
    readers = defaultdict[Cell, list[Star]](list)
    for star in (*broken, *guards):
        for cell in star.cells:
            readers[cell].append(star)

    def concerned(update: Repair) -> set[Star]:
        return {star for cell in update for star in readers[cell]}

    left, repair = {*broken}, Repair()
    updates = {(*u.items(),): u for star in broken for u in _atomic(star, values, choices)}
    covers = [
        {s for s in concerned(u) & left if not s.is_broken(changed(values, u))}
        for u in updates.values()
    ]
    taken = []
    for update in _by_layer([*updates.values()], covers, values, left):
        after, stars = changed(values, repair | update), concerned(update)
        is_compatible = all(repair.get(cell, new) == new for cell, new in update.items())
        if is_compatible and not any(star.is_broken(after) for star in stars - left):
            mended = {star for star in stars & left if not star.is_broken(after)}
            taken += [cell for cell in update if cell not in repair] if mended else []
            repair |= update if mended else {}
            left -= mended
    if left and (whole := _levelled(broken, guards, values, choices)):
        left, repair, taken = set[Star](), whole, [*whole]
    for cell in reversed(taken):  # a later update may have made an earlier one needless
        new = repair.pop(cell)
        if any(star.is_broken(changed(values, repair)) for star in {*readers[cell]} - left):
            repair[cell] = new
    return repair


def _levelled(
    broken: Sequence[Star], guards: Sequence[Star], values: Values, choices: Choices
) -> Repair | None:
    """Give one value to all cells that are compared with each other, if that mends every star.

    Atomic updates can block each other along a chain of stars.
    """
    repair = Repair()
    for group in connected(broken, choices, lambda star: star.then.cells):
        cells = [*dict.fromkeys(cell for star in group for cell in star.then.cells)]
        settled = [values[cell] for cell in cells if cell not in choices]
        pool = [*(star.then.constant for star in group), *settled]
        pool = [*filter(None, pool)][:1] or _most_common(cells, values)
        updates = [{c: new for c in cells if c in choices and values[c] != new} for new in pool]
        repair |= min(updates, key=lambda update: cost_of(update, values))
    after = changed(values, repair)
    return None if any(star.is_broken(after) for star in (*broken, *guards)) else repair


def _most_common(cells: Iterable[Cell], values: Values) -> list[Held]:
    present = Counter(values[cell] for cell in cells if values[cell] is not None)
    return [value for value, _ in present.most_common(_MOST_COMMON_VALUES)]


def changed(values: Any, repair: Repair) -> Values:
    return ChainMap(repair, values)


def _by_layer(
    updates: list[Repair], covers: list[set[Star]], values: Values, left: set[Star]
) -> Iterator[Repair]:
    """Each star that is `left` pays alike towards all updates that mend it. Yield the next that is
    paid for; the caller takes from `left` those that it has mended."""
    owed = [float(cost_of(update, values)) for update in updates]
    queue = [(owed[n] / len(cover), n) for n, cover in enumerate(covers) if cover]
    heapq.heapify(queue)
    paid: dict[Star, float] = {}  # by each that has been mended, towards each of its updates
    while queue and left:
        level, number = heapq.heappop(queue)
        if mended := covers[number] - left:
            owed[number] -= sum(sorted(paid[star] for star in mended))
            covers[number] -= mended
            if covers[number]:
                heapq.heappush(queue, (max(level, owed[number] / len(covers[number])), number))
            continue
        before = {*left}
        yield updates[number]
        paid |= dict.fromkeys(before - left, level)


def _atomic(star: Star, values: Values, choices: Choices) -> Iterator[Repair]:
    """Yield sets of changes that each may mend a star: by keeping `then`, or by leaving `where`."""
    then = star.then
    sides = (then, Literal(then.right, then.left, None)) if then.right else ()
    updates = [_matched(literal, values, choices) for literal in sides]
    for value in _most_common(then.cells, values) if then.right else [then.constant]:
        updates.append({cell: value for cell in then.cells if values[cell] != value})
    updates += [Repair({cell: None}) for literal in star.where for cell in literal.cells]
    return (update for update in updates if update and update.keys() <= choices.keys())


def _matched(then: Literal, values: Values, choices: Choices) -> Repair:
    """Give each cell with no equal on the other side the nearest value there; first the left."""
    update = Repair()
    for own, others in (then.left, then.right), (then.right, then.left):
        now = changed(values, update)
        there = dict.fromkeys(now[cell] for cell in others if now[cell] is not None)
        for cell in own if there else ():
            if now[cell] not in there and cell in choices:
                update[cell] = min(there, key=lambda value: cost(values[cell], value))
    return update
