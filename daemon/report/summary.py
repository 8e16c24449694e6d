"""The counts of a run of `clean`, as lines for the terminal."""

from collections.abc import Sequence

import numpy as np
from rich.cells import cell_len

from ...kernels.jit import Array
from ...storage.errors import printable
from ...storage.memory.marks import FIXED, GOOD, QUALITIES, SUSPECT, Judged
from .counts import Counts, flagged_in, readings_in

MOST_ROWS = 20
_MOST_RULES_A_ROW = 3
_LONGEST_NAME = 40


class Summary:
    def __init__(self) -> None:
        self.counts = Counts()

    def add(self, judged: Judged) -> None:
        self.counts.add(judged)

    def totals(self) -> dict[str, int]:
        """Return how many readings or empty cells have each mark."""
        return dict(zip(QUALITIES, self.counts.marks.sum(0).tolist(), strict=True))

    def headline(self) -> str:
        marks = self.counts.marks.sum(0)
        if not (readings := int(readings_in(marks))):
            return "There were no readings to judge."
        flagged, sensors = int(flagged_in(marks)), _some(self.counts.sensors(), "sensor")
        judged = f"Judged {_some(readings, 'reading')} of {sensors}"
        if not flagged:
            return f"{judged}, and flagged none."
        return f"{judged}, and flagged {flagged:,} ({_share(flagged, readings)})."

    def lines(self) -> list[str]:
        """Return the totals, a table by sensor and quantity, and a table by rule."""
        totals = ", ".join(f"{count:,} {mark}" for mark, count in self.totals().items() if count)
        lines = [self.headline(), *([f"Marks: {totals}."] if totals else [])]
        for table in self._by_series(), self._by_rule():
            lines += ["", *table] if table else []
        return lines

    def _by_series(self) -> list[str]:
        counts, order = self.counts, self.counts.worst_first()
        order = order[counts.marks[order, GOOD + 1 :].any(1)]
        if not len(order):
            return []
        worst, shown = order[:MOST_ROWS], _marks_to_show(counts.marks)
        rows = [["sensor", "quantity", "readings", *(QUALITIES[mark] for mark in shown), "rules"]]
        for names, marks, rules in zip(
            counts.names(worst), counts.marks[worst], counts.rules_of(worst), strict=True
        ):
            numbers = (f"{count:,}" for count in (readings_in(marks), *marks[shown]))
            rows.append([*map(_name, names), *numbers, _listed(rules)])
        return _aligned(rows, range(2, len(rows[0]) - 1)) + _rest(len(order))

    def _by_rule(self) -> list[str]:
        if not (rules := self.counts.by_rule()):
            return []
        shown = _marks_to_show(np.array([count.marks for count in rules]))
        rows = [["rule", *(QUALITIES[mark] for mark in shown), "series"]]
        for rule, marks, series in rules[:MOST_ROWS]:
            rows.append([_name(rule), *(f"{count:,}" for count in (*marks[shown], series))])
        return _aligned(rows, range(1, len(rows[0]))) + _rest(len(rules))


def _marks_to_show(marks: Array) -> list[int]:
    occurs = marks.any(0)
    return [m for m in range(GOOD + 1, len(QUALITIES)) if m in (FIXED, SUSPECT) or occurs[m]]


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _share(part: int, whole: int) -> str:
    if 1000 * part < whole:
        return "under 0.1%"
    return "over 99.9%" if 0 < 1000 * (whole - part) < whole else f"{part / whole:.1%}"


def _name(text: str) -> str:
    """Shorten a long name in its middle, since names often differ only at their ends."""
    half = _LONGEST_NAME // 2
    return printable(f"{text[: half - 1]}…{text[-half:]}" if len(text) > _LONGEST_NAME else text)


def _listed(rules: Sequence[tuple[str, int]]) -> str:
    first = ", ".join(f"{_name(rule)} ({count:,})" for rule, count in rules[:_MOST_RULES_A_ROW])
    more = len(rules) - _MOST_RULES_A_ROW
    return f"{first} and {more:,} more" if more > 0 else first


def _rest(count: int) -> list[str]:
    return [f"and {count - MOST_ROWS:,} more"] if count > MOST_ROWS else []


def _aligned(rows: list[list[str]], numeric: range) -> list[str]:
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def padded(column: int, cell: str) -> str:
        space = " " * (widths[column] - cell_len(cell))
        return space + cell if column in numeric else cell + space

    return ["  ".join(padded(*each) for each in enumerate(row)).rstrip() for row in rows]
