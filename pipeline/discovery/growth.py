"""Grows the limbs of a star level by level. A level adds one hop to a limb with enough support."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ...kernels.jit import Array
from ...kernels.values import TEXT
from ..rules.routes import labels_in
from ..rules.syntax import ID
from .paths import FEW_ENDS, Hop, Pairs, Walk
from .regular_paths import regular_walks

if TYPE_CHECKING:
    from .populations import Facts, Population

_MOST_HOPS, _WALKS_OF_A_LEVEL, _LEAST_SHARE = 3, 48, 0.05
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
    for _ in range(_MOST_HOPS):
        new = []
        for walk in (each for start in level for each in _longer(start, least)):
            mark = hash(walk.pairs.packed.tobytes())
            if walk.reached > least and mark not in seen:
                seen.add(mark)
                new.append(walk)
            if len(new) > _WALKS_OF_A_LEVEL:
                new.remove(min(reversed(new), key=lambda w: (not w.is_by_value, w.reached)))
        found += new
        level = [walk for walk in new if walk.is_narrow and not walk.is_to_parts]
    return found


def _is_to_peers(walk: Walk, hop: Hop) -> bool:
    """Whether a hop turns back to the like of where it came from. That is the other star's part."""
    if not walk.before or hop.outward == walk.hops[-1].outward or walk.hops[-1].equal:
        return False
    if hop.label and walk.before.label:
        return hop.label == walk.before.label
    return not {*labels_in(hop.route)}.isdisjoint(labels_in(walk.hops[-1].route))


def _longer(walk: Walk, least: int) -> Iterator[Walk]:
    facts, last = walk.population.facts, walk.hops[-1] if walk.hops else None
    for step in facts.links.steps(walk.pairs):
        hop, is_narrow = (
            Hop(step.edge, step.outward, step.label),
            step.ends <= FEW_ENDS * step.starts,
        )
        if step.starts > least and (is_narrow or not last) and not _is_to_peers(walk, hop):
            yield walk.on(hop)
    if len(walk.hops) > 1 or walk.is_by_value:
        return
    for outward in (not last.outward,) if last else (True, False):
        yield from (w for w in regular_walks(walk, outward) if not _is_to_peers(walk, w.hops[-1]))
    for name, column in walk.columns.items():
        if column.distinct >= _LEAST_KEYS and not column.is_measured:
            keys = column.keys[walk.places]
            for label, key in facts.keys.named_by(keys[keys != 0]):
                if (label, key) != (walk.label, name):
                    hop = Hop("", True, label, (name, key))
                    yield walk.on(hop, facts.keys.follow(walk, hop))
