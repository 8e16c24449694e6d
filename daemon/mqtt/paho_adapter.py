"""The private members of aiomqtt and paho that the daemon needs. No other module touches them.

pyproject.toml holds both libraries to one minor version. Read this file before raising either.
"""

import asyncio
import time
from typing import Any

import aiomqtt
from paho.mqtt.enums import MQTTErrorCode

from .packets import MalformedError


class PahoAdapter:
    def __init__(self, client: aiomqtt.Client) -> None:
        self._client = client
        self.paho: Any = client._client  # others may use its public members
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
