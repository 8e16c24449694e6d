"""Writes on their way from a file, each with the place of its cell."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...kernels.graph.pools import MOVE_EDGE, NO_TIME, SET_CELL, SET_CREATED, SET_LABEL, WRITE
from ...kernels.jit import Array
from ...kernels.values import BOOLEAN, FLOAT, TEXT
from ..memory.marks import NO_PLACE
from ..memory.values import LABEL_SEPARATOR, TextList
from ..memory.writes import Batch
from ..messages.timestamps import as_ts
from .arrow import Strings, encoded, pa, strings_in, taken, used, utf8_of

Update = dict[str, Any]

_BYTES = np.dtype(f"V{WRITE.itemsize}")  # numpy copies these much faster than it does records
_NAMES = "vertex", "key", "dst"


class Part(NamedTuple):
    writes: Array
    places: Array
    texts: Strings  # the first has the number 1

    @classmethod
    def of_batch(cls, batch: Batch) -> "Part":
        texts = strings_in(batch.texts.utf8, batch.texts.starts[1:])
        return cls(batch.writes, np.full(len(batch.writes), NO_PLACE), texts)

    def chosen(self, which: Array | slice) -> "Part":
        return Part(self.writes.view(_BYTES)[which].view(WRITE), self.places[which], self.texts)

    def compact(self) -> "Part":
        """Return a copy that lists only the texts that it uses, and each once."""
        writes = self.writes.view(_BYTES).copy().view(WRITE)
        is_text = np.flatnonzero(writes["kind"] == TEXT)
        numbers = [np.zeros(1, np.int32), *(writes[n] for n in _NAMES), writes["bits"][is_text]]
        needed, renumbered = used(np.concatenate(numbers), len(self.texts) + 1)
        codes, texts = encoded(taken(self.texts, needed[1:] - 1))
        _renumber(writes, is_text, np.append(0, codes + 1)[renumbered])
        return Part(writes, self.places.copy(), texts)

    def batch(self) -> Batch:
        utf8, starts = utf8_of(self.texts)
        return Batch(self.writes, TextList.of_lengths(utf8.tobytes(), np.diff(starts)))

    def updates(self) -> Iterator[list[Update]]:
        """Yield the messages of a table as dicts."""
        texts, writes = [None, *self.texts.to_pylist()], self.writes
        columns = [
            writes[name].tolist() for name in ("action", "kind", "first", *_NAMES, "bits", "ts")
        ]
        floats, message, update = writes["bits"].view(np.float64).tolist(), [], {}
        for action, kind, first, vertex, key, dst, bits, ts, real in zip(
            *columns, floats, strict=True
        ):
            if action == SET_CELL:
                value = real if kind == FLOAT else texts[bits] if kind == TEXT else bits
                update["attrs"][texts[key]] = bool(bits) if kind == BOOLEAN else value
                continue
            if action == SET_LABEL:
                labels = texts[key].split(LABEL_SEPARATOR)
                update["label"] = labels if labels[1:] else labels[0]
                continue
            if first and message:
                yield message
                message = []
            if action == SET_CREATED:
                update = {"op": "vertex", "id": texts[vertex], "label": None}
                update |= {"attrs": {}} if first else {}
            else:
                op = "move_edge" if action == MOVE_EDGE else "edge"
                update = {"op": op, "src": texts[vertex], "label": texts[key], "dst": texts[dst]}
            update |= {} if ts == NO_TIME else {"ts": as_ts(ts)}
            message.append(update)
        if message:
            yield message


def _renumber(writes: Array, is_text: Array, numbers: Array) -> None:
    for name in _NAMES:
        writes[name] = numbers[writes[name]]
    writes["bits"][is_text] = numbers[writes["bits"][is_text]]


def concatenated(parts: Sequence[Part]) -> Part:
    if len(parts) == 1:
        return parts[0]
    writes = np.concatenate([part.writes.view(_BYTES) for part in parts]).view(WRITE)
    counts = np.array([len(part.texts) for part in parts])
    shifts = np.repeat(np.cumsum(counts) - counts, [len(part.writes) for part in parts])
    for name in _NAMES:
        writes[name] += shifts * (writes[name] != 0)
    writes["bits"] += shifts * (writes["kind"] == TEXT)
    places = np.concatenate([part.places for part in parts])
    return Part(writes, places, pa.concat_arrays([part.texts for part in parts]))
