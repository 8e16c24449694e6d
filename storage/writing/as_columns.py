"""A rewritten table with a type for each column: as Arrow, Parquet or a pandas frame."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ...kernels.graph.pools import NO_TIME
from ...kernels.jit import Array
from ...kernels.values import BOOLEAN, FLOAT, INTEGER, MISSING, TEXT
from ..files import Location, written
from ..reading.arrow import pa, strings, to_arrow
from ..reading.cells.single import Cell
from ..reading.tables.values import Values
from .rewrites import NEW, Edited, Rewrite, as_objects, packed
from .sheets import as_text

_NUMBERS = 1 << INTEGER | 1 << FLOAT
_CELLS_A_ROW_GROUP = 2_000_000


def _type_for(kinds: int) -> Any:
    """`kinds` has a bit for each kind of value in the column."""
    kinds &= ~(1 << MISSING)
    if kinds and not kinds & ~_NUMBERS:
        return pa.float64() if kinds >> FLOAT else pa.int64()
    return pa.bool_() if kinds == 1 << BOOLEAN else pa.string()


def _array(values: Values, spellings: Array, kind: Any) -> Any:
    """`spellings` are the places in the texts of the cells as they are written."""
    kinds, bits, texts = values
    is_valid = kinds != MISSING
    if kind == pa.string():
        return texts.take(to_arrow(np.where(kinds == TEXT, bits, spellings), is_valid))
    if kind == pa.float64():
        return to_arrow(np.where(kinds == FLOAT, bits.view(np.float64), bits), is_valid)
    return to_arrow(bits != 0 if kind == pa.bool_() else bits, is_valid)


class _Columns:
    """A column with a type of its own keeps it, unless a new value does not fit."""

    def __init__(self, rewrite: Rewrite) -> None:
        self._rewrite, table, count = rewrite, rewrite.table, len(rewrite.names)
        self._sources: list[int] = rewrite.sources.tolist()
        self.is_changed, seen = rewrite.sources == NEW, np.zeros(count, np.int64)
        for edited in rewrite.blocks():
            rows = edited.block.rows
            self.is_changed |= (edited.codes[:, rows] >= edited.first_new).any(axis=1)
            seen |= np.bitwise_or.reduce(1 << rewrite.values(edited).kinds[:, rows], axis=1)
        plans = [table.reader.plans.get(source) for source in self._sources]
        self._plain = [
            pa.float64()
            if kinds <= 1 << MISSING and plan and plan.kind == "number"
            else _type_for(kinds)
            for kinds, plan in zip(seen.tolist(), plans, strict=True)
        ]
        self._types = [*self._plain]
        if table.grid.batches:
            self._keep_own_types()
        elif len(table.header.times) == 1:
            self._types[self._sources.index(table.header.times[0])] = pa.timestamp("ns", "UTC")
        names = [name or f"column_{n + 1}" for n, name in enumerate(rewrite.names)]
        self.schema = pa.schema([*zip(names, self._types, strict=True)])

    def _pairs(self) -> Iterator[tuple[Edited, Any]]:
        blocks, batches = self._rewrite.blocks(), self._rewrite.table.grid.batches
        return zip(blocks, batches(), strict=True) if batches else ((each, None) for each in blocks)

    def _keep_own_types(self) -> None:
        misfits = {n for n, source in enumerate(self._sources) if source == NEW}
        for edited, batch in self._pairs():
            made = self._made(edited, np.flatnonzero(self.is_changed).tolist())
            for column in set(range(len(self._sources))) - misfits:
                own = self._types[column] = batch.schema.field(self._sources[column]).type
                if column in made and _cast(made[column], own) is None:
                    self._types[column] = self._plain[column]
                    misfits.add(column)

    def _made(self, edited: Edited, columns: Iterable[int]) -> dict[int, Any]:
        kinds, bits, texts = self._rewrite.values(edited)
        rows, first = self._rows(edited), len(texts) - len(edited.texts)
        return {
            n: _array(
                Values(kinds[n, rows], bits[n, rows], texts),
                edited.codes[n, rows] + first,
                self._plain[n],
            )
            for n in columns
        }

    def _rows(self, edited: Edited) -> Array | slice:
        return slice(None) if self._rewrite.table.grid.batches else edited.block.rows

    def __iter__(self) -> Iterator[Any]:
        table = self._rewrite.table
        for edited, batch in self._pairs():
            is_made = self.is_changed | (batch is None)
            made, arrays = self._made(edited, np.flatnonzero(is_made).tolist()), []
            for column, (source, kind) in enumerate(zip(self._sources, self._types, strict=True)):
                if batch is not None and column not in made:
                    arrays.append(batch.column(source))
                elif batch is None and table.times and pa.types.is_timestamp(kind):
                    times = table.times.of(edited.block)
                    arrays.append(to_arrow(times, times != NO_TIME).cast(kind))
                else:
                    arrays.append(_cast(made[column], kind))
            yield pa.RecordBatch.from_arrays(arrays, schema=self.schema)


def _cast(array: Any, kind: Any) -> Any:
    """Return None if a value would be lost."""
    if array.type == kind or array.null_count == len(array):
        return array if array.type == kind else pa.nulls(len(array), kind)
    if pa.types.is_boolean(kind) or (array.type == pa.string() and pa.types.is_floating(kind)):
        return None
    with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return array.cast(kind.value_type if pa.types.is_dictionary(kind) else kind).cast(kind)
    return None


def as_table(rewrite: Rewrite) -> Any:
    columns = _Columns(rewrite)
    return pa.Table.from_batches(columns, columns.schema)


def write_as_parquet(rewrite: Rewrite, path: Location) -> None:
    columns = _Columns(rewrite)
    _write_batches(path, columns.schema, columns)


def write_parquet(path: Location, names: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    arrays = []
    for column in [*zip(*rows, strict=True)] or [()] * len(names):
        (kinds, bits), at = packed([*column]), np.arange(len(column))
        values = Values(kinds, np.where(kinds == TEXT, at, bits), strings([*map(as_text, column)]))
        arrays.append(_array(values, at, _type_for(int(np.bitwise_or.reduce(1 << kinds)))))
    batch = pa.RecordBatch.from_arrays(arrays, names=names)
    _write_batches(path, batch.schema, [batch])


def _write_batches(path: Location, schema: Any, batches: Iterable[Any]) -> None:
    import pyarrow.parquet

    with written(path) as out, pyarrow.parquet.ParquetWriter(out, schema) as writer:
        group = []
        for batch in batches:
            group.append(batch)
            if len(schema) * sum(map(len, group)) >= _CELLS_A_ROW_GROUP:
                writer.write_table(pa.Table.from_batches(group))
                group.clear()
        if group:
            writer.write_table(pa.Table.from_batches(group))


def as_frame(rewrite: Rewrite) -> Any:
    """The table must have been a frame. Its index stays, and so does each dtype that can."""
    import pandas  # pyright: ignore[reportMissingImports]

    frame, columns = rewrite.table.grid.frame, _Columns(rewrite)
    table, names, found = pa.Table.from_batches(columns, columns.schema), [], []
    for column, (name, source) in enumerate(
        zip(rewrite.names, rewrite.sources.tolist(), strict=True)
    ):
        is_own = source != NEW and name == rewrite.table.header.names[source]
        is_in_index = source >= frame.shape[1]
        if is_own and is_in_index:
            continue
        own = None if source == NEW or is_in_index else frame.iloc[:, source]
        if own is None or columns.is_changed[column]:
            values = table.column(column).to_pandas().set_axis(frame.index)
            own = values if own is None else _like(own, values, rewrite, column)
        names.append(frame.columns[source] if is_own else name)
        found.append(own)
    result = pandas.concat(found, axis=1, ignore_index=True) if found else frame.copy()
    result.columns, result.attrs = (
        pandas.Index(names, name=frame.columns.name, tupleize_cols=False),
        frame.attrs,
    )
    return result


def _like(own: Any, values: Any, rewrite: Rewrite, column: int) -> Any:
    if own.dtype == object:  # each cell has a type of its own
        cells = own.to_numpy(copy=True)
        for edited in rewrite.blocks():
            kinds, bits, texts = rewrite.values(edited)
            rows = np.flatnonzero(edited.codes[column] >= edited.first_new)
            cells[edited.block.start + rows] = as_objects(
                Values(kinds[column, rows], bits[column, rows], texts)
            )
        return type(own)(cells, own.index, object)
    if own.dtype.name == "category":
        return values.astype("category")
    with suppress(TypeError, ValueError):
        cast = values.astype(own.dtype)
        if (cast.isna() == values.isna()).all() and (
            own.dtype.kind == "f" or (cast == values)[values.notna()].all()
        ):
            return cast
    return values
