"""The durable state, in LMDB. docs/architecture.md gives the format."""

import itertools
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, Self

import lmdb
import msgspec

from ...kernels.graph.pools import LATEST_TS, NO_TIME
from ...kernels.ingest.interning import renumber
from ...kernels.jit import Array
from ..errors import WriteError, damage_in
from ..memory.graph import Graph
from ..memory.writes import Batch
from ..prefetch import map_ahead
from .checkpoint import Checkpoint, Portion
from .environment import FATAL, Environment, locked, opening
from .formats import checked_databases
from .history import History, Journal
from .pages import batch_of, page_of
from .records import Records, encode, short_key
from .retained import Addition, Seen

_LEAST_PAGE_WRITES, _IDLE_PAGE_WRITES = 4_000, 20_000  # a page delays the commit that it is in
_LEAST_RECORD_UPDATES = 200  # a shorter log record takes as long to restore as one of so many
_BYTES_PER_UPDATE = 400  # in the log; a longer one counts as several
# Reaching a key maps some 64 kB of the file, so these bound how much of it is in memory.
_DROPPED_AT_ONCE, _KEYS_PER_MAP, _BYTES_PER_KEY = 4, 500, 1 << 16
_WRITES_PER_DROPPED_PAGE = 4_000  # so that old pages go as fast as new ones can come
_MOST_KEPT_OUTGOING = 20_000  # so many are published without being read back
_LAST_NUMBER = 2**63


class Outgoing(NamedTuple):
    topic: str  # under the prefix
    payload: bytes


_decode_outgoing = msgspec.msgpack.Decoder(Outgoing).decode


class Commit(NamedTuple):
    """What one transaction makes durable."""

    batch: Batch | None = None
    outgoing: Sequence[Outgoing] = ()
    standing: Sequence[tuple[tuple[str, ...], bytes | None]] = ()  # (key, event); None forgets it
    seq: int | None = None
    delivered: int = 0  # the broker has the outbox up to this number
    seen: Addition | None = None
    notes: Mapping[str, Any] | None = None  # replace those of the same names
    memory: Mapping[str, bytes | None] | None = None  # None forgets a key
    history: Journal | None = None
    decisions: Sequence[tuple[tuple[str, ...], bytes | None]] = ()  # as `standing`
    claims: Sequence[tuple[bytes, bytes | None]] = ()  # what loaded files gave; None forgets it


