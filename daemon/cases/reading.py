"""Reads a file of cases, and refuses it whole if any of them cannot be used."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from ...pipeline.rules.syntax import Rule
from .checks import KINDS, Check, checks_in
from .entries import Entry, top_entry
from .timeline import DATA_KEYS, Table, Timeline, Update, offset_in_words, seconds_in

_DEFAULT_START = datetime(2024, 1, 1)  # a Monday, at midnight in the case's zone
_CASE_KEYS = ("name", "start", "zone", *DATA_KEYS, "until", *KINDS)


class Case(NamedTuple):
    name: str
    line: int
    zone: str | None
    start_s: int
    until_s: int
    messages: list[list[Update]]
    checks: list[Check]


def read_cases(text: str, rules: Sequence[Rule], source: str) -> list[Case]:
    """Raises InputError."""
    file = top_entry(text, source)
    top = file.table("", ("start", "zone", "setup", "case"))
    setup = top["setup"].table("[setup]", DATA_KEYS) if "setup" in top else {}
    if not file.value.get("case"):
        raise file.error("there is no case in it: head each one with [[case]]")
    if not isinstance(top["case"].value, list):
        raise top["case"].error("head each case with [[case]], in double brackets")
    cases: dict[str, Case] = {}
    for entry in top["case"].items(""):
        case = _case(entry, top, setup, rules)
        if (first := cases.setdefault(case.name, case)) is not case:
            raise entry.error(f"the case on line {first.line} is also named `{case.name}`")
    return [*cases.values()]


def _case(entry: Entry, top: Table, setup: Table, rules: Sequence[Rule]) -> Case:
    own = entry.table("[[case]]", _CASE_KEYS)
    if "name" not in own:
        raise entry.error("a case needs a `name`")
    zone, start = (own.get(key) or top.get(key) for key in ("zone", "start"))
    local = _zone(zone) if zone else UTC
    default_s = int(_DEFAULT_START.replace(tzinfo=local).timestamp())
    timeline = Timeline([setup, own], _start_s(start, local) if start else None, default_s)
    if not timeline.ids:
        raise entry.error("the case makes no vertex, so nothing could be reported")
    until_s = seconds_in(own["until"]) if "until" in own else timeline.last_s
    if until_s < timeline.last_s:
        last = offset_in_words(timeline.last_s)
        raise own["until"].error(f"`until` counts from the start, and the last update is at {last}")
    if not (checks := [*checks_in(own, rules, timeline)]):
        raise entry.error(f"the case checks nothing: give it one of {', '.join(KINDS)}")
    return Case(
        own["name"].text(), entry.line, zone.text() if zone else None, timeline.start_s,
        timeline.start_s + until_s, timeline.messages, checks,
    )  # fmt: skip


def _zone(entry: Entry) -> tzinfo:
    name = entry.text()
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise entry.error('`zone` must be a name such as "Europe/Berlin" or "UTC"') from None


def _start_s(entry: Entry, local: tzinfo) -> int:
    moment = entry.value
    if isinstance(moment, str):
        with suppress(ValueError):
            moment = datetime.fromisoformat(moment)
    if type(moment) is date:
        moment = datetime.combine(moment, time())
    if isinstance(moment, datetime) and moment.year > 1970:
        moment = moment.replace(tzinfo=moment.tzinfo or local)
        if moment <= datetime.now(UTC):
            return int(moment.timestamp())
    raise entry.error("`start` must be a past time after 1970, such as 2024-03-04T08:00:00")
