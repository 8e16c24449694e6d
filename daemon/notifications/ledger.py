"""What one destination has been told, and what is news to it.

It knows a violation by its rule and vertex. So one that keeps closing and opening is one entry,
and a store that was restored tells nothing anew.
"""

from collections.abc import Callable, Iterable
from typing import Literal

import msgspec
from msgspec import field

from ...pipeline.state.announced import Event
from ...storage.archive.episodes import Position
from ..alarms.board import Alarm, Board, Violation
from ..text.events import reason_in_words

Key = tuple[str, str, bool]
Takes = Callable[[str, str], bool]  # a rule and its severity

# "again": it was told, has closed, and is open again. "waning": most of a cause's violations have
# closed. "passed": it has closed before it could be told.
State = Literal["open", "again", "waning", "closed", "passed"]

_MOST_ENDED = 20_000  # beyond these, those that have passed are only counted
_LONGEST_REASON = 400


class Entry(msgspec.Struct, gc=False, omit_defaults=True):
    """One alarm, from its first sight until its end has been told."""

    rule: str
    vertex: str  # "" for those that are only counted
    is_cause: bool = False
    severity: str = "warning"
    reason: str = ""  # of its first violation
    ts: float = 0
    place: str | None = None
    members: dict[str, int] = field(default_factory=dict)  # the `seq` of its open violations
    broken: int = 0  # these four are for a cause
    falling_silent: int = 0
    behind: int = 0
    recovered: int = 0
    closings: int = 0  # since it was last told
    said: Literal["", "open", "waning"] = ""
    has_returned: bool = False  # a cause, after it was said to be waning
    is_muted: bool = False
    is_quiet: bool = False  # muted or acknowledged

    @property
    def key(self) -> Key:
        return self.rule, self.vertex, self.is_cause

    @property
    def is_waning(self) -> bool:
        return self.recovered >= len(self.members) and not self.has_returned

    @property
    def state(self) -> State | None:
        """What there is to tell."""
        if not self.members:
            return "closed" if self.said else "passed"
        if self.is_quiet:
            return None
        if self.is_waning and self.said != "waning":
            return "waning"
        if not self.said or self.has_returned:
            return "open"
        return "again" if self.closings else None

    @property
    def keeps_members(self) -> bool:
        """Whether they stay in it, though the board has come to group them in another way."""
        return bool(self.said or (self.is_cause and (self.is_muted or self.recovered)))

    def describe(self, event: Event) -> None:
        self.reason, self.ts = reason_in_words(event)[:_LONGEST_REASON], event["ts"]


class Ledger:
    def __init__(
        self, position: Position, entries: Iterable[Entry] = (),
        firing: Iterable[tuple[str, str, str]] = (),
    ) -> None:  # fmt: skip
        self.position = position  # each violation that opened up to here has been seen
        self.entries = {entry.key: entry for entry in entries}
        self.firing = set(firing)  # the rule, vertex and severity of an Alertmanager's alerts
        self.news = self._news()  # is replaced whenever an entry may have changed

    def _news(self) -> list[Entry]:
        return [entry for entry in self.entries.values() if entry.state]

    def continue_at(self, position: Position) -> None:
        """Take note of where the store stands at a start. It may have been restored."""
        if position.store != self.position.store or position.seq < self.position.seq:
            self.position = position
            for entry in self.entries.values():
                entry.members = dict.fromkeys(entry.members, 0)

    def update(self, board: Board, closed: Iterable[Event], takes: Takes) -> None:
        """`closed` opened after the ledger's position and up to the board's, and have closed."""
        standing = {(each.rule, each.vertex): each for each in board.violations}
        passed = _counted(closed, standing, board, takes)  # first, as reading them can fail
        severities = {alarm.rule: alarm.severity for alarm in board.alarms}
        for entry in [*self.entries.values()]:
            entry.severity = severities.get(entry.rule, entry.severity)
            if takes(entry.rule, entry.severity) and _follow(entry, standing, board):
                _note_decisions(entry, standing, board)
            else:
                del self.entries[entry.key]
        owners = {(e.rule, vertex): e for e in self.entries.values() for vertex in e.members}
        for alarm in board.alarms:
            if takes(alarm.rule, alarm.severity):
                self._place(alarm, owners)
        self._add_passed(passed, owners)
        for entry in self.entries.values():
            _note_decisions(entry, standing, board)
        self.position, self.news = board.position, self._news()

    def mark_told(self) -> None:
        for entry in self.news:
            if entry.members:
                entry.said = "waning" if entry.is_waning else "open"
                entry.closings, entry.has_returned = 0, False
            else:
                del self.entries[entry.key]
        self.news = []

    def _place(self, alarm: Alarm, owners: dict[tuple[str, str], Entry]) -> None:
        def is_free(violation: Violation) -> bool:
            owner = owners.get((alarm.rule, violation.vertex))
            return not (owner and owner.keeps_members)

        key = alarm.rule, alarm.vertex, bool(alarm.behind)
        entry, taken = self.entries.get(key), [*filter(is_free, alarm.violations)]
        if entry and entry.is_cause and entry.said:
            entry.has_returned |= entry.said == "waning" and not all(v.is_quiet for v in taken)
            taken = alarm.violations
        if not (entry or taken):
            return
        entry = self.entries[key] = entry or Entry(*key, alarm.severity)
        entry.broken, entry.behind, entry.place = len(alarm.violations), alarm.behind, alarm.place
        entry.falling_silent = alarm.falling_silent
        for violation in taken:
            if (owner := owners.get((alarm.rule, violation.vertex))) is entry:
                continue
            if owner:
                del owner.members[violation.vertex]
                if not owner.members:
                    del self.entries[owner.key]
            if entry.is_cause:  # the end of an earlier violation would be no news now
                self.entries.pop((alarm.rule, violation.vertex, False), None)
            if not entry.members:
                entry.describe(violation.event)
            entry.members[violation.vertex] = violation.event["seq"]
            entry.recovered = max(entry.recovered - 1, 0)
            owners[alarm.rule, violation.vertex] = entry

    def _add_passed(self, passed: Iterable[Entry], owners: dict[tuple[str, str], Entry]) -> None:
        for new in passed:
            if (owner := owners.get((new.rule, new.vertex))) and owner.is_cause:
                continue
            if (entry := self.entries.setdefault(new.key, new)) is not new:
                entry.closings += new.closings
        ended = [e for e in self.entries.values() if e.state == "passed" and e.vertex]
        for entry in ended[_MOST_ENDED:]:
            del self.entries[entry.key]
            rest = Entry(entry.rule, "", severity=entry.severity)
            self.entries.setdefault(rest.key, rest).closings += entry.recovered or entry.closings


