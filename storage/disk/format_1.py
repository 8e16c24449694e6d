"""Upgrades a store of format 1, which logged messages and had pages with lists of texts."""

import zlib
from typing import Any

import lmdb
import msgspec

from ..memory.values import TextList
from ..memory.writes import Batch
from ..messages.updates import decode_all
from .pages import page_of, writes_in


class _SnapshotPage(msgspec.Struct):
    texts: list[str]
    columns: dict[str, bytes]


def upgrade(txn: lmdb.Transaction, *, log: Any, pages: Any) -> None:
    for database, rewritten in ((log, _from_log), (pages, _from_snapshot)):
        for key in [*map(bytes, txn.cursor(database).iternext(values=False))]:
            txn.put(key, rewritten(bytes(txn.get(key, b"", db=database))), db=database)


def _from_snapshot(saved: bytes) -> bytes:
    old = msgspec.msgpack.decode(zlib.decompress(saved), type=_SnapshotPage)
    return page_of(Batch(writes_in(old.columns), TextList.of(old.texts)))


def _from_log(record: bytes) -> bytes:
    """Read a MessagePack list of messages."""
    messages = msgspec.msgpack.decode(record, type=list[msgspec.Raw])
    batch, reasons = decode_all([*map(bytes, messages)])
    for reason in reasons.values():
        raise msgspec.DecodeError(reason)
    return page_of(batch)
