"""Chains of edges from the vertices of one label, and where they lead."""

import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ....kernels.jit import Array
from ...rules.routes import Chain, Choice, Repeat, Route, labels_in

if TYPE_CHECKING:
    from ..populations import Column, Facts, Population

Word = tuple[str, ...]  # the labels of some edges, in the order in which they are walked

FEW_ENDS = 6  # for a subject, on average
_MOST_REPEATS, _MOST_ENDS_OF_A_REPEAT = 32, 16


class Hop(NamedTuple):
    """`route` is in the order in which it is walked. With `equal`, no edge is followed."""

    route: Route
    outward: bool
    label: str | None  # of its end
    equal: tuple[str, ...] = ()  # an attribute of its start, and one of its end


Hops = tuple[Hop, ...]


class Pairs(NamedTuple):
    """Subjects, by their places, each with a vertex that it leads to."""

    subjects: Array
    ends: Array

    @classmethod
    def starting(cls, vertices: Array) -> "Pairs":
        return cls(np.arange(len(vertices)), vertices)

    @classmethod
    def union(cls, parts: Sequence["Pairs"]) -> "Pairs":
        """Return each pair once, in order."""
        both = np.sort(np.concatenate([part.packed for part in parts]), kind="stable")
        both = both[np.diff(both, prepend=-1) != 0]
        return cls(both >> 32, both & 0xFFFFFFFF)

    @property
    def packed(self) -> Array:
        return self.subjects.astype(np.int64) << 32 | self.ends

    def where(self, chosen: Array) -> "Pairs":
        return Pairs(self.subjects[chosen], self.ends[chosen])

    def through(self, starts: Array, stops: Array, ends: Array) -> "Pairs":
        """Lead each pair on to a slice of `ends`."""
        return Pairs(np.repeat(self.subjects, stops - starts), ends[_ranges(starts, stops)])


def _ranges(starts: Array, stops: Array) -> Array:
    sizes = stops - starts
    return np.arange(sizes.sum()) + np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)


class Step(NamedTuple):
    edge: str
    outward: bool
    label: str | None
    starts: int  # about how many pairs can take it
    ends: int  # how many pairs it gives


