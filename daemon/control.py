"""The socket in the store's folder, through which `starclean reload` reaches the daemon.

Only the daemon's own user and root may connect. A request is one line, and its answer is JSON.
"""

import asyncio
import logging
import os
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import Literal

import msgspec

SOCKET = "daemon.sock"

_RELOAD = b"reload\n"

log = logging.getLogger("starclean")


class Outcome(msgspec.Struct, frozen=True):
    """What came of one reload."""

    state: Literal["reloaded", "refused", "postponed"]
    text: str
    warnings: list[str] = []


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
            log.warning("`starclean reload` will not work, though SIGHUP does: %s", cause)
            listener = None
        yield listener


def _remove(address: Path) -> None:
    with suppress(OSError):
        address.unlink()


@asynccontextmanager
async def answering(
    listener: socket.socket | None, reload: Callable[[], Awaitable[Outcome]]
) -> AsyncIterator[None]:
    """Answer requests during the body. Those that still wait after it get no answer."""

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        # ValueError is a line that is too long. asyncio would log a cancelled task as a fault.
        with suppress(OSError, ValueError, asyncio.CancelledError):
            if await reader.readline() == _RELOAD:
                writer.write(msgspec.json.encode(await reload()))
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
    with _address_in(store) as address, socket.socket(socket.AF_UNIX) as link:
        link.settimeout(wait_s)
        link.connect(str(address))
        with suppress(ConnectionError, msgspec.DecodeError), link.makefile("rb") as answer:
            link.sendall(_RELOAD)
            return msgspec.json.decode(answer.read(), type=Outcome)
    return None
