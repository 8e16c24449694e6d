"""Pages: batches of writes as the store keeps them. docs/architecture.md has the format."""

import zlib

import msgspec
import numpy as np

from ...kernels.graph.pools import WRITE
from ...kernels.jit import Array
from ..memory.values import TextList
from ..memory.writes import Batch

_COLUMNS = {
    "action": "u1", "kind": "u1", "truth": "u1", "vertex": "<i4", "key": "<i4", "dst": "<i4",
    "bits": "<i8", "ts": "<i8",
}  # fmt: skip
LENGTH = "<u4"  # of a text


class _Page(msgspec.Struct):
    utf8: bytes
    lengths: bytes
    columns: dict[str, bytes]


_DECODER = msgspec.msgpack.Decoder(_Page)


def page_of(batch: Batch, *, compressed: bool = True) -> bytes:
    utf8, starts = batch.texts
    page = _Page(
        utf8=utf8[: starts[-1]].tobytes(),
        lengths=(starts[2:] - starts[1:-1]).astype(LENGTH).tobytes(),
        columns={name: _column(batch.writes, name) for name in _COLUMNS},
    )
    return zlib.compress(msgspec.msgpack.encode(page), level=int(compressed))


def _column(writes: Array, name: str) -> bytes:
    column = writes[name].astype(_COLUMNS[name]).tobytes()
    # A value that all writes share is kept once. `action` tells how many there are.
    first = column[: len(column) // max(len(writes), 1)]
    return first if name != "action" and column == first * len(writes) else column


def batch_of(saved: bytes) -> Batch:
    page = _DECODER.decode(zlib.decompress(saved))
    texts = TextList.of_lengths(page.utf8, np.frombuffer(page.lengths, LENGTH))
    return Batch(writes_in(page.columns), texts)


def writes_in(columns: dict[str, bytes]) -> Array:
    writes = np.zeros(len(columns["action"]), WRITE)
    for name, kind in _COLUMNS.items():
        writes[name] = np.frombuffer(columns[name], kind)
    return writes
