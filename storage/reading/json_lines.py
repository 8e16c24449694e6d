"""JSON lines: one message of updates a line."""

import codecs
import io
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
import numpy as np

from ..errors import InputError, printable
from ..files import LONGEST_LINE, NOT_UTF8, Location, encoding_of, lines_of, too_long
from ..memory.writes import Batch, is_utf8, scan
from ..messages.schema import updates_of
from ..messages.updates import Message, decode, decode_all
from ..prefetch import map_ahead

_BLOCK_BYTES, _BLOCK_LINES = 1 << 19, 10_000


class _LineError(Exception):
    """Has the number of a line within its block, and what is wrong with it if not its length."""


def messages(path: Location, raw: io.BufferedReader) -> Iterator[Message]:
    """Yield each message as soon as its line has come. Raises InputError at the first bad one."""
    return _each(path, raw, decode)


def updates(path: Location, raw: io.BufferedReader) -> Iterator[list[dict[str, Any]]]:
    return _each(path, raw, _as_dicts)


def updates_in(
    path: Location, items: Iterator[tuple[int, bytes]]
) -> Iterator[list[dict[str, Any]]]:
    """Take messages that have been told apart already, each with its line."""
    for number, item in items:
        try:
            yield _as_dicts(item)
        except InputError as error:
            raise InputError(printable(f"{path}:{number}: {error}")) from None


def _as_dicts(message: bytes) -> list[dict[str, Any]]:
    return msgspec.to_builtins(updates_of(message))


def _each(path: Location, raw: io.BufferedReader, read: Callable[[bytes], Any]) -> Iterator[Any]:
    for number, line in lines_of(path, raw):
        if line.strip():
            try:
                yield read(line.encode())
            except InputError as error:
                raise _error_at(path, number, str(error)) from None


def batches(path: Location, raw: io.BufferedReader) -> Iterator[Batch]:
    """Yield large batches, which another thread decodes. Raises InputError at a bad line."""
    lines_before = 0
    try:
        for batch, lines in map_ahead(_decode_block, _blocks(path, raw)):
            lines_before += lines
            yield batch
    except _LineError as error:
        number, reason = error.args
        if not reason:
            raise too_long(path, lines_before + number) from None
        raise _error_at(path, lines_before + number, reason) from None


def _decode_block(block: bytes) -> tuple[Batch, int]:
    """Also return the number of lines."""
    if not block:
        raise _LineError(1, "")
    if b"\r" in block:
        block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))
    batch, refused = scan(block, ends, np.ones(len(ends), np.bool_))
    if not refused:
        return batch, len(ends)
    lines = block.splitlines(keepends=True)
    for position in refused:
        if not lines[position].decode(errors="replace").strip():
            lines[position] = b"[]"
    batch, reasons = decode_all(lines)
    for position, reason in reasons.items():
        raise _LineError(position + 1, reason if is_utf8(lines[position]) else NOT_UTF8)
    return batch, len(ends)


def _error_at(path: Location, number: int, reason: str) -> InputError:
    hint = " (each message must be on one line)" if "truncated" in reason else ""
    return InputError(printable(f"{path}:{number}: {reason}{hint}"))


def _blocks(path: Location, raw: io.BufferedReader) -> Iterator[bytes]:
    """Yield whole lines, many at a time, in what should be UTF-8. Each block ends in a newline.

    An empty one stands for a line that is too long.
    """
    if encoding_of(raw) == "utf-8-sig":
        rest = raw.read(len(codecs.BOM_UTF8)).removeprefix(codecs.BOM_UTF8)
        while more := raw.read(max(_BLOCK_BYTES, min(len(rest), LONGEST_LINE + 1 - len(rest)))):
            rest += more
            if end := max(rest.rfind(b"\n"), rest.rfind(b"\r", 0, -1)) + 1:
                yield rest[:end]
                rest = rest[end:]
            elif len(rest) > LONGEST_LINE:
                yield b""
                return
        yield from [rest + b"\n"] if rest else ()
        return
    lines = (line.removesuffix("\n") for _, line in lines_of(path, raw))
    while some := list(itertools.islice(lines, _BLOCK_LINES)):
        yield "\n".join([*some, ""]).encode()
