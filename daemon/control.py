"""The socket in the store's folder, through which `reload`, `mute` and others reach the daemon.

Only the daemon's own user and root may connect. A request is one line, and its answer is JSON.
"""

import asyncio
import logging
import os
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import Literal, TypeVar

import msgspec

from ..storage.errors import InputError
from .alarms.decisions import Reply, Request, UnavailableError

SOCKET = "daemon.sock"

_RELOAD = b"reload\n"

log = logging.getLogger("starclean")


class Outcome(msgspec.Struct, frozen=True):
    """What came of one reload."""

    state: Literal["reloaded", "refused", "postponed"]
    text: str
    warnings: list[str] = []


class Signed(msgspec.Struct, frozen=True):
    request: Request
    who: str


class Answer(msgspec.Struct, frozen=True):
    """What came of a request. With no reply, `error` says why."""

    reply: Reply | None = None
    error: str = ""
    is_refused: bool = False  # or else it may work later


Form = TypeVar("Form")


@contextmanager
def _address_in(store: Path) -> Iterator[Path]:
    """A socket's address holds about 100 bytes, and the store's path can be longer."""
    folder = os.open(store, os.O_PATH | os.O_DIRECTORY)
    try:
        yield Path(f"/proc/self/fd/{folder}", SOCKET)
    finally:
        os.close(folder)


@contextmanager
def listening(store: Path) -> Iterator[socket.socket | None]:
    """The caller holds the store's lock. Requests wait until it is `answering`."""
    with ExitStack() as stack:
        try:
            address = stack.enter_context(_address_in(store))
            listener = stack.enter_context(socket.socket(socket.AF_UNIX))
            _remove(address)  # a daemon that is killed leaves it behind
            listener.bind(str(address))
            stack.callback(_remove, address)
            address.chmod(0o600)  # nobody can connect before `listen`
            listener.listen()
            listener.setblocking(False)
        except OSError as error:
            cause = f"cannot listen on {store / SOCKET}: {error.strerror}"
            log.warning(
                "`starclean reload` and `mute` will not work, though SIGHUP does: %s", cause
            )
            listener = None
        yield listener


def _remove(address: Path) -> None:
    with suppress(OSError):
        address.unlink()


@asynccontextmanager
async def answering(
    listener: socket.socket | None,
    reload: Callable[[], Awaitable[Outcome]],
    act: Callable[[Request, str], Reply],
) -> AsyncIterator[None]:
    """Answer requests during the body. Those that still wait after it get no answer."""

    def carry_out(line: bytes) -> Answer:
        try:
            signed = msgspec.json.decode(line, type=Signed)
            return Answer(act(signed.request, signed.who))
        except (InputError, msgspec.DecodeError) as error:
            return Answer(error=str(error), is_refused=True)
        except UnavailableError as error:
            return Answer(error=str(error))

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        # ValueError is a line that is too long. asyncio would log a cancelled task as a fault.
        with suppress(OSError, ValueError, asyncio.CancelledError):
            if (line := await reader.readline()) == _RELOAD:
                writer.write(msgspec.json.encode(await reload()))
            elif line.startswith(b"{"):
                writer.write(msgspec.json.encode(await asyncio.to_thread(carry_out, line)))
            await writer.drain()
        writer.close()

    server = listener and await asyncio.start_unix_server(answer, sock=listener)
    try:
        yield
    finally:
        if server:
            server.close()


def request_reload(store: Path, wait_s: float) -> Outcome | None:
    """Return None if the daemon ends before it answers. Raises OSError, such as TimeoutError."""
    return _ask(store, _RELOAD, Outcome, wait_s)


def request_action(store: Path, signed: Signed, wait_s: float) -> Answer | None:
    """Do as `request_reload` does."""
    return _ask(store, msgspec.json.encode(signed) + b"\n", Answer, wait_s)


def _ask(store: Path, line: bytes, form: type[Form], wait_s: float) -> Form | None:
    with _address_in(store) as address, socket.socket(socket.AF_UNIX) as link:
        link.settimeout(wait_s)
        link.connect(str(address))
        with suppress(ConnectionError, msgspec.DecodeError), link.makefile("rb") as answer:
            link.sendall(line)
            return msgspec.json.decode(answer.read(), type=form)
    return None
