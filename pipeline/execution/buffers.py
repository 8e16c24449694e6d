"""The buffer manager: keeps the tables' rows within the host budget, and the rest in a file.

A page keeps its address while it is away, so kernels need no translation. They call back here for
one that is missing.

By default the budget is what the rest of the process leaves. Nothing is paged until that runs out.
"""

import ctypes
import itertools
import logging
import mmap
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import numpy as np

from ...kernels.jit import Array
from ...kernels.match.pages import ABSENT, CHANGED, CLEAN, DIRTY, FETCH, PRESENT, USED, Heap
from ...storage.memory.arrays import grown
from ..stats import Stats
from ..tuning import Tuning
from .spill_file import SpillFile, folder_on_disk

WORD_BYTES = 4
_MOST_WORDS = 2**31 - 1
_LARGEST_PAGE_BYTES, _SMALLEST_PAGE_BYTES = max(1 << 14, mmap.PAGESIZE), 32
_LEAST_PAGES = 16
_COPIED_AT_ONCE_BYTES = 4 << 20
_FAULTS_BEFORE_RETRY = 1000  # of a write that failed
_ROWS_PER_BUDGET = 4  # with more, the tables' indexes go to disk too
_INDEX_SHARE = 64  # those stay that have fewer rows than this part of the least budget

_Fetch = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)

log = logging.getLogger("starclean")


