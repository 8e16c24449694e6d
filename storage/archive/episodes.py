"""Each violation and fix from its start to its end, and what people have done about them.

SQLite takes and gives whole lists as JSON. A row at a time would have to win the GIL back from the
engine for each row.
"""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Literal, NamedTuple

import msgspec

FILE, VERSION = "events.sqlite", 1

_DROPPED_AT_ONCE, _BYTES_AN_EPISODE = 2000, 600
_ADDED_AT_ONCE = 2000  # SQLite holds several copies of them
_LATEST = 1e18

# An episode's `id` is the `seq` of its first event, plus the `base` of the store that sent it.
# A fix that follows a live reading is one episode, which counts its `changes`.
_SCHEMA = f"""
PRAGMA auto_vacuum = INCREMENTAL;
PRAGMA journal_mode = WAL;
BEGIN;
CREATE TABLE position (store TEXT, seq INTEGER, base INTEGER);
INSERT INTO position VALUES ('', 0, 0);
CREATE TABLE episodes (
    id INTEGER PRIMARY KEY, type TEXT, vertex TEXT, about TEXT, ts REAL, began_at REAL,
    first TEXT, latest TEXT, changes INTEGER DEFAULT 0, end_ts REAL, ended_at REAL
);
CREATE UNIQUE INDEX standing ON episodes (type, vertex, about) WHERE ended_at IS NULL;
CREATE INDEX by_vertex ON episodes (vertex);
CREATE INDEX by_end ON episodes (ended_at) WHERE ended_at IS NOT NULL;
CREATE TABLE actions (id INTEGER PRIMARY KEY, at REAL, vertex TEXT, action TEXT);
PRAGMA user_version = {VERSION};
COMMIT;
"""
_INCOMING = """
CREATE TEMP VIEW incoming (id, type, is_start, vertex, about, ts, at, event) AS
    SELECT 0, 0, 0, 0, 0, 0, 0, 0;
CREATE TEMP TRIGGER ending INSTEAD OF INSERT ON incoming WHEN NOT new.is_start BEGIN
    UPDATE episodes SET end_ts = new.ts, ended_at = new.at
    WHERE type = new.type AND vertex = new.vertex AND about = new.about AND ended_at IS NULL;
END;
CREATE TEMP TRIGGER beginning INSTEAD OF INSERT ON incoming WHEN new.is_start BEGIN
    INSERT OR IGNORE INTO episodes (id, type, vertex, about, ts, began_at, first)
    VALUES (new.id, new.type, new.vertex, new.about, new.ts, new.at, new.event)
    ON CONFLICT (type, vertex, about) WHERE ended_at IS NULL
    DO UPDATE SET latest = excluded.first, changes = changes + 1 WHERE id != excluded.id;
END;
"""
# SQLite would cut a name at a NUL, so that is replaced by its symbol. An OFFSET keeps it from
# working out a subquery's columns again for each use.
_EVENTS = r"""
SELECT (SELECT base FROM position) + json_extract(names, '$.seq') AS id,
    json_extract(names, '$.type') AS type,
    json_extract(names, '$.state') IN ('open', 'applied'),
    coalesce(json_extract(names, '$.subject'), json_extract(names, '$.vertex'),
        json_extract(names, '$.edge.src')) AS vertex,
    coalesce(json_extract(names, '$.rule'), json_extract(names, '$.attr'),
        json_extract(names, '$.edge')) AS about,
    json_extract(names, '$.ts'), :now, value
FROM (
    SELECT value, CASE WHEN :has_nul
        THEN replace(replace(value, '\\', '\u005c'), '\u0000', '\u2400') ELSE value END AS names
    FROM (SELECT value FROM json_each(:events) LIMIT -1 OFFSET 0) LIMIT -1 OFFSET 0
) WHERE json_extract(names, '$.type') != 'prediction'
"""
_AS_JSON = """
json_object('id', id, 'first', json(first), 'latest', json(latest), 'changes', changes,
    'end_ts', round(end_ts, 3), 'ended_at', ended_at)
"""

Event = dict[str, Any]


class Episode(msgspec.Struct, frozen=True):
    id: int  # rises with the order in which they began
    first: Event  # the event that began it
    latest: Event | None  # for a fix that has changed since then
    changes: int
    end_ts: float | None
    ended_at: float | None  # by the box's clock


