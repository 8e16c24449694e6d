"""rtl_433: a vertex for each radio sensor, from its events or else from its fields' topics."""

import re
import time
import zlib
from collections.abc import Iterator
from datetime import UTC
from typing import Any

from ...storage.errors import InputError
from ...storage.messages.timestamps import read_time
from .devices import also_called, as_object, as_text, fields_of, local_ts
from .formats import Memory, Message, Record
from .media import medium_of
from .payloads import Fields, decoded
from .units import converted

TOPIC = "rtl_433/+"
TAKES_ID = True

_IDENTITY = ("type", "model", "subtype", "channel", "id")  # in the order of its own topics
_OF_RECEPTION = {"time", "rssi", "snr", "noise", "freq", "freq1", "freq2", "sequence_num"}
_REPEATS_S = 3
_NAMES = {"rssi": "rssi_db"}  # it is relative to the receiver's full scale, and not in dBm
_ALSO_CALLED = {"light_lux": "illuminance", "lux": "illuminance", "co2_ppm": "co2"}
_ALSO_CALLED |= {"battery_pct": "battery"}
_IN_UNIT = re.compile(r"(temperature)_(c|f)|(pressure)_(hpa|kpa|pa|bar|psi|inhg)")
# Thermometers for fridges, meat and water, whose model's name does not say so.
_PROBES = re.compile(
    r"Acurite-(515|986)|Maverick-.*|Thermopro-TP(11|12|2|8).*|Fineoffset-WN34.*|Oregon-AWR129"
    r"|Rubicson-48659|GT-TMBBQ.*|TFA-Marbella",
    re.IGNORECASE,
)


def patterns(topic: str) -> list[str]:
    topic = topic.removesuffix("/#").rstrip("/")
    if "events" in topic.split("/"):
        return [f"{topic}/#"]
    topic = TOPIC if topic == "rtl_433" else topic
    return [f"{topic}/events/#", f"{topic}/devices/{{subtopic...}}"]


def read(message: Message) -> Iterator[Record]:
    if path := message.captures.get("subtopic"):
        return _field(message, message.topic.removesuffix(f"/devices/{path}"), path.split("/"))
    return _event(message, message.topic.rpartition("/events")[0])


def _event(message: Message, receiver: str) -> Iterator[Record]:
    content, memory = as_object(decoded(message.payload)), message.memory
    as_text(content.get("model"), "`model`")
    parts = (as_text(content[key], f"`{key}`") for key in _IDENTITY if content.get(key, "") != "")
    vertex = "/".join(re.sub(r"[^-.A-Za-z0-9]", "_", part) for part in parts)
    stamp = _stamp(content.get("time"))
    if not message.is_retained:
        memory.put(f"rtl_433 receiver {receiver}", {"time": stamp, "has_event": True})
    said = {key: value for key, value in content.items() if key not in _OF_RECEPTION}
    if not _is_repeat(memory, f"rtl_433 event {vertex}", said, stamp):
        content.pop("time", None)
        yield _record(message, vertex, content, stamp, {})


def _field(message: Message, receiver: str, path: list[str]) -> Iterator[Record]:
    """A transmission's event comes first, if there is one, then its `time`, then its fields."""
    memory, length = message.memory, 2 if path[-1].isdigit() else 1  # an array has a level more
    levels, name = path[:-length], "_".join(path[-length:])
    if not levels or not all(path):
        raise InputError("the topic does not name a device and then a field")
    last = memory.get(key := f"rtl_433 receiver {receiver}") or {"time": None, "has_event": False}
    if name == "time":
        stamp = _stamp(message.payload.decode(errors="replace"))
        if stamp != last["time"] and not message.is_retained:
            memory.put(key, {"time": stamp, "has_event": False})
        return
    if last["has_event"] or name in _OF_RECEPTION - {"rssi", "snr"}:
        return
    vertex, stamp = "/".join(levels), None if message.is_retained else last["time"]
    value = decoded(message.payload)
    if not _is_repeat(memory, f"rtl_433 field {vertex}/{name}", value, stamp):
        kind = {"type": levels.pop(0)} if levels[0] == "TPMS" and levels[1:] else {}
        identity = dict(zip(("id", "channel"), reversed(levels[1:]), strict=False))
        yield _record(message, vertex, {name: value}, stamp, kind | identity | {"model": levels[0]})


def _stamp(value: Any) -> str | None:
    return str(value).strip() if value and str(value).isascii() and len(str(value)) < 50 else None


def _is_repeat(memory: Memory, key: str, content: Any, stamp: str | None) -> bool:
    """A sensor sends each reading several times in a row, and several receivers may hear it."""
    try:
        seconds = read_time(stamp or "", zone=UTC) / 10**9
    except ValueError:
        seconds = time.time()
    digest, last = zlib.crc32(ascii(content).encode()), memory.get(key)
    if last and last[0] == digest and abs(seconds - last[1]) <= _REPEATS_S:
        return True
    memory.put(key, [digest, seconds])
    return False


def _record(
    message: Message, vertex: str, content: dict[str, Any], stamp: str | None, identity: dict
) -> Record:
    fields = fields_of({key.lower(): value for key, value in content.items()}, _NAMES)
    known = identity | fields
    model, is_tyre = str(known["model"]), known.get("type") == "TPMS"
    is_air = not (is_tyre or _PROBES.fullmatch(model) or medium_of("", model) == "other")
    is_air &= "moisture" not in fields or "humidity" in fields
    fields = also_called(_in_common_units(fields, is_air=is_air), _ALSO_CALLED)
    ts = local_ts(stamp, message.source.zone)
    return Record(
        vertex, fields | _battery(fields), "Device", ts, context=identity | {"time": stamp}
    )


def _in_common_units(fields: Fields, *, is_air: bool) -> Fields:
    named: Fields = {}
    for name, value in fields.items():
        if not (found := _IN_UNIT.fullmatch(name)):
            named[name] = value
            continue
        # Under its own name, a probe's reading in Fahrenheit would be taken for the air's.
        start = "" if is_air else "probe_"
        named[start + name] = value
        named[start + (found[1] or found[3])] = converted(value, found[2] or found[4])
    return named


def _battery(fields: Fields) -> Fields:
    """`battery_ok` is the integer 0 or 1, or else a level from 0.0 to 1.0."""
    level = fields.get("battery_ok")
    if isinstance(level, float) and 0 <= level <= 1 and "battery" not in fields:
        return {"battery": round(level * 100)}
    return {"battery_low": not level} if isinstance(level, int) else {}
