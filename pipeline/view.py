"""What rules see of the graph, and the scratch space that all of them share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..kernels import sets, timeline
from ..kernels.graph import CHANGE
from ..kernels.jit import Array
from ..kernels.peers import WITNESSES, PeerWork
from ..kernels.tally import Work
from ..storage.arrays import grown
from ..storage.graph import Graph
from ..storage.values import Value
from .rules.syntax import ID, Apply, Rule, reads_of, walk
from .text_index import TextIndex

SHAPE = -1  # stands among slots for vertices, labels and edges


class Changes(NamedTuple):
    records: Array
    slots: frozenset[int]  # what they concern, so that most rules need not look at them


class View:
    """A column, or *slot*, for each attribute that some rule reads."""

    def __init__(self, graph: Graph, rules: Sequence[Rule]) -> None:
        self.graph = graph
        predicates = [predicate for rule in rules for predicate in (*rule.where, rule.then)]
        names = dict.fromkeys([ID, *(read.attribute for read in reads_of(*predicates))])
        self.slots = {name: slot for slot, name in enumerate(names)}
        self.names = [graph.texts[name] for name in names]  # slot -> text number
        self._slot_of = np.zeros(max(self.names) + 1, np.int32)
        self._slot_of[self.names] = range(len(names))
        used = {part.operator for p in predicates for part in walk(p) if isinstance(part, Apply)}
        self.texts = TextIndex(graph.texts, lower="lower" in used, words="jaccard" in used)
        self.arrays = timeline.ViewArrays(
            cells=np.zeros((0, len(names)), timeline.VIEW_CELL),
            entries=np.zeros(16, timeline.ENTRY),
            counters=np.zeros(timeline.LIVE_ENTRIES + 1, np.int64),
        )
        self._fit_graph()

    def _fit_graph(self) -> None:
        capacity = self.capacity = self.graph.capacity
        self.arrays = self.arrays._replace(cells=grown(self.arrays.cells, capacity))
        self.sets = np.zeros((4, 2, capacity), np.int32)
        self.work = Work(
            partners=np.zeros((2, capacity), np.int32),
            matches=np.zeros((capacity, 2), np.int32),
            votes=np.zeros((capacity + 1, 3), np.int64),
            pairs=np.zeros((capacity, 4), np.int32),
        )
        # Pages that no large bucket or step touches take no memory.
        self.peer_work = PeerWork(
            partners=self.work.partners,
            entries=self.work.votes,
            voters=np.zeros((capacity + 1, 4), np.int64),
            smallest=np.zeros((capacity + 2, 2, WITNESSES + 1), np.int32),
            waiting=self.work.matches,
            left=np.zeros(capacity, np.int32),
        )

    def absorb(self, records: Array) -> tuple[Changes, list[list[int]]]:
        """Take in a step. Also return the (vertex, name) whose fix it may change by itself."""
        if self.capacity != self.graph.capacity:
            self._fit_graph()
        self.texts.catch_up()
        self._reserve_entries(len(records))
        hit, fixes = np.zeros(len(self.slots) + 1, np.bool_), np.empty((len(records), 2), np.int32)
        kept, listed = timeline.absorb(
            self.graph.arrays, self.arrays, self._slot_of, records, hit, fixes
        )
        slots = frozenset(slot for slot in range(SHAPE, len(self.slots)) if hit[slot])
        return Changes(records[:kept], slots), fixes[:listed].tolist()

    def room_to_change(self, cells: int) -> Array:
        """Make room for a kernel to assign to so many cells, and return a list for its changes."""
        self._reserve_entries(2 * cells)
        return np.empty(cells, CHANGE)

    def _reserve_entries(self, more: int) -> None:
        wanted = self.arrays.counters[timeline.LIVE_ENTRIES] + more + 1
        if wanted > len(self.arrays.entries):
            self.arrays = self.arrays._replace(entries=grown(self.arrays.entries, wanted))

    def value(self, vertex: int, slot: int, layer: int) -> Value | None:
        kind, bits, _, _ = timeline.read_cell(self.arrays, vertex, slot, layer)
        return self.graph.texts.unpack(kind, bits)

    def is_fixed(self, vertex: int, slot: int) -> bool:
        """Tell whether the chase gives the cell a value, be it the reported one."""
        return timeline.read_cell(self.arrays, vertex, slot, timeline.FOREVER)[2] >= timeline.FIXED

    def distinct(self, parts: Sequence[Array]) -> Array:
        """Return the vertices of some lists, each of which has no repeats."""
        if len(parts) == 1:
            return parts[0]
        vertices = np.concatenate(parts)
        return vertices[: sets.keep_distinct(self.sets[0], vertices)]


def members(vertices: Array) -> Array:
    """Return the members of a kernel's vertex set, valid until it changes."""
    return vertices[sets.ITEMS, 1 : 1 + vertices[sets.ITEMS, 0]]
