"""A packed batch in parts that fit on a device."""

import itertools
from typing import NamedTuple

import numpy as np

from ...kernels.cuda.packing import FIRST_FLAT, FIRST_WORD, IN_GROUP, Rows
from ...kernels.cuda.tallies import COUNTS_WITH_VOTES
from ...kernels.graph.timeline import FOREVER
from ...kernels.jit import Array
from ...kernels.match.batches import VERTICES

SKETCH_BYTES = 16

_INDEX_BYTES = 12
_ROW_BYTES = _INDEX_BYTES + 4 * COUNTS_WITH_VOTES  # what a succinct row takes besides its words


class Tile(NamedTuple):
    """Some succinct rows, and those of their flat rows whose vertex in a column is in a range."""

    name: tuple[int, ...]
    source: Rows
    numbers: Array  # of its rows in the source
    index: Array  # as that of the source, but for the tile alone
    groups: Array  # the first flat row of each, and one more
    divided_by: tuple[int, int, int]  # the column, and the range

    @property
    def flat_count(self) -> int:
        return int(self.index[-1, FIRST_FLAT])

    @property
    def size(self) -> int:
        return self.index.nbytes + self.groups.nbytes + 4 * int(self.index[-1, FIRST_WORD])

    def content(self) -> Array:
        starts = self.index[:, FIRST_WORD]
        shifts = self.source.index[self.numbers, FIRST_WORD] - starts[:-1]
        words = self.source.words[np.repeat(shifts, np.diff(starts)) + np.arange(starts[-1])]
        return np.concatenate([self.index.ravel(), self.groups, words])


def flat_bytes(width: int) -> int:
    """The most that a flat row takes on a device, with its origin, links, mark and sketch."""
    return 4 * (width + 3) + 1 + SKETCH_BYTES


def own_tiles(rows: Rows, firsts: Array, width: int, most_bytes: int) -> list[Tile]:
    """Divide the rows of some subjects, never within one. `firsts` ends with one more."""
    cuts = np.unique(firsts[_cuts(_bytes_before(rows, firsts, width), most_bytes)]).tolist()
    return [
        _tile((0, start, end), rows, np.arange(start, end), np.diff(flat), -1)
        for start, end in itertools.pairwise(cuts)
        for flat in [rows.index[start : end + 1, FIRST_FLAT]]
    ]


def other_tiles(rows: Rows, flat: Array, groups: int, partner: int, most_bytes: int) -> list[Tile]:
    """Divide the other rows so that each partner's are in one tile, where its repeats can be seen.

    A bucket that is too large for the device is thereby split. `flat` has the rows unfolded, and
    `partner` is a column of those, or 0 if they lack it.
    """
    counts, every = np.diff(rows.index[:, FIRST_FLAT]), np.arange(len(rows.index))
    before = _bytes_before(rows, every, flat.shape[1])
    if before[-1] <= most_bytes:
        return [_tile((1,), rows, every[:-1], counts, groups)]
    column, origins, tiles = partner or VERTICES, np.repeat(every[:-1], counts), []
    vertices, ranks = np.unique(flat[:, column], return_inverse=True)
    shares = np.bincount(ranks, (np.diff(before) / counts)[origins])
    cuts = _cuts(np.concatenate([[0], np.cumsum(shares)]), most_bytes)
    for low, high in itertools.pairwise(np.append(vertices, FOREVER)[cuts].tolist()):
        chosen = origins[(low <= flat[:, column]) & (flat[:, column] < high)]
        numbers, some = np.unique(chosen, return_counts=True)
        tile = _tile((1, column, low, high), rows, numbers, some, groups)
        tiles.append(tile._replace(divided_by=(column, low, high)))
    return tiles


def _bytes_before(rows: Rows, numbers: Array, width: int) -> Array:
    index, numbers = rows.index[numbers].astype(np.int64), numbers.astype(np.int64)
    return (
        4 * index[:, FIRST_WORD] + flat_bytes(width) * index[:, FIRST_FLAT] + _ROW_BYTES * numbers
    )


def _cuts(before: Array, most: int) -> list[int]:
    """Return places that are as far apart as `most` allows, but at least one."""
    cuts = [0]
    while (last := cuts[-1]) < len(before) - 1:
        cuts.append(max(int(np.searchsorted(before, before[last] + most, "right")) - 1, last + 1))
    return cuts


def _tile(name: tuple[int, ...], rows: Rows, numbers: Array, counts: Array, last: int) -> Tile:
    """`counts` are of flat rows, and `last` is the last group whose start is wanted."""
    index, words = np.zeros((len(numbers) + 1, 3), np.int32), rows.index[:, FIRST_WORD]
    index[1:, FIRST_WORD] = np.cumsum(words[numbers + 1] - words[numbers])
    index[1:, FIRST_FLAT], index[:-1, IN_GROUP] = np.cumsum(counts), rows.index[numbers, IN_GROUP]
    groups = index[np.searchsorted(index[:-1, IN_GROUP], np.arange(last + 1)), FIRST_FLAT]
    return Tile(name, rows, numbers, index, groups, (VERTICES, 0, FOREVER))
