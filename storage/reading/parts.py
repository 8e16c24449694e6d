"""Writes on their way from a file, each with the place of its cell."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...kernels.graph.pools import MOVE_EDGE, NO_TIME, SET_CELL, SET_CREATED, SET_LABEL, WRITE
from ...kernels.ingest.interning import renumber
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
_WRITES_A_TEXT = 16


class Part(NamedTuple):
    writes: Array
    places: Array
    texts: Strings  # the first has the number 1

    @classmethod
    def of_batch(cls, batch: Batch) -> "Part":
        texts = strings_in(batch.texts.utf8, batch.texts.starts[1:])
        return cls(batch.writes, np.full(len(batch.writes), NO_PLACE), texts)

    def chosen(self, which: Array | slice) -> "Part":
        """Take a slice, those at some positions, or those for which a mask is true."""
        if not isinstance(which, slice) and which.dtype == bool:
            which = np.flatnonzero(which)
        rows = self.writes.view(_BYTES)
        writes = rows[which] if isinstance(which, slice) else rows.take(which)
        return Part(writes.view(WRITE), self.places[which], self.texts)

    def needed(self) -> tuple[Strings, Array]:
        """Return the texts that it uses, or all if they are few, and their numbers among those."""
        writes = self.writes
        if _WRITES_A_TEXT * len(self.texts) < len(writes):
            return self.texts, np.arange(len(self.texts) + 1)
        numbers = [[0], *(writes[name] for name in _NAMES), writes["bits"][writes["kind"] == TEXT]]
        needed, renumbered = used(np.concatenate(numbers), len(self.texts) + 1)
        return taken(self.texts, needed[1:] - 1), renumbered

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


def merged(parts: Sequence[Part]) -> Part:
    """Return a copy of the parts, end to end, which lists no text twice."""
    lists, numberings = zip(*(part.needed() for part in parts), strict=True)
    codes, texts = encoded(pa.concat_arrays(lists))
    writes, start, first = np.empty(sum(len(part.writes) for part in parts), WRITE), 0, 0
    for part, own, numbers in zip(parts, lists, numberings, strict=True):
        shared = np.append(0, codes[first : first + len(own)] + 1).astype(np.int32)
        renumber(part.writes, shared[numbers], writes[start:])
        start, first = start + len(part.writes), first + len(own)
    return Part(writes, np.concatenate([part.places for part in parts]), texts)
