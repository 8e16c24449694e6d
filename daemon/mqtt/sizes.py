"""Learns how large a message the broker takes, where it does not say.

Such a broker hangs up on a larger message, ignores it, or even confirms and then drops it. So
before an unusually large message goes out, the daemon publishes padding of that size on a topic of
its own, and listens for it there. It works up to the size by doubling.

A failing link looks much the same as a limit. So a size counts as too large only after it has
failed five times in a row, each time but the first right after ever more smaller probes have passed
on the same connection. A link that breaks at random, or after so many bytes, fails those as well.
"""

import asyncio
import itertools
import operator
import time
from collections import deque
from contextlib import suppress
from typing import NamedTuple, Self

import aiomqtt

from ...storage.disk.store import Outgoing
from ..config import Mqtt
from .connection import Connection
from .inbox import Received
from .packets import FIRST_FAILURE

TOO_LARGE = 0x95
UNEXPLAINED = (0x80, 0x83)  # reason codes that some brokers give for a size

_TOPIC = "status/size"  # no topic of the outbox is shorter
_USUAL_BYTES = 512  # a message up to this size is probed for only after trouble
_USUAL_TOPIC_BYTES = 128
_STRIKES, _MOST_SETBACKS, _MOST_REFUSED = 5, 3, 16
_GRACE_S = 1
_BELIEVED_S = 3600


class _Size(NamedTuple):
    """A broker can limit each of these."""

    payload: int
    total: int
    long_topic: int

    @classmethod
    def of(cls, topic: int, payload: int) -> Self:
        return cls(payload, topic + payload, topic if topic > _USUAL_TOPIC_BYTES else 0)

    def reaches(self, other: "_Size") -> bool:
        return all(map(operator.ge, self, other))


_SMALL = _Size.of(_USUAL_TOPIC_BYTES // 2, 256)  # no failure is put down to such a size


class Sizes:
    def __init__(self, settings: Mqtt) -> None:
        self._settings, self._numbers = settings, itertools.count()
        self._passed, self._refused = _SMALL, deque[_Size](maxlen=_MOST_REFUSED)
        self._step, self._strikes = _SMALL, 0  # the size on trial, and its failures in a row
        self._setbacks = 0  # times in a row that even small probes have failed
        self._listening_on: Connection | None = None
        self._is_deaf = False  # whether probes do not come back, as under a strict ACL
        self._learned_s = time.monotonic()
        self.is_in_doubt = False  # whether a size may be the cause of some trouble

    @property
    def is_probing(self) -> bool:
        return self._strikes > 0

    def doubt(self) -> None:
        """Probe for every size again, since the broker may have a new limit."""
        self.is_in_doubt, self._passed, self._setbacks = True, _SMALL, 0

    def refuse(self, message: Outgoing) -> None:
        """The broker has said that this is too large."""
        self._refuse(_size_of(message))

    def sure_bytes(self, connection: Connection) -> int:
        """A packet up to this size can be sent without a closer look."""
        if time.monotonic() - self._learned_s > _BELIEVED_S:  # its settings may have changed
            self._learned_s, self._is_deaf, self._setbacks = time.monotonic(), False, 0
            self._passed = _SMALL
            self._refused.clear()
        unprobed = max(self._passed.payload, 0 if self.is_in_doubt else _USUAL_BYTES)
        return min(connection.most_packet_bytes, unprobed, *(size.total for size in self._refused))

    def may_fit(self, connection: Connection, message: Outgoing) -> bool:
        """Tell whether it is within all the limits that are known."""
        is_refused = any(map(_size_of(message).reaches, self._refused))
        return not is_refused and connection.is_within_limit(message)

    def is_sure(self, connection: Connection, message: Outgoing) -> bool:
        """Tell whether it can be sent with no probe."""
        return self.may_fit(connection, message) and not self._needs_probe(_size_of(message))

    async def admits(self, connection: Connection, message: Outgoing) -> bool:
        """Find out whether it fits. That can cost the connection, and goes on with the next."""
        size = _size_of(message)
        while self.may_fit(connection, message):
            if not self._needs_probe(size):
                self._strikes = 0
                return True
            await connection.settle()  # so that only a probe can be the cause of a hang-up
            payload = min(size.payload, 2 * self._passed.payload)
            await self._try(connection, size.total - size.payload, payload)
        return False

    def _needs_probe(self, size: _Size) -> bool:
        if self._passed.reaches(size):
            return False
        is_known = self._settings.max_packet_bytes or self._settings.embedded
        is_unusual = size.total > _USUAL_BYTES and not (is_known or self._is_deaf)
        return self._setbacks < _MOST_SETBACKS and (self.is_in_doubt or is_unusual)

    async def _try(self, connection: Connection, topic: int, payload: int) -> None:
        """Each count is raised before its test, so that it stands if the connection is lost."""
        step = _Size.of(topic, payload)
        strikes = self._strikes if step == self._step else 0
        self._step, self._strikes = step, 0
        if strikes >= _STRIKES:
            return self._refuse(step)
        self._setbacks += 1
        await self._listen(connection)
        for _ in range(2 << strikes if strikes else 0):
            if await self._probe(connection, len(_TOPIC), min(payload, self._passed.payload)):
                return
        self._setbacks, self._strikes = 0 if strikes else self._setbacks - 1, strikes + 1
        if not (failure := await self._probe(connection, topic, payload)):
            self._passed, self._strikes = _Size(*map(max, self._passed, step)), 0
        elif failure == TOO_LARGE:
            self._strikes = _STRIKES

    def _refuse(self, size: _Size) -> None:
        if not any(map(size.reaches, self._refused)):
            self._refused.append(size)
        self._learned_s = time.monotonic()

    @property
    def _needs_echo(self) -> bool:
        return self._settings.protocol != "5" and not self._is_deaf

    async def _listen(self, connection: Connection) -> None:
        if self._needs_echo and self._listening_on is not connection:
            self._is_deaf = self._setbacks >= _MOST_SETBACKS  # it may hang up on this filter
            if not self._is_deaf:
                [code] = await connection.subscribe([f"{self._settings.prefix}/status/+"], qos=0)
                self._listening_on, self._is_deaf = connection, code >= FIRST_FAILURE

    async def _probe(self, connection: Connection, topic: int, payload: int) -> int:
        """Return 0 unless the probe fails where a tiny one that follows it passes."""
        name, heard = _TOPIC.ljust(topic, "_"), asyncio.Event()
        large, tiny = (b'{"probe":%d}' % next(self._numbers) for _ in range(2))
        unheard = {large, tiny}

        def overhear(messages: list[Received]) -> None:
            unheard.difference_update(message.payload[:32].rstrip() for message in messages)
            if tiny not in unheard:
                heard.set()

        connection.overhear = overhear
        try:
            answer = await connection.offer(Outgoing(name, large.ljust(payload)))
            is_tiny_refused = await (await connection.offer(Outgoing(name, tiny)))
            if not (await asyncio.wait([answer], timeout=_GRACE_S))[0]:
                raise aiomqtt.MqttError("it does not answer a large message")
            if (code := answer.result()) == TOO_LARGE:
                return code
            if self._needs_echo:
                with suppress(TimeoutError):
                    await asyncio.wait_for(heard.wait(), _GRACE_S)
                self._is_deaf = not (heard.is_set() or connection.is_held)
            is_dropped = unheard == {large} and self._needs_echo
            return FIRST_FAILURE * (is_dropped or (code in UNEXPLAINED and not is_tiny_refused))
        finally:
            connection.overhear = None


def _size_of(message: Outgoing) -> _Size:
    return _Size.of(len(message.topic.encode()), len(message.payload))
