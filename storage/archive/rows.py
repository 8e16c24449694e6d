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
        return self.at(self.order())

    def order(self) -> Array:
        """Sort by id, attribute and time. Of several for one time, keep the last one judged."""
        rows, ranks = self.rows, _ranks(self.names)
        order = np.lexsort((rows["quality"] != LATE, rows["ts"]))
        is_same = np.ones(max(len(order) - 1, 0), bool)
        for field in "attr", "id":  # numpy sorts plain numbers many times as fast as their places
            keys = ranks[rows[field][order]] << 32
            keys |= np.arange(len(keys))
            keys.sort()
            keys &= _PLACE
            order = order[keys]
        for column in rows["ts"], ranks[rows["attr"]], ranks[rows["id"]]:
            column = column[order]
            is_same &= column[1:] == column[:-1]
        return np.delete(order, np.flatnonzero(is_same))


def _ranks(names: Sequence[str]) -> Array:
    """Number the names in their order. Equal ones get the same number."""
    texts = np.array(names, object)
    texts = texts[order := np.argsort(texts, kind="stable")]
    ranks = np.zeros(len(texts), np.int64)
    ranks[order[1:]] = np.cumsum(texts[1:] != texts[:-1])
    return ranks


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
