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
_PLACE = 2**32 - 1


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
        """No two of its names may be equal, as after `joined`."""
        ranks = np.empty(len(self.names), np.int32)
        ranks[sorted(range(len(ranks)), key=self.names.__getitem__)] = np.arange(len(ranks))
        return self.at(order_of(self.rows, ranks))


def order_of(rows: Array, ranks: Array) -> Array:
    """Sort by id, attribute and time. Of several for one time, keep the last one judged.

    `ranks` rises with the names, and is the same for equal ones.
    """
    order = np.lexsort((rows["quality"] != LATE, rows["ts"]))
    for field in "attr", "id":  # numpy sorts numbers many times as fast as it sorts their places
        keys = ranks[rows[field][order]].astype(np.int64) << 32 | np.arange(len(order))
        order = order[np.sort(keys) & _PLACE]
    is_last = np.zeros(len(order), bool)
    is_last[-1:] = True
    for field in "ts", "attr", "id":
        column = rows[field][order] if field == "ts" else ranks[rows[field][order]]
        is_last[:-1] |= column[1:] != column[:-1]
    return order[is_last]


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
