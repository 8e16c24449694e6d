"""A centre with all of its leaves, and whether it keeps a rule."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

from ....storage.memory.values import Value

Key = tuple[str, str]  # made of names, so that no order depends on how the graph came about
Held = Value | tuple[bool] | None  # a boolean is in a tuple, since true is not 1

by_key = attrgetter("key")


def held(value: Value | None) -> Held:
    return (value,) if isinstance(value, bool) else value


def plain(value: Held) -> Value | None:
    return value[0] if isinstance(value, tuple) else value


def are_equal(left: set[Held], right: set[Held]) -> bool | None:
    """A missing value equals nothing. With no value on either side, it is unknown."""
    return left == right and (None not in left or (None if len(left) == 1 else False))


class Cell:
    """An attribute of a vertex, or a rule's constant. It `is_free` if a repair may change it."""

    __slots__ = "is_free", "key", "readers", "value"

    def __init__(self, key: Key, value: Held, *, is_free: bool) -> None:
        self.key, self.value, self.is_free = key, value, is_free
        self.readers = set[Star]()  # kept only if it is free


def exchange(values: Mapping[Cell, Held]) -> dict[Cell, Held]:
    """Give cells other values, and return those that they had."""
    before = {}
    for cell, value in values.items():
        before[cell], cell.value = cell.value, value
    return before


class Literal(NamedTuple):
    """Each cell on one side equals some on the other."""

    left: Sequence[Cell]
    right: Sequence[Cell]

    @property
    def cells(self) -> list[Cell]:
        return [*self.left, *self.right]

    def test(self) -> bool | None:
        return are_equal({cell.value for cell in self.left}, {cell.value for cell in self.right})


class Star:
    """Its key is its rule and centre. It stays the same object while its leaves come and go."""

    __slots__ = "budget", "constant", "free", "key", "literals", "price_to_leave", "then", "where"

    def __init__(self, key: Key, budget: int, constant: Held, price_to_leave: int) -> None:
        """`constant` is the right side of `then`, if that is one. No change that makes `where`
        untrue costs less than `price_to_leave`."""
        self.key, self.budget, self.constant = key, budget, constant
        self.price_to_leave = price_to_leave
        self.free: list[Cell] = []

    def reads(self, literals: Sequence[Literal]) -> None:
        """Set `then`, which comes first, and `where`."""
        self.literals, self.then, self.where = literals, literals[0], literals[1:]
        self.free = [*{c: None for each in literals for side in each for c in side if c.is_free}]

    def is_broken(self) -> bool:
        return self.then.test() is False and (not self.where or all(map(Literal.test, self.where)))

    def is_broken_after(self, cell: Cell) -> bool:
        """Do the same, and look first at one of its cells, which mostly saves reading the rest."""
        short = min(self.then, key=len)
        if cell in short or cell.value in [each.value for each in short]:
            return self.is_broken()
        if any(cell in side for literal in self.where for side in literal):
            return self.is_broken()
        return all(map(Literal.test, self.where))


def connected(
    stars: Iterable[Star], cells_of: Callable[[Star], Iterable[Cell]] = attrgetter("free")
) -> list[list[Star]]:
    """Group the stars that share free cells, each group in order of key."""
    stars, readers = sorted(stars, key=by_key), defaultdict[Cell, list[Star]](list)
    if len(stars) == 1:
        return [stars]
    shared = {s: [c for c in cells_of(s) if len(c.readers) > 1 and c.is_free] for s in stars}
    for star in stars:
        for cell in shared[star]:
            readers[cell].append(star)
    groups, seen = [], set[Star]()
    for first in (star for star in stars if star not in seen):
        seen.add(first)
        for star in (group := [first]):
            for other in (other for cell in shared[star] for other in readers.pop(cell, ())):
                if other not in seen:
                    seen.add(other)
                    group.append(other)
        groups.append(sorted(group, key=by_key))
    return groups


def compared(stars: Iterable[Star]) -> list[tuple[list[Cell], list[Held]]]:
    """Group the cells that `then` compares, directly or by way of other stars. Give each group's
    constants with it."""
    return [
        (
            [*dict.fromkeys([cell for star in group for side in star.then for cell in side])],
            [star.constant for star in group if star.constant is not None],
        )
        for group in connected(stars, lambda star: star.then.cells)
    ]
