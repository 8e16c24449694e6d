"""`at most`: the groups that the pairs of capped rules form."""

import itertools
from collections import Counter, defaultdict

Pair = tuple[int, int]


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
