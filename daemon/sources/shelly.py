"""Shelly: the components of Gen2 and later, and the one value a topic of Gen1."""

import re
from collections.abc import Iterator
from typing import Any

from ...storage.errors import InputError
from ...storage.messages.timestamps import read_time
from .device_clocks import is_unset
from .devices import (
    also_called,
    as_object,
    as_text,
    fields_of,
    is_first,
    is_online,
    on_change,
    sensor_on,
)
from .formats import Memory, Message, Record
from .payloads import Fields, decoded

TOPIC = "shelly{suffix}"
TAKES_ID = False

_GEN1 = "shellies/"
_GEN2_END = re.compile(r"(?<=/)(?:status/[^/]*|events/rpc|online)\Z")
_READINGS = {"temperature": "tC", "humidity": "rh", "illuminance": "lux"}
# Relays and meters, whose `temperature:0` is that of their own board.
_MAINS_MODEL = re.compile(r"shelly(?:pro|plus)?[0-9]*em|shellypro", re.IGNORECASE)
_METERS = {"em", "em1", "emdata", "em1data", "pm1"}
_NAMES = {"devicepower_0_battery_percent": "battery"}
# sound: the components whose `errors` has been removed. has_temperature: it has a `temperature:0`.
_UNKNOWN: dict[str, Any] = {"online": None, "probes": [], "sound": []}
_UNKNOWN |= {"has_board": False, "has_temperature": False}
_GEN1_NAMES = {
    "sensor_temperature": "temperature",
    "sensor_humidity": "humidity",
    "sensor_lux": "illuminance",
    "sensor_battery": "battery",
    "temperature": "device_temperature",  # of the relay's own board
}
_GEN1_ALSO_CALLED = {
    "status_lux": "illuminance",
    "status_bat": "battery",
}
_GEN1_IGNORED = {"command", "set", "rpc", "debug", "events", "info"}
_GEN1_IGNORED |= {"temperature_f", "ext_temperature_f"}  # each repeats a reading in °C
_GEN1_IGNORED |= {"ext_temperatures", "ext_temperatures_f", "ext_humidities"}


def patterns(topic: str) -> list[str]:
    topic = topic.rstrip("/")
    if topic.startswith(_GEN1):
        return [f"{topic}/{{subtopic...}}"]
    prefixes = [topic, "Shelly{suffix}"] if topic == TOPIC else [topic]  # as a Wall Display has it
    gen2 = [
        f"{prefix}/{end}" for prefix in prefixes for end in ("status/+", "events/rpc", "online")
    ]
    return [*gen2, *patterns(f"{_GEN1}{{device}}")] if topic == TOPIC else gen2


def read(message: Message) -> Iterator[Record]:
    found, memory = _GEN2_END.search(message.topic), message.memory
    end = message.captures.get("subtopic") or (found[0] if found else "")
    device = message.captures.get("device") or message.topic.removesuffix(f"/{end}")
    if not device:
        raise InputError("the topic names no device")
    if end == "online":
        yield from _presence(
            memory, device, is_online(message.payload), "subtopic" in message.captures
        )
    elif end == "events/rpc":
        yield from _notification(memory, device, as_object(decoded(message.payload)))
    elif end.startswith("status/"):
        status = {end.removeprefix("status/"): decoded(message.payload)}
        yield from _components(memory, device, status, None, is_whole=True)
    elif _GEN1_IGNORED.isdisjoint(end.split("/")):
        yield from _gen1(device, end, decoded(message.payload))


def _known(memory: Memory, device: str) -> dict[str, Any]:
    return _UNKNOWN | (memory.get(f"shelly {device}") or {})


def _note(memory: Memory, device: str, **news: Any) -> None:
    if (known := _known(memory, device)) | news != known:
        memory.put(f"shelly {device}", known | news)


def _presence(memory: Memory, device: str, online: bool, is_gen1: bool) -> Iterator[Record]:
    if is_gen1:  # it reports every 30 seconds, or sleeps
        yield Record(device, {"online": online}, "Device")
        return
    _note(memory, device, online=online)
    yield Record(device, on_change(online), "Device")
    for name in _known(memory, device)["probes"]:
        yield sensor_on(device, name, on_change(online), None)


