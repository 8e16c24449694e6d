"""What the LoRaWAN formats share: the names of a decoder's fields, and the radio's figures."""

import re
from collections.abc import Collection, Iterator
from typing import Any

from ...storage.memory.values import Value
from .devices import as_objects, fields_of
from .formats import Memory, Record
from .payloads import Fields, as_value, bare_value

# The names that say both what is measured and in which unit: Dragino's, Cayenne LPP's in both
# servers' spellings, and some that spell it out.
_SPELLINGS = {
    "temperature": r"temp_c_sht[0-9]*|temperature(_sensor)?_[0-9]+|(air|ambient)_temperature",
    "humidity": r"hum_sht[0-9]*|(relative_humidity|humidity_sensor)_[0-9]+|(air|relative)_humidity",
    "pressure": r"(barometric_pressure|barometer)_[0-9]+|pressure_h_?pa",
    "co2": r"co2_ppm",
    "illuminance": r"ill_lx|(luminosity|illuminance_sensor)_[0-9]+|lux",
    "battery": r"battery_(percent|percentage|pct)",
}
_PATTERNS = {common: re.compile(spelling) for common, spelling in _SPELLINGS.items()}
_READING = re.compile(
    "|".join([*_SPELLINGS, *_SPELLINGS.values(), r"temp_c\w*|temperature_f|bat_v"])
)
_NOT_AIR = re.compile(r"moisture|ec|conductivity|ph|soil_\w+")
_NO_PROBE = 327.67  # what a Dragino sends for a probe that does not answer
_APPLICATION_PORTS = range(1, 200)  # the others carry the network's own messages


def needs_decoder(port: Any, data: Any) -> bool:
    return bool(data) and type(port) is int and port in _APPLICATION_PORTS


def radio(gateways: Any, what: str) -> Fields:
    """Return the figures of the gateway that has heard an uplink best. JSON leaves out a 0."""
    heard = [
        (rssi, each.get("snr", each.get("loRaSNR", 0)))
        for each in as_objects(gateways or [], what)
        if isinstance(rssi := each.get("rssi", each.get("channel_rssi")), int | float)
    ]
    if not heard:
        return {}
    rssi, snr = max(heard, key=lambda figures: figures[0])
    return {"rssi": as_value(rssi), "snr": as_value(snr)}


def with_decoded(
    record: Record, decoded: dict[str, Any], memory: Memory, taken: Collection[str] = ()
) -> Iterator[Record]:
    """Add a decoder's fields to what the network says. `taken` has names that others give."""
    fields = {name: _as_number(name, value) for name, value in fields_of(decoded).items()}
    errors = dict[str, str]()
    known = memory.get(key := f"lorawan {record.id}") or {}
    news = known | _shown_by(fields, [*fields, *record.fields], known)
    if news != known:
        memory.put(key, news)
    for name, value in fields.items():
        if name.startswith("temp_c") and value == _NO_PROBE:
            errors[name] = "no probe"
    fields |= dict.fromkeys(errors)
    if "battery" in fields and (name := news.get("battery_name")):
        fields[name] = fields.pop("battery")
    if "temperature" in fields and news.get("is_probe"):
        fields["probe_temperature"] = fields.pop("temperature")
    for name in fields.keys() & {*record.fields, *record.context, *taken}:
        fields[f"decoded_{name}"] = fields.pop(name)
    for common in _SPELLINGS:
        own, before = _only(news, common), _only(known, common)
        if common in fields or common in taken:
            continue
        if own and own in fields:
            fields[common] = fields[own]
            errors |= {common: errors[own]} if own in errors else {}
        elif before and not own:  # it has turned out to be one of several
            yield record._replace(fields={common: None}, nulls_are_errors=False)
    yield record._replace(fields=fields | record.fields, errors=errors)


def _as_number(name: str, value: Value | None) -> Value | None:
    """Many decoders round with JavaScript's `toFixed`, which gives text."""
    return bare_value(value) if isinstance(value, str) and _READING.fullmatch(name) else value


def _shown_by(fields: Fields, names: list[str], known: dict[str, Any]) -> dict[str, Any]:
    """Return what these fields show of a device. Its next uplink may have only some of them."""
    shown: dict[str, Any] = {}
    for common, pattern in _PATTERNS.items():
        if found := {name for name in fields if pattern.fullmatch(name) or name == common}:
            shown[common] = sorted(found.union(known.get(common, ())))[:2]
    has_air = "humidity" in fields or {"temperature", "soil_temperature"} <= fields.keys()
    if any(map(_NOT_AIR.fullmatch, names)) and not has_air:
        shown["is_probe"] = True
    if isinstance(battery := fields.get("battery"), int | float):
        if 0 < battery < 15 and battery % 1:
            shown["battery_name"] = "battery_voltage"
        elif 1000 < battery < 15_000:
            shown["battery_name"] = "battery_mv"
    if shown.get("battery") and (shown | known).get("battery_name"):
        shown["battery"] = [name for name in shown["battery"] if name != "battery"]
    return shown


def _only(known: dict[str, Any], common: str) -> str | None:
    """Return the field that stands for a common name, unless the device has several or none."""
    names = known.get(common, ())
    is_probe = common == "temperature" and known.get("is_probe")
    return names[0] if len(names) == 1 and not (is_probe and "air" not in names[0]) else None
