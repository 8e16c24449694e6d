"""A ledger on disk. It is written whole, and holds no part of a URL."""

import gzip
import logging
import os
import zlib
from pathlib import Path

import msgspec

from ...storage.archive.episodes import Position
from ...storage.files import sync
from .ledger import Entry, Ledger

log = logging.getLogger("starclean")


class _Content(msgspec.Struct):
    position: Position
    entries: list[Entry]
    firing: list[tuple[str, str, str]]


class LedgerFile:
    def __init__(self, path: Path) -> None:
        self.path, self._written = path, b""

    def read(self) -> Ledger | None:
        try:
            packed = self.path.read_bytes()
            content = msgspec.json.decode(gzip.decompress(packed), type=_Content)
        except FileNotFoundError:
            return None
        except (OSError, EOFError, zlib.error, msgspec.DecodeError) as error:
            log.error("cannot read %s, so what is open is told again: %s", self.path, error)
            return None
        self._written = packed
        return Ledger(content.position, content.entries, content.firing)

    def write(self, ledger: Ledger) -> int:
        """Return the bytes that it took, which are none if nothing has changed. Raises OSError."""
        content = _Content(ledger.position, [*ledger.entries.values()], sorted(ledger.firing))
        packed = gzip.compress(msgspec.json.encode(content), 3, mtime=0)
        if packed == self._written:
            return 0
        self.path.parent.mkdir(exist_ok=True)
        with (draft := self.path.with_suffix(".draft")).open("wb") as file:
            file.write(packed)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path)
        sync(self.path.parent)
        self._written = packed
        return len(packed)
