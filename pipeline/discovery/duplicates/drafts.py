"""A merge rule that is being weighed: the entities that it gives, and how it is written."""

import math
import re
from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from ...rules.spelling import name_in_rule
from ...rules.syntax import ID
from ..limbs.terms import joined
from ..search import Candidate
from .groups import are_mutual
from .measures import Key, Measure
from .probe import Probe

LIMITS = [n / 20 for n in range(2, 20)]

_ROOM_TO_GROW, _LEAST_CAP = 3, 10


class Draft(NamedTuple):
    key: Key | None = None
    tests: tuple[tuple[Measure, float], ...] = ()  # each with its lower limit
    best: tuple[tuple[Measure, float], ...] = ()  # each with its weight; none for clusters
    rounds: int = 1

    def at(self, limit: float) -> "Draft":
        """Return it with another limit in its first test."""
        return self._replace(tests=((self.tests[0][0], limit), *self.tests[1:]))

    def passing(self, probe: Probe) -> Array:
        found = np.ones(len(probe.left), np.bool_)
        if self.key:
            values = self.key.values[probe.members]
            found &= (values[probe.left] == values[probe.right]) & (values[probe.left] != 0)
        for measure, limit in self.tests:
            found &= probe.scores[measure] >= limit
        return found

    def ranking(self, probe: Probe) -> Array:
        """Return what `best` goes by. A value that one of its later terms lacks counts as 0."""
        (first, _), *others = self.best
        more = (weight * np.nan_to_num(probe.scores[measure]) for measure, weight in others)
        return probe.scores[first] + sum(more)

    def pairs(self, probe: Probe, among: Array = True) -> Array:
        """Return the places of the pairs that it merges."""
        left = np.flatnonzero(self.passing(probe) & among)
        if not self.best:
            return left
        scores, found = self.ranking(probe), left[:0]
        for _ in range(self.rounds):
            mutual = left[are_mutual(probe.left[left], probe.right[left], scores[left])]
            is_free = np.ones(len(probe), np.bool_)
            is_free[probe.left[mutual]] = is_free[probe.right[mutual]] = False
            left = left[is_free[probe.left[left]] & is_free[probe.right[left]]]
            found = np.concatenate([found, mutual])
        return found

    def entities(self, probe: Probe, among: Array = True) -> Array:
        if self.tests or not self.key:
            return probe.entities(self.pairs(probe, among))
        values = np.where(_are_placeholders(self.key), 0, self.key.values)[probe.members]
        _, firsts, places = np.unique(values, return_index=True, return_inverse=True)
        is_paired = np.ones(len(firsts), np.bool_)
        if not probe.records.is_within:
            is_paired = ~probe.is_right[firsts] & (np.bincount(places, probe.is_right) > 0)
        return np.where(is_paired[places] & (values != 0), firsts[places], np.arange(len(probe)))

    def rule(self, probe: Probe, entities: Array) -> Candidate:
        """`entities` are those that it gives together with its fellows."""
        records, key = probe.records, self.key
        left, right = records.left.population.label, records.right.population.label
        match, where = joined(left, right, (key.path,) if key and key.path else ())
        where += key.conditions if key else ()
        where += [f"{measure.call} >= {limit:g}" for measure, limit in self.tests]
        if self.best:
            more = (f"{weight:g} * coalesce({m.call}, 0)" for m, weight in self.best[1:])
            score = " + ".join([self.best[0][0].call, *(m.removeprefix("1 * ") for m in more)])
            clause = f"best {score}" + f" in {self.rounds} rounds" * (self.rounds > 1)
        elif key and not self.tests:
            clause = f"at most {(cap := _cap_of(key))}"
            if key.field and _are_placeholders(key).any():
                where.append(f"count(x.{name_in_rule(key.field.left.name)}) <= {cap}")
        else:
            # A sample has only the nearest few of a large entity.
            largest = int(np.bincount(entities).max()) * (1 if probe.is_small else 4)
            clause = f"at most {_cap_above(largest)}"
        name = re.sub(r"\W+", "_", f"same_{records.name}".lower()).strip("_")[:90]
        return Candidate("duplicate", left, ID, name, match, where, "x.id = y.id", clauses=[clause])


def _cap_above(size: float) -> int:
    cap = max(_ROOM_TO_GROW * size, _LEAST_CAP)
    step = 10 ** math.floor(math.log10(cap))
    return math.ceil(cap / step) * step


def _cap_of(key: Key) -> int:
    sizes = np.bincount(key.values)[1:]
    return _cap_above(float(np.quantile(sizes, 0.95)) if len(sizes) else 0)


def _are_placeholders(key: Key) -> Array:
    """Tell which records have a value, such as `n/a`, that is far more common than the others."""
    return (np.bincount(key.values) > _cap_of(key))[key.values] & (key.values != 0)
