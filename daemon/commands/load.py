"""`starclean load`: sends files to a running daemon, and waits until it has committed them."""

import asyncio
import secrets
import sys
import tempfile
from collections.abc import Iterable, Iterator
from typing import IO, Any

import aiomqtt
import msgspec
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from ...storage.errors import InputError, printable
from ...storage.reading.inputs import Inputs
from ..config import Config, Mqtt
from ..intake import RECEIPT_LEVELS, RECEIPTS
from ..mqtt.connection import client_options
from ..mqtt.credentials import read_credentials

Update = dict[str, Any]

_MOST_UPDATES, _MOST_BYTES = 1000, 1 << 18  # in a message, unless one line has more
_MESSAGES_A_RECEIPT = 10  # two such are under way, far less than a broker's least queue
_STATUS_TIMEOUT_S, _FIRST_TIMEOUT_S, _LATER_TIMEOUT_S = 5, 30, 600


def load(
    config: Config, files: list[str], inputs: Inputs, *, truth: bool, username: str | None
) -> int:
    """Return the number of messages that the daemon rejected. Raises InputError."""
    settings = config.mqtt
    if username:
        own = {"password_file": "", "cert_file": "", "key_file": ""}
        settings = msgspec.structs.replace(settings, username=username, **own)
    if not settings.port:
        raise InputError("`mqtt.port` is 0, so the broker's port is not known")
    inputs.labels_by_name = not truth  # verified.csv says what is true, not what things are
    inputs.by_time = True  # or the daemon would pass over an older row that comes later
    with tempfile.TemporaryFile() as spool:  # so that a bad line stops all before any is sent
        total, most = 0, min(_MOST_UPDATES, config.limits.updates_per_message)
        messages = inputs.updates(*files)
        for count, level, payload in _joined(map(_trusted, messages) if truth else messages, most):
            total += count
            spool.write(f"{count} {level} ".encode() + payload + b"\n")
        inputs.finish()
        spool.seek(0)
        columns = "loading", BarColumn(), MofNCompleteColumn(), "updates", TimeRemainingColumn()
        console = Console(stderr=True)
        with Progress(*columns, console=console, disable=not console.is_terminal) as progress:
            sender = _Sender(settings, progress, total)
            asyncio.run(sender.send(spool))
    what = " as ground truth" * truth + f"; {sender.rejected:,} messages rejected" * bool(
        sender.rejected
    )
    print(f"Loaded {total - sender.lost:,} of {total:,} updates{what}.")
    return sender.rejected


def _trusted(updates: list[Update]) -> list[Update]:
    return [each | {"trusted": True} if each["op"] == "vertex" else each for each in updates]


def _joined(messages: Iterable[list[Update]], most: int) -> Iterator[tuple[int, str, bytes]]:
    """Yield lists, each with its count and its topic's level.

    None has two readings of a vertex, since each is to be judged.
    """
    parts, count, size, written, level = [], 0, 0, set[Any](), "in"
    for updates in filter(None, messages):
        encoded = msgspec.json.encode(updates)[1:-1]
        ids = {(str(each["id"]), each.get("trusted")) for each in updates if each.get("attrs")}
        is_full = count + len(updates) > most or size + len(encoded) > _MOST_BYTES
        if parts and (is_full or ids & written):
            yield count, level, b"[%s]" % b",".join(parts)
            parts, count, size, written, level = [], 0, 0, set(), "in"
        parts.append(encoded)
        count, size = count + len(updates), size + len(encoded)
        written |= ids
        level = "truth" if any(each.get("trusted") for each in updates) else level
    if parts:
        yield count, level, b"[%s]" % b",".join(parts)


class _Sender:
    def __init__(self, settings: Mqtt, progress: Progress, total: int) -> None:
        self._settings, self._prefix, self._token = settings, settings.prefix, secrets.token_hex(8)
        self._progress, self._task = progress, progress.add_task("", total=total)
        self._confirmed = self.rejected = self.lost = 0
        self._receipts = self._asked = 0

    async def send(self, spool: IO[bytes]) -> None:
        settings, name = self._settings, f"{self._settings.client_id[:6]}-{self._token}"
        options = client_options(settings, read_credentials(settings))
        try:
            async with aiomqtt.Client(identifier=name, **options) as client:
                names = ("status", "out/rejected", RECEIPTS)
                await client.subscribe([(f"{self._prefix}/{name}", 1) for name in names])
                await self._expect_daemon(client)
                await self._publish(client, spool)
        except aiomqtt.MqttError as error:
            raise self._failure(f"broker {settings.host}:{settings.port}: {error}") from None

    async def _expect_daemon(self, client: aiomqtt.Client) -> None:
        try:
            async with asyncio.timeout(_STATUS_TIMEOUT_S):
                async for message in client.messages:
                    if _content(message).get("state") == "online":
                        return
        except TimeoutError:
            hint = "or this user may not read its status (--username)"
            raise self._failure(f"no daemon is online under `{self._prefix}`, {hint}") from None

    async def _publish(self, client: aiomqtt.Client, spool: IO[bytes]) -> None:
        sent, tried = 0, set[str]()
        while lines := [line for _ in range(_MESSAGES_A_RECEIPT) if (line := spool.readline())]:
            for count, word, payload in (line.split(b" ", 2) for line in lines):
                if (level := word.decode()) not in tried:  # a broker may drop in silence
                    tried.add(level)
                    await self._ask_receipt(client, level, sent)
                    await self._await_receipts(client, self._asked, level, _FIRST_TIMEOUT_S)
                topic = f"{self._prefix}/{level}/load/{self._token}/{int(count)}"
                await client.publish(topic, payload, qos=1)
                sent += int(count)
            await self._ask_receipt(client, min(tried), sent)
            await self._await_receipts(client, self._asked - 1, min(tried), _LATER_TIMEOUT_S)
        await self._await_receipts(client, self._asked, "in", _LATER_TIMEOUT_S)

    async def _ask_receipt(self, client: aiomqtt.Client, level: str, sent: int) -> None:
        self._asked += 1
        topic = f"{self._prefix}/{level}{RECEIPT_LEVELS}{self._token}/{sent}/{self._asked}"
        await client.publish(topic, b"[]", qos=1)

    async def _await_receipts(
        self, client: aiomqtt.Client, wanted: int, level: str, timeout_s: int
    ) -> None:
        try:
            async with asyncio.timeout(timeout_s):
                while self._receipts < wanted:
                    self._note(_content(await anext(client.messages)))
        except TimeoutError:
            hint = f"see `starclean status`, and whether this user may write {level}/# (--username)"
            raise self._failure(f"the daemon has not answered for {timeout_s} s; {hint}") from None

    def _note(self, report: dict[str, Any]) -> None:
        _, is_ours, number = str(report.get("topic")).rpartition(f"/{self._token}/")
        if is_ours and "reason" in report:
            self.rejected, self.lost = self.rejected + 1, self.lost + int(number)
            print(printable(f"starclean: rejected: {report['reason']}"), file=sys.stderr)
        elif is_ours:
            self._confirmed, self._receipts = map(int, number.split("/"))
            self._progress.update(self._task, completed=self._confirmed)

    def _failure(self, cause: str) -> InputError:
        done = f"; {self._confirmed:,} updates are loaded, and loading all again does no harm"
        return InputError(printable(cause + done * bool(self._confirmed)))


def _content(message: aiomqtt.Message) -> dict[str, Any]:
    try:
        return msgspec.json.decode(message.payload, type=dict)
    except msgspec.DecodeError:
        return {}
