"""The cheapest repair of a component: gives it to the kernel that searches, as numbers."""

from collections.abc import Mapping
from itertools import accumulate, count

import numpy as np

from ....kernels.operators import repair as kernels
from ....storage.memory.arrays import grown
from .costs import Choices, Repair, cost
from .stars import Cell, Held, Star, by_key

# In tests of a star. They are counted, not timed, so that no result depends on the machine.
_LEAST_TESTS, _TESTS_FOR_A_STAR = 10_000, 50
_ANY_COST = 2**62


class TooHardError(Exception):
    pass


def cheapest(stars: Mapping[Star, int], choices: Choices, below: int | None) -> Repair | None:
    """Return the cheapest repair that leaves no star broken, if it costs less than `below`.

    Each star stands for a number that are alike. Raises TooHardError if it cannot tell soon enough.
    """
    problem, cells, numbers = _problem(stars, choices)
    problem.frames["below"][1] = _ANY_COST if below is None else below
    options, offered = np.zeros(64, kernels.OPTION), list[Held]()
    ranges: dict[tuple[Held, int], tuple[int, int]] = {}  # many cells have one list of choices
    firsts, ends = problem.cells["first"], problem.cells["end"]
    while (outcome := kernels.search(problem, options)) >= 0:
        old, some = cells[outcome].value, choices[cells[outcome]]
        if (key := (old, id(some))) not in ranges:
            prices = {new: cost(old, new) for new in (old, *some)}
            in_order, first = sorted(prices, key=prices.__getitem__), len(offered)
            offered += in_order
            if len(offered) > len(options):
                options = grown(options, len(offered))
            options[first : len(offered)] = [(numbers[new], prices[new]) for new in in_order]
            ranges[key] = first, len(offered)
        firsts[outcome], ends[outcome] = ranges[key]
    if outcome == kernels.TOO_HARD:
        raise TooHardError
    if outcome == kernels.NONE_CHEAPER:
        return None
    changes = problem.changes[: problem.counters[kernels.CHANGES]].tolist()
    return {cells[cell]: offered[option] for cell, option in changes}


def _problem(
    weights: Mapping[Star, int], choices: Choices
) -> tuple[kernels.Problem, list[Cell], dict[Held, int]]:
    """Also return its cells, of which the open ones come first, and the number of each value."""
    stars = sorted(weights, key=by_key)
    sides = [side for star in stars for literal in star.literals for side in literal]
    reads = [cell for side in sides for cell in side]
    places = dict(zip(dict.fromkeys([*choices, *reads]), count()))
    values = [cell.value for cell in places]
    numbers = dict(zip(dict.fromkeys([None, *values]), count()))
    depths = min(len(choices), kernels.DEEPEST) + 3
    problem = kernels.Problem(
        stars=np.zeros(len(stars), kernels.STAR),
        starts=np.array([0, *accumulate(2 * len(star.literals) for star in stars)], np.int32),
        sides=np.array([0, *accumulate(map(len, sides))], np.int32),
        reads=np.fromiter(map(places.__getitem__, reads), np.int32),
        cells=np.zeros(len(places), kernels.CELL),
        marks=np.zeros(len(numbers), np.int64),
        frames=np.zeros(depths, kernels.FRAME),
        members=np.empty((depths, len(stars)), np.int32),
        ends=np.empty((depths, len(stars)), np.int32),
        changes=np.empty(depths * len(choices), kernels.CHANGE),
        counters=np.zeros(kernels.STAMP + 1, np.int64),
    )
    problem.stars["weight"] = [weights[star] for star in stars]
    problem.cells["value"] = np.fromiter(map(numbers.__getitem__, values), np.int32)
    problem.cells["is_open"][: len(choices)] = True
    problem.members[0], problem.frames["end"][0] = np.arange(len(stars)), len(stars)
    problem.counters[kernels.TESTS_LEFT] = _LEAST_TESTS + _TESTS_FOR_A_STAR * sum(weights.values())
    return problem, [*places], numbers
