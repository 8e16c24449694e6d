"""The connection of `starclean load`: updates and requests out, and their receipts in."""

import asyncio
import secrets
import sys
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from typing import IO, Any, Self

import aiomqtt
import msgspec

from ...storage.errors import InputError, printable
from ..config import Mqtt
from ..intake import RECEIPT_LEVELS, RECEIPTS
from ..loads.requests import LOAD_LEVELS, Request, needs_trust
from ..mqtt.connection import client_options
from ..mqtt.credentials import read_credentials

_MESSAGES_A_RECEIPT = 10  # two such are under way, far less than a broker's least queue
_REQUESTS_UNDER_WAY = 4
_STATUS_TIMEOUT_S, _FIRST_TIMEOUT_S, _LATER_TIMEOUT_S = 5, 30, 600


class RefusedError(InputError):
    """The daemon has rejected a request."""


class Sender:
    def __init__(self, settings: Mqtt) -> None:
        self._settings, self._prefix, self._token = settings, settings.prefix, secrets.token_hex(8)
        self._confirmed = self._sent = self.rejected = self.lost = 0
        self._receipts = self._asked = self._requests = 0
        self._tried = set[str]()  # the levels on which the daemon has answered
        self._answers: dict[str, dict[str, Any]] = {}  # by the topic of the request
        self._on_progress: Callable[[int], object] = lambda _: None

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[Self]:
        settings, name = self._settings, f"{self._settings.client_id[:6]}-{self._token}"
        options = client_options(settings, read_credentials(settings))
        try:
            async with aiomqtt.Client(identifier=name, **options) as self._client:
                names = ("status", "out/rejected", RECEIPTS)
                await self._client.subscribe([(f"{self._prefix}/{name}", 1) for name in names])
                await self._expect_daemon()
                yield self
        except aiomqtt.MqttError as error:
            raise self._failure(f"broker {settings.host}:{settings.port}: {error}") from None

    async def _expect_daemon(self) -> None:
        try:
            async with asyncio.timeout(_STATUS_TIMEOUT_S):
                async for message in self._client.messages:
                    if _content(message).get("state") == "online":
                        return
        except TimeoutError:
            hint = "or this user may not read its status (--username)"
            raise self._failure(f"no daemon is online under `{self._prefix}`, {hint}") from None

    async def publish(self, spool: IO[bytes], on_progress: Callable[[int], object]) -> None:
        """Each line has a count of updates, a topic's level and a message."""
        self._on_progress = on_progress
        while lines := [line for _ in range(_MESSAGES_A_RECEIPT) if (line := spool.readline())]:
            for count, word, payload in (line.split(b" ", 2) for line in lines):
                await self._try(level := word.decode())
                topic = f"{self._prefix}/{level}/load/{self._token}/{int(count)}"
                await self._client.publish(topic, payload, qos=1)
                self._sent += int(count)
            await self._ask_receipt(level := min(self._tried))
            await self._await_receipts(self._asked - 1, level, _LATER_TIMEOUT_S)
        await self._await_receipts(self._asked, "in", _LATER_TIMEOUT_S)

    async def ask(self, requests: Iterable[Request]) -> AsyncIterator[tuple[Any, Any]]:
        """Yield each with its answer, once the daemon has committed what follows from it."""
        waiting = deque[tuple[Request, str, str]]()
        for request in requests:
            await self._try(level := "truth" if needs_trust(request) else "in")
            self._requests += 1
            topic = f"{self._prefix}/{level}{LOAD_LEVELS}{self._token}-{self._requests}"
            await self._client.publish(topic, msgspec.json.encode(request), qos=1)
            waiting.append((request, level, topic))
            if len(waiting) == _REQUESTS_UNDER_WAY:
                yield await self._answered(*waiting.popleft())
        for each in waiting:
            yield await self._answered(*each)

    async def _answered(self, request: Request, level: str, topic: str) -> tuple[Request, Any]:
        async with self._patience(level, _LATER_TIMEOUT_S):
            while topic not in self._answers:
                self._note(_content(await anext(self._client.messages)))
        if "reason" in (report := self._answers.pop(topic)):
            raise RefusedError(printable(f"the daemon has rejected a request: {report['reason']}"))
        return request, report["answer"]

    async def _try(self, level: str) -> None:
        if level not in self._tried:  # a broker may drop in silence
            self._tried.add(level)
            await self._ask_receipt(level)
            await self._await_receipts(self._asked, level, _FIRST_TIMEOUT_S)

    async def _ask_receipt(self, level: str) -> None:
        self._asked += 1
        topic = f"{self._prefix}/{level}{RECEIPT_LEVELS}{self._token}/{self._sent}/{self._asked}"
        await self._client.publish(topic, b"[]", qos=1)

    async def _await_receipts(self, wanted: int, level: str, timeout_s: int) -> None:
        async with self._patience(level, timeout_s):
            while self._receipts < wanted:
                self._note(_content(await anext(self._client.messages)))

    @asynccontextmanager
    async def _patience(self, level: str, timeout_s: int) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(timeout_s):
                yield
        except TimeoutError:
            hint = f"see `starclean status`, and whether this user may write {level}/# (--username)"
            raise self._failure(f"the daemon has not answered for {timeout_s} s; {hint}") from None

    def _note(self, report: dict[str, Any]) -> None:
        if f"{LOAD_LEVELS}{self._token}-" in str(report.get("topic")):
            self._answers.setdefault(report["topic"], report)
        _, is_ours, number = str(report.get("topic")).rpartition(f"/{self._token}/")
        if is_ours and "reason" in report:
            self.rejected, self.lost = self.rejected + 1, self.lost + int(number)
            print(printable(f"starclean: rejected: {report['reason']}"), file=sys.stderr)
        elif is_ours:
            self._confirmed, self._receipts = map(int, number.split("/"))
            self._on_progress(self._confirmed)

    def _failure(self, cause: str) -> InputError:
        done = f"; {self._confirmed:,} updates are loaded, and loading all again does no harm"
        return InputError(printable(cause + done * bool(self._confirmed)))


def _content(message: aiomqtt.Message) -> dict[str, Any]:
    try:
        return msgspec.json.decode(message.payload, type=dict)
    except msgspec.DecodeError:
        return {}