class Links:
    """All edges from both ends. An edge's *kind* is its label, direction and far end's labels."""

    def __init__(self, facts: "Facts") -> None:
        graph, self._edges = facts.graph, [*facts.edges]
        self._sizes = {label: len(vertices) for label, vertices in facts.labelled.items()}
        numbers = graph.arrays.vertices["label"][: graph.vertex_count + 1]
        _, examples, self._class_of = np.unique(numbers, return_index=True, return_inverse=True)
        self._labels = [
            [label for label in graph.labels_of(each) if label in self._sizes]
            for each in examples.tolist()
        ]
        self._classes: dict[str | None, Array] = {}
        rows = np.concatenate([np.zeros(0, np.int64), *facts.edges.values()])
        edges = np.repeat(np.arange(len(self._edges)), [*map(len, facts.edges.values())])
        owners, targets = facts.owners[rows], facts.targets[rows]
        near, far = np.concatenate([targets, owners]), np.concatenate([owners, targets])
        kinds = np.concatenate([2 * edges, 2 * edges + 1]) * len(examples) + self._class_of[far]
        self._kinds, kinds = np.unique(kinds, return_inverse=True)
        keys = near.astype(np.int64) << 32 | kinds
        order = np.argsort(keys)
        keys, self._far = keys[order], far[order]
        # A run is the edges of one kind at one vertex.
        self._run_starts = np.append(np.flatnonzero(np.diff(keys, prepend=-1)), len(keys))
        runs = keys[self._run_starts[:-1]]
        self._run_kinds = (runs & 0xFFFFFFFF).astype(np.int32)
        self._first_runs = np.searchsorted(runs >> 32, np.arange(len(numbers) + 1))

    def _runs(self, pairs: Pairs) -> Pairs:
        starts, stops = self._first_runs[pairs.ends], self._first_runs[pairs.ends + 1]
        return Pairs(np.repeat(pairs.subjects, stops - starts), _ranges(starts, stops))

    def steps(self, pairs: Pairs, *, by_label: bool = True) -> Iterator[Step]:
        """Yield the ways on: to each label, and to any if no one label takes in all the ends."""
        runs = self._runs(pairs).ends
        sizes, kinds = self._run_starts[runs + 1] - self._run_starts[runs], self._run_kinds[runs]
        starts, ends, ways = np.bincount(kinds), np.bincount(kinds, sizes), defaultdict(dict)
        counted = (
            each[starts != 0].tolist() for each in (self._kinds[: len(starts)], starts, ends)
        )
        for kind, *counts in zip(*counted, strict=True):
            ways[kind // len(self._labels)][kind % len(self._labels)] = counts
        for way in sorted(ways, key=lambda way: (way % 2 == 0, way)):
            labelled = self._by_label([*ways[way]]) if by_label else {None: ways[way]}
            for label, classes in labelled.items():
                taking, given = (int(sum(ways[way][far][n] for far in classes)) for n in (0, 1))
                taking = min(taking, len(pairs.ends))
                yield Step(self._edges[way // 2], way % 2 == 1, label, taking, given)

    def _by_label(self, classes: list[int]) -> dict[str | None, tuple[int, ...]]:
        """Of labels that take in the same vertices here, the rarest names them."""
        having, named = defaultdict(list), {}
        for each in classes:
            for label in self._labels[each]:
                having[label].append(each)
        for label in sorted(having, key=lambda label: (self._sizes[label], label)):
            named.setdefault(tuple(having[label]), label)
        named.setdefault(tuple(classes), None)
        return {label: some for some, label in named.items()}

    def labels_of(self, vertices: Array) -> list[str | None]:
        return [*self._by_label(np.unique(self._class_of[vertices]).tolist())]

    def _are_labelled(self, label: str | None) -> Array:
        if label not in self._classes:
            self._classes[label] = np.array([label in (None, *each) for each in self._labels])
        return self._classes[label]

    def labelled(self, pairs: Pairs, label: str | None) -> Pairs:
        return pairs.where(self._are_labelled(label)[self._class_of[pairs.ends]])

    def follow(self, pairs: Pairs, hop: Hop) -> Pairs:
        """A repeat that leads too far, as round a ring, leads nowhere."""
        if isinstance(hop.route, str):
            return self._along_edge(pairs, hop.route, hop.outward, hop.label)
        return self.labelled(self._along(pairs, hop.route, hop.outward), hop.label)

    def _along_edge(self, pairs: Pairs, edge: str, outward: bool, label: str | None) -> Pairs:
        ways, classes = np.divmod(self._kinds, len(self._labels))
        fits = (ways == 2 * self._edges.index(edge) + outward) & self._are_labelled(label)[classes]
        runs = self._runs(pairs)
        runs = runs.where(fits[self._run_kinds[runs.ends]])
        starts, stops = self._run_starts[runs.ends], self._run_starts[runs.ends + 1]
        return Pairs.union([runs.through(starts, stops, self._far)])

    def _along(self, pairs: Pairs, route: Route, outward: bool) -> Pairs:
        match route:
            case Chain(parts):
                for part in parts:
                    pairs = self._along(pairs, part, outward)
                return pairs
            case Choice(parts):
                return Pairs.union([self._along(pairs, part, outward) for part in parts])
            case Repeat(part, least, most):
                nothing, room = pairs.where(slice(0)), _MOST_ENDS_OF_A_REPEAT * len(pairs.ends)
                found = [nothing if least else pairs]
                for times in range(1, _MOST_REPEATS):
                    pairs = self._along(pairs, part, outward)
                    found += [pairs] * (times >= least)
                    if times == most or not len(pairs.ends):
                        return Pairs.union(found)
                    if (room := room - len(pairs.ends)) < 0:
                        break
                return nothing
            case _:
                return self._along_edge(pairs, str(route), outward, None)

    def passed(self, pairs: Pairs, hop: Hop) -> Array:
        """Return the vertices on the way along a hop that has several edges, and some beside it."""
        edges, seen = Choice(tuple(labels_in(hop.route))), np.zeros(len(self._class_of), np.bool_)
        ends = pairs.ends
        for _ in range(_MOST_REPEATS):
            ends = self._along(Pairs(np.zeros_like(ends), ends), edges, hop.outward).ends
            if not len(ends := ends[~seen[ends]]):
                break
            seen[ends] = True
        return np.flatnonzero(seen)


class Walk:
    """Some hops, and the pairs that they give. The last may be a regular path made of `words`."""

    def __init__(
        self,
        population: "Population",
        pairs: Pairs,
        before: "Walk | None" = None,
        hop: Hop | None = None,
        words: Sequence[Word] = (),
    ) -> None:
        self.population, self.pairs, self.before, self.words = population, pairs, before, words
        self.hops: Hops = (*before.hops, hop) if before and hop else ()
        self.reached = int(np.count_nonzero(np.diff(pairs.subjects, prepend=-1)))
        self.fan_out = len(pairs.ends) / max(self.reached, 1)
        self.vertices, self.places = np.unique(pairs.ends, return_inverse=True)

    def on(self, hop: Hop, pairs: Pairs | None = None, words: Sequence[Word] = ()) -> "Walk":
        if pairs is None:
            pairs = self.population.facts.links.follow(self.pairs, hop)
        pairs = pairs.where(pairs.ends != self.population.vertices[pairs.subjects])
        return Walk(self.population, pairs, self, hop, words)

    @property
    def label(self) -> str | None:
        return self.hops[-1].label if self.hops else self.population.label

    @property
    def name(self) -> str:
        return (self.label or "_".join(labels_in(self.hops[-1].route)[-1:])).lower()

    @property
    def is_narrow(self) -> bool:
        return self.fan_out <= FEW_ENDS

    @property
    def is_to_parts(self) -> bool:
        """Whether each subject has several ends to itself, which then say little of it."""
        return self.fan_out > 1.5 and len(self.vertices) > 0.8 * len(self.places)

    @property
    def is_by_value(self) -> bool:
        return any(hop.equal for hop in self.hops)

    @functools.cached_property
    def columns(self) -> dict[str, "Column"]:
        """The attributes of `vertices`."""
        return self.population.columns_at(self.vertices) if self.hops else self.population.columns

    def by_subject(self, keys: Array) -> Array:
        """Take a key for each pair, or 0. Of a subject's keys, give it the one that most have."""
        chosen, subjects = np.zeros(len(self.population), np.int64), self.pairs.subjects
        if self.fan_out > 1:
            _, places, counts = np.unique(keys, return_inverse=True, return_counts=True)
            order = np.lexsort((keys, counts[places] * (keys != 0), subjects))
            order = order[np.diff(subjects[order], append=-1) != 0]
            subjects, keys = subjects[order], keys[order]
        chosen[subjects] = keys
        return chosen
