"""Older readings, as Parquet files that other programs can read too.

Each is sorted by id, so one device's readings lie in one or two of its row groups.
"""

import bisect
import os
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet

from ...kernels.jit import Array
from ..files import sync
from ..memory.marks import FIXED, QUALITIES
from ..reading.arrow import pa, strings, to_arrow, to_numpy
from .rows import NAMED, ROW, Choice, Rows, joined

pq: Any = pyarrow.parquet

_ROWS_A_GROUP = 16_384
_TEXTS = [*NAMED, "quality"]


def write_segment(path: Path, readings: Rows, came_at: float) -> None:
    """Write it whole or not at all, with `came_at` as the file's time. Raises OSError."""
    rows, names = readings.in_order()
    texts, draft = strings(names), path.with_suffix(".draft")

    def columns(some: Array) -> dict[str, Any]:
        is_replaced = (some["quality"] == FIXED) & ~np.isnan(some["clean"])
        return {
            "id": texts.take(to_arrow(some["id"])),
            "attr": texts.take(to_arrow(some["attr"])),
            "ts": to_arrow(some["ts"]).view(pa.timestamp("ns", "UTC")),
            "value": to_arrow(some["value"]),
            "quality": strings(QUALITIES).take(to_arrow(some["quality"])),
            "clean": to_arrow(some["clean"], is_replaced),
            "rules": texts.take(to_arrow(some["rules"])),
        }

    def table(some: Array) -> Any:
        found = columns(some)
        return pa.Table.from_arrays([*found.values()], [*found])

    try:
        with draft.open("wb") as file, pq.ParquetWriter(
            file, table(rows[:0]).schema, compression="zstd", use_dictionary=[*_TEXTS, "value"],
            column_encoding={"ts": "DELTA_BINARY_PACKED"}, write_statistics=["id", "ts"],
            write_page_checksum=True,
        ) as writer:  # fmt: skip
            for start in range(0, len(rows), _ROWS_A_GROUP):
                writer.write_table(table(rows[start : start + _ROWS_A_GROUP]))
        os.utime(draft, (came_at, came_at))
        sync(draft)
        draft.replace(path)
        sync(path.parent)
    finally:
        draft.unlink(missing_ok=True)
        pa.default_memory_pool().release_unused()


def read_segment(path: Path, choice: Choice) -> Rows:
    """Raises OSError, also for a file that is damaged."""
    ids = None if choice.ids is None else sorted(choice.ids)
    try:
        with path.open("rb") as raw:
            file = pq.ParquetFile(raw, read_dictionary=_TEXTS, page_checksum_verification=True)
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            wanted = [n for n, group in enumerate(groups) if _may_have(group, ids, choice)]
            tables = (file.read_row_group(n, use_threads=False) for n in wanted)
            return joined([_rows_of(table).chosen(choice) for table in tables])
    except (pa.ArrowException, KeyError, ValueError) as error:
        raise OSError(str(error)) from None


def _may_have(group: Any, ids: list[str] | None, choice: Choice) -> bool:
    names, times = group.column(0).statistics, group.column(2).statistics
    if times.max_raw < choice.since or times.min_raw > choice.until:
        return False
    if ids is None or not (names and names.has_min_max):
        return True
    return bisect.bisect_left(ids, names.min) < bisect.bisect_right(ids, names.max)


def _rows_of(table: Any) -> Rows:
    rows, names = np.empty(table.num_rows, ROW), [""]
    columns = {name: table[name].combine_chunks() for name in table.column_names}
    for field in NAMED:
        rows[field] = to_numpy(columns[field].indices, np.int32) + len(names)
        names += columns[field].dictionary.to_pylist()
    qualities = np.array([*map(QUALITIES.index, columns["quality"].dictionary.to_pylist())])
    rows["quality"] = qualities[to_numpy(columns["quality"].indices, np.int32)]
    rows["ts"], rows["value"] = to_numpy(columns["ts"], np.int64), to_numpy(columns["value"], float)
    has_clean = to_numpy(columns["clean"].is_valid(), bool)
    rows["clean"] = np.where(has_clean, to_numpy(columns["clean"], float), np.nan)
    return Rows(rows, names)
