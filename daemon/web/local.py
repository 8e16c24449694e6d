"""The token with which `status` and `explain` read. Access to the store's folder is the credential.

Each run makes a new one, so it is worth nothing to whatever takes the port afterwards.
"""

import logging
import os
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import msgspec

from .accounts import write_private

_FILE = "daemon.token"

log = logging.getLogger("starclean")


class LocalAccess(msgspec.Struct, frozen=True):
    host: str
    port: int
    has_tls: bool
    token: str


@contextmanager
def offering(store: Path, host: str, port: int, *, has_tls: bool) -> Iterator[str]:
    """The caller holds the store's lock. Gives the token."""
    access = LocalAccess(host, port, has_tls, secrets.token_urlsafe(32))
    try:
        with ExitStack() as stack:
            stack.callback(os.close, folder := os.open(store, os.O_DIRECTORY))
            write_private(folder, _FILE, msgspec.json.encode(access))
    except OSError as error:
        cause = f"cannot write {store / _FILE}: {error.strerror}"
        log.warning("`starclean status` and `explain` will be unable to log in: %s", cause)
    try:
        yield access.token
    finally:
        with suppress(OSError):
            (store / _FILE).unlink()


def local_access(store: Path, host: str, port: int) -> LocalAccess | None:
    """Return None unless it can be read, and is for that address."""
    with suppress(OSError, UnicodeError, msgspec.DecodeError):
        access = msgspec.json.decode((store / _FILE).read_bytes(), type=LocalAccess)
        return access if (access.host, access.port) == (host, port) else None
    return None
