"""Opening users' files, and writing theirs."""

import codecs
import functools
import gzip
import io
import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from os import PathLike
from pathlib import Path
from typing import IO, Any, BinaryIO, cast

from .errors import InputError, printable

Location = str | PathLike[str]

NOT_UTF8 = "this is not UTF-8 text; save it as UTF-8"

LONGEST_LINE = 1 << 26
LARGEST_WHOLE = 1 << 30  # of what must be in memory all at once, such as a workbook or a model

_GZIP = b"\x1f\x8b"
_BUFFER_BYTES = 1 << 16  # a file's kind is told from this much
_FREELY_UNPACKED, _MOST_TIMES_PACKED = 100 << 20, 200


def too_long(place: Location, line: int) -> InputError:
    return InputError(printable(f"{place}:{line}: a line is longer than {LONGEST_LINE >> 20} MB"))


def check_unpacked(place: Location, packed: int, unpacked: int) -> None:
    if unpacked > max(_FREELY_UNPACKED, _MOST_TIMES_PACKED * packed):
        size = f"{_FREELY_UNPACKED >> 20} MB and to over {_MOST_TIMES_PACKED} times its own size"
        hint = "which measured data do not; if it is the right file, unpack it or save it as CSV"
        raise InputError(printable(f"{place}: it unpacks to over {size}, {hint}"))


class _Counted:
    def __init__(self, raw: io.BufferedReader) -> None:
        self._raw, self.count = raw, 0

    def read(self, size: int) -> bytes:
        data = self._raw.read(size)
        self.count += len(data)
        return data


class _Unpacked(io.RawIOBase):
    def __init__(self, path: Location, raw: io.BufferedReader) -> None:
        self._path, self._packed, self._count = path, _Counted(raw), 0
        self._file = gzip.GzipFile(fileobj=cast(BinaryIO, self._packed), mode="rb")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._file.readinto(buffer)
        self._count += count
        check_unpacked(self._path, self._packed.count, self._count)
        return count


def rest_of(path: Location, raw: io.BufferedReader) -> bytes:
    """Read a file that cannot be read in pieces."""
    data = io.BytesIO()
    while chunk := raw.read(1 << 20):
        if data.write(chunk) and data.tell() > LARGEST_WHOLE:
            cause = f"a file of this kind is read whole, and may have {LARGEST_WHOLE >> 30} GB"
            raise InputError(printable(f"{path}: {cause}; divide it, or use CSV or JSON lines"))
    return data.getvalue()


def scratch_file() -> IO[bytes]:
    return tempfile.SpooledTemporaryFile(1 << 22)


@contextmanager
def seekable(raw: io.BufferedReader) -> Iterator[IO[bytes]]:
    """Give the file itself if it can be read more than once, and else a copy."""
    if raw.seekable() and not raw.tell():
        yield raw
        return
    with scratch_file() as copy:
        shutil.copyfileobj(raw, copy)
        yield copy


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
        with (
            nullcontext(sys.stdin.buffer)
            if path == "-"
            else Path(path).open("rb", _BUFFER_BYTES) as raw
        ):
            assert isinstance(raw, io.BufferedReader)
            if raw.peek(2).startswith(_GZIP):
                yield io.BufferedReader(_Unpacked(path, raw), _BUFFER_BYTES)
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
        for number, line in enumerate(
            iter(functools.partial(text.readline, LONGEST_LINE + 1), ""), 1
        ):
            if len(line) > LONGEST_LINE:
                raise too_long(path, number)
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
