"""What a change costs, and which changes a component may make. Costs are whole millionths."""

import functools
from collections.abc import Container, Sequence

from rapidfuzz.distance import Levenshtein

from .stars import Cell, Held, Star, Values, connected

ONE = 1_000_000
REMOVAL = 2 * ONE  # so that any two corrections cost no more than giving up a value

Repair = dict[Cell, Held]
Choices = dict[Cell, list[Held]]


@functools.lru_cache(1 << 14)
def cost(old: Held, new: Held) -> int:
    if old == new:
        return 0
    if new is None:
        return REMOVAL
    match old, new:
        case (str(a), _), (str(b), _):
            share = Levenshtein.normalized_distance(a, b)
        case (int(a) | float(a), False), (int(b) | float(b), False):
            scale = max(abs(a), abs(b))  # first, so that nothing overflows
            share = abs(a / scale - b / scale) / (abs(a / scale) + abs(b / scale))
        case _:
            share = 1
    return max(round(share * ONE), 1)


def cost_of(repair: Repair, values: Values) -> int:
    return sum(cost(values[cell], new) for cell, new in repair.items())


def choices_for(broken: Sequence[Star], values: Values, free: Container[Cell]) -> Choices:
    """What `then` reads may take any value of those that it is compared with, directly or by way
    of other stars. What `where` reads may be removed."""
    choices: Choices = {}
    for group in connected(broken, free, lambda star: star.then.cells):
        cells = [*dict.fromkeys(cell for star in group for cell in star.then.cells)]
        pool = [*(star.then.constant for star in group), *(values[cell] for cell in cells)]
        pool = list[Held](filter(None, dict.fromkeys(pool)))
        choices |= {cell: pool for cell in cells if cell in free}
    for cell in {
        c: None for star in broken for each in star.where for c in each.cells if c in free
    }:
        choices[cell] = [*choices.get(cell, ()), None]
    return choices
