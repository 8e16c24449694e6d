"""The bounded queue between the broker and the engine."""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

MOST_MESSAGES = 5_000
MOST_BYTES = 16 << 20
_BATCH_MESSAGES = 1_000
_BATCH_BYTES = 1 << 20


class Received(NamedTuple):
    topic: str
    payload: bytes
    acknowledge: Callable[[], None]


class Inbox:
    """It never refuses a message: whoever fills it stops reading while `has_room` is clear."""

    def __init__(self) -> None:
        self._messages: deque[Received] = deque()
        self._bytes = 0
        self.has_work, self.has_room = asyncio.Event(), asyncio.Event()
        self.has_room.set()

    def __len__(self) -> int:
        return len(self._messages)

    def put(self, message: Received) -> None:
        self._messages.append(message)
        self._bytes += len(message.payload)
        self.has_work.set()
        if self._is_full():
            self.has_room.clear()

    def take(self) -> list[Received]:
        """Remove a batch from the front. It is empty if the inbox is."""
        batch, taken_bytes = [], 0
        while self._messages and len(batch) < _BATCH_MESSAGES and taken_bytes < _BATCH_BYTES:
            batch.append(self._messages.popleft())
            taken_bytes += len(batch[-1].payload)
        self._bytes -= taken_bytes
        if not self._messages:
            self.has_work.clear()
        if not self._is_full():
            self.has_room.set()
        return batch

    def _is_full(self) -> bool:
        return len(self._messages) >= MOST_MESSAGES or self._bytes >= MOST_BYTES
