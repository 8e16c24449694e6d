"""The graph as steps that can be walked from many vertices at once.

A relation is an edge label, or else an attribute or a tag, which leads to a stand-in for its value.
Step 2n follows relation n forwards, and step 2n + 1 backwards. A pair of vertices is one number.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....kernels.jit import Array
from ....kernels.values import FLOAT, TEXT
from ...rules.syntax import ID
from ..populations import Facts
from .tags import Affixes, tags

ANY = 0  # the number of the label that every vertex fits
_FEWEST_VALUES = 5  # an attribute with fewer leads nearly everywhere


def paired(starts: Array, ends: Array) -> Array:
    return starts.astype(np.int64) << 32 | ends


def ends_of(pairs: Array) -> tuple[Array, Array]:
    return pairs >> 32, pairs & 0xFFFFFFFF


def turned(pairs: Array) -> Array:
    return paired(*ends_of(pairs)[::-1])


def distinct(numbers: Array) -> Array:
    """Sort, and drop repeats. `np.unique` would hash them first, which takes far longer."""
    ordered = np.sort(numbers)
    return ordered[np.diff(ordered, prepend=ordered[:1] - 1) != 0]


def among(numbers: Array, ordered: Array) -> Array:
    if not len(ordered):
        return np.zeros(numbers.shape, np.bool_)
    return ordered.take(ordered.searchsorted(numbers), mode="clip") == numbers


def spread(starts: Array, counts: Array) -> tuple[Array, Array]:
    """Return for each place in some ranges the number of its range, and the place."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (starts - counts.cumsum() + counts)[owners]


class Kinds:
    """Vertices with the same labels are of one kind."""

    def __init__(self, facts: Facts) -> None:
        vertices = facts.graph.arrays.vertices[: facts.graph.vertex_count + 1]
        self.alive = np.flatnonzero(vertices["alive"])
        _, self.of = np.unique(vertices["label"], return_inverse=True)
        self.sizes = np.bincount(self.of[self.alive], minlength=self.of.max() + 1)
        self.labels: list[str | None] = [None, *filter(None, facts.labelled)]
        self.fit = np.zeros((len(self.sizes), len(self.labels)), np.bool_)
        self.fit[:, ANY] = True
        for number, label in enumerate(self.labels[1:], 1):
            self.fit[self.of[facts.labelled[label]], number] = True

    def fits(self, vertices: Array, label: int) -> Array:
        return self.fit[:, label][self.of[vertices]]


def edges_of(facts: Facts) -> dict[str, Array]:
    """Return each label's pairs, in order. A rule deduces no loop, so loops are left out."""
    exists, found = facts.graph.arrays.vertices["alive"], {}
    for label, rows in facts.edges.items():
        starts, ends = facts.owners[rows], facts.targets[rows]
        if (is_kept := exists[starts] & (starts != ends)).any():
            found[label] = distinct(paired(starts, ends)[is_kept])
    return found


