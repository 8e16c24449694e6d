"""Writes the history, on a thread of its own. Whatever fails here, the engine goes on.

An event stays in the store's outbox until the history has it. So after a crash it is found there.
"""

import logging
import shutil
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, Self

import msgspec

from ...storage.archive import FOLDER
from ...storage.archive.episodes import FILE, Episodes, Position
from ...storage.archive.readings import new_tail, next_number, redate_files, seal_tails, trim
from ...storage.archive.tail import Tail
from ...storage.disk.store import Store
from ...storage.messages.clock import EARLIEST_REAL_S, is_clock_set
from ..footprint import release_libraries
from ..topics import EVENT_TOPICS
from .recorder import Recorder
from .settings import HistorySettings

_BETWEEN_WRITES_S, _BETWEEN_TIDYINGS_S, _RETRY_S = 1.0, 60.0, 5.0
_LEFT_FREE_BYTES = 64 << 20  # of the disk, for the store
_SHARE_OF_EVENTS, _MOST_ACTIONS = 4, 10_000
_AROUND_S = 3 * 3600  # a violation may open so long before or after the readings that led to it
_MOST_WAITING = 100_000  # events, while they cannot be written
_NO_EVENTS = "no events, so the page and the notifications are out of date"
_LOG_BYTES = 1 << 20  # SQLite's

log = logging.getLogger("starclean")


class _Parcel(NamedTuple):
    events: Sequence[bytes]
    position: Position  # after them
    first: int | None  # the outbox's number for the first of them; None if they are all that stand


