"""The edges that routes can take, reported or deduced, and walks along them."""

from collections import defaultdict
from collections.abc import Callable, Iterable

from ....kernels.graph.links import NEVER
from ....storage.memory.graph import Graph
from ...rules.routes import AnyLabel, Chain, Choice, Repeat, Route, labels_in, longest, steps_of

Edge = tuple[int, int, int]  # src, the label's text number, dst
Reached = dict[int, int]  # vertex -> the first layer in which it is
Fits = Callable[[int, str | None], bool]


def fitting(graph: Graph) -> Fits:
    """Return a test of whether a vertex exists and has a label, valid until the next write."""
    vertices, known = graph.arrays.vertices, dict[int, list[str]]()
    exists, labels = vertices["alive"].item, vertices["label"].item

    def fits(vertex: int, label: str | None) -> bool:
        if label is None or not exists(vertex):
            return exists(vertex)
        if (number := labels(vertex)) not in known:
            known[number] = graph.labels_of(vertex)
        return label in known[number]

    return fits


class Adjacency:
    def __init__(self, graph: Graph, routes: list[Route]) -> None:
        self.numbers = {name: graph.texts[name] for route in routes for name in labels_in(route)}
        self.takes_all = any(AnyLabel() in steps_of(route) for route in routes)
        # By whether they lead outward, by label and by vertex.
        self._ends = [defaultdict[int, dict[int, Reached]](dict) for _ in (False, True)]

    def set(self, edge: Edge, since: int) -> bool:
        """Tell whether that is a change."""
        src, label, dst = edge
        if self._ends[True][label].get(src, {}).get(dst, NEVER) == since:
            return False
        for side, near, far in (self._ends[True], src, dst), (self._ends[False], dst, src):
            ends = side[label].setdefault(near, {})
            ends[far] = since
            if since == NEVER:
                del ends[far]
            if not ends:
                del side[label][near]
        return True

    def walk(self, route: Route, start: Reached, outward: bool, fits: Fits) -> Reached:
        """Return where the route leads, through vertices that exist."""
        found: Reached = {}
        match route:
            case Chain(parts):
                for part in parts if outward else parts[::-1]:
                    start = self.walk(part, start, outward, fits)
                return start
            case Choice(parts):
                for part in parts:
                    _keep_first(found, self.walk(part, start, outward, fits))
            case Repeat(part, least, most):
                for _ in range(least):
                    start = self.walk(part, start, outward, fits)
                found = dict(start)
                for _ in range(most - least):
                    start = _keep_first(found, self.walk(part, start, outward, fits))
            case _:
                for ends in self._ends_for([route], outward):
                    for near, layer in start.items():
                        for far, since in ends.get(near, {}).items():
                            if (first := max(layer, since)) < found.get(far, NEVER):
                                found[far] = first
                found = {far: since for far, since in found.items() if fits(far, None)}
        return found

    def starts_near(
        self, route: Route, outward: bool, edges: Iterable[Edge], vertices: Iterable[int]
    ) -> frozenset[int]:
        """Return the vertices from which the route can meet one of some changes.

        That finds lost paths too: up to the first change on it, a path is intact.
        """
        steps = steps_of(route)
        labels = {self.numbers[step] for step in steps if isinstance(step, str)}
        taken = [edge for edge in edges if edge[1] in labels or AnyLabel() in steps]
        back, found = self._ends_for(steps, not outward), {*vertices}
        wave = {*found}
        for distance in range(longest(route)):
            wave = {near for ends in back for far in wave for near in ends.get(far, ())}
            wave.update(() if distance else (edge[0 if outward else 2] for edge in taken))
            wave -= found
            found |= wave
        return frozenset(found)

    def _ends_for(self, steps: list[str | AnyLabel], outward: bool) -> list[dict[int, Reached]]:
        side, names = self._ends[outward], {step for step in steps if isinstance(step, str)}
        return [*side.values()] if AnyLabel() in steps else [side[self.numbers[n]] for n in names]


def _keep_first(found: Reached, more: Reached) -> Reached:
    """Add what is new or comes earlier, and return that."""
    better = {vertex: layer for vertex, layer in more.items() if layer < found.get(vertex, NEVER)}
    found |= better
    return better
