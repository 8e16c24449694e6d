"""Sparkplug B: a vertex for each edge node and device, with its metrics as attributes."""

import logging
import time
from collections.abc import Iterator
from typing import Any

from ...storage.errors import InputError
from .devices import edge, oldest_first, on_change, snake
from .formats import Command, Memory, Message, Part, Record, Refusal
from .payloads import Fields
from .sparkplug_payload import Content, Metric, content_of, member_name, rebirth_request

TOPIC = "spBv1.0/{group}"
TAKES_ID = False

_NODE_KINDS, _DEVICE_KINDS = ("NBIRTH", "NDATA", "NDEATH"), ("DBIRTH", "DDATA", "DDEATH")
_CONTROLS = ("Node Control/", "Device Control/")
_REBIRTH = "restart the edge node, or set `rebirth = true` to have it asked for a rebirth"
_REBIRTH_EVERY_S, _SEQS = 10, 256
_FAHRENHEIT = {"f", "°f", "degf", "deg f", "fahrenheit"}
# Of a node or a device. aliases: alias to name. metrics: name to attribute and datatype.
_UNBORN: dict[str, Any] = {"aliases": {}, "metrics": {}}
_NO_SESSION: dict[str, Any] = {"bdSeq": None, "devices": []}

_Named = list[tuple[str, Metric]]

log = logging.getLogger("starclean")


class _UnbornError(InputError):
    """Only a birth would make the message readable."""


def patterns(topic: str) -> list[str]:
    topic = topic.removesuffix("/#").rstrip("/")
    topic += "/{group}" if topic.endswith("spBv1.0") else ""
    return [
        *(f"{topic}/{kind}/{{node}}" for kind in _NODE_KINDS),
        *(f"{topic}/{kind}/{{node}}/{{device}}" for kind in _DEVICE_KINDS),
    ]


def read(message: Message) -> Iterator[Part]:
    """Even a rejected message has its place in the node's sequence, so it is not just raised."""
    memory, levels = message.memory, message.topic.split("/")
    group, kind, *names = levels[-4:] if "device" in message.captures else levels[-3:]
    node, vertex = f"{group}/{names[0]}", "/".join([group, *names])
    content, is_wanted = None, False
    try:
        content = content_of(message.payload)
        if gap := not message.is_retained and _gap(memory, node, kind, content.seq):
            log.warning("messages of the Sparkplug node %r were lost: %s", node[:200], gap)
            yield from _doubt_aliases(memory, _family(memory, node), f"was lost, since {gap}")
        is_unborn = kind.endswith("DATA") and not memory.get(f"sparkplug birth {vertex}")
        is_wanted = bool(gap) or is_unborn
        yield from _parts(memory, kind, node, vertex, content)
    except InputError as error:
        if not (content or message.is_retained):
            _count_unread(memory, node, kind)
        if kind.endswith("BIRTH"):
            vertices = _family(memory, node) if vertex == node else [vertex]
            yield from _doubt_aliases(memory, vertices, "was rejected")
        if isinstance(error, _UnbornError) and kind.endswith("DATA"):
            is_wanted = True
            advice = "a rebirth is asked for" if message.source.rebirth else _REBIRTH
            yield Refusal(f"{error}; {advice}")
        else:
            yield Refusal(str(error))
    asked_s = memory.get(key := f"sparkplug asked {node}") or 0
    if is_wanted and message.source.rebirth and abs(time.time() - asked_s) >= _REBIRTH_EVERY_S:
        memory.put(key, time.time())
        topic = "/".join([*levels[: -len(names) - 1], "NCMD", names[0]])
        yield Command(topic, rebirth_request(int(time.time() * 1000)))


def _count_unread(memory: Memory, node: str, kind: str) -> None:
    """A payload that cannot be decoded has used up a `seq` too, and leaves no gap."""
    if kind != "NDEATH" and (last := memory.get(key := f"sparkplug seq {node}")) is not None:
        memory.put(key, (last + 1) % _SEQS)


def _gap(memory: Memory, node: str, kind: str, seq: int | None) -> str | None:
    """Follow the node's `seq`, and describe a gap in it. A message may come twice."""
    if seq is None or kind == "NDEATH":
        return None
    last = memory.get(key := f"sparkplug seq {node}")
    memory.put(key, seq)
    if kind == "NBIRTH" or last is None or (seq - last) % _SEQS <= 1:
        return None
    return f"its `seq` went from {last} to {seq}"


def _family(memory: Memory, node: str) -> list[str]:
    return [node, *(memory.get(f"sparkplug session {node}") or _NO_SESSION)["devices"]]


def _doubt_aliases(memory: Memory, vertices: list[str], fate: str) -> Iterator[Record]:
    """`fate` says what has become of a birth that may have given them out anew."""
    for vertex in vertices:
        if (born := memory.get(key := f"sparkplug birth {vertex}")) and born["aliases"]:
            memory.put(key, born | {"aliases": {}, "fate": fate})
            # Its changes can no longer be read, so its last values may not hold.
            yield Record(vertex, {"reports_on_change": None})


