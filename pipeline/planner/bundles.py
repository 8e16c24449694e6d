"""Recursive bundling: which stars are matched together, into one table.

Stars can share a table if they have the same head, since a table has one centre and one bucket key.
The reward for bundling two is the matching that it saves. While only vertices and edges arrive,
that is as in the paper: the size of what they have in common, times that of the graph. In a stream
it can be below zero, as a star whose predicate reads a busy attribute has its whole bundle matched
again each time. The penalty is the rows that stage 2 must tell apart by their conditions.
"""

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

from ..rules.syntax import Expression
from .canonical_stars import CanonicalStar, Filter

MOST_MEMBERS = 31  # a row's conditions are one signed word
_ALPHA = 2.0  # each of two stars passes over a row, for about the cost of one step of matching

Bundle = tuple[CanonicalStar, ...]


class Mode(IntEnum):
    GREEDY = 0  # stage 2 is waiting: take the highest reward first
    BALANCED = 1  # take the best ratio first, while the reward is above the penalty
    DISABLED = 2  # stage 2 is behind: give it nothing more to do


class Traffic(NamedTuple):
    """How many changes there were in some span of time."""

    shape: float  # to vertices and edges
    attributes: Mapping[str, float]


class _Group(NamedTuple):
    numbers: tuple[int, ...]  # of its stars
    members: frozenset[int]
    whole: frozenset[int]  # the steps and predicates of any of its stars
    common: frozenset[int]  # those of all
    head_size: int
    # An update tends to change several things at once, so each is the busiest of its causes.
    rematches: float
    touches: float

    @property
    def matching(self) -> float:
        return self.rematches * len(self.whole) + self.touches * self.head_size


class Bundler:
    """Prices and forms bundles of some stars, for one kind of traffic."""

    def __init__(
        self,
        stars: Sequence[CanonicalStar],
        traffic: Traffic,
        pass_rate: Callable[[Expression], float],
    ) -> None:
        self._stars, self._traffic, self._pass_rate = stars, traffic, pass_rate
        self._numbers: dict[Hashable, int] = defaultdict(itertools.count().__next__)
        self._pass_rates: dict[int, float] = {}
        self._alone = {star: self._group_of(number) for number, star in enumerate(stars)}

    def bundles(self, mode: Mode) -> list[Bundle]:
        by_head = defaultdict(list)
        for star, group in self._alone.items():
            by_head[star.head].append(group)
        groups = sorted(g for alike in by_head.values() for g in self._merged(alike, mode))
        return [tuple(self._stars[number] for number in group.numbers) for group in groups]

    def cost(self, bundles: Iterable[Bundle], mode: Mode) -> float:
        """Return the work of the traffic in the stage, or both, that the mode is sparing."""
        groups = [self._together(bundle) for bundle in bundles]
        matching = sum(group.matching for group in groups)
        penalty = sum((len(group.members) - 1) * self._penalty(group) for group in groups)
        return matching * (mode != Mode.DISABLED) + penalty * (mode != Mode.GREEDY)

    def size(self, bundle: Bundle) -> int:
        """Return the work of matching a bundle at one centre."""
        return len(self._together(bundle).whole)

    def _merged(self, alone: list[_Group], mode: Mode) -> list[_Group]:
        if mode == Mode.DISABLED:
            return alone
        groups: dict[tuple[int, ...], _Group] = {}
        offers: list[tuple[float, tuple[int, ...], tuple[int, ...]]] = []

        def add(new: _Group) -> None:
            for old in groups.values():
                if (merit := self._merit(old, new, mode)) > 0:
                    heapq.heappush(offers, (-merit, old.numbers, new.numbers))
            groups[new.numbers] = new

        for group in alone:
            add(group)
        while offers:
            _, left, right = heapq.heappop(offers)
            if left in groups and right in groups:
                add(_joined(groups.pop(left), groups.pop(right)))
        return list(groups.values())

    def _merit(self, left: _Group, right: _Group, mode: Mode) -> float:
        both = _joined(left, right)
        reward = left.matching + right.matching - both.matching
        if reward <= 0 or len(both.members) > MOST_MEMBERS:
            return 0
        if mode == Mode.GREEDY:
            return reward
        penalty = self._penalty(both) if len(both.members) > 1 else 0
        return (reward / penalty if penalty else math.inf) if reward > penalty else 0

    def _penalty(self, group: _Group) -> float:
        return _ALPHA * group.touches * math.prod(self._pass_rates.get(n, 1) for n in group.common)

    def _together(self, bundle: Bundle) -> _Group:
        group = self._alone[bundle[0]]
        for star in bundle[1:]:
            group = _joined(group, self._alone[star])
        return group

    def _group_of(self, number: int) -> _Group:
        star, changes = self._stars[number], self._traffic.attributes
        head_size = len(star.head.steps) + len(star.head.key)
        features = self._features(None, head_size, star.member.filters)
        for use in star.member.uses:
            features |= self._features(use.limb, len(use.limb.steps), use.filters)
        # With no traffic at all, it is still best to be ready for some.
        rematches = max([1, self._traffic.shape, *(changes.get(a, 0) for _, a in star.rematched)])
        touches = max([rematches, *(changes.get(a, 0) for _, a in star.recounted)])
        members = frozenset([self._numbers[star.member]])
        return _Group((number,), members, features, features, head_size, rematches, touches)

    def _features(self, part: Hashable, steps: int, filters: Iterable[Filter]) -> frozenset[int]:
        rates = {self._numbers[part, f.predicate]: self._pass_rate(f.identity) for f in filters}
        self._pass_rates |= rates
        return frozenset([*rates, *(self._numbers[part, step] for step in range(steps))])


def _joined(left: _Group, right: _Group) -> _Group:
    return _Group(
        tuple(sorted(left.numbers + right.numbers)),
        left.members | right.members,
        left.whole | right.whole,
        left.common & right.common,
        left.head_size,
        max(left.rematches, right.rematches),
        max(left.touches, right.touches),
    )
