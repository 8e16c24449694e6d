"""Readings of the history, in memory."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.graph.pools import packed
from ...kernels.jit import Array
from ..memory.marks import LATE

# `ts` is in Unix nanoseconds. `clean` is the fix of a reading that is `fixed`, or NaN if that has
# removed it. `quality` is an index into marks.QUALITIES, and the three before it into `Rows.names`.
ROW = packed(ts="i8", value="f8", clean="f8", id="i4", attr="i4", rules="i4", quality="u1")
NAMED = "id", "attr", "rules"
RULE_SEPARATOR = "\n"
ROW_BYTES = np.dtype((np.void, ROW.itemsize))  # numpy copies records field by field


class Choice(NamedTuple):
    """None stands for all. Times are Unix nanoseconds, and both ends count."""

    ids: Collection[str] | None = None
    attr: str | None = None
    since: int = -(2**63)
    until: int = 2**63 - 1


class Rows(NamedTuple):
    rows: Array
    names: Sequence[str]  # the first is the empty text

    def at(self, places: Array) -> "Rows":
        return Rows(self.rows.view(ROW_BYTES)[places].view(ROW), self.names)

    def chosen(self, choice: Choice) -> "Rows":
        rows = self.rows
        is_wanted = (rows["ts"] >= choice.since) & (rows["ts"] <= choice.until)
        for field, wanted in ("id", choice.ids), ("attr", choice.attr and {choice.attr}):
            if wanted is not None:
                is_named = np.fromiter(map({*wanted}.__contains__, self.names), bool)
                is_wanted &= is_named[rows[field]]
        return self.at(is_wanted)

    def in_order(self) -> "Rows":
        """Sort by id, attribute and time. Of several for one time, keep the last one judged."""
        ranks = np.empty(len(self.names), np.int64)
        ranks[sorted(range(len(ranks)), key=self.names.__getitem__)] = np.arange(len(ranks))
        series, ts = ranks[self.rows["id"]] << 32 | ranks[self.rows["attr"]], self.rows["ts"]
        order = np.lexsort((self.rows["quality"] != LATE, ts, series))
        is_last = np.ones(len(order), bool)
        is_last[:-1] = (np.diff(series[order]) != 0) | (np.diff(ts[order]) != 0)
        return self.at(order[is_last])


def joined(parts: Sequence[Rows]) -> Rows:
    """Put them end to end, with only the names that they use."""
    numbers, arrays = {"": 0}, [np.empty(0, ROW_BYTES)]
    for rows, names in parts:
        is_used, renumbered = np.zeros(len(names), bool), np.zeros(len(names), np.int32)
        for field in NAMED:
            is_used[rows[field]] = True
        used = np.flatnonzero(is_used).tolist()
        renumbered[used] = [numbers.setdefault(names[n], len(numbers)) for n in used]
        arrays.append(rows.view(ROW_BYTES).copy())
        for field in NAMED:
            arrays[-1].view(ROW)[field] = renumbered[rows[field]]
    return Rows(np.concatenate(arrays).view(ROW), [*numbers])
