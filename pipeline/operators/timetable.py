"""What is due at which second, by any key. `deadlines` does the same for vertices, in kernels."""

import heapq
from collections.abc import Hashable
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)


class Timetable(Generic[Key]):
    """A key has at most one."""

    def __init__(self) -> None:
        self._of: dict[Key, int] = {}
        self._at: dict[int, set[Key]] = {}
        self._seconds: list[int] = []  # a heap of those in `_at`

    def set(self, key: Key, second: int | None) -> None:
        if (old := self._of.pop(key, None)) is not None:
            self._at[old].discard(key)
        if second is not None:
            if second not in self._at:
                self._at[second] = set()
                heapq.heappush(self._seconds, second)
            self._of[key] = second
            self._at[second].add(key)

    def first(self) -> int | None:
        while self._seconds and not self._at[self._seconds[0]]:
            del self._at[heapq.heappop(self._seconds)]
        return self._seconds[0] if self._seconds else None

    def take(self, now_s: int) -> list[Key]:
        due = []
        while self._seconds and self._seconds[0] <= now_s:
            due += self._at.pop(heapq.heappop(self._seconds))
        for key in due:
            del self._of[key]
        return due
