"""Sparkplug B's Protobuf payload, as far as it is read, and the metrics in it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...storage.errors import InputError
from ...storage.memory.values import Value
from .devices import LONGEST_NAME
from .payloads import as_value

try:
    from google.protobuf import descriptor_pb2, descriptor_pool, message, message_factory
except ImportError:
    raise InputError("needs the sparkplug extra: pip install 'starclean[sparkplug]'") from None

# The numbers are those of Eclipse Tahu's sparkplug_b.proto. A * marks a repeated field. Text is
# read as bytes, so that one metric which is not UTF-8 does not cost the others.
_MESSAGES = {
    "Payload": {
        "timestamp": (1, "uint64"),
        "metrics": (2, "*Metric"),
        "seq": (3, "uint64"),
        "uuid": (4, "bytes"),
    },
    "Metric": {
        "name": (1, "bytes"),
        "alias": (2, "uint64"),
        "timestamp": (3, "uint64"),
        "datatype": (4, "uint32"),
        "is_historical": (5, "bool"),
        "is_null": (7, "bool"),
        "properties": (9, "PropertySet"),
        "int_value": (10, "uint32"),
        "long_value": (11, "uint64"),
        "float_value": (12, "float"),
        "double_value": (13, "double"),
        "boolean_value": (14, "bool"),
        "string_value": (15, "bytes"),
        "template_value": (18, "Template"),
    },
    "PropertySet": {"keys": (1, "*bytes"), "values": (2, "*PropertyValue")},
    "PropertyValue": {"int_value": (3, "uint32"), "string_value": (8, "bytes")},
    "Template": {"metrics": (2, "*Metric"), "is_definition": (5, "bool")},
}
_VALUES = ("int_value", "long_value", "float_value", "double_value", "boolean_value")
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_GOOD, _BOOLEAN = 192, 11


def _payload_class() -> Any:
    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto", syntax="proto2")
    for name, fields in _MESSAGES.items():
        described = file.message_type.add(name=name)
        for field, (number, kind) in fields.items():
            label = kinds.LABEL_REPEATED if kind.startswith("*") else kinds.LABEL_OPTIONAL
            added = described.field.add(name=field, number=number, label=label)
            if (kind := kind.lstrip("*")) in _MESSAGES:
                added.type, added.type_name = kinds.TYPE_MESSAGE, f".{kind}"
            else:
                added.type = getattr(kinds, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


Payload = _payload_class()


class Metric(NamedTuple):
    name: str
    alias: int | None
    datatype: int  # 0 if it is not given
    milliseconds: int
    unit: str
    is_historical: bool
    is_usable: bool  # whether it is of a kind that an attribute can hold
    error: str | None  # its quality, if that is not good
    raw: Value | None  # None also if its quality is not good
    members: list["Metric"]  # of a template

    def value(self, datatype: int) -> Value | None:
        raw = self.raw
        if type(raw) is int and (bits := _SIGNED_BITS.get(datatype)):
            # Some senders extend the sign to 32 bits, and some do not.
            raw = (raw + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
        return as_value(raw)


class Content(NamedTuple):
    metrics: list[Metric]
    milliseconds: int  # 0 if it has no time
    seq: int | None


def rebirth_request(milliseconds: int) -> bytes:
    metric = {"name": b"Node Control/Rebirth", "datatype": _BOOLEAN, "boolean_value": True}
    metric["timestamp"] = milliseconds
    return Payload(timestamp=milliseconds, metrics=[metric]).SerializeToString()


def content_of(payload: bytes) -> Content:
    try:
        content = Payload.FromString(payload)
    except (message.DecodeError, RecursionError):
        raise InputError("the payload is not Sparkplug B's Protobuf") from None
    if content.uuid == b"SPBV1.0_COMPRESSED":
        raise InputError("the payload is compressed; turn that off in the edge node")
    metrics = [*_metrics(content.metrics, content.timestamp, is_historical=False)]
    return Content(metrics, content.timestamp, content.seq if content.HasField("seq") else None)


def member_name(template: str, member: Metric) -> str:
    if len(template) > LONGEST_NAME:
        raise InputError(f"a template's name is longer than {LONGEST_NAME} characters")
    return f"{template}/{member.name}"


def _metrics(metrics: Any, sent: int, *, is_historical: bool) -> Iterator[Metric]:
    for metric in metrics:
        if metric.template_value.is_definition:
            continue
        properties = dict(zip(metric.properties.keys, metric.properties.values, strict=False))
        quality, unit = properties.get(b"Quality"), properties.get(b"engUnit")
        is_bad = bool(quality and quality.HasField("int_value") and quality.int_value != _GOOD)
        raw, is_past = _raw(metric), is_historical or metric.is_historical
        time = metric.timestamp or sent
        yield Metric(
            metric.name.decode(errors="replace"),
            metric.alias if metric.HasField("alias") else None,
            metric.datatype,
            time,
            unit.string_value.decode(errors="replace") if unit else "",
            is_past,
            raw is not None or metric.is_null or is_bad,
            f"quality {quality.int_value}" if quality and is_bad else None,
            None if metric.is_null or is_bad else raw,
            [*_metrics(metric.template_value.metrics, time, is_historical=is_past)],
        )


def _raw(metric: Any) -> Value | None:
    if metric.HasField("string_value"):
        return metric.string_value.decode(errors="replace")
    if metric.HasField("float_value"):
        return float(str(np.float32(metric.float_value)))  # 21.3, not 21.299999237060547
    return next((getattr(metric, field) for field in _VALUES if metric.HasField(field)), None)
