"""A small building, and what goes wrong in it."""

from typing import Any, NamedTuple

Update = dict[str, Any]


class Scene(NamedTuple):
    story: str
    updates: list[Update]
    topic: str = "in/demo"


def _set(vertex: str, label: str | None = None, **attrs: Any) -> Update:
    return {"op": "vertex", "id": vertex, "label": label, "attrs": attrs}


def _sensor(name: str, room: str, **attrs: Any) -> list[Update]:
    return [
        _set(name, "Sensor", **attrs),
        {"op": "edge", "src": name, "label": "in", "dst": room},
        {"op": "edge", "src": name, "label": "model", "dst": "TH-20"},
    ]


def _building() -> list[Update]:
    updates = [_set("TH-20", "Model", low=-40, high=85)]
    rooms = {"lab": [21.2, 21.4, 21.5, 21.9], "office": [23.0, 23.3, 22.8, 23.1]}
    for floor, (room, values) in enumerate(rooms.items(), 1):
        updates.append(_set(room, "Room", floor=floor))
        for number, value in enumerate(values, 1):
            serial = f"AB-{floor}0{number}"
            updates += _sensor(f"{room}-{number}", room, value=value, floor=floor, serial=serial)
    return updates


SCENES = [
    Scene("Eight thermometers in a lab and an office report. All is well.", _building()),
    Scene("lab-2's battery runs low, and it reads 122.2 degrees.", [_set("lab-2", value=122.2)]),
    Scene("It gets a new battery, and reads 21.6.", [_set("lab-2", value=21.6)]),
    Scene(
        "office-3 is entered again as spare-7, with its serial in lower case and no floor.",
        _sensor("spare-7", "office", serial="ab-203"),
    ),
    Scene("The second entry is deleted.", [{"op": "delete_vertex", "id": "spare-7"}]),
    Scene("Sunlight falls on office-1, and it reads 31.0.", [_set("office-1", value=31.0)]),
    Scene(
        "A calibrated probe beside it gives 23.4, which is sent as ground truth.",
        [_set("office-1", value=23.4) | {"trusted": True}],
        "truth/demo",
    ),
    Scene(
        "The probe is taken away.",
        [_set("office-1", value=None) | {"trusted": True}],
        "truth/demo",
    ),
    Scene("The blind comes down, and office-1 reads 23.2.", [_set("office-1", value=23.2)]),
]
