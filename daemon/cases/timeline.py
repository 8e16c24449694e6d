"""A case's vertices, edges, readings and updates, as the messages that the engine gets."""

import re
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import msgspec

from ...pipeline.rules.edges import LONGEST_S, UNITS_S
from ...storage.errors import InputError, nearest_hint
from ...storage.memory.values import LARGEST_INTEGER, SMALLEST_INTEGER
from ...storage.messages.schema import updates_of
from ...storage.messages.timestamps import to_nanoseconds
from ...storage.messages.updates import convert, payload_of
from .entries import Entry

DATA_KEYS = ("vertices", "edges", "readings", "updates")
MOST_READINGS = 100_000

Update = dict[str, Any]
Table = Mapping[str, Entry]

_VERTEX = '{ label = "Sensor", value = 21.5 }'
_READING = '{ at = "10m", id = "s1", value = 21.5 }'
_UPDATE = '{ at = "10m", op = "delete_vertex", id = "s1" }'
_SECOND = 10**9


class _Raw(NamedTuple):
    entry: Entry
    updates: list[Update]
    at_s: int | None
    own_s: int | None  # the latest `ts` that it has


def seconds_in(entry: Entry) -> int:
    """Read a duration, such as "10m" or "1h30m"."""
    text = str(entry.value).replace(" ", "")
    if text != "0" and not re.fullmatch(r"(?:[0-9]{1,10}[dhms])+", text):
        raise entry.error(f'`{entry.name}` must be a duration such as "30s", "1h30m" or "7d"')
    seconds = sum(int(n) * UNITS_S[unit] for n, unit in re.findall(r"([0-9]+)(\D)", text))
    if seconds > LONGEST_S:
        raise entry.error(f"`{entry.name}` can be at most ten years")
    return seconds


def offset_in_words(seconds: float) -> str:
    rest, words = abs(int(seconds)), ""
    for unit, size in UNITS_S.items():
        count, rest = divmod(rest, size)
        words += f"{count}{unit}" * bool(count)
    return "-" * (seconds < 0) + words if words else "0s"


class Timeline:
    """All that is written compactly for one time is one message, so no half-built graph is judged.

    Each raw update is a message of its own, and follows that one.
    """

    def __init__(self, tables: Sequence[Table], start_s: int | None, default_start_s: int) -> None:
        """`tables` are the setup and the case. Raises InputError."""
        raws = [[*map(_raw, _listed(table, "updates", _UPDATE))] for table in tables]
        if start_s is None:
            own = (raw.own_s for some in raws for raw in some if raw.own_s is not None)
            start_s = min(own, default=default_start_s)
        self.start_s = start_s
        self.ids: set[str] = set()  # of the vertices that are made
        self.attributes: set[str] = set()
        self._compact = defaultdict[int, list[Update]](list)
        self._raw = defaultdict[int, list[list[Update]]](list)
        self._read: set[tuple[int, str, str]] = set()
        for some in raws:
            self._add_raw(some)
        for table in tables:
            vertices = table["vertices"].table(f"s1 = {_VERTEX}") if "vertices" in table else {}
            for vertex, entry in vertices.items():
                self._add_vertex(vertex, entry)
        for table in tables:
            for entry in _listed(table, "edges", '["s1", "in", "lab"]'):
                self._add(entry, 0, {"op": "edge", **self.known_edge(entry)})
            for entry in _listed(table, "readings", _READING):
                self._add_readings(entry)
        self.last_s = max([0, *self._compact, *self._raw])  # after the start

    @property
    def messages(self) -> list[list[Update]]:
        times = sorted({*self._compact, *self._raw})
        found = (m for at_s in times for m in (self._compact.get(at_s), *self._raw.get(at_s, ())))
        return [message for message in found if message]

    def known_vertex(self, entry: Entry, vertex: str | None = None) -> str:
        if (vertex := vertex or entry.vertex_id()) not in self.ids:
            hint = nearest_hint(vertex, sorted(self.ids)) or "; add it to `vertices`"
            raise entry.error(f"the case makes no vertex `{vertex}`{hint}")
        return vertex

    def known_edge(self, entry: Entry) -> dict[str, str]:
        edge = entry.edge()
        for end in "src", "dst":
            self.known_vertex(entry, edge[end])
        return edge

    def _add_vertex(self, vertex: str, entry: Entry) -> None:
        fields = entry.table(_VERTEX)
        label = fields.pop("label", None)
        attrs = {name: _value(each) for name, each in _attributes(fields).items()}
        update = {"op": "vertex", "id": vertex, "label": label and label.value, "attrs": attrs}
        _check(entry, update)
        self._add(entry, 0, update)

    def _add_readings(self, entry: Entry) -> None:
        fields = entry.table(_READING)
        named, at, every, until = (fields.pop(k, None) for k in ("id", "at", "every", "until"))
        if "label" in fields:
            raise fields["label"].error("a reading has no `label`: give that under `vertices`")
        if not named or not (attributes := _attributes(fields)):
            raise entry.error(f"a reading needs an `id` and an attribute, as in {_READING}")
        vertex, first_s = self.known_vertex(named), seconds_in(at) if at else 0
        values = {
            name: [*map(_value, each.items("") if isinstance(each.value, list) else [each])]
            for name, each in attributes.items()
        }
        lengths = {len(values[n]) for n, each in attributes.items() if isinstance(each.value, list)}
        times = _times(entry, first_s, every, until, lengths)
        if len(self._read) + len(times) * len(values) > MOST_READINGS:
            raise entry.error(f"a case can have at most {MOST_READINGS:,} readings")
        for place, at_s in enumerate(times):
            attrs = {name: some[place % len(some)] for name, some in values.items()}
            for name in attrs:
                if (at_s, vertex, name) in self._read:
                    cause = f"`{vertex}` already has a reading of `{name}`"
                    raise entry.error(f"{cause} at {offset_in_words(at_s)}: give another `at`")
                self._read.add((at_s, vertex, name))
            self._add(entry, at_s, {"op": "vertex", "id": vertex, "attrs": attrs})

    def _add(self, entry: Entry, at_s: int, update: Update) -> None:
        self._compact[at_s].append(self._timed(entry, at_s, update))

    def _add_raw(self, raws: Sequence[_Raw]) -> None:
        at_s = 0
        for raw in raws:
            if raw.at_s is not None:
                at_s = raw.at_s
            elif raw.own_s is not None and (at_s := raw.own_s - self.start_s) < 0:
                raise raw.entry.error("`ts` is before the case's `start`")
            self._raw[at_s].append([self._timed(raw.entry, at_s, each) for each in raw.updates])

    def _timed(self, entry: Entry, at_s: int, update: Update) -> Update:
        update = {"ts": self.start_s + at_s} | update
        if to_nanoseconds(update["ts"]) > time.time_ns():
            cause = "this would happen in the future, and the engine believes no such time"
            raise entry.error(f"{cause}; let the case start earlier")
        if update["op"] == "vertex":
            self.ids.add(str(update["id"]))
            self.attributes.update(update.get("attrs") or ())
        return update


