"""The functions of one attribute's past, for each row of a history at once."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ....kernels.jit import Array
from ....kernels.operators.series import HEAD, SECOND, Series
from ....kernels.operators.unrolling import take_rows
from ....kernels.operators.windows import slide
from ....storage.memory.series import SeriesTable
from ..base import Column, Rows
from ..windows import Windows
from .columns import Kept


def unrolled(
    table: SeriesTable, attribute: str, columns: Sequence[Kept], rows: Rows
) -> Iterator[Column]:
    """`table` has the readings before these rows, and takes theirs."""
    found, cells = np.zeros((len(columns), 2, len(rows.times)), np.int64), rows.readings(attribute)
    # A reading replaces another of its time, so the rows that look at that one must be done first.
    for some in itertools.starmap(slice, itertools.pairwise([0, *rows.repeats, len(rows.times)])):
        vertices, times = rows.vertices[some], rows.times[some]
        if not len(vertices):
            continue
        heads, done = np.zeros(len(vertices) + 1, HEAD), 0
        while (
            done := take_rows(table.arrays, vertices, times, cells[some], table.span_s, done, heads)
        ) < len(vertices):
            table.grow()
        for column, (kinds, bits) in zip(columns, found, strict=True):
            kinds[some], bits[some] = _values(column, table.arrays, heads, vertices, times)
    return ((column.name, *values) for column, values in zip(columns, found, strict=True))


def _values(
    column: Kept, series: Series, heads: Array, vertices: Array, times: Array
) -> tuple[Array, Array]:
    own, places = series._replace(heads=heads), np.arange(1, len(heads), dtype=np.int32)
    if column.estimate:
        return column.estimate.values_at(own, places, vertices, times, series)
    if column.derived:
        own, heads = column.derived.following(series, np.unique(vertices)), heads.copy()
        for name in "offset", "size":
            heads[name][1:] = own.heads[name][vertices]
        own = own._replace(heads=heads)
    if column.windows:
        return _in_windows(column.windows, own, vertices, times // SECOND)
    kinds, bits = np.zeros((2, len(places)), np.int64)
    column.kernel(own, places, 0, kinds, bits)
    return kinds, bits


def _in_windows(
    windows: Windows, own: Series, vertices: Array, seconds: Array
) -> tuple[Array, Array]:
    """Each of some windows slides along a stretch of the rows, which are taken vertex by vertex."""
    order, length = np.argsort(vertices, kind="stable"), math.isqrt(len(vertices))
    kinds, bits = np.zeros((2, len(vertices)), np.int64)
    lanes = np.arange(len(order[::length]), dtype=np.int32)
    windows.fit(len(lanes))
    windows.arrays.rows["is_summarised"] = False
    for turn in range(length):
        places = order[turn::length]
        some, nows_s = lanes[: len(places)], seconds[places]
        windows.arrays.rows["own"][: len(places)] = places + 1
        kinds[places], bits[places] = windows.values_from(
            lambda at, some=some, nows_s=nows_s: slide(
                windows.arrays, own, own, some[at], 0, nows_s[at]
            ),
            own,
            some,
        )
    return kinds, bits
