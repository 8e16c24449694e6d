"""What some subjects can reach, as masks of vertices. That may be too much, but not too little."""

import functools
from collections.abc import Sequence

import numpy as np

from ...kernels.graph.floods import flood
from ...kernels.jit import Array
from ..rules.routes import AnyLabel, Chain, Choice, Repeat, Route, steps_of
from ..rules.syntax import Link, Table
from .needs import Key, Pattern, Reads
from .outline import Outline, Pairs

_MOST_PASSES = 24  # a chain of dependence that is longer is taken to lead everywhere


def reach(outline: Outline, reads: Reads, subjects: Array) -> Array:
    """Return the vertices on which the results of some rules for these subjects can rest."""
    exact = subjects  # those whose results must be right
    for _ in range(_MOST_PASSES):
        search, more = _Search(outline, reads.deduced, exact), exact.copy()
        for pattern, depends_on, is_mutual in reads.needs:
            for start in depends_on if is_mutual else [pattern.subject]:
                places = search.places(pattern, start, exact)
                for variable in depends_on:
                    more |= places[variable]
        more |= search.held & bool(reads.deduced)
        if np.array_equal(more, exact):
            return search.held
        exact = more
    return outline.labelled(None)


class _Search:
    """A deduced edge joins two vertices of `exact`, once that has stopped growing."""

    def __init__(self, outline: Outline, deduced: frozenset[str], exact: Array) -> None:
        self._outline, self._deduced, self._exact = outline, deduced, exact
        self.held = np.zeros(outline.size, np.bool_)

    def places(self, pattern: Pattern, start: str, vertices: Array) -> dict[str, Array]:
        """Find and hold what each variable can take, while `start` takes one of these vertices."""
        labels = dict(pattern.labels)
        places = {start: vertices & self._outline.labelled(labels.pop(start))}
        # A key can lead to many vertices, so the edges are followed first.
        joins = sorted(pattern.joins, key=lambda join: isinstance(join.by, Key))
        ways = [way for s, by, d in joins for way in ((s, by, True, d), (d, by, False, s))]
        while labels:
            joined = (far for near, _, _, far in ways if near in places and far in labels)
            variable = next(joined, next(iter(labels)))
            mask = self._outline.labelled(labels.pop(variable)) & places[start].any()
            for near, by, outward, far in ways:
                if far == variable and near in places:
                    mask &= self._along(by, outward, places[near])
            places[variable] = mask
        for src, by, dst in joins:
            if src == dst:
                self._along(by, True, places[src])
        for variable, look in pattern.looks:
            self._look(look, places[variable])
        for mask in places.values():
            self.held |= mask
        return places

    def _look(self, look: Link | Key | Table | Pattern, vertices: Array) -> None:
        if isinstance(look, Pattern):
            self.places(look, look.subject, vertices)
        elif isinstance(look, Link):
            self.held |= self._along(look.route, look.outward, vertices)
        elif isinstance(look, Table):
            self.held |= across(self._outline.neighbours[look], vertices)
        else:
            self.held |= self._along(look, True, vertices)

    def _along(self, by: Route | Key, outward: bool, vertices: Array) -> Array:
        """Return where a route ends, and hold the vertices on the way."""
        match by:
            case Key():
                *sides, count = self._outline.keys[by]
                near, far = sides if outward else sides[::-1]
                return across(far[::-1], across(near, vertices, count), len(vertices))
            case Choice(parts):
                return functools.reduce(
                    np.logical_or, (self._along(p, outward, vertices) for p in parts)
                )
            case Chain(parts):
                for part in parts if outward else parts[::-1]:
                    self.held |= vertices
                    vertices = self._along(part, outward, vertices)
                return vertices
            case Repeat(part, least, int(most)):
                ends = vertices & (least == 0)
                for count in range(1, most + 1):
                    self.held |= vertices
                    vertices = self._along(part, outward, vertices)
                    ends |= vertices & (count >= least)
                return ends
            case Repeat(part):
                steps = steps_of(part)
                seeds = np.flatnonzero(vertices | self._by_deduction(steps, vertices))
                ends = flooded(self._edges(steps, outward), seeds, len(vertices))[1] != 0
                self.held |= ends
                return ends
            case _:
                ends = self._by_deduction([by], vertices)
                for pairs in self._edges([by], outward):
                    ends |= across(pairs, vertices)
                return ends

    def _by_deduction(self, steps: Sequence[str | AnyLabel], vertices: Array) -> Array:
        is_deduced = bool(self._deduced and {*steps} & {AnyLabel(), *self._deduced})
        return self._exact & (is_deduced and bool(vertices.any()))

    def _edges(self, steps: Sequence[str | AnyLabel], outward: bool) -> list[Pairs]:
        return [
            (src, dst) if outward else (dst, src)
            for label, (src, dst) in self._outline.edges.items()
            if label in steps or AnyLabel() in steps
        ]


def across(pairs: Sequence[Array], firsts: Array, size: int | None = None) -> Array:
    """Return a mask of the second ends of the pairs whose first end is in a mask."""
    seconds = np.zeros(len(firsts) if size is None else size, np.bool_)
    seconds[pairs[1][firsts[pairs[0]]]] = True
    return seconds


def flooded(
    pairs: Sequence[Pairs], seeds: Array, size: int, *, is_deep: bool = False
) -> tuple[Array, Array]:
    """Return the `order` and the `parts` of the kernel `flood`."""
    none, seeds = np.zeros(0, np.int32), seeds.astype(np.int32)
    sources, targets = (np.concatenate([none, *(each[end] for each in pairs)]) for end in (0, 1))
    heads, waiting, parts, order = (np.zeros(size, np.int32) for _ in range(4))
    following = np.empty(len(sources), np.int32)
    count = flood(sources, targets, seeds, is_deep, heads, following, waiting, parts, order)
    return order[:count], parts
