"""What the formats of PLC gateways share: a vertex for each tag, with its value or its error."""

import json
from collections.abc import Iterable
from typing import Any, NamedTuple

from ...storage.errors import InputError
from .devices import oldest_first
from .formats import Message, Record
from .mapping import filled
from .payloads import Fields, as_value

_GOOD = ("true", "good", "192")  # 192 is OPC DA's


class Tag(NamedTuple):
    id: str
    value: Any
    error: str | int | None
    ts: int | None
    names: Fields  # the parts of its id, for templates
    details: Fields


def flaw_of(quality: Any) -> str | None:
    """Return the error for a quality. One that is not known to be good is bad."""
    if (text := str(quality).lower()) in _GOOD:
        return None
    return f"quality {'bad' if text == 'false' else text[:40]}"


def records_of(tags: Iterable[Tag], message: Message, sent_ts: int | None) -> list[Record]:
    if not (name := filled(message.source.value, message.captures)):
        raise InputError("`value` names something that the topic does not capture")
    records = [_record(tag, name, sent_ts) for tag in tags]
    return sorted(records, key=lambda record: oldest_first(record.ts))


def _record(tag: Tag, name: str, sent_ts: int | None) -> Record:
    # An array is one text, so that an error leaves none of its items behind.
    is_array = isinstance(tag.value, list | dict)
    value = json.dumps(tag.value, default=str, skipkeys=True) if is_array else as_value(tag.value)
    error = "null" if tag.error is None and value is None else tag.error
    return Record(
        tag.id,
        tag.details | {name: value if error is None else None},
        "Tag",
        sent_ts if tag.ts is None else tag.ts,
        {} if error is None else {name: error},
        context=tag.names,
        sent_ts=sent_ts,
    )
