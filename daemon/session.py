"""The session at the broker, over all its connections, and the status that it publishes."""

import asyncio
import logging
import random
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import aiomqtt
import msgspec

from ..storage.disk.store import Outgoing
from ..storage.errors import InputError
from ..storage.messages.clock import is_clock_set
from .config import Mqtt
from .health import Health
from .mqtt.connection import Connection, reason_of
from .mqtt.credentials import read_credentials
from .mqtt.features import Features
from .mqtt.inbox import Inbox
from .mqtt.subscriptions import HANGS_UP, Subscriptions, is_valid_filter, rest_s
from .outbox import FIRST_RETRY_S, LONGEST_RETRY_S, Outbox
from .worker import Worker

_STATUS_EVERY_S = 1
_MOST_FORMER_FILTERS = 100
_LOSSES_FOR_BREVITY, _LOSSES_FOR_A_REFUSAL = 2, 4
_BRIEF_FOR_S = 600
_MOST_PATIENCE = 4  # times the usual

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
        former = subscription_notes(filters, self._store.notes)["former_filters"]
        self._subscriptions, self._features = Subscriptions(filters, former), Features(settings)
        self._outbox = Outbox(settings, self._store, health.metrics, self.beat)
        self._connection: Connection | None = None
        # While online, the settings less what the broker lacks. Any thread may read it.
        self.usable_settings: Mqtt | None = None
        self._status_changed = asyncio.Event()
        self._is_stopping = self._has_shed = self._is_online = False
        self._status_losses = 0  # connections in a row that ended before a status was answered
        self._status_refusal: str | None = None
        self._hold_up: str | None = None
        self._brief_until_s = 0.0  # while the broker seems to hang up on a long status
        self._overdue, self._timeouts = ("", 0), 0  # the last lost answer, and its repeats

    @property
    def delivered(self) -> int:
        """The number up to which the broker has the outbox."""
        return self._outbox.delivered

    async def stay_up(self) -> None:
        address = f"{self._settings.host}:{self._settings.port}"
        retry_s = FIRST_RETRY_S
        while not self._is_stopping:
            started = time.monotonic()
            reason, connection = "it is made afresh, to get the messages that were left", None
            try:
                connection = self._connection = self._new_connection()
                await self._serve(connection, address)
            except* (aiomqtt.MqttError, InputError) as errors:
                reason = self._with_hint(str(first_error(errors)))
            finally:
                self._connection, self._has_shed, self._is_online = None, False, False
                self.usable_settings = None
            if connection:
                if self._features.learn_from(connection):
                    continue
                self._outbox.learn_from(connection)
                self._count_timeout(connection)
            self._health.connection_error = reason
            if self._outbox.is_probing:
                reason, retry_s = "it may not take a message as large as the next", FIRST_RETRY_S
            # Back off also if it is lost at once, as when two daemons share a client id.
            if time.monotonic() - started > LONGEST_RETRY_S or (connection and connection.overdue):
                retry_s = FIRST_RETRY_S
            wait_s = retry_s * random.uniform(0.5, 1)
            log.warning("broker %s: %s; trying again in %.1f s", address, reason, wait_s)
            await asyncio.sleep(wait_s)
            retry_s = min(2 * retry_s, LONGEST_RETRY_S)

    def _count_timeout(self, ended: Connection) -> None:
        before, self._overdue = self._overdue, (ended.overdue, self.delivered)
        self._timeouts = self._timeouts + 1 if ended.overdue and self._overdue == before else 0
        self._health.metrics.timeouts.inc(bool(ended.overdue))

    def _with_hint(self, reason: str) -> str:
        if "Not authorized" in reason or "Bad user name" in reason:
            mend = "check the password of" if self._settings.username else "set"
            return f"{reason} ({mend} `mqtt.username`)"
        if "identifier not valid" in reason:  # Mosquitto has no better answer under MQTT 3.1.1
            return f"{reason} (check `client_id`, and that the broker allows `keepalive_s`)"
        if "not yet valid" in reason and not is_clock_set():
            return f"{reason} (this box's clock has not been set)"
        return reason

    async def catch_up(self) -> None:
        """After a commit: publish its events, and read what came meanwhile."""
        self._outbox.wake()
        await asyncio.sleep(0)
        if self._connection:
            self._connection.catch_up()

    def refresh(self) -> None:
        """Take up a change of the status or the limits."""
        self._status_changed.set()
        if self._connection:
            self._connection.framing.most_bytes = self._worker.limits.message_mb << 20

    def send_command(self, topic: str, payload: bytes) -> None:
        """Publish once at QoS 0, not retained, on an absolute topic. Offline, it does nothing."""
        if "+" in topic or "#" in topic or not is_valid_filter(topic):  # the broker would hang up
            log.warning("cannot send a command on %s, which is not a valid topic", topic[:200])
        elif self._connection and self._is_online:
            self._connection.send_command(topic, payload)

    def follow(self, filters: Collection[str]) -> None:
        """Set the subscriptions that are wanted beyond the configured ones."""
        self._subscriptions.follow(filters)

    def beat(self) -> None:
        """Bring up to date what the health says of the broker. Call it about once a second."""
        health, connection, subscriptions = self._health, self._connection, self._subscriptions
        before = health.stall, health.broker_problems
        is_behind_input = bool(connection and connection.is_held and not self._worker.obstacle)
        stall = self._outbox.find_stall(connection if self._is_online else None, is_behind_input)
        if stall != health.stall:
            if stall:
                log.error("output is stalled: %s; events wait in the outbox", stall)
            else:
                log.info("output is flowing again")
        problems = [subscriptions.problem, self._status_refusal, self._outbox.problem]
        warnings = [*self._features.warnings, subscriptions.warning]
        for news in filter(None, [*problems[:2], *warnings]):
            if news not in (*health.broker_problems, *health.broker_warnings):
                log.warning("%s", news)
        health.stall, health.broker_problems = stall, [*filter(None, problems)]
        health.broker_warnings = [*filter(None, warnings)]
        health.deafness = "the broker grants no subscription" if subscriptions.is_deaf else None
        health.metrics.refusals.set(len(subscriptions.refused) + bool(self._status_refusal))
        held_up, self._hold_up = self._hold_up, health.hold_up
        if before != (health.stall, health.broker_problems) or held_up != self._hold_up:
            self._status_changed.set()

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
        if self._connection:
            await self._outbox.flush()

    def _new_connection(self) -> Connection:
        settings, most_bytes = self._features.next_settings(), self._worker.limits.message_mb << 20
        connection = Connection(
            settings, self._inbox, self._outbox.on_answer, read_credentials(settings), most_bytes
        )
        connection.patience_s *= min(1 + self._timeouts, _MOST_PATIENCE)  # it may just be slow
        return connection

    async def _serve(self, connection: Connection, address: str) -> None:
        self._renewal = asyncio.Event()
        async with connection.connected(), asyncio.TaskGroup() as tasks:
            if not connection.is_resumed and self._store.graph.vertex_count:
                log.warning("the broker has lost the session, and any updates sent meanwhile")
            await self._features.check(connection)
            await self._subscriptions.begin(connection)
            self._health.connection_error, self._is_online = None, True
            self.usable_settings = msgspec.structs.replace(
                self._settings, retain=connection.retain, max_qos=connection.qos
            )
            self.beat()
            if self._status_losses < _LOSSES_FOR_A_REFUSAL:
                await self._publish_status(connection)
            else:
                self._refuse_status(HANGS_UP)
            taken = ", ".join(self._subscriptions.granted) or "no topic"
            log.info("online at %s, taking updates on %s", address, taken)
            jobs = (self._outbox.drain, self._keep_status, self._subscriptions.keep)
            running = [tasks.create_task(job(connection)) for job in jobs]
            await self._renewal.wait()
            for job in running:
                job.cancel()

    def _status(self, connection: Connection) -> bytes:
        """The texts are left out if the broker may not take a status that has them."""
        health = self._health
        status = {"state": "online", "version": health.version, "seq": self._store.seq}
        status["store"] = self._store.notes["id"]
        if obstacle := self._worker.obstacle:
            status["paused"] = obstacle.kind
        if health.stall:
            status["stalled"] = True
        problems = [*filter(None, [health.stall, self._hold_up]), *health.broker_problems]
        texts = {"rules_error": health.rules_error, "problems": problems}
        whole = msgspec.json.encode(status | {name: text for name, text in texts.items() if text})
        brief = msgspec.json.encode(status)
        if self._status_losses >= _LOSSES_FOR_BREVITY and whole != brief:
            self._brief_until_s = time.monotonic() + _BRIEF_FOR_S
        may_fit = self._outbox.may_fit(connection, Outgoing("status", whole))
        return whole if may_fit and time.monotonic() >= self._brief_until_s else brief

    async def _publish_status(self, connection: Connection) -> None:
        self._status_changed.clear()
        status = self._status(connection)
        self._status_losses += 1
        code = await connection.set_status(status)
        self._status_losses = 0
        self._refuse_status(reason_of(code) if code else None)

    def _refuse_status(self, cause: str | None) -> None:
        topic = f"{self._settings.prefix}/status"
        self._status_refusal = cause and f"the broker refuses the status on {topic}: {cause}"
        self.beat()

    async def _keep_status(self, connection: Connection) -> None:
        if self._status_losses:
            await asyncio.sleep(rest_s(self._status_losses - _LOSSES_FOR_A_REFUSAL))
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(LONGEST_RETRY_S if self._status_refusal else None):
                    await self._status_changed.wait()
            await self._publish_status(connection)
            await asyncio.sleep(_STATUS_EVERY_S)


def first_error(error: BaseException) -> BaseException:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return error
