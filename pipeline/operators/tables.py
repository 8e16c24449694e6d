"""`x.TABLE.COLUMN`. Each such column becomes a hidden attribute of every vertex."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ...kernels.graph.pools import CELL_CHANGED, VERTEX_CHANGED
from ...kernels.jit import Array
from ...kernels.values import FLOAT, INTEGER
from ...storage.memory.values import TextList, Value
from ..rules.spelling import worked_out
from ..rules.syntax import ID, LOOKUP, Apply, Constant, Expression, Read, Rule, Table, mapped
from ..state.view import EVERYTHING, SHAPE, Changes, View
from .base import Column, Context, Operator, Rows, Step


class _Index:
    """Finds each vertex's row of one table. Row 0 stands for none, and has no values."""

    def __init__(self, table: Table, columns: dict[str, str], view: View) -> None:
        """`columns` has the name of a column for each hidden attribute."""
        self._view, texts = view, view.graph.texts
        numbered = [*enumerate(table.selectors, 1)]
        by_id = {str(each.value): row for row, each in numbered if each.attribute == ID}
        names = texts.numbers_of(TextList.of([*by_id]))[1:]
        self._row_of = np.zeros(names.max(initial=0) + 2, np.int32)  # by text number
        self._row_of[names] = [*by_id.values()]
        self._groups = [(row, each) for row, each in numbered if each.attribute != ID]
        for _, selector in self._groups:
            texts.pack(selector.value)  # in a step it is too late for a text to be new
        self._values = {
            hidden: np.array([*map(texts.pack, (None, *table.column(name)))], np.int64).T.copy()
            for hidden, name in columns.items()
        }

    def columns(self, names: Array, labels: Array, cells: Array, places: Array) -> Iterator[Column]:
        """Take each vertex's id and labels as text numbers, and where `cells` has its values."""
        rows = self._row_of[np.minimum(names, len(self._row_of) - 1)]
        for row, (label, attribute, value) in self._groups:
            if not len(left := np.flatnonzero(rows == 0)):
                break
            if label is not None:
                left = left[self._view.graph.include_label(labels[left], label)]
            if attribute is not None:
                left = left[self._are(cells[self._view.slots[attribute]][places[left]], value)]
            rows[left] = row
        return ((hidden, kinds[rows], bits[rows]) for hidden, (kinds, bits) in self._values.items())

    def _are(self, cells: Array, value: Value | None) -> Array:
        kinds, bits = cells["kind"], cells["bits"].copy()
        if type(value) in (int, float):
            return np.where(kinds == FLOAT, bits.view(np.float64) == value, bits == value) & (
                (kinds == FLOAT) | (kinds == INTEGER)
            )
        kind, wanted = self._view.graph.texts.pack(value)
        return (kinds == kind) & (bits == wanted)


class Tables(Operator):
    name = "tables"

    def __init__(self, rules: Sequence[Rule]) -> None:
        super().__init__(rules)
        self._columns = defaultdict[Table, dict[str, str]](dict)
        self._selecting: set[str] = set()  # the attributes by which rows are chosen

    def rewrite(self, rule: Rule) -> Rule:
        def hidden(call: Apply) -> Expression:
            if call.operator != LOOKUP:
                return call
            table, (vertex, column) = call.table, call.arguments
            assert table and isinstance(vertex, Read) and isinstance(column, Constant)
            if table not in self._columns:
                self._selecting |= table.attributes
                self.attributes += sorted(table.attributes)
            name = worked_out(call, table.digest)
            self._columns[table][name] = str(column.value)
            self.attributes.append(name)
            return Read(vertex.variable, name)

        return mapped(rule, hidden)

    def start(self, context: Context, step: Step) -> None:
        super().start(context, step)
        self._indexes = [_Index(*each, self.view) for each in self._columns.items()]
        self.reads = self.slots_of(self._selecting) | {SHAPE}
        self.writes = self.slots_of(name for each in self._columns.values() for name in each)

    def step(self, step: Step) -> Changes:
        view, records = self.view, step.changes.records
        if step.changes is EVERYTHING:
            vertices = np.arange(1, view.graph.vertex_count + 1, dtype=np.int32)
        else:
            is_read = (records["what"] == CELL_CHANGED) & np.isin(records["key"], [*self.reads])
            vertices = np.unique(records["vertex"][is_read | (records["what"] == VERTEX_CHANGED)])
        known = view.graph.arrays.vertices
        names, labels = known["name"][vertices], known["label"][vertices]
        for index in self._indexes if len(vertices) else ():
            for name, kinds, bits in index.columns(names, labels, view.arrays.cells, vertices):
                view.write_column(view.slots[name], vertices, kinds, bits)
        return view.take_changes()

    @property
    def can_unroll(self) -> bool:
        return True

    def unroll(self, rows: Rows) -> Iterator[Column]:
        names = self.view.graph.arrays.vertices["name"][rows.vertices]
        for index in self._indexes:
            yield from index.columns(names, rows.labels, rows.cells, np.arange(len(names)))
