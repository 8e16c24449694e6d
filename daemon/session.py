"""The session at the broker, over all its connections: subscriptions, status and the outbox."""

import asyncio
import logging
import random
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import aiomqtt
import msgspec

from ..storage.errors import InputError
from ..storage.messages.clock import is_clock_set
from .config import Mqtt
from .health import Health
from .mqtt.connection import Connection
from .mqtt.credentials import read_credentials
from .mqtt.inbox import Inbox
from .worker import Worker

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.2, 15.0
_FLUSH_TIMEOUT_S = 5
_STATUS_EVERY_S = 1
_PUBLISHED_AT_ONCE = 1_000
_MOST_FORMER_FILTERS = 100
_SUSPICIOUS_LOSSES = 3

log = logging.getLogger("starclean")


def subscription_notes(filters: list[str], notes: Mapping[str, Any]) -> dict[str, Any]:
    """Return what the store must keep before the daemon subscribes.

    A broker does not tell what a session is subscribed to, so only these notes can end that.
    """
    known = dict.fromkeys([*notes.get("former_filters", []), *notes.get("filters", [])])
    former = [name for name in known if name not in filters]
    return {"filters": filters, "former_filters": former[-_MOST_FORMER_FILTERS:]}


class Session:
    def __init__(
        self, settings: Mqtt, filters: list[str], worker: Worker, inbox: Inbox, health: Health
    ) -> None:
        self._settings, self._worker, self._inbox, self._health = settings, worker, inbox, health
        self._store = worker.store
        self._filters, self._former = (
            filters,
            subscription_notes(filters, self._store.notes)["former_filters"],
        )
        self._connection: Connection | None = None
        self._committed, self._flushed, self._status_changed = (asyncio.Event() for _ in range(3))
        self._is_stopping = self._has_shed = False
        self.delivered = self._store.last_outgoing - self._store.outbox_depth

    async def stay_up(self) -> None:
        address = f"{self._settings.host}:{self._settings.port}"
        loop, retry_s = asyncio.get_running_loop(), _FIRST_RETRY_S
        self._links_in_vain = 0  # lost one after another, with the outbox stuck at one entry
        while not self._is_stopping:
            started, reason = loop.time(), "it is made afresh, to get the messages that were left"
            try:
                await self._serve_connection(address)
            except* (aiomqtt.MqttError, InputError) as errors:
                reason = self._with_hint(str(first_error(errors)))
            self._health.connection_error = reason
            # Back off also if it is lost at once, as when two daemons share a client id.
            if loop.time() - started > _LONGEST_RETRY_S:
                retry_s = _FIRST_RETRY_S
            wait_s = retry_s * random.uniform(0.5, 1)
            log.warning("broker %s: %s; trying again in %.1f s", address, reason, wait_s)
            await asyncio.sleep(wait_s)
            retry_s = min(2 * retry_s, _LONGEST_RETRY_S)

    def _with_hint(self, reason: str) -> str:
        if "Not authorized" in reason or "Bad user name" in reason:
            mend = "check the password of" if self._settings.username else "set"
            return f"{reason} ({mend} `mqtt.username`)"
        if self._links_in_vain >= _SUSPICIOUS_LOSSES and self._store.outbox_depth:
            sizes = [len(entry.payload) for _, entry in self._store.outgoing(self.delivered, 1000)]
            size = max(sizes, default=0)
            return f"{reason}; is an event of {size:,} bytes over the broker's `max_packet_size`?"
        if "not yet valid" in reason and not is_clock_set():
            return f"{reason} (this box's clock has not been set)"
        return reason

    async def catch_up(self) -> None:
        """After a commit: publish its events, and read what came meanwhile."""
        self._committed.set()
        await asyncio.sleep(0)
        if self._connection:
            self._connection.catch_up()

    def refresh(self) -> None:
        """Take up a change of the status or the limits."""
        self._status_changed.set()
        if self._connection:
            self._connection.framing.most_bytes = self._worker.limits.message_mb << 20

    def stop_taking(self) -> None:
        self._is_stopping = True
        if self._connection:
            self._connection.stop_taking()

    def keep_outbox_moving(self) -> None:
        """While input is paused, the confirmations that would make room can lie behind messages
        for which there is none. Those messages are then left unacknowledged, for `take_again`."""
        connection = self._connection
        if connection and connection.is_held and self.delivered < self._store.last_outgoing:
            log.warning("leaving messages with the broker; those at QoS 0 are lost")
            self._has_shed = True
            connection.stop_taking()

    def take_again(self) -> None:
        """Only a new connection makes the broker repeat what was left."""
        if self._has_shed and not self._is_stopping:
            self._has_shed = False
            self._renewal.set()

    async def flush(self) -> None:
        if self._connection and self.delivered < self._store.last_outgoing:
            self._flushed.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._flushed.wait(), _FLUSH_TIMEOUT_S)

    async def _serve_connection(self, address: str) -> None:
        settings, self._renewal = self._settings, asyncio.Event()
        credentials, most_bytes = read_credentials(settings), self._worker.limits.message_mb << 20
        connection = self._connection = Connection(
            settings, self._inbox, self._on_answer, credentials, most_bytes
        )
        try:
            async with connection.connected(), asyncio.TaskGroup() as tasks:
                if not connection.is_resumed and self._store.graph.vertex_count:
                    log.warning("the broker has lost the session, and any updates sent meanwhile")
                await connection.unsubscribe(self._former)
                await connection.subscribe(self._filters)
                self._health.connection_error = None
                await connection.set_status(self._status())
                log.info("online at %s, taking updates on %s", address, ", ".join(self._filters))
                jobs = [
                    *map(
                        tasks.create_task, (self._drain(connection), self._keep_status(connection))
                    )
                ]
                await self._renewal.wait()
                for job in jobs:
                    job.cancel()
        finally:
            self._connection, self._has_shed, self._health.refusal = None, False, None

    def _status(self) -> bytes:
        self._status_changed.clear()
        status = {"state": "online", "version": self._health.version, "seq": self._store.seq}
        status["store"] = self._store.notes["id"]
        if obstacle := self._worker.obstacle:
            status["paused"] = obstacle.kind
        if self._health.rules_error:
            status["rules_error"] = self._health.rules_error
        return msgspec.json.encode(status)

    async def _keep_status(self, connection: Connection) -> None:
        while True:
            await self._status_changed.wait()
            await connection.set_status(self._status())
            await asyncio.sleep(_STATUS_EVERY_S)

    async def _drain(self, connection: Connection) -> None:
        sent = self.delivered
        self._links_in_vain += sent < self._store.last_outgoing
        while True:
            most = min(await connection.room(), _PUBLISHED_AT_ONCE)
            self._committed.clear()
            if connection.refused:
                await self._repeat_refused(connection)
            elif entries := self._store.outgoing(sent, most):
                connection.publish(entries)
                sent = entries[-1][0]
            else:
                await self._committed.wait()

    async def _repeat_refused(self, connection: Connection) -> None:
        """Under MQTT 5 a broker says so when it drops an event. None is skipped for that."""
        retry_s = _FIRST_RETRY_S
        while connection.refused:
            number = min(connection.refused)
            [entry] = self._store.outgoing(number - 1, 1)
            if retry_s:
                topic = f"{self._settings.prefix}/{entry[1].topic}"
                self._health.refusal = f"the broker refuses {topic}: {connection.refused[number]}"
                log.error("%s; events wait in the outbox", self._health.refusal)
                await asyncio.sleep(retry_s)
            is_taken = await connection.repeat(entry)
            retry_s = 0 if is_taken else min(max(2 * retry_s, _FIRST_RETRY_S), _LONGEST_RETRY_S)
        self._health.refusal = None

    def _on_answer(self, delivered: int | None) -> None:
        if delivered is None:  # a refusal
            return self._committed.set()
        self.delivered, self._links_in_vain = delivered, 0
        if delivered == self._store.last_outgoing:
            self._flushed.set()


def first_error(error: BaseException) -> BaseException:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return error
