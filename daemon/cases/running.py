"""Runs cases on the engine, and says of each failed check what was expected and what was found."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ...pipeline.api import replay
from ...pipeline.rules.syntax import Rule
from ...pipeline.state.announced import Event, key_of, vertices_of
from ...storage.errors import printable
from ..text.events import edge_in_words, in_words
from .checks import Check
from .reading import Case, read_cases
from .timeline import offset_in_words

_STANDING = ("open", "applied")
_MOST_SHOWN = 5


class Result(NamedTuple):
    name: str
    line: int
    failures: list[str]  # lines for a terminal; a case that passes has none


def run_cases(text: str, rules: Sequence[Rule], source: str = "<cases>") -> list[Result]:
    """Run each case of a TOML text on an empty graph. Raises InputError before it runs any."""
    return [_run(case, rules) for case in read_cases(text, rules, source)]


def _replayed(case: Case, rules: Sequence[Rule]) -> Iterator[Event]:
    return replay(rules, case.messages, until=case.until_s, zone=case.zone)


def _run(case: Case, rules: Sequence[Rule]) -> Result:
    events = [
        event | {"at": int(event["ts"]) - case.start_s}
        for event in _replayed(case, rules)
        if event["type"] in ("violation", "fix")
    ]
    ever = [event for event in events if event["state"] in _STANDING]
    last = {key_of(event): event for event in events}
    at_end = [event for event in last.values() if event["state"] in _STANDING]
    failures = []
    for check in case.checks:
        found = [*filter(check.is_about, at_end if check.kind.is_at_end else ever)]
        if any(not check.differences(event) for event in found) != check.kind.is_wanted:
            failures.append(f"line {check.line}: expected {_expected(check)}")
            failures += [f"  {line}" for line in _found(check, found, events)]
    return Result(case.name, case.line, [*map(printable, failures)])


def _expected(check: Check) -> str:
    kind, naming = check.kind, check.naming
    words = f"{'a' if kind.is_wanted else 'no'} {kind.type}"
    if kind.type == "violation":
        phrases = {"rule": "of {}", "subject": "by {}"}
    else:
        phrases = {"attr": "of {}", "vertex": "of {}", "edge": "that adds {}", "rule": "by {}"}
    for field, phrase in phrases.items():
        if value := naming.get(field):
            words += " " + phrase.format(edge_in_words(value) if field == "edge" else value)
    words += " at the end" if kind.is_at_end else " at some time" if kind.is_wanted else " ever"
    return words + _with(check.details)


def _found(check: Check, found: list[Event], events: list[Event]) -> list[str]:
    """Failing the events that it names, show what else became of their vertices."""
    lines, shown = [], found
    if not found:
        naming = check.naming
        ids = {naming.get("subject"), naming.get("vertex"), naming.get("edge", {}).get("src")}
        near = [event for event in events if ids.intersection(vertices_of(event))]
        shown = [*filter(check.is_about, events)] or near or events
        lines = ["found none; these were reported:" if shown else "found none, and no event at all"]
    for event in shown[-_MOST_SHOWN:]:
        details = {name: event.get(name) for name in check.differences(event)} if found else {}
        start = f"{'found' if found else ' '} at {offset_in_words(event['at'])}"
        details.pop("at", None)
        lines.append(f"{start}: {in_words(event)}{_with(details)}")
    earlier = len(shown) - _MOST_SHOWN
    return lines + [f"and {earlier:,} before those"] * (earlier > 0)


def _with(details: dict[str, Any]) -> str:
    pairs = [f"{name} = {_written(name, value)}" for name, value in details.items()]
    return f", with {', '.join(pairs)}" if pairs else ""


def _written(name: str, value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "nan"
    value = offset_in_words(value) if name == "at" else value
    return json.dumps(value, ensure_ascii=False, default=str)
