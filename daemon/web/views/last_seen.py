"""When devices were last heard, by the history. The graph only has the times that they send."""

import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from ....kernels.graph.pools import NO_TIME
from ....kernels.jit import Array
from ....storage.archive.readings import file_by_file
from ....storage.archive.rows import Choice
from ....storage.memory.values import Texts

_MOST_READINGS = 2_000_000  # that one look goes back through
_OVERLAP_NS = 60 * 10**9


class LastSeen:
    """It is for one graph. Each look reads only what the history has gained since the last."""

    def __init__(self, folder: Path, texts: Texts) -> None:
        self._folder, self.texts = folder, texts
        self._vertices, self._times = dict[str, int](), np.full(1, NO_TIME)
        self._looked_ns: int | None = None

    def times(self, ids: Array) -> Array:
        """`ids` has each vertex's id, as a text number. Return each one's time, or NO_TIME."""
        known, now_ns = len(self._times), time.time_ns()
        new = map(self.texts.by_number.__getitem__, ids[known:].tolist())
        self._vertices.update(zip(new, range(known, len(ids)), strict=True))
        self._times = np.append(self._times, np.full(len(ids) - known, NO_TIME))
        looked_ns = self._looked_ns
        choice = Choice(since=min(looked_ns, now_ns) - _OVERLAP_NS) if looked_ns else Choice()
        with suppress(OSError):  # then the times stay unknown
            self._read(choice)
            self._looked_ns = now_ns
        return self._times

    def _read(self, choice: Choice) -> None:
        count = 0
        for rows, names in file_by_file(self._folder, choice, newest_first=True):
            vertices = np.array([self._vertices.get(name, 0) for name in names])
            np.maximum.at(self._times, vertices[rows["id"]], np.ascontiguousarray(rows["ts"]))
            count += len(rows)
            if count >= _MOST_READINGS or (self._looked_ns and not len(rows)):
                return
