"""A site with several kinds of instrument that check each other, and a hundred rules on it.

Each kind has a label and an attribute of its own, and all measure the same thing. A room has two of
each kind, a zone has two rooms, and a gateway serves four. A rule compares one kind with another
that shares its room, zone or gateway. So there is a table for each kind and place, and several
tasks join each table. The rules are drawn at random, and their order says nothing.
"""

import itertools
import random
from collections.abc import Iterator
from typing import Any, NamedTuple

Update = dict[str, Any]

PLACES = (("in", "Room", 1), ("zone", "Zone", 2), ("via", "Gateway", 4))  # with so many rooms
FAULTS = 0.001


class Instruments(NamedTuple):
    kinds: int = 8
    places: int = 3
    fixes: bool = False

    def rules(self, seed: int = 1) -> str:
        r, kinds = random.Random(seed), range(self.kinds)
        fix = "" if self.fixes else " fix none"
        joins = list(itertools.product(kinds, kinds, PLACES[: self.places]))
        return "\n".join(
            f"rule r{number} match (x:Kind{a})-[:{edge}]->(p:{place})<-[:{edge}]-(y:Kind{b}) "
            f"then mostly abs(x.value{a} - y.value{b}) <= {r.randint(3, 6)}{fix}"
            for number, (a, b, (edge, place, _)) in enumerate(r.sample(joins, 100))
        )

    def site(self, sensors: int) -> Iterator[Update]:
        r = random.Random(1)
        for n in range(sensors):
            yield self._reading(r, n) | {"label": f"Kind{n % self.kinds}"}
            for edge, label, rooms in PLACES[: self.places]:
                number, rank = divmod(n, 2 * self.kinds * rooms)
                if not rank:
                    yield {"op": "vertex", "id": f"{label}{number}", "label": label}
                yield {"op": "edge", "src": f"s{n}", "label": edge, "dst": f"{label}{number}"}

    def readings(self, sensors: int, count: int) -> Iterator[Update]:
        """New values for random sensors."""
        r = random.Random(2)
        return (self._reading(r, r.randrange(sensors)) for _ in range(count))

    def _reading(self, r: random.Random, sensor: int) -> Update:
        value = round(21 + r.uniform(-1, 1) + 20 * (r.random() < FAULTS), 2)
        return {"op": "vertex", "id": f"s{sensor}", "attrs": {f"value{sensor % self.kinds}": value}}
