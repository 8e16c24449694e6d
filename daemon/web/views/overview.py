"""The alarms, by severity and by place."""

import functools
from collections import Counter, defaultdict
from typing import Annotated, Any, Literal

from msgspec import Meta

from ...alarms.actions import reading_names
from ...alarms.board import SEVERITIES, Alarm, Board, Violation
from ..calls import Call, Options

Limit = Annotated[int, Meta(ge=1, le=2000)]

QUIET = "quiet"
_MOST_PLACES, _MOST_DECISIONS = 10, 200


class OverviewOptions(Options):
    level: Literal["critical", "warning", "info", "quiet"] | None = None
    place: str | None = None
    rule: str | None = None
    search: str = ""
    limit: Limit = 50


def overview(call: Call, options: OverviewOptions) -> Any:
    board, words = call.desk.board(), options.search.casefold()
    alarms = board.alarms
    if options.level:
        alarms = [each for each in alarms if _level(each) == options.level]
    if options.rule:
        alarms = [each for each in alarms if each.rule == options.rule]
    if options.place:
        alarms = [a for a in alarms if any(v.place == options.place for v in a.violations)]
    if words:
        alarms = [each for each in alarms if _names(each, words)]
    return _summary(board) | {
        "count": len(alarms),
        "alarms": [*map(alarm_as_row, alarms[: options.limit])],
        "readings": reading_names(call.desk.worker),
    }


def _level(alarm: Alarm) -> str:
    return QUIET if alarm.is_quiet else alarm.severity


def _names(alarm: Alarm, words: str) -> bool:
    members = (each.vertex.casefold() for each in alarm.violations)
    return words in alarm.vertex.casefold() or any(words in name for name in members)


@functools.lru_cache(1)
def _summary(board: Board) -> dict[str, Any]:
    """A place counts its devices, each by its gravest violation that is not quiet."""
    gravest, counts = dict[tuple[str, str], int](), defaultdict[str, list[int]](lambda: [0, 0, 0])
    for each in board.violations:
        if each.place and not each.is_quiet:
            key = each.place, each.vertex
            gravest[key] = max(gravest.get(key, 0), SEVERITIES.index(each.severity))
    for (place, _), rank in gravest.items():
        counts[place][rank] += 1
    places = sorted(sorted(counts), key=lambda place: counts[place][::-1], reverse=True)
    mutes = [each for each in reversed(board.decisions) if each.action == "mute"]
    on_fixes = [each for each in reversed(board.decisions) if each.attr]
    return {
        "levels": Counter(map(_level, board.alarms)),
        "places": [
            {"place": place, **dict(zip(SEVERITIES, counts[place], strict=True))}
            for place in places[:_MOST_PLACES]
        ],
        "place_count": len(places),
        "mutes": mutes[:_MOST_DECISIONS],
        "mute_count": len(mutes),
        "decided": on_fixes[:_MOST_DECISIONS],
        "decided_count": len(on_fixes),
    }


def alarm_as_row(alarm: Alarm) -> dict[str, Any]:
    """`seq` is that of its newest violation. It has a mute or an ack if all of it is quiet."""
    some, is_quiet = alarm.violations, alarm.is_quiet
    return {
        "rule": alarm.rule,
        "vertex": alarm.vertex,
        "severity": alarm.severity,
        "place": alarm.place,
        "event": some[0].event,
        "seq": some[-1].event["seq"],
        "members": sum(each.vertex != alarm.vertex for each in some),
        "behind": alarm.behind,
        "falling_silent": alarm.falling_silent,
        "quiet_count": sum(each.is_quiet for each in some),
        "mute": next((each.mute for each in some if each.mute), None) if is_quiet else None,
        "ack": next((each.ack for each in some if each.ack), None) if is_quiet else None,
    }


def violation_as_row(violation: Violation) -> dict[str, Any]:
    alone = Alarm(violation.rule, violation.vertex, violation.severity, [violation])
    return alarm_as_row(alone) | {"place": violation.place, "cause": violation.cause}


class MembersOptions(Options):
    rule: str
    vertex: str
    limit: Limit = 50


def members(call: Call, options: MembersOptions) -> Any:
    alarms = call.desk.board().alarms
    own = (a.violations for a in alarms if a.vertex == options.vertex and a.rule == options.rule)
    found = next(own, [])
    return {"count": len(found), "members": [*map(violation_as_row, found[: options.limit])]}
