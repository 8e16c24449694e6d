"""The bounded queue between the broker and the engine."""

import asyncio
import bisect
import itertools
from collections import deque
from collections.abc import Callable, Iterable
from operator import attrgetter

import msgspec

MOST_MESSAGES = 5_000
MOST_BYTES = 16 << 20
_BATCH_MESSAGES = 1_000
_BATCH_BYTES = 1 << 19


class Received(msgspec.Struct, gc=False):  # made in C, and no work for the collector
    topic: str
    payload: bytes
    receipt: bytes  # the packet that acknowledges it; empty at QoS 0
    reply: Callable[[bytes], None]  # sends on the connection that brought it, if that is still up
    is_retained: bool = False
    oversize: int = 0  # the size of a payload of which only the start was kept


def acknowledge(messages: Iterable[Received]) -> None:
    """Send the receipts in order, in one write for each connection."""
    for reply, some in itertools.groupby(messages, attrgetter("reply")):
        if receipts := b"".join([message.receipt for message in some]):
            reply(receipts)


class Inbox:
    """It never refuses a message: whoever fills it keeps to `room`."""

    def __init__(self) -> None:
        self._messages: deque[Received] = deque()
        self._bytes = 0
        self.has_work = asyncio.Event()
        self.is_engine_busy = False  # while it is, a message gains nothing by being read at once

    def __len__(self) -> int:
        return len(self._messages)

    @property
    def room(self) -> int:
        """The number of messages that may be put now."""
        return MOST_MESSAGES - len(self._messages) if self._bytes < MOST_BYTES else 0

    def put(self, messages: list[Received]) -> None:
        if messages:
            self._messages += messages
            self._bytes += sum([len(message.payload) for message in messages])
            self.has_work.set()

    def peek(self) -> list[Received]:
        """Return the batch at the front. It is empty if the inbox is."""
        batch = [*itertools.islice(self._messages, _BATCH_MESSAGES)]
        ends = [*itertools.accumulate([len(message.payload) for message in batch])]
        return batch[: bisect.bisect_left(ends, _BATCH_BYTES) + 1]

    def take(self, batch: list[Received] | None = None) -> list[Received]:
        """Remove the batch at the front, or what `peek` has returned since the last call."""
        batch = batch or self.peek()
        for _ in batch:
            self._bytes -= len(self._messages.popleft().payload)
        if not self._messages:
            self.has_work.clear()
        return batch