def _listed(table: Table, key: str, example: str) -> list[Entry]:
    return table[key].items(example) if key in table else []


def _attributes(fields: dict[str, Entry]) -> dict[str, Entry]:
    """`attrs` holds those whose names are keys of the format, such as `label`."""
    if nested := fields.pop("attrs", None):
        fields = fields | nested.table("{ value = 21.5 }")
    if "id" in fields:
        raise fields["id"].error("`id` cannot be the name of an attribute")
    return fields


def _value(entry: Entry) -> Any:
    value = entry.value
    if not isinstance(value, str | int | float):
        hint = "; put a name that has a dot in quotes" * isinstance(value, dict)
        raise entry.error(f"`{entry.name}` must be text, a number, true, false or nan{hint}")
    if isinstance(value, int) and not SMALLEST_INTEGER <= value <= LARGEST_INTEGER:
        raise entry.error(f"`{entry.name}` is too large for a 64-bit integer")
    return value


def _times(
    entry: Entry, first_s: int, every: Entry | None, until: Entry | None, lengths: set[int]
) -> range:
    """`lengths` are those of the reading's lists of values."""
    if not every:
        if lengths or until:
            raise entry.error('several readings need the time between them: add every = "1m"')
        return range(first_s, first_s + 1)
    if not (step_s := seconds_in(every)):
        raise every.error("`every` must be at least 1s")
    if len(lengths) > 1 or 0 in lengths:
        raise entry.error("a reading's lists of values must be equally long, and not empty")
    if not (until or lengths):
        raise every.error('`every` needs a list of values, or an end such as until = "1h"')
    count = max(lengths, default=1)
    times = range(first_s, seconds_in(until) + 1 if until else first_s + count * step_s, step_s)
    if len(times) < count:
        raise entry.error("`until` comes before all of the values have been sent")
    return times


def _raw(entry: Entry) -> _Raw:
    if isinstance(entry.value, str):
        at, message = None, entry.value.encode()
    else:
        at = entry.table(_UPDATE).get("at")
        message = {key: value for key, value in entry.value.items() if key != "at"}
    updates = _check(entry, message)
    own = [to_nanoseconds(update["ts"]) // _SECOND for update in updates if "ts" in update]
    return _Raw(entry, updates, seconds_in(at) if at else None, max(own, default=None))


def _check(entry: Entry, message: Update | bytes) -> list[Update]:
    """Hold a message to what the daemon takes, and return its updates."""
    try:
        updates = updates_of(message if isinstance(message, bytes) else payload_of(message))
        convert(plain := msgspec.to_builtins(updates))
    except InputError as error:
        raise entry.error(str(error)) from None
    return plain
