"""Keeps a bounded number of readings to plot, however many come."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...kernels.graph.pools import packed
from ...kernels.jit import Array
from .counts import Counts
from .numbering import lengthened
from .thinning import POINT, fair_share, is_on_line, representatives, starts_of


class Limits(NamedTuple):
    rows: int = 20_000  # series in the page's table
    plots: int = 500  # series with a plot
    points: int = 400_000  # in all plots together
    points_a_plot: int = 50_000
    # Which series are the worst is known only at the end. So those that come next in rank keep a
    # coarse outline, and share as many points again.
    outlines: int = 20_000


class Trace(NamedTuple):
    points: Array  # in order of time
    follows_gap: Array  # for each point
    lacks_start: bool  # whether the series had no room at some time, and lost its points
    is_uneven: bool  # whether it was thinned to an outline at some time


# `last_ts` is the time of the last reported value, if `has_begun`. `logs` and `squares` add up the
# logarithms of the `pauses` between reported values. `shift` is the coarsest that has been used.
_SERIES = packed(
    cells="i8", last_ts="i8", pauses="i8", logs="f8", squares="f8", shift="i8", has_begun="?",
    lacks_start="?", is_uneven="?",
)  # fmt: skip
_COPIED = "ts", "bits", "clean_bits", "reason", "kind", "clean_kind", "quality"
# A pause is a gap if it is this many times the usual one, and this many deviations above it.
_GAP_FACTOR, _GAP_DEVIATIONS = 1.75, 2.5


class Traces:
    def __init__(self, counts: Counts, limits: Limits) -> None:
        self._counts, self._limits = counts, limits
        self._series = np.zeros(0, _SERIES)
        self._points = np.zeros(0, POINT)  # in order of series, and then of ordinal
        self._waiting: list[Array] = []
        self._waiting_count = 0

    def __len__(self) -> int:
        return len(self._points) + self._waiting_count

    def add(self, readings: Array, series: Array) -> None:
        """Take readings that have been counted, with the numbers of their series."""
        points = np.zeros(len(readings), POINT)
        points["series"] = series
        for field in _COPIED:
            points[field] = readings[field]
        self._waiting.append(points)
        self._waiting_count += len(points)
        if self._waiting_count >= self._limits.points:
            self._settle()

    def of(self, series: Array) -> Iterator[Trace]:
        self._settle()
        owners, gaps_s = np.ascontiguousarray(self._points["series"]), self._gaps_s()
        starts, ends = owners.searchsorted(series), owners.searchsorted(series, "right")
        for number, start, end in zip(series, starts, ends, strict=True):
            points = self._points[start:end]
            points = points.take(np.argsort(points["ts"], kind="stable"))
            losses = self._series[["lacks_start", "is_uneven"]][number].tolist()
            yield Trace(points, points["pause"] > gaps_s[number], *losses)

    def _settle(self) -> None:
        if not self._waiting_count:
            return
        self._series = lengthened(self._series, len(self._counts.marks))
        new = _by_series(self._waiting)
        self._waiting, self._waiting_count = [], 0
        self._number(new)
        self._measure_pauses(new)
        self._points = _by_series([self._points, new])
        self._thin(self._allowances())

    def _number(self, new: Array) -> None:
        owners, cells = new["series"], self._series["cells"]
        added = np.bincount(owners, minlength=len(cells))
        new["ordinal"] = np.arange(len(new)) + (cells - (added.cumsum() - added))[owners]
        cells += added

    def _measure_pauses(self, new: Array) -> None:
        line, known = np.flatnonzero(is_on_line(new)), self._series
        owners, times = new["series"][line], new["ts"][line]
        firsts = starts_of(owners)
        earlier, own = np.roll(times, 1), known[owners[firsts]]
        earlier[firsts] = np.where(own["has_begun"], own["last_ts"], times[firsts])
        lasts = firsts - 1
        known["last_ts"][owners[lasts]], known["has_begun"][owners[lasts]] = times[lasts], True
        # In microseconds, the difference of any two times fits in 64 bits.
        new["pause"][line] = pauses = np.maximum(times // 1000 - earlier // 1000, 0) / 1e6
        owners, logs = owners[pauses > 0], np.log(pauses[pauses > 0])
        for field, weights in ("pauses", None), ("logs", logs), ("squares", logs**2):
            known[field] += np.bincount(owners, weights, len(known))

    def _gaps_s(self) -> Array:
        """Return each series' longest pause that is no gap. It is at least one stretch long."""
        known = self._series
        count = np.maximum(known["pauses"], 1)
        usual = known["logs"] / count
        deviation = np.sqrt(np.maximum(known["squares"] / count - usual**2, 0))
        factor = np.maximum(np.exp(_GAP_DEVIATIONS * deviation), _GAP_FACTOR)
        return np.exp(usual) * np.maximum(factor, 2.0 ** known["shift"])

    def _allowances(self) -> Array:
        """Return how many points each series may keep."""
        limits, cells, order = self._limits, self._series["cells"], self._counts.worst_first()
        allowances, most = np.zeros(len(cells), np.int64), limits.points_a_plot
        for tier in order[: limits.plots], order[limits.plots :][: limits.outlines]:
            allowances[tier] = most = max(1, min(most, fair_share(cells[tier], limits.points)))
        return allowances

    def _thin(self, allowances: Array) -> None:
        known, points = self._series, self._points
        cells = known["cells"]
        if not allowances.all():
            known["lacks_start"] |= allowances == 0
            points = points.compress(allowances[points["series"]] > 0)
        is_over = (cells > allowances) & (allowances > 0)
        known["is_uneven"] |= is_over & (allowances < allowances.max())
        shifts = np.ceil(np.log2(np.maximum(2 * cells / np.maximum(allowances, 1), 1))).astype(int)
        while is_over.any():
            known["shift"] = np.maximum(known["shift"], shifts * is_over)
            keep = ~is_over[points["series"]]
            chosen = np.flatnonzero(~keep)
            keep[chosen] = representatives(points.take(chosen), shifts, self._gaps_s())
            points = points.compress(keep)
            is_over &= np.bincount(points["series"], minlength=len(cells)) > allowances
            # Once the whole series is one stretch, only a few points are left of it.
            is_over &= 1 << shifts < cells
            shifts += 1
        self._points = points


def _by_series(parts: list[Array]) -> Array:
    # As plain bytes, records are joined several times as fast.
    points = np.concatenate([part.view(np.uint8) for part in parts]).view(POINT)
    return points.take(np.argsort(points["series"], kind="stable"))
