"""The format of a source that names none: objects, a list of tags, or a bare value."""

from collections.abc import Iterator
from typing import Any

from ...storage.errors import InputError
from .formats import Message, Record
from .mapping import filled, is_text
from .payloads import decoded, flattened, spelling

TOPIC = None
TAKES_ID = True


def patterns(topic: str) -> list[str]:
    return [topic]


def read(message: Message) -> Iterator[Record]:
    content = decoded(message.payload)
    is_series = isinstance(content, list) and all(isinstance(each, dict) for each in content)
    for each in content if is_series else [content]:
        if message.source.each:
            yield from _tags(message.topic, each, message.source.each)
            continue
        if not isinstance(each, dict):
            if not (name := filled(message.source.value, message.captures)):
                raise InputError("`value` names something that the topic does not capture")
            is_spelled = is_text(message.source, name)  # so 1.10 does not become "1.1"
            each = {name: (spelling(message.payload) if is_spelled else None) or each}
        yield Record(message.topic, flattened(each))


def _tags(topic: str, envelope: Any, path: str) -> Iterator[Record]:
    tags, rest = _split(envelope, [path] if _has(envelope, path) else path.split("."))
    if isinstance(tags, dict):  # each tag is under its name
        tags = [
            {"key": key} | (t if isinstance(t, dict) else {"value": t}) for key, t in tags.items()
        ]
    if not isinstance(tags, list) or not all(isinstance(tag, dict) for tag in tags):
        raise InputError(f'`each = "{path}"` names no list of objects in the payload')
    context = flattened(rest)
    return (Record(topic, flattened(tag), context=context) for tag in tags)


def _has(content: Any, name: str) -> bool:
    return isinstance(content, dict) and name in content


def _split(content: Any, path: list[str]) -> tuple[Any, dict[Any, Any]]:
    """Return what lies at a path in nested objects, and those objects without it."""
    if not _has(content, path[0]):
        return None, {}
    found, inner = _split(content[path[0]], path[1:]) if path[1:] else (content[path[0]], {})
    return found, content | {path[0]: inner}
