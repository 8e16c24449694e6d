"""An MQTT 3.1.1 publisher and listener on plain sockets.

They share the cores with what is measured, so packets are built before the clock starts and taken
apart after it stops.
"""

import socket
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

HOST = "127.0.0.1"

_TOPIC = b"starclean/in/bench"
_MOST_UNCONFIRMED = 2_000
_PUBACK_BYTES = 4


class Heard(NamedTuple):
    topic: str
    payload: bytes
    at_s: float  # by time.perf_counter


def _packet(kind: int, body: bytes) -> bytes:
    length, size = bytearray(), len(body)
    while size >= 128:
        length.append(size & 127 | 128)
        size >>= 7
    return bytes([kind, *length, size]) + body


def _text(text: bytes) -> bytes:
    return len(text).to_bytes(2) + text


def publish_packets(payloads: Iterable[bytes]) -> list[bytes]:
    """Return a QoS 1 packet for each payload."""
    return [
        _packet(0x32, _text(_TOPIC) + (number % 65_535 + 1).to_bytes(2) + payload)
        for number, payload in enumerate(payloads)
    ]


class _Client:
    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection((HOST, port))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        name = type(self).__name__.encode()
        self._ask(_packet(0x10, _text(b"MQTT") + b"\4\2\0\0" + _text(name)), b"\x20\2\0\0")

    def close(self) -> None:
        self.socket.close()

    def _ask(self, packet: bytes, answer: bytes) -> None:
        self.socket.sendall(packet)
        if self.socket.recv(len(answer), socket.MSG_WAITALL) != answer:
            sys.exit("the broker refuses the benchmark's client")

    def _arrived(self) -> Iterator[bytes]:
        with suppress(BlockingIOError):
            while chunk := self.socket.recv(1 << 16, socket.MSG_DONTWAIT):
                yield chunk
            sys.exit("the broker has stopped")


class Publisher(_Client):
    _owed_bytes = 0

    def send(self, packets: list[bytes]) -> None:
        self.socket.sendall(b"".join(packets))
        self._owed_bytes += _PUBACK_BYTES * len(packets)

    def room(self) -> int:
        """Return how many more packets may be sent before the broker confirms some."""
        self._owed_bytes -= sum(map(len, self._arrived()))
        return _MOST_UNCONFIRMED - self._owed_bytes // _PUBACK_BYTES


class Listener(_Client):
    """Hears all under `starclean/` but the updates, at QoS 0, which needs no answers."""

    def __init__(self, port: int) -> None:
        super().__init__(port)
        self._chunks: list[tuple[bytes, float]] = []
        self._unparsed = self._tail = b""
        filters = _text(b"starclean/out/#") + b"\0" + _text(b"starclean/status") + b"\0"
        self._ask(_packet(0x82, b"\0\1" + filters), b"\x90\4\0\1\0\0")

    def hears(self, mark: bytes) -> bool:
        """Keep what has arrived, and tell whether it brought `mark`."""
        is_found = False
        for chunk in self._arrived():
            self._chunks.append((chunk, time.perf_counter()))
            recent = self._tail[1 - len(mark) :] + chunk
            is_found, self._tail = is_found or mark in recent, recent
        return is_found

    def take(self) -> list[Heard]:
        """Return the whole messages kept since the last call."""
        heard, data = [], self._unparsed
        for chunk, at_s in self._chunks:
            data, start = data + chunk, 0
            while found := _body(data, start):
                body, start = found
                topic_end = 2 + int.from_bytes(body[:2])
                heard.append(Heard(body[2:topic_end].decode(), body[topic_end:], at_s))
            data = data[start:]
        self._chunks, self._unparsed = [], data
        return heard


def _body(data: bytes, start: int) -> tuple[bytes, int] | None:
    """Return the body and the end of the packet at `start`, if all of it is there."""
    size = 0
    for place, byte in enumerate(data[start + 1 : start + 5]):
        size |= (byte & 127) << 7 * place
        if byte < 128:
            end = start + place + 2 + size
            return (data[end - size : end], end) if end <= len(data) else None
    return None
