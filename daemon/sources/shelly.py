"""Shelly: the components of Gen2 and later, and the one value a topic of Gen1."""

import re
from collections.abc import Iterator
from typing import Any

from ...storage.errors import InputError
from ...storage.messages.timestamps import read_time
from .devices import as_object, believed, fields_of, is_online, sensor_on
from .formats import Message, Record, Update
from .payloads import Fields, decoded

TOPIC = "shelly{suffix}"
TAKES_ID = False

_GEN1 = "shellies/"
_GEN2_END = re.compile(r"(?<=/)(?:status/[^/]*|events/rpc|online)\Z")
_READINGS = {"temperature": "tC", "humidity": "rh", "illuminance": "lux"}
_NAMES = {"devicepower_0_battery_percent": "battery"}
_GEN1_NAMES = {
    "sensor_temperature": "temperature",
    "sensor_humidity": "humidity",
    "sensor_lux": "illuminance",
    "sensor_battery": "battery",
    "temperature": "device_temperature",  # of the relay's own board
}
_GEN1_IGNORED = {"command", "set", "rpc", "debug", "events", "info"}
_GEN1_IGNORED |= {"temperature_f", "ext_temperature_f"}  # each repeats a reading in °C
_GEN1_IGNORED |= {"ext_temperatures", "ext_temperatures_f", "ext_humidities"}


def patterns(topic: str) -> list[str]:
    topic = topic.rstrip("/")
    if topic.startswith(_GEN1):
        return [f"{topic}/{{subtopic...}}"]
    gen2 = [f"{topic}/{end}" for end in ("status/+", "events/rpc", "online")]
    return [*gen2, *patterns(f"{_GEN1}{{device}}")] if topic == TOPIC else gen2


def read(message: Message) -> Iterator[Record | Update]:
    found = _GEN2_END.search(message.topic)
    end = message.captures.get("subtopic") or (found[0] if found else "")
    device = message.captures.get("device") or message.topic.removesuffix(f"/{end}")
    if not device:
        raise InputError("the topic names no device")
    if end == "online":
        yield Record(device, {"online": is_online(message.payload)}, "Device")
    elif end == "events/rpc":
        yield from _notification(device, as_object(decoded(message.payload)))
    elif end.startswith("status/"):
        status = {end.removeprefix("status/"): decoded(message.payload)}
        yield from _components(device, status, None, is_whole=True)
    elif _GEN1_IGNORED.isdisjoint(end.split("/")):
        yield from _gen1(device, end, decoded(message.payload))


def _notification(device: str, frame: dict[str, Any]) -> Iterator[Record | Update]:
    if (method := frame.get("method")) in ("NotifyStatus", "NotifyFullStatus"):
        status = dict(as_object(frame.get("params"), "`params`"))
        seconds = status.pop("ts", None)
        is_time = type(seconds) in (int, float) and 0 < seconds < 2**33
        ts = believed(read_time(seconds, "s")) if is_time else None
        yield from _components(device, status, ts, is_whole=method == "NotifyFullStatus")


def _components(
    device: str, status: dict[str, Any], ts: int | None, *, is_whole: bool
) -> Iterator[Record | Update]:
    own: Fields = {}
    for name, content in status.items():
        if content is None:  # a component that has been removed
            continue
        content = _tidied(as_object(content, f"the status of {name[:100]!r}"))
        kind, _, number = name.partition(":")
        if number and is_whole:
            content.setdefault("errors", None)
        reading = {kind: content.pop(key)} if (key := _READINGS.get(kind)) in content else {}
        if key and number != "0":  # a probe on an add-on
            yield from sensor_on(device, name, fields_of(content | reading), ts)
        else:
            own |= fields_of({name: content} | reading, _NAMES)
    yield Record(device, own, "Device", ts)


def _tidied(content: dict[Any, Any]) -> dict[Any, Any]:
    content = {key: value for key, value in content.items() if key not in ("id", "tF")}
    if isinstance(inner := content.get("temperature"), dict):
        content["temperature"] = inner.get("tC")
    if isinstance(errors := content.get("errors"), list):  # as one text, which the next replaces
        content["errors"] = ",".join(each for each in errors if isinstance(each, str)) or None
    return content


def _gen1(device: str, end: str, content: Any) -> Iterator[Record | Update]:
    fields: Fields = {}
    if probe := re.fullmatch(r"ext_(temperature|humidity)/([0-9]+)", end):
        yield from sensor_on(device, f"ext:{probe[2]}", fields_of({probe[1]: content}), None)
    elif end == "announce":
        said = as_object(content)
        fields = fields_of({"model": said.get("model"), "firmware": said.get("fw_ver")})
    else:
        fields = fields_of({end: content}, _GEN1_NAMES)
    yield Record(device, fields, "Device")
