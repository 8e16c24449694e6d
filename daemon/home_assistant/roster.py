"""Which devices have entities, and their clean values."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeGuard

import msgspec

from ...pipeline.cleaning.tested import testing
from ...pipeline.engine import Engine
from ...storage.memory.values import Value
from .topics import Entity, Home

NOTE = "home_assistant"

_MOST_VALUES = 8  # of a device


class Roster(msgspec.Struct, frozen=True):
    """The store keeps it as a note. An entity is in `homes` before it is announced, and until the
    broker has confirmed its removal."""

    devices: list[tuple[str, list[str]]] = []  # each with the attributes that have sensors
    homes: list[tuple[Home, list[Entity]]] = []
    seq: int | None = None  # the violations up to this event have been looked at


class Reading(NamedTuple):
    value: int | float | None
    quality: str
    unit: str | None


def existing(engine: Engine, names: Sequence[str]) -> list[str]:
    """This is for the engine's thread."""
    graph = engine.graph
    is_alive = graph.arrays.vertices["alive"][graph.vertices_named(names)].tolist()
    return [name for name, exists in zip(names, is_alive, strict=True) if exists]


def clean_values(
    engine: Engine, devices: Mapping[str, Iterable[str]]
) -> dict[str, dict[str, Reading]]:
    """Return the numbers that rules test, and the attributes named, which once were such.

    This is for the engine's thread. It reads the present state, so readings cost it nothing.
    """
    graph, standing, found = engine.graph, engine.announced.standing, {}
    tested, unit_number = testing(engine.rules), graph.texts["unit"]
    numbers = {name: graph.texts[name] for name in sorted(tested)}

    def clean(device: str, name: str, reported: Value | None, truth: Value | None) -> Value | None:
        if fix := standing.get(("fix", device, name)):
            return msgspec.msgpack.decode(fix)["new"]
        return reported if truth is None else truth

    for device, vertex in zip(devices, graph.vertices_named([*devices]).tolist(), strict=True):
        known, own = [name for name in devices[device] if name in tested], {}
        for name in dict.fromkeys([*known, *numbers]):
            held = graph.attribute(vertex, numbers[name])
            if len(own) == _MOST_VALUES or not (name in known or any(map(_is_number, held))):
                continue
            value, unit = clean(device, name, *held), None
            if name == "value":
                unit = clean(device, "unit", *graph.attribute(vertex, unit_number))
            is_broken = any(("violation", rule, device) in standing for rule in tested[name])
            own[name] = Reading(
                value if _is_number(value) else None,
                "fixed"
                if ("fix", device, name) in standing
                else "suspect"
                if is_broken
                else "good",
                unit if isinstance(unit, str) else None,
            )
        found[device] = own
    return found


def _is_number(value: object) -> TypeGuard[int | float]:
    return type(value) in (int, float)
