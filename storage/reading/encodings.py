"""Which encoding a file's text has."""

import codecs
import io
import logging
import re
from collections.abc import Iterator
from typing import IO

import numpy as np

from ..errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16",
}  # fmt: skip
# Other scripts come in runs of such bytes, and a file that is UTF-8 in part has its pairs.
_FOREIGN = rb"[\x81\x8d\x8f\x90\x9d\0]|[\xc0-\xff]{4}|[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\xbf]{2}"
_CHUNK_BYTES = 1 << 20

log = logging.getLogger("starclean")


def encoding_in(file: IO[bytes], place: str, given: str | None) -> str:
    """Return an encoding in which the whole file can be read. Raises InputError."""
    file.seek(0)
    start = file.read(4096)
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    if not (marked or given) and 4 * start.count(0) > len(start):
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    name = marked or given or "utf-8"
    try:
        "".encode(name)
    except (LookupError, ValueError):
        raise InputError(f"--encoding: there is no encoding `{name}`") from None
    if not (line := _first_fault(file, name)):
        return name
    if marked or given or not _is_western(file):
        raise InputError(
            f"{place}:{line}: this is not {name.upper()} text; save it as UTF-8, "
            "or name its encoding, as in --encoding cp1251"
        )
    cause = "this is not UTF-8, and is read as Windows-1252; else use --encoding"
    log.warning("%s:%d: %s", place, line, cause)
    return "cp1252"


def decoded(data: bytes, place: str, given: str | None) -> str:
    """Raises InputError."""
    return data.decode(encoding_in(io.BytesIO(data), place, given)).lstrip("\ufeff")


def copy_as_utf8(file: IO[bytes], encoding: str, out: IO[bytes]) -> None:
    for text in codecs.iterdecode(_chunks(file), encoding):
        out.write(text.encode(errors="replace"))


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    file.seek(0)
    while chunk := file.read(_CHUNK_BYTES) + file.readline(_CHUNK_BYTES):
        yield chunk


def _first_fault(file: IO[bytes], encoding: str) -> int:
    """Return the line that cannot be decoded, or 0."""
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    try:
        for chunk in _chunks(file):
            decoder.decode(chunk)
            line += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return line + error.object.count(b"\n", 0, error.start)
    except UnicodeError:
        return line
    return 0


def _is_western(file: IO[bytes]) -> bool:
    has_single_bytes = False
    for chunk in _chunks(file):
        if re.search(_FOREIGN, chunk):
            return False
        has_single_bytes = has_single_bytes or not re.sub(rb"[\xa1-\xfe]{2}", b"", chunk).isascii()
    return has_single_bytes
