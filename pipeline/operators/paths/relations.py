"""Keeps one relation up to date, by walking again from the vertices that a change can concern."""

from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from ....kernels.operators import walks
from ....kernels.operators.walks import ANY_LABEL, NO_STEP
from ....storage.memory.arrays import grown, members
from ....storage.memory.values import Texts
from ...rules.routes import AnyLabel, Chain, Choice, Repeat, Route, longest
from ...state.view import EVERYTHING, Changes, View

_FIRST_ROWS, _FIRST_LINKS = 1 << 8, 1 << 12


class Wanted(NamedTuple):
    route: Route
    outward: bool  # from the near end
    near_label: str | None
    far_label: str | None
    has_far: bool = True  # or it only says whether there is any far end


class Relation:
    def __init__(self, wanted: Wanted, slot: int, deduced: Array, view: View) -> None:
        """`deduced` is as in `walks.Path`."""
        self._view, texts = view, view.graph.texts
        moves = _Automaton(wanted.route, wanted.outward, texts).moves
        near, far = (
            texts[label] if label else 0 for label in (wanted.near_label, wanted.far_label)
        )
        self._path = walks.Path(
            np.array(moves, np.int64), deduced, slot, wanted.outward, near, far, wanted.has_far,
            longest(wanted.route),
        )  # fmt: skip
        self._walk = walks.Walk(
            np.zeros((_FIRST_ROWS, 2), np.int64),
            np.zeros(len(moves) + 1, np.int64),
            np.zeros(0, np.int32),
        )
        self._links = np.zeros((_FIRST_LINKS, 3), np.int64)

    def update(self, changes: Changes) -> None:
        view, graph, found = self._view, self._view.graph, self._view.sets[0]
        if len(self._walk.places) < view.capacity:
            self._walk = self._walk._replace(places=np.zeros(view.capacity, np.int32))
        walks.find_starts(graph.arrays, self._path, changes.records, found)
        starts = members(found)
        if changes is EVERYTHING:
            starts = np.arange(1, graph.vertex_count + 1, dtype=np.int32)
        while True:
            done, listed, is_walk_full = walks.walk_paths(
                graph.arrays, self._path, self._walk, starts, self._links
            )
            if listed or changes is EVERYTHING:  # so that no message waits for the compiler
                view.write_links(self._path.slot, self._links[:listed])
            if not len(starts := starts[done:]):
                return
            if is_walk_full:
                reached = self._walk.reached
                self._walk = self._walk._replace(reached=grown(reached, len(reached) + 1))
            elif not done:
                self._links = grown(self._links, len(self._links) + 1)


class _Automaton:
    """A route as the moves of kernels/operators/walks.py."""

    def __init__(self, route: Route, outward: bool, texts: Texts) -> None:
        self._outward, self._texts = outward, texts
        self.moves: list[tuple[int, int, int]] = []
        self._state([(self._state(self._ends(route, 0)), NO_STEP)])

    def _state(self, ends: list[tuple[int, int]]) -> int:
        """Add a state that each of some (state, label) leads to."""
        state = self.moves[-1][-1] + 1 if self.moves else 1
        self.moves += [(source, label, state) for source, label in ends]
        return state

    def _ends(self, route: Route, start: int) -> list[tuple[int, int]]:
        """Add the states on a route from `start`, and return the last moves that it needs."""
        match route:
            case Chain(parts):
                *before, last = parts if self._outward else parts[::-1]
                for part in before:
                    start = self._state(self._ends(part, start))
                return self._ends(last, start)
            case Choice(parts):
                return [end for part in parts for end in self._ends(part, start)]
            case Repeat(part, least, most):
                ends = []
                for times in range(most):
                    ends += [(start, NO_STEP)] * (times >= least)
                    start = self._state(self._ends(part, start))
                return [*ends, (start, NO_STEP)]
            case AnyLabel():
                return [(start, ANY_LABEL)]
        return [(start, self._texts[route])]
