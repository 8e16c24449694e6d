"""What rules see of the graph."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ...kernels import sets
from ...kernels.graph import links, timeline
from ...kernels.graph.links import FAR, KEY, NEAR, NEVER, SINCE, STATE
from ...kernels.graph.pools import CHANGE
from ...kernels.graph.timeline import NO_SLOT
from ...kernels.jit import Array
from ...storage.memory.arrays import grown, widened
from ...storage.memory.graph import Graph
from ...storage.memory.text_index import TextIndex
from ...storage.memory.values import Value
from ..models.models import Models
from ..planner.predicate_order import PredicateOrder
from ..rules.routes import labels_in
from ..rules.syntax import ID, Apply, Constant, Rule, is_hidden, reads_of, walk
from ..stats import Stats

SHAPE = -1  # stands among slots for vertices, labels and edges
NO_VERTICES = np.zeros(0, np.int32)


class Changes(NamedTuple):
    records: Array
    slots: frozenset[int]  # what they concern, so that most rules need not look at them


NO_CHANGES = np.zeros(0, CHANGE)
EVERYTHING = Changes(NO_CHANGES, frozenset([SHAPE]))  # the first step
NOTHING = Changes(NO_CHANGES, frozenset())

_USUAL_CHANGES = 1024
_CHANGE_BYTES = np.dtype((np.void, CHANGE.itemsize))  # numpy joins records field by field


class PathJoin(Protocol):
    """A path that joins a rule's stars. Its *starts* are the ends in the subject's star."""

    @property
    def fan_out(self) -> int:
        """How many rows `pairs_from` should be expected to give for one start."""
        ...

    def pairs_from(self, starts: Array) -> Array:
        """Return rows of (start, far end), in the order of the starts."""
        ...

    def starts_for(self, far_ends: Array) -> Array:
        """Return the starts that lead to any of these, and perhaps some more."""
        ...


class View:
    """A column, or *slot*, for each attribute that some rule reads."""

    def __init__(
        self, graph: Graph, rules: Sequence[Rule], stats: Stats, more: Iterable[str] = ()
    ) -> None:
        """`more` are attributes that no rule reads itself."""
        self.graph = graph
        predicates = [predicate for rule in rules for predicate in rule.expressions]
        names = dict.fromkeys([ID, *(read.attribute for read in reads_of(*predicates)), *more])
        self.slots = {name: slot for slot, name in enumerate(names)}
        self.names = [graph.texts[name] for name in names]  # slot -> text number
        self._slot_of = np.full(max(self.names) + 1, NO_SLOT, np.int32)
        self._slot_of[self.names] = [NO_SLOT if is_hidden(n) else s for n, s in self.slots.items()]
        parts = [part for predicate in predicates for part in walk(predicate)]
        # Rules are compiled again during a step, when it is too late for a text to be new.
        for part in parts:
            if isinstance(part, Constant):
                graph.texts.pack(part.value)
        for rule in rules:
            labels = [label for route in rule.routes for label in labels_in(route)]
            for name in (*rule.labels.values(), *labels):
                graph.texts.pack(name)
        used = {part.operator for part in parts if isinstance(part, Apply)}
        self.texts = TextIndex(graph.texts, lower="lower" in used, words="jaccard" in used)
        self.models = Models(parts, self.texts, stats)
        self.ordering = PredicateOrder(rules)
        self.versions = np.zeros(len(names) + 1, np.int64)  # by slot: rises with each change
        self.changes_seen, self._traffic = 0, [0] * len(self.versions)
        self._versions = self.versions.data  # several times as fast, for single items
        self._all_slots = [*range(len(names)), SHAPE]
        self._is_empty = True
        # The slots whose links a predicate tests, and those that a pattern follows in stage 1.
        tests = [part for part in parts if isinstance(part, Apply) and part.link]
        self._tested = {self.slots[read.attribute] for read in reads_of(*tests)}
        edges = [
            edge for rule in rules if not (rule.centre or rule.predicts) for edge in rule.edges
        ]
        self._followed = {self.slots[n] for edge in edges if is_hidden(n := str(edge.label))}
        self._written, self._written_count, self._written_slots = NO_CHANGES, 0, set[int]()
        self._pairs_taken = 0  # rows of the table
        self.paths: dict[int, PathJoin] = {}  # by slot
        self.token = object()  # names it on a device
        self.arrays = timeline.ViewArrays(
            cells=np.zeros((len(names), 0), timeline.VIEW_CELL),
            entries=np.zeros(16, timeline.ENTRY),
            counters=np.zeros(timeline.LIVE_ENTRIES + 1, np.int64),
            pairs=np.zeros((16, 3), np.int64),
        )
        self._fit_graph()

    def _fit_graph(self) -> None:
        capacity = self.capacity = self.graph.capacity
        self.arrays = self.arrays._replace(cells=widened(self.arrays.cells, capacity))
        self.sets = np.zeros((4, 2, capacity), np.int32)

    def catch_up(self) -> None:
        """Make room for the graph's new vertices and texts."""
        if self.capacity != self.graph.capacity:
            self._fit_graph()
        self.texts.catch_up()

    def slot_of(self, name: int) -> int:
        """Return the slot of a reported attribute, given its text number, or else NO_SLOT."""
        return self._slot_of.item(name) if name < len(self._slot_of) else NO_SLOT

    def edge_label(self, name: str) -> int:
        """Return the number that edges with this label have in the graph."""
        return -self.slots[name] if is_hidden(name) else self.graph.texts[name]

    def absorb(self, records: Array) -> tuple[Changes, list[list[int]]]:
        """Take in a step, or at first the whole graph.

        Also return the (vertex, name) whose fix it may change by itself.
        """
        self.catch_up()
        graph = self.graph.arrays
        most = self.graph.truth_count if self._is_empty else len(records)
        self._reserve_entries(most)
        fixes = np.empty((most, 2), np.int32)
        if self._is_empty:
            self._is_empty = False
            listed = timeline.absorb_all(graph, self.arrays, self._slot_of, fixes)
            return EVERYTHING, fixes[:listed].tolist()
        hits = np.zeros(len(self._traffic), np.int64)
        kept, listed = timeline.absorb(graph, self.arrays, self._slot_of, records, hits, fixes)
        self.changes_seen += kept
        counts = hits.tolist()
        slots = frozenset(itertools.compress(self._all_slots, counts))
        for slot in slots:
            self._versions[slot] += counts[slot]
            self._traffic[slot] += counts[slot]
        return Changes(records[:kept], slots), fixes[:listed].tolist() if listed else []

    def write_column(self, slot: int, vertices: Array, kinds: Array, bits: Array) -> None:
        """Set a hidden attribute. The arrays are contiguous, and of int32, int64 and int64."""
        before, cells = self._written_count, self.arrays.cells
        if before + len(vertices) > len(self._written):
            self._room_to_write(len(vertices))
        self._written_count = timeline.write_column(
            cells, slot, vertices, kinds, bits, self._written, before
        )
        if self._written_count > before:
            self._versions[slot] += 1
            self._written_slots.add(slot)

    def write_values(self, slot: int, values: Mapping[int, Value | None]) -> None:
        """Do as `write_column` does, with numbers by vertex."""
        packed = np.array([*map(self.graph.texts.pack, values.values())], np.int64).reshape(-1, 2)
        self.write_column(slot, np.array([*values], np.int32), *packed.T.copy())

    def write_links(self, slot: int, rows: Array) -> None:
        """Set hidden edges from rows of (near, far, the first layer or NEVER), as int64."""
        records = self._room_to_write(2 * len(rows))[self._written_count :]
        self._written_count += self.graph.set_links(slot, rows, records)
        self._written_slots.update([slot, SHAPE] if slot in self._followed else [slot])
        if slot in self._tested:
            self.write_pairs(slot, rows)

    def write_pairs(self, slot: int, rows: Array) -> None:
        """Set values of pairs from rows of (near, far, kind, bits), as int64.

        That wakes no rule. It takes a new value in the near end's column to do so.
        """
        table = self.arrays.pairs
        if 2 * (self._pairs_taken + len(rows)) > len(table) or not self._pairs_taken:
            kept = np.count_nonzero((table[:, KEY] != 0) & (table[:, STATE] & NEVER != NEVER))
            larger = np.zeros((1 << int(5 * (kept + len(rows)) // 2 + 1).bit_length(), 3), np.int64)
            self._pairs_taken = links.rehash_pairs(table, larger)
            self.arrays = self.arrays._replace(pairs=larger)
        self._pairs_taken += links.put_pairs(self.arrays.pairs, slot, rows)

    def forget_pairs(self, slot: int) -> None:
        states = self.arrays.pairs[:, STATE]
        states[states >> 32 == slot] |= NEVER

    def take_changes(self) -> Changes:
        """Return what the `write_` methods have changed since the last call."""
        count, slots = self._written_count, frozenset(self._written_slots)
        self._written_slots.clear()
        if not count:
            return NOTHING
        records, self._written, self._written_count = (
            self._written[:count],
            self._written[count:],
            0,
        )
        if len(self._written) > _USUAL_CHANGES:  # so that a large array can be given back
            self._written = NO_CHANGES
        return Changes(records, slots)

    def _room_to_write(self, more: int) -> Array:
        if self._written_count + more > len(self._written):
            records = np.empty(max(2 * (self._written_count + more), _USUAL_CHANGES), CHANGE)
            if count := self._written_count:
                records[:count].view(_CHANGE_BYTES)[:] = self._written[:count].view(_CHANGE_BYTES)
            self._written = records
        return self._written

    def links_at(self, slot: int, vertices: Array, *, are_near: bool) -> Array:
        """Return the rows of (near, far, since) that have one of some vertices at one end."""
        count = 2 * len(vertices) + 16
        while True:
            rows = np.empty((count, 3), np.int64)
            count = links.list_links(self.graph.arrays, slot, vertices, are_near, rows)
            if count <= len(rows):
                return rows[:count]

    def linked(self, slot: int, vertex: int, *, is_near: bool) -> dict[int, int]:
        """Return the other ends of a vertex's links, each with its first layer."""
        rows = self.links_at(slot, np.array([vertex], np.int32), are_near=is_near).tolist()
        return {row[FAR if is_near else NEAR]: row[SINCE] for row in rows}

    def first_layers(self, slot: int, rows: Array) -> Array:
        """Return from which layer on each (near, far, anything) is linked, or NEVER."""
        links.read_links(self.graph.arrays, slot, rows := rows.copy())
        return rows[:, SINCE]

    def take_traffic(self) -> list[int]:
        """Return how often each slot, and SHAPE, has changed since the last call."""
        counts, self._traffic, self.changes_seen = self._traffic, [0] * len(self._traffic), 0
        return counts

    def room_to_change(self, slot: int, cells: int) -> Array:
        """Make room for a kernel to assign to so many cells, and return a list for its changes."""
        self._versions[slot] += 1
        self._reserve_entries(2 * cells)
        return np.empty(cells, CHANGE)

    def _reserve_entries(self, more: int) -> None:
        wanted = self.arrays.counters.item(timeline.LIVE_ENTRIES) + more + 1
        if wanted > len(self.arrays.entries):
            self.arrays = self.arrays._replace(entries=grown(self.arrays.entries, wanted))

    def reported(self, slot: int, vertices: Array) -> list[Value | None]:
        unpack, cells = self.graph.texts.unpack, self.arrays.cells[slot].take(vertices)
        return [unpack(kind, bits) for bits, _, kind in cells.tolist()]

    def held(self, vertex: int, slot: int, layer: int) -> tuple[Value | None, int, int]:
        """Return a cell's value and state in one layer, and the layer from which that holds."""
        bits, number, kind = self.arrays.cells[slot, vertex].item()
        state, since = timeline.PLAIN, 0
        while number and (entry := self.arrays.entries[number])["since"] <= layer:
            state, since, number = int(entry["state"]), int(entry["since"]), entry["next"]
            if state >= timeline.FIXED:
                kind, bits = int(entry["kind"]), int(entry["bits"])
        return self.graph.texts.unpack(kind, bits), state, since

    def outcomes(self, cells: Array) -> list[list[int]]:
        """Say of each (vertex, name) what `timeline.read_fixes` does."""
        out = np.empty((len(cells), 8), np.int64)
        timeline.read_fixes(self.graph.arrays, self.arrays, self._slot_of, cells, out)
        return out.tolist()

    def distinct(self, parts: Sequence[Array]) -> Array:
        """Return the vertices of some lists, each of which has no repeats."""
        return parts[0] if len(parts) == 1 else self.first_places(parts)[0]

    def first_places(self, parts: Sequence[Array]) -> tuple[Array, Array]:
        """Return the distinct vertices of some lists, and where among all each comes first."""
        vertices = np.concatenate(parts)
        places = np.empty(len(vertices), np.int64)
        count = sets.keep_distinct(self.sets[0], vertices, places)
        return vertices[:count], places[:count]


def together(*some: Changes) -> Changes:
    parts = [changes for changes in some if len(changes.records)]
    if some[0] is EVERYTHING or len(parts) < 2:
        return parts[0] if parts and some[0] is not EVERYTHING else some[0]
    records = np.frombuffer(bytearray().join([each.records.tobytes() for each in parts]), CHANGE)
    return Changes(records, NOTHING.slots.union(*[each.slots for each in parts]))
