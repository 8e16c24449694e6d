"""What has been announced, so that only changes become events."""

import bisect
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypedDict

import msgspec

from ...kernels.jit import Array

Event = dict[str, Any]
# ("violation", rule, subject), ("fix", vertex, attribute or edge) or ("prediction", rule, edge)
Key = tuple[str, str, str]

# For each type of event: its state while it stands and when it ends, and what the end repeats.
_STATES = {"violation": ("open", "closed"), "fix": ("applied", "retracted")}
_REPEATED = {
    "violation": ("rule", "subject", "severity"),
    "fix": ("rules", "vertex", "attr", "edge"),
}
_OF_PREDICTIONS = ("rule", "edge", "from", "until")


class Turn(NamedTuple):
    """What has become of a prediction."""

    key: Key
    state: str
    content: Event


class Findings:
    """What one step has found."""

    def __init__(self, unconfirmed: Iterable[Key] = ()) -> None:
        # Violations and fixes. None stands for one that does not stand.
        self.states: dict[Key, Event | None] = dict.fromkeys(unconfirmed)
        self.turns: list[Turn] = []
        self.vertices: list[Array] = []  # those whose verdict or fix the rules may have changed


class _Gist(TypedDict, total=False):
    """The fields that are needed again. The decoder passes over the others."""

    type: str
    rule: str
    subject: str
    severity: str
    rules: list[str]
    vertex: str
    attr: str
    edge: dict[str, str]
    old: Any
    new: Any


class _Head(msgspec.Struct, gc=False):
    """What a start needs of each standing event."""

    type: str
    rule: str = ""
    subject: str = ""
    rules: tuple[str, ...] = ()
    vertex: str = ""
    attr: str = ""
    edge: Any = None


class _Values(msgspec.Struct, gc=False):
    old: Any
    new: Any


_decode_values = msgspec.msgpack.Decoder(_Values).decode
_decode_head = msgspec.msgpack.Decoder(_Head).decode
_encode = msgspec.msgpack.Encoder().encode
_decode_gist: Callable[[bytes], Any] = msgspec.msgpack.Decoder(_Gist).decode


def key_of(event: Event) -> Key:
    if event["type"] == "violation":
        return "violation", sys.intern(event["rule"]), event["subject"]
    if not (edge := event.get("edge")):
        return "fix", event["vertex"], sys.intern(event["attr"])
    if event["type"] == "fix":
        return key_of_edge(edge["src"], edge["label"], edge["dst"])
    ends = edge["src"], edge["label"], edge["dst"]
    return "prediction", sys.intern(event["rule"]), _joined(*ends, event["from"])


def key_of_edge(src: str, label: str, dst: str) -> Key:
    return "fix", src, _joined(label, dst)


def _joined(*parts: str | int) -> str:
    return "\0" + msgspec.json.encode(parts).decode()


def vertices_of(event: Event) -> list[str]:
    """Return the ids of what an event is about."""
    edge = event.get("edge")
    return [edge["src"], edge["dst"]] if edge else [event.get("subject") or event["vertex"]]


def rule_of(event: Event) -> str:
    return event["rules"][0] if event["type"] == "fix" else event["rule"]


def in_order(keys: Iterable[Key]) -> list[Key]:
    ordered = sorted(keys)
    fixes = bisect.bisect(ordered, ("violation",))
    return ordered[fixes:] + ordered[:fixes]


class Announced:
    def __init__(self, standing: Iterable[bytes] = (), seq: int = 0, *, keeps: bool = True) -> None:
        """`standing` has events in MessagePack, in which they take a fifth of the memory.

        Where there is only one step, nothing needs to be kept.
        """
        self.seq, self._keeps = seq, keeps
        self.standing: dict[Key, bytes] = {}
        self.counts = Counter[tuple[str, str]]()  # by type and rule
        kinds = []
        for saved in standing:
            head = _decode_head(saved)
            if head.type == "violation":
                key, rule = ("violation", sys.intern(head.rule), head.subject), head.rule
            elif head.edge is None:
                key, rule = ("fix", head.vertex, sys.intern(head.attr)), head.rules[0]
            else:
                key, rule = key_of(event := msgspec.msgpack.decode(saved)), rule_of(event)
            self.standing[key] = saved
            kinds.append((key[0], sys.intern(rule)))
        self.counts.update(kinds)

    def announce(self, findings: Findings, ts: float) -> list[Event]:
        """Return the events that make the findings known."""
        events = self._announce_states(findings.states, ts) if findings.states else []
        return events + self._announce_turns(findings.turns, ts) if findings.turns else events

    def _announce_states(self, findings: Mapping[Key, Event | None], ts: float) -> list[Event]:
        events, standing, counts = [], self.standing, self.counts
        # At a start, most of what is found has been announced already.
        news = [key for key, new in findings.items() if _is_news(key, new, standing.get(key))]
        for key in in_order(news):
            kind, new, saved = key[0], findings[key], standing.get(key)
            if saved:
                old = _decode_gist(saved)
                del standing[key]
                counts[kind, key[1] if kind == "violation" else old["rules"][0]] -= 1
                if not new:
                    self.seq += 1
                    end = {"type": kind, "state": _STATES[kind][1], "seq": self.seq, "ts": ts}
                    for field in _REPEATED[kind]:
                        if field in old:
                            end[field] = old[field]
                    events.append(end)
            if new:
                self.seq += 1
                start = {"type": kind, "state": _STATES[kind][0], "seq": self.seq, "ts": ts, **new}
                if self._keeps:
                    standing[key] = _encode(start)
                    counts[kind, rule_of(start)] += 1
                events.append(start)
        return events

    def fix(self, vertex: str, attribute: str) -> Event | None:
        """Return the gist of an attribute's standing fix."""
        saved = self.standing.get(("fix", vertex, attribute))
        event = saved and _decode_gist(saved)
        return (
            {field: event[field] for field in ("vertex", "attr", "old", "new")} if event else None
        )

    def predictions(self) -> Iterator[Event]:
        kept = (saved for key, saved in self.standing.items() if key[0] == "prediction")
        return map(msgspec.msgpack.decode, kept)

    def _announce_turns(self, turns: Iterable[Turn], ts: float) -> list[Event]:
        events = []
        for key, state, content in turns:
            self.seq += 1
            events.append(event := {"type": key[0], "state": state, "seq": self.seq, "ts": ts})
            if saved := self.standing.pop(key, None):
                old = msgspec.msgpack.decode(saved)
                event |= {field: old[field] for field in _OF_PREDICTIONS} | content
            else:
                event |= content
                self.standing[key] = _encode(event)
            self.counts[key[0], key[1]] += -1 if saved else 1
        return events


def _is_news(key: Key, new: Event | None, saved: bytes | None) -> bool:
    if new is None or saved is None:
        return new is not saved
    if key[0] == "violation" or "edge" in new:
        return False
    old = _decode_values(saved)
    was, now = (old.old, old.new), (new["old"], new["new"])
    return was != now or type(was[0]) is not type(now[0]) or type(was[1]) is not type(now[1])
