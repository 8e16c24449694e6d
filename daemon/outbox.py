"""Publishes the store's outbox, gets it past what the broker refuses, and notices a stall."""

import asyncio
import functools
import logging
import time
from collections.abc import Callable
from contextlib import suppress

from ..storage.disk.store import Outgoing, Store
from .config import Mqtt
from .monitoring.metrics import Metrics
from .mqtt.connection import MOST_IN_FLIGHT, Connection, reason_of
from .mqtt.sizes import TOO_LARGE, UNEXPLAINED, Sizes
from .set_aside import SetAside, stand_ins

FIRST_RETRY_S, LONGEST_RETRY_S = 0.2, 15.0

_FLUSH_TIMEOUT_S = 5
_PUBLISHED_AT_ONCE = 1_000
_LONGEST_QUIET_S = 30
_SUSPICIOUS_LOSSES = 2
# After each connection that is lost with events in flight, the next window is used.
_WINDOWS = (MOST_IN_FLIGHT, MOST_IN_FLIGHT, 1024, 64, 8)
_WIDEN_AFTER_S = 30
_NEVER_TAKEN = (0x90, 0x99)  # the reason codes for an invalid topic and an invalid payload
_REPORTED_S = 86_400

log = logging.getLogger("starclean")


class Outbox:
    """It calls `on_change` when `find_stall` or `problem` has news that should not wait."""

    def __init__(
        self, settings: Mqtt, store: Store, metrics: Metrics, on_change: Callable[[], None]
    ) -> None:
        self._on_change, self._is_stalled = on_change, False
        self._prefix, self._store, self._metrics = settings.prefix, store, metrics
        self._sizes, self._set_aside = Sizes(settings), SetAside(store.path)
        self.may_fit = self._sizes.may_fit
        self._last_kept = next((kept.name for kept in reversed(self._set_aside.listing())), "")
        self._committed, self._flushed = asyncio.Event(), asyncio.Event()
        self.delivered = store.last_outgoing - store.outbox_depth
        self._quiet_s = min(2 * settings.keepalive_s, _LONGEST_QUIET_S)
        self._moved_s = self._narrowed_s = time.monotonic()
        self._hindrance: str | None = None  # why the oldest entry waits, if that is known
        self._losses_in_vain = 0  # of connections, with events in flight and none delivered since
        self._narrowings = 0

    @property
    def is_probing(self) -> bool:
        return self._sizes.is_probing

    @property
    def problem(self) -> str | None:
        kept = self._set_aside.find(self._last_kept)
        if not kept or time.time() - kept.ts > _REPORTED_S:
            return None
        return "the broker cannot take some messages, which are set aside; see /api/set-aside"

    def find_stall(self, connection: Connection | None, is_behind_input: bool) -> str | None:
        """Return why events do not leave. Call it regularly, with the connection if it is up.

        While `is_behind_input`, the broker's answers wait for the engine, so none is missed.
        """
        now_s = time.monotonic()
        if is_behind_input or self.delivered == self._store.last_outgoing:
            self._moved_s = now_s
        if connection and self._narrowings and now_s - self._narrowed_s > _WIDEN_AFTER_S:
            self._narrowings, self._narrowed_s = self._narrowings - 1, now_s
        self._is_stalled = bool(self._hindrance) or now_s - self._moved_s > self._quiet_s
        if not self._is_stalled:
            return None
        return self._hindrance or f"the broker has confirmed no event for over {self._quiet_s} s"

    def _hinder(self, cause: str) -> None:
        self._hindrance = cause
        self._on_change()

    def wake(self) -> None:
        """Call it after a commit."""
        self._committed.set()

    async def flush(self) -> None:
        if self.delivered < self._store.last_outgoing:
            self._flushed.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._flushed.wait(), _FLUSH_TIMEOUT_S)

    def on_answer(self, delivered: int | None) -> None:
        if delivered is None:  # a refusal
            return self._committed.set()
        self.delivered, self._moved_s = delivered, time.monotonic()
        self._losses_in_vain, self._hindrance = 0, None
        if delivered == self._store.last_outgoing:
            self._narrowings, self._sizes.is_in_doubt = 0, False
            self._flushed.set()
        if self._is_stalled:
            self._on_change()

    def learn_from(self, ended: Connection) -> None:
        """The cause may be too many events in flight, or one that is too large."""
        if not ended.has_events_in_flight:
            return
        self._narrowings = min(self._narrowings + 1, len(_WINDOWS) - 1)
        self._narrowed_s = time.monotonic()
        self._losses_in_vain += 1
        if self._losses_in_vain >= _SUSPICIOUS_LOSSES:
            self._sizes.doubt()
            topic = self._store.outgoing(self.delivered, 1)[0][1].topic
            self._hinder(
                f"connections keep ending before {self._prefix}/{topic} is confirmed "
                "(check the link, and the broker's ACL and limits)"
            )
        elif ended.overdue:
            self._hinder("the broker has not confirmed an event")

    async def drain(self, connection: Connection) -> None:
        sent, entries, sizes = self.delivered, [], self._sizes
        is_sure = functools.partial(sizes.is_sure, connection)
        while True:
            connection.window = _WINDOWS[self._narrowings]
            most = min(await connection.room(), _PUBLISHED_AT_ONCE)
            self._committed.clear()
            if connection.refused:
                await self._repeat_refused(connection)
            elif entries := entries or self._store.outgoing(sent, most):
                count = connection.publish(entries[:most], sizes.sure_bytes(connection), is_sure)
                if not count:
                    message = await self._fitted(connection, entries[0][1])
                    await connection.room()
                    count = connection.publish([(entries[0][0], message)])
                sent, entries = entries[count - 1][0], entries[count:]
            else:
                await self._committed.wait()

    async def _repeat_refused(self, connection: Connection) -> None:
        """Under MQTT 5 a broker says so when it drops a message. Only one that it can never take
        is set aside. Others wait, since an ACL can be mended and a quota can be raised."""
        number = min(connection.refused)
        [(_, whole)] = self._store.outgoing(number - 1, 1)
        tried, retry_s, is_taken = whole, 0.0, False
        if connection.refused[number] in UNEXPLAINED:
            self._sizes.doubt()
        while not is_taken:
            if (code := connection.refused[number]) == TOO_LARGE:
                self._sizes.refuse(tried)
            if code in _NEVER_TAKEN:
                message = (await self._keep(whole, reason_of(code)))[-1]
            else:
                message = await self._fitted(connection, whole)
            if retry_s:  # the first repeat is at once, as the cause may be gone
                topic = f"{self._prefix}/{tried.topic}"
                self._hinder(f"the broker refuses {topic}: {reason_of(code)}")
                await asyncio.sleep(retry_s)
            tried, is_taken = message, await connection.repeat((number, message))
            retry_s = min(max(2 * retry_s, FIRST_RETRY_S), LONGEST_RETRY_S)

    async def _fitted(self, connection: Connection, message: Outgoing) -> Outgoing:
        """Return the message if the broker takes its size, and else a stand-in."""
        if await self._sizes.admits(connection, message):
            return message
        *telling, least = await self._keep(message, "too large")
        for stand_in in telling:
            if await self._sizes.admits(connection, stand_in):
                return stand_in
        return least

    async def _keep(self, message: Outgoing, cause: str) -> list[Outgoing]:
        """Set it aside, and return its stand-ins. It stays in the outbox until it is on disk."""
        name, forms = stand_ins(message)
        while True:
            try:
                is_new = await asyncio.to_thread(self._set_aside.keep, name, message.payload)
                break
            except OSError as error:
                self._hinder(f"a message cannot be set aside: {error}")
                await asyncio.sleep(1)
        self._last_kept = name
        if is_new:
            self._metrics.set_aside.inc()
            self._on_change()
            log.error(
                "the broker cannot take a message of %s bytes on %s/%s (%s); it is set aside as %s",
                f"{len(message.payload):,}", self._prefix, message.topic, cause, name,
            )  # fmt: skip
        return forms
