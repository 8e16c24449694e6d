"""Events in words, one line each."""

import json
import re
from datetime import UTC, datetime
from typing import Any

from ...pipeline.state.announced import Event
from ...storage.errors import printable


def in_words(event: Event) -> str:
    if event["type"] == "pair":
        line = f"{event['rule']}: {event['subject']} disagrees with {event['partner']}"
    elif event["type"] == "prediction":
        line = f"{event['state']:10} {prediction_in_words(event)}"
    elif event["state"] == "open":
        line = f"violation  {event['subject']} breaks {_rule(event)}: {reason_in_words(event)}"
    elif event["state"] == "closed":
        line = f"closed     {event['subject']} no longer breaks {_rule(event)}"
    elif event["state"] == "applied":
        line = f"fix        {change_in_words(event)} (by {', '.join(event['rules'])})"
    elif "edge" in event:
        line = f"retracted  {edge_in_words(event['edge'])} no longer follows"
    elif event["attr"] == "id":
        line = f"retracted  {event['vertex']} is itself again"
    else:
        line = f"retracted  {event['attr']} of {event['vertex']} stands as reported"
    return printable(line)


def reason_in_words(violation: Event) -> str:
    """Return the rule's message, if it has one, and what the rule has read."""
    message, grounds = violation.get("message"), _grounds(violation)
    return f"{message} ({grounds})" if message else grounds


def with_severity(rule: str, severity: str | None) -> str:
    """The default goes without saying. An event from an older store has none."""
    return rule if severity in (None, "warning") else f"{rule} [{severity}]"


def _rule(violation: Event) -> str:
    return with_severity(violation["rule"], violation.get("severity"))


def value_in_words(value: Any) -> str:
    return "missing" if value is None else json.dumps(value, ensure_ascii=False)


def rounded(computed: Any) -> Any:
    """The last digits of a rate or an average are only rounding."""
    return float(f"{computed:.12g}") if type(computed) is float else computed


def edge_in_words(edge: dict[str, str]) -> str:
    return f"{edge['src']} -[{edge['label']}]-> {edge['dst']}"


def time_in_words(second: int) -> str:
    try:
        return f"{datetime.fromtimestamp(second, UTC):%Y-%m-%dT%H:%M:%SZ}"
    except (OverflowError, ValueError):
        return str(second)


def prediction_in_words(event: Event) -> str:
    when = f"from {time_in_words(event['from'])} to {time_in_words(event['until'])}"
    when = f"at {time_in_words(event['at'])}" if "at" in event else when
    confidence = f", confidence {event['confidence']:g}" if "confidence" in event else ""
    return f"{edge_in_words(event['edge'])} {when} (by {event['rule']}{confidence})"


def _bare(name: str) -> str:
    """Leave out the subject's variable. What has a path in it needs its variables."""
    return name if "]-" in name else re.sub(r"[^.(]*\.", "", name, count=1)


def _grounds(event: Event) -> str:
    values = [(_bare(name), value) for name, value in event["values"].items()]
    values = [(name, rounded(value) if "(" in name else value) for name, value in values]
    parts = [
        ", ".join(f"{name} is {value_in_words(value)}" for name, value in values if name != "id")
    ]
    if (partners := event["agree"] + event["disagree"]) > 1:
        parts.append(f"it disagrees with {event['disagree']} of {partners}")
    others = [vertex for witness in event["witnesses"] for vertex in witness.values()]
    if others := [vertex for vertex in dict.fromkeys(others) if vertex != event["subject"]]:
        parts.append(f"see {', '.join(others)}")
    return "; ".join(filter(None, parts)) or (
        "its id" if values else "an edge is missing, or unwanted"
    )


def change_in_words(event: Event) -> str:
    if "edge" in event:
        return f"{edge_in_words(event['edge'])} should be there"
    if event["attr"] == "id":
        return f"{event['vertex']} is the same as {event['new']}"
    new, old = value_in_words(event["new"]), value_in_words(event["old"])
    if event["new"] is None:
        return f"{event['attr']} of {event['vertex']} should be removed; it is {old}"
    return f"{event['attr']} of {event['vertex']} should be {new}, not {old}"
