"""The store's databases, and a checksum over all of their records that each commit keeps up.

LMDB has none of its own, so a changed byte or a lost record would else pass for data.
"""

import hashlib
import itertools
import zlib
from typing import Any, NamedTuple, Self

import lmdb
import msgspec

from ..errors import DamageError

_CHECKSUM = b"checksum"
_LONGEST_KEY = 255  # LMDB's own limit is 511 bytes

encode = msgspec.msgpack.Encoder().encode


class Databases(NamedTuple):
    meta: Any
    log: Any
    pages: Any
    standing: Any
    outbox: Any
    seen: Any
    memory: Any
    history: Any
    decisions: Any
    claims: Any

    @classmethod
    def open(cls, env: lmdb.Environment, txn: lmdb.Transaction) -> Self:
        return cls(*(env.open_db(name.encode(), txn=txn) for name in cls._fields))


def short_key(name: bytes) -> bytes:
    # Neither UTF-8 nor a MessagePack array starts with 0xFF, so a digest meets no plain key.
    return name if len(name) <= _LONGEST_KEY else b"\xff" + hashlib.sha256(name).digest()


class Records:
    """The changes of one transaction. `seal` must follow them."""

    def __init__(self, txn: lmdb.Transaction, databases: Databases) -> None:
        self.txn, self._databases = txn, databases
        self._before = self._sum = int.from_bytes(txn.get(_CHECKSUM, b"", db=databases.meta))

    def _crc(self, database: Any, key: Any, value: Any) -> int:
        if database is self._databases.log or database is self._databases.pages:
            value = value[-4:]  # zlib's own checksum of it, which reading it tests
        return zlib.crc32(value, zlib.crc32(key))

    def append(self, database: Any, number: int, value: bytes) -> None:
        key = number.to_bytes(8)
        self.txn.put(key, value, db=database, append=True)
        self._sum += self._crc(database, key, value)

    def put(self, database: Any, key: bytes, value: bytes | None) -> None:
        """None deletes the record."""
        if value is None:
            old = self.txn.pop(key, db=database)
        else:
            old = self.txn.replace(key, value, db=database)
            self._sum += self._crc(database, key, value)
        if old is not None:
            self._sum -= self._crc(database, key, old)

    def drop(self, database: Any, first: int, last: int, most: int | None = None) -> int:
        """Delete the records whose keys start with these numbers, and return how many."""
        cursor, start, end = self.txn.cursor(database), first.to_bytes(8), (last + 1).to_bytes(8)
        for count in itertools.count():
            if count == most or not cursor.set_range(start) or (key := bytes(cursor.key())) >= end:
                return count
            self._sum -= self._crc(database, key, cursor.value())
            cursor.delete()
        raise AssertionError

    def seal(self) -> None:
        if self._sum != self._before:
            self.txn.put(_CHECKSUM, (self._sum % 2**64).to_bytes(8), db=self._databases.meta)

    def recount(self) -> None:
        self._sum = sum(
            self._crc(database, key, value)
            for database in self._databases
            for key, value in self.txn.cursor(database)
            if database is not self._databases.meta or key != _CHECKSUM
        )

    def verify(self) -> None:
        self.recount()
        if self._sum != self._before:
            raise DamageError("its records do not match their checksum")
