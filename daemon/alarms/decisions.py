"""What people have asked for, and what of it holds now. The store keeps the latter."""

import re
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from ...pipeline.rules.edges import UNITS_S
from ...storage.errors import InputError, printable

Action = Literal["mute", "unmute", "ack", "unack", "accept", "reject", "undo"]
Name = Annotated[str, Meta(min_length=1, max_length=4096)]
Key = tuple[str, str, str]

LONGEST_MUTE_S = 366 * 86_400

_UNITS_S = UNITS_S | {"w": 7 * UNITS_S["d"]}
_PART = re.compile(r"([0-9]{1,9}(?:\.[0-9]{1,9})?)([smhdw])")
_KINDS = {"unmute": "mute", "unack": "ack", "accept": "fix", "reject": "fix", "undo": "fix"}


class Request(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    action: Action
    vertex: Name | None = None  # with none, it is for all under `rule`
    rule: Name | None = None
    behind: bool = False  # whether it is also for all that lies behind the vertex
    attr: Name | None = None  # of the fix
    for_s: Annotated[float, Meta(gt=0, le=LONGEST_MUTE_S)] | None = None
    note: Annotated[str, Meta(max_length=1000)] = ""
    # The last event that the person has seen. A later one is not acknowledged or accepted unseen.
    seq: Annotated[int, Meta(ge=0)] | None = None


class Decision(msgspec.Struct, frozen=True, omit_defaults=True):
    action: Action
    who: str
    at: float
    vertex: str | None = None
    rule: str | None = None
    behind: bool = False
    note: str = ""
    until: float | None = None  # of a mute
    seq: int = 0  # an acknowledgement is for the violations that this or an earlier event opened
    caused: tuple[str, ...] = ()  # the rules under which the acknowledged vertex was a cause
    attr: str | None = None
    old: Any = None  # these two are those of the fix
    new: Any = None

    @property
    def key(self) -> Key:
        """A decision takes the place of an earlier one with the same key."""
        return _KINDS.get(self.action, self.action), self.vertex or "", self.attr or self.rule or ""

    @property
    def reaches_behind(self) -> bool:
        return self.behind or bool(self.caused)

    def is_over(self, now: float) -> bool:
        return self.until is not None and self.until <= now


class Reply(msgspec.Struct, frozen=True):
    text: str  # a sentence on what was done
    decision: Decision  # as the history has it


class UnavailableError(Exception):
    """The daemon cannot do it now, and may later."""


def seconds_in(duration: str, option: str) -> float:
    """Read a duration such as 2h or 1h30m. Raises InputError."""
    parts = _PART.findall(duration)
    seconds = sum(float(number) * _UNITS_S[unit] for number, unit in parts)
    if not seconds or _PART.sub("", duration):
        cause = f"`{duration}` is no duration such as 30s, 5m, 2h or 7d"
        raise InputError(printable(f"{option}: {cause}"))
    return seconds
