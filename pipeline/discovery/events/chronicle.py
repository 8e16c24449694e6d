"""The events and the lasting edges of some files."""

import bisect
import itertools
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ....kernels.graph.pools import MOVE_EDGE, NO_TIME, SET_EDGE
from ....kernels.jit import Array
from ....kernels.operators.series import SECOND
from ....storage.memory.graph import Graph
from ...operators.predictions.occurrences import Ends, Occurrences
from ...rules.syntax import PatternEdge


class Step(NamedTuple):
    second: int | None  # None for a lasting edge
    src: int
    label: str
    dst: int


class Happening(NamedTuple):
    second: int
    src: int
    label: str
    dst: int


class Chronicle:
    """A label is one of events if its edges came at several times."""

    def __init__(self, graph: Graph, applied: Iterable[Array]) -> None:
        sent = defaultdict[int, set[tuple[int, int, int]]](set)
        for writes in applied:
            is_edge = np.isin(writes["action"], (SET_EDGE, MOVE_EDGE)) & (writes["bits"] != 0)
            timed = writes[is_edge & (writes["ts"] != NO_TIME)]
            for src, label, dst, ts in timed[["vertex", "key", "dst", "ts"]].tolist():
                sent[label].add((ts // SECOND, src, dst))
        self.graph, self.fits = graph, graph.fitting()
        self.events: dict[str, list[Happening]] = {}
        self._occurrences = Occurrences()
        self._near = defaultdict[int, list[Happening]](list)  # by either end, in order of time
        self._between = defaultdict[tuple[int, int], list[Happening]](list)  # by both, likewise
        for number, rows in sent.items():
            if len({row[0] for row in rows}) > 1:
                self._add_events(graph.texts.by_number[number], rows)
        for events in (*self._near.values(), *self._between.values()):
            events.sort()
        self.lasting = defaultdict[int, list[Step]](list)  # by either end
        self._sides = [defaultdict[object, dict[int, dict[int, int]]](dict) for _ in range(2)]
        for src, number, dst in graph.reported_edges()[["src", "label", "dst"]].tolist():
            if (label := graph.texts.by_number[number]) not in self.events:
                self._add_lasting(src, label, dst)
        seconds = [events[end].second for events in self.events.values() for end in (0, -1)]
        self.span_s = max(seconds, default=0) - min(seconds, default=0) + 1

    def _add_events(self, label: str, rows: set[tuple[int, int, int]]) -> None:
        vertex_of = self.graph.arrays.vertex_of.item
        for second, src, dst in sorted((t, vertex_of(s), vertex_of(d)) for t, s, d in rows):
            if self.fits(src, None) and self.fits(dst, None):
                self.events.setdefault(label, []).append(
                    event := Happening(second, src, label, dst)
                )
                self._occurrences.add(src, label, dst, second)
                self._between[min(src, dst), max(src, dst)].append(event)
                for end in {src, dst}:
                    self._near[end].append(event)

    def _add_lasting(self, src: int, label: str, dst: int) -> None:
        if self.fits(src, None) and self.fits(dst, None):
            for outward, near, far in (True, src, dst), (False, dst, src):
                self._sides[outward][label].setdefault(near, {})[far] = 0
                self.lasting[near].append(Step(None, src, label, dst))

    def ends(self, edge: PatternEdge, outward: bool, near: int) -> Ends:
        if edge.window:
            return self._occurrences.ends(edge, outward, near)
        return self._sides[outward][edge.label].get(near, {})

    def near(self, vertex: int, start_s: int, end_s: int) -> list[Happening]:
        return _within(self._near.get(vertex, []), start_s, end_s)

    def between(self, one: int, other: int, start_s: int, end_s: int) -> list[Happening]:
        """Return the events in either direction, in order of time."""
        return _within(self._between.get((min(one, other), max(one, other)), []), start_s, end_s)

    def chance(self, label: str, window_s: int, *, is_loop: bool) -> float:
        """Return how often such an event falls in a window, for ends and a time drawn blindly."""
        ends = self._occurrences.sides[True][label]
        pairs = [(src, dst) for src in ends for dst in ends[src] if (src == dst) == is_loop]
        covered_s = sum(
            min(later - earlier, window_s)
            for src, dst in pairs
            for earlier, later in itertools.pairwise([-window_s, *ends[src][dst]])
        )
        sources, targets = ({pair[side] for pair in pairs} for side in (0, 1))
        possible = len(sources) * (1 if is_loop else len(targets))
        return min(covered_s / max(possible * self.span_s, 1), 1)


def _within(events: list[Happening], start_s: int, end_s: int) -> list[Happening]:
    return events[bisect.bisect_left(events, (start_s,)) : bisect.bisect_left(events, (end_s + 1,))]
