"""The files of the history's readings."""

import random

import numpy as np
import pyarrow.parquet as pq
import pytest

from starclean.storage.archive import segments
from starclean.storage.archive.readings import new_tail, seal_tails
from starclean.storage.archive.rows import ROW, Choice, Rows
from starclean.storage.archive.segments import read_segment, write_segment
from starclean.storage.memory.marks import GOOD, LATE, QUALITIES


def test_no_flipped_bit_in_a_segment_is_believed_or_fatal(tmp_path):
    rows = np.zeros(50, ROW)
    rows["id"], rows["attr"], rows["ts"], rows["value"] = 1, 2, range(50), range(50)
    write_segment(path := tmp_path / "a.parquet", Rows(rows, ["", "a", "t"]), 0)
    whole, r = path.read_bytes(), random.Random(1)
    assert pq.read_table(path)["value"].to_pylist() == [*range(50)]
    for place in range(len(whole) - int.from_bytes(whole[-8:-4], "little") - 12, len(whole)):
        path.write_bytes(
            whole[:place] + bytes([whole[place] ^ 1 << r.randrange(8)]) + whole[place + 1 :]
        )
        with pytest.raises(OSError, match="checksum"):
            read_segment(path, Choice(["a"]))


def test_a_tail_is_sealed_in_order_and_with_the_last_judged_of_each_time(tmp_path, monkeypatch):
    monkeypatch.setattr(segments, "_SORTED_AT_ONCE", 100)
    r, names = np.random.default_rng(1), ["", "é", "b", "t", "a", "z", "b", "u", "t"]
    rows = np.zeros(1000, ROW)
    rows["id"], rows["attr"] = r.choice([1, 2, 4, 5, 6], 1000), r.choice([3, 7, 8], 1000)
    rows["ts"], rows["value"] = r.integers(-50, 50, 1000), range(1000)
    rows["quality"] = r.choice([GOOD, LATE], 1000)
    tail = new_tail(tmp_path, 1)
    tail.add_names(names[1:])
    tail.append(rows)
    tail.close()
    seal_tails(tmp_path, 2)

    expected = {}
    for ts, value, _, vertex, attr, _, quality in sorted(
        rows.tolist(), key=lambda x: x[-1] == GOOD
    ):
        expected[names[vertex], names[attr], ts] = value, QUALITIES[quality]
    [path] = tmp_path.iterdir()
    table = pq.read_table(path)
    keys = zip(
        *(c.to_pylist() for c in (table["id"], table["attr"], table["ts"].cast("int64"))),
        strict=True,
    )
    found = zip(table["value"].to_pylist(), table["quality"].to_pylist(), strict=True)
    assert [*zip(keys, found, strict=True)] == sorted(expected.items())
    assert pq.ParquetFile(path).num_row_groups > 1
