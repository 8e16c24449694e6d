"""Picks a share's writes, and packs them for a worker.

A worker sees only some of the messages, but its clock must move and its steps must end where those
of a single process would. So it gets a *tick* at each such place: the delete of a vertex that
never exists, with the time of the message.
"""

import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import msgspec
import numpy as np

from ...kernels.graph.pools import DELETE, MOVE_EDGE, NO_TIME, SET_CELL, SET_EDGE, WRITE
from ...kernels.jit import Array
from ...kernels.operators.series import SECOND
from ...storage.disk.pages import batch_of, page_of
from ...storage.memory.snapshot import batch_of_writes
from ...storage.memory.writes import Batch
from ..rules.routes import AnyLabel
from ..rules.syntax import Apply, Rule
from ..tuning import Tuning
from .needs import attributes_of, steps_in, with_parts
from .outline import Outline
from .reach import across

TICK = np.dtype([("place", "i4"), ("ts", "i8")])  # the place is that of a message's first write
NO_TICKS = np.zeros(0, TICK)

_TICK_ID = uuid.uuid4().hex
_WRITE_BYTES = np.dtype((np.void, WRITE.itemsize))  # numpy copies records field by field


class Page(NamedTuple):
    number: int  # of the piece of the input that it is from
    batch: Batch
    is_own: Array  # for each write, whether this share answers for it


class Work(Protocol):
    def on(self, pages: Iterator[Page], tuning: Tuning) -> Any: ...


class Job(NamedTuple):
    """One share of one group of rules. Its work and its result can be pickled."""

    work: Work
    pages: Callable[[], Iterator[bytes]]  # is called again if a worker is lost


class Workers(Protocol):
    count: int

    def run(self, jobs: Iterable[Job]) -> Iterator[Any]:
        """Yield the results, in the order of the jobs."""
        ...


def opened(packed: bytes) -> Page:
    number, page, flags = msgspec.msgpack.decode(packed)
    batch, flags = batch_of(page), np.frombuffer(zlib.decompress(flags), np.uint8)
    batch.writes["first"] = flags & 1
    return Page(number, batch, flags > 1)


class Ticker:
    """Finds the messages that move the clock."""

    def __init__(self) -> None:
        self.now_s = NO_TIME

    def ticks(self, writes: Array, believed_ns: int = 2**63 - 1) -> Array:
        starts, times = np.append(0, np.flatnonzero(writes["first"][1:]) + 1), writes["ts"]
        if not len(writes):
            return NO_TICKS
        latest = np.maximum.reduceat(np.where(times > believed_ns, NO_TIME, times), starts)
        seconds = np.where(latest == NO_TIME, NO_TIME, latest // SECOND)
        reached = np.maximum.accumulate(np.append(self.now_s, seconds))
        moves, self.now_s = reached[1:] > reached[:-1], int(reached[-1])
        ticks = np.empty(np.count_nonzero(moves), TICK)
        ticks["place"], ticks["ts"] = starts[moves], latest[moves]
        return ticks


class Selection:
    """The writes and the rows of tables that some rules need of some vertices."""

    def __init__(
        self, outline: Outline, rules: Sequence[Rule], held: Array, more: Iterable[str] = ()
    ) -> None:
        """`more` are further attributes."""
        self._outline, self._held, steps = outline, held, steps_in(rules)
        labels = [label for label in outline.edges if label in steps or AnyLabel() in steps]
        self.is_read = outline.named(attributes_of(rules).union(more))
        self._is_followed = outline.named(labels)
        moved = [label for label in labels if outline.texts[label] in outline.moved]
        # Whether a move applies rests on all edges of its label, and so on deletes of their ends.
        self._is_moved, self._needs_deletes = outline.named(moved), held.copy()
        for label in moved:
            self._needs_deletes |= across(outline.edges[label], held)
        self._has_ticks = any(rule.uses_time for rule in rules)
        self._tick_id = outline.texts[_TICK_ID]

    def narrowed(self, rules: Sequence[Rule]) -> list[Rule]:
        tables = {}

        def narrow(part: Apply) -> Apply:
            if (table := part.table) and table not in tables:
                vertices = self._outline.rows[table]
                kept = np.flatnonzero(self._held[vertices] | (vertices == 0)).tolist()
                columns = {name: getattr(table, name) for name in ("selectors", "rows", "places")}
                tables[table] = replace(
                    table,
                    **{name: tuple(map(old.__getitem__, kept)) for name, old in columns.items()},
                )
            return replace(part, table=tables[table]) if table else part

        return [with_parts(rule, narrow) for rule in rules]

    def needs(self, writes: Array) -> Array:
        is_needed = self._needs_deletes[writes["vertex"]]
        some = writes.view(_WRITE_BYTES)[is_needed].view(WRITE)
        actions, vertices, keys = some["action"], some["vertex"], some["key"]
        is_edge = (actions == SET_EDGE) | (actions == MOVE_EDGE)
        is_followed = self._is_followed[keys] & (self._held[some["dst"]] | self._is_moved[keys])
        # After a delete, any value can be all that makes a vertex exist.
        is_read = self.is_read[keys] | self._outline.is_deleted[vertices] | (actions != SET_CELL)
        is_of_use = self._held[vertices] & np.where(is_edge, is_followed, is_read)
        is_needed[np.flatnonzero(is_needed)] = is_of_use | (actions == DELETE)
        return is_needed

    def packed(
        self, number: int, writes: Array, is_kept: Array, is_own: Array, ticks: Array
    ) -> Iterator[bytes]:
        """Yield a page, unless it would be empty."""
        kept, ticks = np.flatnonzero(is_kept), ticks if self._has_ticks else NO_TICKS
        if not len(kept) + len(ticks):
            return
        added, places = np.zeros(len(ticks), WRITE), np.searchsorted(kept, ticks["place"])
        added["action"], added["ts"] = DELETE, ticks["ts"]
        added["vertex"] = self._tick_id
        chosen = np.insert(writes.view(_WRITE_BYTES)[kept], places, added.view(_WRITE_BYTES))
        messages = np.cumsum(writes["first"])[np.insert(kept, places, ticks["place"])]
        is_first = np.diff(messages, prepend=-1) != 0
        flags = (is_first + 2 * np.insert(is_own[kept], places, False)).astype(np.uint8)
        page = page_of(batch_of_writes(self._outline.graph, chosen.view(WRITE)))
        yield msgspec.msgpack.encode((number, page, zlib.compress(flags.tobytes(), 1)))
