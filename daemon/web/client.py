"""Asks the daemon of a configuration over HTTP."""

import http.client
import os
import zlib
from contextlib import closing, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import msgspec

from ...storage.disk.environment import LOCK
from ..config import Config

_TIMEOUT_S = 60
_FROM_HERE = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class NoAnswerError(Exception):
    pass


def server_name(store: Path) -> str:
    """Two configurations may name one port. Under systemd, the store's path can be a link."""
    return f"starclean/{zlib.crc32(os.fsencode(os.path.normpath(store))):08x}"


def ask(config: Config, path: str, **parameters: str) -> tuple[int, dict[str, Any]]:
    """Return the answer's status and content."""
    if not config.http.address:
        raise NoAnswerError("`http.listen` is off")
    host, port = config.http.address
    if not port:  # the daemon notes which it has taken
        with suppress(OSError, ValueError):
            port = int(Path(config.store.path, LOCK).read_text())
    if not port:
        raise NoAnswerError("no daemon has run on this store")
    connection = http.client.HTTPConnection(_FROM_HERE.get(host, host), port, timeout=_TIMEOUT_S)
    try:
        with closing(connection):
            connection.request("GET", f"{path}?{urlencode(parameters)}")
            answer = connection.getresponse()
            if answer.getheader("Server") != server_name(Path(config.store.path)):
                raise NoAnswerError(
                    f"something else, or another store's daemon, answers on {host}:{port}"
                )
            return answer.status, msgspec.json.decode(answer.read())
    except (OSError, http.client.HTTPException, msgspec.DecodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise NoAnswerError(f"nothing answers on {host}:{port}: {cause}") from None
