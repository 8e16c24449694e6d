"""Writes with texts of their own, apart from any graph: what is decoded, and what is stored."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...kernels.graph.pools import SET_CELL, SET_LABEL, WRITE
from ...kernels.ingest.interning import renumber
from ...kernels.ingest.json_values import NUMBER_SCRATCH
from ...kernels.ingest.scanner import BYTES_PER_TEXT, BYTES_PER_WRITE, scan_messages
from ...kernels.intrinsics import PADDING
from ...kernels.jit import Array
from .values import TextList, Texts, empty_pool

# Enough for the distinct texts of usual messages. With too few, some are listed more than once.
_BYTES_PER_SLOT = 32


class Batch(NamedTuple):
    """The writes of some messages, or of some vertices. Their text numbers refer to `texts`."""

    writes: Array
    texts: TextList

    @property
    def updates(self) -> int:
        """How many updates its messages had. Each makes one write that is no label or attribute."""
        actions = self.writes["action"].copy()
        return int(np.count_nonzero((actions != SET_CELL) & (actions != SET_LABEL)))


def scan(lines: bytes, ends: Array, may_trust: Array) -> tuple[Batch, list[int]]:
    """Read the messages that end at the newlines `ends`, and list those that are not plain JSON
    or not valid. If there are any, the batch is of no use."""
    size = len(lines)
    pool = empty_pool(size + NUMBER_SCRATCH, size // BYTES_PER_TEXT, size // _BYTES_PER_SLOT)
    writes, refused = np.empty(size // BYTES_PER_WRITE + 1, WRITE), np.empty(len(ends), np.int64)
    if is_utf8(lines):
        data = np.frombuffer(lines + bytes(PADDING), np.uint8)
        count, refusals = scan_messages(data, ends, may_trust, pool, writes, refused)
    else:
        count, refusals, refused = 0, len(ends), np.arange(len(ends))
    return Batch(writes[:count], TextList.of_pool(pool)), refused[:refusals].tolist()


def is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def writes_of(batches: Iterable[Batch], texts: Texts) -> Array:
    """Return the batches' writes, with the numbers that `texts` gives."""
    batches = list(batches)
    writes, start = np.empty(sum(len(batch.writes) for batch in batches), WRITE), 0
    for batch in batches:
        renumber(batch.writes, texts.numbers_of(batch.texts), writes[start:])
        start += len(batch.writes)
    return writes
