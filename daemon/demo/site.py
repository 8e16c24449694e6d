"""A small building, and what goes wrong in it."""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

Update = dict[str, Any]  # its `ts` counts from the start of the story

_ROOMS = {"lab": [21.2, 21.4, 21.5, 21.9], "office": [23.0, 23.3, 22.8, 23.1]}


class Scene(NamedTuple):
    story: str
    updates: list[Update]
    topic: str = "in/demo"
    awaits_violation: bool = False  # which no message brings


def vertex(name: str, label: str | None = None, **attrs: Any) -> Update:
    return {"op": "vertex", "id": name, "label": label, "attrs": attrs}


def edge(src: str, label: str, dst: str) -> Update:
    return {"op": "edge", "src": src, "label": label, "dst": dst}


def sensor(name: str, room: str, **attrs: Any) -> list[Update]:
    return [vertex(name, "Sensor", **attrs), edge(name, "in", room), edge(name, "model", "TH-20")]


def _building() -> list[Update]:
    updates = [vertex("TH-20", "Model", low=-40, high=85)]
    for floor, (room, values) in enumerate(_ROOMS.items(), 1):
        updates.append(vertex(room, "Room", floor=floor))
        for number, value in enumerate(values, 1):
            serial = f"AB-{floor}0{number}"
            updates += sensor(f"{room}-{number}", room, value=value, floor=floor, serial=serial)
    return updates


def _reports(minutes: range, odd: str, values: Iterable[float] = ()) -> list[Update]:
    """All sensors read about as they did at first, but `odd` gives `values`, and then nothing."""
    usual = {f"{room}-{n}": v for room, some in _ROOMS.items() for n, v in enumerate(some, 1)}
    updates = []
    for minute, own in itertools.zip_longest(minutes, values):
        readings = {name: value + minute % 2 / 10 for name, value in usual.items()} | {odd: own}
        sent = ((name, round(value, 1)) for name, value in readings.items() if value is not None)
        updates += [vertex(name, value=value) | {"ts": minute * 60} for name, value in sent]
    return updates


_A_MINUTE_APART = [
    Scene("Eight thermometers in a lab and an office report. All is well.", _building()),
    Scene(
        "lab-2's battery runs low, and it jumps to 122.2 degrees.", [vertex("lab-2", value=122.2)]
    ),
    Scene("It gets a new battery, and reads 21.6.", [vertex("lab-2", value=21.6)]),
    Scene(
        "office-3 is entered again as spare-7, with its serial in lower case and no floor.",
        sensor("spare-7", "office", serial="ab-203"),
    ),
    Scene("The second entry is deleted.", [{"op": "delete_vertex", "id": "spare-7"}]),
    Scene("Sunlight falls on office-1, and it reads 31.0.", [vertex("office-1", value=31.0)]),
    Scene(
        "A calibrated probe beside it gives 23.4, which is sent as ground truth.",
        [vertex("office-1", value=23.4) | {"trusted": True}],
        "truth/demo",
    ),
    Scene(
        "The probe is taken away.",
        [vertex("office-1", value=None) | {"trusted": True}],
        "truth/demo",
    ),
    Scene("The blind comes down, and office-1 reads 23.2.", [vertex("office-1", value=23.2)]),
]

SCENES = [
    *(
        scene._replace(updates=[update | {"ts": minute * 60} for update in scene.updates])
        for minute, scene in enumerate(_A_MINUTE_APART)
    ),
    Scene(
        "All report every five minutes, but lab-3 only repeats itself.",
        _reports(range(10, 30, 5), "lab-3", [21.5] * 4),
    ),
    Scene(
        "It is restarted. Over the next hour, office-4 creeps away from its neighbours.",
        _reports(range(30, 90, 5), "office-4", [23.1 + step / 5 for step in range(1, 13)]),
    ),
    Scene(
        "It is calibrated. Then lab-4 falls silent, which is noticed with no message.",
        _reports(range(90, 120, 5), "lab-4"),
        awaits_violation=True,
    ),
    Scene("Its cable is plugged in again.", _reports(range(120, 121), "lab-4", [21.9])),
]
LENGTH_S = SCENES[-1].updates[-1]["ts"]