def _notification(memory: Memory, device: str, frame: dict[str, Any]) -> Iterator[Record]:
    if (method := frame.get("method")) in ("NotifyStatus", "NotifyFullStatus"):
        status = dict(as_object(frame.get("params"), "`params`"))
        seconds = status.pop("ts", None)
        ts = (
            read_time(seconds, "s")
            if type(seconds) in (int, float) and 0 < seconds < 2**33
            else None
        )
        # A battery device reports as it wakes, and until it has the time it gives its uptime.
        ts = None if ts and is_unset(ts) and "devicepower:0" in status else ts
        yield from _components(memory, device, status, ts, is_whole=method == "NotifyFullStatus")


def _components(
    memory: Memory, device: str, status: dict[str, Any], ts: int | None, *, is_whole: bool
) -> Iterator[Record]:
    own: Fields = {}
    errors = dict[str, str]()
    if _MAINS_MODEL.search(device) or any(name.partition(":")[0] in _METERS for name in status):
        _note(memory, device, has_board=True)
    if status.get("temperature:0"):
        _note(memory, device, has_temperature=True)
    known = _known(memory, device)
    is_board = known["has_board"] and known["has_temperature"]
    if is_board and is_first(memory, f"shelly-board {device}"):
        # The store may have the board's reading under the name of the air's.
        yield Record(device, {"temperature": None}, "Device", nulls_are_errors=False)
    for name, content in status.items():
        if content is None:  # a component that has been removed
            continue
        content = _tidied(as_object(content, f"the status of {name[:100]!r}"))
        kind, _, number = name.partition(":")
        if number and (is_whole or "errors" in content):
            content = _with_errors(memory, device, name, content)
        common = "device_temperature" if name == "temperature:0" and is_board else kind
        key = _READINGS.get(kind)
        reading = {common: content.pop(key)} if key and key in content else {}
        failed = {common: content["errors"]} if key and content.get("errors") else {}
        reading |= dict.fromkeys(failed)
        if key and number != "0":  # a probe on an add-on
            fields = fields_of(content | reading) | _if_new(memory, device, name)
            yield sensor_on(device, name, fields, ts)._replace(errors=failed)
        else:
            own |= fields_of({name: content} | reading, _NAMES)
            errors |= failed
    yield Record(device, also_called(own, {"wifi_rssi": "rssi"}), "Device", ts, errors)


def _with_errors(memory: Memory, device: str, name: str, content: dict[str, Any]) -> dict[str, Any]:
    """Give `errors` a null only if the store may have some."""
    sound = _known(memory, device)["sound"]
    if content.get("errors"):
        _note(memory, device, sound=[each for each in sound if each != name])
        return content
    if name in sound:
        return {key: value for key, value in content.items() if key != "errors"}
    _note(memory, device, sound=[*sound, as_text(name, "a component's name")])
    return content | {"errors": None}


def _if_new(memory: Memory, device: str, probe: str) -> Fields:
    """A probe is online while its device is, which may have said so before the probe was known."""
    if probe in (known := _known(memory, device))["probes"]:
        return {}
    _note(memory, device, probes=[*known["probes"], probe])
    return {} if known["online"] is None else on_change(known["online"])


def _tidied(content: dict[Any, Any]) -> dict[Any, Any]:
    content = {key: value for key, value in content.items() if key not in ("id", "tF")}
    if isinstance(inner := content.get("temperature"), dict):
        content["temperature"] = inner.get("tC")
    if isinstance(errors := content.get("errors"), list):  # as one text, which the next replaces
        content["errors"] = ",".join(each for each in errors if isinstance(each, str)) or None
    return content


def _gen1(device: str, end: str, content: Any) -> Iterator[Record]:
    fields: Fields = {}
    if probe := re.fullmatch(r"ext_(temperature|humidity)/([0-9]+)", end):
        yield sensor_on(device, f"ext:{probe[2]}", fields_of({probe[1]: content}), None)
    elif end == "announce":
        said = as_object(content)
        fields = fields_of({"model": said.get("model"), "firmware": said.get("fw_ver")})
    else:
        fields = also_called(fields_of({end: content}, _GEN1_NAMES), _GEN1_ALSO_CALLED)
    yield Record(device, fields, "Device")
