"""The files of the history's readings."""

import random

import numpy as np
import pyarrow.parquet as pq
import pytest

from starclean.storage.archive.rows import ROW, Choice, Rows
from starclean.storage.archive.segments import read_segment, write_segment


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
