"""Zigbee2MQTT: which topic is what, and the states of devices and groups."""

from collections.abc import Iterator

from ...storage.errors import InputError
from ...storage.messages.timestamps import read_time
from .devices import as_object, fields_of, is_first, is_online
from .formats import Message, Part, Record
from .payloads import Fields, decoded
from .zigbee_network import Network

TOPIC = "zigbee2mqtt"
TAKES_ID = False


def patterns(topic: str) -> list[str]:
    return [f"{topic.removesuffix('/#').rstrip('/')}/{{subtopic...}}"]


def read(message: Message) -> Iterator[Part]:
    name, payload = message.captures["subtopic"], message.payload
    network = Network(message.memory, f"zigbee2mqtt {message.topic.removesuffix(name)}")
    first, *others = name.split("/")
    if network.knows(name):
        yield from _about(network, message, name, _state(as_object(decoded(payload), "a state")))
    elif name == "bridge/devices":
        yield from network.take_devices(payload)
    elif name == "bridge/groups":
        yield from network.take_groups(payload)
    elif name == "bridge/response/networkmap":
        yield from network.take_map(payload)
    elif first == "bridge":
        return
    elif first and others[-1:] == ["availability"]:
        yield from _about(network, message, name.rpartition("/")[0], {"online": is_online(payload)})
    elif {"set", "get"}.isdisjoint(others) and not network.is_under_device(name):
        content = decoded(payload)
        if isinstance(content, dict) or not others:  # else one attribute, as in lamp/action
            yield from _about(network, message, name, _state(as_object(content, "a state")))


def _state(content: dict) -> Fields:
    fields = fields_of(content)
    if "illuminance_lux" in fields:  # then `illuminance` is the sensor's raw number
        fields["illuminance"] = fields.pop("illuminance_lux")
    return fields


def _about(network: Network, message: Message, name: str, fields: Fields) -> Iterator[Part]:
    if not name.strip("/"):
        raise InputError("the topic names no device")
    ts, label = None if message.source.time else _last_seen(fields), None
    # The bridge does not keep the link quality in its cache, from which it repeats states.
    is_cached = ts is None and fields.get("linkquality", 0) is None
    heard = network.last_heard(name)
    if is_cached and heard is not None:
        return
    if group := not network.knows(name) and network.group_numbered(name):
        name = group
    elif not network.knows(name):
        if message.is_retained and network.has_disowned(fields):
            return
        network.note_stranger(name, fields)
        label = "Device"
        yield from network.room_of(name)
    if has_link := "linkquality" in fields:
        network.note_heard(name, fields)
        fields = {key: v for key, v in fields.items() if v is not None or key != "linkquality"}
    if {"temperature", "power", "state"} <= fields.keys():  # it is inside a plug or a relay
        fields.setdefault("device_temperature", fields.pop("temperature"))
        # The store may have that reading under the name of the air's.
        if is_first(message.memory, f"zigbee2mqtt-board {name}"):
            fields["temperature"] = None
    # Only the bridge's Home Assistant extension writes a null link. Else the field is just missing.
    if heard and ts is None and not (has_link or message.source.time):
        fields = {key: v for key, v in fields.items() if key not in heard or heard[key] != v}
        network.note_heard(name, {key: v for key, v in heard.items() if key not in fields})
    # Here a null stands for a reading that the device has yet to send.
    yield Record(name, fields, label, ts, is_cached=is_cached, nulls_are_errors=False)


def _last_seen(fields: Fields) -> int | None:
    try:
        return None if (seen := fields.get("last_seen")) is None else read_time(seen)
    except ValueError:
        return None
