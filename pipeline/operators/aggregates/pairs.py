"""Mutual best partners, and the groups that the pairs of capped rules form."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable

Scores = dict[int, float]  # by vertex
Pair = tuple[int, int]


def _best(scores: Scores) -> int:
    """A tie has no winner, since any choice would rest on something else than the rule."""
    top = max(scores.values(), default=None)
    winners = [vertex for vertex, score in scores.items() if score == top]
    return winners[0] if len(winners) == 1 else 0


class Pairs:
    """One rule's pairs: all that it has, or only those in which each is the other's best."""

    def __init__(self, rounds: int) -> None:
        """With no rounds of choosing, it has all."""
        self._is_mutual, self._next = rounds > 0, Pairs(rounds - 1) if rounds > 1 else None
        self._partners: dict[int, Scores] = {}
        self._suitors: dict[int, Scores] = {}
        self._suitor_of: dict[int, int] = {}  # for each partner that is in a pair

    def update(self, found: dict[int, Scores]) -> tuple[list[Pair], list[Pair]]:
        """Take some subjects' partners as they are now. Return the pairs lost and gained."""
        lost, gained, concerned = [], [], set[int]()
        for subject, new in found.items():
            if (old := self._partners.pop(subject, {})) != new:
                concerned.update(old, new)
                lost += [(subject, partner) for partner in old.keys() - new.keys()]
                gained += [(subject, partner) for partner in new.keys() - old.keys()]
            if new:
                self._partners[subject] = new
        if not self._is_mutual:
            return lost, gained
        for subject, partner in lost:
            del self._suitors[partner][subject]
            if not self._suitors[partner]:
                del self._suitors[partner]
        for subject, new in found.items():
            for partner, score in new.items():
                self._suitors.setdefault(partner, {})[subject] = score
        lost, gained = self._choose(concerned)
        if self._next:
            more_lost, more_gained = self._next.update(self._left(found, [*lost, *gained]))
            return lost + more_lost, gained + more_gained
        return lost, gained

    def _left(self, subjects: Iterable[int], changed: list[Pair]) -> dict[int, Scores]:
        """Return the partners that this round leaves to whoever it may have left others."""
        others = (self._suitors.get(partner, ()) for _, partner in changed)
        left, taken = {}, self._suitor_of
        for subject in {*subjects, *(subject for subject, _ in changed)}.union(*others):
            scores = self._partners.get(subject, {})
            is_paired = any(taken.get(partner) == subject for partner in scores)
            left[subject] = {} if is_paired else {p: s for p, s in scores.items() if p not in taken}
        return left

    def _choose(self, partners: Iterable[int]) -> tuple[list[Pair], list[Pair]]:
        lost, gained = [], []
        for partner in partners:
            suitor, former = _best(self._suitors.get(partner, {})), self._suitor_of.pop(partner, 0)
            if suitor and _best(self._partners[suitor]) == partner:
                self._suitor_of[partner] = suitor
            if (now := self._suitor_of.get(partner, 0)) != former:
                lost += [(former, partner)] * bool(former)
                gained += [(now, partner)] * bool(now)
        return lost, gained


class Groups:
    """The connected parts of some pairs, as far as they have at most `largest` vertices."""

    def __init__(self, largest: int) -> None:
        self._largest = largest
        self._links = defaultdict[int, Counter[int]](Counter)
        self._members: dict[int, list[int]] = {}

    def update(self, lost: list[Pair], gained: list[Pair]) -> dict[int, list[int] | None]:
        """Return the group of each vertex whose own may have changed; None if it is in none."""
        for pairs, change in (gained, 1), (lost, -1):
            for one, other in itertools.chain(pairs, (pair[::-1] for pair in pairs)):
                self._links[one][other] += change
                if not self._links[one][other]:
                    del self._links[one][other]
                if not self._links[one]:
                    del self._links[one]
        ends = {vertex for pair in (*lost, *gained) for vertex in pair}
        groups: dict[int, list[int] | None] = {}
        for vertex in ends.union(*(self._members.get(end, ()) for end in ends)):
            if vertex not in groups:
                members = self._reached(vertex)
                groups |= dict.fromkeys(
                    members, members if 1 < len(members) <= self._largest else None
                )
        for vertex, members in groups.items():
            self._members.pop(vertex, None)
            self._members.update({vertex: members} if members else {})
        return groups

    def _reached(self, start: int) -> list[int]:
        found, queue = {start}, [start]
        for vertex in queue:
            for other in self._links.get(vertex, ()):
                if other not in found:
                    found.add(other)
                    queue.append(other)
                if len(queue) > self._largest:
                    return queue
        return queue
