"""The server's certificate and key."""

import logging
import os
import ssl
from pathlib import Path
from typing import NoReturn

from ...storage.errors import InputError, printable
from ..http_settings import Http
from ..mqtt.credentials import from_systemd

_COPIES = "systemd copies the files that only root can read as the service starts"

log = logging.getLogger("starclean")


def read_tls(settings: Http, *, is_reload: bool = False) -> ssl.SSLContext | None:
    """Raises InputError."""
    if not settings.cert_file:
        return None
    certificate = _readable(settings.cert_file, "cert_file", "http-cert")
    key = _readable(settings.key_file, "key_file", "http-key")
    may_be_stale = is_reload and (certificate, key) != (settings.cert_file, settings.key_file)

    def locked() -> NoReturn:  # OpenSSL would ask on the terminal
        raise InputError(printable(f"{key or certificate}: the key must have no passphrase"))

    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key or None, locked)
    except OSError as error:
        reason = getattr(error, "reason", None) or ""
        cause = "`http.cert_file` and `http.key_file` must be a PEM certificate and its key"
        if reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            cause = "`http.key_file` is not the key of this certificate"
            cause += f"; {_COPIES}, so a new key takes a restart" * may_be_stale
        elif reason.endswith(("TOO_SMALL", "TOO_WEAK")):
            cause = "the key or the signature of `http.cert_file` is too weak for OpenSSL"
        raise InputError(printable(f"{settings.cert_file}: {cause}")) from None
    if certificate != settings.cert_file:
        log.info("using systemd's copy of `http.cert_file`, which only a restart renews")
    return context


def _readable(path: str, setting: str, credential: str) -> str:
    """The file itself is preferred, since systemd's copy is not renewed by a reload."""
    copy = from_systemd(credential)
    if copy and not os.access(path, os.R_OK):
        return copy
    try:
        if path:
            Path(path).open("rb").close()
    except OSError as error:
        cause = f"{path}: cannot read it for `http.{setting}`: {error.strerror}"
        advice = "; run `starclean init` again, so that the unit hands it to the service"
        is_service = "CREDENTIALS_DIRECTORY" in os.environ
        raise InputError(printable(cause + advice * is_service)) from None
    return path
