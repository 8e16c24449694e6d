"""The day after the story: a larger building, its daily curves, and faults that come and go."""

import math
import random
import time
from collections.abc import Callable
from typing import NamedTuple

from ..alarms.decisions import Request
from .site import Update, edge, sensor, vertex

DAY_S, _HOUR_S = 86_400, 3600


class _Room(NamedTuple):
    floor: int
    sensors: int
    gateway: str
    level: float
    swing: float
    period_s: int = DAY_S


_ROOMS = {
    "lab": _Room(1, 4, "gateway-1", 21.3, 0.7),
    "kitchen": _Room(1, 4, "gateway-1", 22.0, 2.0),
    "server-room": _Room(1, 5, "gateway-1", 19.5, 0.6, 3 * _HOUR_S),
    "office": _Room(2, 4, "gateway-2", 22.4, 1.6),
    "meeting-room": _Room(2, 4, "gateway-2", 21.6, 1.9),
    "studio": _Room(2, 5, "gateway-2", 21.0, 2.4),
    "warehouse": _Room(0, 8, "gateway-3", 14.5, 3.0),
    "cold-store": _Room(0, 4, "gateway-3", 4.0, 0.8, 2 * _HOUR_S),
}
_OF_THE_STORY = "lab", "office"
_DEAD_GATEWAY, _DIED_HOURS_AGO = "gateway-3", 1.4


class _Fault(NamedTuple):
    """`reads` takes the true value, and the hours since the fault began. None is silence."""

    sensor: str
    hours_ago: float
    hours: float
    reads: Callable[[float, float], float | None]


_FAULTS = [
    _Fault("kitchen-3", 17, 0.1, lambda true, hours: true + 104),
    _Fault("kitchen-3", 9, 0.3, lambda true, hours: true + 104),
    _Fault("kitchen-3", 0.8, math.inf, lambda true, hours: true + 104),
    _Fault("office-1", 7, 1.5, lambda true, hours: true + 6.5 * math.sin(math.pi * hours / 1.5)),
    _Fault("lab-3", 15, 2, lambda true, hours: 21.5),
    _Fault("meeting-room-4", 12, 2.5, lambda true, hours: None),
    _Fault("office-4", 6, math.inf, lambda true, hours: true + min(0.45 * hours, 2.3)),
    _Fault("server-room-2", 3, math.inf, lambda true, hours: 19.4),
    _Fault("studio-5", 5, math.inf, lambda true, hours: true - min(1.2 * hours, 2.2)),
]

DECISIONS = [
    Request("mute", "server-room-2", for_s=3 * DAY_S, note="A new probe is on order."),
    Request("ack", "studio-5", note="It hangs by the open window."),
]


def larger_building() -> list[Update]:
    """One of its sensors is entered on the wrong floor."""
    updates = [vertex(room.gateway, "Gateway") for room in _ROOMS.values()]
    for place, (name, room) in enumerate(_ROOMS.items()):
        updates.append(vertex(name, "Room", floor=room.floor))
        for number in range(1, room.sensors + 1):
            own = f"{name}-{number}"
            floor = 3 if own == "meeting-room-2" else room.floor
            if name not in _OF_THE_STORY:
                updates += sensor(own, name, floor=floor, serial=f"CD-{place}0{number}")
            updates += [vertex(own, unit="°C"), edge(own, "via", room.gateway)]
    return updates


def readings_at(second: int, end_s: int) -> list[Update]:
    """The faults are timed back from `end_s`. Rooms are warmest at 15:00."""
    hours_ago, noise = (end_s - second) / _HOUR_S, random.Random(second)
    since_peak_s = second + time.localtime(second).tm_gmtoff - 15 * _HOUR_S
    values: dict[str, float | None] = {}
    for name, room in _ROOMS.items():
        if room.gateway != _DEAD_GATEWAY or hours_ago > _DIED_HOURS_AGO:
            level = room.level + room.swing * math.cos(math.tau * since_peak_s / room.period_s)
            level += 0.12 * math.sin(second / 1500 + room.level)
            for number in range(1, room.sensors + 1):
                values[f"{name}-{number}"] = level + number % 4 / 5 + noise.gauss(-0.3, 0.04)
    for fault in _FAULTS:
        if 0 <= (hours := fault.hours_ago - hours_ago) < fault.hours:
            values[fault.sensor] = fault.reads(values[fault.sensor] or 0, hours)
    sent = ((name, value) for name, value in values.items() if value is not None)
    return [vertex(name, value=round(value, 2)) | {"ts": second} for name, value in sent]
