"""One connection to the broker: its life, and all that waits for the broker's answer."""

import asyncio
import functools
import logging
import math
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Hashable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

import aiomqtt
import msgspec
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from ...storage.disk.store import Outgoing
from ...storage.errors import printable
from ..config import Mqtt
from .credentials import Credentials
from .inbox import Inbox, Received
from .packets import LONGEST_PACKET, Packets, publish_packet, topic_field
from .paho_adapter import PahoAdapter
from .pings import Pings
from .wire import Wire

# The broker's confirmations queue behind the updates that it has for us, so a small window would
# hold events back just when there are many. Events take the upper half of the packet ids. paho
# has the lower half, and needs only a few at a time.
MOST_IN_FLIGHT = 1 << 15

_CONNECT_TIMEOUT_S = 10
_FAREWELL_TIMEOUT_S = 2
_LONGEST_PATIENCE_S = 10
_MOST_WAITING_WRITES = 10_000
_FOR_EVER_S = 2**32 - 1
_REASONS = {
    0x87: "not authorized",
    0x8F: "invalid filter",
    0x90: "invalid topic",
    0x95: "too large",
    0x97: "quota exceeded",
    0x99: "invalid payload",
    0x9E: "it has no shared subscriptions",
    0xA2: "it has no wildcard subscriptions",
}
_OFFLINE = msgspec.json.encode({"state": "offline"})

# The client's own complaints repeat the errors that it raises, which the daemon reports.
_QUIET = logging.Logger("starclean.client", logging.CRITICAL)

_Answer = TypeVar("_Answer")


