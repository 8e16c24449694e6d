"""The site workload, for the six rules of tests/examples/site.rules.

A room has 16 sensors, half of each of two kinds; a floor has 50 rooms, a gateway 200 sensors, and
there are 40 models. One sensor in a hundred has a wrong unit, one a wrong floor, one old firmware,
one an outlying value, and one a serial that is one edit from a sibling's.
"""

import random
from collections.abc import Iterator
from typing import Any

Update = dict[str, Any]
Reading = tuple[int, float]  # a sensor's number, and its value

PER_ROOM, ROOMS_PER_FLOOR, PER_GATEWAY, MODELS = 16, 50, 200, 40
KINDS, UNITS, USUAL = ("temperature", "humidity"), ("C", "%"), (21, 45)
FAULTS = 0.01
LOW, HIGH = 0, 60


def _vertex(name: str, label: str, **attrs: Any) -> Update:
    return {"op": "vertex", "id": name, "label": label, "attrs": attrs}


def _edge(src: str, label: str, dst: str) -> Update:
    return {"op": "edge", "src": src, "label": label, "dst": dst}


def value_of(r: random.Random, sensor: int) -> float:
    outlying = r.uniform(10, 60) if r.random() < FAULTS else 0
    return round(USUAL[sensor % 2] + r.uniform(-1, 1) + outlying, 2)


def site(sensors: int) -> Iterator[Update]:
    r, serials = random.Random(1), ["", ""]
    for model in range(MODELS):
        yield _vertex(f"m{model}", "Model", unit=UNITS[model % 2], low=LOW, high=HIGH)
    for n in range(sensors):
        room, gateway, kind = n // PER_ROOM, n // PER_GATEWAY, n % 2
        floor = room // ROOMS_PER_FLOOR
        if n % (PER_ROOM * ROOMS_PER_FLOOR) == 0:
            yield _vertex(f"f{floor}", "Floor", number=floor)
        if n % PER_ROOM == 0:
            yield from (_vertex(f"r{room}", "Room"), _edge(f"r{room}", "on", f"f{floor}"))
        if n % PER_GATEWAY == 0:
            yield _vertex(f"g{gateway}", "Gateway")
        is_copy = n % PER_GATEWAY > 1 and r.random() < FAULTS
        serials[kind] = f"{serials[kind][:-1]}x" if is_copy else f"{r.getrandbits(48):012x}"
        yield _vertex(
            f"s{n}",
            "Sensor",
            kind=KINDS[kind],
            unit="F" if r.random() < FAULTS else UNITS[kind],
            floor=floor + (r.random() < FAULTS),
            firmware="0.9" if r.random() < FAULTS else f"1.{gateway % 5}",
            serial=serials[kind],
            value=value_of(r, n),
        )
        yield _edge(f"s{n}", "in", f"r{room}")
        yield _edge(f"s{n}", "via", f"g{gateway}")
        yield _edge(f"s{n}", "model", f"m{r.randrange(kind, MODELS, 2)}")


def readings(sensors: int, count: int, busiest_share: float = 0) -> Iterator[Reading]:
    """New values for random sensors. Sensor 0 sends `busiest_share` of them, besides its own."""
    r = random.Random(2)
    for _ in range(count):
        n = 0 if busiest_share and r.random() < busiest_share else r.randrange(sensors)
        yield n, value_of(r, n)


def update_of(reading: Reading) -> Update:
    return {"op": "vertex", "id": f"s{reading[0]}", "attrs": {"value": reading[1]}}


def moves(sensors: int, count: int) -> Iterator[Update]:
    """Take random sensors to random rooms, which are mostly on other floors."""
    r = random.Random(4)
    for _ in range(count):
        edge = _edge(f"s{r.randrange(sensors)}", "in", f"r{r.randrange(sensors) // PER_ROOM}")
        yield edge | {"op": "move_edge"}


def firmware_changes(sensors: int, count: int) -> Iterator[Update]:
    r = random.Random(5)
    for _ in range(count):
        yield {"op": "vertex", "id": f"s{r.randrange(sensors)}", "attrs": {"firmware": "2.0"}}


def one_bucket(sensors: int) -> Iterator[Update]:
    """Sensors of one kind, all in one room and on one gateway."""
    r = random.Random(3)
    yield from (_vertex("r", "Room"), _vertex("g", "Gateway"))
    for n in range(sensors):
        firmware = "0.9" if r.random() < FAULTS else "1.0"
        yield _vertex(f"s{n}", "Sensor", kind=KINDS[0], firmware=firmware, value=value_of(r, 0))
        yield from (_edge(f"s{n}", "in", "r"), _edge(f"s{n}", "via", "g"))
