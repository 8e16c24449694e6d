"""Keeps what has been read out of memory, so that a file is parsed once however large it is."""

import os
import pickle
import tempfile
import weakref
from typing import Any, NamedTuple

from ..errors import InputError
from .arrow import pa

_BYTES_IN_MEMORY = 1 << 23


class Ticket(NamedTuple):
    start: int
    stored: int
    size: int


class Spool:
    """A temporary file with no name, which nothing else can read or write."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        self._last: tuple[Ticket, Any] | None = None
        weakref.finalize(self, self._file.close)

    def put(self, thing: Any) -> Ticket:
        data = pickle.dumps(thing, pickle.HIGHEST_PROTOCOL)
        start = self._file.seek(0, os.SEEK_END)
        try:
            return Ticket(start, self._file.write(pa.compress(data, "lz4")), len(data))
        except OSError as error:
            cause = f"cannot write to the temporary folder: {error.strerror}"
            raise InputError(f"{cause}; name another in $TMPDIR") from None

    def shared(self, ticket: Ticket) -> Any:
        """Do as `get` does, for a caller that changes nothing in what it gets."""
        if not self._last or self._last[0] != ticket:
            self._last = ticket, self.get(ticket)
        return self._last[1]

    def get(self, ticket: Ticket) -> Any:
        self._file.seek(ticket.start)
        return pickle.loads(pa.decompress(self._file.read(ticket.stored), ticket.size, "lz4"))
