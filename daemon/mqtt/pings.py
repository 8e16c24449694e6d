"""Tells an answer that is lost from one that is only late.

A clock cannot, because an answer waits behind a slow link, a full inbox or a busy engine for any
length of time. But a ping waits in the same lines. Once the broker has answered several pings that
were sent after a packet, the answer to that packet is not on its way.
"""

from collections import deque
from collections.abc import Hashable, Iterable

from .paho_adapter import PahoAdapter
from .wire import Wire

_PINGREQ, _PINGRESP = b"\xc0\0", 0xD0


class Pings:
    """Pings have no ids, so they are counted. If one is lost, a verdict only comes later."""

    CHECKS = 5  # the fewest calls of `find_lost`, after the first, in which a packet is given up

    def __init__(self, adapter: PahoAdapter, wire: Wire) -> None:
        self._adapter, self._wire, self._answered = adapter, wire, 0
        self._deciding: dict[Hashable, int] = {}  # the ping that decides on each waiting packet
        self._overtaken: set[Hashable] = set()
        self._confirming: deque[tuple[int, list[int]]] = deque()  # no more than may be in flight

    def confirm_by_ping(self, packet_ids: list[int]) -> None:
        """At QoS 0, only the answer to a later ping shows that the broker has read a message."""
        self._send()
        self._confirming.append((self._adapter.pings_sent, packet_ids))

    def take_answers(self, packets: list[tuple[int, bytes]]) -> list[int]:
        """Count the answers among these, and return the packet ids that they confirm."""
        self._answered += sum(first == _PINGRESP for first, _ in packets)
        confirmed = []
        while self._confirming and self._confirming[0][0] <= self._answered:
            confirmed += self._confirming.popleft()[1]
        return confirmed

    def find_lost(self, waiting: Iterable[Hashable]) -> Hashable | None:
        """Call it at a steady pace, with a key for each packet that waits for an answer."""
        before, deciding = self._deciding, self._adapter.pings_sent + self.CHECKS - 2
        self._deciding = {key: before.get(key, deciding) for key in waiting}
        # It gets one more interval, since a broker need not answer in order.
        if lost := self._overtaken & self._deciding.keys():
            return lost.pop()
        self._overtaken = {key for key, ping in self._deciding.items() if ping <= self._answered}
        if before.keys() & self._deciding.keys() and self._wire.has_written.is_set():
            self._send()
        return None

    def _send(self) -> None:
        self._adapter.pings_sent += 1
        self._wire.send(_PINGREQ)
