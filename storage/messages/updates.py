"""The decoding of messages into writes."""

import itertools
from collections.abc import Sequence
from typing import Any, NoReturn

import msgspec
import numpy as np

from ...kernels.jit import Array
from ..errors import InputError
from ..memory.writes import Batch, scan
from .limits import Limits
from .schema import as_plain_json, updates_of

Message = Batch  # of one


def decode_all(
    payloads: Sequence[bytes],
    may_trust: Sequence[bool] | None = None,
    limits: Limits | None = None,
) -> tuple[Batch, dict[int, str]]:
    """Return the usable messages as one batch, and the reason for each other, by its position."""
    trust = np.ones(len(payloads), np.bool_) if may_trust is None else np.array(may_trust, np.bool_)
    plain, reasons = list(payloads), {}
    batch, refused = _scan(plain, trust)
    for attempt in (as_plain_json, _reject):
        if not refused:
            break
        for position in refused:
            try:
                plain[position] = attempt(payloads[position])
            except InputError as error:
                plain[position], reasons[position] = b"[]", str(error)
        batch, refused = _scan(plain, trust)
    assert not refused
    if limits and limits.excess(batch):
        for position, payload in enumerate(plain):
            if reason := limits.excess(_scan([payload], trust[position:])[0]):
                plain[position], reasons[position] = b"[]", reason
        batch, _ = _scan(plain, trust)
    return batch, dict(sorted(reasons.items()))


def decode(payload: bytes) -> Message:
    """Read one update or a list of them, in JSON or MessagePack. Raises InputError."""
    message, reasons = decode_all([payload])
    if reasons:
        raise InputError(reasons[0])
    return message


def convert(message: Any) -> Message:
    """Read one update or a list of them from Python dicts. Raises InputError."""
    return decode(payload_of(message))


def payload_of(message: Any) -> bytes:
    """Write Python dicts as JSON, so that they are held to exactly what a payload is."""
    try:
        return msgspec.json.encode(message)
    except (TypeError, UnicodeEncodeError, RecursionError) as error:
        raise InputError(f"the message is not JSON data: {error}") from None


def _scan(payloads: list[bytes], may_trust: Array) -> tuple[Batch, list[int]]:
    ends = itertools.accumulate(map(len, payloads))
    newlines = np.fromiter(ends, np.int64, len(payloads)) + np.arange(len(payloads))
    return scan(b"\n".join([*payloads, b""]), newlines, may_trust)


def _reject(payload: bytes) -> NoReturn:
    """Say why the scanner refuses a message even as plain JSON."""
    if any(update.trusted for update in updates_of(payload)):
        raise InputError("a trusted update is only taken on the `truth/#` topics")
    # Python releases differ in the times that they take, such as 24:00.
    raise InputError("`ts` is no real time")
