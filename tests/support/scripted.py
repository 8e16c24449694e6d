"""A broker that a test plays by hand, for what no real one can be made to do."""

import socket
from contextlib import ExitStack, suppress
from typing import NamedTuple

from harness import HOST

CONNECT, PUBLISH, PUBACK, PUBREC, PUBREL, PUBCOMP, SUBSCRIBE, PINGREQ = 1, 3, 4, 5, 6, 7, 8, 12
CONNACK = b"\x20\x02\x01\x00"


def packet(first, body):
    length, size = [], len(body)
    while True:
        size, digit = divmod(size, 128)
        length.append(digit + 128 * bool(size))
        if not size:
            return bytes([first, *length]) + body


def publish(payload, packet_id=0, qos=1, topic=b"starclean/in/test", flags=0):
    head = len(topic).to_bytes(2) + topic + (packet_id.to_bytes(2) if qos else b"")
    return packet(PUBLISH << 4 | qos << 1 | flags, head + payload)


def puback(packet_id):
    return packet(PUBACK << 4, packet_id.to_bytes(2))


MALFORMED = {
    "a length of five bytes": b"\x30\x80\x80\x80\x80\x01",
    "QoS 3": publish(b"{}", 1, qos=3),
    "no topic": b"\x30\x00",
    "a topic past the end": b"\x30\x03\x00\x05a",
    "no packet id": b"\x32\x03\x00\x01a",
    "packet id 0": publish(b"{}", 0),
    "a topic that is not UTF-8": publish(b"{}", 1, topic=b"a\xed\xa0\x80"),
    "a null in the topic": publish(b"{}", 1, topic=b"a\0"),
    "a short PUBACK": b"\x40\x01\x01",
    "a PUBACK with flags": b"\x42\x02\x00\x01",
}


class Packet(NamedTuple):
    kind: int
    packet_id: int
    payload: bytes


class ScriptedBroker(ExitStack):
    def __init__(self):
        super().__init__()
        self._server = self.enter_context(socket.create_server((HOST, 0)))
        self._server.settimeout(60)
        self.port = self._server.getsockname()[1]

    def accept(self, then=b"", answer=CONNACK):
        """Take a connection, and send `then` in the same write as CONNACK."""
        self._link = self.enter_context(self._server.accept()[0])
        self._link.settimeout(60)
        self._file = self.enter_context(self._link.makefile("rb"))
        assert self.next().kind == CONNECT
        self.send(answer + then)

    def welcome(self):
        """Answer the daemon's subscription and its status. Return their packet ids."""
        subscription = self.next()
        assert subscription.kind == SUBSCRIBE
        self.send(packet(0x90, subscription.packet_id.to_bytes(2) + b"\1\1"))
        status = self.next()
        assert b"online" in status.payload
        self.send(puback(status.packet_id))
        return subscription.packet_id, status.packet_id

    def send(self, data):
        self._link.sendall(data)

    def next(self):
        """Return the next packet that is no ping."""
        while (found := self._read()).kind == PINGREQ:
            self.send(b"\xd0\x00")
        return found

    def _read(self):
        kind, size, shift = self._file.read(1)[0] >> 4, 0, 0
        while (byte := self._file.read(1)[0]) > 127:
            size, shift = size | (byte & 127) << shift, shift + 7
        body = self._file.read(size | byte << shift)
        if kind == PUBLISH:
            body = body[2 + int.from_bytes(body[:2]) :]
        return Packet(kind, int.from_bytes(body[:2]), body[2:])

    def rest(self):
        """Return all that comes until the other side closes the connection."""
        with suppress(ConnectionResetError):
            return self._file.read()
        return b""

    def hang_up(self):
        self._link.shutdown(socket.SHUT_WR)
        self.rest()
