"""A long path that joins a rule's two stars.

While it joins few pairs, they are kept as hidden edges. Once they are many, none is kept, and the
path is walked whenever a subject is judged.
"""

import numpy as np

from ....kernels.graph.links import FAR, NEAR, NEVER, SINCE
from ....kernels.graph.pools import CHANGE, VERTEX_CHANGED
from ....kernels.jit import Array
from ....kernels.operators import ends, walks
from ....kernels.values import INTEGER
from ....storage.memory.arrays import grown, members
from ...state.view import EVERYTHING, Changes, View
from .automaton import covers_of
from .relations import Walks

_FIRST_ROWS = 1 << 10


class Join(Walks):
    """`outward` follows the arrow, and `own` leads away from the subject's star."""

    def __init__(self, outward: walks.Path, own: walks.Path, view: View, most_held: int) -> None:
        super().__init__(outward, view)
        self._own, self._most_held, self._version = own, most_held, 0
        self._held: int | None = 0  # None once the pairs are too many
        self._can_walk = max(len(outward.accepts), len(own.accepts)) <= ends.MOST_STATES
        self._covers = {p.outward: covers_of(p) for p in (outward, own) if self._can_walk}
        self._seen, self._queue = np.zeros(0, np.int64), np.zeros((_FIRST_ROWS, 2), np.int32)

    @property
    def fan_out(self) -> int:
        return 1 if self._held is not None else max(self._view.graph.vertex_count, 1)

    def pairs_from(self, starts: Array) -> Array:
        if self._held is None:
            return self._ends(self._own, starts, NEVER)
        links = self._view.links_at(self._path.slot, starts, are_near=self._own.outward)
        return links[:, [NEAR, FAR] if self._own.outward else [FAR, NEAR]].astype(np.int32, "C")

    def starts_for(self, far_ends: Array) -> Array:
        if self._held is None:
            changes = np.zeros(len(far_ends), CHANGE)
            changes["what"], changes["vertex"] = VERTEX_CHANGED, far_ends
            return self._reaching(changes)
        links = self._view.links_at(self._path.slot, far_ends, are_near=not self._own.outward)
        return np.unique(links[:, NEAR if self._own.outward else FAR]).astype(np.int32)

    def update(self, changes: Changes) -> None:
        if changes is EVERYTHING:
            most = self._limit()
            if self._can_walk and len(self._ends(self._path, self._everyone(), most)) > most:
                self._held = None
        if self._held is not None:
            super().update(changes)
        if self._held is None and changes is not EVERYTHING:
            self._wake(self._reaching(changes.records))

    def _warn_of(self, pairs: int) -> None:
        if not self._can_walk:
            super()._warn_of(pairs)

    def _limit(self) -> int:
        return self._most_held + self._most_held * self._view.graph.vertex_count // 20_000

    def _write(self, count: int, changes: Changes) -> bool:
        super()._write(count, changes)
        links = self._links[:count]
        self._wake(np.unique(links[:, NEAR if self._own.outward else FAR]).astype(np.int32))
        assert self._held is not None
        self._held += count - 2 * int(np.count_nonzero(links[:, SINCE] == NEVER))
        if self._held > self._limit() and self._can_walk:
            self._held = None
        return self._held is not None

    def _wake(self, starts: Array) -> None:
        """A new number in the path's column has these starts' subjects judged again."""
        self._version += 1
        kinds, bits = (np.full(len(starts), n, np.int64) for n in (INTEGER, self._version))
        self._view.write_column(self._path.slot, starts, kinds, bits)

    def _reaching(self, records: Array) -> Array:
        walks.find_starts(self._view.graph.arrays, self._own, records, found := self._view.sets[1])
        return members(found).copy()

    def _ends(self, path: walks.Path, starts: Array, most: int) -> Array:
        """Return rows of (start, end), and stop early once they are more than `most`."""
        self._seen, pairs = (
            grown(self._seen, self._view.capacity),
            np.empty((_FIRST_ROWS, 2), np.int32),
        )
        count = 0
        while len(starts) and count <= most:
            search = ends.Search(self._covers[path.outward], self._seen, self._queue)
            done, listed, is_queue_full = ends.list_ends(
                self._view.graph.arrays, path, search, starts, pairs[count:]
            )
            starts, count = starts[done:], count + listed
            if is_queue_full:
                self._queue = grown(self._queue, len(self._queue) + 1)
            elif len(starts):
                pairs = grown(pairs, 2 * len(pairs))
        return pairs[:count]
