"""Older readings, as Parquet files that other programs can read too.

Each is sorted by id, so one device's readings lie in one or two of its row groups. A damaged footer
can make pyarrow end the process, so its CRC-32 stands just before it, where no reader looks.
"""

import bisect
import io
import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow.parquet

from ...kernels.jit import Array
from ..files import sync
from ..memory.marks import FIXED, QUALITIES
from ..reading.arrow import Strings, pa, pc, strings, to_arrow, to_numpy
from .rows import NAMED, ROW, ROW_BYTES, Choice, Rows, joined, order_of
from .tail import names_in, pieces_of

pq: Any = pyarrow.parquet

_ROWS_A_GROUP, _CHECKSUM_BYTES = 16_384, 4
_SORTED_AT_ONCE = 7 * _ROWS_A_GROUP
_TEXTS = [*NAMED, "quality"]


def write_segment(path: Path, readings: Rows, came_at: float) -> None:
    """Write it whole or not at all, with `came_at` as the file's time. Raises OSError."""
    _write(path, strings(readings.names), lambda: [readings.rows], came_at)


def seal(tail: Path, path: Path) -> None:
    """Do the same with the readings of a tail, if it has any."""
    texts = strings(names_in(tail))
    _write(path, texts, lambda: pieces_of(tail, len(texts)), tail.stat().st_mtime)


def _sorted_groups(texts: Strings, pieces: Callable[[], Iterable[Array]]) -> Iterator[Array]:
    """Go through the pieces once for each range of ids, so that only that range is in memory."""
    ranks = to_numpy(pc.rank(texts, tiebreaker="dense"), np.int32)
    counts = np.zeros(len(ranks) + 1, np.int64)
    for rows in pieces():
        counts += np.bincount(ranks[rows["id"]], minlength=len(counts))
    ranges = (np.cumsum(counts) // _SORTED_AT_ONCE).astype(np.int32)
    range_of = ranges[ranks]
    for number in np.unique(ranges[counts > 0]).tolist():
        chosen = (rows.view(ROW_BYTES)[range_of[rows["id"]] == number] for rows in pieces())
        some = np.concatenate([*chosen])
        order = order_of(some.view(ROW), ranks)
        for start in range(0, len(order), _ROWS_A_GROUP):
            yield some[order[start : start + _ROWS_A_GROUP]].view(ROW)


def _write(
    path: Path, texts: Strings, pieces: Callable[[], Iterable[Array]], came_at: float
) -> None:
    if not any(map(len, pieces())):
        return
    draft = path.with_suffix(".draft")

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
        with pq.ParquetWriter(
            packed := io.BytesIO(), table(np.empty(0, ROW)).schema, compression="zstd",
            use_dictionary=[*_TEXTS, "value"], column_encoding={"ts": "DELTA_BINARY_PACKED"},
            write_statistics=["id", "ts"], write_page_checksum=True,
        ) as writer:  # fmt: skip
            for group in _sorted_groups(texts, pieces):
                writer.write_table(table(group))
        footer = _footer_of(packed)[_CHECKSUM_BYTES:]
        packed.seek(-len(footer), os.SEEK_END)
        packed.write(_checksum(footer) + footer)
        draft.write_bytes(packed.getbuffer())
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
            if (end := _footer_of(raw))[:_CHECKSUM_BYTES] != _checksum(end[_CHECKSUM_BYTES:]):
                raise OSError("its footer does not match its checksum")
            file = pq.ParquetFile(raw, read_dictionary=_TEXTS, page_checksum_verification=True)
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            wanted = [n for n, group in enumerate(groups) if _may_have(group, ids, choice)]
            tables = (file.read_row_group(n, use_threads=False) for n in wanted)
            return joined([_rows_of(table).chosen(choice) for table in tables])
    except (pa.ArrowException, LookupError, TypeError, ValueError) as error:
        raise OSError(str(error)) from None


def _footer_of(file: IO[bytes]) -> bytes:
    """Return the end of the file, from the place of the checksum on."""
    size = file.seek(-8, os.SEEK_END) + 8
    length = int.from_bytes(file.read(4), "little") + 8 + _CHECKSUM_BYTES
    file.seek(max(size - length, 0))
    return file.read()


def _checksum(footer: bytes) -> bytes:
    return zlib.crc32(footer).to_bytes(_CHECKSUM_BYTES)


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
