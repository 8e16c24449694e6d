"""The part of the past that rules need: readings, events, marks, and the time reached.

It goes by ids, and so outlasts a copy of the graph and a change of rules. The store keeps it as a
journal, which is replaced by the present state once it is twice as long. What has only become too
old is not noted there, but forgotten again after a start.
"""

import bisect
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import msgspec

from ...kernels.graph.pools import NO_TIME
from ..memory.values import Value, same_value
from .records import encode

Occurrence = tuple[str, str, str, int]  # an event: src, label, dst and second
Mark = tuple[str, ...]

_LEAST_JOURNAL, _ENTRIES_IN_A_RECORD = 10_000, 1000
# The store keeps these numbers. Each starts an entry, whose rest are a method's arguments.
_CLOCK, _READING, _SERIES, _EVENT, _MARK = range(5)


class Series:
    """One attribute's readings, oldest first. The last is its present value."""

    __slots__ = ("run_ns", "times_ns", "values", "written_ts")

    def __init__(self, times_ns: Iterable[int], values: list[Value], run_ns: int) -> None:
        self.times_ns, self.values = array("q", times_ns), values
        self.run_ns = run_ns  # the first of the readings that equal the last, up to it
        self.written_ts = NO_TIME  # the graph's time for the attribute; a delete needs as much

    def add(self, time_ns: int, value: Value, replaces: bool) -> None:
        times, values = self.times_ns, self.values
        place = bisect.bisect(times, time_ns)
        if replaces and place and times[place - 1] == time_ns:
            place -= 1
            values[place] = value
        else:
            times.insert(place, time_ns)
            values.insert(place, value)
        if place + 1 == len(times) > 1 and same_value(values[-2], value) and self.run_ns < time_ns:
            return
        first = len(values) - 1
        while first and same_value(values[first - 1], values[-1]):
            first -= 1
        self.run_ns = times[first] if first or not place else min(self.run_ns, times[0])

    def forget_before(self, time_ns: int) -> None:
        """Keep the value that it had at that time, and at least two readings."""
        count = min(bisect.bisect_left(self.times_ns, time_ns) - 1, len(self.values) - 2)
        if count > 0:
            del self.times_ns[:count], self.values[:count]


class Journal(NamedTuple):
    records: list[bytes]
    is_whole: bool  # they replace all before them


class History:
    def __init__(self, records: Iterable[bytes] | None = None) -> None:
        """With `records`, those of a store, it goes on with their journal."""
        self.now_s = 0
        self.heard_s = NO_TIME  # the time after the last message, from which lateness counts
        self.is_timed = False  # until an update has a `ts`, the time is the box's, or stands still
        self.series = defaultdict[str, dict[str, Series]](dict)  # by attribute and id
        self.events: set[Occurrence] = set()
        self.marks: dict[Mark, int] = {}
        self._entries: list[Any] | None = None
        self._length, self._longest = 0, _LEAST_JOURNAL
        restore = self.set_clock, self.add_reading, self.set_series, self.add_event, self.set_mark
        for record in records or ():
            for kind, *arguments in msgspec.msgpack.decode(record):
                restore[kind](*arguments)
                self._length += 1
        self._entries = None if records is None else []

    def set_clock(self, now_s: int, heard_s: int, is_timed: bool) -> None:
        self.now_s, self.heard_s, self.is_timed = now_s, heard_s, is_timed
        self._note(_CLOCK, now_s, heard_s, is_timed)

    def add_reading(self, name: str, id_: str, time_ns: int, value: Value, replaces: bool) -> None:
        """With `replaces`, it takes the place of one at the same time."""
        self.series[name][id_].add(time_ns, value, replaces)
        self._note(_READING, name, id_, time_ns, value, replaces)

    def set_series(
        self, name: str, id_: str, times_ns: list[int], values: list[Value], run_ns: int = 0
    ) -> None:
        """With no readings, it is removed."""
        self.series[name][id_] = Series(times_ns, [*values], run_ns)
        if not values:
            del self.series[name][id_]
        self._note(_SERIES, name, id_, times_ns, values, run_ns)

    def add_event(self, src: str, label: str, dst: str, second: int) -> None:
        self.events.add((src, label, dst, second))
        self._note(_EVENT, src, label, dst, second)

    def set_mark(self, mark: Iterable[str], second: int | None) -> None:
        """None removes it."""
        self.marks[mark := tuple(mark)] = second or 0
        if second is None:
            del self.marks[mark]
        self._note(_MARK, mark, second)

    def rewrite(self) -> None:
        """Call this after any other change than by these methods, unless a start will repeat it."""
        self._longest = -1

    def take_journal(self) -> Journal | None:
        """Return what the store has yet to get."""
        entries, is_whole = self._entries or [], self._length > self._longest
        self._entries = []
        if is_whole:
            entries = [*self._state()]
            readings = sum(len(s.values) for some in self.series.values() for s in some.values())
            self._length = len(entries) + readings
            self._longest = max(2 * self._length, _LEAST_JOURNAL)
        starts = range(0, len(entries), _ENTRIES_IN_A_RECORD)
        records = [encode(entries[start : start + _ENTRIES_IN_A_RECORD]) for start in starts]
        return Journal(records, is_whole) if records else None

    def _note(self, *entry: Any) -> None:
        if self._entries is not None:
            self._entries.append(entry)
            self._length += 1

    def _state(self) -> Iterator[tuple[Any, ...]]:
        yield _CLOCK, self.now_s, self.heard_s, self.is_timed
        for name, some in self.series.items():
            for id_, each in some.items():
                yield _SERIES, name, id_, each.times_ns.tolist(), each.values, each.run_ns
        yield from ((_EVENT, *event) for event in self.events)
        yield from ((_MARK, *item) for item in self.marks.items())
