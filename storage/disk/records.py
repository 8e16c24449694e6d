"""The store's databases, and a checksum over all of their records that each commit keeps up.

LMDB has none of its own, so a changed byte or a lost record would else pass for data.
"""

import hashlib
import itertools
import zlib
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import lmdb
import msgspec

from ..errors import DamageError

_CHECKSUM = b"checksum"
_LONGEST_KEY = 255  # LMDB's own limit is 511 bytes
_AT_ONCE = 10_000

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

    def _sum_of(self, database: Any, keys: Iterable[Any], values: Iterable[Any]) -> int:
        if database is self._databases.log or database is self._databases.pages:
            values = (value[-4:] for value in values)  # zlib's own checksum, which reading tests
        return sum(map(zlib.crc32, values, map(zlib.crc32, keys)))

    def append(self, database: Any, first: int, *values: bytes) -> None:
        """Add records with rising numbers."""
        keys = [number.to_bytes(8) for number in range(first, first + len(values))]
        self.txn.cursor(database).putmulti(zip(keys, values, strict=True), append=True)
        self._sum += self._sum_of(database, keys, values)

    def put(self, database: Any, key: bytes, value: bytes | None) -> None:
        self.put_all(database, [(key, value)])

    def put_all(self, database: Any, records: Sequence[tuple[bytes, bytes | None]]) -> None:
        """None deletes a record."""
        cursor = self.txn.cursor(database)
        pop, replace = cursor.pop, cursor.replace
        old = [(key, pop(key) if new is None else replace(key, new)) for key, new in records]
        for sign, some in (1, records), (-1, old):
            if present := [record for record in some if record[1] is not None]:
                self._sum += sign * self._sum_of(database, *zip(*present, strict=True))

    def drop(self, database: Any, first: int, last: int, most: int | None = None) -> int:
        """Delete the records whose keys start with these numbers, and return how many."""
        cursor, start, end = self.txn.cursor(database), first.to_bytes(8), (last + 1).to_bytes(8)
        dropped = 0
        while dropped != most and cursor.set_range(start):
            keys = itertools.takewhile(end.__gt__, map(bytes, cursor.iternext(values=False)))
            size = _AT_ONCE if most is None else min(_AT_ONCE, most - dropped)
            if not (keys := [*itertools.islice(keys, size)]):
                break
            cursor.set_range(start)
            values = itertools.islice(cursor.iternext(keys=False), len(keys))
            self._sum -= self._sum_of(database, keys, values)
            cursor.set_range(start)
            deque(itertools.islice(iter(cursor.delete, False), len(keys)), 0)
            dropped += len(keys)
        return dropped

    def seal(self) -> None:
        if self._sum != self._before:
            self.txn.put(_CHECKSUM, (self._sum % 2**64).to_bytes(8), db=self._databases.meta)

    def recount(self) -> None:
        self._sum, txn = 0, self.txn
        for database in self._databases:
            keys, values = txn.cursor(database), txn.cursor(database)
            self._sum += self._sum_of(
                database, keys.iternext(values=False), values.iternext(keys=False)
            )
        if (own := txn.get(_CHECKSUM, db=self._databases.meta)) is not None:
            self._sum -= self._sum_of(self._databases.meta, [_CHECKSUM], [own])

    def verify(self) -> None:
        self.recount()
        if self._sum != self._before:
            raise DamageError("its records do not match their checksum")
