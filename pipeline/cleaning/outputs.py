"""What is made of the judged readings: events, and the marks that go into a table."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...kernels.jit import Array
from ...storage.memory.marks import EMPTY, GOOD, NO_PLACE, QUALITIES, READING, Judged, joined
from ...storage.messages.timestamps import to_seconds


def marked(readings: Array) -> Array:
    """Return those that are not good. An empty cell is no reading, unless it has been filled."""
    return readings[(readings["quality"] != GOOD) & (readings["quality"] != EMPTY)]


def events_of(judged: Judged) -> Iterator[dict[str, Any]]:
    names, unpack = judged.texts.by_number, judged.texts.unpack
    for reading in marked(judged.readings).tolist():
        ts, _, bits, clean_bits, id_, attribute, reason, kind, clean_kind, quality = reading
        yield {
            "type": "reading", "id": names[id_], "attr": names[attribute], "ts": to_seconds(ts),
            "value": unpack(kind, bits), "quality": QUALITIES[quality],
            "clean": unpack(clean_kind, clean_bits), "rules": judged.reasons[reason],
        }  # fmt: skip


class Marks:
    """Collects the marked cells of tables."""

    def __init__(self) -> None:
        self._parts = [np.zeros(0, READING)]

    def add(self, judged: Judged) -> None:
        some = marked(judged.readings)
        self._parts.append(some[some["place"] != NO_PLACE])

    def in_order(self) -> Array:
        readings, self._parts = joined(self._parts), []
        return readings[np.argsort(readings["place"])]
