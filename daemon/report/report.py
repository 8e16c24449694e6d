"""Gathers judged readings, and writes the page about them."""

from collections.abc import Iterator, Mapping
from datetime import tzinfo
from typing import Any

from ...storage.files import written
from ...storage.memory.marks import Judged
from .contents import plot_of, rule_table, series_table, shown
from .document import write_page
from .summary import Summary
from .traces import Limits, Traces
from .zones import offsets_of

LIMITS = Limits()


class Report:
    """`rules` has a sentence about each rule, and `units` has the units of the quantities.

    Its `summary` has the counts of all that was added, so nothing needs to be counted twice.
    """

    def __init__(
        self,
        title: str,
        rules: Mapping[str, str],
        units: Mapping[str, str],
        zone: tzinfo,
        limits: Limits = LIMITS,
    ) -> None:
        self.summary = Summary()
        self._title, self._rules, self._units, self._zone = title, rules, units, zone
        self._limits, self._traces = limits, Traces(self.summary.counts, limits)
        self._span: list[int] = []  # the first and the last time, in nanoseconds

    def add(self, judged: Judged) -> None:
        """Take the next readings in order of time, the good ones too."""
        if len(times := judged.readings["ts"]):
            self._traces.add(judged.readings, self.summary.counts.add(judged))
            ends = [*self._span, int(times.min()), int(times.max())]
            self._span = [min(ends), max(ends)]

    def write(self, path: str) -> None:
        """Write the page whole or not at all. Raises InputError."""
        with written(path) as out:
            write_page(out, shown(self._title), self._blocks())

    def _blocks(self) -> Iterator[tuple[str, Any]]:
        counts = self.summary.counts
        listed = counts.worst_first()[: self._limits.rows]
        plotted = listed[: self._limits.plots]
        first_s, last_s = (ts // 10**9 for ts in self._span or (0, 0))
        overview = {
            "headline": self.summary.headline(),
            "marks": counts.marks.sum(0).tolist(),
            "span": [ts // 1000 for ts in self._span],
            "zone": shown(str(self._zone)),
            "offsets": offsets_of(self._zone, first_s, last_s),
            "seriesCount": len(counts.marks),
            "plotCount": len(plotted),
            "series": series_table(counts, listed, self._units),
            "rules": rule_table(counts, self._rules),
        }
        yield "overview", overview
        for rank, trace in enumerate(self._traces.of(plotted)):
            yield f"points-{rank}", plot_of(trace, counts)
