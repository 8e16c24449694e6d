"""Asks the daemon of a configuration over HTTP."""

import http.client
import os
import ssl
import zlib
from contextlib import closing, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import msgspec

from ...storage.disk.environment import LOCK
from ...storage.errors import InputError, printable
from ..config import Config
from .local import local_access

_TIMEOUT_S = 60
_FROM_HERE = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class NoAnswerError(Exception):
    pass


def server_name(store: Path) -> str:
    """Two configurations may name one port. Under systemd, the store's path can be a link."""
    return f"starclean/{zlib.crc32(os.fsencode(os.path.normpath(store))):08x}"


def ask(config: Config, path: str, **parameters: str) -> tuple[int, dict[str, Any]]:
    """Return the answer's status and content. Raises InputError if the caller may not ask."""
    if not config.http.address:
        raise NoAnswerError("`http.listen` is off")
    host, port = config.http.address
    if not port:  # the daemon notes which it has taken
        with suppress(OSError, ValueError):
            port = int(Path(config.store.path, LOCK).read_text())
    if not port:
        raise NoAnswerError("no daemon has run on this store")
    access = local_access(store := Path(config.store.path), host, port)
    headers = {"Authorization": f"Bearer {access.token}"} if access else {}
    connection = _connection(host, port, access.has_tls if access else bool(config.http.cert_file))
    try:
        with closing(connection):
            connection.request("GET", f"{path}?{urlencode(parameters)}", headers=headers)
            answer = connection.getresponse()
            if answer.getheader("Server") != server_name(store):
                raise NoAnswerError(
                    f"something else, or another store's daemon, answers on {host}:{port}"
                )
            if answer.status == 401:
                cause = f"only root and the daemon's user can read its token in {store}; try sudo"
                raise InputError(printable(f"the daemon asks for a login, and {cause}"))
            return answer.status, msgspec.json.decode(answer.read())
    except (OSError, http.client.HTTPException, msgspec.DecodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise NoAnswerError(f"nothing answers on {host}:{port}: {cause}") from None


def _connection(host: str, port: int, has_tls: bool) -> http.client.HTTPConnection:
    host = _FROM_HERE.get(host, host)
    if not has_tls:
        return http.client.HTTPConnection(host, port, timeout=_TIMEOUT_S)
    # The connection never leaves this machine. The certificate is for the name that others use,
    # and `status` must still work when it has expired.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return http.client.HTTPSConnection(host, port, timeout=_TIMEOUT_S, context=context)
