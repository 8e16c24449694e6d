"""The uplinks of The Things Stack (LoRaWAN): a vertex for each end device."""

from collections.abc import Iterator
from typing import Any

from .devices import as_object, as_objects, as_text, fields_of, oldest_first, ts_in
from .formats import Memory, Message, Part, Record, Refusal
from .lorawan import needs_decoder, radio, with_decoded
from .payloads import Fields, decoded

TOPIC = "v3/+/devices/+/up"
TAKES_ID = True

_COMMON = {
    "air_temperature": "temperature",
    "air_relative_humidity": "humidity",
    "air_pressure": "pressure",
    "air_co2": "co2",
    "air_light_intensity": "illuminance",
}
_UNDECODED = "the uplink has no `decoded_payload`: its device needs a payload formatter that works"


def patterns(topic: str) -> list[str]:
    return [topic]


def read(message: Message) -> Iterator[Part]:
    content = as_object(decoded(message.payload))
    if "uplink_message" not in content and not message.topic.endswith("/up"):
        return  # a join, a downlink or a location
    uplink = as_object(content.get("uplink_message"), "`uplink_message`")
    ts = ts_in(uplink, "received_at") or ts_in(content, "received_at")
    device = _device(as_object(content.get("end_device_ids"), "`end_device_ids`"))
    device = device._replace(ts=ts, sent_ts=ts)
    by_time = _normalized(uplink.get("normalized_payload"), ts)
    taken = {name for fields in by_time.values() for name in fields}
    fields = by_time.pop(ts, {}) | radio(uplink.get("rx_metadata"), "`rx_metadata`")
    payload = uplink.get("decoded_payload")
    own = as_object({} if payload is None else payload, "`decoded_payload`")
    records = [
        *_battery(device, uplink.get("last_battery_percentage"), message.memory),
        *(device._replace(fields=each, ts=time) for time, each in by_time.items()),
        *with_decoded(device._replace(fields=fields), own, message.memory, taken),
    ]
    yield from sorted(records, key=lambda record: oldest_first(record.ts))
    is_read = payload is not None or taken
    if not is_read and needs_decoder(uplink.get("f_port"), uplink.get("frm_payload")):
        yield Refusal(_UNDECODED)


def _device(ids: dict[str, Any]) -> Record:
    application = as_object(ids.get("application_ids"), "`application_ids`").get("application_id")
    names: Fields = {
        "application_id": as_text(application, "`application_id`"),
        "device_id": as_text(ids.get("device_id"), "`device_id`"),
    }
    vertex = f"{names['application_id']}/{names['device_id']}"
    if ids.get("dev_eui"):
        names["dev_eui"] = as_text(ids["dev_eui"], "`dev_eui`")
    return Record(vertex, {}, "Device", context=names)


def _normalized(payload: Any, sent_ts: int | None) -> dict[int | None, Fields]:
    """Return the fields of each time. A name that comes again at one time gets a number."""
    measurements = [payload] if isinstance(payload, dict) else payload or []
    values: dict[int | None, dict[str, list[Any]]] = {}
    for each in as_objects(measurements, "`normalized_payload`"):
        of_time = values.setdefault(ts_in(each, "time") or sent_ts, {})
        content = {key: value for key, value in each.items() if key != "time"}
        for name, value in fields_of(content, {"battery": "battery_voltage"}).items():
            of_time.setdefault(name, []).append(value)
    return {ts: dict(_named(of_time)) for ts, of_time in values.items()}


def _named(values: dict[str, list[Any]]) -> Iterator[tuple[str, Any]]:
    for name, (first, *others) in values.items():
        yield name, first
        yield from ((f"{name}_{number}", value) for number, value in enumerate(others, 2))
        if name in _COMMON and not others:
            yield _COMMON[name], first


def _battery(device: Record, status: Any, memory: Memory) -> Iterator[Record]:
    """Each uplink repeats the device's last answer to a status request, which counts once."""
    status = as_object(status or {}, "`last_battery_percentage`")
    ts, level = ts_in(status, "received_at"), status.get("value")
    if not isinstance(level, int | float) or abs(level) > 1000:
        return
    if memory.get(key := f"lorawan-status {device.id}") != [ts, level]:
        memory.put(key, [ts, level])
        yield device._replace(fields={"battery": round(level, 1)}, ts=ts or device.ts)