def reason_of(code: int) -> str:
    return _REASONS.get(code, f"reason code {code}")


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
        self._wire = Wire(self._adapter, inbox, self._on_packets, most_bytes)
        self._pings = Pings(self._adapter, self._wire)
        self.framing = self._wire.framing
        self._topic_field = functools.lru_cache(1024)(
            lambda name: topic_field(f"{settings.prefix}/{name}")
        )
        self._unconfirmed: dict[int, int] = {}  # packet id -> number in the outbox, oldest first
        self._offered: dict[int, asyncio.Future[int]] = {}  # the other messages, by packet id
        self._requests: dict[Hashable, str] = {}  # all but events that is unanswered, in words
        self._last_sent, self._repeats, self._farewell = 0, 0, ""
        self.refused: dict[int, int] = {}  # number in the outbox -> reason code
        self._answered = asyncio.Event()
        self.overhear: Callable[[list[Received]], None] | None = None
        self.patience_s: float = min(settings.keepalive_s, _LONGEST_PATIENCE_S)
        self.window = MOST_IN_FLIGHT  # the most events from the oldest unconfirmed one on
        # Under MQTT 5, the broker's answer can lower these four.
        self.retain, self.qos = settings.retain, int(settings.max_qos)
        self.most_packet_bytes = settings.max_packet_bytes or LONGEST_PACKET
        self._most_in_flight = settings.max_in_flight or MOST_IN_FLIGHT + 1
        self.is_resumed = False  # whether the broker still had the session
        self.connack: int | None = None  # the reason code of that answer
        self.was_hung_up_on = False  # in place of that answer
        self.overdue = ""  # what the broker did not answer, if that ended the connection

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

    @property
    def has_events_in_flight(self) -> bool:
        return len(self._unconfirmed) > len(self.refused)

    async def unsubscribe(self, filters: list[str]) -> None:
        await self._request("an UNSUBSCRIBE", self._client.unsubscribe(filters, timeout=math.inf))

    async def subscribe(self, filters: list[str], qos: int = 1) -> list[int]:
        """Return the QoS that each is granted, or the reason code of its refusal."""
        call = self._client.subscribe([(name, qos) for name in filters], timeout=math.inf)
        answers = await self._request("a SUBSCRIBE", call)
        if len(answers) != len(filters):
            raise aiomqtt.MqttError("it sent a malformed packet: a SUBACK of the wrong length")
        return [answer if isinstance(answer, int) else answer.value for answer in answers]

    async def _request(self, what: str, call: Awaitable[_Answer]) -> _Answer:
        # `_watch` times it, since a fixed timeout would run out behind a full inbox.
        self._adapter.keep_packet_ids_below(MOST_IN_FLIGHT)
        self._requests[call] = what
        try:
            return await call
        finally:
            del self._requests[call]

    async def set_status(self, payload: bytes) -> int:
        """Return the reason code of a refusal, or 0."""
        return await (await self.offer(Outgoing("status", payload), retain=self.retain))

    async def offer(self, message: Outgoing, *, retain: bool = False) -> asyncio.Future[int]:
        """Send what is not in the outbox. The future gets the reason code of a refusal, or 0."""
        await self._until(lambda: self._free_places() > 0)
        packet_id = self._adapter.next_packet_id(MOST_IN_FLIGHT)
        answer = self._offered[packet_id] = asyncio.get_running_loop().create_future()
        self._requests[answer] = f"a message on {self._prefix}/{message.topic}"
        self._wire.send(self._packet(message, packet_id, retain))
        if not self.qos:
            self._pings.confirm_by_ping([packet_id])
        return answer

    def send_command(self, topic: str, payload: bytes) -> None:
        """Publish at QoS 0 on an absolute topic, unless it is too large or the link is blocked."""
        packet = publish_packet(topic_field(topic), 0, self._no_properties + payload, 0)
        if len(packet) <= self.most_packet_bytes and self._adapter.backlog < _MOST_WAITING_WRITES:
            self._wire.send(packet)

    def is_within_limit(self, message: Outgoing) -> bool:
        """Tell whether it fits the packet size that is set, or that the broker has stated."""
        return len(self._packet(message, 0, False)) <= self.most_packet_bytes

    def _packet(self, message: Outgoing, packet_id: int, retain: bool) -> bytes:
        topic, payload = self._topic_field(message.topic), self._no_properties + message.payload
        return publish_packet(topic, packet_id, payload, 2 * self.qos + retain)

    def catch_up(self) -> None:
        """Read what came while the engine was busy."""
        self._wire.catch_up()

    def stop_taking(self) -> None:
        """Leave further messages for the broker to send again."""
        self._wire.is_taking = False

    async def room(self) -> int:
        """Wait until more can be published or an entry is refused, and return how many entries."""
        await self._wire.has_written.wait()
        await self._until(lambda: self._room() > 0 or bool(self.refused))
        return max(0, self._room())

    def _room(self) -> int:
        window = min(self.window, max(1, self._most_in_flight - 1))  # one is left for the status
        return min(window - (self._last_sent - self._delivered()), self._free_places())

    def _free_places(self) -> int:
        taken = len(self._unconfirmed) - len(self.refused) + len(self._offered)
        return self._most_in_flight - taken

    def publish(
        self,
        entries: Sequence[tuple[int, Outgoing]],
        sure_bytes: int = LONGEST_PACKET,
        is_sure: Callable[[Outgoing], bool] = lambda _: False,
    ) -> int:
        """Send the outbox's next entries, no more than `room` allows, in one write.

        It stops before a packet of more than `sure_bytes`, unless `is_sure` says that the broker
        takes it. It returns how many it has sent.
        """
        packets, properties, flags = [], self._no_properties, 2 * self.qos
        for number, (name, payload) in entries:
            packet_id = MOST_IN_FLIGHT + number % MOST_IN_FLIGHT
            packet = publish_packet(self._topic_field(name), packet_id, properties + payload, flags)
            if len(packet) > sure_bytes and not is_sure(Outgoing(name, payload)):
                break
            self._unconfirmed[packet_id] = number
            packets.append(packet)
        if count := len(packets):
            self._last_sent = max(self._last_sent, entries[count - 1][0])
            self._wire.send(b"".join(packets))
            if not self.qos:
                ids = [MOST_IN_FLIGHT + number % MOST_IN_FLIGHT for number, _ in entries[:count]]
                self._pings.confirm_by_ping(ids)
        return count

    async def repeat(self, entry: tuple[int, Outgoing]) -> bool:
        """Send a refused entry again, and tell whether the broker has taken it."""
        number = entry[0]
        packet_id = MOST_IN_FLIGHT + number % MOST_IN_FLIGHT
        await self._until(lambda: self._free_places() > 0)
        del self.refused[number]
        self._repeats += 1
        self.publish([entry])
        await self._until(lambda: packet_id not in self._unconfirmed or number in self.refused)
        return number not in self.refused

    async def settle(self) -> None:
        """Wait until the broker has answered every event."""
        await self._until(lambda: not self.has_events_in_flight)

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._answered.clear()
            await self._answered.wait()

    def _delivered(self) -> int:
        return next(iter(self._unconfirmed.values()), self._last_sent + 1) - 1

    def _on_packets(self, packets: Packets) -> None:
        if self.overhear:
            self.overhear(packets.messages)
        if packets.others:
            packets.confirmed += self._pings.take_answers(packets.others)
        if not packets.confirmed:
            return
        before, refused = self._delivered(), packets.refused
        for packet_id in packets.confirmed:  # only clients are bound to confirm in order
            if packet_id < MOST_IN_FLIGHT:
                if answer := self._offered.pop(packet_id, None):
                    del self._requests[answer]
                    if not answer.cancelled():
                        answer.set_result(refused.get(packet_id, 0))
            elif packet_id not in refused:
                self._unconfirmed.pop(packet_id, None)
            elif number := self._unconfirmed.get(packet_id):
                self.refused[number] = refused[packet_id]
                self._on_answer(None)
        self._answered.set()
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
        self.is_resumed, self.connack = flags.session_present, reason.value
        self._most_in_flight = min(self._most_in_flight, getattr(told, "ReceiveMaximum", 65_535))
        stated_bytes = getattr(told, "MaximumPacketSize", LONGEST_PACKET)
        self.most_packet_bytes = min(self.most_packet_bytes, stated_bytes)
        self.retain = self.retain and bool(getattr(told, "RetainAvailable", True))
        self.qos = min(self.qos, getattr(told, "MaximumQoS", 1))
        self._on_connack(client, data, flags, reason, told)

    def _on_disconnect(self, client: Any, data: Any, flags: Any, reason: Any, told: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            self._farewell = str(reason)
        if self._adapter.is_connecting:
            cause = self._wire.fault or self._wire.loss
            self.was_hung_up_on = not cause
            hint = "do `port`, `tls`, `transport` and `cert_file` suit its listener?"
            told_why = f": {cause}" if cause else ""
            error = aiomqtt.MqttError(
                printable(f"it hung up before it answered{told_why} ({hint})")
            )
            self._adapter.fail_to_connect(error)
        self._on_end(client, data, flags, reason, told)

    async def _watch(self) -> None:
        lost = self._adapter.disconnected
        while not (await asyncio.wait([lost], timeout=self.patience_s / Pings.CHECKS))[0]:
            waiting = self._requests.copy()
            oldest = next((n for n in self._unconfirmed.values() if n not in self.refused), None)
            if oldest:
                waiting[oldest, self._repeats] = "an event"
            if key := self._pings.find_lost(waiting):
                self.overdue = waiting[key]
                self._adapter.end(MQTTErrorCode.MQTT_ERR_CONN_LOST)
        raise self._loss()

    def _loss(self) -> aiomqtt.MqttError:
        if self.overdue:
            return aiomqtt.MqttError(f"it has not confirmed {self.overdue}, which is sent again")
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
        will=aiomqtt.Will(f"{settings.prefix}/status", _OFFLINE, settings.max_qos, settings.retain),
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
