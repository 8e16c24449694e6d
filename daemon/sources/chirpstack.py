"""The events of ChirpStack 4 and 3 (LoRaWAN), in JSON: a vertex for each device."""

import base64
import re
from collections.abc import Iterator
from typing import Any

from ...storage.errors import InputError
from .devices import as_object, as_text, fields_of, ts_in
from .formats import Message, Part, Record, Refusal
from .lorawan import needs_decoder, radio, with_decoded
from .payloads import Fields, decoded

TOPIC = "application/+/device/+"
TAKES_ID = True

_EVENTS = ("up", "status", "log", "error")  # version 3 calls a log event `error`
_UNDECODED = "the uplink has no `object`: its device profile needs a codec that works"


def patterns(topic: str) -> list[str]:
    prefix = re.sub(r"/(?:event(?:/[^/]*)?|#)?\Z", "", topic)
    return [f"{prefix}/event/{event}" for event in _EVENTS]


def read(message: Message) -> Iterator[Part]:
    event = message.topic.rpartition("/")[2]
    if not message.payload.removeprefix(b"\xef\xbb\xbf").lstrip(b" \t\r\n").startswith(b"{"):
        raise InputError("the payload is not a JSON object; the MQTT integration needs json = true")
    content = as_object(decoded(message.payload))
    device = _device(content)
    if event == "up":
        yield from _uplink(device, content, message)
    elif event == "status":
        yield device._replace(fields=device.fields | _status(content))
    elif "UPLINK_CODEC" in (content.get("code"), content.get("type")):
        cause = str(content.get("description", content.get("error")))[:200]
        raise InputError(f"the codec has failed on an uplink of {device.id}: {cause}")


def _device(content: dict[str, Any]) -> Record:
    info = as_object(content.get("deviceInfo", content), "`deviceInfo`")
    eui = _in_hex(as_text(info.get("devEui", info.get("devEUI")), "`devEui`"))
    names = fields_of({"application_name": info.get("applicationName"), "tags": info.get("tags")})
    fields = fields_of({"device_name": info["deviceName"]} if info.get("deviceName") else {})
    ts = ts_in(content, "time") or ts_in(content, "publishedAt")
    return Record(eui, fields, "Device", ts, context=names | {"dev_eui": eui})


def _in_hex(eui: str) -> str:
    """Version 3 writes it in base64, unless its marshaler is json_v3."""
    return base64.b64decode(eui).hex() if re.fullmatch(r"[A-Za-z0-9+/]{11}=", eui) else eui.lower()


def _uplink(device: Record, content: dict[str, Any], message: Message) -> Iterator[Part]:
    payload = content.get("object")
    if payload is None and isinstance(text := content.get("objectJSON"), str) and text:
        payload = decoded(text.encode(errors="replace"))
    fields = device.fields | radio(content.get("rxInfo"), "`rxInfo`")
    own = as_object({} if payload is None else payload, "`object`")
    yield from with_decoded(device._replace(fields=fields), own, message.memory)
    if payload is None and needs_decoder(content.get("fPort"), content.get("data")):
        yield Refusal(_UNDECODED)


def _status(content: dict[str, Any]) -> Fields:
    """A device that has no battery, or cannot measure it, has a level of 0."""
    is_powered = bool(content.get("externalPowerSource"))
    status = {"margin": content.get("margin", 0), "external_power": is_powered}
    level = content.get("batteryLevel")
    if level is not None and not (is_powered or content.get("batteryLevelUnavailable")):
        status["battery"] = round(level, 1) if isinstance(level, float) else level
    return fields_of(status)
