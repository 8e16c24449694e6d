"""Telegraf's JSON, one metric or a batch: a vertex for each series."""

import re
from typing import Any

from ...storage.errors import InputError
from ...storage.messages.timestamps import read_time, zone_named
from .devices import as_object, fields_of, oldest_first
from .formats import Message, Record
from .payloads import as_value, decoded
from .settings import Source

TOPIC = "telegraf/#"
TAKES_ID = True


def patterns(topic: str) -> list[str]:
    return [topic]


def read(message: Message) -> list[Record]:
    content = as_object(decoded(message.payload))
    metrics = content.get("metrics", [content])
    if not isinstance(metrics, list):
        raise InputError("`metrics` is not a list")
    records = [_record(as_object(metric, "a metric"), message.source) for metric in metrics]
    return sorted(records, key=lambda record: oldest_first(record.ts))


def _record(metric: dict[str, Any], source: Source) -> Record:
    name, tags = metric.get("name"), as_object(metric.get("tags") or {}, "`tags`")
    if not name or not isinstance(name, str):
        raise InputError('a metric has no `name`; Telegraf needs data_format = "json"')
    fields = fields_of(as_object(metric.get("fields"), "`fields`"))
    for tag, value in fields_of(tags).items():
        fields[f"tag_{tag}" if tag in fields else tag] = value
    fields.setdefault("measurement", name)
    pairs = (f"{_escaped(tag)}={_escaped(str(as_value(tags[tag])))}" for tag in sorted(tags))
    series = ",".join([re.sub(r"[, ]", r"\\\g<0>", name), *pairs])
    if source.time == "timestamp":  # the source says how to read it
        return Record(series, fields | {"timestamp": as_value(metric.get("timestamp"))}, name)
    return Record(series, fields, name, _ts(metric.get("timestamp"), source.zone))


def _escaped(text: str) -> str:
    return re.sub(r"[,= \\]", r"\\\g<0>", text)


def _ts(time: Any, zone: str | None) -> int | None:
    if time is None:
        return None
    if type(time) is int:
        # The unit is any power of ten, and since 2001 a time in nanoseconds has 19 digits.
        return time * 10 ** (19 - len(str(time))) if 10**9 <= time < 10**19 else 0
    if not isinstance(time, str | float):
        raise InputError("`timestamp` is neither a number nor text")
    try:
        return read_time(time, zone=zone_named(zone) if zone else None)
    except ValueError as error:
        raise InputError(f"`timestamp` {error}".replace("ZONE", "`zone`")) from None
