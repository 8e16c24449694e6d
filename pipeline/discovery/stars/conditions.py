"""Finds the constant or the label of a neighbour under which a dependency holds."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from ....storage.memory.values import Value
from ...rules.spelling import name_in_rule, value_in_rule
from ..evidence import Examiner
from ..limbs.paths import Walk
from ..limbs.terms import Condition
from .screening import Outcome, Screen

_MOST_VALUES, _NEARLY_ALL = 12, 0.95
_SOUND_UNIT, _BY_ACCIDENT = 0.75, 0.005


class Split(NamedTuple):
    """A way to divide subjects: by an attribute of a limb's end, or by whether there is an end."""

    walk: Walk
    attribute: str | None
    values: list[Value]
    codes: Array  # for each of the walk's pairs: a place among the values, or -1

    def chosen(self, codes: Sequence[int], walk: Walk) -> Array:
        """Return which pairs of a walk have one of these values."""
        fits = np.isin(self.codes, codes)
        if walk.hops == self.walk.hops:
            return fits
        has_one = np.zeros(len(walk.population), np.bool_)
        has_one[self.walk.pairs.subjects[fits]] = True
        return has_one[walk.pairs.subjects]

    def condition(self, codes: Sequence[int]) -> Condition:
        if self.attribute is None:
            return Condition(self.walk.name, self.walk.hops)
        values = sorted((self.values[code] for code in codes), key=str)
        listed = ", ".join(map(value_in_rule, values))
        test = f"in [{listed}]" if len(values) > 1 else f"= {listed}"
        name = "_".join([self.attribute, *map(str, values)])
        return Condition(name, self.walk.hops, f"{name_in_rule(self.attribute)} {test}")


class Narrowed(NamedTuple):
    condition: Condition
    chosen: Array  # of the screen's pairs
    outcome: Outcome


class Conditions:
    def __init__(self, examiner: Examiner) -> None:
        self._examiner = examiner

    @functools.cached_property
    def splits(self) -> list[Split]:
        population, found = self._examiner.population, []
        for walk in population.root, *population.walks:
            if not walk.is_narrow or walk.is_by_value:
                continue
            is_telling = len(walk.hops) == 1 or walk.label not in (None, population.label)
            if is_telling and walk.reached < _NEARLY_ALL * len(population):
                found.append(Split(walk, None, [True], np.zeros(len(walk.places), np.int64)))
            found += self._by_attributes(walk)
        return found

    def _by_attributes(self, walk: Walk) -> Iterator[Split]:
        for name, column in walk.columns.items():
            if column.is_measured or column.distinct > 0.8 * column.count:
                continue
            keys = column.keys[walk.places]
            distinct, first, counts = np.unique(keys, return_index=True, return_counts=True)
            values, codes = [], np.full(len(keys), -1)
            is_frequent = (counts >= self._examiner.least_support) & (counts < len(keys))
            for place in np.argsort(-counts * is_frequent)[: min(is_frequent.sum(), _MOST_VALUES)]:
                value = column.value(int(walk.places[first[place]]))
                if value is not None and str(value).isprintable():
                    codes[keys == distinct[place]] = len(values)
                    values.append(value)
            if values:
                yield Split(walk, name, values, codes)

    def under_which(
        self, screen: Screen, target: str, *, is_in_a_table: bool
    ) -> Iterator[Narrowed]:
        """Yield the conditions that set the subjects that keep it apart from those that do not."""
        for split in self.splits:
            if not self._examiner.clock.allows_more():
                return
            if not split.walk.hops and (is_in_a_table or split.attribute == target):
                continue
            parts = {code: split.chosen([code], screen.walk) for code in range(len(split.values))}
            outcomes = {code: screen.outcome(chosen) for code, chosen in parts.items()}
            codes = [code for code, each in outcomes.items() if each.holds(self._examiner)]
            if not codes:
                continue
            rest = ~split.chosen(codes, screen.walk)
            others = _units(screen, rest, screen.outcome(rest))
            codes = [
                code
                for code in codes
                if _chance_of(_units(screen, parts[code], outcomes[code]), others) < _BY_ACCIDENT
            ]
            chosen = split.chosen(codes, screen.walk)
            if codes and (outcome := screen.outcome(chosen)).holds(self._examiner):
                yield Narrowed(split.condition(codes), chosen, outcome)
            elif codes:  # each value has groups of its own
                code = max(codes, key=lambda code: outcomes[code].keeps.sum())
                yield Narrowed(split.condition([code]), parts[code], outcomes[code])


def _units(screen: Screen, chosen: Array, outcome: Outcome) -> tuple[int, int]:
    """Return how many of the groups or sources keep the rule, and how many are judged."""
    subjects, units = screen.walk.pairs.where(chosen)
    units = screen.keys[chosen] if screen.is_among_peers else units
    is_judged = outcome.is_judged[subjects]
    _, places, counts = np.unique(units[is_judged], return_inverse=True, return_counts=True)
    kept = np.bincount(places, outcome.keeps[subjects[is_judged]], len(counts))
    return int((kept >= _SOUND_UNIT * counts).sum()), len(counts)


def _chance_of(within: tuple[int, int], without: tuple[int, int]) -> float:
    """Return the chance that units drawn at random are as sound: Fisher's exact test."""

    def ways(of: int, taken: int) -> float:
        return math.lgamma(of + 1) - math.lgamma(taken + 1) - math.lgamma(of - taken + 1)

    (least, drawn), sound, total = within, within[0] + without[0], within[1] + without[1]
    return sum(
        math.exp(ways(sound, n) + ways(total - sound, drawn - n) - ways(total, drawn))
        for n in range(least, min(sound, drawn) + 1)
    )