@dataclass(frozen=True, eq=False)
class Network:
    kinds: Kinds
    names: Sequence[str]  # of the relations, with the edge labels first
    pairs: Sequence[Array]  # by relation, in order
    edge_labels: int
    values: Mapping[str, Array]  # by attribute and vertex; equal for equal values, and 0 for none
    affixes: Mapping[int, Affixes]  # by relation, for those that are tags

    @classmethod
    def of(cls, facts: Facts) -> "Network":
        edges, values = edges_of(facts), _values_of(facts)
        shared = {}
        for name, column in values.items():
            owners = np.flatnonzero(column)
            if name == ID or len(distinct(column[owners])) >= _FEWEST_VALUES:
                shared[name] = paired(owners, column[owners])
        pairs, affixes = [*edges.values(), *shared.values()], {}
        unused = 1 + max([facts.graph.vertex_count, *(int(each.max()) for each in values.values())])
        for form, (owners, numbers) in tags(facts).items():
            affixes[len(pairs)] = form
            pairs.append(paired(owners, unused + numbers))
        names = [*edges, *shared, *["name"] * len(affixes)]
        return cls(Kinds(facts), names, pairs, len(edges), values, affixes)

    def with_edges(self, more: Mapping[int, Array]) -> "Network":
        pairs = [*self.pairs]
        for relation, added in more.items():
            pairs[relation] = distinct(np.concatenate([pairs[relation], added]))
        return replace(self, pairs=pairs) if any(map(len, more.values())) else self

    @property
    def steps(self) -> int:
        return 2 * len(self.names)

    def is_edge(self, step: int) -> bool:
        return step // 2 < self.edge_labels

    def pairs_of(self, step: int) -> Array:
        return np.sort(turned(self.pairs[step // 2])) if step % 2 else self.pairs[step // 2]

    @functools.cached_property
    def index(self) -> tuple[Array, Array, Array]:
        """Each pair of a vertex and a step that it can take, its range of ends, and the ends."""
        starts, ends = ends_of(np.concatenate(self.pairs))
        steps = np.repeat(np.arange(0, self.steps, 2), [*map(len, self.pairs)])
        keys = np.concatenate([paired(starts, steps), paired(ends, steps + 1)])
        order = np.argsort(keys, kind="stable")
        firsts = np.flatnonzero(np.diff(keys := keys[order], prepend=-1))
        return keys[firsts], np.append(firsts, len(keys)), np.concatenate([ends, starts])[order]

    def walk(
        self, sources: Array, steps: Sequence[int], labels: Sequence[int], most_rows: int
    ) -> tuple[list[Array], int]:
        """Return the matches of a path, as a column for each stop, and how many sources they are
        for: the first so many, whose matches fit into `most_rows`."""
        slots, bounds, ends = self.index
        origins, done = np.flatnonzero(self.kinds.fits(sources, labels[0])), len(sources)
        columns = [sources[origins]]
        for step, label in zip(steps, labels[1:], strict=True):
            keys = columns[-1].astype(np.int64) << 32 | step
            places = slots.searchsorted(keys).clip(max=len(slots) - 1)
            counts = (bounds[places + 1] - bounds[places]) * (slots[places] == keys)
            if counts.sum() > most_rows:
                done = int(origins[counts.cumsum().searchsorted(most_rows, "right")])
                counts[origins >= done] = 0
            rows, places = spread(bounds[places], counts)
            reached = ends[places]
            if label != ANY:
                is_kept = self.kinds.fits(reached, label)
                rows, reached = rows[is_kept], reached[is_kept]
            origins, columns = origins[rows], [*(column[rows] for column in columns), reached]
        return columns, done


def _values_of(facts: Facts) -> dict[str, Array]:
    """Number the values that occur more than once, as ids too, from after the last vertex."""
    graph, size = facts.graph, facts.graph.vertex_count + 1

    def cells() -> Iterator[tuple[str, Array, Array]]:
        alive = np.flatnonzero(graph.arrays.vertices["alive"][:size])
        yield ID, alive, graph.arrays.vertices["name"][alive].astype(np.int64) ^ TEXT << 59
        for name, rows in facts.cells.items():
            kinds, bits = facts.writes["kind"][rows].astype(np.int64), facts.writes["bits"][rows]
            is_code = kinds != FLOAT
            yield name, facts.owners[rows[is_code]], (bits.astype(np.int64) ^ kinds << 59)[is_code]

    found, values = [*cells()], {}
    every = np.sort(np.concatenate([keys for _, _, keys in found]))
    repeated = distinct(every[1:][every[1:] == every[:-1]])
    for name, owners, keys in found:
        if (is_shared := among(keys, repeated)).any():
            values[name] = np.zeros(size, np.int32)
            values[name][owners[is_shared]] = size + repeated.searchsorted(keys[is_shared])
    return values