class Store:
    """One daemon's store, and the graph in it.

    Other threads may only call `outgoing` and `standing_after`. Opening it reads all of it before
    it writes anything.
    """

    def __init__(
        self, path: Path, *, map_bytes: int = 1 << 24, least_log_updates: int = 50_000
    ) -> None:
        self.path = path
        self._least_log_updates = least_log_updates
        self._log_updates = self._keys_reached = self._snapshot = 0
        self._checkpoint: Checkpoint | None = None
        self._syncing: tuple[Commit, Portion | None, Future[None]] | None = None
        self._has_obsolete = True
        self.write_s = 0.0  # how long the last transaction took, with its sync
        self._latest: tuple[int, Sequence[Outgoing]] = 1, ()  # the last commit's, by first number
        self.must_checkpoint = False  # while set, a commit may have no batch
        with ExitStack() as resources:
            self._lock = resources.enter_context(locked(path))
            self._compressor = resources.enter_context(
                ThreadPoolExecutor(1, "starclean-checkpoint")
            )
            with opening(path):
                self._env = Environment(path, map_bytes)
                resources.callback(self._env.close)
                self._env.write(self._load)
                self._env.remap()
            self._syncer = resources.enter_context(ThreadPoolExecutor(1, "starclean-sync"))
            self._resources = resources.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def _load(self, txn: lmdb.Transaction) -> None:
        self._db = checked_databases(self._env.lmdb, txn, self.path)
        self._restore(txn)
        self._measure(txn)

    def _restore(self, txn: lmdb.Transaction) -> None:
        db, graph = self._db, Graph()
        self.notes: dict[str, Any] = self._meta(txn, b"notes")
        self.seq: int = self._meta(txn, b"seq")
        snapshot = self._snapshot = self._meta(txn, b"snapshot")
        _replay(graph, _values(txn.cursor(db.pages), snapshot, snapshot))
        self._log_updates = _replay(graph, _values(txn.cursor(db.log), snapshot + 1, _LAST_NUMBER))
        graph.arrays.counters[LATEST_TS] = NO_TIME  # none of these was "just applied"
        self.graph = graph
        # No later checkpoint may take the name of one that was cut short.
        self._last_logged = max(snapshot, _last(txn.cursor(db.log)), _last(txn.cursor(db.pages)))
        self.seen = Seen(map(bytes, txn.cursor(db.seen).iternext(keys=False)))
        saved = txn.cursor(db.memory).iternext(keys=False)
        self.memory: dict[str, bytes] = dict(map(msgspec.msgpack.decode, saved))
        self.history = History(graph, map(bytes, txn.cursor(db.history).iternext(keys=False)))
        self._last_journaled, self._obsolete_journal = _last(txn.cursor(db.history)), 0
        outbox = txn.cursor(db.outbox)
        self._delivered = int.from_bytes(outbox.key()) - 1 if outbox.first() else 0
        self.last_outgoing = _last(outbox)

    def _meta(self, txn: lmdb.Transaction, key: bytes) -> Any:
        return msgspec.msgpack.decode(txn.get(key, b"\0", db=self._db.meta))

    def _measure(self, txn: lmdb.Transaction) -> None:
        kinds = ("branch_pages", "leaf_pages", "overflow_pages")
        pages = sum([stat[kind] for stat in map(txn.stat, self._db) for kind in kinds])
        self.used_bytes: int = pages * self._env.page_bytes

    @property
    def outbox_depth(self) -> int:
        return self.last_outgoing - self._delivered

    @property
    def size_bytes(self) -> int:
        """The file's length. What `used_bytes` leaves of it is used again before it grows."""
        return self._env.size_bytes

    @property
    def is_checkpointing(self) -> bool:
        return self._checkpoint is not None

    @property
    def has_chores(self) -> bool:
        """Whether an empty commit would free some room, or come closer to that."""
        return self.is_checkpointing or self._has_obsolete

    def leave_word(self, text: str) -> None:
        """Put a line in the lock's file, for commands that look for the daemon."""
        with suppress(OSError):
            os.ftruncate(self._lock.fileno(), 0)
            os.write(self._lock.fileno(), f"{text}\n".encode())

    def copy_compacted(self, folder: Path) -> None:
        self._env.lmdb.copy(str(folder), compact=True)

    def standing(self) -> Iterator[bytes]:
        """Yield the events that announced what is open or applied now, in MessagePack."""
        with self._env.reading() as txn:
            yield from map(bytes, txn.cursor(self._db.standing).iternext(keys=False))
        self._env.remap()

    def decisions(self) -> list[bytes]:
        """Return what people have decided, in MessagePack."""
        with self._env.reading() as txn:
            return [*map(bytes, txn.cursor(self._db.decisions).iternext(keys=False))]

    def claims_under(self, starts: Iterable[bytes]) -> list[tuple[bytes, bytes]]:
        """Return the claims whose keys start with one of these, with their keys."""
        found = []
        with self._env.reading() as txn:
            cursor = txn.cursor(self._db.claims)
            for start in starts:
                for key, claim in cursor if cursor.set_range(start) else ():
                    if key[: len(start)] != start:
                        break
                    found.append((key, claim))
        self._keys_reached += len(found) // 10
        return found

    def claims_after(self, key: bytes, most: int) -> list[tuple[bytes, bytes]]:
        with self._env.reading() as txn:
            cursor = txn.cursor(self._db.claims)
            found = [*itertools.islice(cursor, most)] if cursor.set_range(key[:500] + b"\0") else []
        self._keys_reached += len(found) // 100
        return [(bytes(key), bytes(claim)) for key, claim in found]

    def standing_after(self, key: bytes, most: int) -> tuple[int, list[tuple[bytes, bytes]]]:
        """Return the last commit's `seq`, and its next standing events with their keys."""
        with self._env.reading() as txn:
            cursor = txn.cursor(self._db.standing)
            found = [*itertools.islice(cursor, most)] if cursor.set_range(key + b"\0") else []
            self._keys_reached += 1 + len(found) // 100
            return self._meta(txn, b"seq"), [(bytes(key), bytes(event)) for key, event in found]

    def outgoing(self, after: int, most: int) -> list[tuple[int, Outgoing]]:
        """Return the outbox's next entries, with their numbers."""
        most = min(most, self.last_outgoing - after)  # nothing of a commit that is still syncing
        if most <= 0:
            return []
        first, latest = self._latest
        if first <= after + 1 <= after + most < first + len(latest) and after >= self._delivered:
            return [*enumerate(latest[after + 1 - first :][:most], after + 1)]
        with self._env.reading() as txn:
            cursor = txn.cursor(self._db.outbox)
            if not cursor.set_range((after + 1).to_bytes(8)):
                return []
            return [
                (int.from_bytes(key), _decode_outgoing(entry))
                for key, entry in itertools.islice(cursor, most)
            ]

    def commit(self, commit: Commit) -> None:
        """Write and sync. The graph must hold `commit.batch` already. If it holds a later batch
        too, that one's commit must be the next.

        After WriteError nothing has changed, and the same commit must be the next.
        """
        assert not self._syncing
        portion = self._next_portion
        self._write(commit, portion)
        self._count(commit, portion)

    def begin(self, commit: Commit) -> None:
        """Write, and leave the sync to another thread. Until `finish`, the graph may go on, and the
        store may only be read."""
        assert not self._syncing
        portion, written = self._next_portion, threading.Event()
        synced = self._syncer.submit(self._write, commit, portion, written.set)
        synced.add_done_callback(lambda _: written.set())
        self._syncing = commit, portion, synced
        # LMDB lets go of the GIL for each record, and would wait long to win it from the engine.
        written.wait()
        self._copy_portion(commit, 2 if portion else 1)

    def finish(self) -> None:
        """Wait for the commit that was begun. It fails as `commit` does."""
        assert self._syncing
        (commit, portion, synced), self._syncing = self._syncing, None
        synced.result()
        self._count(commit, portion)

    @property
    def _next_portion(self) -> Portion | None:
        return (
            self._checkpoint.portions[0] if self._checkpoint and self._checkpoint.portions else None
        )

    def _count(self, commit: Commit, portion: Portion | None) -> None:
        """Take note of what has become durable."""
        if 0 < len(commit.outgoing) <= _MOST_KEPT_OUTGOING:
            self._latest = self.last_outgoing + 1, commit.outgoing
        self.last_outgoing += len(commit.outgoing)
        self.seq = self.seq if commit.seq is None else commit.seq
        self.notes |= commit.notes or {}
        if commit.history:
            self._count_journal(commit.history)
        if commit.batch and len(commit.batch.writes):
            self._log_updates += _weight(commit.batch)
            self._last_logged += 1
        if portion and self._checkpoint:
            self._checkpoint.portions.popleft()
            if self._checkpoint.is_saved:
                self._snapshot, self._checkpoint = self._checkpoint.number, None
                self.must_checkpoint, self._has_obsolete = False, True
        # A log in proportion to the graph keeps checkpoints a small and steady share of the work.
        if self._log_updates > max(self._least_log_updates, self.graph.size // 4):
            self.checkpoint()
        self._copy_portion(commit, 1)

    def make_room(self, delivered: int) -> None:
        """Only drop what is no longer needed. This may come between the tries of a commit."""
        self._write(Commit(delivered=delivered), None)

    def checkpoint(self) -> None:
        """Begin a checkpoint, if there is any log."""
        if self._log_updates and not self._checkpoint:
            self._begin_checkpoint()

    def replace_graph(self, graph: Graph) -> None:
        """Go on with a copy that has forgotten some deletes.

        Until its snapshot is whole, a start would remember them, and so could ignore a write that
        this graph takes. Hence `must_checkpoint`.
        """
        self.graph, self.must_checkpoint = graph, True
        self.history.move_to(graph)
        self._begin_checkpoint()

    def _begin_checkpoint(self) -> None:
        self._last_logged += 1
        self._checkpoint, self._log_updates = (
            Checkpoint(self.graph, self._last_logged, self._compressor),
            0,
        )

    def _copy_portion(self, commit: Commit, most_waiting: int) -> None:
        if self._checkpoint and len(self._checkpoint.portions) < most_waiting:
            # At this pace a checkpoint is over long before the next is due.
            updates = commit.batch.updates if commit.batch else 0
            least = _LEAST_PAGE_WRITES if updates else _IDLE_PAGE_WRITES
            self._checkpoint.copy_portion(max(8 * updates, min(least, self._least_log_updates)))

    def _write(
        self, commit: Commit, portion: Portion | None, on_written: Callable[[], None] = lambda: None
    ) -> None:
        started = time.perf_counter()
        journal, record = commit.history.records if commit.history else [], None
        writes = len(commit.batch.writes) if commit.batch else 0
        if commit.batch and writes:
            assert not self.must_checkpoint
            # Compressing would cost more than decoding did, and the log is soon dropped.
            record = page_of(commit.batch, compressed=False)

        def write(txn: lmdb.Transaction) -> int:
            records = Records(txn, self._db)
            dropped = self._has_obsolete and self._drop_obsolete(records, len(journal), writes)
            if record:
                records.append(self._db.log, self._last_logged + 1, record)
            self._write_events(records, commit)
            if commit.seen:
                commit.seen.write(records, self._db.seen)
            if commit.notes:
                records.put(self._db.meta, b"notes", encode(self.notes | dict(commit.notes)))
            for key, value in (commit.memory or {}).items():
                records.put(
                    self._db.memory, short_key(key.encode()), value and encode([key, value])
                )
            for parts, decision in commit.decisions:
                records.put(self._db.decisions, short_key(encode(parts)), decision)
            if commit.claims:
                records.put_all(self._db.claims, commit.claims)
            if journal:
                records.append(self._db.history, self._last_journaled + 1, *journal)
            if portion and self._checkpoint:
                self._checkpoint.write(records, self._db, portion)
            records.seal()
            self._measure(txn)
            on_written()
            return dropped

        used_bytes = self.used_bytes
        try:
            self._has_obsolete = self._env.write(write) > 0
        except FATAL as error:
            raise damage_in(self.path, error) from None
        except lmdb.Error as error:
            self.used_bytes = used_bytes
            raise WriteError(f"cannot write to the store in {self.path}: {error}") from None
        self._delivered = max(self._delivered, commit.delivered)
        self.write_s = time.perf_counter() - started
        self._keys_reached += _DROPPED_AT_ONCE + len(commit.standing) + len(commit.claims) // 10
        self._keys_reached += sum(map(len, journal)) // _BYTES_PER_KEY  # as much is dropped
        if self._keys_reached >= _KEYS_PER_MAP:
            self._keys_reached = 0
            self._env.remap()

    def _write_events(self, records: Records, commit: Commit) -> None:
        db = self._db
        if commit.delivered > self._delivered:
            records.drop(db.outbox, 0, commit.delivered)
        if commit.outgoing:
            records.append(db.outbox, self.last_outgoing + 1, *map(encode, commit.outgoing))
        if commit.standing:  # in the order of their keys, most lie on the portion of the one before
            standing = [(short_key(encode(key)), event) for key, event in commit.standing]
            records.put_all(db.standing, sorted(standing, key=itemgetter(0)))
        if commit.seq not in (None, self.seq):
            records.put(db.meta, b"seq", encode(commit.seq))

    def _count_journal(self, journal: Journal) -> None:
        self._last_journaled += len(journal.records)
        if self._last_journaled - journal.needed > self._obsolete_journal:
            self._obsolete_journal, self._has_obsolete = self._last_journaled - journal.needed, True

    def _drop_obsolete(self, records: Records, journaled: int, writes: int) -> int:
        db, snapshot, most = self._db, self._snapshot, _DROPPED_AT_ONCE
        unfinished = self._checkpoint.number - 1 if self._checkpoint else _LAST_NUMBER
        return (
            records.drop(db.log, 0, snapshot, most)
            + records.drop(db.history, 0, self._obsolete_journal, most + 2 * journaled)
            + records.drop(db.pages, 0, snapshot - 1, most + writes // _WRITES_PER_DROPPED_PAGE)
            + records.drop(db.pages, snapshot + 1, unfinished, most)
        )


def _replay(graph: Graph, pages: Iterable[bytes]) -> int:
    """Unpack pages, number their texts and apply them, each on a thread. Return their weight."""

    def renumbered(batch: Batch) -> tuple[Array, int]:
        renumber(batch.writes, graph.texts.numbers_of(batch.texts), batch.writes)
        return batch.writes, _weight(batch)

    weight = 0
    for writes, more in map_ahead(renumbered, map_ahead(batch_of, pages)):
        graph.apply(writes)
        weight += more
    return weight


def _weight(batch: Batch) -> int:
    size = len(batch.texts.utf8) + batch.writes.nbytes
    return max(batch.updates, size // _BYTES_PER_UPDATE, _LEAST_RECORD_UPDATES)


def _values(cursor: lmdb.Cursor, first: int, last: int) -> Iterator[bytes]:
    for key, value in cursor if cursor.set_range(first.to_bytes(8)) else ():
        if int.from_bytes(key[:8]) > last:
            return
        yield bytes(value)


def _last(cursor: lmdb.Cursor) -> int:
    return int.from_bytes(cursor.key()[:8]) if cursor.last() else 0
