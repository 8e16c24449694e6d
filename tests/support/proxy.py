"""A link to a broker on loopback that can fall silent, break, be slow, or lose chosen packets."""

import socket
import threading
import time
from contextlib import ExitStack, suppress

from harness import HOST
from scripted import PUBACK, PUBLISH


class HangUp(Exception):
    """A filter raises this to break the connection."""


def body_of(packet):
    """What follows the first byte and the length."""
    return packet[next(place for place in range(1, 5) if packet[place] < 128) + 1 :]


def parts_of(publish):
    """The topic, the packet id and the rest of a PUBLISH."""
    body = body_of(publish)
    topic_end = 2 + int.from_bytes(body[:2])
    id_end = topic_end + 2 * bool(publish[0] & 6)
    return body[2:topic_end].decode(), body[topic_end:id_end], body[id_end:]


def _take_packets(buffer):
    while len(buffer) >= 2:
        size = 0
        for place, byte in enumerate(buffer[1:5]):
            size |= (byte & 127) << 7 * place
            if byte < 128:
                break
        if byte >= 128 or (end := place + 2 + size) > len(buffer):
            return
        yield bytes(buffer[:end])
        del buffer[:end]


class Proxy(ExitStack):
    """`up` and `down` get each MQTT packet on its way to the broker and back, and return the bytes
    to pass on. With `bytes_a_second`, the way up is slow and has small buffers. With `is_raw`,
    the stream is not taken for MQTT, so it can be TLS or WebSockets."""

    def __init__(self, target_port, *, up=None, down=None, bytes_a_second=None, is_raw=False):
        super().__init__()
        self.up, self.down = up, down
        self._bytes_a_second, self._is_raw, self._chooses = bytes_a_second, is_raw, None
        self._server = self.enter_context(socket.socket())
        if bytes_a_second:
            self._server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 14)
            self._server.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 1400)
        self._server.bind((HOST, 0))
        self._server.listen()
        self.port, self._target = self._server.getsockname()[1], (HOST, target_port)
        self.carried, self.connections, self.dropped_pubacks = bytearray(), 0, 0
        self._stalled_up_to, self._sockets, self._pumps = 0, [], []
        accepting = threading.Thread(target=self._accept)
        accepting.start()
        self.callback(self._close, accepting)

    def stall(self):
        """The present connections stay open, and carry nothing ever again."""
        self._stalled_up_to = self.connections

    def cut(self):
        """Break the present connections."""
        _shut(*self._sockets)

    def send_down(self, data):
        """Add to what the latest connection gets from the broker."""
        self._sockets[-2].sendall(data)

    def drop_pubacks(self, chooses=lambda topic, payload: "/out/" in topic, times=1):
        """Lose the broker's PUBACKs for the next `times` messages that `chooses` picks.

        The messages themselves arrive. Under MQTT 5, `payload` starts with the properties.
        """
        self._drops_left, self._chooses = times, chooses

    def _accept(self):
        with suppress(OSError):
            while True:
                self._sockets.append(near := self._server.accept()[0])
                try:
                    self._sockets.append(far := socket.create_connection(self._target))
                except OSError:
                    _shut(near)
                    continue
                self.connections += 1
                doomed = set()  # the packet ids whose PUBACKs are lost
                for ends in (near, far, True), (far, near, False):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    arguments = (*ends, self.connections, doomed)
                    self._pumps.append(threading.Thread(target=self._pump, args=arguments))
                    self._pumps[-1].start()

    def _pump(self, source, target, is_up, number, doomed):
        buffer = bytearray()
        with suppress(OSError, HangUp):
            while (data := source.recv(1 << 14)) and number > self._stalled_up_to:
                self.carried += data
                if self._is_raw:
                    target.sendall(data)
                else:
                    buffer += data
                    for packet in _take_packets(buffer):
                        target.sendall(self._filtered(packet, is_up, doomed))
                if is_up and self._bytes_a_second:
                    time.sleep(len(data) / self._bytes_a_second)
        if number > self._stalled_up_to:
            _shut(source, target)

    def _filtered(self, packet, is_up, doomed):
        kind = packet[0] >> 4
        if is_up and kind == PUBLISH and self._chooses and self._drops_left > 0:
            topic, packet_id, payload = parts_of(packet)
            if packet_id and self._chooses(topic, payload):
                self._drops_left -= 1
                doomed.add(packet_id)
        elif not is_up and kind == PUBACK and packet[2:4] in doomed:
            doomed.remove(packet[2:4])
            self.dropped_pubacks += 1
            return b""
        change = self.up if is_up else self.down
        return change(packet) if change else packet

    def _close(self, accepting):
        _shut(self._server)
        accepting.join()
        self.cut()
        for pump in self._pumps:
            pump.join()
        for each in self._sockets:
            each.close()


def _shut(*sockets):
    for each in sockets:
        with suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
