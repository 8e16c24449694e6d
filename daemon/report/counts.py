"""Exact counts of readings by series, mark and rule. A series is one sensor's one quantity."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Array
from ...storage.memory.marks import EMPTY, FILLED, FIXED, LATE, QUALITIES, SUSPECT, Judged
from ...storage.memory.values import Texts
from .numbering import Numbering, lengthened

MARKS = len(QUALITIES)


class RuleCount(NamedTuple):
    rule: str
    marks: Array  # its readings, by mark
    series: int  # how many series these belong to


def readings_in(marks: Array) -> Array:
    """Add up counts by mark. A cell that was empty is not a reading, even if it has been filled."""
    return marks.sum(-1) - marks[..., EMPTY] - marks[..., FILLED]


def flagged_in(marks: Array) -> Array:
    return marks[..., FIXED] + marks[..., SUSPECT]


class Counts:
    """Its memory grows with the number of series, and not with the number of readings."""

    def __init__(self) -> None:
        self.marks = np.zeros((0, MARKS), np.int64)  # a row for each series
        self.texts: Texts | None = None
        self.reasons: list[tuple[str, ...]] = [()]
        self._series = Numbering()  # of an id and an attribute
        self._causes = Numbering()  # of a series and a reason
        self._marks_by_cause = self.marks

    def add(self, judged: Judged) -> Array:
        """Count some readings, and return the number of each one's series."""
        readings, self.texts, self.reasons = judged
        series = self._series.numbers_of(readings["id"], readings["attr"])
        self.marks = _counted(self.marks, len(self._series), series, readings["quality"])
        ruled = np.flatnonzero(readings["reason"])
        causes = self._causes.numbers_of(series[ruled], readings["reason"][ruled])
        self._marks_by_cause = _counted(
            self._marks_by_cause, len(self._causes), causes, readings["quality"][ruled]
        )
        return series

    def sensors(self) -> int:
        return len(np.unique(self._series.pairs()[0]))

    def worst_first(self) -> Array:
        """Order the series by their flagged readings, then their late ones, then empty cells."""
        empty = self.marks[:, EMPTY] + self.marks[:, FILLED]
        return np.lexsort((-empty, -self.marks[:, LATE], -flagged_in(self.marks)))

    def names(self, series: Array) -> list[tuple[str, str]]:
        """Return the sensor and the quantity of each of these series."""
        if self.texts is None:
            return []
        ids, attrs = (numbers[series].tolist() for numbers in self._series.pairs())
        text = self.texts.by_number
        return [(text[name], text[attr]) for name, attr in zip(ids, attrs, strict=True)]

    def rules_of(self, series: Array) -> list[list[tuple[str, int]]]:
        """Return each series' rules with their numbers of readings, the most frequent first."""
        found = {number: defaultdict[str, int](int) for number in series.tolist()}
        owners, reasons = self._causes.pairs()
        chosen = np.isin(owners, series)
        columns = owners[chosen], reasons[chosen], self._marks_by_cause[chosen].sum(1)
        for owner, reason, count in zip(*(column.tolist() for column in columns), strict=True):
            for rule in self.reasons[reason]:
                found[owner][rule] += count
        return [sorted(own.items(), key=lambda item: (-item[1], item[0])) for own in found.values()]

    def by_rule(self) -> list[RuleCount]:
        """Return the rules, worst first. A reading that breaks two rules counts for both."""
        owners, reasons = self._causes.pairs()
        order = np.argsort(reasons)
        used, starts = np.unique(reasons[order], return_index=True)
        parts = defaultdict[str, list[Array]](list)
        for reason, causes in zip(used.tolist(), np.split(order, starts)[1:], strict=True):
            for rule in self.reasons[reason]:
                parts[rule].append(causes)
        joined = ((rule, np.concatenate(own)) for rule, own in parts.items())
        counts = [
            RuleCount(rule, self._marks_by_cause[causes].sum(0), len(np.unique(owners[causes])))
            for rule, causes in joined
        ]
        return sorted(counts, key=lambda count: (-int(flagged_in(count.marks)), count.rule))


def _counted(table: Array, length: int, rows: Array, marks: Array) -> Array:
    table = lengthened(table, length)
    np.add.at(table.reshape(-1), rows * MARKS + marks, 1)
    return table
