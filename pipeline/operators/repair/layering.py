"""A repair by the paper's layering: a cheap cover of the broken stars with atomic updates.

An update is tried by making it in the cells, and is then taken back.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from .costs import Repair, cost, cost_of
from .covers import Layers, mended_by
from .stars import Cell, Held, Star, compared, exchange

_MOST_COMMON_VALUES = 8


def layered(broken: Sequence[Star], guards: Iterable[Star]) -> tuple[Repair, bool]:
    """Mend as many as it can, and break none of `guards`. Also tell whether it has mended all."""
    left, kept, repair, before = {*broken}, {*guards}, Repair(), Repair()
    updates = [*{(*u.items(),): u for star in broken for u in _atomic(star)}.values()]
    layers, taken = Layers(updates, left), list[Cell]()
    for update in layers:
        if any(repair.get(cell, new) != new for cell, new in update.items()):
            continue
        undo, new_cells = exchange(update), [cell for cell in update if cell not in repair]
        is_harmless = not any(map(Star.is_broken, _readers(new_cells, kept)))
        mended = is_harmless and {s for s in _readers(new_cells, left) if not s.is_broken()}
        if not mended:
            exchange(undo)
            continue
        taken += new_cells
        before |= {cell: undo[cell] for cell in new_cells}
        repair |= update
        left -= mended
        kept |= mended
        layers.pay(mended)
        if not left:
            break
    if left:
        exchange(before)
        if whole := _levelled(broken, kept | left):
            left, kept, repair, taken = set[Star](), kept | left, whole, [*whole]
        before = exchange(repair)
    for cell in reversed(taken):  # a later update may have made an earlier one needless
        new, cell.value = repair.pop(cell), before[cell]
        if any(star.is_broken_after(cell) for star in _readers([cell], kept)):
            repair[cell] = cell.value = new
    is_whole = not any(map(Star.is_broken, left))
    exchange(before)
    return repair, is_whole


def _readers(cells: Iterable[Cell], among: set[Star]) -> Iterator[Star]:
    """Yield each once, and as late as possible, since the first may settle the matter."""
    seen = set[Star]()
    for cell in cells:
        few, many = (
            (among, cell.readers) if len(among) < len(cell.readers) else (cell.readers, among)
        )
        for star in few:
            if star in many and star not in seen:
                seen.add(star)
                yield star


def _levelled(broken: Sequence[Star], stars: set[Star]) -> Repair | None:
    """Give one value to all cells that are compared with each other, if that leaves none of
    `stars` broken. Atomic updates can block each other along a chain of stars."""
    repair = Repair()
    for cells, constants in compared(broken):
        settled = [cell.value for cell in cells if not cell.is_free and cell.value is not None]
        pool = (constants + settled)[:1] or _most_common([cell.value for cell in cells])
        updates = [{c: new for c in cells if c.is_free and c.value != new} for new in pool]
        repair |= min(updates, key=cost_of)
    return repair if len(mended_by(repair, stars)) == len(stars) else None


def _most_common(values: Iterable[Held]) -> list[Held]:
    counts = Counter(values)
    del counts[None]
    return sorted(counts, key=counts.__getitem__, reverse=True)[:_MOST_COMMON_VALUES]


def _atomic(star: Star) -> list[Repair]:
    """Return sets of changes that each may mend a star: by keeping `then`, or leaving `where`."""
    (left, right), cells = star.then, star.then.cells
    if star.constant is None:
        updates = [_matched(left, right), _matched(right, left)]
        values = _most_common([cell.value for cell in cells])
    else:
        updates, values = [], [star.constant]
    updates += [{cell: new for cell in cells if cell.value != new} for new in values]
    updates += [Repair({cell: None}) for literal in star.where for cell in literal.cells]
    settled = {cell for each in star.literals for side in each for cell in side if not cell.is_free}
    return [update for update in updates if update and settled.isdisjoint(update)]


def _matched(left: Sequence[Cell], right: Sequence[Cell]) -> Repair:
    """Give each cell with no equal on the other side the nearest value there; first the left."""
    update = _drawn(left, {cell.value: None for cell in right}, {})
    return update | _drawn(right, {update.get(cell, cell.value): None for cell in left}, update)


def _drawn(cells: Sequence[Cell], there: dict[Held, None], earlier: Repair) -> Repair:
    there.pop(None, None)
    odd = [c for c in cells if earlier.get(c, c.value) not in there and c.is_free]
    if len(there) < 2:
        return {cell: new for new in there for cell in odd}
    return {cell: min(there, key=partial(cost, cell.value)) for cell in odd}
