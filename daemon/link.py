"""One connection to the broker.

aiomqtt acknowledges a message on receipt, and drops messages when its queue is full. The daemon
may do neither, so this module, and no other, reaches through to the paho client inside it.
"""

import asyncio
import functools
import logging
import math
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any

import aiomqtt
import msgspec

from ..storage.store import Outgoing
from .config import Mqtt
from .inbox import Inbox, Received

_CONNECT_TIMEOUT_S = 10
_FAREWELL_TIMEOUT_S = 2
_READ_AT_ONCE = 100
_OFFLINE = msgspec.json.encode({"state": "offline"})

# The client's own complaints repeat the errors that it raises, which the daemon reports.
_QUIET = logging.Logger("starclean.client", logging.CRITICAL)


class Link:
    def __init__(self, settings: Mqtt, inbox: Inbox) -> None:
        self._prefix, self._inbox = settings.prefix, inbox
        self._loop = asyncio.get_running_loop()
        self._client = aiomqtt.Client(
            settings.host,
            settings.port,
            identifier=settings.client_id,
            clean_session=False,
            keepalive=settings.keepalive_s,
            timeout=_CONNECT_TIMEOUT_S,
            will=aiomqtt.Will(f"{settings.prefix}/status", _OFFLINE, qos=1, retain=True),
            max_inflight_messages=0,  # the caller of `publish` bounds them
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_QUIET,
        )
        self._paho: Any = self._client._client
        self._paho.disable_logger()
        self._paho.manual_ack_set(True)
        self._paho.on_message = self._on_message
        self._paho.on_publish = self._on_publish
        self._unconfirmed: set[int] = set()
        self._confirmed = asyncio.Event()
        self._on_connack, self._paho.on_connect = self._paho.on_connect, self._on_connect
        self.is_resumed = False  # whether the broker still had the session
        self._received = 0
        self._paused = asyncio.Event()
        self.is_taking = True  # once cleared, messages are left for the broker to send again

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Hold the connection. Its loss cancels the body, and raises a group with MqttError."""
        try:
            async with self._client, asyncio.TaskGroup() as tasks:
                if (sock := self._paho.socket()) is None:
                    raise aiomqtt.MqttError("the broker closed the connection")
                self._paho.on_socket_register_write = self._on_data_to_write
                self._loop.add_reader(sock, self._read)
                watchers = [tasks.create_task(self._watch()), tasks.create_task(self._resume())]
                try:
                    yield
                finally:
                    for watcher in watchers:
                        watcher.cancel()
                    await self._say_offline()
        finally:
            self._paho._sock_close()  # aiomqtt leaves it open after a refusal or a timeout

    async def subscribe(self, *filters: str) -> None:
        # No timeouts from here on: an answer can wait behind a full inbox for as long as a step
        # takes, and the keep-alive notices a dead link.
        topics = [(f"{self._prefix}/{name}", 1) for name in filters]
        answers = await self._client.subscribe(topics, timeout=math.inf)
        for (topic, _), answer in zip(topics, answers, strict=False):
            if getattr(answer, "is_failure", False):
                raise aiomqtt.MqttError(f"the broker refuses a subscription to {topic}")

    async def publish(self, entries: Sequence[Outgoing], *, retain: bool = False) -> None:
        """Send in order, and return when the broker has them all."""
        # aiomqtt's own method needs a task a message, which costs as much as the sending.
        self._confirmed.clear()
        for name, payload in entries:
            self._unconfirmed.add(
                self._paho.publish(f"{self._prefix}/{name}", payload, 1, retain).mid
            )
        await self._confirmed.wait()

    async def _say_offline(self) -> None:
        # A broker sends the will only if the client does not take its leave.
        if not self._client._disconnected.done():
            self.is_taking = False
            with suppress(TimeoutError):
                async with asyncio.timeout(_FAREWELL_TIMEOUT_S):
                    await self.publish([Outgoing("status", _OFFLINE)], retain=True)

    def _on_publish(self, _client: Any, _data: Any, number: int, *_: Any) -> None:
        self._unconfirmed.discard(number)
        if not self._unconfirmed:
            self._confirmed.set()

    def _on_connect(self, client: Any, data: Any, flags: Any, *more: Any) -> None:
        self.is_resumed = flags.session_present
        self._on_connack(client, data, flags, *more)

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        self._received += 1
        if self.is_taking:
            acknowledge = functools.partial(self._acknowledge, message.mid, message.qos)
            self._inbox.put(Received(message.topic, message.payload, acknowledge))

    def _acknowledge(self, number: int, qos: int) -> None:
        if self._paho.socket() is not None:  # else the broker sends it again on the next link
            self._paho.ack(number, qos)

    def _read(self) -> None:
        for _ in range(_READ_AT_ONCE):
            if self.is_taking and not self._inbox.has_room.is_set():
                self._loop.remove_reader(self._paho.socket())
                self._paused.set()
                return
            before = self._received
            self._guarded(self._paho.loop_read)
            if self._received == before or self._paho.socket() is None:
                return

    def _on_data_to_write(self, _client: Any, _data: Any, sock: socket.socket) -> None:
        # aiomqtt defers this, by which time the socket can be closed.
        self._loop.add_writer(sock, self._guarded, self._paho.loop_write)

    def _guarded(self, work: Any) -> None:
        try:
            work()
        except Exception as error:  # paho raises all kinds on a packet that it cannot parse
            if not self._client._disconnected.done():
                self._client._disconnected.set_exception(error)
            self._paho._sock_close()

    async def _resume(self) -> None:
        """Read on when the inbox has room. Until then TCP holds the broker back."""
        while await self._paused.wait():
            # Pings still go out, but their answers lie unread: that is not a dead link.
            self._paho._ping_t = 0
            with suppress(TimeoutError):
                await asyncio.wait_for(self._inbox.has_room.wait(), 0.5)
                self._paused.clear()
                if (sock := self._paho.socket()) is not None:
                    self._loop.add_reader(sock, self._read)

    async def _watch(self) -> None:
        await asyncio.wait([self._client._disconnected])
        raise aiomqtt.MqttError(
            "the connection was lost (if that keeps happening, is `client_id` in use elsewhere?)"
        ) from self._client._disconnected.exception()
