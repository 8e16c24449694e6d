"""The vertices of each label, with their attributes and edges as columns."""

import functools
from collections import defaultdict

import numpy as np

from ...kernels.graph.pools import SET_CELL, SET_EDGE
from ...kernels.jit import Array
from ...kernels.values import FLOAT, INTEGER, MISSING, TEXT
from ...storage.memory.graph import Graph
from ...storage.memory.snapshot import batch_of_writes, writes_of_vertices
from ...storage.memory.values import Value
from ...storage.memory.writes import writes_of
from ..rules.spelling import name_in_rule
from .limbs.growth import Keys, grown
from .limbs.paths import Links, Pairs, Walk
from .limbs.terms import Term, path_terms

_WRITES_AT_ONCE = 1 << 18


class Facts:
    """A graph's writes, and by name which of them stand."""

    def __init__(self, graph: Graph) -> None:
        self.graph, parts, start, end = graph, [], 1, graph.vertex_count + 1
        while start < end or not parts:
            writes, start = writes_of_vertices(graph, start, end, _WRITES_AT_ONCE)
            parts.append(writes)
        writes = self.writes = np.concatenate(parts)
        self.owners, self.targets = (
            graph.arrays.vertex_of[writes[end]] for end in ("vertex", "dst")
        )
        exists, actions = graph.arrays.vertices["alive"], writes["action"]
        has_value = (actions == SET_CELL) & (writes["kind"] != MISSING) & ~writes["truth"]
        stands = (actions == SET_EDGE) & (writes["bits"] != 0) & exists[self.targets]
        self.cells, self.edges = self._by_name(has_value), self._by_name(stands)
        self.labelled = self._by_label()

    def of_writes(self, writes: Array) -> "Facts":
        """Return the facts of a new graph, made from a copy of some of these writes."""
        graph = Graph()
        graph.apply(writes_of([batch_of_writes(self.graph, writes)], graph.texts))
        return Facts(graph)

    def _by_name(self, chosen: Array) -> dict[str, Array]:
        rows = np.flatnonzero(chosen)
        rows = rows[np.argsort(self.writes["key"][rows], kind="stable")]
        keys, starts = np.unique(self.writes["key"][rows], return_index=True)
        names = [self.graph.texts.by_number[key] for key in keys.tolist()]
        # A rule cannot spell a name that has a line break.
        found = zip(names, np.split(rows, starts[1:]), strict=False)
        return dict(sorted((name, some) for name, some in found if name and name.isprintable()))

    def _by_label(self) -> dict[str | None, Array]:
        vertices = self.graph.arrays.vertices[: self.graph.vertex_count + 1]
        alive, parts = np.flatnonzero(vertices["alive"]), defaultdict(list)
        alive = alive[np.argsort(vertices["label"][alive], kind="stable")]
        for some in np.split(alive, np.flatnonzero(np.diff(vertices["label"][alive])) + 1):
            for label in filter(
                str.isprintable, self.graph.labels_of(some[0]) if len(some) else ()
            ):
                parts[label].append(some)
        found = {label: np.sort(np.concatenate(parts[label])) for label in sorted(parts)}
        return found or {None: alive}

    def column(self, name: str, vertices: Array) -> "Column":
        kinds, bits = np.zeros((2, self.graph.vertex_count + 1), np.int64)
        rows = self.cells[name]
        kinds[self.owners[rows]], bits[self.owners[rows]] = (
            self.writes["kind"][rows],
            self.writes["bits"][rows],
        )
        return Column(self.graph, kinds[vertices], bits[vertices])

    @functools.cached_property
    def populations(self) -> dict[str | None, "Population"]:
        return {label: Population(self, label) for label in self.labelled}

    @functools.cached_property
    def links(self) -> Links:
        return Links(self)

    @functools.cached_property
    def keys(self) -> Keys:
        return Keys(self, [*self.populations.values()])


class Column:
    def __init__(self, graph: Graph, kinds: Array, bits: Array) -> None:
        self._graph, self.kinds, self.bits, self.has_value = graph, kinds, bits, kinds != MISSING
        self.numbers = np.select(
            [kinds == FLOAT, kinds == INTEGER], [bits.view(np.float64), bits], np.nan
        )
        is_whole = (kinds == FLOAT) & (self.numbers % 1 == 0) & (abs(self.numbers) < 2**53)
        whole = np.where(is_whole, self.numbers, 0).astype(np.int64)
        # Equal values have one key. Unequal ones rarely do, and only the engine's counts decide.
        self.keys = np.where(is_whole, whole ^ INTEGER << 59, bits ^ kinds << 59)
        self.sizes = group_sizes(self.keys) * self.has_value
        self.count = int(self.has_value.sum())
        self.distinct = round((1 / self.sizes[self.has_value]).sum())
        self.is_numeric = (~np.isnan(self.numbers)).sum() > 0.8 * self.count
        self.is_text = (kinds == TEXT).sum() > 0.8 * self.count
        fractions = ((kinds == FLOAT) & ~is_whole).sum()
        self.is_measured = self.is_numeric and fractions > 0.2 * self.count and self.distinct > 10

    @functools.cached_property
    def is_code(self) -> bool:
        """Tell whether the values have digits, as an id has and most names have not."""
        rows = np.flatnonzero(self.has_value)
        values = [*map(self.value, rows[:: len(rows) // 100 + 1].tolist())]
        return sum(any(map(str.isdigit, str(value))) for value in values) > 0.9 * len(values)

    def value(self, place: int) -> Value | None:
        return self._graph.texts.unpack(int(self.kinds[place]), int(self.bits[place]))

    def texts(self) -> list[str]:
        return [
            *map(self._graph.texts.by_number.__getitem__, self.bits[self.kinds == TEXT].tolist())
        ]


def group_sizes(keys: Array) -> Array:
    _, places, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return counts[places]


def vertex(variable: str, label: str | None) -> str:
    return f"({variable}:{name_in_rule(label)})" if label else f"({variable})"


class Population:
    def __init__(self, facts: Facts, label: str | None) -> None:
        self.facts, self.label, self.vertices = facts, label, facts.labelled[label]

    def __len__(self) -> int:
        return len(self.vertices)

    @functools.cached_property
    def columns(self) -> dict[str, Column]:
        return self.columns_at(self.vertices)

    def columns_at(self, vertices: Array) -> dict[str, Column]:
        facts, is_among = self.facts, np.zeros(self.facts.graph.vertex_count + 1, np.bool_)
        is_among[vertices] = True
        names = (name for name, rows in facts.cells.items() if is_among[facts.owners[rows]].any())
        return {name: facts.column(name, vertices) for name in names}

    @functools.cached_property
    def root(self) -> Walk:
        return Walk(self, Pairs.starting(self.vertices))

    @functools.cached_property
    def walks(self) -> list[Walk]:
        return grown(self.root)

    @functools.cached_property
    def paths(self) -> list[Term]:
        return path_terms(self)

    @functools.cached_property
    def terms(self) -> list[Term]:
        plain = ((name, column) for name, column in self.columns.items() if not column.is_measured)
        return [*self.paths, *(Term(name, (), column.keys) for name, column in plain)]
