"""Devices that announce themselves by Home Assistant's MQTT discovery: a vertex for each entity."""

import re
from collections.abc import Iterator
from typing import Any

from ...storage.errors import InputError
from ...storage.memory.values import Value
from .devices import on_change
from .formats import Message, Part, Record, Refusal
from .home_assistant_config import PLATFORMS, Availability, Entity, entities_in
from .home_assistant_entities import Entities, reading_names, record_of
from .payloads import as_value, bare_value, decoded
from .topics import covers
from .units import converted
from .value_templates import MISSING, allows_missing, parsed

TOPIC = "homeassistant"
TAKES_ID = False
TAKES_EMPTY = True

_FAILED = re.compile(r"[-+]?(nan|inf|infinity)|none|null|unavailable|unknown", re.IGNORECASE)
_PROBLEMS_SHOWN = 5


class _State:
    """A payload on a state topic or an availability topic."""

    def __init__(self, payload: bytes) -> None:
        self.text = payload.decode("utf-8-sig", "replace").strip("\0\r\n\t ")
        try:
            self._content = decoded(payload)
        except InputError:
            self._content = MISSING

    def through(self, template: str) -> Any:
        """Return MISSING if it says nothing of the entity. Raises ValueError for a failure."""
        result = parsed(template)(self.text, self._content) if template else self.text
        if result is MISSING and _FAILED.fullmatch(self.text):
            raise ValueError(self.text)
        if result is None or isinstance(result, dict | list):
            raise ValueError("null" if result is None else "not one value")
        return MISSING if result == "" else result


def patterns(topic: str) -> list[str]:
    prefix = topic.removesuffix("/#").rstrip("/")
    nodes = ("", "{node_id}/")
    return [f"{prefix}/{{component}}/{node}{{object_id}}/config" for node in nodes]


def read(message: Message) -> Iterator[Part]:
    entities, problems = Entities(message.memory), list[str]()
    if "component" in message.captures:
        yield from _config(message, entities, problems)
    elif message.payload:
        yield from _state(message, entities, problems)
    if problems:
        more = len(problems) - _PROBLEMS_SHOWN
        yield Refusal("; ".join(problems[:_PROBLEMS_SHOWN]) + (f"; and {more} more" * (more > 0)))


def _config(message: Message, entities: Entities, problems: list[str]) -> Iterator[Part]:
    names = (message.captures.get(name) for name in ("component", "node_id", "object_id"))
    if (levels := [name for name in names if name])[0] not in (*PLATFORMS, "device"):
        return
    content = decoded(message.payload) if message.payload else {}
    found = [] if content == {} else entities_in(content, message.topic, levels, problems)
    has_rooms = all(edge.label != "in" for edge in message.source.edges)
    yield from entities.replace(message.topic, found, has_rooms=has_rooms)
    # The broker has sent a shared availability topic's retained message for an earlier entity.
    yield from _presence(entities, [(entity, entity.availability) for entity in found])


def _state(message: Message, entities: Entities, problems: list[str]) -> Iterator[Record]:
    state, concerned = _State(message.payload), entities.on(message.topic)
    readers = [entity for entity in concerned if _takes(entity.topic, message.topic)]
    records = [record for entity in readers if (record := _reading(entity, state))]
    yield from records
    told = [(entity, heard) for entity in concerned if (heard := _heard(entity, message, state))]
    for topic in {each.topic for _, heard in told for each in heard}:
        entities.note_word(topic, message.payload)
    if state.text in ("online", "offline") and not told and entities.lists(message.topic):
        entities.note_word(message.topic, message.payload)  # an entity to come may ask for it
    yield from _presence(entities, told)
    if records or told or not concerned:
        return
    if not readers:
        problems.append("the payload says neither that the device is available nor that it is not")
    elif not any(allows_missing(entity.template) for entity in readers):
        problems += (f"{e.id}: the payload has nothing for {e.template[:200]!r}" for e in readers)


def _takes(wanted: str, topic: str) -> bool:
    return wanted == topic or (bool(wanted) and covers(wanted, topic))


def _reading(entity: Entity, state: _State) -> Record | None:
    try:
        if (result := state.through(entity.template)) is MISSING:
            return None
        value = _value(entity, result)
    except ValueError as error:
        cause = ascii(str(error)[:40])[1:-1].strip() or "empty"
        return record_of(entity, dict.fromkeys(reading_names(entity)), cause)
    common = {entity.common: converted(value, entity.unit)} if entity.common else {}
    return record_of(entity, {"value": value} | common)


def _value(entity: Entity, result: Any) -> Value | None:
    """Raises ValueError, with what was sent in place of a reading."""
    text = str(result).strip()
    if text.lower() in (states := [each.lower() for each in entity.on_off]):
        return text.lower() == states[0]
    if entity.on_off or _FAILED.fullmatch(text):
        raise ValueError(text)
    if not isinstance(result, str):
        value = as_value(result)
    else:
        value = bare_value(
            re.sub(r"^([-+]?)0+(?=[0-9])", r"\1", text) if entity.is_number else text
        )
    if value is None or (entity.is_number and isinstance(value, str | bool)):
        raise ValueError(text)
    return value


def _heard(entity: Entity, message: Message, state: _State) -> list[Availability]:
    """Return those of an entity's availability topics on which this message says something."""
    fitting = (each for each in entity.availability if _takes(each.topic, message.topic))
    return [each for each in fitting if _is_available(each, state) is not None]


def _is_available(availability: Availability, state: _State) -> bool | None:
    try:
        word = str(state.through(availability.template)).lower()
    except ValueError:
        return None
    return {availability.online.lower(): True, availability.offline.lower(): False}.get(word)


def _presence(
    entities: Entities, news: list[tuple[Entity, list[Availability]]]
) -> Iterator[Record]:
    """Each entity comes with the availability topics that have spoken last."""
    devices: dict[str, bool] = {}
    for entity, latest in news:
        words = [
            verdict
            for each in (entity.availability if entity.mode in ("all", "any") else latest)
            if (payload := entities.last_word(each.topic))
            and (verdict := _is_available(each, _State(payload))) is not None
        ]
        if words:
            online = any(words) if entity.mode == "any" else all(words)
            is_quiet = entity.reports_on_change
            yield record_of(entity, on_change(online) if is_quiet else {"online": online})
            devices[entity.device] = online or devices.get(entity.device, False)
    yield from (
        Record(name, {"online": is_on}, "Device") for name, is_on in devices.items() if name
    )
