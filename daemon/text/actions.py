"""People's actions in words, one line each. They have the fields of a `Decision`."""

from typing import Any

from .events import time_in_words, value_in_words

_VERBS = {
    "mute": "muted", "unmute": "unmuted", "ack": "acknowledged",
    "unack": "took back the acknowledgement of", "accept": "accepted the fix of",
    "reject": "rejected the fix of", "undo": "took back the decision on",
}  # fmt: skip


def _scope(action: dict[str, Any]) -> str:
    vertex, rule = action.get("vertex"), action.get("rule")
    if attribute := action.get("attr"):
        old, new = (value_in_words(action.get(name)) for name in ("old", "new"))
        return f"{attribute} of {vertex}" + f" from {old} to {new}" * (action["action"] != "undo")
    if not vertex:
        return f"the rule {rule}"
    scope = vertex + " and all behind it" * action.get("behind", False)
    return scope + f" under {rule}" * bool(rule)


def _ending(action: dict[str, Any]) -> str:
    until = f" until {time_in_words(int(action['until']))}" if "until" in action else ""
    return until + (f": {action['note']}" if "note" in action else "")


def action_in_words(action: dict[str, Any]) -> str:
    return f"{action['who']} {_VERBS[action['action']]} {_scope(action)}{_ending(action)}"


def mute_in_words(mute: dict[str, Any]) -> str:
    return f"{_scope(mute)}, by {mute['who']}{_ending(mute)}"
