"""The cheapest repair of a component, by branch and bound.

It settles the most shared cell first, and then takes apart the stars that no longer share any. So
stars that all meet in one place, the paper's hyperstar, take linear time for each of its values.
"""

from collections import Counter
from collections.abc import Sequence

from .costs import Choices, Repair, cost
from .stars import Star, Values, connected

# In tests of a star. They are counted, not timed, so that no result depends on the machine.
_LEAST_TESTS, _TESTS_FOR_A_STAR = 10_000, 50
_DEEPEST = 100


class TooHardError(Exception):
    pass


def cheapest(
    stars: Sequence[Star], values: Values, choices: Choices, below: float
) -> Repair | None:
    """Return the cheapest repair that leaves no star broken, if it costs less than `below`.

    Raises TooHardError if it cannot tell soon enough.
    """
    now, unsettled = {cell: values[cell] for star in stars for cell in star.cells}, {*choices}
    tests_left = _LEAST_TESTS + _TESTS_FOR_A_STAR * len(stars)

    def solve(some: Sequence[Star], below: float, depth: int) -> tuple[int, Repair] | None:
        nonlocal tests_left
        tests_left -= len(some)
        if tests_left < 0 or depth > _DEEPEST:
            raise TooHardError
        broken, total, repair = {star for star in some if star.is_broken(now)}, 0, Repair()
        for group in connected(some, unsettled) if broken else ():
            if not broken.isdisjoint(group):
                if not (found := branch(group, broken, below - total, depth)):
                    return None
                total += found[0]
                repair |= found[1]
        return total, repair

    def branch(
        group: Sequence[Star], broken: set[Star], below: float, depth: int
    ) -> tuple[int, Repair] | None:
        urgent = [[c for c in star.cells if c in unsettled] for star in group if star in broken]
        if not all(urgent):
            return None
        shares = Counter(cell for star in group for cell in star.cells)
        cell = max((cell for cells in urgent for cell in cells), key=shares.__getitem__)
        old, best = now[cell], None
        unsettled.remove(cell)
        for new in sorted(dict.fromkeys([old, *choices[cell]]), key=lambda new: cost(old, new)):
            if (price := cost(old, new)) >= below:
                break
            now[cell] = new
            if found := solve(group, below - price, depth + 1):
                below = price + found[0]
                best = below, found[1] | ({cell: new} if price else {})
        now[cell] = old
        unsettled.add(cell)
        return best

    found = solve(stars, below, 0)
    return found[1] if found else None
