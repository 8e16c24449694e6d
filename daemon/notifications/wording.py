"""The news in a few lines. What has no room is counted."""

import itertools
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime, tzinfo
from typing import NamedTuple

from ...storage.errors import printable
from ..alarms.board import SEVERITIES
from .ledger import Entry

_MOST_LINES, _MOST_NAMES, _EXAMPLES = 20, 10, 3
_LONGEST_NAME, _ROOM_FOR_THE_REST = 100, 60
_LATE_S = 120  # what began earlier is told with its time


class Message(NamedTuple):
    title: str
    bare_title: str  # with no users' text
    body: str
    severity: str | None  # the gravest of what it tells as open


TEST = Message(
    "starclean: a test",
    "starclean: a test",
    "This is a test, sent with `starclean notify-test`. Violations will be told here.",
    "info",
)


def message_of(news: Sequence[Entry], room: int, zone: tzinfo) -> Message:
    """The body has at most `room` bytes."""
    groups = defaultdict[tuple[bool, int, str, bool, bool], list[Entry]](list)
    for e in news:
        rank = -SEVERITIES.index(e.severity)
        groups[not _is_open(e), rank, e.rule, not e.is_cause, e.state == "waning"].append(e)
    lines = _lines([groups[key] for key in sorted(groups)], room, zone)
    if not _fit(lines, room):
        kept = lines[: _MOST_LINES - 1]
        while len(kept) > 1 and not _fit(kept, room - _ROOM_FOR_THE_REST):
            kept.pop()
        rest = [entry for _, some in lines[len(kept) :] for entry in some]
        kept[0] = _cut(kept[0][0], room - _ROOM_FOR_THE_REST * bool(rest)), kept[0][1]
        lines = kept + [(f"and more: {_tally(rest)}", rest)] * bool(rest)
    opened = [entry.severity for entry in news if _is_open(entry)]
    title = bare_title = f"starclean: {_tally(news)}"
    if len(news) == 1:
        title = f"starclean: {_headline(news[0])}"
    body = "\n".join(line for line, _ in lines)
    return Message(title, bare_title, body, max(opened, key=SEVERITIES.index, default=None))


def _lines(groups: list[list[Entry]], room: int, zone: tzinfo) -> list[tuple[str, list[Entry]]]:
    """Give each entry a line, and then the largest groups one line each, until they fit."""

    def summed(group: list[Entry]) -> list[tuple[str, list[Entry]]]:
        return [(_summary(group), group)]

    parts = [
        summed(group) if len(group) > _MOST_LINES else [(line_of(e, zone), [e]) for e in group]
        for group in groups
    ]
    for index in sorted(range(len(parts)), key=lambda index: -len(parts[index])):
        if len(parts[index]) == 1 or _fit([*itertools.chain(*parts)], room):
            break
        parts[index] = summed(groups[index])
    return [*itertools.chain(*parts)]


def _fit(lines: Sequence[tuple[str, object]], room: int) -> bool:
    return len(lines) <= _MOST_LINES and sum(len(line.encode()) + 1 for line, _ in lines) <= room


def line_of(entry: Entry, zone: tzinfo) -> str:
    line = f"{entry.severity if _is_open(entry) else 'closed'}: {_headline(entry)}"
    if not entry.vertex:
        return line
    if entry.is_cause and entry.members:
        lead = "; still open:" if entry.is_waning else ", such as"
        line += f"{lead} {_names(entry.members, _EXAMPLES, counts=entry.is_waning)}"
        if entry.falling_silent and not entry.is_waning:
            line += f"; {entry.falling_silent:,} more have gone quiet too"
    notes = [f"in {_name(entry.place)}"] if entry.place else []
    if entry.closings > (not entry.members):
        notes.append(f"closed {_count(entry.closings, 'time')} meanwhile")
    if entry.state == "passed" or (_is_open(entry) and time.time() - entry.ts > _LATE_S):
        notes.append(f"opened {_moment(entry.ts, zone)}")
    line += f" ({', '.join(notes)})" * bool(notes)
    lead = ". For example: " if entry.is_cause else ": " if entry.members else ". It was: "
    return line + lead + printable(entry.reason)


def _headline(entry: Entry) -> str:
    vertex, rule = _name(entry.vertex), _name(entry.rule)
    if not entry.vertex:
        return f"{_count(entry.closings, 'more violation')} of {rule} opened and closed"
    if not entry.is_cause:
        verbs = {"closed": "no longer breaks", "passed": "broke, and no longer breaks,"}
        again = " again" * (entry.state == "again")
        return f"{vertex} {verbs.get(entry.state or '', 'breaks')} {rule}{again}"
    if not entry.is_waning:
        broken = min(max(entry.broken, len(entry.members)), entry.behind)
        return f"{vertex}: {broken:,} of {entry.behind:,} devices behind it break {rule}"
    share = f" of {entry.recovered + len(entry.members):,}" * bool(entry.members)
    verb = "no longer break" if entry.said else "broke, and no longer break,"
    return f"{vertex}: {entry.recovered:,}{share} devices behind it {verb} {rule}"


def _summary(group: list[Entry]) -> str:
    first, named = group[0], [entry for entry in group if entry.vertex]
    count = sum(map(_size, group))
    names = _names([entry.vertex for entry in named], _MOST_NAMES, counts=True)
    rule, untold = _name(first.rule), sum(_size(e) for e in group if e.state == "passed")
    devices = f"{count:,} devices" + f" behind {names}" * first.is_cause
    if _is_open(first):
        line = f"{first.severity}: {devices} break {rule}"
    else:
        line = f"closed: {devices} no longer break {rule}"
        line += f" ({untold:,} of them opened since the last message)" * bool(untold)
        if first.members:
            line += f", and {sum(len(entry.members) for entry in group):,} still do"
    line += f": {names}" * (not first.is_cause)
    return f"{line}. For example: {printable(named[0].reason)}"


def _is_open(entry: Entry) -> bool:
    """A cause that nobody has heard of is news of something open, even if it is waning."""
    return bool(entry.members) and not (entry.said and entry.is_waning)


def _size(entry: Entry) -> int:
    if not entry.is_cause:
        return 1 if entry.vertex else entry.closings
    return len(entry.members) if _is_open(entry) else entry.recovered


def _tally(news: Sequence[Entry]) -> str:
    opened = sum(_size(entry) for entry in news if _is_open(entry))
    closed = sum(_size(entry) for entry in news if not _is_open(entry))
    if opened and closed:
        return f"{_count(opened, 'violation')} open, {closed:,} closed"
    return f"{_count(opened or closed, 'violation')} {'open' if opened else 'closed'}"


def _names(ids: Iterable[str], most: int, *, counts: bool) -> str:
    every = [*ids]
    shown = ", ".join(_cut(_name(name), _LONGEST_NAME // 2) for name in every[:most])
    return shown + f" and {len(every) - most:,} more" * (counts and len(every) > most)


def _name(text: str) -> str:
    return _cut(printable(text), _LONGEST_NAME)


def _cut(text: str, most: int) -> str:
    """`most` is in bytes."""
    encoded = text.encode()
    return text if len(encoded) <= most else f"{encoded[: most - 3].decode(errors='ignore')}…"


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _moment(ts: float, zone: tzinfo) -> str:
    try:
        return f"{datetime.fromtimestamp(ts, zone):%Y-%m-%d %H:%M %Z}"
    except (OverflowError, ValueError, OSError):
        return f"at {ts}"
