"""One bundle's table, and stage 1 on it."""

import functools

import numpy as np

from ...kernels.expressions.predicates import CALL
from ...kernels.jit import Array
from ...kernels.match import stars, tables
from ...kernels.match.batches import Side
from ...kernels.match.cells import Cells
from ...kernels.sets import ITEMS
from ...storage.memory.arrays import grown, hash_table_for, members
from ..models.memo import CALLS_AT_ONCE
from ..planner.bundles import Bundle
from ..state.view import NO_VERTICES, SHAPE, Changes, View
from ..stats import Stats
from .buffers import WORD_BYTES, Buffers
from .bundle_arrays import BundleArrays
from .scratch import Scratch

_FIRST_ROOM, _MOST_SIDES = 4, 100
_MOST_GUESSED_WORDS = 1 << 25
_FIRST_CENTRES, _MOST_CENTRES = 1 << 10, 1 << 17  # matched between two looks at the order of tests


class Table:
    def __init__(
        self, bundle: Bundle, layout: BundleArrays, buffers: Buffers, view: View, stats: Stats
    ) -> None:
        self.bundle, self.layout, self.pages = bundle, layout, buffers.new_pages()
        self._buffers, self._view, self._stats = buffers, view, stats
        self.pages.move_index = self._fit_index
        self.is_begun = self.is_built = False
        self.touched = NO_VERTICES  # the centres whose rows the last refresh concerned
        self.has_new_rows = False  # whether that refresh changed any
        self._makes_calls = bool((layout.code[:, 0] == CALL).any())
        self._sides: dict[int, Side] = {}
        self._refreshed_for: Changes | None = None
        reads = layout.arrays.reads
        self._recounted = frozenset(np.flatnonzero((reads & stars.RECOUNT).any(0)).tolist())
        self._rematched = frozenset(
            [SHAPE, *np.flatnonzero((reads & stars.REMATCH).any(0)).tolist()]
        )
        self._draft = np.zeros(tables.CENTRE + 3 * len(reads), np.int32)
        self._cells = np.zeros(_FIRST_ROOM, np.int64)
        self._indexed = cells.operands[0] if (cells := bundle[0].head.cells) else None
        self.arrays = self._empty()

    @property
    def size_bytes(self) -> int:
        """What its rows take, or a guess before it is built."""
        if self.is_built:
            return WORD_BYTES * int(self.arrays.counters[tables.TOP])
        return WORD_BYTES * len(self._draft) * self._view.graph.vertex_count

    @property
    def resident_bytes(self) -> int:
        return self.pages.resident_bytes

    @property
    def crowding(self) -> float:
        """How many rows share a bucket with the average row."""
        counters, heads = self.arrays.counters, self.arrays.centres[:, tables.ROW]
        words = 1.0 * self.arrays.buckets[1 : counters[tables.LAST_BUCKET] + 1, tables.WORDS]
        return float(np.count_nonzero(heads) * (words @ words) / max(words.sum(), 1) ** 2)

    def side(self, stars: int) -> Side:
        if len(self.arrays.centres) < self._view.capacity:
            self._fit_index()
        if stars not in self._sides:
            if len(self._sides) > _MOST_SIDES:
                self._sides.clear()
            self._sides[stars] = Side(self.arrays, self.layout.arrays.parts, stars)
        return self._sides[stars]

    def build(self, scratch: Scratch) -> None:
        """Match at every vertex. Any thread may, unless the table is paged.

        If memory runs out, it gives up and leaves the table empty, to be built again in pages.
        """
        # Room that stays untouched takes no memory, and growing takes a copy.
        self.pages.grow(min(self.size_bytes // WORD_BYTES, _MOST_GUESSED_WORDS))
        self._replace(heap=self.pages.heap)
        centres = np.arange(1, self._view.graph.vertex_count + 1, dtype=np.int32)
        if self.pages.is_paged and self.bundle[0].head.key:
            # In any order but that of the buckets, each row could spill and reload a page.
            self._rematch(centres, scratch, scratch.work.partners, is_trial=True)
            homes = self.side(0).table.centres[centres, tables.HOME]
            centres = centres[np.argsort(homes, kind="stable")[np.count_nonzero(homes == 0) :]]
        self.is_built = self._rematch(centres, scratch, scratch.work.partners)
        if not self.is_built:
            self.pages.clear()
            self.arrays, self._sides = self._empty(), {}

    def refresh(self, changes: Changes, scratch: Scratch) -> None:
        """Bring the rows up to date, once for these changes, and leave in them what was touched."""
        if changes is self._refreshed_for:
            return
        self._refreshed_for, view = changes, self._view
        needs = stars.RECOUNT * (not self._recounted.isdisjoint(changes.slots))
        needs |= stars.REMATCH * (not self._rematched.isdisjoint(changes.slots))
        to_match, to_count = stars.find_centres(
            view.graph.arrays, self.side(0).table, self.layout.arrays, changes.records, needs,
            view.sets,
        )  # fmt: skip
        self.has_new_rows = False
        if to_match:
            edits = self.arrays.counters.item(tables.EDITS)
            self._rematch(members(view.sets[0]), scratch, view.sets[1])
            self.has_new_rows = self.arrays.counters.item(tables.EDITS) != edits
            to_count = view.sets.item(1, ITEMS, 0)
        self.touched = view.sets[1, ITEMS, 1 : 1 + to_count].copy() if to_count else NO_VERTICES

    def _rematch(
        self, centres: Array, scratch: Scratch, touched: Array, *, is_trial: bool = False
    ) -> bool:
        view, layout, stats, most = self._view, self.layout, self._stats, _FIRST_CENTRES
        largest = CALLS_AT_ONCE if self._makes_calls else _MOST_CENTRES

        def match(some: Array) -> tuple[int, bool]:
            program = scratch.program(layout.code, len(layout.arrays.steps))
            cells = Cells(layout.index, view.models.tokens_for(self._indexed), self._cells)
            return stars.rematch(
                view.graph.arrays, view.arrays, scratch.texts, self.side(0).table, layout.arrays,
                cells, program, some, self._draft, touched, is_trial,
            )  # fmt: skip

        while len(centres):
            if not self.pages.is_lent:
                self._buffers.review()
            elif self._buffers.has_run_out():
                return False
            view.ordering.review(stats.centres_matched + stats.subjects_judged)
            layout.order_tests()
            run = functools.partial(match, some := centres[:most])
            done, is_draft_full = scratch.memo.settled(run) if self._makes_calls else run()
            stats.centres_matched += done
            self.pages.used_words = self.arrays.counters.item(tables.TOP)
            centres, most = centres[done:], min(2 * most, largest)
            if is_draft_full:
                self._draft = grown(self._draft, len(self._draft) + 1)
                self._cells = grown(self._cells, len(self._cells) + 1)
            elif done < len(some):
                self._grow()
        return True

    def _empty(self) -> tables.Table:
        counters, key = np.zeros(tables.COUNTERS, np.int64), self.bundle[0].head.key
        counters[tables.TOP] = 1
        return tables.Table(
            heap=self.pages.heap,
            centres=np.zeros((0, 2), np.int32),
            segments=np.zeros((_FIRST_ROOM, tables.SEGMENT_COLUMNS), np.int32),
            buckets=np.zeros((_FIRST_ROOM, tables.KEY + 2 * len(key)), np.int64),
            chains=hash_table_for(_FIRST_ROOM),
            counters=counters,
        )

    def _fit_index(self) -> None:
        self._replace(centres=self._buffers.index_of(self.arrays.centres, self._view.capacity))

    def _replace(self, **arrays: Array) -> None:
        self.arrays, self._sides = self.arrays._replace(**arrays), {}

    def _grow(self) -> None:
        old, counters = self.arrays, self.arrays.counters
        self.pages.grow(int(counters[tables.WANTED_WORDS]))
        segments = grown(old.segments, counters[tables.LAST_SEGMENT] + 2)
        self._replace(heap=self.pages.heap, segments=segments)
        if not counters[tables.FREE_BUCKET] and counters[tables.LAST_BUCKET] + 1 == len(
            old.buckets
        ):
            buckets = grown(old.buckets, len(old.buckets) + 1)
            self._replace(buckets=buckets, chains=hash_table_for(len(buckets)))
            tables.rehash_buckets(self.arrays)
