"""The password and the certificates. They are read for each connection, so they can be renewed."""

import os
import ssl
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, NoReturn

from ...storage.errors import InputError, printable
from ..config import Mqtt

_LONGEST_PASSWORD = 65_535  # MQTT's own limit


class Credentials(NamedTuple):
    password: bytes | None
    tls: ssl.SSLContext | None

    def __repr__(self) -> str:
        return "Credentials(...)"


def read_credentials(settings: Mqtt) -> Credentials:
    """Raises InputError."""
    password = _password(settings) if settings.username else None
    return Credentials(password or None, _tls(settings) if settings.tls else None)


def from_systemd(name: str) -> str:
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    with suppress(OSError):  # the unit puts a line break in the place of a missing file
        if folder and Path(folder, name).read_bytes().strip():
            return str(Path(folder, name))
    return ""


def _password(settings: Mqtt) -> bytes:
    password = b"" if settings.password_file else os.environb.get(b"STARCLEAN_MQTT_PASSWORD", b"")
    if not password and (path := settings.password_file or from_systemd("mqtt-password")):
        start = _read(path, "password_file", _LONGEST_PASSWORD + 6)
        password = start.removeprefix(b"\xef\xbb\xbf").rstrip(b"\r\n")
    if len(password) > _LONGEST_PASSWORD:
        raise InputError(f"the MQTT password is longer than {_LONGEST_PASSWORD:,} bytes")
    return password


def _read(path: str, setting: str, most: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            return file.read(most)
    except OSError as error:
        cause = f"{path}: cannot read it for `mqtt.{setting}`: {error.strerror}"
        raise InputError(printable(cause)) from None


def _tls(settings: Mqtt) -> ssl.SSLContext:
    authority, certificate = settings.ca_file, settings.cert_file
    key = settings.key_file or from_systemd("mqtt-key")
    for path, setting in (authority, "ca_file"), (certificate, "cert_file"), (key, "key_file"):
        if path:
            _read(path, setting, 1)

    def locked() -> NoReturn:  # OpenSSL would ask on the terminal
        raise InputError(printable(f"{key or certificate}: the key must have no passphrase"))

    try:
        context = ssl.create_default_context(cafile=authority or None)
    except ssl.SSLError:
        raise InputError(printable(f"{authority}: `mqtt.ca_file` has no PEM certificate")) from None
    try:
        if certificate:
            context.load_cert_chain(certificate, key or None, locked)
    except ssl.SSLError:
        cause = "`mqtt.cert_file` and `mqtt.key_file` must be a PEM certificate and its key"
        raise InputError(printable(f"{certificate}: {cause}")) from None
    return context
