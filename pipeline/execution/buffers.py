"""The buffer manager: keeps the tables' rows within the host budget, and the rest in a file.

A page keeps its address while it is away, so kernels need no translation. They call back here for
one that is missing. The file has no name, and goes with the process: tables are rebuilt at a start.
"""

import ctypes
import itertools
import logging
import mmap
import os
import tempfile
import weakref
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...kernels.jit import Array
from ...kernels.match.pages import ABSENT, CLEAN, DIRTY, Heap
from ...storage.memory.arrays import grown
from ..stats import Stats

WORD_BYTES = 4
_MOST_WORDS = 2**31 - 1
_LARGEST_PAGE_BYTES, _SMALLEST_PAGE_BYTES = max(1 << 14, mmap.PAGESIZE), 32
_LEAST_PAGES = 16
_FAULTS_BEFORE_RETRY = 1000  # of a write that failed

_Fetch = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)

log = logging.getLogger("starclean")


class Pages:
    """One table's heap."""

    def __init__(self, page_bytes: int, fetch: int, number: int) -> None:
        self.page_bytes, self.number, self.is_paged = page_bytes, number, bool(fetch)
        self.present: dict[int, None] = {}  # oldest first; kept only under a budget
        self.saved: dict[int, int] = {}  # page -> its place in the file
        shift = (page_bytes // WORD_BYTES).bit_length() - 1
        self._memory = mmap.mmap(-1, 1)
        paging = np.array([fetch, number, shift], np.int64)
        self.heap = Heap(np.zeros(0, np.int32), np.zeros(0, np.uint8), paging)

    def grow(self, words: int, used: int) -> None:
        """Have room for so many words, keeping the `used` ones."""
        old = self.heap
        if words <= len(old.words):
            return
        if words > _MOST_WORDS:
            raise MemoryError("the matches of one bundle of rules take more than 8 GB")
        pages = -(-min(max(words, 2 * len(old.words)), _MOST_WORDS) * WORD_BYTES // self.page_bytes)
        self._memory = mmap.mmap(-1, pages * self.page_bytes, mmap.MAP_PRIVATE)
        self.heap = Heap(
            np.frombuffer(self._memory, np.int32), grown(old.states, pages), old.paging
        )
        if not self.is_paged:
            with suppress(AttributeError, OSError):  # where there are huge pages, they are faster
                self._memory.madvise(mmap.MADV_HUGEPAGE)
            self.heap.words[: min(used, len(old.words))] = old.words[:used]
        for page in self.present:
            self.words_of(page)[:] = old.words[self._span(page)]

    def words_of(self, page: int) -> Array:
        return self.heap.words[self._span(page)]

    def release(self, page: int) -> None:
        del self.present[page]
        self.heap.states[page] = ABSENT
        if self.page_bytes % mmap.PAGESIZE:  # the system has no pages this small to take back
            self.words_of(page)[:] = 0
        else:
            self._memory.madvise(mmap.MADV_DONTNEED, page * self.page_bytes, self.page_bytes)

    def _span(self, page: int) -> slice:
        words = self.page_bytes // WORD_BYTES
        return slice(page * words, (page + 1) * words)


class Buffers:
    def __init__(self, budget_bytes: int, folder: Path | None, stats: Stats) -> None:
        self.budget_bytes, self._folder, self._stats = budget_bytes, folder, stats
        fitting = 1 << max((budget_bytes // _LEAST_PAGES).bit_length() - 1, 0)
        self.page_bytes = min(max(fitting, _SMALLEST_PAGE_BYTES), _LARGEST_PAGE_BYTES)
        self._most_pages, self._present = budget_bytes // self.page_bytes, 0
        self._heaps: dict[int, Pages] = {}  # in the order of eviction
        self._numbers, self._places = itertools.count(), itertools.count()
        self._free_places: list[int] = []
        self._file: int | None = None
        self._faults_to_skip, self._is_failing = 0, False
        self._callback = _Fetch(self._fetch)

    def new_pages(self) -> Pages:
        fetch = ctypes.cast(self._callback, ctypes.c_void_p).value if self.budget_bytes else 0
        pages = Pages(self.page_bytes, fetch or 0, next(self._numbers))
        self._heaps[pages.number] = pages
        return pages

    def discard(self, pages: Pages) -> None:
        del self._heaps[pages.number]
        self._present -= len(pages.present)
        self._free_places += pages.saved.values()

    def evict_last(self, order: Iterable[Pages]) -> None:
        """From now on take pages from these in this order, and only after all others."""
        for pages in order:
            self._heaps[pages.number] = self._heaps.pop(pages.number)

    def _fetch(self, number: int, first: int, last: int) -> None:
        # A kernel calls this, and stops with an error if a page is still missing afterwards.
        pages, wanted = self._heaps[number], range(first, last + 1)
        missing = [page for page in wanted if page not in pages.present]
        self._make_room(len(missing), pages, wanted)
        for page in missing:
            if (place := pages.saved.get(page)) is not None:
                assert self._file is not None
                try:
                    read = os.preadv(self._file, [pages.words_of(page)], place * self.page_bytes)
                except OSError as error:
                    return log.error("cannot read the spill file: %s", error.strerror)
                if read < self.page_bytes:
                    return log.error("the spill file has been cut short")
                self._stats.reloaded_bytes += read
            pages.present[page], pages.heap.states[page] = None, CLEAN
            self._present += 1

    def _make_room(self, more: int, asking: Pages, wanted: range) -> None:
        if self._faults_to_skip:
            self._faults_to_skip -= 1
            return
        for pages in self._heaps.values():
            while pages.present:
                if self._present + more <= self._most_pages:
                    return
                page = next(
                    (p for p in pages.present if pages is not asking or p not in wanted), -1
                )
                if page < 0:
                    break
                if pages.heap.states[page] == DIRTY and not self._save(pages, page):
                    return
                pages.release(page)
                self._present -= 1
                self._stats.evictions += 1

    def _save(self, pages: Pages, page: int) -> bool:
        if page not in pages.saved:
            pages.saved[page] = self._free_places.pop() if self._free_places else next(self._places)
        try:
            if self._file is None:
                with tempfile.TemporaryFile(dir=self._folder) as nameless:
                    self._file = os.dup(nameless.fileno())
                weakref.finalize(self, os.close, self._file)
            left, offset = pages.words_of(page).view(np.uint8), pages.saved[page] * self.page_bytes
            while len(left):
                written = os.pwrite(self._file, left, offset)
                left, offset = left[written:], offset + written
        except OSError as error:
            if not self._is_failing:
                folder = self._folder or tempfile.gettempdir()
                log.warning(
                    "cannot spill to %s (%s): going over the budget", folder, error.strerror
                )
            self._faults_to_skip, self._is_failing = _FAULTS_BEFORE_RETRY, True
            return False
        self._is_failing = False
        self._stats.spilled_bytes += self.page_bytes
        return True