class Pages:
    """One table's heap."""

    def __init__(self, page_bytes: int, number: int) -> None:
        self.page_bytes, self.number = page_bytes, number
        self.is_paged = False
        self.is_lent = False  # to a build that any thread may run
        self.used_words = 0
        self.present: dict[int, None] = {}  # oldest first; kept only if it is paged
        self.saved: dict[int, int] = {}  # page -> its place in the file
        self.move_index: Callable[[], None] | None = None  # to disk; the table sets it
        shift = (page_bytes // WORD_BYTES).bit_length() - 1
        self._memory = mmap.mmap(-1, 1)
        paging = np.array([0, number, shift], np.int64)
        self.heap = Heap(np.zeros(0, np.int32), np.zeros(0, np.uint8), paging)

    @property
    def resident_bytes(self) -> int:
        return (
            len(self.present) * self.page_bytes if self.is_paged else self.used_words * WORD_BYTES
        )

    def grow(self, words: int) -> None:
        """Have room for so many words."""
        old, old_memory = self.heap, self._memory
        if words <= len(old.words):
            return
        if words > _MOST_WORDS:
            raise MemoryError("the matches of one bundle of rules take more than 8 GB")
        pages = -(-min(max(words, 2 * len(old.words)), _MOST_WORDS) * WORD_BYTES // self.page_bytes)
        self._memory = mmap.mmap(-1, pages * self.page_bytes, mmap.MAP_PRIVATE)
        self.heap = Heap(
            np.frombuffer(self._memory, np.int32), grown(old.states, pages), old.paging
        )
        self._advise()
        # The old memory is given back on the way, so that the rows are never there twice.
        step = self.page_bytes if self.is_paged else _COPIED_AT_ONCE_BYTES
        for part in self.present if self.is_paged else range(-(-self.resident_bytes // step)):
            end = min((part + 1) * step // WORD_BYTES, len(old.words))
            span = slice(part * step // WORD_BYTES, end)
            self.heap.words[span] = old.words[span]
            if span.start < end and not step % mmap.PAGESIZE:
                old_memory.madvise(mmap.MADV_DONTNEED, part * step, step)

    def clear(self) -> None:
        """Forget the rows of a heap that is not paged."""
        self._memory, self.used_words = mmap.mmap(-1, 1), 0
        self.heap = Heap(np.zeros(0, np.int32), np.zeros(0, np.uint8), self.heap.paging)

    def begin_paging(self, fetch: int) -> None:
        count = min(-(-self.resident_bytes // self.page_bytes), len(self.heap.states))
        self.is_paged, self.heap.paging[FETCH] = True, fetch
        self.present, self.heap.states[:count] = dict.fromkeys(range(count)), DIRTY
        self._advise()
        end = -(-count * self.page_bytes // mmap.PAGESIZE) * mmap.PAGESIZE
        if end < len(self._memory):  # the rest of a huge page
            self._memory.madvise(mmap.MADV_DONTNEED, end)

    def words_of(self, page: int) -> Array:
        words = self.page_bytes // WORD_BYTES
        return self.heap.words[page * words : (page + 1) * words]

    def release(self, page: int) -> None:
        del self.present[page]
        self.heap.states[page] = ABSENT
        if self.page_bytes % mmap.PAGESIZE:  # the system has no pages this small to take back
            self.words_of(page)[:] = 0
        else:
            self._memory.madvise(mmap.MADV_DONTNEED, page * self.page_bytes, self.page_bytes)

    def _advise(self) -> None:
        """Huge pages are faster, where there are any, but cannot be given back in parts."""
        with suppress(AttributeError, OSError):
            self._memory.madvise(mmap.MADV_NOHUGEPAGE if self.is_paged else mmap.MADV_HUGEPAGE)


class Buffers:
    """An engine has one, for the tables of its rules and of its operators."""

    def __init__(self, tuning: Tuning, stats: Stats) -> None:
        self._tuning, self._stats, self.follows_room = (
            tuning,
            stats,
            tuning.host_budget_bytes is None,
        )
        self.budget_bytes = tuning.host_budget_bytes or 0
        self.is_paging = bool(self.budget_bytes)
        self._is_over = False  # the budget, at the last look
        least = self.budget_bytes or tuning.least_budget_bytes
        fitting = 1 << max((least // _LEAST_PAGES).bit_length() - 1, 0)
        self.page_bytes = min(max(fitting, _SMALLEST_PAGE_BYTES), _LARGEST_PAGE_BYTES)
        self._file = SpillFile(tuning.spill_folder, self.page_bytes)
        self._heaps: dict[int, Pages] = {}  # in the order of eviction
        self._idle: list[tuple[Pages, list[int]]] = []  # pages that go before those; the last first
        self._numbers, self._present = itertools.count(), 0
        self._faults_to_skip, self._evictions_at_sweep = 0, stats.evictions
        self._has_moved_indexes = False
        self._callback = _Fetch(self._fetch)

    @property
    def resident_bytes(self) -> int:
        return sum([pages.resident_bytes for pages in list(self._heaps.values())])

    @property
    def size_bytes(self) -> int:
        return WORD_BYTES * sum([pages.used_words for pages in list(self._heaps.values())])

    def new_pages(self) -> Pages:
        pages = Pages(self.page_bytes, next(self._numbers))
        self._heaps[pages.number] = pages
        if self.is_paging:
            self._page(pages)
        return pages

    def discard(self, pages: Pages) -> None:
        del self._heaps[pages.number]
        self._present -= len(pages.present)
        self._file.free(pages.saved.values())
        self._idle, pages.move_index = [], None

    def index_of(self, index: Array, length: int) -> Array:
        """Return a table's index with at least so many rows: in a file, if memory is that short."""
        if not self._has_moved_indexes or length * _INDEX_SHARE < self._least_bytes:
            return grown(index, length)
        rows = len(index) if len(index) >= length else max(length, 2 * len(index))
        if (mapped := self._file.mapped_copy(index, rows)) is None:
            return grown(index, length)
        return mapped

    def has_run_out(self, at_once: bool = False) -> bool:
        """Tell whether tables must be paged from now on. Any thread may ask."""
        if self.follows_room and (spare := self._tuning.watch.spare_bytes(at_once)) is not None:
            resident = self.resident_bytes
            self.budget_bytes = max(resident + spare, self._least_bytes)
            self._is_over |= spare < 0 and (self.is_paging or resident > self.budget_bytes)
        return self.follows_room and (self._is_over or self.is_paging)

    def review(self, at_once: bool = False) -> None:
        """Between kernels: let the budget follow the room, and evict what no longer fits."""
        if not self.has_run_out(at_once) or not (self.is_paging or self._begin_paging()):
            return
        for pages in self._heaps.values():
            if not (pages.is_paged or pages.is_lent):
                self._page(pages)
        if self._is_over:
            self._is_over = False
            self._make_room(0, None, range(0))
            if self.budget_bytes <= max(self.size_bytes // _ROWS_PER_BUDGET, self._least_bytes):
                self._move_indexes()

    def evict_last(self, order: Iterable[Pages]) -> None:
        """From now on take pages from these in this order, and only after all others."""
        for pages in order:
            self._heaps[pages.number] = self._heaps.pop(pages.number)

    def sweep(self) -> None:
        """Between steps: find the pages that were not used since the last sweep, to go first.

        A large step uses all pages, and leaves the choice to the scheduler. Small ones use few,
        and those should stay, whichever table they are in.
        """
        if self._idle or self._evictions_at_sweep == self._stats.evictions:
            return
        self._evictions_at_sweep = self._stats.evictions
        for pages in reversed(self._heaps.values()):
            states = pages.heap.states
            if idle := np.flatnonzero(states & (PRESENT | USED) == PRESENT).tolist():
                self._idle.append((pages, idle))
            states &= PRESENT | CHANGED

    @property
    def _least_bytes(self) -> int:
        return self._tuning.least_budget_bytes

    def _begin_paging(self) -> bool:
        if folder := folder_on_disk(self._tuning.spill_folder):
            log.info("memory is short, so the rules' tables spill to %s", folder)
            self._file, self.is_paging = SpillFile(folder, self.page_bytes), True
        else:
            log.warning(
                "memory is short, and the rules' tables cannot spill: %s is in memory too",
                self._file.folder,
            )
            self.follows_room = False
        return self.is_paging

    def _page(self, pages: Pages) -> None:
        pages.begin_paging(ctypes.cast(self._callback, ctypes.c_void_p).value or 0)
        self._present += len(pages.present)

    def _move_indexes(self) -> None:
        if not self._has_moved_indexes and all(each.is_paged for each in self._heaps.values()):
            self._has_moved_indexes = True
            for pages in self._heaps.values():
                if pages.move_index:
                    pages.move_index()

    def _fetch(self, number: int, first: int, last: int) -> None:
        # A kernel calls this, and stops with an error if a page is still missing afterwards.
        pages, wanted = self._heaps[number], range(first, last + 1)
        missing = [page for page in wanted if page not in pages.present]
        if self._faults_to_skip:
            self._faults_to_skip -= 1
        else:
            self._make_room(len(missing), pages, wanted)
        for page in missing:
            if (place := pages.saved.get(page)) is not None:
                if not self._file.read(place, pages.words_of(page)):
                    return
                self._stats.reloaded_bytes += self.page_bytes
            pages.present[page], pages.heap.states[page] = None, CLEAN
            self._present += 1

    def _make_room(self, more: int, asking: Pages | None, wanted: range) -> None:
        excess = self._present + more - self.budget_bytes // self.page_bytes
        for pages, page in itertools.islice(self._victims(asking, wanted, excess), max(excess, 0)):
            if pages.heap.states[page] & CHANGED:
                if page not in pages.saved:
                    pages.saved[page] = self._file.new_place()
                if not self._file.write(pages.saved[page], pages.words_of(page)):
                    self._faults_to_skip = _FAULTS_BEFORE_RETRY
                    return
                self._stats.spilled_bytes += self.page_bytes
            pages.release(page)
            self._present -= 1
            self._stats.evictions += 1

    def _victims(
        self, asking: Pages | None, wanted: range, most: int
    ) -> Iterator[tuple[Pages, int]]:
        while self._idle:
            pages, idle = self._idle[-1]
            page = idle.pop()
            if not idle:
                self._idle.pop()
            is_idle = pages.heap.states[page] & (PRESENT | USED) == PRESENT
            if is_idle and (pages is not asking or page not in wanted):
                yield pages, page
        for pages in self._heaps.values():
            if pages.present:
                for page in list(itertools.islice(pages.present, most + len(wanted))):
                    if pages is not asking or page not in wanted:
                        yield pages, page
