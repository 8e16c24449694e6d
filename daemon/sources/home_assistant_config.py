"""A configuration of Home Assistant's MQTT discovery, as the entities that it announces."""

import re
from collections.abc import Iterator
from typing import Any

from msgspec import Struct

from ...storage.errors import InputError
from .devices import as_object, as_objects, as_text
from .media import medium_of
from .topics import Pattern, split_share
from .units import common_unit
from .value_templates import parsed

PLATFORMS = ("sensor", "binary_sensor", "switch")

# Only those of the options that are read here.
_ABBREVIATIONS = {
    "avty": "availability", "avty_mode": "availability_mode", "avty_t": "availability_topic",
    "avty_tpl": "availability_template", "cmps": "components", "cns": "connections",
    "dev": "device", "dev_cla": "device_class", "ent_cat": "entity_category",
    "exp_aft": "expire_after", "ids": "identifiers", "mdl": "model", "mf": "manufacturer",
    "migr_discvry": "migrate_discovery", "p": "platform", "pl_avail": "payload_available",
    "pl_not_avail": "payload_not_available", "pl_off": "payload_off", "pl_on": "payload_on",
    "sa": "suggested_area", "stat_cla": "state_class", "stat_off": "state_off",
    "stat_on": "state_on", "stat_t": "state_topic", "sw": "sw_version", "t": "topic",
    "unit_of_meas": "unit_of_measurement", "val_tpl": "value_template",
}  # fmt: skip
_SHARED = {"~", "device", "state_topic", "payload_available", "payload_not_available"}
_SHARED |= {"availability", "availability_mode", "availability_topic", "availability_template"}
_OF_DEVICE = {"name": "name", "manufacturer": "vendor", "model": "model", "sw_version": "firmware"}
# By device class: the common name, and its unit.
_OF_AIR = {
    "temperature": ("temperature", "°C"),
    "humidity": ("humidity", "%"),
    "atmospheric_pressure": ("pressure", "hPa"),
    "pressure": ("pressure", "hPa"),
    "carbon_dioxide": ("co2", "ppm"),
    "illuminance": ("illuminance", "lx"),
}
_OF_HEALTH = {"battery": ("battery", "%"), "signal_strength": ("rssi", "dBm")}
_IN_ANY_KEY = re.compile(r"esp[0-9]*|device[0-9]+", re.IGNORECASE)  # as part of the device's id
_BAROMETRIC = ("hpa", "mbar", "pa", "kpa", "mmhg", "inhg")  # bar and psi are for pipes and tyres


class Availability(Struct, frozen=True):
    topic: str
    template: str
    online: str
    offline: str


class Entity(Struct, kw_only=True):
    id: str
    config: str  # the topic that has announced it
    device: str  # the id of its device's vertex, if it has one
    area: str
    room: str  # its area, unless it is outside it
    attrs: dict[str, str]
    device_attrs: dict[str, str]
    topic: str  # of its state
    template: str
    unit: str
    common: str  # the common name of its reading, if it has one
    is_number: bool
    on_off: list[str]  # the two states of one that is binary
    reports_on_change: bool
    availability: list[Availability]
    mode: str
    fault: str  # why its state cannot be read

    @property
    def topics(self) -> set[str]:
        return {self.topic, *(each.topic for each in self.availability)} - {""}


def entities_in(content: Any, topic: str, levels: list[str], problems: list[str]) -> list[Entity]:
    """`levels` are those of the topic after its prefix. What is left unread goes to `problems`."""
    platform, *names = levels
    options = _spelled_out(content, "the configuration")
    if options.get("migrate_discovery"):  # another topic is about to announce the same entities
        return []
    found = _components(options, names) if platform == "device" else [(platform, names, options)]
    entities = {}
    for platform, path, own in found:
        vertex = "/".join(path if platform == "sensor" else [*path[:-1], platform, path[-1]])
        said: list[str] = []
        try:
            entities[vertex] = _entity(vertex, topic, platform, path[-1], own, said)
        except InputError as error:
            if levels[0] != "device":
                raise
            said.append(str(error))
        problems += (f"{vertex[:200]}: {each}" for each in said)
    return [*entities.values()]


def _spelled_out(content: Any, what: str) -> dict[str, Any]:
    return {_ABBREVIATIONS.get(key, key): value for key, value in as_object(content, what).items()}


def _components(options: dict[str, Any], names: list[str]) -> Iterator[tuple[str, list[str], dict]]:
    shared = {key: value for key, value in options.items() if key in _SHARED}
    for key, content in as_object(options.get("components"), "`components`").items():
        own = _spelled_out(content, f"the component {key[:100]!r}")
        platform = as_text(own.pop("platform", None), f"the `platform` of {key[:100]!r}")
        if own and platform in PLATFORMS:  # one that has only its platform is being removed
            yield platform, [*names, as_text(key, "a component's name")], shared | own


