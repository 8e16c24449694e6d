"""Tasmota: a device, and a vertex for each sensor that is attached to it."""

import re
from collections.abc import Iterator
from typing import Any

from ...storage.errors import InputError
from ...storage.messages.timestamps import read_time, zone_named
from .devices import as_object, believed, fields_of, is_online, sensor_on
from .formats import Message, Record, Update
from .payloads import Fields, decoded

TOPIC = "%prefix%/%topic%"
TAKES_ID = False

_ENDS = {"tele": ("SENSOR", "STATE", "LWT"), "stat": ("STATUS8", "STATUS10", "STATUS11", "RESULT")}
_WRAPPERS = {"STATUS8": "StatusSNS", "STATUS10": "StatusSNS", "STATUS11": "StatusSTS"}
_NOT_READINGS = ("Time", "TempUnit", "PressureUnit")
_NAMES = {"carbon_dioxide": "co2", "e_co2": "eco2", "id": "address"}
_CHIP_NAMES = {"temperature": "device_temperature"}  # which says nothing of the room


def patterns(topic: str) -> list[str]:
    topic = topic.rstrip("/").replace("%topic%", "{device}")
    for token in ("%hostname%", "%id%"):
        topic = topic.replace(token, f"{{{token[1:-1] if '{device}' in topic else 'device'}}}")
    if "{device}" not in topic:
        raise InputError('must be a FullTopic with %topic% or {device}, as in "%prefix%/%topic%"')
    return [f"{topic.replace('%prefix%', p)}/{end}" for p, ends in _ENDS.items() for end in ends]


def read(message: Message) -> Iterator[Record | Update]:
    device, kind = message.captures["device"], message.topic.rpartition("/")[2]
    if kind == "LWT":
        yield Record(device, {"online": is_online(message.payload)}, "Device")
        return
    content = as_object(decoded(message.payload))
    if kind == "RESULT":  # the answer to any command, of which only the relays are state
        if relays := {k: v for k, v in content.items() if re.fullmatch(r"POWER[0-9]*", k)}:
            yield Record(device, fields_of(relays), "Device")
        return
    if wrapper := _WRAPPERS.get(kind):
        content = as_object(content.get(wrapper), f"`{wrapper}`")
    ts = _ts(content.get("Time"), message.source.zone)
    own = {key: value for key, value in content.items() if key not in _NOT_READINGS}
    sensors = {}
    if kind not in ("STATE", "STATUS11"):
        sensors = {key: own.pop(key) for key in [*own] if isinstance(own[key], dict)}
    yield Record(device, _in_units(fields_of(own, _NAMES), content), "Device", ts)
    for name, readings in _each_sensor(sensors):
        fields = fields_of(readings, _CHIP_NAMES if name == "ESP32" else _NAMES)
        yield from sensor_on(device, name, _in_units(fields, content), ts)


def _each_sensor(sensors: dict[str, dict]) -> Iterator[tuple[str, dict]]:
    for name, readings in sensors.items():
        if all(isinstance(each, dict) for each in readings.values()):  # a bus, such as DS18x20
            yield from ((f"{name}/{key}", each) for key, each in readings.items())
        else:
            yield name, readings


def _in_units(fields: Fields, content: dict[str, Any]) -> Fields:
    """A reading in another unit goes by another name, and removes the one in the usual unit."""
    suffixes = {}
    if content.get("TempUnit") == "F":
        suffixes |= {"temperature": "_f", "dew_point": "_f", "heat_index": "_f"}
    if (unit := content.get("PressureUnit")) in ("mmHg", "inHg"):
        suffixes["pressure"] = f"_{unit.lower()}"
    named: Fields = {}
    for name, value in fields.items():
        suffix = next((suffix for word, suffix in suffixes.items() if word in name), "")
        named[name] = None
        named[name + suffix] = value
    return named


def _ts(time: Any, zone: str | None) -> int | None:
    """`Time` is the device's local time, and has an offset only under SetOption52."""
    if not isinstance(time, str):
        return None
    try:
        return believed(read_time(time, zone=zone_named(zone) if zone else None))
    except ValueError:
        return None
