"""Puts a destination's URL together. Any part of it may be a secret, so no error quotes one."""

import os
import re
from pathlib import Path
from urllib.parse import quote

from ...storage.errors import InputError
from .settings import FILE_PART, Destination

_PART = re.compile(rf"{FILE_PART.pattern}|\$\{{([A-Za-z_][A-Za-z0-9_]*)\}}")
_LONGEST_BYTES = 8192


def url_of(destination: Destination) -> str:
    """Raises InputError."""
    text = _read(destination.url_file) if destination.url_file else destination.url
    masked = _PART.sub(lambda part: "x" * len(part[0]), text)
    if "${" in masked:
        raise InputError("its URL has a ${ that starts neither ${NAME} nor ${file:PATH}")
    login = re.match(r"[^/]*://[^/?]*@", masked)

    def filled(part: re.Match[str]) -> str:
        value = _read(Path(destination.url_file).parent / part[1]) if part[1] else _get(part[2])
        is_in_login = login and "://" in masked[: part.start()] and part.end() < login.end()
        return quote(value, safe="", errors="surrogateescape") if is_in_login else value

    if not (url := _PART.sub(filled, text)).isprintable():
        raise InputError("its URL must be one line of text")
    return url


def _get(name: str) -> str:
    if not (value := os.environ.get(name)):
        raise InputError(f"its URL needs the environment variable {name}, which is not set")
    return value


def _read(file: str | Path) -> str:
    """systemd's credential of the same name stands in for a file that only root may read."""
    path, folder = Path(file), os.environ.get("CREDENTIALS_DIRECTORY")
    if folder and os.path.lexists(Path(folder, path.name)):
        path = Path(folder, path.name)
    try:
        with path.open("rb") as opened:
            content = opened.read(_LONGEST_BYTES + 1)
    except OSError as error:
        hint = f"; a service needs LoadCredential={path.name}:{path}" * bool(folder)
        raise InputError(f"cannot read {path}: {error.strerror}{hint}") from None
    text = content.decode("utf-8-sig", "surrogateescape").strip()
    if not text or len(content) > _LONGEST_BYTES:
        raise InputError(f"{path} is {'too long' if text else 'empty'}")
    return text