class Search(NamedTuple):
    """The episodes that stood at some time from `since` to `until`, in Unix seconds."""

    vertex: str | None = None
    rule: str | None = None
    type: Literal["violation", "fix"] | None = None
    since: float | None = None
    until: float | None = None
    before: int | None = None  # an episode's id
    limit: int = 100


class Position(NamedTuple):
    store: str  # its id
    seq: int  # of the last event that was taken


_decode_episodes = msgspec.json.Decoder(list[Episode]).decode


class Episodes:
    """One connection, for one thread at a time. Its methods raise sqlite3.Error."""

    def __init__(self, folder: Path, *, writes: bool = False) -> None:
        address = f"{(folder / FILE).absolute().as_uri()}?mode={'rwc' if writes else 'rw'}"
        self._db = sqlite3.connect(address, 10, uri=True, check_same_thread=False)
        try:
            if (version := self._one("PRAGMA user_version")) > VERSION:
                raise sqlite3.NotSupportedError("it was written by a later release")
            if writes:
                self._db.executescript(
                    f"""{"" if version else _SCHEMA}
                    PRAGMA synchronous = FULL; PRAGMA wal_autocheckpoint = 128;
                    PRAGMA journal_size_limit = 524288; PRAGMA temp_store = MEMORY; {_INCOMING}"""
                )
        except sqlite3.Error:
            self._db.close()
            raise

    def close(self) -> None:
        self._db.close()

    def _one(self, query: str, *values: Any) -> Any:
        return self._db.execute(query, values).fetchone()[0]

    def _episodes(self, rest: str, *values: Any) -> list[Episode]:
        chosen = f"SELECT * FROM episodes {rest}"
        return _decode_episodes(
            self._one(f"SELECT json_group_array({_AS_JSON}) FROM ({chosen})", *values)
        )

    @property
    def position(self) -> Position:
        return Position(*self._db.execute("SELECT store, seq FROM position").fetchone())

    @property
    def used_bytes(self) -> int:
        pages = self._one("PRAGMA page_count") - self._one("PRAGMA freelist_count")
        return pages * self._one("PRAGMA page_size")

    def add(self, events: Sequence[bytes], seq: int) -> None:
        """Take the next events, as JSON. `seq` is that of the last."""
        with self._db:
            for start in range(0, len(events), _ADDED_AT_ONCE):
                some = _parameters(events[start : start + _ADDED_AT_ONCE])
                self._db.execute(f"INSERT INTO incoming {_EVENTS}", some)
            self._db.execute("UPDATE position SET seq = ?", [seq])

    def set_standing(self, standing: Sequence[bytes], position: Position) -> None:
        """Make up for events that were missed: end all episodes but these, and begin these."""
        is_other, values = position.store != self.position.store, _parameters(standing)
        with self._db as db:
            if is_other or position.seq < self.position.seq:  # so numbers may come again
                db.execute("UPDATE position SET base = base + seq")
            key = "json_array(type, vertex, about)"  # with three columns, NOT IN is quadratic
            others = f"{key} NOT IN (SELECT {key} FROM ({_EVENTS}))"
            end = "UPDATE episodes SET end_ts = :now, ended_at = :now WHERE ended_at IS NULL"
            db.execute(f"{end} AND ({others} OR {int(is_other)})", values)
            db.execute(f"INSERT INTO incoming {_EVENTS}", values)
            db.execute("UPDATE position SET store = ?, seq = ?", position)

    def add_action(self, at: float, vertex: str | None, action: bytes) -> None:
        with self._db:
            row = at, vertex, action.decode()
            self._db.execute("INSERT INTO actions (at, vertex, action) VALUES (?, ?, ?)", row)

    def drop(self, before: float, most_bytes: int) -> None:
        """Drop what ended before a time of the box's clock, and more until the rest of what has
        ended is about so small."""
        standing = self._one("SELECT count(*) FROM episodes WHERE ended_at IS NULL")
        room = most_bytes + standing * _BYTES_AN_EPISODE
        oldest = "SELECT id FROM episodes WHERE ended_at < ? ORDER BY ended_at LIMIT ?"
        for limit in before, _LATEST:
            count = _DROPPED_AT_ONCE
            while count and (limit == before or self.used_bytes > room):
                some = min(_DROPPED_AT_ONCE, most_bytes // 10_000 + 1 if limit > before else count)
                with self._db as db:
                    query = f"DELETE FROM episodes WHERE id IN ({oldest})"
                    count = db.execute(query, (limit, some)).rowcount
        if self._one("PRAGMA freelist_count") * 4096 > most_bytes // 8:
            self._db.executescript("PRAGMA incremental_vacuum")

    def redate(self, before: float, now: float) -> None:
        """Take what happened before a time of the box's clock to have happened now."""
        with self._db as db:
            db.execute("UPDATE episodes SET ended_at = ? WHERE ended_at < ?", (now, before))
            db.execute("UPDATE actions SET at = ? WHERE at < ?", (now, before))

    def drop_actions(self, before: float, most: int) -> None:
        with self._db as db:
            newest = "(SELECT max(id) FROM actions)"
            db.execute(f"DELETE FROM actions WHERE at < ? OR id <= {newest} - ?", (before, most))

    def open_violations(self) -> tuple[Position, list[Event]]:
        """Return the events that opened them, as of one position."""
        events = "json_group_array(json(coalesce(latest, first)))"
        store, seq, found = self._db.execute(
            f"SELECT store, seq, (SELECT {events} FROM episodes INDEXED BY standing"
            " WHERE type = 'violation' AND ended_at IS NULL) FROM position"
        ).fetchone()
        return Position(store, seq), msgspec.json.decode(found)

    def closed_violations(self, after_seq: int, up_to_seq: int, most: int) -> list[Episode]:
        """Return those that were opened by these events of the present store, oldest first."""
        base = "(SELECT base FROM position)"
        return self._episodes(
            f"NOT INDEXED WHERE id > {base} + ? AND id <= {base} + ? AND type = 'violation'"
            " AND ended_at IS NOT NULL ORDER BY id LIMIT ?",
            after_seq, up_to_seq, most,
        )  # fmt: skip

    def find(self, search: Search) -> list[Episode]:
        """The newest come first."""
        of_rule = "EXISTS (SELECT 1 FROM json_each(first, '$.rules') WHERE value = ?1)"
        tests = {
            f"((+type = 'violation' AND about = ?1) OR {of_rule})": search.rule,
            "vertex = ?": search.vertex and search.vertex.replace("\0", "\u2400"),
            "+type = ?": search.type,
            "(end_ts IS NULL OR end_ts >= ?)": search.since,
            "ts <= ?": search.until,
            "id < ?": search.before,
        }
        given = {test: value for test, value in tests.items() if value is not None}
        where = " AND ".join(["1", *given])
        return self._episodes(
            f"WHERE {where} ORDER BY id DESC LIMIT ?", *given.values(), search.limit
        )

    def actions(self, search: Search) -> list[dict[str, Any]]:
        """The newest come first. Of the search, `type` and `before` are not used."""
        tests = {
            "vertex = ?": search.vertex,
            "json_extract(action, '$.rule') = ?": search.rule,
            "at >= ?": search.since,
            "at <= ?": search.until,
        }
        given = {test: value for test, value in tests.items() if value is not None}
        chosen = f"SELECT action FROM actions WHERE {' AND '.join(['1', *given])} ORDER BY id DESC"
        query = f"SELECT json_group_array(json(action)) FROM ({chosen} LIMIT ?)"
        return msgspec.json.decode(self._one(query, *given.values(), search.limit))

    def troubled(self, first_at: float, last_at: float) -> list[str]:
        """Name the vertices for which an episode began between two times of the box's clock."""
        query = "SELECT json_group_array(DISTINCT vertex) FROM episodes"
        found = self._one(f"{query} WHERE began_at BETWEEN ? AND ?", first_at, last_at)
        return msgspec.json.decode(found)


def _parameters(events: Sequence[bytes]) -> dict[str, Any]:
    listed = f"[{b','.join(events).decode()}]"
    return {"events": listed, "has_nul": "\\u0000" in listed, "now": round(time.time(), 3)}


@contextmanager
def episodes_in(folder: Path) -> Iterator[Episodes]:
    """Open them for reading, also while a daemon writes."""
    with closing(Episodes(folder)) as episodes:
        yield episodes
