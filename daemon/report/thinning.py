"""Chooses the readings that stand for the rest in a plot.

A series is cut into stretches of 2, 4, 8 or more readings. Each stretch keeps its lowest and its
highest reading of each mark, so no peak and no flagged spell is lost. Two stretches that were
thinned can be joined and thinned again, with the same result as if it had been done in one step.
"""

import numpy as np

from ...kernels.graph.pools import packed
from ...kernels.jit import Array
from ...kernels.values import FLOAT, INTEGER, MISSING
from ...storage.memory.marks import LATE

# `ordinal` counts the cells of the series from 0. `pause` is the seconds since the series' last
# reported value, or 0 if this point is not on the reported line. The rest is as in a reading.
POINT = packed(
    ts="i8", ordinal="i8", bits="i8", clean_bits="i8", series="i4", reason="i4", pause="f4",
    kind="u1", clean_kind="u1", quality="u1",
)  # fmt: skip


def is_on_line(points: Array) -> Array:
    return (points["kind"] != MISSING) & (points["quality"] != LATE)


def starts_of(*columns: Array) -> Array:
    """Return the places at which a run of equal rows begins."""
    is_start = np.zeros(len(columns[0]), bool)
    is_start[:1] = True
    for column in columns:
        is_start[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(is_start)


def fair_share(wishes: Array, budget: int) -> int:
    """Return the highest limit on each wish that keeps their sum within the budget."""
    ordered = np.sort(wishes)
    shares = (budget - (ordered.cumsum() - ordered)) // np.arange(len(ordered), 0, -1)
    too_large = np.flatnonzero(ordered > shares)
    return int(shares[too_large[0]]) if len(too_large) else budget


def representatives(points: Array, shifts: Array, gaps_s: Array) -> Array:
    """Tell which points to keep. They must be in order of series, and then of ordinal.

    A series has stretches of `2 ** shift` cells. It also keeps its first and last points, and both
    ends of each pause that is longer than its item of `gaps_s`.
    """
    series = np.ascontiguousarray(points["series"])
    keep = np.zeros(len(points), bool)
    firsts = starts_of(series)
    keep[firsts] = keep[firsts - 1] = True
    line = np.flatnonzero(is_on_line(points))
    after_gap = np.flatnonzero((points["pause"] > gaps_s[series])[line])
    keep[line[after_gap]] = keep[line[np.maximum(after_gap - 1, 0)]] = True

    was_empty = points["kind"] == MISSING
    kinds = np.where(was_empty, points["clean_kind"], points["kind"])
    bits = np.where(was_empty, points["clean_bits"], points["bits"])
    levels = np.nan_to_num(np.where(kinds == FLOAT, bits.view(np.float64), bits), copy=False)
    # Texts have no size, so they must not compete with the numbers.
    groups = 2 * points["quality"] + ((kinds == FLOAT) | (kinds == INTEGER))
    stretches = points["ordinal"] >> shifts[series]
    for group in np.flatnonzero(np.bincount(groups)):
        own = np.flatnonzero(groups == group)
        keep[own[_extremes(levels[own], starts_of(series[own], stretches[own]))]] = True
    return keep


def _extremes(levels: Array, starts: Array) -> Array:
    """Return the places of the first lowest and the last highest level in each run."""
    lengths = np.diff(starts, append=len(levels))
    lowest, highest = (
        np.flatnonzero(levels == np.repeat(extreme.reduceat(levels, starts), lengths))
        for extreme in (np.minimum, np.maximum)
    )
    ends = starts + lengths
    return np.concatenate(
        [lowest[lowest.searchsorted(starts)], highest[highest.searchsorted(ends) - 1]]
    )
