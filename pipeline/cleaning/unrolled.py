"""Runs the engine on many moments at once.

A step of the engine costs the same for one reading as for some hundreds, and a logger has a step
for each row. But a rule on a single vertex reads only that vertex's attributes, hidden ones
included. So each vertex at each moment can be a vertex of its own, in a graph that is judged in one
step. The operators work out the hidden attributes of those *rows*.
"""

import gc
import itertools
from collections.abc import Mapping, Sequence
from datetime import tzinfo

import numpy as np

from ...kernels.graph.pools import SET_CELL
from ...kernels.graph.timeline import VIEW_CELL
from ...kernels.jit import Array
from ...kernels.operators import unrolling as kernels
from ...storage.disk.history import History
from ...storage.memory.arrays import grown, widened
from ...storage.memory.graph import Graph
from ..chase.rounds import Chase
from ..execution.stages import Stages
from ..operators.base import Context, Rows, Step
from ..operators.chain import Chain
from ..operators.registry import Rewritten
from ..rules.syntax import Rule, is_plain
from ..state.layers import Layers
from ..state.view import EVERYTHING, NO_CHANGES, View
from ..stats import Stats
from ..tuning import Tuning
from .moments import Moments, by_attribute
from .verdicts import Reasons, Verdicts

_CELLS_AT_ONCE = 2_000_000
_ONE_THREAD = Tuning(threads=1)


class Unrolled:
    """`graph` has what is known before the first moment, and then follows the history."""

    def __init__(
        self, rules: Sequence[Rule], graph: Graph, rounds: int, zone: tzinfo,
        testing: Mapping[str, list[str]], reasons: Reasons,
    ) -> None:  # fmt: skip
        self._graph, self._testing, self._reasons = graph, testing, reasons
        self._layers = Layers.for_rounds(rounds)
        self._plain, stats = Rewritten(rules), Stats()
        self._view = self._plain.view(graph, stats)
        self._context = Context(self._view, History(graph), _ONE_THREAD, stats, zone=zone)
        self._operators = [each for each in self._plain.operators if each.is_needed(self._context)]

    @property
    def is_possible(self) -> bool:
        def is_alone(rule: Rule) -> bool:
            has_links = any(part.link for part in rule.parts)
            return len(rule.labels) == 1 and not (rule.edges or rule.centre or has_links)

        graph, series = self._graph, (name for each in self._operators for name in each.series)
        return (
            all(map(is_alone, self._plain.rules))
            and all(each.can_unroll for each in self._operators)
            and not graph.truth_count
            and not any(len(graph.cells_named(graph.texts[name])) for name in series)
        )

    def start(self) -> None:
        view = self._view
        view.models.require_all()
        for operator in self._operators:
            operator.start(self._context, Step())
        view.absorb(NO_CHANGES)
        self._slots = {
            view.names[slot]: slot for name, slot in view.slots.items() if is_plain(name)
        }
        # Each vertex's latest values and label. The view itself is not kept up to date.
        self._latest, self._labels = view.arrays.cells, self._graph.arrays.vertices["label"].copy()

    def mark(self, moments: Moments) -> None:
        graph, writes = self._graph, moments.writes
        graph.apply(writes)
        self._view.catch_up()
        self._latest = widened(self._latest, graph.capacity)
        self._labels = grown(self._labels, graph.capacity)
        rows, row_of = np.empty(len(writes), kernels.ROW), np.empty(len(writes), np.int32)
        count = kernels.list_rows(
            writes, moments.numbers, graph.arrays.vertex_of, self._labels,
            np.zeros(graph.capacity, np.int32), rows, row_of,
        )  # fmt: skip
        numbers, most = rows["moment"][:count], max(_CELLS_AT_ONCE // len(self._view.slots), 1)
        cuts = dict.fromkeys([*numbers[::most].tolist(), len(writes)])
        for ends in itertools.pairwise(cuts):
            first, end = np.searchsorted(numbers, ends)
            low, high = np.searchsorted(moments.numbers, ends)
            given = self._rows(rows[first:end], writes[low:high], row_of[low:high] - first)
            verdicts = self._judged(given)
            some = slice(*np.searchsorted(moments.positions, (low, high)))
            readings, vertices = moments.readings[some], row_of[moments.positions[some]] - first + 1
            for name, places in by_attribute(readings["attr"]).items():
                verdicts.mark(readings, name, places, vertices[places].astype(np.int32))
            del verdicts
            gc.collect(1)  # the parts of its engine refer to each other, and hold large arrays

    def _judged(self, rows: Rows) -> Verdicts:
        """Judge the rows as the vertices of a graph, numbered from 1."""
        names, rules = self._graph.arrays.vertices["name"][rows.vertices], self._plain.rules
        graph, stats = self._graph.with_vertices(names, rows.labels), self._context.stats
        view, own = View(graph, rules, stats), slice(1, len(names) + 1)
        stages = Stages(view, rules, self._layers, _ONE_THREAD, stats)
        no_operators = Chain((), Context(view, History(graph), _ONE_THREAD, stats))
        chase = Chase(view, stages, self._layers, stats, no_operators)
        view.absorb(NO_CHANGES)
        for name in filter(is_plain, view.slots):
            view.arrays.cells[view.slots[name], own] = rows.cells[self._view.slots[name]]
        for name, kinds, bits in (c for each in self._operators for c in each.unroll(rows)):
            if name in view.slots:
                cells = view.arrays.cells[view.slots[name], own]
                cells["kind"], cells["bits"] = kinds, bits
        for report in stages.detect(EVERYTHING):
            chase.schedule(report.evaluator, report.due, 0)
        chase.run()
        view.models.require_all()
        return Verdicts(stages, chase, self._testing, self._reasons)

    def _rows(self, rows: Array, writes: Array, row_of: Array) -> Rows:
        vertices, times = rows["vertex"].copy(), rows["ts"].copy()
        written = by_attribute(np.where(writes["action"] == SET_CELL, writes["key"], 0))

        def readings(name: int, out: Array) -> Array:
            if (places := written.get(name)) is not None:
                at = row_of[places]
                out["kind"][at], out["bits"][at] = writes["kind"][places], writes["bits"][places]
            return out

        cells = np.zeros((len(self._view.slots), len(rows)), VIEW_CELL)
        for name, slot in self._slots.items():
            kernels.fill_forward(vertices, readings(name, cells[slot]), self._latest[slot])
        is_repeat = (np.diff(rows["moment"]) != 0) & (np.diff(times) == 0)
        return Rows(
            vertices, times, rows["label"].copy(), (np.flatnonzero(is_repeat) + 1).tolist(), cells,
            lambda name: readings(self._graph.texts[name], np.zeros(len(rows), VIEW_CELL)),
        )  # fmt: skip