def _text(options: dict[str, Any], name: str, default: str = "") -> str:
    if (value := options.get(name)) is None or value == "":
        return default
    return as_text(str(value) if isinstance(value, bool | float) else value, f"`{name}`")


def _topic(options: dict[str, Any], name: str, base: str) -> str:
    topic = _text(options, name)
    if base and topic.startswith("~"):
        topic = base + topic[1:]
    elif base and topic.endswith("~"):
        topic = topic[:-1] + base
    # A broker ends the connection of a client that subscribes to a malformed filter.
    if not topic.isprintable() or split_share(topic)[0] or topic.startswith("$share"):
        raise InputError(f"`{name}` is not a topic that can be followed")
    try:
        if ("+" in topic or "#" in topic) and Pattern(topic).filter != topic:
            raise InputError("has both a wildcard and braces")
    except InputError as error:
        raise InputError(f"`{name}` {error}") from None
    return topic


def _template(options: dict[str, Any], name: str) -> tuple[str, str]:
    """Return the template if it can be read, and else why it cannot."""
    try:
        if text := _text(options, name):
            parsed(text)
    except InputError as error:
        return "", f"its `{name}` {str(options[name])[:200]!r} cannot be read: {error}"
    return text, ""


def _availability(options: dict[str, Any], problems: list[str]) -> Iterator[Availability]:
    listed, names = options.get("availability"), ("topic", "value_template")
    if not listed:
        listed, names = options, ("availability_topic", "availability_template")
    for item in as_objects([listed] if isinstance(listed, dict) else listed, "`availability`"):
        own = _spelled_out(item, "`availability`")
        template, fault = _template(own, names[1])
        if fault:
            problems.append(fault)
        elif topic := _topic(own, names[0], _text(options, "~")):
            online = _text(own, "payload_available", "online")
            offline = _text(own, "payload_not_available", "offline")
            yield Availability(topic, template, online, offline)


def _device_id(device: dict[str, Any]) -> str:
    if not (names := device.get("identifiers") or device.get("connections")):
        return ""
    first = names[0] if isinstance(names, list) else names
    first = first[-1] if isinstance(first, list) and first else first  # a kind and an address
    return f"device:{as_text(first, 'the identifier of its device')}"


def _entity(
    vertex: str, config: str, platform: str, key: str, options: dict[str, Any], problems: list[str]
) -> Entity:
    device = _spelled_out(options.get("device") or {}, "`device`")
    name, area = _text(options, "name"), _text(device, "suggested_area")
    kind = _text(options, "device_class").strip().lower()
    unit = _text(options, "unit_of_measurement").strip()
    topic = _topic(options, "state_topic", _text(options, "~"))
    if not topic and platform != "switch":
        raise InputError("the configuration has no `state_topic`")
    template, fault = _template(options, "value_template")
    problems += [fault] if fault else []
    medium = medium_of(f"{name} {_IN_ANY_KEY.sub('', key)}", _text(device, "name"), area)
    medium = "board" if _text(options, "entity_category") else medium
    is_sensor, scale = platform == "sensor", unit or ("%" if kind == "humidity" else "")
    on_off = [
        _text(options, f"state_{state}" if platform == "switch" else "")
        or _text(options, f"payload_{state}", state.upper())
        for state in ("on", "off")
    ]
    attrs = {"name": name, "device_class": kind, "unit": unit, "area": area}
    return Entity(
        id=vertex,
        config=config,
        device=_device_id(device),
        area=area,
        room="" if medium == "outdoors" else area,
        attrs={attr: value for attr, value in attrs.items() if value},
        device_attrs={new: text for old, new in _OF_DEVICE.items() if (text := _text(device, old))},
        topic="" if fault else topic,
        template=template,
        unit=scale,
        common=_common_name(kind, scale, medium, problems) if is_sensor else "",
        is_number=is_sensor and bool(scale or options.get("state_class")),
        on_off=[] if is_sensor else on_off,
        reports_on_change=not (is_sensor or options.get("expire_after")),
        availability=[*_availability(options, problems)],
        mode=_text(options, "availability_mode", "latest"),
        fault="unreadable template" if fault else "",
    )


def _common_name(kind: str, unit: str, medium: str, problems: list[str]) -> str:
    name, wanted = (_OF_AIR | _OF_HEALTH).get(kind, ("", ""))
    if kind not in _OF_AIR:
        return name if common_unit(unit) == wanted else ""
    if kind == "pressure" and unit.lower() not in _BAROMETRIC:
        return ""
    if common_unit(unit) != wanted:
        problems.append(f"it is no `{name}`, since its unit {unit[:40]!r} is not known")
        return ""
    if medium in ("air", "outdoors") or (name in ("co2", "illuminance") and medium != "board"):
        return name
    if name == "temperature":
        return "device_temperature" if medium == "board" else "probe_temperature"
    return ""