class Historian:
    """`least_kept_s` is how long a violation is kept after its end, whatever the settings say."""

    def __init__(self, store: Store, settings: HistorySettings, least_kept_s: float = 0) -> None:
        self.folder, self.settings = store.path / FOLDER, settings
        self.position: Position | None = None  # that of the episodes, once they are up to date
        self.size_bytes = 0
        self._store, self.least_kept_s = store, least_kept_s
        self._troubles: dict[str, str] = {}  # by what is lost
        self._parcels: deque[_Parcel] = deque()
        self._episodes: Episodes | None = None
        self._tail: Tail | None = None
        self._sealed_below = self._unchecked_bytes = 0
        self._is_tidying_due, self._is_stopping, self._has_gap = True, False, False
        self._is_behind = False  # whether events are missing, which only those that stand can mend
        self._next_tail_s = self._next_resume_s = 0.0
        self._writing, self._has_work = threading.Lock(), threading.Event()
        self._hurries = threading.Event()
        self._thread = threading.Thread(target=self._run, name="starclean-history", daemon=True)

    def __enter__(self) -> Self:
        with suppress(OSError):
            self.folder.mkdir(exist_ok=True)
            self._sealed_below = next_number(self.folder)
            for draft in self.folder.glob("*.draft"):
                draft.unlink()
        self._catch_up()
        self._has_work.set()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_stopping = True
        self.hurry()
        self._thread.join()
        for part in filter(None, (self._tail, self._episodes)):
            part.close()

    @property
    def problems(self) -> list[str]:
        return [*self._troubles.values()]

    # These are for the engine's thread.

    def _catch_up(self) -> None:
        store, known = self._store, None
        with suppress(sqlite3.Error, OSError), self._in_use() as episodes:
            known = episodes.position
        self._has_gap = False
        now, first = (
            Position(store.notes["id"], store.seq),
            store.last_outgoing - store.outbox_depth,
        )
        if (
            not known
            or known.store != now.store
            or not 0 <= now.seq - known.seq <= store.outbox_depth
        ):
            return self._start_afresh()
        entries = store.outgoing(first, store.outbox_depth) if now != known else []
        starts = tuple(EVENT_TOPICS.values())
        events = [entry.payload for _, entry in entries if entry.topic.startswith(starts)]
        if len(events) < now.seq - known.seq:
            return self._start_afresh()
        self._parcels.append(_Parcel(events[len(events) - now.seq + known.seq :], now, first + 1))

    def _start_afresh(self) -> None:
        store = self._store
        standing = [msgspec.json.encode(msgspec.msgpack.decode(each)) for each in store.standing()]
        self._parcels.append(_Parcel(standing, Position(store.notes["id"], store.seq), None))

    def add(self, events: Sequence[bytes], first: int) -> None:
        """Take the events of a commit, of which the first has this number in the outbox."""
        position = Position(self._store.notes["id"], self._store.seq)
        self._parcels.append(_Parcel(events, position, first))
        self._has_work.set()

    def droppable(self, delivered: int) -> int:
        """Return how far the outbox may be dropped, if the broker has it up to `delivered`."""
        if _NO_EVENTS in self._troubles:  # on a full disk, that may make the room
            return delivered
        firsts = (parcel.first for parcel in self._parcels.copy())
        first = next(filter(None, firsts), None)
        return delivered if first is None else min(delivered, first - 1)

    @property
    def needs_engine(self) -> bool:
        is_old = bool(self._tail and time.monotonic() - self._tail.began_s > self.settings.tail_s)
        return is_old or (self._has_gap and time.monotonic() >= self._next_resume_s)

    def attend(self) -> None:
        """Do what `needs_engine` has asked for."""
        if self._tail and time.monotonic() - self._tail.began_s > self.settings.tail_s:
            self._end_tail()
        if self._has_gap and time.monotonic() >= self._next_resume_s:
            started, self._has_gap = time.monotonic(), False
            self._start_afresh()
            self._next_resume_s = time.monotonic() + _RETRY_S + 50 * (time.monotonic() - started)
            self._has_work.set()

    def keep(self, recorder: Recorder) -> None:
        """Write the readings of one commit."""
        if not recorder.has_readings or time.monotonic() < self._next_tail_s:
            return
        try:
            self._tail = self._tail or new_tail(self.folder, self._sealed_below)
            recorder.write(self._tail)
        except OSError as error:
            self._next_tail_s = time.monotonic() + _RETRY_S
            self._report("no readings", error)
            return self._end_tail()
        self._report("no readings", None)
        if self._tail.size_bytes >= self.settings.tail_bytes:
            self._end_tail()

    def _end_tail(self) -> None:
        if self._tail:
            self._tail.close()
            self._sealed_below, self._tail = int(self._tail.path.stem) + 1, None
        self._is_tidying_due = True
        self._has_work.set()

    # These are for any thread.

    def hurry(self) -> None:
        self._hurries.set()
        self._has_work.set()

    def flush(self, timeout_s: float = 5) -> None:
        """Wait until the episodes have the events that were committed before this call."""
        deadline, waiting = time.monotonic() + timeout_s, self._parcels.copy()
        while waiting and time.monotonic() < deadline and _NO_EVENTS not in self._troubles:
            if not any(parcel is waiting[-1] for parcel in self._parcels.copy()):
                return
            self.hurry()
            time.sleep(0.005)

    def add_action(self, at: float, vertex: str | None, action: bytes) -> None:
        try:
            with self._in_use() as episodes:
                episodes.add_action(at, vertex, action)
        except (sqlite3.Error, OSError) as error:
            log.error("the history lacks the action %s: %s", action.decode(), error)

    def _report(self, loss: str, error: Exception | None) -> None:
        if error is None:
            if self._troubles.pop(loss, None):
                log.info("the history is written again")
            return
        cause = getattr(error, "strerror", None) or error
        text = f"the history in {self.folder} takes {loss}: {cause}"
        if loss not in self._troubles:
            log.error("%s", text)
        self._troubles[loss] = text

    # The rest is for its own thread.

    def _run(self) -> None:
        tidied_s = 0.0
        while not self._is_stopping:
            rest_s = min(_BETWEEN_TIDYINGS_S, self.settings.tail_s or _BETWEEN_TIDYINGS_S)
            self._has_work.wait(min(rest_s, _RETRY_S) if self._parcels else rest_s)
            self._has_work.clear()
            self._hurries.clear()
            self._write_events()
            is_due = self._unchecked_bytes > self.settings.tail_bytes // 4 or self._is_tidying_due
            if is_due or time.monotonic() - tidied_s >= min(_BETWEEN_TIDYINGS_S, self._kept_s / 8):
                self._is_tidying_due, self._unchecked_bytes, tidied_s = False, 0, time.monotonic()
                self._tidy()
            if not self._is_tidying_due:
                self._hurries.wait(_BETWEEN_WRITES_S)  # so that a flash card gets few writes
        self._write_events()

    @property
    def _kept_s(self) -> float:
        return max(self.settings.kept_s, self.least_kept_s, 8)

    def _opened(self) -> Episodes:
        if not self._episodes:
            self.folder.mkdir(exist_ok=True)
            self._episodes = Episodes(self.folder, writes=True)
        return self._episodes

    @contextmanager
    def _in_use(self) -> Iterator[Episodes]:
        """After a fault they are opened anew, and a damaged file is set aside."""
        with self._writing:
            try:
                yield self._opened()
            except sqlite3.Error as error:
                if self._episodes:
                    self._episodes.close()
                    self._episodes = None
                if type(error) is sqlite3.DatabaseError:  # its subclasses are for other faults
                    self._set_aside(error)
                raise

    def _set_aside(self, error: Exception) -> None:
        kept = self.folder / f"{FILE}.damaged"
        log.error("the history's events begin anew, and %s has the old ones: %s", kept, error)
        self._is_behind = self._has_gap = True
        with suppress(OSError):
            (self.folder / FILE).replace(kept)
            for ending in "-wal", "-shm":
                (self.folder / f"{FILE}{ending}").unlink(missing_ok=True)

    def _write_events(self) -> None:
        parcels = [*self._parcels.copy()]
        afresh = max((n for n, parcel in enumerate(parcels) if parcel.first is None), default=-1)
        events = [event for parcel in parcels[afresh + 1 :] for event in parcel.events]
        try:
            if afresh >= 0 or (parcels and not self._is_behind):
                with self._in_use() as episodes:
                    if afresh >= 0:
                        episodes.set_standing(*parcels[afresh][:2])
                        self._is_behind = False
                    if events:
                        episodes.add(events, parcels[-1].position.seq)
                self.position = parcels[-1].position
                self._unchecked_bytes += sum(map(len, events))
                self._report(_NO_EVENTS, None)
        except Exception as error:
            self._report(_NO_EVENTS, error)
            if len(events) <= _MOST_WAITING:
                return
            log.error("the history lacks %s events, which could not wait", f"{len(events):,}")
            self._is_behind = self._has_gap = True
        for _ in parcels:
            self._parcels.popleft()

    def _tidy(self) -> None:
        """Each part goes on if another fails, or the bound would not hold."""
        failure = None
        for part in self._drop_events, self._trim, self._seal, self._trim:  # sealing needs room
            try:
                part()
            except Exception as error:
                failure = error
        self._report("no tidying", failure)

    def _bound(self) -> int:
        room = _size_of(self.folder) + shutil.disk_usage(self.folder).free - _LEFT_FREE_BYTES
        return max(min(self.settings.megabytes << 20, room), 0)

    def _drop_events(self) -> None:
        with self._in_use() as episodes:
            if is_clock_set():  # what came before that is not decades old
                episodes.redate(EARLIEST_REAL_S, time.time())
            before = time.time() - self._kept_s
            episodes.drop(before, max(self._bound() // _SHARE_OF_EVENTS, _LOG_BYTES))
            episodes.drop_actions(before, _MOST_ACTIONS)

    def _seal(self) -> None:
        if seal_tails(self.folder, self._sealed_below):
            release_libraries()

    def _trim(self) -> None:
        settings = self.settings
        if is_clock_set():
            redate_files(self.folder, EARLIEST_REAL_S)
        events = sum(path.stat().st_size for path in self.folder.glob(FILE)) + _LOG_BYTES
        # One tail grows while the one before it is sealed.
        room = self._bound() - events - 3 * settings.tail_bytes
        trim(self.folder, time.time() - settings.kept_s, room, self._troubled)
        self.size_bytes = _size_of(self.folder)

    def _troubled(self, came_at: float) -> list[str]:
        began_at = came_at - self.settings.tail_s
        with suppress(sqlite3.Error, OSError), self._in_use() as episodes:
            return episodes.troubled(began_at - _AROUND_S, came_at + _AROUND_S)
        return []


def _size_of(folder: Path) -> int:
    size = 0
    for path in folder.iterdir():
        with suppress(FileNotFoundError):
            size += path.stat().st_size
    return size