def _counted(
    closed: Iterable[Event], standing: dict[tuple[str, str], Violation], board: Board, takes: Takes
) -> list[Entry]:
    found: dict[tuple[str, str], Entry] = {}
    for event in closed:
        rule, vertex, severity = event["rule"], event["subject"], event.get("severity", "warning")
        shown = standing.get((rule, vertex))  # if it has closed since the board was made
        is_shown = shown and shown.event["seq"] == event["seq"]
        if is_shown or not takes(rule, severity) or board.mute_of(event):
            continue
        if (rule, vertex) not in found and len(found) >= _MOST_ENDED:
            vertex = ""
        if (rule, vertex) not in found:
            found[rule, vertex] = Entry(rule, vertex, severity=severity)
            found[rule, vertex].describe(event)
        found[rule, vertex].closings += 1
    return [*found.values()]


def _follow(entry: Entry, standing: dict[tuple[str, str], Violation], board: Board) -> bool:
    """Take out the members that have closed. Return whether the entry is still needed."""
    gone = []
    for vertex, seq in entry.members.items():
        if not (violation := standing.get((entry.rule, vertex))):
            gone.append(vertex)
        elif violation.event["seq"] != seq:
            entry.members[vertex] = violation.event["seq"]
            if seq and not entry.is_cause:
                entry.closings += 1
                entry.describe(violation.event)
    for vertex in gone:
        del entry.members[vertex]
    entry.recovered += len(gone) * entry.is_cause
    if entry.members:
        if entry.is_quiet and not entry.said:
            entry.recovered = 0
        return True
    entry.closings += bool(gone)
    are_muted = gone and all(_is_muted(entry.rule, vertex, board) for vertex in gone)
    is_unheard_of = entry.is_quiet and not entry.said
    return not (are_muted or is_unheard_of or _is_muted(entry.rule, entry.vertex, board))


def _note_decisions(entry: Entry, standing: dict[tuple[str, str], Violation], board: Board) -> None:
    if not (board.decisions and entry.members):
        entry.is_muted = entry.is_quiet = False
        return
    own = [standing[entry.rule, vertex] for vertex in entry.members]
    entry.is_muted = _is_muted(entry.rule, entry.vertex, board) or all(v.mute for v in own)
    entry.is_quiet = entry.is_muted or all(violation.is_quiet for violation in own)
    if entry.is_muted:
        entry.closings = 0
    elif entry.is_cause:  # the first are named as examples
        own.sort(key=lambda violation: violation.is_quiet)
        entry.members = {each.vertex: entry.members[each.vertex] for each in own}


def _is_muted(rule: str, vertex: str, board: Board) -> bool:
    return bool(board.decisions and board.mute_of({"rule": rule, "subject": vertex, "seq": 0}))
