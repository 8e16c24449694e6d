"""Grows the limbs of a star level by level. A level adds one hop to a limb with enough support."""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ....kernels.jit import Array
from ....kernels.values import TEXT
from ...rules.routes import labels_in
from ...rules.syntax import ID
from .paths import FEW_ENDS, Hop, Pairs, Walk
from .regular_paths import families, walk_of

if TYPE_CHECKING:
    from ..populations import Facts, Population

_MOST_HOPS, _LEAST_SHARE, _STARTS_OF_ROUTES = 3, 0.05, 4
_BY_EDGES, _BY_ROUTES, _BY_VALUES = 40, 12, 24  # the most limbs that a level adds
_NEARLY_UNIQUE, _LEAST_KEYS, _MOSTLY_FOUND = 0.9, 3, 0.8


class Keys:
    """The values by which one vertex can name another: ids, and attributes that are near keys."""

    def __init__(self, facts: "Facts", populations: list["Population"]) -> None:
        names, self._columns = facts.graph.arrays.vertices["name"], []
        keys, vertices = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        for each in populations:
            if len(each) < _LEAST_KEYS:
                continue
            found = {ID: names[each.vertices].astype(np.int64) ^ TEXT << 59} | {
                name: column.keys
                for name, column in each.columns.items()
                if not column.is_measured
                and column.distinct >= max(_LEAST_KEYS, _NEARLY_UNIQUE * column.count)
            }
            for name, some in found.items():
                self._columns.append((each.label, name))
                keys.append(some[some != 0])
                vertices.append(each.vertices[some != 0])
        order = np.argsort(everything := np.concatenate(keys), kind="stable")
        self._keys, self._vertices = everything[order], np.concatenate(vertices)[order]
        self._owners = np.repeat(np.arange(len(self._columns)), [*map(len, keys[1:])])[order]

    def named_by(self, keys: Array) -> Iterator[tuple[str | None, str]]:
        """Yield the labels and attributes among whose values most of these are."""
        some = Pairs.starting(keys[:: len(keys) // 200 + 1])
        hits = Pairs.union([some.through(*self._slices(self._keys, some.ends), self._owners)])
        is_named = np.bincount(hits.ends) >= _MOSTLY_FOUND * len(some.ends)
        return map(self._columns.__getitem__, np.flatnonzero(is_named).tolist())

    def follow(self, walk: Walk, hop: Hop) -> Pairs:
        is_own = self._owners == self._columns.index((hop.label, hop.equal[1]))
        slices = self._slices(self._keys[is_own], walk.columns[hop.equal[0]].keys[walk.places])
        if (slices[1] - slices[0]).sum() > FEW_ENDS * len(walk.places):  # all name a placeholder
            return walk.pairs.where(slice(0))
        return Pairs.union([walk.pairs.through(*slices, self._vertices[is_own])])

    @staticmethod
    def _slices(keys: Array, wanted: Array) -> tuple[Array, Array]:
        return keys.searchsorted(wanted), keys.searchsorted(wanted, "right")


def grown(root: Walk) -> list[Walk]:
    """Return the limbs, the simplest first. Of those that join the same pairs, one is enough."""
    least = max(1, int(_LEAST_SHARE * len(root.population)))
    found, level, seen = [], [root], set[int]()
    for _ in range(_MOST_HOPS if root.columns else 1):
        before = len(found)
        ways = (_by_edges, _BY_EDGES), (_by_routes, _BY_ROUTES), (_by_values, _BY_VALUES)
        for longer, most in ways if root.columns else ways[:1]:
            full = len(found) + most
            for walk in itertools.islice(longer(level, least), 2 * most):
                mark = hash(walk.pairs.packed.tobytes())
                if walk.reached > least and mark not in seen:
                    seen.add(mark)
                    found.append(walk)
                if len(found) == full:
                    break
        level = [walk for walk in found[before:] if _leads_on(walk)]
    return found


def _by_edges(level: list[Walk], least: int) -> Iterator[Walk]:
    """Those that most subjects have come first."""
    ways = []
    for walk in level:
        for step in walk.population.facts.links.steps(walk.pairs):
            hop = Hop(step.edge, step.outward, step.label)
            is_narrow = not walk.hops or step.ends <= FEW_ENDS * step.starts
            if step.starts > least and is_narrow and not _goes_back(walk, hop):
                ways.append((step.starts / max(walk.fan_out, 1), walk, hop))
    return (walk.on(hop) for _, walk, hop in sorted(ways, key=lambda way: -way[0]))


def _by_routes(level: list[Walk], least: int) -> Iterator[Walk]:
    """A regular path starts at the subject, or turns round at the end of its first hop."""
    starts = [walk for walk in level if len(walk.hops) < 2 and not walk.is_by_value]
    for walk in starts[:_STARTS_OF_ROUTES]:
        for outward in (not walk.hops[0].outward,) if walk.hops else (True, False):
            found = families(walk, outward, least / walk.reached)
            for label, words in found[: _BY_ROUTES // 2]:
                longer = walk_of(walk, words, outward, label)
                if not _goes_back(walk, longer.hops[-1]):
                    yield longer


def _by_values(level: list[Walk], least: int) -> Iterator[Walk]:
    """A pattern has at most two parts, so a limb has at most one such hop."""
    for walk in (walk for walk in level if len(walk.hops) < 2 and not walk.is_by_value):
        index = walk.population.facts.keys
        for name, column in walk.columns.items():
            keys = column.keys[walk.places]
            if column.distinct < _LEAST_KEYS or column.is_measured or (keys != 0).sum() <= least:
                continue
            for label, key in index.named_by(keys[keys != 0]):
                if (label, key) != (walk.label, name):
                    hop = Hop("", True, label, (name, key))
                    longer = walk.on(hop, index.follow(walk, hop))
                    # Any small numbers are among the numbers of a table's rows.
                    is_used = 2 * len(longer.vertices) > len(walk.population.facts.labelled[label])
                    if column.is_text or (is_used and label != walk.label):
                        yield longer


def _leads_on(walk: Walk) -> bool:
    return walk.fan_out <= (1.5 if walk.words else FEW_ENDS) and not walk.is_to_parts


def _goes_back(walk: Walk, hop: Hop) -> bool:
    """Whether a hop does again what a regular path has done, or turns back to the like of where the
    limb has been. That is the other star's part."""
    used = {edge for each in walk.hops if not each.equal for edge in labels_in(each.route)}
    is_used = not used.isdisjoint(labels_in(hop.route))
    if is_used and not all(isinstance(each.route, str) for each in (*walk.hops, hop)):
        return True
    if all(each.equal or each.outward == hop.outward for each in walk.hops):
        return False
    passed = [walk.population.label, *(each.label for each in walk.hops[:-1])]
    return hop.label in passed if hop.label and all(passed) else is_used
