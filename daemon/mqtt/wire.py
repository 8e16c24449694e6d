"""Moves packets in bulk over the socket of the paho client inside aiomqtt.

aiomqtt acknowledges a message on receipt and drops it when its queue is full, and paho spends
several system calls and objects on each packet. So this module reads the socket in their place,
and hands paho only the rare packets. paho still opens the socket, whatever wraps it, keeps the
connection alive and does all the writing, so that its packets and ours never interleave.
"""

import asyncio
import ssl
import sys
from collections.abc import Callable
from typing import Any

from paho.mqtt.enums import MQTTErrorCode, MQTTProtocolVersion

from .inbox import Inbox
from .packets import Framing, Packets, take_packets
from .paho_adapter import PahoAdapter

_RECV_BYTES = 1 << 16
_MOST_BYTES_AT_ONCE = 1 << 20
_REST_S = 0.02


class Wire:
    """Make it before the client connects. `on_packets` sees all that is read."""

    def __init__(
        self,
        adapter: PahoAdapter,
        inbox: Inbox,
        on_packets: Callable[[Packets], None],
        most_bytes: int,
    ) -> None:
        self._adapter, self._inbox, self._on_packets = adapter, inbox, on_packets
        paho = self._paho = adapter.paho
        self.framing = Framing(self.send, most_bytes, paho.protocol == MQTTProtocolVersion.MQTTv5)
        self._loop = asyncio.get_running_loop()
        self._buffer = bytearray()
        self.is_held = False  # whether the buffer has a message that waits for room
        self._rest: asyncio.TimerHandle | None = None  # set while the socket is not watched
        self._on_open, paho.on_socket_open = paho.on_socket_open, self._on_socket_open
        self.has_written = asyncio.Event()  # clear while the socket takes no more
        self.has_written.set()
        self.is_taking = True  # once cleared, messages are left for the broker to send again
        self.fault: Exception | None = None  # why the connection was ended from this side
        self.loss: ssl.SSLError | None = None  # why from the other, if TLS says

    def start_writing(self) -> None:
        """Call this once paho is done with connecting, which it does on another thread."""
        # aiomqtt would always wait for the socket to be writable, and by then it can be closed.
        self._paho.on_socket_register_write = lambda *_: self._loop.call_soon(self._write)

    def send(self, packets: bytes) -> None:
        if self._paho.socket() is not None:
            self._adapter.queue(packets)
            self._write()

    def catch_up(self) -> None:
        if self._rest:
            self._read()

    def _read(self) -> None:
        """Take in what has arrived, as far as the inbox has room. The rest stays with TCP."""
        if (sock := self._paho.socket()) is None:
            return
        is_drained = False
        try:
            is_drained = not self.is_held and self._fill()
            self._dispatch()
        except Exception as error:  # paho raises all kinds on a packet that it cannot parse
            self._end(error)
        if self._paho.socket() is not None:
            # Waking for each packet costs more than the packet, and takes the GIL from the engine.
            is_drained = is_drained and not (hasattr(sock, "pending") and sock.pending())
            self._await_more(sock, is_drained and not (self.is_held or self._inbox.is_engine_busy))

    def _on_socket_open(self, *arguments: Any) -> None:
        self._on_open(*arguments)
        # This replaces aiomqtt's reader before CONNECT is sent, so that one never gets a byte.
        self._loop.call_soon_threadsafe(self._watch)

    def _watch(self) -> None:
        if (sock := self._paho.socket()) is not None:
            self._loop.add_reader(sock.fileno(), self._read)

    def _await_more(self, sock: Any, at_once: bool) -> None:
        if self._rest:
            self._rest.cancel()
            if at_once:
                self._watch()
        elif not at_once:
            self._loop.remove_reader(sock.fileno())
        self._rest = None if at_once else self._loop.call_later(_REST_S, self._read)

    def _fill(self) -> bool:
        """Tell whether all was read. A short read does not prove it under TLS or WebSockets."""
        before = len(self._buffer)
        try:
            while len(self._buffer) - before < _MOST_BYTES_AT_ONCE:
                if not (chunk := self._adapter.receive(_RECV_BYTES)):
                    raise ConnectionResetError
                self._buffer += chunk
                self._adapter.note_life()
        except BlockingIOError:
            return True
        except OSError as error:
            self.loss = error if isinstance(error, ssl.SSLError) else self.loss
            if len(self._buffer) == before:  # else the next read meets the end again
                self._adapter.end(MQTTErrorCode.MQTT_ERR_CONN_LOST)
        return False

    def _dispatch(self) -> None:
        room = self._inbox.room if self.is_taking else sys.maxsize
        packets = take_packets(self._buffer, room, self.framing)
        self.is_held = packets.is_held
        if self.is_held:
            self._adapter.note_life()
        if self.is_taking:
            self._inbox.put(packets.messages)
        self._on_packets(packets)
        for first, body in packets.others:
            self._adapter.handle(first, body)
        if packets.fault:
            raise packets.fault

    def _write(self) -> None:
        self._paho.loop_write()
        if (sock := self._paho.socket()) is not None and self._paho.want_write():
            self.has_written.clear()
            self._loop.add_writer(sock.fileno(), self._write)  # aiomqtt removes it when all is out
        else:
            self.has_written.set()

    def _end(self, error: Exception) -> None:
        self.fault = error
        self._adapter.end(MQTTErrorCode.MQTT_ERR_PROTOCOL)
