"""Tables whose columns have types of their own: Parquet files, Arrow tables and pandas frames."""

import os
import sys
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np

from ...errors import InputError
from ...files import check_unpacked
from ..arrow import Strings, pa, pc, strings, to_numpy
from ..spool import Spool
from .grid import Grid, Slab, check_width, rows_at_once


def is_table(source: Any) -> bool:
    """Tell a frame or an Arrow table, with no need for pandas to be there."""
    return _is_frame(source) or hasattr(source, "__arrow_c_stream__")


def _is_frame(source: Any) -> bool:
    return "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame)


def parquet_grid(file: IO[bytes], place: str, name: str, spool: Spool | None) -> Grid:
    """With a spool, the rows are also kept as they are."""
    import pyarrow.parquet

    def unreadable(error: Exception) -> InputError:
        return InputError(f"{place}: this Parquet file cannot be read: {error}")

    def batches() -> Iterator[Any]:
        try:
            for batch in source.iter_batches(rows_at_once(len(schema)), use_threads=False):
                batch.validate(full=True)
                tickets.extend([spool.put(batch)] if spool else [])
                yield batch
        except (pa.ArrowException, OSError) as error:
            raise error if isinstance(error, MemoryError) else unreadable(error) from None

    size = file.seek(0, os.SEEK_END)
    try:
        source: Any = pyarrow.parquet.ParquetFile(file, pre_buffer=False, buffer_size=1 << 16)
        schema, tickets = source.schema_arrow, []
    except (pa.ArrowException, OSError, ValueError) as error:
        raise unreadable(error) from None
    check_unpacked(place, size, source.metadata.num_rows * len(schema))
    grid = _grid(place, name, schema, batches, "parquet")
    grid.batches = (lambda: map(spool.get, tickets)) if spool else None
    return grid


def table_grid(source: Any, name: str) -> Grid:
    """Take a pandas frame, or anything that Arrow can make a table of."""
    table = _from_frame(source) if _is_frame(source) else pa.table(source)

    def batches() -> Iterator[Any]:
        for start in range(0, table.num_rows, step := rows_at_once(table.num_columns)):
            yield from table.slice(start, step).combine_chunks().to_batches()

    grid = _grid(name, name, table.schema, batches, "arrow")
    grid.batches, grid.frame = batches, source if _is_frame(source) else None
    return grid


def _from_frame(frame: Any) -> Any:
    """The frame's columns come first, and then each level of its index that has times or a name."""
    columns = [(str(name), values) for name, values in frame.items()]
    for level in map(frame.index.get_level_values, range(frame.index.nlevels)):
        level = level.to_timestamp() if hasattr(level, "to_timestamp") else level
        if level.name is not None or level.dtype.kind == "M":
            name, names = "time" if level.name is None else str(level.name), dict(columns)
            if level.name is None or name not in names:
                columns.append((name + "_" * (name in names), level))
    return pa.table([_from_series(values) for _, values in columns], [name for name, _ in columns])


def _from_series(values: Any) -> Any:
    if values.dtype.kind == "M" and getattr(values.dtype, "tz", None):
        times = pa.array(values.array.tz_convert(None).to_numpy(), from_pandas=True)
        return times.cast(pa.timestamp(times.type.unit, "UTC"))
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # such as numbers with words among them
        return pa.array(values.astype(str).to_numpy(object), mask=np.asarray(values.isna()))


def _grid(
    place: str, name: str, schema: Any, batches: Callable[[], Iterator[Any]], form: str
) -> Grid:
    check_width(place, len(schema))
    kinds = [_plain(each.type) for each in schema]
    is_float = np.array([pa.types.is_floating(kind) for kind in kinds], bool)

    def slabs(_start: int, _width: int) -> Iterator[Slab]:
        line = 1
        for batch in batches():
            count = batch.num_rows
            columns = zip(batch.columns, schema.names, strict=True)
            cells = pa.concat_arrays([as_texts(each, f"{place}: `{n}`") for each, n in columns])
            floats = np.repeat(is_float, count) & to_numpy(pc.is_valid(cells), bool)
            cells = pc.coalesce(cells, strings([""])[0])
            yield Slab(cells, np.arange(line, line + count), np.full(count, len(kinds)), floats)
            line += count

    numeric = pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal
    types = {n: "number" for n, kind in enumerate(kinds) if any(test(kind) for test in numeric)}
    return Grid(place, name, [schema.names], [0], slabs, form, header_row=0, types=types)


def _plain(kind: Any) -> Any:
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def as_texts(column: Any, place: str) -> Strings:
    """Write a column's values as text that reads back the same. Nulls stay."""
    kind = _plain(column.type)
    try:
        column = column.cast(kind)
        if pa.types.is_timestamp(kind) and kind.tz:
            texts = column.cast(pa.timestamp(kind.unit)).cast(pa.string())
            return pc.binary_join_element_wise(texts, *strings(["Z", ""]))
        return column.cast(pa.string())
    except pa.ArrowNotImplementedError:  # a list or a record
        values = column.to_pylist()
        return pa.array([None if value is None else str(value) for value in values], pa.string())
    except pa.ArrowCapacityError:
        raise InputError(f"{place} has far too much text in its cells") from None
    except pa.ArrowInvalid:
        raise InputError(f"{place} holds bytes that are not text; leave that column out") from None
