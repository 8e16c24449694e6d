"""Tasmota: a device, and a vertex for each sensor that is attached to it."""

import re
from collections.abc import Iterator
from typing import Any

from ...storage.errors import InputError
from .devices import also_called, as_object, fields_of, is_first, is_online, local_ts, sensor_on
from .formats import Memory, Message, Record
from .payloads import Fields, decoded
from .units import converted

TOPIC = "%prefix%/%topic%"
TAKES_ID = True

_ENDS = {"tele": ("SENSOR", "STATE", "LWT"), "stat": ("STATUS8", "STATUS10", "STATUS11", "RESULT")}
_WRAPPERS = {"STATUS8": "StatusSNS", "STATUS10": "StatusSNS", "STATUS11": "StatusSTS"}
_NOT_READINGS = ("Time", "TempUnit", "PressureUnit")
_NAMES = {"carbon_dioxide": "co2", "e_co2": "eco2", "id": "address"}
_ALSO_CALLED = {"battery_percentage": "battery", "wifi_signal": "rssi"}
_INSIDE = ("ESP32", "ENERGY")  # chips, whose temperature says nothing of the room
_NUMBERED = re.compile(r"DS18|MAX31850")  # how the names of 1-Wire probes start


def patterns(topic: str) -> list[str]:
    topic = topic.rstrip("/").replace("%topic%", "{device}")
    for token in ("%hostname%", "%id%"):
        topic = topic.replace(token, f"{{{token[1:-1] if '{device}' in topic else 'device'}}}")
    if "{device}" not in topic:
        raise InputError('must be a FullTopic with %topic% or {device}, as in "%prefix%/%topic%"')
    return [f"{topic.replace('%prefix%', p)}/{end}" for p, ends in _ENDS.items() for end in ends]


def read(message: Message) -> Iterator[Record]:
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
    ts = local_ts(content.get("Time"), message.source.zone)  # only SetOption52 adds an offset
    own = {key: value for key, value in content.items() if key not in _NOT_READINGS}
    sensors = {}
    if kind not in ("STATE", "STATUS11"):
        sensors = {key: own.pop(key) for key in [*own] if isinstance(own[key], dict)}
    fields = also_called(_in_units(fields_of(own, _NAMES), content), _ALSO_CALLED)
    yield Record(device, fields, "Device", ts)
    for name, readings in _by_first_name(message.memory, device, dict(_each_sensor(sensors))):
        key = f"tasmota inside {device}/{name}"
        # An analog input beside an energy meter is the plug's own thermistor.
        is_thermistor = name == "ANALOG" and ("ENERGY" in sensors or message.memory.get(key))
        if not (is_thermistor or name in _INSIDE):
            yield sensor_on(device, name, _in_units(fields_of(readings, _NAMES), content), ts)
            continue
        fields = _of_board(readings, content)
        if name != "ESP32" and "device_temperature" in fields and is_first(message.memory, key):
            # The store may have its reading under the name of the air's.
            fields |= _in_units({"temperature": None}, content)
        yield sensor_on(device, name, fields, ts)._replace(nulls_are_errors=False)


def _of_board(readings: dict[str, Any], content: dict[str, Any]) -> Fields:
    fields = fields_of(readings, _NAMES | {"temperature": "device_temperature"})
    fields = _in_units(also_called(fields, {"temperature1": "device_temperature"}), content)
    if "device_temperature_f" in fields:
        fields["device_temperature"] = converted(fields["device_temperature_f"], "°F")
    return fields


def _by_first_name(memory: Memory, device: str, sensors: dict[str, dict]) -> list[tuple[str, dict]]:
    """Tasmota numbers its probes afresh when one comes or goes. Each keeps its first name."""
    probes = {
        name: address
        for name, readings in sensors.items()
        if _NUMBERED.match(name) and isinstance(address := readings.get("Id"), str) and address
    }
    if not probes or len({*probes.values()}) < len(probes):
        return [*sensors.items()]
    names = dict(memory.get(key := f"tasmota probes {device}") or {})  # by address
    for name, address in probes.items():
        if address not in names:
            holder = next((other for other, has in names.items() if has == name), None)
            is_free = holder not in probes.values()  # so a new probe replaces one that has gone
            names[address] = name if is_free else f"{name}-{address}"
            names.pop(holder if is_free else None, None)
    memory.put(key, names)
    return [(names.get(probes.get(name), name), readings) for name, readings in sensors.items()]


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
