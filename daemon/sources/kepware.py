"""Kepware's IoT Gateway, in its narrow and its wide format: a vertex for each tag."""

from typing import Any

from ...storage.errors import InputError
from .devices import as_object, as_objects, as_text, ts_in
from .formats import Message, Record
from .payloads import Fields, decoded
from .tags import Tag, flaw_of, records_of

TOPIC = "iotgateway"
TAKES_ID = True


def patterns(topic: str) -> list[str]:
    return [topic]


def read(message: Message) -> list[Record]:
    content, zone = as_object(decoded(message.payload)), message.source.zone
    if isinstance(values := content.get("values"), dict):  # a template has each under its name
        values = [
            {"id": name} | (each if isinstance(each, dict) else {"v": each})
            for name, each in values.items()
        ]
    tags = [_tag(item, zone) for item in as_objects(values, "`values`")]
    return records_of(tags, message, ts_in(content, "timestamp", zone))


def _tag(item: dict[str, Any], zone: str | None) -> Tag:
    path = as_text(item.get("id"), "the `id` of a tag")
    flaw = flaw_of(item["q"]) if "q" in item else None
    if "v" not in item and not flaw:
        raise InputError(f"the tag {path[:100]!r} has no `v`; use the gateway's default template")
    *parents, name = path.split(".")
    names: Fields = {"tag": path, "name": name}
    names.update(zip(("channel", "device"), parents, strict=False))
    return Tag(path, item.get("v"), flaw, ts_in(item, "t", zone), names, {})
