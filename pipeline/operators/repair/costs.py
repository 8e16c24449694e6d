"""What a change costs, and which changes a component may make. Costs are whole millionths."""

import functools
from collections.abc import Sequence

from rapidfuzz.distance import Levenshtein

from .stars import Cell, Held, Star, compared

ONE = 1_000_000
REMOVAL = 2 * ONE  # so that any two corrections cost no more than giving up a value

Repair = dict[Cell, Held]
Choices = dict[Cell, list[Held]]

_ONLY_REMOVAL: list[Held] = [None]


@functools.lru_cache(1 << 14)
def cost(old: Held, new: Held) -> int:
    if old == new:
        return 0
    if new is None:
        return REMOVAL
    match old, new:
        case str(a), str(b):
            share = Levenshtein.normalized_distance(a, b)
        case int(a) | float(a), int(b) | float(b):
            scale = max(abs(a), abs(b))  # first, so that nothing overflows
            share = abs(a / scale - b / scale) / (abs(a / scale) + abs(b / scale))
        case _:
            share = 1
    return max(round(share * ONE), 1)


def cost_of(repair: Repair) -> int:
    return sum([cost(cell.value, new) for cell, new in repair.items()])


def choices_for(broken: Sequence[Star]) -> Choices:
    """What `then` reads may take any value of those that it is compared with, directly or by way
    of other stars. What `where` reads may be removed."""
    choices: Choices = {}
    removable = {c for star in broken for each in star.where for c in each.cells if c.is_free}
    for cells, constants in compared(broken):
        values = dict.fromkeys(constants + [cell.value for cell in cells])
        pool = list[Held](value for value in values if value is not None)
        or_none = [*pool, None]
        choices |= {cell: or_none if cell in removable else pool for cell in cells if cell.is_free}
    return choices | dict.fromkeys(removable - choices.keys(), _ONLY_REMOVAL)
