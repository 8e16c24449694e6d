"""What Home Assistant is told of each entity. Users' text is only ever a value in JSON."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import msgspec

from ...storage.errors import printable
from ..alarms.board import SEVERITIES, Alarm, Board, Violation
from .roster import Reading
from .topics import BINARY_SENSOR, SENSOR, Entity, Home, object_id

# Home Assistant records at most 16,384 bytes of attributes. A listed violation has three texts.
_MOST_LISTED, _NAME_BYTES, _MESSAGE_BYTES = 10, 120, 400
_STATE = "{{ value_json.state }}"  # it leaves `state` out of the attributes


class Messages(NamedTuple):
    config: bytes
    state: bytes


def problem_of(device: str) -> Entity:
    return Entity(BINARY_SENSOR, object_id(device))


class Entities:
    def __init__(self, home: Home, status_topic: str, version: str) -> None:
        self._home, self._status_topic, self._version = home, status_topic, version

    def of_summary(self, board: Board, left_out: int) -> Iterator[tuple[Entity, Messages]]:
        device = {"identifiers": [self._home.node], "name": "starclean"}
        device["sw_version"] = self._version
        alarms = [alarm for alarm in board.alarms if not alarm.is_quiet]
        state = {
            "state": "ON" if alarms else "OFF",
            "severity": alarms[0].severity if alarms else None,
            "alarms": [*map(_told, alarms[:_MOST_LISTED])],
            "devices_without_entity": left_out,
        }
        yield self._entity(Entity(BINARY_SENSOR, "problem"), "Problem", device, state)
        for name, count in (
            ("Alarms", len(alarms)),
            ("Violations", len(board.violations)),
            ("Faulty devices", len({violation.vertex for violation in board.violations})),
        ):
            entity = Entity(SENSOR, name.lower().replace(" ", "_"))
            yield self._entity(entity, name, device, {"state": count})

    def of_device(
        self, name: str, violations: Sequence[Violation], readings: Mapping[str, Reading]
    ) -> Iterator[tuple[Entity, Messages]]:
        problem = problem_of(name)
        device = {
            "identifiers": [f"{self._home.node}_{problem.object_id}"],
            "name": _cut(name),
            "via_device": self._home.node,
        }
        yield self._entity(problem, "Problem", device, _problem(name, violations))
        for attribute, reading in readings.items():
            entity = Entity(SENSOR, object_id(name, attribute))
            state = {"state": reading.value, "quality": reading.quality}
            unit = {"unit_of_measurement": _cut(reading.unit)} if reading.unit else {}
            yield self._entity(entity, f"Clean {_cut(attribute)}", device, state, **unit)

    def _entity(
        self, entity: Entity, name: str, device: object, state: Mapping[str, Any], **more: str
    ) -> tuple[Entity, Messages]:
        topic, is_binary = self._home.topic(entity, "state"), entity.component == BINARY_SENSOR
        config = {
            "name": name,
            "unique_id": f"{self._home.node}_{entity.object_id}",
            **({"device_class": "problem"} if is_binary else {"state_class": "measurement"}),
            "state_topic": topic,
            "value_template": _STATE,
            "json_attributes_topic": topic,
            "availability": [{"topic": self._status_topic, "value_template": _STATE}],
            "device": device,
            "origin": {"name": "starclean", "sw_version": self._version},
        }
        return entity, Messages(msgspec.json.encode(config | more), msgspec.json.encode(state))


def _problem(name: str, violations: Sequence[Violation]) -> dict[str, Any]:
    gravest = sorted(violations, key=lambda each: (each.is_quiet, -SEVERITIES.index(each.severity)))
    listed = gravest[:_MOST_LISTED]
    messages = [message for each in listed if (message := each.event.get("message"))]
    return {
        "state": "ON" if listed else "OFF",
        "vertex": _cut(name, _MESSAGE_BYTES),
        "severity": max((v.severity for v in violations), key=SEVERITIES.index, default=None),
        "rules": [_cut(each.rule) for each in listed],
        "messages": [_cut(message, _MESSAGE_BYTES) for message in messages],
        "cause": next((_cut(each.cause) for each in gravest if each.cause), None),
        "place": next((_cut(each.place) for each in gravest if each.place), None),
        "muted": bool(listed) and all(each.mute for each in violations),
        "acknowledged": bool(listed) and all(each.ack for each in violations),
    }


def _told(alarm: Alarm) -> dict[str, Any]:
    told = {"vertex": _cut(alarm.vertex), "rule": _cut(alarm.rule), "severity": alarm.severity}
    message = alarm.violations[0].event.get("message") if len(alarm.violations) == 1 else None
    more = {"message": _cut(message, _MESSAGE_BYTES)} if message else {}
    return told | {"violations": len(alarm.violations)} | more


def _cut(text: str, most_bytes: int = _NAME_BYTES) -> str:
    data = printable(text[: most_bytes + 1]).encode()
    return data[:most_bytes].decode(errors="ignore") + "…" * (len(data) > most_bytes)
