"""Reading users' files."""

import codecs
import io
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from os import PathLike
from pathlib import Path

from .errors import InputError, printable
from .updates import Message, decode

Location = str | PathLike[str]


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    return "utf-16" if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"


def _lines(path: Location) -> Iterator[tuple[int, str]]:
    """Yield the numbered lines of a file, or of standard input for "-"."""
    name, number = printable(str(path)), 0
    if path == "-" and sys.stdin is None:
        raise InputError("-: standard input is closed")
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else Path(path).open("rb") as raw:
            assert isinstance(raw, io.BufferedReader)
            # Bad bytes are let through as surrogates, to be reported with their own line.
            text = io.TextIOWrapper(raw, _encoding(raw.peek(4)), errors="surrogateescape")
            try:
                for number, line in enumerate(text, 1):
                    if not line.isascii():
                        line.encode()
                    yield number, line
            finally:
                text.detach()
    except OSError as error:
        raise InputError(f"{name}: cannot read it: {error.strerror}") from None
    except UnicodeError:
        raise InputError(
            f"{name}:{max(number, 1)}: this is not UTF-8 text; save it as UTF-8"
        ) from None


def read_text(path: Location) -> str:
    """Return a file's text, with its lines ended by newlines. Raises InputError."""
    return "".join(line for _, line in _lines(path))


def read_messages(path: Location) -> Iterator[Message]:
    """Yield the messages of a JSON lines file. Raises InputError at the first bad one."""
    for number, line in _lines(path):
        if line.isspace() or not line:
            continue
        try:
            yield decode(line.encode())
        except InputError as error:
            unfinished = "truncated" in str(error)
            hint = " (each message must be on one line)" if unfinished else ""
            raise InputError(printable(f"{path}:{number}: {error}{hint}")) from None
