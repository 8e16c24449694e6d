"""What the API and `starclean history` give. docs/past.md has the forms."""

import itertools
import math
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...storage.archive.episodes import Episode, Episodes, Search, episodes_in
from ...storage.archive.rows import RULE_SEPARATOR, Choice, Rows
from ...storage.errors import StoreError, printable
from ...storage.memory.marks import FIXED, QUALITIES
from ...storage.messages.timestamps import to_seconds

_LARGEST_TS, _LATEST_S = 2**63 - 1, 9.2e9


@contextmanager
def reading_episodes(folder: Path) -> Iterator[Episodes]:
    """Raises StoreError."""
    try:
        with episodes_in(folder) as episodes:
            yield episodes
    except sqlite3.Error as error:
        raise StoreError(printable(f"cannot read the history in {folder}: {error}")) from None


def past_events(folder: Path, search: Search) -> dict[str, Any]:
    """Return a page of violations and fixes, the newest first."""
    with reading_episodes(folder) as episodes:
        found = episodes.find(search._replace(limit=search.limit + 1))
    following = found[search.limit - 1].id if len(found) > search.limit else None
    return {"events": [*map(_as_event, found[: search.limit])], "next": following}


def past_actions(folder: Path, search: Search) -> list[dict[str, Any]]:
    with reading_episodes(folder) as episodes:
        return episodes.actions(search)


def _as_event(episode: Episode) -> dict[str, Any]:
    """It has the content of its latest event, and the `seq` and `ts` of its first."""
    event = (episode.latest or {}) | {name: episode.first[name] for name in ("seq", "ts")}
    event = episode.first | event
    if episode.ended_at is not None:
        event["state"] = "closed" if event["type"] == "violation" else "retracted"
    end = episode.end_ts
    event["end_ts"] = int(end) if end is not None and end.is_integer() else end
    return event | ({"changes": episode.changes} if event["type"] == "fix" else {})


def choice_of(
    ids: list[str] | None, attr: str | None, since: float | None, until: float | None
) -> Choice:
    """Take the times in Unix seconds."""

    def nanoseconds(seconds: float | None, default: int) -> int:
        if seconds is None or math.isnan(seconds):
            return default
        return round(min(max(seconds, -_LATEST_S), _LATEST_S) * 1e6) * 1000

    return Choice(ids, attr, nanoseconds(since, -_LARGEST_TS), nanoseconds(until, _LARGEST_TS))


def series_in(readings: Rows) -> Iterator[tuple[str, str, Rows]]:
    """Divide readings that are in order by id and attribute."""
    rows, names = readings
    starts = np.flatnonzero(np.diff(rows["id"], prepend=-1) | np.diff(rows["attr"], prepend=-1))
    for start, end in itertools.pairwise([*starts.tolist(), len(rows)]):
        vertex, attribute = (names[int(rows[field][start])] for field in ("id", "attr"))
        yield vertex, attribute, Rows(rows[start:end], names)


def as_lines(readings: Rows) -> Iterator[dict[str, Any]]:
    """Give each reading in the form that `clean --format jsonl` has."""
    names = readings.names
    for start in range(0, len(readings.rows), 10_000):
        some = readings.rows[start : start + 10_000].tolist()
        for ts, value, clean, vertex, attr, rules, quality in some:
            clean = value if quality != FIXED else None if math.isnan(clean) else clean
            yield {
                "type": "reading",
                "id": names[vertex],
                "attr": names[attr],
                "ts": to_seconds(ts),
                "value": value,
                "quality": QUALITIES[quality],
                "clean": clean,
                "rules": names[int(rules)].split(RULE_SEPARATOR) if names[rules] else [],
            }
