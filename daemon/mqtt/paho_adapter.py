"""The private members of aiomqtt and paho that the daemon needs. No other module touches them.

pyproject.toml holds both libraries to one minor version. Read this file before raising either.
"""

import asyncio
import time
from typing import Any

import aiomqtt
from paho.mqtt.client import _WebsocketWrapper
from paho.mqtt.enums import MQTTErrorCode

from .packets import MalformedError


def _send_frame(self: _WebsocketWrapper, data: bytes | bytearray) -> int:
    """When the socket takes only part of a frame, paho forgets the packet, and takes the next one
    for the rest of it. After BlockingIOError it offers the same packet again."""
    if not (sent := self._send_impl(data)):
        raise BlockingIOError
    return sent


_WebsocketWrapper.send = _send_frame  # for every client, since `starclean load` has its own


class PahoAdapter:
    def __init__(self, client: aiomqtt.Client) -> None:
        self._client = client
        self.paho: Any = client._client  # others may use its public members
        self.pings_sent = 0  # those of the keep-alive too
        self._send_ping, self.paho._send_pingreq = self.paho._send_pingreq, self._count_ping
        # If the connection ends just as it is made, aiomqtt drops this unread, and asyncio warns.
        self.disconnected.add_done_callback(lambda done: done.cancelled() or done.exception())

    @property
    def disconnected(self) -> asyncio.Future[None]:
        return self._client._disconnected

    @property
    def is_connecting(self) -> bool:
        return not self._client._connected.done()

    def fail_to_connect(self, error: aiomqtt.MqttError) -> None:
        """End the attempt now, where aiomqtt would wait out its timeout."""
        self._client._connected.set_exception(error)

    def keep_packet_ids_below(self, limit: int) -> None:
        """Make sure that the next packet of paho's own gets an id below the limit."""
        self.paho._last_mid %= limit - 1

    def next_packet_id(self, limit: int) -> int:
        """Take an id below the limit from paho's own count."""
        self.keep_packet_ids_below(limit)
        return self.paho._mid_generate()

    def _count_ping(self) -> MQTTErrorCode:
        self.pings_sent += 1
        return self._send_ping()

    @property
    def backlog(self) -> int:
        """The number of writes that wait for the socket."""
        return len(self.paho._out_packet)

    def receive(self, size: int) -> bytes:
        """Read from the socket, through TLS or WebSockets if it has them."""
        return self.paho._sock_recv(size)

    def queue(self, packets: bytes) -> None:
        """Put whole packets in line with paho's own, so that the two never interleave."""
        self.paho._packet_queue(command=0, packet=packets, mid=0, qos=0)

    def handle(self, first: int, body: bytes) -> None:
        """Give paho a packet that has been read in its place."""
        paho = self.paho
        paho._in_packet.update(command=first, remaining_length=len(body), packet=bytearray(body))
        if code := paho._packet_handle():
            if code == MQTTErrorCode.MQTT_ERR_PROTOCOL:
                raise MalformedError(f"an unexpected packet of type {first >> 4}")
            self.end(code)

    def note_life(self) -> None:
        """Count the last ping as answered, since its answer can lie behind a long backlog."""
        self.paho._last_bytes_received, self.paho._ping_t = time.monotonic(), 0

    def end(self, code: MQTTErrorCode) -> None:
        """End the connection as paho does after an error of its own."""
        self.paho._loop_rc_handle(code)

    def close_socket(self) -> None:
        """aiomqtt leaves it open after a refusal or a timeout."""
        self.paho._sock_close()
