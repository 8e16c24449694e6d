"""Opening users' files, and writing theirs."""

import codecs
import gzip
import io
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO, cast

from .errors import InputError, printable

Location = str | PathLike[str]

NOT_UTF8 = "this is not UTF-8 text; save it as UTF-8"

_GZIP = b"\x1f\x8b"


def read_bytes(path: Location, most_bytes: int) -> bytes:
    with opened(path) as raw:
        if len(data := raw.read(most_bytes + 1)) > most_bytes:
            cause = f"the file is over {most_bytes >> 20} MB; is it the right one?"
            raise InputError(f"{printable(str(path))}: {cause}")
    return data


def read_text(path: Location, most_bytes: int) -> str:
    """Return a file's text, with its lines ended by newlines. Raises InputError."""
    data: Any = io.BufferedReader(io.BytesIO(read_bytes(path, most_bytes)))
    return "".join(line for _, line in lines_of(path, data))


@contextmanager
def opened(path: Location) -> Iterator[io.BufferedReader]:
    """Open a file, or standard input for "-", and unpack it if it is gzipped."""
    if path == "-" and sys.stdin is None:
        raise InputError("-: standard input is closed")
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else Path(path).open("rb") as raw:
            assert isinstance(raw, io.BufferedReader)
            if raw.peek(2).startswith(_GZIP):
                with gzip.GzipFile(fileobj=raw) as unpacked:
                    yield io.BufferedReader(cast(io.RawIOBase, unpacked))
            else:
                yield raw
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(printable(f"{path}: cannot read it: {cause}")) from None


@contextmanager
def written(path: Location) -> Iterator[BinaryIO]:
    """Write a file whole or not at all, gzipped if its name says so. "-" is standard output."""
    if path == "-":
        yield sys.stdout.buffer
        return sys.stdout.flush()
    is_special = Path(path).exists() and not Path(path).is_file()  # such as a pipe
    target = Path(path) if is_special else Path(path).resolve()
    draft = target if is_special else target.with_name(f".{target.name}.{os.getpid()}")
    try:
        with ExitStack() as stack:
            out = stack.enter_context(draft.open("wb"))
            if Path(path).suffix.lower() == ".gz":
                out = stack.enter_context(gzip.GzipFile("", "wb", 6, out))
            yield cast(BinaryIO, out)
        draft.replace(target)
    except OSError as error:
        raise InputError(printable(f"{path}: cannot write it: {error.strerror}")) from None
    finally:
        if not is_special and os.path.lexists(draft):
            draft.unlink()


def encoding_of(raw: io.BufferedReader) -> str:
    start = raw.peek(4)
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    return "utf-16" if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"


def lines_of(path: Location, raw: io.BufferedReader) -> Iterator[tuple[int, str]]:
    # Bad bytes are let through as surrogates, to be reported with their own line.
    text, number = io.TextIOWrapper(raw, encoding_of(raw), errors="surrogateescape"), 0
    try:
        for number, line in enumerate(text, 1):
            if not line.isascii():
                line.encode()
            yield number, line
    except UnicodeError:
        raise InputError(printable(f"{path}:{max(number, 1)}: {NOT_UTF8}")) from None
    finally:
        if not raw.closed:
            text.detach()


def sync(path: Path) -> None:
    """Wait until a file, or the names in a folder, are on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
