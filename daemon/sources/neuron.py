"""EMQ's Neuron, in its values format and its tags format: a vertex for each tag."""

from typing import Any

from ...storage.errors import InputError
from .devices import as_object, as_objects, as_text, fields_of, ts_in
from .formats import Message, Record
from .payloads import Fields, decoded
from .tags import Tag, flaw_of, records_of

TOPIC = "/neuron/#"
TAKES_ID = True

_NO_DATA = ("/req", "/resp")
_NO_METAS = {"name", "value", "error", "timestamp", "type", "transferPrecision"}
_DESCRIPTIONS = ("unit", "description")


def patterns(topic: str) -> list[str]:
    return [topic, topic.lstrip("/")] if topic == TOPIC else [topic]


def read(message: Message) -> list[Record]:
    if message.topic.endswith(_NO_DATA):
        return []
    content, zone = as_object(decoded(message.payload)), message.source.zone
    if "uuid" in content or "states" in content:  # a request, its answer, or the drivers' states
        return []
    if "group" not in content and message.topic.endswith(("/state", "/status")):
        return []
    items = _items(content)
    node = as_text(content.get("node", content.get("device")), "`node`")
    group = as_text(content.get("group"), "`group`")
    tags = [_tag(item, node, group, zone) for item in items]
    return records_of(tags, message, ts_in(content, "timestamp", zone))


def _items(content: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the tags as the tags format has them."""
    if "tags" in content:
        return as_objects(content["tags"], "`tags`")
    if "values" not in content and "errors" not in content:
        raise InputError("the payload has neither `values` nor `tags`")
    values, errors, metas = (
        as_object({} if content.get(name) is None else content[name], f"`{name}`")
        for name in ("values", "errors", "metas")
    )
    return [
        as_object(metas.get(name, {}), "an item of `metas`")
        | {"name": name, "value": values.get(name), "error": errors.get(name)}
        for name in values | errors
    ]


def _is_word(quality: Any) -> bool:
    return isinstance(quality, bool) or (isinstance(quality, str) and quality[:1].isalpha())


def _tag(item: dict[str, Any], node: str, group: str, zone: str | None) -> Tag:
    name = as_text(item.get("name"), "the `name` of a tag")
    if code := item.get("error"):  # 0 stands for success
        error = code if type(code) is int and abs(code) < 2**31 else str(code)[:100]
    else:
        # Each driver has its own numbers for a quality, so only a word can be judged here.
        error = flaw_of(item["quality"]) if _is_word(item.get("quality")) else None
    if error is None and "value" not in item:
        raise InputError(f"the tag {name[:100]!r} has neither a `value` nor an `error`")
    rest = {key: value for key, value in item.items() if key not in _NO_METAS}
    described = {key: rest.pop(key) for key in _DESCRIPTIONS if key in rest}
    details = fields_of(described | {"meta": rest})
    names: Fields = {"node": node, "group": group, "name": name}
    ts = ts_in(item, "timestamp", zone)
    return Tag(f"{node}/{group}/{name}", item.get("value"), error, ts, names, details)
