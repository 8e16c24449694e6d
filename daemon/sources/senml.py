"""SenML (RFC 8428), in JSON or CBOR: a vertex for each resolved name."""

import base64
import math
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from ...storage.errors import InputError
from ...storage.messages.timestamps import read_time
from .devices import LONGEST_NAME, as_object
from .formats import Message, Record
from .payloads import Fields, as_value, decoded

TOPIC = "senml/#"
TAKES_ID = True

_ABSOLUTE = 2**28  # a time below this counts from now
_VERSIONS = {*range(1, 11), 26}  # 26 is 10 with more units
_CBOR_LABELS = dict(
    enumerate(
        ("bs", "bv", "bu", "bt", "bn", "bver", "n", "u", "v", "vs", "vb", "s", "t", "ut", "vd"), -6
    )
)
_KINDS = {
    **dict.fromkeys(("bn", "bu", "n", "u", "vs", "vd"), ((str,), "text")),
    **dict.fromkeys(("bt", "bv", "bs", "v", "s", "t", "ut"), ((int, float), "a number")),
    "bver": ((int,), "an integer"),
    "vb": ((bool,), "a boolean"),
}
_BASES = ("bn", "bt", "bu", "bv", "bs", "bver")
_VALUES = ("v", "vs", "vb", "vd")
_BESIDE_VALUE = {"lat": "latitude", "lon": "longitude", "%EL": "battery"}
_ALSO_CALLED = {"Cel": "temperature", "%RH": "humidity", "lx": "illuminance"}


def patterns(topic: str) -> list[str]:
    return [topic]


def read(message: Message) -> Iterator[Record]:
    is_cbor = 0x80 <= message.payload[0] <= 0x9F or message.payload.startswith(b"\xd9\xd9\xf7")
    # With a `now` of 0 a relative time stays one, for this machine's clock may be wrong.
    records = resolve(_from_cbor(message.payload) if is_cbor else decoded(message.payload), 0)
    for record in sorted(records, key=lambda record: (record["t"] < _ABSOLUTE, record["t"])):
        ts = read_time(record["t"], "s") if _ABSOLUTE <= record["t"] < 2**33 else None
        yield Record(record["n"], _fields(record), "Sensor", ts)


def _fields(record: dict[str, Any]) -> Fields:
    unit = record.get("u")
    values = [as_value(record[label]) for label in _VALUES if label in record]
    if values and unit in _BESIDE_VALUE:
        return {_BESIDE_VALUE[unit]: values[0]}
    fields: Fields = {"unit": unit}
    if values:
        fields["value"] = fields[_ALSO_CALLED.get(unit or "", "value")] = values[0]
    if "s" in record:
        fields["sum"] = as_value(record["s"])
    return fields


def resolve(records: Any, now: float) -> list[dict[str, Any]]:
    """Apply a pack's base fields, and make its times absolute. The order is the pack's.

    Raises InputError.
    """
    if not isinstance(records, list | tuple):
        raise InputError("a SenML pack is a list of records")
    base: dict[str, Any] = {}
    resolved = []
    for number, record in enumerate(records, 1):
        try:
            own = _checked(as_object(record, "it"))
            if own.get("bver", version := base.get("bver", 10)) != version and number > 1:
                raise InputError("its `bver` differs from that of the records before it")
            base |= {label: own.pop(label) for label in _BASES if label in own}
            if own:
                resolved.append(_resolved(own, base, now))
        except InputError as error:
            raise InputError(f"record {number}: {error}") from None
    return resolved


def _checked(record: dict[str, Any]) -> dict[str, Any]:
    for label, value in record.items():
        if label.endswith("_"):
            raise InputError(f"the field {label[:40]!r} must be understood, and is not")
        if label in _KINDS and not (value is None and label in ("v", "s")):  # NaN arrives as null
            types, wanted = _KINDS[label]
            if type(value) not in types or (type(value) is int and abs(value) > 2**64):
                raise InputError(f"`{label}` is not {wanted}")
            if label in ("bn", "bu") and len(str(value)) > LONGEST_NAME:
                raise InputError(f"`{label}` is longer than {LONGEST_NAME} characters")
    if record.get("bver", 10) not in _VERSIONS:
        raise InputError(f"`bver` is {record['bver']}, a version of SenML that is not known")
    return dict(record)


def _resolved(own: dict[str, Any], base: dict[str, Any], now: float) -> dict[str, Any]:
    record = own | {"n": base.get("bn", "") + own.get("n", "")}
    if not record["n"]:
        raise InputError("it has no name, in `n` or `bn`")
    if "bu" in base:
        record.setdefault("u", base["bu"])
    values = [label for label in _VALUES if label in own]
    if len(values) > 1:
        raise InputError(f"it has both `{values[0]}` and `{values[1]}`")
    if "bv" in base and ("v" in own or not (values or "s" in own)):
        record["v"] = _added(base["bv"], own.get("v", 0))
    if "bs" in base:
        record["s"] = _added(base["bs"], own.get("s", 0))
    if not any(label in record for label in (*_VALUES, "s")):
        raise InputError("it has neither a value nor a sum")
    if (time := _added(base.get("bt", 0), own.get("t", 0))) is None:
        raise InputError("its time is not a finite number")
    return record | {"t": time if time >= _ABSOLUTE else _added(now, time)}


def _added(one: float, other: float | None) -> float | None:
    if other is None or not math.isfinite(total := one + other):
        return None
    if type(total) is int or not one or not other:
        return total
    return float(Decimal(str(one)) + Decimal(str(other)))  # so 20.1 + 0.1 is 20.2


def _from_cbor(payload: bytes) -> list[dict[Any, Any]]:
    import cbor2

    try:
        return [*map(_with_text_labels, cbor2.loads(payload))]
    except Exception:  # a tag's decoder may raise anything
        raise InputError("the payload is not a SenML pack in CBOR") from None


def _with_text_labels(record: Any) -> dict[Any, Any]:
    labelled = ((_CBOR_LABELS.get(key, key), value) for key, value in record.items())
    return {label: _as_in_json(value) for label, value in labelled if isinstance(label, str)}


def _as_in_json(value: Any) -> Any:
    if isinstance(value, bytes):
        return base64.urlsafe_b64encode(value).decode().rstrip("=")
    return float(value) if isinstance(value, Decimal) else value
