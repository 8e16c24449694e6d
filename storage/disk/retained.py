"""Remembers what each topic has carried, so that a retained message is not applied a second time.

A broker marks a message as retained only when it repeats it for a subscription, so every message
has to be remembered in case it was one. That takes nine bytes, for the last few on each topic.
"""

import zlib
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...kernels.jit import Array
from .records import Records

# `key` is the CRC-32 of the topic, then that of the payload.
_ENTRY = np.dtype([("key", "<u8"), ("is_retained", "?")])
_KEPT_PER_TOPIC = 8
_MOST_ENTRIES, _LEAST_TRIMMED = 500_000, 20_000
_LEAST_RECORD_ENTRIES = 20  # a shorter record takes as much room


class Addition(NamedTuple):
    number: int  # of its record; the first replaces all
    entries: bytes

    def write(self, records: Records, database: Any) -> None:
        if self.number == 1:
            records.drop(database, 0, 2**63)
        records.append(database, self.number, self.entries)


class Seen:
    def __init__(self, saved: Iterable[bytes]) -> None:
        self._records = list(saved)
        self._weight = sum(map(_weight, self._records))
        self._trim_at = _LEAST_TRIMMED + 2 * sum(map(_weight, self._records[:1]))
        self._sorted, self._sorted_records = np.zeros(0, np.uint64), 0

    def take(self, messages: Sequence[Sequence[Any]]) -> tuple[set[int], Addition | None]:
        """Remember (topic, payload, is_retained, ...).

        Return the places of the retained ones that are no news, and what the next commit must save.
        """
        if not messages:
            return set(), None
        crc, entries = zlib.crc32, np.empty(len(messages), _ENTRY)
        entries["key"] = [crc(message[0].encode()) << 32 | crc(message[1]) for message in messages]
        entries["is_retained"] = [message[2] for message in messages]
        old = self._old(entries) if entries["is_retained"].any() else set[int]()
        self._records.append(entries.tobytes())
        self._weight += _weight(self._records[-1])
        if self._weight > self._trim_at:
            self._records = [_trimmed(_entries(self._records)).tobytes()]
            self._weight = _weight(self._records[0])
            self._trim_at = _LEAST_TRIMMED + 2 * self._weight
            self._sorted, self._sorted_records = np.zeros(0, np.uint64), 0
        return old, Addition(len(self._records), self._records[-1])

    def _old(self, entries: Array) -> set[int]:
        unsorted = _entries(self._records[self._sorted_records :])["key"]
        known = self._sorted = np.sort(np.concatenate([self._sorted, unsorted]), kind="stable")
        self._sorted_records = len(self._records)
        keys, old, earlier = entries["key"], set[int](), set[int]()
        is_known = np.searchsorted(known, keys, "right") > np.searchsorted(known, keys)
        for place, (key, is_retained) in enumerate(entries.tolist()):
            if is_retained and (is_known[place] or key in earlier):
                old.add(place)
            earlier.add(key)
        return old


def _weight(record: bytes) -> int:
    return max(len(record) // _ENTRY.itemsize, _LEAST_RECORD_ENTRIES)


def _entries(records: Sequence[bytes]) -> Array:
    return np.frombuffer(b"".join(records), _ENTRY)


def _trimmed(entries: Array) -> Array:
    """Keep a topic's last few, and the last known to be retained, or else its first."""
    topics = (entries["key"] >> 32).astype(np.uint32)
    order = np.argsort(topics, kind="stable")
    topics, places = topics[order], np.arange(len(order))
    is_first = np.concatenate([[True], topics[1:] != topics[:-1]])
    firsts = np.flatnonzero(is_first)
    lasts = np.append(firsts[1:], len(order)) - 1
    age = lasts[np.cumsum(is_first) - 1] - places
    marked = np.where(is_first | entries["is_retained"][order], places, 0)
    age[np.maximum.reduceat(marked, firsts)] = 0
    depth = max(1, min(_KEPT_PER_TOPIC, _MOST_ENTRIES // len(firsts) - 1))
    return entries[np.sort(order[age < depth])[-_MOST_ENTRIES:]]
