"""Keeps the readings that rules look back on, and their hidden attributes up to date."""

import bisect
import functools
import itertools
from collections import defaultdict

import numpy as np

from ....kernels.graph.pools import NO_TIME
from ....kernels.jit import Array
from ....storage.disk.history import History, Series
from ....storage.memory.values import Value
from ...rules.syntax import Function
from ...state.view import Changes, View
from ..predictions.deadlines import Deadlines
from .measures import SECOND, as_arrays, first_in, measured, of_difference
from .rewriting import VERSION, Measure, Measures

_Cell = tuple[int, str]  # vertex and attribute


class Readings:
    def __init__(self, measures: Measures, view: View, history: History, lateness_s: int) -> None:
        self._view, self._history, self._lateness_s = view, history, lateness_s
        self.graph, self._paired = view.graph, measures.paired
        self._ages = {name: sorted(ages) for name, ages in measures.ages.items()}
        self._measures = defaultdict[str, list[tuple[int, Measure]]](list)  # with their slots
        for name, measure in measures.by_name.items():
            self._measures[measure.attribute].append((view.slots[name], measure))
        self._windows = {n: {m.window_s for _, m in ms} - {0} for n, ms in self._measures.items()}
        self.names = {view.graph.texts[name]: name for name in self._measures}  # by text number
        self.deadlines, self._stale = Deadlines[_Cell](), set[_Cell]()
        self._versions, self._version_of = itertools.count(1), dict[_Cell, int]()
        self._by_version: dict[int, Series] = {}
        view.models.over_windows = self._over_windows

    def latest_ts(self, believed_ns: int) -> int:
        """Of the values that have no series."""
        new = (number for number, name in self.names.items() if not self._history.series[name])
        times = (ts for number in new for *_, ts in self.graph.cells_named(number))
        return max((ts for ts in times if ts <= believed_ns), default=NO_TIME)

    def adopt(self, believed_ns: int) -> None:
        """Begin a series for each value that has none."""
        graph, history = self.graph, self._history
        for number, name in self.names.items():
            for vertex, kind, bits, ts in graph.cells_named(number):
                if (id_ := graph.id_of(vertex)) not in history.series[name]:
                    is_timed = NO_TIME < ts <= believed_ns
                    time_ns, value = (
                        ts if is_timed else self._now_ns,
                        graph.texts.unpack(kind, bits),
                    )
                    assert value is not None
                    history.set_series(name, id_, [time_ns], [value], time_ns)
                history.series[name][id_].written_ts = ts
                self._stale.add((vertex, name))

    def restart(self) -> None:
        """Take all readings so far to be of this moment."""
        for name, some in self._history.series.items():
            for series in some.values():
                series.run_ns = self._now_ns
                for place in range(len(series.values)):
                    series.times_ns[place] = self._now_ns
            self._stale.update((v, name) for v in self.graph.vertices_named([*some]).tolist())

    @property
    def _now_ns(self) -> int:
        return self._history.now_s * SECOND

    def write(
        self, cell: _Cell, value: Value | None, ts: int, time_ns: int | None, written_ts: int,
        oldest_ns: int,
    ) -> bool:  # fmt: skip
        """Take a write whose `ts` is believed as `time_ns`, and after which the attribute has the
        time `written_ts`. Tell whether it came in time to count."""
        history, name, id_ = self._history, cell[1], self.graph.id_of(cell[0])
        series, is_timed = history.series[name].get(id_), time_ns is not None
        time_ns = self._now_ns if time_ns is None else time_ns
        self._stale.add(cell)
        if ts not in (NO_TIME, written_ts):  # the graph has passed over it
            if not series or value is None or not is_timed or time_ns >= series.times_ns[-1]:
                return True
            place = bisect.bisect(series.times_ns, time_ns)
            is_repeat = place > 0 and series.times_ns[place - 1] == time_ns
            if place and not is_repeat and time_ns >= oldest_ns:
                history.add_reading(name, id_, time_ns, value, False)
            return is_repeat or time_ns >= oldest_ns
        if value is None:
            if series:
                history.set_series(name, id_, [], [])
            return True
        if series:
            last_ns = series.times_ns[-1]
            replaces = is_timed and time_ns == last_ns and ts == series.written_ts
            history.add_reading(name, id_, max(time_ns, last_ns), value, replaces)
        else:
            history.set_series(name, id_, [time_ns], [value], time_ns)
        history.series[name][id_].written_ts = written_ts
        return True

    def delete(self, vertex: int, ts: int) -> None:
        id_ = self.graph.id_of(vertex)
        for name in self._measures:
            series = self._history.series[name].get(id_)
            if series and (ts == NO_TIME or ts >= series.written_ts):
                self._history.set_series(name, id_, [], [])
                self._stale.add((vertex, name))

    def after(self, changes: Changes) -> Changes:
        """Return the changes, with those of the hidden attributes."""
        self._stale.update(self.deadlines.take(self._history.now_s))
        cells = defaultdict[int, dict[int, Value | None]](dict)
        for cell in self._stale:
            self._refresh(cell, cells)
        self._stale.clear()
        return self._view.derive(changes, cells) if cells else changes

    def show_ages(self, vertices: list[int], now_s: int) -> None:
        """An age is only set when a test of it can turn. This sets it for those who are shown, at
        a second that is before the next deadline."""
        id_of, cells = self.graph.id_of, self._view.arrays.cells["bits"]
        for name in self._ages:
            slot, measure = next(each for each in self._measures[name] if each[1].function == "age")
            for vertex in vertices:
                if series := self._history.series[name].get(id_of(vertex)):
                    cells[slot, vertex] = measured(measure, series, now_s)

    def _refresh(self, cell: _Cell, cells: dict[int, dict[int, Value | None]]) -> None:
        (vertex, name), now_s = cell, self._history.now_s
        series = self._history.series[name].get(self.graph.id_of(vertex))
        self._by_version.pop(self._version_of.pop(cell, 0), None)
        for slot, measure in self._measures[name]:
            if series and measure.function == VERSION:
                version = self._version_of.setdefault(cell, next(self._versions))
                cells[slot][vertex], self._by_version[version] = version, series
            else:
                cells[slot][vertex] = measured(measure, series, now_s) if series else None
        self.deadlines.set(cell, min(self._turns(name, series), default=None) if series else None)
        if series:
            span_s = max([self._lateness_s, *self._windows[name]])
            series.forget_before((self._history.heard_s - span_s) * SECOND)

    def _turns(self, name: str, series: Series) -> list[int]:
        """Return some seconds, the first of which is the next at which a measure matters anew."""
        times, now_s = series.times_ns, self._history.now_s
        turns = [times[-1] // SECOND + age for age in self._ages.get(name, ())]
        for window_s in self._windows[name]:
            if (first := first_in(series, now_s, window_s)) < len(times):
                turns.append(times[first] // SECOND + window_s)
        return [second for second in turns if second > now_s]

    def _over_windows(self, function: Function, versions: Array) -> tuple[Array, Array]:
        paired, now_s, pack = self._paired[function], self._history.now_s, self.graph.texts.pack
        arrays = functools.cache(lambda version: as_arrays(self._by_version[version]))
        with np.errstate(over="ignore"):
            found = [
                of_difference(paired, arrays(a), arrays(b), now_s) for a, b in versions.tolist()
            ]
        kinds, bits = np.array([*map(pack, found)], np.int64).T
        return kinds, bits
