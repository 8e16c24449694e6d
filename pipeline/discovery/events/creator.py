"""Proposes patterns, from walks back in time. It learns which lengths and labels pay."""

import random
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TypeVar

from ...rules.edges import UNITS_S
from .chronicle import Chronicle, Happening, Step
from .patterns import LASTING, NOW, Edge, Pattern, pattern_of

_Trait = TypeVar("_Trait", int, str)  # a length, or a label

_MOST_CHOICES = 200  # for one step of a walk


def rounded_up(seconds: int) -> int:
    """Return a whole number of the largest unit that fits twice."""
    unit = next((size for size in UNITS_S.values() if seconds >= 2 * size), 1)
    return -(-max(seconds, 1) // unit) * unit


class Creator:
    def __init__(self, chronicle: Chronicle, horizon_s: int, size: int, heads: list[str]) -> None:
        self._chronicle, self._horizon_s, self._heads = chronicle, horizon_s, heads
        self._lengths = range(2, size + 1)
        self._backs_s = [rounded_up(horizon_s // 64), rounded_up(horizon_s // 8), horizon_s]
        self._random = random.Random(0)
        self._tried, self._accepted = Counter[int | str](), Counter[int | str]()

    def singles(self) -> Iterator[Pattern]:
        """Yield every pattern of one event."""
        for events in self._chronicle.events.values():
            ends = dict.fromkeys((event.src, event.dst) for event in events)
            for src, dst in ends:
                for pair in (src, dst), (src, src), (dst, dst):
                    yield self._pattern([Edge(src, events[0].label, dst, NOW)], pair)

    def walks(self, count: int) -> Iterator[Pattern]:
        """Yield the patterns of those that join the ends of the event which they start from."""
        for _ in range(count if self._lengths else 0):
            event = self._random.choice(self._chronicle.events[self._drawn(self._heads)])
            steps = self._walk(event, self._drawn(self._lengths))
            if times := [step.second for step in steps if step.second is not None]:
                edges = [self._edge(step, max(times)) for step in steps]
                first = next(place for place, step in enumerate(steps) if step.second == max(times))
                designated = edges.pop(first)._replace(back_s=NOW)
                yield self._pattern([designated, *edges], (event.src, event.dst))

    def learn(self, pattern: Pattern, *, has_paid: bool) -> None:
        traits = {len(pattern.edges), *(edge.label for edge in pattern.edges)}
        self._tried.update(traits)
        self._accepted.update(traits if has_paid else ())

    def _weight(self, trait: int | str) -> float:
        return (self._accepted[trait] + 1) / (self._tried[trait] + 2)

    def _drawn(self, traits: Sequence[_Trait]) -> _Trait:
        return self._random.choices(traits, [*map(self._weight, traits)])[0]

    def _walk(self, event: Happening, length: int) -> list[Step]:
        chronicle, span = self._chronicle, (event.second - self._horizon_s, event.second - 1)
        here, goal = self._random.sample([event.src, event.dst], 2)
        steps, visited = list[Step](), {here}
        while len(steps) < length:
            lasting = chronicle.lasting.get(here, [])
            if len(steps) == length - 1 and goal not in visited:
                kinds = (
                    chronicle.between(here, goal, *span),
                    [step for step in lasting if goal in (step.src, step.dst)],
                )
            else:
                kinds = chronicle.near(here, *span), lasting
            # Events and lasting edges get the same chance, however many there are of each.
            choices = self._random.choice([*filter(None, kinds)] or [[]])
            choices = self._random.sample(choices, min(len(choices), _MOST_CHOICES))
            if not choices:
                return []
            weights = [self._weight(step.label) for step in choices]
            steps.append(step := Step(*self._random.choices(choices, weights)[0]))
            visited.add(here := step.dst if step.src == here else step.src)
        return steps

    def _edge(self, step: Step, now_s: int) -> Edge:
        if step.second is None:
            return Edge(step.src, step.label, step.dst, LASTING)
        back_s = next(back_s for back_s in self._backs_s if back_s >= now_s - step.second)
        return Edge(step.src, step.label, step.dst, back_s)

    def _pattern(self, edges: list[Edge], ends: tuple[int, int]) -> Pattern:
        labels_of = self._chronicle.graph.labels_of
        vertices = {end for edge in edges for end in (edge.src, edge.dst)}
        return pattern_of(edges, {v: min(labels_of(v), default="") for v in vertices}, ends)[0]
