"""A centre with all of its leaves, and whether it keeps a rule."""

import functools
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ....storage.memory.values import Value

Cell = tuple[str, str]  # id and attribute, so that no order depends on how the graph came about
Held = tuple[Value, bool] | None  # with whether it is a boolean, since true is not 1
Values = Mapping[Cell, Held]


def held(value: Value | None) -> Held:
    return None if value is None else (value, isinstance(value, bool))


class Literal(NamedTuple):
    """Each cell on one side equals some on the other, or else each equals the constant."""

    left: tuple[Cell, ...]
    right: tuple[Cell, ...]
    constant: Held

    @property
    def cells(self) -> tuple[Cell, ...]:
        return self.left + self.right

    def test(self, values: Values) -> bool | None:
        """A missing value equals nothing. With no value on either side, it is unknown."""
        left = {values[cell] for cell in self.left}
        right = {values[cell] for cell in self.right} if self.right else {self.constant}
        return left == right and (None not in left or (None if len(left) == 1 else False))


@dataclass(frozen=True, eq=False)
class Star:
    key: tuple[str, str]  # rule and centre
    where: tuple[Literal, ...]
    then: Literal
    budget: int = 0

    @functools.cached_property
    def cells(self) -> list[Cell]:
        return [*dict.fromkeys(cell for each in (self.then, *self.where) for cell in each.cells)]

    def is_broken(self, values: Values) -> bool:
        return self.then.test(values) is False and all(each.test(values) for each in self.where)


def connected(
    stars: Iterable[Star],
    among: Container[Cell],
    cells_of: Callable[[Star], Iterable[Cell]] = lambda star: star.cells,
) -> list[list[Star]]:
    """Group the stars that share cells from `among`, each group in order of key."""
    stars, readers = sorted(stars, key=lambda star: star.key), defaultdict[Cell, list[Star]](list)
    for star in stars:
        for cell in cells_of(star):
            if cell in among:
                readers[cell].append(star)
    groups, seen = [], set[Star]()
    for first in (star for star in stars if star not in seen):
        seen.add(first)
        for star in (group := [first]):
            for other in (other for cell in cells_of(star) for other in readers.pop(cell, ())):
                if other not in seen:
                    seen.add(other)
                    group.append(other)
        groups.append(sorted(group, key=lambda star: star.key))
    return groups