def _parts(memory: Memory, kind: str, node: str, vertex: str, content: Content) -> Iterator[Part]:
    is_device, metrics = vertex != node, content.metrics
    label = "Device" if is_device else "EdgeNode"
    before = memory.get(f"sparkplug birth {vertex}") or _UNBORN
    # These come first, so that a message which they refuse gives nothing and changes no memory.
    born = _birth(metrics) if kind.endswith("BIRTH") else before
    readings = [] if kind.endswith("DEATH") else [*_readings(vertex, label, content, born)]
    session = memory.get(key := f"sparkplug session {node}") or _NO_SESSION
    number = next((m.value(m.datatype) for m in metrics if m.name == "bdSeq"), None)
    if is_new := is_device and vertex not in session["devices"]:
        memory.put(key, session | {"devices": [*session["devices"], vertex]})
    if is_new or kind == "DBIRTH":
        yield {"op": "vertex", "id": node, "label": "EdgeNode"}
        yield edge(vertex, "on", node)
    if kind == "NDEATH" and None not in (number, session["bdSeq"]) and number != session["bdSeq"]:
        return  # the will of an earlier connection
    if kind in ("NBIRTH", "NDEATH"):
        for device in session["devices"]:
            _forget_aliases(memory, device)
            if kind == "NDEATH" or number != session["bdSeq"]:  # else it is only a rebirth
                yield Record(device, {"online": False})
    if kind == "NBIRTH":
        memory.put(key, session | {"bdSeq": number})
    # `online` has no time: a will is written when its node connects, long before it is sent.
    if kind.endswith("DEATH"):
        _forget_aliases(memory, vertex)
        yield Record(vertex, {"online": False}, label)
        return
    if kind.endswith("BIRTH"):
        memory.put(f"sparkplug birth {vertex}", born)
        kept = {attribute for attribute, _ in born["metrics"].values()}
        gone: Fields = {name: None for name, _ in before["metrics"].values() if name not in kept}
        yield Record(vertex, gone | on_change(True), label, nulls_are_errors=False)
    yield from readings


def _forget_aliases(memory: Memory, vertex: str) -> None:
    """The next birth may give them out anew, and if it is missed they would be misread."""
    if born := memory.get(key := f"sparkplug birth {vertex}"):
        memory.put(key, born | {"aliases": {}})


def _named(metrics: list[Metric], born: dict[str, Any], template: str | None = None) -> _Named:
    named = []
    for metric in metrics:
        if metric.name:
            name = metric.name if template is None else member_name(template, metric)
        elif metric.alias is None:
            raise InputError("a metric has neither a name nor an alias")
        elif not (name := born["aliases"].get(metric.alias)):
            cause = "is in no birth that was seen"
            if fate := born.get("fate"):
                cause = f"may have been given out anew in a birth that {fate}"
            raise _UnbornError(f"the alias {metric.alias} {cause}")
        named += [(name, metric), *_named(metric.members, born, name)]
    return named


def _birth(metrics: list[Metric]) -> dict[str, Any]:
    aliases, described, taken = {}, {}, {"online": 1}
    try:
        named = _named(metrics, _UNBORN)
    except _UnbornError:
        raise InputError("a metric of the birth has no name") from None
    for name, metric in sorted(named, key=lambda pair: pair[0]):
        if metric.alias is not None:
            # A sender that has no aliases may write 0 for each.
            aliases[metric.alias] = name if aliases.get(metric.alias, name) == name else ""
        if name not in described:
            attribute = snake(name)
            if metric.unit.lower() in _FAHRENHEIT and "temp" in attribute:
                attribute = f"{attribute.removesuffix('_f')}_f"
            # No other attribute has two underscores in a row.
            taken[attribute] = count = taken.get(attribute, 0) + 1
            described[name] = [
                attribute if count == 1 else f"{attribute}__{count}",
                metric.datatype,
            ]
    return {"aliases": aliases, "metrics": described}


def _readings(vertex: str, label: str, content: Content, born: dict[str, Any]) -> Iterator[Record]:
    named, sent_ts = _named(content.metrics, born), content.milliseconds * 10**6 or None
    timed = [(metric.milliseconds * 10**6 or None, name, metric) for name, metric in named]
    record, errors = None, dict[str, str]()
    for ts, name, metric in sorted(timed, key=lambda each: oldest_first(each[0])):
        if not metric.is_usable or name == "bdSeq" or name.startswith(_CONTROLS):
            continue
        attribute, datatype = born["metrics"].get(name) or (snake(name), 0)
        attribute = "online__2" if attribute == "online" else attribute
        if not (datatype := metric.datatype or datatype) and type(metric.raw) is int:
            raise _UnbornError(f"the type of {name[:100]!r} is in no birth that was seen")
        is_past = metric.is_historical
        if record and (
            (ts, is_past) != (record.ts, record.is_historical) or attribute in record.fields
        ):
            yield record
            record, errors = None, {}
        record = record or Record(
            vertex, {}, label, ts, errors, sent_ts=sent_ts, is_historical=is_past
        )
        record.fields[attribute] = metric.value(datatype)
        errors.update({attribute: metric.error} if metric.error else {})
    if record:
        yield record
