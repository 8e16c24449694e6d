"""The newest readings. NUMBER.rows has them as they came, and NUMBER.names has a text a line.

Neither file is synced, so that a flash card gets each page once and not at every commit. They
outlast a crash of the daemon. A power cut can take what the system had not yet written.
"""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from io import FileIO
from pathlib import Path

import msgspec
import numpy as np

from ...kernels.jit import Array
from ..memory.marks import QUALITIES
from .rows import NAMED, ROW, ROW_BYTES, Rows

ROWS, NAMES = ".rows", ".names"

_ROWS_AT_ONCE = 40_000


class Tail:
    """Raises OSError, after which it must be closed."""

    def __init__(self, path: Path) -> None:
        self.path, self.size_bytes, self.began_s = path.with_suffix(ROWS), 0, time.monotonic()
        self.next_number = 1  # of a name; 0 is the empty one
        with ExitStack() as files:
            self._names = files.enter_context(path.with_suffix(NAMES).open("xb", 0))
            self._rows = files.enter_context(self.path.open("xb", 0))
            self.close = files.pop_all().close

    def add_names(self, names: list[str]) -> None:
        """They get the next numbers. A name may come again, and then has several."""
        self._write(self._names, msgspec.json.Encoder().encode_lines(names))
        self.next_number += len(names)

    def append(self, rows: Array) -> None:
        self._write(self._rows, rows.view(np.uint8).data)

    def _write(self, file: FileIO, data: bytes | memoryview) -> None:
        self.size_bytes, rest = self.size_bytes + len(data), memoryview(data)
        while rest:
            rest = rest[file.write(rest) :]


def read_tail(path: Path) -> Rows:
    """Leave out what a power cut has torn, and what is still being written."""
    rows, names = np.fromfile(path, ROW, path.stat().st_size // ROW.itemsize), names_in(path)
    return Rows(_whole(rows, len(names)), names)


def names_in(path: Path) -> list[str]:
    lines = path.with_suffix(NAMES).read_bytes().partition(b"\0")[0].rpartition(b"\n")[0]
    try:
        return ["", *msgspec.json.Decoder(str).decode_lines(lines)]
    except (msgspec.DecodeError, UnicodeError):
        return [""]


def pieces_of(path: Path, names: int) -> Iterator[Array]:
    """Yield the rows of a tail that has so many names, some at a time."""
    with path.open("rb") as file:
        while data := file.read(_ROWS_AT_ONCE * ROW.itemsize):
            yield _whole(np.frombuffer(data, ROW, len(data) // ROW.itemsize), names)


def _whole(rows: Array, names: int) -> Array:
    is_whole = (rows["id"] > 0) & (rows["attr"] > 0) & (rows["quality"] < len(QUALITIES))
    for field in NAMED:
        is_whole &= rows[field].astype(np.uint32) < names
    return rows if is_whole.all() else rows.view(ROW_BYTES)[is_whole].view(ROW)


def remove_tail(path: Path) -> None:
    for suffix in ROWS, NAMES:
        path.with_suffix(suffix).unlink(missing_ok=True)
