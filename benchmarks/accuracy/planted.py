"""Small graphs that each keep one kind of rule about a star, but for a few wrong values."""

import json
import random
import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ..support.scores import show, starclean
from ..support.workload import Update

FAULTS, SUBJECTS = 0.03, 20_000


class Plant:
    """A graph, and the right values of the cells that it has wrong."""

    def __init__(self, size: int, seed: int) -> None:
        self.size, self.r, self.updates = size, random.Random(seed), list[Update]()
        self.right: dict[tuple[str, str], Any] = {}

    def add(self, name: str, label: str, /, **attrs: Any) -> str:
        attrs["noise"] = self.r.randrange(4)
        self.updates.append({"op": "vertex", "id": name, "label": label, "attrs": attrs})
        return name

    def link(self, src: str, label: str, dst: str) -> None:
        self.updates.append({"op": "edge", "src": src, "label": label, "dst": dst})

    def value(self, name: str, attribute: str, right: int) -> int:
        """A wrong value is one that is right for other vertices."""
        if self.r.random() >= FAULTS:
            return right
        self.right[name, attribute] = right
        return (right + self.r.randrange(1, 9)) % 9

    def subject(self, n: int, label: str, attribute: str, right: int | None, **attrs: Any) -> str:
        """With no right value, it has any."""
        value = self.r.randrange(9) if right is None else self.value(f"x{n}", attribute, right)
        return self.add(f"x{n}", label, **{attribute: value}, **attrs)

    def some(self, each: int) -> list[int]:
        """Return a value for each group of so many subjects."""
        return [self.r.randrange(9) for _ in range(max(self.size // each, 2))]

    def shuffled(self) -> list[Update]:
        updates = [
            each | {"attrs": {**each["attrs"]}} if "attrs" in each else each
            for each in self.updates
        ]
        columns = defaultdict(list)
        for update in updates:
            for name in update.get("attrs", ()):
                columns[name].append(update["attrs"])
        for name, owners in columns.items():
            values = self.r.sample([each[name] for each in owners], len(owners))
            for attrs, value in zip(owners, values, strict=True):
                attrs[name] = value
        return updates


def _hosted(p: Plant) -> None:
    firmware = p.some(12)
    for n in range(p.size):
        g = n % len(firmware)
        p.link(f"g{g}", "hosts", p.subject(n, "Sensor", "firmware", firmware[g]))
    for g in range(len(firmware)):
        p.add(f"g{g}", "Gateway")


def _contained(p: Plant) -> None:
    floors = p.some(3)
    for room, floor in enumerate(floors):
        p.add(f"r{room}", "Room", floor=floor)
    for n in range(p.size):
        room = p.r.randrange(len(floors))
        p.link(f"r{room}", "contains", p.subject(n, "Sensor", "floor", floors[room]))


def _wrong_rooms(p: Plant) -> None:
    floors = p.some(4)
    for room, floor in enumerate(floors):
        p.add(f"r{room}", "Room", floor=p.value(f"r{room}", "floor", floor))
    for n in range(p.size):
        room = n % len(floors)
        p.link(p.subject(n, "Sensor", "floor", floors[room]), "in", f"r{room}")


def _three_edges(p: Plant) -> None:
    zones = p.some(20)
    for b, zone in enumerate(zones):
        p.add(f"b{b}", "Building", zone=zone)
        for f in range(2 * b, 2 * b + 2):
            p.link(f"b{b}", "has", p.add(f"f{f}", "Floor"))
            for room in range(3 * f, 3 * f + 3):
                p.link(p.add(f"r{room}", "Room"), "on", f"f{f}")
    for n in range(p.size):
        room = p.r.randrange(6 * len(zones))
        p.link(p.subject(n, "Sensor", "zone", zones[room // 6]), "in", f"r{room}")


def _makers(p: Plant) -> None:
    protocols, models = p.some(30), p.size // 4
    for m in range(models):
        p.add(f"m{m}", "Model", maker=f"maker {m % len(protocols)}")
    for n in range(p.size):
        m = p.r.randrange(models)
        p.link(p.subject(n, "Device", "protocol", protocols[m % len(protocols)]), "model", f"m{m}")


def _contracts(p: Plant) -> None:
    tariffs = p.some(6)
    for b, tariff in enumerate(tariffs):
        p.link(p.add(f"c{b}", "Contract", rate=tariff), "for", p.add(f"b{b}", "Building"))
    for n in range(p.size):
        b = p.r.randrange(len(tariffs))
        p.link(p.subject(n, "Meter", "tariff", tariffs[b]), "in", f"b{b}")


def _named_contracts(p: Plant) -> None:
    tariffs, phases = p.some(6), p.some(6)
    for b, tariff in enumerate(tariffs):
        p.add(f"c{b}", "Contract", site=f"site {b}", rate=tariff, phase=phases[b])
        p.add(f"b{b}", "Building", code=f"site {b}")
    for n in range(p.size):
        b = p.r.randrange(len(tariffs))
        p.link(p.subject(n, "Meter", "tariff", tariffs[b], phase=phases[b]), "in", f"b{b}")


def _two_limbs(p: Plant) -> None:
    halls, profiles = max(p.size // 80, 2), p.some(1)
    for hall in range(halls):
        p.add(f"h{hall}", "Hall")
    for model in range(8):
        p.add(f"m{model}", "Model")
    for n in range(p.size):
        hall, model = p.r.randrange(halls), p.r.randrange(8)
        p.link(p.subject(n, "Sensor", "profile", profiles[8 * hall + model]), "in", f"h{hall}")
        p.link(f"x{n}", "model", f"m{model}")


def _managed(p: Plant) -> None:
    firmware = p.some(12)
    for g in range(len(firmware)):
        p.add(f"g{g}", "Gateway", mode="managed" if g % 2 else "open")
    for n in range(p.size):
        g = p.r.randrange(len(firmware))
        p.link(p.subject(n, "Sensor", "firmware", firmware[g] if g % 2 else None), "via", f"g{g}")


def _cold_rooms(p: Plant) -> None:
    channels = p.some(20)
    for g, channel in enumerate(channels):
        p.add(f"g{g}", "Gateway", channel=channel)
    for room in range(p.size // 5):
        p.add(f"r{room}", "Room" if room % 2 else "Freezer")
    for n in range(p.size):
        g, room = p.r.randrange(len(channels)), p.r.randrange(p.size // 5)
        p.link(p.subject(n, "Sensor", "channel", None if room % 2 else channels[g]), "via", f"g{g}")
        p.link(f"x{n}", "in", f"r{room}")


def _two_gateways(p: Plant) -> None:
    firmware = p.some(12)
    for g in range(len(firmware)):
        p.add(f"g{g}", "Gateway", role="main")
        p.add(f"h{g}", "Gateway", role="spare")
    for n in range(p.size):
        g = p.r.randrange(len(firmware))
        p.link(p.subject(n, "Sensor", "firmware", firmware[g]), "via", f"g{g}")
        for h in p.r.sample(range(len(firmware)), 2):
            p.link(f"x{n}", "via", f"h{h}")


def _either_edge(p: Plant) -> None:
    floors = p.some(6)
    for room, floor in enumerate(floors):
        p.add(f"r{room}", "Room", floor=floor)
    for n in range(p.size):
        room, edge = p.r.randrange(len(floors)), p.r.choice(["in", "part_of", "stored_for"])
        right = None if edge == "stored_for" else floors[room]
        p.link(p.subject(n, "Sensor", "floor", right), edge, f"r{room}")


def _hierarchy(p: Plant, *, is_copied: bool = True) -> None:
    """Assets hang one to four edges below their line."""
    volts, places = p.some(20), []
    for line, value in enumerate(volts):
        above = p.add(f"l{line}", "Line", **({"volts": value} if is_copied else {}))
        for depth in range(4):
            places.append((above, value))
            p.link(above, "has", above := p.add(f"u{line}.{depth}", "Unit"))
    for n in range(p.size):
        place, value = p.r.choice(places)
        p.link(place, "has" if is_copied else "holds", p.subject(n, "Asset", "volts", value))


class Kind(NamedTuple):
    build: Callable[[Plant], None]
    rules: list[str]  # all that should be found, each in one line


KINDS = {
    "an edge that points at the subject": Kind(
        _hosted,
        [
            "(x:Sensor)<-[:hosts]-(a:Gateway)-[:hosts]->(y:Sensor) "
            "then mostly x.firmware = y.firmware"
        ],
    ),
    "a copy against the edge": Kind(
        _contained, ["(x:Sensor)<-[:contains]-(y:Room) then x.floor = y.floor"]
    ),
    "errors on both sides": Kind(
        _wrong_rooms,
        [
            "(x:Room)<-[:in]-(y:Sensor) where count(v over (x)<-[:in]-(v:Sensor)) >= 3 "
            "then mostly x.floor = y.floor",
            "(x:Sensor)-[:in]->(a:Room)<-[:in]-(y:Sensor) then mostly x.floor = y.floor",
        ],
    ),
    "three edges": Kind(
        _three_edges,
        ["(x:Sensor)-[:in]->(:Room)-[:on]->(:Floor)<-[:has]-(y:Building) then x.zone = y.zone"],
    ),
    "leaves with a value in common": Kind(
        _makers,
        [
            "(x:Device)-[:model]->(a:Model), (y:Device)-[:model]->(b:Model) "
            "where a.maker = b.maker then mostly x.protocol = y.protocol"
        ],
    ),
    "stars that meet at a vertex": Kind(
        _contracts, ["(x:Meter)-[:in]->(:Building)<-[:for]-(y:Contract) then x.tariff = y.rate"]
    ),
    "stars that meet at a value": Kind(
        _named_contracts,
        [
            f"(x:Meter)-[:in]->(a:Building), (y:Contract) where a.code = y.site then {then}"
            for then in ("x.phase = y.phase", "x.tariff = y.rate")
        ]
        # A copy between two tables only reports, so the meters also vote among themselves.
        + [
            f"(x:Meter)-[:in]->(a:Building)<-[:in]-(y:Meter) then mostly x.{name} = y.{name}"
            for name in ("phase", "tariff")
        ],
    ),
    "two shared vertices": Kind(
        _two_limbs,
        [
            "(x:Sensor)-[:in]->(a:Hall)<-[:in]-(y:Sensor), (x)-[:model]->(b:Model)<-[:model]-(y) "
            "then mostly x.profile = y.profile"
        ],
    ),
    "a neighbour's constant": Kind(
        _managed,
        [
            "(x:Sensor)-[:via]->(a:Gateway)<-[:via]-(y:Sensor) where a.mode = 'managed' "
            "then mostly x.firmware = y.firmware"
        ],
    ),
    "a neighbour's label": Kind(
        _cold_rooms,
        ["(x:Sensor)-[:via]->(y:Gateway), (x)-[:in]->(a:Freezer) then x.channel = y.channel"],
    ),
    "several ends": Kind(
        _two_gateways,
        [
            "(x:Sensor)-[:via]->(a:Gateway)<-[:via]-(y:Sensor) where a.role = 'main' "
            "then mostly x.firmware = y.firmware"
        ],
    ),
    "either of two edges": Kind(
        _either_edge, ["(x:Sensor)-[:in|part_of]->(y:Room) then x.floor = y.floor"]
    ),
    "a copy at any depth": Kind(_hierarchy, ["(x:Asset)<-[:has*]-(y:Line) then x.volts = y.volts"]),
    "peers at any depth": Kind(
        lambda p: _hierarchy(p, is_copied=False),
        [
            "(x:Asset)<-[:has*0../holds]-(a:Line)-[:has*0../holds]->(y:Asset) "
            "then mostly x.volts = y.volts"
        ],
    ),
}


def planted(kind: str, size: int, seed: int = 1) -> Plant:
    plant = Plant(size, seed)
    KINDS[kind].build(plant)
    return plant


def rules_in(path: Path) -> list[str]:
    """Return each rule from its pattern to its `then`, in one line."""
    found = re.findall(r"^match (.*?^then [^\n]*)", path.read_text(), re.MULTILINE | re.DOTALL)
    return sorted(" ".join(each.split()) for each in found)


def report(folder: Path) -> None:
    data, rules = folder / "planted.jsonl", folder / "found.rules"

    def found_in(updates: list[Update]) -> list[str]:
        """Rules on edges and on duplicates are left out."""
        data.write_text("\n".join(map(json.dumps, updates)))
        rules.unlink(missing_ok=True)
        names = sorted({name for update in updates for name in update.get("attrs", ())})
        starclean("discover", data, "--out", rules, *(f"--focus={name}" for name in names))
        return rules_in(rules) if rules.exists() else []

    for name, kind in KINDS.items():
        plant = planted(name, SUBJECTS, seed=7)
        by_chance, found = found_in(plant.shuffled()), found_in(plant.updates)
        lines = starclean("check", rules, data, "--format", "jsonl").stdout if found else ""
        flagged = {json.loads(line)["subject"] for line in lines.splitlines()}
        right = len({*found} & {*kind.rules})
        what = f"{name}: {right} of {len(kind.rules)}, {len(found) - right} more"
        show(f"{what}, {len(by_chance)} shuffled", flagged, {vertex for vertex, _ in plant.right})
    print()
