"""The entities that have been announced to Home Assistant, and their vertices and topics."""

from collections.abc import Iterator

import msgspec

from .devices import edge
from .formats import Memory, Part, Record, Subscription, Update
from .home_assistant_config import Entity
from .payloads import Fields
from .topics import covers


class Entities:
    """The memory has each entity, and the entities of each configuration, topic and device."""

    def __init__(self, memory: Memory) -> None:
        self._memory = memory

    def on(self, topic: str) -> list[Entity]:
        filters = [topic, *(each for each in self._list("wildcards") if covers(each, topic))]
        ids = dict.fromkeys(vertex for each in filters for vertex in self._list(f"topic {each}"))
        return [entity for vertex in ids if (entity := self._get(vertex))]

    def lists(self, topic: str) -> bool:
        return bool(self._list(f"topic {topic}"))

    def last_word(self, topic: str) -> bytes | None:
        """Return what an availability topic has last said."""
        return self._memory.get(f"home_assistant word {topic}")

    def note_word(self, topic: str, payload: bytes | None) -> None:
        self._memory.put(f"home_assistant word {topic}", payload)

    def replace(self, config: str, entities: list[Entity], *, has_rooms: bool) -> Iterator[Part]:
        """Let these be the entities of a configuration's topic."""
        ids = [entity.id for entity in entities]
        before = {vertex: self._get(vertex) for vertex in [*self._list(f"config {config}"), *ids]}
        self._memory.put(f"home_assistant config {config}", ids or None)
        for entity in entities:
            old = before.pop(entity.id)
            self._memory.put(f"home_assistant entity {entity.id}", msgspec.to_builtins(entity))
            yield from _described(entity, old)
            yield from _in_rooms(entity, old) if has_rooms else ()
            yield from self._join(entity)
            yield from self._leave(old, entity.topics, entity.device) if old else ()
        for old in before.values():
            if old and old.config == config:  # else another topic has announced it since
                self._memory.put(f"home_assistant entity {old.id}", None)
                yield {"op": "delete_vertex", "id": old.id}
                yield from self._leave(old, set(), "")

    def _join(self, entity: Entity) -> Iterator[Subscription]:
        if entity.device:
            self._add(f"device {entity.device}", entity.id)
        for topic in sorted(entity.topics):
            self._add(f"topic {topic}", entity.id)
            if "+" in topic or "#" in topic:
                self._add("wildcards", topic)
            yield Subscription(topic)

    def _leave(self, old: Entity, topics: set[str], device: str) -> Iterator[Part]:
        for topic in sorted(old.topics - topics):
            if not self._remove(f"topic {topic}", old.id):
                self._remove("wildcards", topic)
                self.note_word(topic, None)
                yield Subscription(topic, is_wanted=False)
        if old.device and old.device != device:
            is_used = self._remove(f"device {old.device}", old.id)
            gone = {"op": "delete_vertex", "id": old.device}
            yield edge(old.id, "on", old.device, "delete_edge") if is_used else gone

    def _get(self, vertex: str) -> Entity | None:
        return msgspec.convert(self._memory.get(f"home_assistant entity {vertex}"), Entity | None)

    def _list(self, key: str) -> list[str]:
        return self._memory.get(f"home_assistant {key}") or []

    def _add(self, key: str, member: str) -> None:
        if member not in (members := self._list(key)):
            self._memory.put(f"home_assistant {key}", [*members, member])

    def _remove(self, key: str, member: str) -> list[str]:
        """Return the members that are left."""
        members = [each for each in self._list(key) if each != member]
        self._memory.put(f"home_assistant {key}", members or None)
        return members


def record_of(entity: Entity, fields: Fields, error: str = "") -> Record:
    """With an error, the fields are readings that have failed."""
    errors = dict.fromkeys(fields, error) if error else {}
    names = {**entity.attrs, "device_name": entity.device_attrs.get("name")}
    return Record(entity.id, fields, "Sensor", None, errors, context=names, nulls_are_errors=False)


def reading_names(entity: Entity) -> list[str]:
    return ["value", entity.common] if entity.common else ["value"]


def _described(entity: Entity, old: Entity | None) -> Iterator[Record]:
    ended = [*old.attrs] if old else []
    if old and (old.common, old.unit) != (entity.common, entity.unit):
        ended += reading_names(old)
    if old and old.availability and not entity.availability:
        ended += ["online", "reports_on_change"]
    if entity.device:
        yield Record(entity.device, {**entity.device_attrs}, "Device")
    fields: Fields = {**dict.fromkeys(ended), **entity.attrs}
    yield record_of(entity, fields)._replace(device=entity.device or None)
    if entity.fault:
        yield record_of(entity, dict.fromkeys(reading_names(entity)), entity.fault)


def _in_rooms(entity: Entity, old: Entity | None) -> Iterator[Update]:
    if entity.area:
        room = f"room:{entity.area}"
        yield {"op": "vertex", "id": room, "label": "Room", "attrs": {"name": entity.area}}
    places = [(entity.id, entity.room, old and old.room)]
    places += [(entity.device, entity.area, old and old.area)] if entity.device else []
    for vertex, now, before in places:
        if before and before != now:
            yield edge(vertex, "in", f"room:{before}", "delete_edge")
        # A room that someone has since given it in another way is not undone at each reconnect.
        if now and (now != before or (old and old.device != entity.device)):
            yield edge(vertex, "in", f"room:{now}")
