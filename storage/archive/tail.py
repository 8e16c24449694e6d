"""The newest readings. NUMBER.rows has them as they came, and NUMBER.names has a text a line.

Neither file is synced, so that a flash card gets each page once and not at every commit. They
outlast a crash of the daemon. A power cut can take what the system had not yet written.
"""

import time
from contextlib import ExitStack
from io import FileIO
from pathlib import Path

import msgspec
import numpy as np

from ...kernels.jit import Array
from ..memory.marks import QUALITIES
from .rows import NAMED, ROW, Rows

ROWS, NAMES = ".rows", ".names"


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
    rows = np.fromfile(path, ROW, path.stat().st_size // ROW.itemsize)
    lines = path.with_suffix(NAMES).read_bytes().partition(b"\0")[0].rpartition(b"\n")[0]
    try:
        names = ["", *msgspec.json.Decoder(str).decode_lines(lines)]
    except (msgspec.DecodeError, UnicodeError):
        names = [""]
    is_whole = (rows["id"] > 0) & (rows["attr"] > 0) & (rows["quality"] < len(QUALITIES))
    for field in NAMED:
        is_whole &= rows[field].astype(np.uint32) < len(names)
    return Rows(rows, names) if is_whole.all() else Rows(rows, names).at(is_whole)


def remove_tail(path: Path) -> None:
    for suffix in ROWS, NAMES:
        path.with_suffix(suffix).unlink(missing_ok=True)
