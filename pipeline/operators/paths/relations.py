"""Keeps one relation up to date. There is a class for each way of doing so."""

from typing import NamedTuple

import numpy as np

from ....kernels import sets
from ....kernels.graph.links import NEVER
from ....kernels.jit import Array
from ....kernels.operators import loops, reach, walks
from ....kernels.operators.walks import ANY_VERTEX, EACH_VERTEX, SAME_VERTEX
from ....storage.memory.arrays import grown, members, vertex_set
from ...activity import Work, activity
from ...rules.routes import Route, is_unbounded, longest
from ...state.view import EVERYTHING, Changes, View
from .automaton import automaton_of

_FIRST_NODES, _FIRST_LINKS = 1 << 8, 1 << 12
_PAIR_BYTES = 150


class Wanted(NamedTuple):
    route: Route
    outward: bool  # from the near end
    near_label: str | None
    far_label: str | None
    far: int = EACH_VERTEX
    counts_hops: bool = False


def path_for(wanted: Wanted, slot: int, deduced: Array, view: View) -> walks.Path:
    """`deduced` is as in `walks.Path`."""
    texts, is_long = view.graph.texts, is_unbounded(wanted.route)
    near, far = (texts[label] if label else 0 for label in (wanted.near_label, wanted.far_label))
    return walks.Path(
        *automaton_of(wanted.route, wanted.outward, texts), deduced, slot, wanted.outward, near,
        far, wanted.far, NEVER if is_long else longest(wanted.route), wanted.counts_hops,
    )  # fmt: skip


def relation_for(path: walks.Path, view: View) -> "Relation":
    is_long = path.longest == NEVER
    kinds: dict[int, type[Relation]] = {ANY_VERTEX: _Reach, SAME_VERTEX: _Loops} if is_long else {}
    return kinds.get(path.far, Walks)(path, view)


class Relation:
    def __init__(self, path: walks.Path, view: View) -> None:
        self._path, self._view = path, view
        self.rules: list[str] = []  # the names of those that use it
        self._links = np.zeros((_FIRST_LINKS, 3), np.int64)

    def update(self, changes: Changes) -> None:
        raise NotImplementedError

    def _everyone(self) -> Array:
        return np.arange(1, self._view.graph.vertex_count + 1, dtype=np.int32)

    def _write(self, count: int, changes: Changes) -> bool:
        """Tell whether further links are wanted."""
        if count or changes is EVERYTHING:  # so that no message waits for the compiler
            self._view.write_links(self._path.slot, self._links[:count])
        return True


class Walks(Relation):
    """Walks again from each vertex that a change can concern."""

    def __init__(self, path: walks.Path, view: View) -> None:
        super().__init__(path, view)
        self._make_room(_FIRST_NODES)

    def _make_room(self, nodes: int) -> None:
        self._walk = walks.Walk(np.zeros(nodes, walks.NODE), np.zeros(2 * nodes, np.int32))

    def update(self, changes: Changes) -> None:
        found = self._view.sets[0]
        walks.find_starts(self._view.graph.arrays, self._path, changes.records, found)
        self._walk_from(self._everyone() if changes is EVERYTHING else members(found), changes)

    def _walk_from(self, starts: Array, changes: Changes) -> None:
        work, links = Work(self.rules, "walking a path from its starts", len(starts)), 0
        while True:
            activity.work = work
            done, listed, is_walk_full = walks.walk_paths(
                self._view.graph.arrays, self._path, self._walk, starts, self._links
            )
            work.done, links = work.done + done, links + listed
            self._warn_of(work.extrapolated(links))
            if not (self._write(listed, changes) and len(starts := starts[done:])):
                return
            if is_walk_full:
                self._make_room(2 * len(self._walk.nodes))
            elif not done:
                self._links = grown(self._links, len(self._links) + 1)

    def _warn_of(self, pairs: int) -> None:
        activity.will_keep(self.rules, pairs, "pairs that a path joins", _PAIR_BYTES)


class _Loops(Walks):
    """A path of any length back to its start. Only a vertex on a cycle can have one."""

    def __init__(self, path: walks.Path, view: View) -> None:
        super().__init__(path, view)
        self._loops = loops.Loops(np.zeros(0, loops.MEMBER), vertex_set(1), view.sets[:2])
        # Where every cycle fits the path and costs nothing, the components are the whole answer.
        moves = [{*path.moves[path.moves[:, walks.SOURCE] == n, walks.LABEL]} for n in (0, 1)]
        is_any_cycle = path.accepts.tolist() == [False, True] and moves[0] == moves[1]
        can_be_deduced = path.deduced.any() and not {walks.ANY_LABEL, *path.deduced}.isdisjoint(
            moves[0]
        )
        self._needs_walks = bool(path.counts_hops or can_be_deduced or not is_any_cycle)

    def update(self, changes: Changes) -> None:
        view, graph, path = self._view, self._view.graph, self._path
        if len(self._loops.members) < view.capacity:
            more = grown(self._loops.members, view.capacity)
            self._loops = loops.Loops(more, vertex_set(view.capacity), view.sets[:2])
        arrays, most = self._loops, 4 * graph.vertex_count
        is_local = loops.find_region(graph.arrays, path, arrays, changes.records, most)
        if changes is EVERYTHING or not is_local:
            sets.add_all(arrays.region, self._everyone())
        elif not len(members(arrays.region)):
            return
        loops.find_components(graph.arrays, path, arrays)
        self._links = grown(self._links, len(members(arrays.region)))
        self._write(
            loops.list_plain(graph.arrays, path, arrays, self._needs_walks, self._links), changes
        )
        self._walk_from(members(arrays.region), changes)


class _Reach(Relation):
    """A path of any length to any vertex of a label."""

    def __init__(self, path: walks.Path, view: View) -> None:
        super().__init__(path, view)
        nodes, numbers = np.zeros((0, len(path.accepts)), reach.WAY), np.zeros(0, np.int32)
        self._reach = reach.Reach(nodes, numbers, vertex_set(1), numbers)

    def update(self, changes: Changes) -> None:
        graph, capacity = self._view.graph.arrays, self._view.capacity
        if len(self._reach.shown) < capacity:
            nodes, shown = (grown(each, capacity) for each in self._reach[:2])
            self._reach = reach.Reach(nodes, shown, vertex_set(capacity), np.zeros_like(shown))
        if changes is EVERYTHING:
            sets.add_all(self._reach.touched, self._everyone())
        reach.update(graph, self._path, self._reach, changes.records)
        self._links = grown(self._links, self._reach.touched.item(sets.ITEMS, 0))
        self._write(reach.list_news(graph, self._path, self._reach, self._links), changes)
