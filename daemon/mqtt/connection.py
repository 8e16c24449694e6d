"""One connection to the broker: its life, the status topic, and the events in flight."""

import asyncio
import functools
import logging
import math
import socket
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any

import aiomqtt
import msgspec
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from ...storage.disk.store import Outgoing
from ...storage.errors import printable
from ..config import Mqtt
from .credentials import Credentials
from .inbox import Inbox
from .packets import Packets, publish_packet, topic_field
from .paho_adapter import PahoAdapter
from .wire import Wire

# The broker's confirmations queue behind the updates that it has for us, so a small window would
# hold events back just when there are many. Events take the upper half of the packet ids. paho
# has the lower half, and needs only a few at a time.
MOST_IN_FLIGHT = 1 << 15

_CONNECT_TIMEOUT_S = 10
_FAREWELL_TIMEOUT_S = 2
_PUBACK = 0x40
_FOR_EVER_S = 2**32 - 1
_REFUSALS = {0x87: "not authorized", 0x90: "invalid topic", 0x97: "quota exceeded"}
_OFFLINE = msgspec.json.encode({"state": "offline"})

# The client's own complaints repeat the errors that it raises, which the daemon reports.
_QUIET = logging.Logger("starclean.client", logging.CRITICAL)


class Connection:
    """`on_answer` gets the number up to which the broker has every entry of the outbox, or None
    when it has refused one."""

    def __init__(
        self,
        settings: Mqtt,
        inbox: Inbox,
        on_answer: Callable[[int | None], None],
        credentials: Credentials,
        most_bytes: int,
    ) -> None:
        self._prefix, self._on_answer = settings.prefix, on_answer
        self._client = _client(settings, credentials)
        self._no_properties = b"\0" if settings.protocol == "5" else b""
        self._adapter = PahoAdapter(self._client)
        self._paho = self._adapter.paho
        self._paho.disable_logger()
        self._on_connack, self._paho.on_connect = self._paho.on_connect, self._on_connect
        self._on_end, self._paho.on_disconnect = self._paho.on_disconnect, self._on_disconnect
        self._wire = Wire(self._adapter, inbox, self._on_confirmed, most_bytes)
        self.framing = self._wire.framing
        self._topic_field = functools.lru_cache(1024)(
            lambda name: topic_field(f"{settings.prefix}/{name}")
        )
        self._unconfirmed: dict[int, int] = {}  # packet id -> number in the outbox, oldest first
        self._last_sent, self._window, self._farewell = 0, MOST_IN_FLIGHT, ""
        self.refused: dict[int, str] = {}  # number in the outbox -> why
        self._confirmed = asyncio.Event()
        self.is_resumed = False  # whether the broker still had the session

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Hold the connection. Its loss cancels the body, and raises a group with MqttError."""
        try:
            async with self._client, asyncio.TaskGroup() as tasks:
                if self._paho.socket() is None:
                    raise self._loss()
                self._wire.start_writing()
                watcher = tasks.create_task(self._watch())
                try:
                    yield
                finally:
                    watcher.cancel()
                    await self._say_offline()
        finally:
            self._adapter.close_socket()

    @property
    def is_held(self) -> bool:
        """Whether a message waits for room, and so hides all that the broker sent after it."""
        return self._wire.is_held

    async def unsubscribe(self, filters: list[str]) -> None:
        # No timeouts from here on: an answer can wait behind a full inbox for as long as a step
        # takes, and the keep-alive notices a dead connection.
        if filters:
            await self._client.unsubscribe(filters, timeout=math.inf)

    async def subscribe(self, filters: list[str]) -> None:
        topics = [(name, 1) for name in filters]
        answers = await self._client.subscribe(topics, timeout=math.inf)
        for (topic, _), answer in zip(topics, answers, strict=False):
            if getattr(answer, "is_failure", False):
                raise aiomqtt.MqttError(f"the broker refuses a subscription to {topic}")

    async def set_status(self, payload: bytes) -> None:
        topic = f"{self._prefix}/status"
        self._adapter.keep_packet_ids_below(MOST_IN_FLIGHT)
        await self._client.publish(topic, payload, qos=1, retain=True, timeout=math.inf)

    def catch_up(self) -> None:
        """Read what came while the engine was busy."""
        self._wire.catch_up()

    def stop_taking(self) -> None:
        """Leave further messages for the broker to send again."""
        self._wire.is_taking = False

    async def room(self) -> int:
        """Wait until more can be published, and return how many entries."""
        await self._wire.has_written.wait()
        while not (room := self._window - (self._last_sent - self._delivered())):
            if self.refused:
                break
            self._confirmed.clear()
            await self._confirmed.wait()
        return room

    def publish(self, entries: Sequence[tuple[int, Outgoing]]) -> None:
        """Send the outbox's next entries, no more than `room` allows, in one write."""
        packets, properties = [], self._no_properties
        for number, (name, payload) in entries:
            packet_id = MOST_IN_FLIGHT + number % MOST_IN_FLIGHT
            self._unconfirmed[packet_id] = number
            packets.append(publish_packet(self._topic_field(name), packet_id, properties + payload))
        self._last_sent = max(self._last_sent, entries[-1][0])
        self._wire.send(b"".join(packets))

    async def repeat(self, entry: tuple[int, Outgoing]) -> bool:
        """Send a refused entry again, and tell whether the broker has taken it."""
        number = entry[0]
        del self.refused[number]
        self.publish([entry])
        while number in self._unconfirmed.values() and number not in self.refused:
            self._confirmed.clear()
            await self._confirmed.wait()
        return number not in self.refused

    def _delivered(self) -> int:
        return next(iter(self._unconfirmed.values()), self._last_sent + 1) - 1

    def _on_confirmed(self, packets: Packets) -> None:
        before, refused = self._delivered(), packets.refused
        for packet_id in packets.confirmed:  # only clients are bound to confirm in order
            if packet_id < MOST_IN_FLIGHT:
                self._adapter.handle(_PUBACK, packet_id.to_bytes(2))
            elif packet_id not in refused:
                self._unconfirmed.pop(packet_id, None)
            elif number := self._unconfirmed.get(packet_id):
                code = refused[packet_id]
                self.refused[number] = _REFUSALS.get(code, f"reason code {code}")
                self._on_answer(None)
        self._confirmed.set()
        if (delivered := self._delivered()) > before:
            self._on_answer(delivered)

    async def _say_offline(self) -> None:
        # A broker sends the will only if the client does not take its leave.
        if not self._adapter.disconnected.done():
            self.stop_taking()
            with suppress(TimeoutError):
                async with asyncio.timeout(_FAREWELL_TIMEOUT_S):
                    await self.set_status(_OFFLINE)

    def _on_connect(self, client: Any, data: Any, flags: Any, reason: Any, told: Any) -> None:
        self.is_resumed = flags.session_present
        # One place is left for the status.
        self._window = max(1, min(self._window, getattr(told, "ReceiveMaximum", 65_535) - 1))
        self._on_connack(client, data, flags, reason, told)

    def _on_disconnect(self, client: Any, data: Any, flags: Any, reason: Any, told: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            self._farewell = str(reason)
        if self._adapter.is_connecting:
            cause = self._wire.fault or self._wire.loss
            hint = "do `port`, `tls`, `transport` and `cert_file` suit its listener?"
            told_why = f": {cause}" if cause else ""
            error = aiomqtt.MqttError(
                printable(f"it hung up before it answered{told_why} ({hint})")
            )
            self._adapter.fail_to_connect(error)
        self._on_end(client, data, flags, reason, told)

    async def _watch(self) -> None:
        await asyncio.wait([self._adapter.disconnected])
        raise self._loss()

    def _loss(self) -> aiomqtt.MqttError:
        if fault := self._wire.fault:
            return aiomqtt.MqttError(printable(f"it sent a malformed packet: {fault}"))
        if self._farewell:
            return aiomqtt.MqttError(f"it ended the connection: {self._farewell}")
        return aiomqtt.MqttError(
            "the connection was lost (if that keeps happening, is `client_id` in use elsewhere?)"
        )


def _client(settings: Mqtt, credentials: Credentials) -> aiomqtt.Client:
    session: dict[str, Any] = {"clean_session": False}
    if settings.protocol == "5":
        properties: Any = Properties(PacketTypes.CONNECT)
        properties.SessionExpiryInterval = _FOR_EVER_S
        session = {"clean_start": False, "properties": properties}
    return aiomqtt.Client(
        identifier=settings.client_id,
        will=aiomqtt.Will(f"{settings.prefix}/status", _OFFLINE, qos=1, retain=True),
        **client_options(settings, credentials),
        **session,
    )


def client_options(settings: Mqtt, credentials: Credentials) -> dict[str, Any]:
    """How any client reaches the broker."""
    return {
        "hostname": settings.host,
        "port": settings.port,
        "protocol": aiomqtt.ProtocolVersion(5 if settings.protocol == "5" else 4),
        "username": settings.username or None,
        "password": credentials.password,  # paho takes bytes, which need not be UTF-8
        "tls_context": credentials.tls,
        "transport": settings.transport,
        "websocket_path": settings.websocket_path,
        "keepalive": settings.keepalive_s,
        "timeout": _CONNECT_TIMEOUT_S,
        "socket_options": [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        "logger": _QUIET,
    }
