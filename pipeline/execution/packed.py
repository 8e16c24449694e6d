"""A batch for a device: a copy of its succinct rows, which the device unfolds itself."""

import numpy as np

from ...kernels.cuda.packing import FIRST_WORD, Rows, pack
from ...kernels.match.batches import Batch, Side
from ...kernels.match.stars import END_STEP, FIRST_STEP, USERS

_GUESSED_WORDS = 8  # for each flat row; those that stay untouched take no memory


class Packed:
    """`rows` and `parts` have the own side first. `firsts` has each subject's first own row."""

    def __init__(
        self, sides: tuple[Side, Side], layer: int, batch: Batch, flat_rows: tuple[int, int],
        groups: int,
    ) -> None:  # fmt: skip
        self.layer, self.token = layer, object()  # the token names it on a device
        self.parts = [side.parts[:, [FIRST_STEP, END_STEP, USERS]] for side in sides]
        self.firsts = np.empty(len(batch.subjects) + 1, np.int32)
        indexes = [np.zeros((count + 2, 3), np.int32) for count in flat_rows]
        buckets = np.empty(groups, np.int32)

        def packed(sizes: list[int]) -> list[Rows]:
            rows = [Rows(i, np.empty(n, np.int32)) for i, n in zip(indexes, sizes, strict=True)]
            counts = pack(sides[0], sides[1], layer, batch, buckets, self.firsts, rows[0], rows[1])
            return [Rows(r.index[: n + 1], r.words) for r, n in zip(rows, counts, strict=True)]

        self.rows = packed([_GUESSED_WORDS * count for count in flat_rows])
        if any(index[-1, FIRST_WORD] > len(words) for index, words in self.rows):
            self.rows = packed([int(index[-1, FIRST_WORD]) for index, _ in self.rows])
