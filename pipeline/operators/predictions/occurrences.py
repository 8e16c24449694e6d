"""Occurrences, and the matches of a pattern on them. Predictions and their discovery use these."""

import bisect
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ....storage.memory.graph import Fits
from ...rules.syntax import PatternEdge, Rule

Ends = Mapping[int, Any]  # far end -> for an occurrence, its seconds in order
EndsOf = Callable[[PatternEdge, bool, int], Ends]  # by whether they lead outward, and the near end
Match = tuple[
    int, dict[str, int]
]  # the designated occurrence's second, and a vertex for each variable

_NO_ENDS: dict[int, Any] = {}


def first_within(seconds: list[int], start_s: int, end_s: int) -> int | None:
    place = bisect.bisect_left(seconds, start_s)
    return seconds[place] if place < len(seconds) and seconds[place] <= end_s else None


class Occurrences:
    def __init__(self) -> None:
        # By whether they lead outward, and by label. Both sides have the same lists.
        self.sides = [defaultdict[Any, dict[int, dict[int, list[int]]]](dict) for _ in range(2)]

    def ends(self, edge: PatternEdge, outward: bool, near: int) -> Ends:
        return self.sides[outward][edge.label].get(near, _NO_ENDS)

    def seconds(self, src: int, label: str, dst: int) -> list[int]:
        return self.sides[True][label].get(src, _NO_ENDS).get(dst, [])

    def add(self, src: int, label: str, dst: int, second: int) -> bool:
        """Tell whether it is new."""
        seconds = self.sides[True][label].setdefault(src, {}).setdefault(dst, [])
        self.sides[False][label].setdefault(dst, {})[src] = seconds
        if is_new := first_within(seconds, second, second) is None:
            bisect.insort(seconds, second)
        return is_new

    def remove(self, src: int, label: str, dst: int, second: int) -> None:
        (seconds := self.seconds(src, label, dst)).remove(second)
        for side, near, far in () if seconds else ((True, src, dst), (False, dst, src)):
            del (ends := self.sides[side][label])[near][far]
            if not ends[near]:
                del ends[near]


class Matcher:
    """Finds the matches in which one edge of a rule's pattern takes a given occurrence."""

    def __init__(self, rule: Rule, first: PatternEdge) -> None:
        self.rule, self.first = rule, first
        bound, left = {first.src, first.dst}, [edge for edge in rule.edges if edge is not first]
        self._edges: list[PatternEdge] = []
        while left:  # those that only test come first, and then the one that sets the time
            joined = [edge for edge in left if edge.src in bound or edge.dst in bound]
            edge = max(joined, key=lambda e: ({e.src, e.dst} <= bound, _is_designated(e)))
            left.remove(edge)
            self._edges.append(edge)
            bound |= {edge.src, edge.dst}

    def matches(self, src: int, dst: int, second: int, ends: EndsOf, fits: Fits) -> Iterator[Match]:
        first, labels = self.first, self.rule.labels
        assert first.window
        if first.src == first.dst and src != dst:
            return
        if not (fits(src, labels[first.src]) and fits(dst, labels[first.dst])):
            return
        span = second - first.window.end_s, second - first.window.start_s
        for bound, taken in self._bound({first.src: src, first.dst: dst}, [], span, ends, fits):
            designated = next((some for edge, some in taken if _is_designated(edge)), [second])
            for now_s in designated[bisect.bisect_left(designated, span[0]) :]:
                if now_s > span[1]:
                    break
                if all(_occurs(edge, seconds, (now_s, now_s)) for edge, seconds in taken):
                    yield now_s, bound

    def _bound(
        self, bound: dict[str, int], taken: list[tuple[PatternEdge, Any]], span: tuple[int, int],
        ends: EndsOf, fits: Fits,
    ) -> Iterator[tuple[dict[str, int], list[tuple[PatternEdge, Any]]]]:  # fmt: skip
        """Bind the rest, so that each occurrence can be in time for some second of `span`."""
        if len(taken) == len(self._edges):
            yield bound, taken
            return
        edge = self._edges[len(taken)]
        near, far = (edge.src, edge.dst) if edge.src in bound else (edge.dst, edge.src)
        found = ends(edge, edge.src in bound, bound[near])
        if far in bound:
            found = {bound[far]: found[bound[far]]} if bound[far] in found else _NO_ENDS
        for vertex, seconds in found.items():
            if _occurs(edge, seconds, span) and fits(vertex, self.rule.labels[far]):
                more = bound | {far: vertex}, [*taken, (edge, seconds)]
                yield from self._bound(*more, span, ends, fits)


def _is_designated(edge: PatternEdge) -> bool:
    return bool(edge.window and edge.window.is_designated)


def _occurs(edge: PatternEdge, seconds: Any, span: tuple[int, int]) -> bool:
    """An edge with no window has its first layer in place of seconds, and must be reported."""
    if not (window := edge.window):
        return seconds == 0
    return first_within(seconds, span[0] + window.start_s, span[1] + window.end_s) is not None
