"""Readings with their marks: what `clean` finds, and what its outputs are made from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.graph.pools import packed
from ...kernels.jit import Array
from .values import Texts

# A reading that is `fixed` has another clean value, which may be none. One that is `suspect` broke
# a rule and keeps its value. One that is `late` was replaced by another of its own time. `missing`
# is an empty cell, and `filled` one that has been given a value between its neighbours in time.
QUALITIES = "good", "fixed", "suspect", "late", "missing", "filled"
GOOD, FIXED, SUSPECT, LATE, EMPTY, FILLED = range(len(QUALITIES))
NO_PLACE = -1

# `id` and `attr` are text numbers, and `ts` is in Unix nanoseconds. `place` is the number that the
# reader gave to the cell. `reason` is an index into `Judged.reasons`.
READING = packed(
    ts="i8", place="i8", bits="i8", clean_bits="i8", id="i4", attr="i4", reason="i4", kind="u1",
    clean_kind="u1", quality="u1",
)  # fmt: skip

READING_BYTES = np.dtype((np.void, READING.itemsize))  # numpy copies records field by field


def joined(parts: Sequence[Array]) -> Array:
    return np.concatenate([part.view(READING_BYTES) for part in parts]).view(READING)


class Judged(NamedTuple):
    """Some readings. Those of one run share their `texts` and `reasons`, which only grow."""

    readings: Array
    texts: Texts
    reasons: list[tuple[str, ...]]  # the names of rules, sorted; the first is ()
