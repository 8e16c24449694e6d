"""The threads that run stage 2 while the engine's own goes on with stage 1.

All take pieces from one queue. The engine's thread steals from its end whenever the queue is full
or it has nothing else to do, so neither stage waits for a core that the other leaves idle.
"""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from ..state.view import View
from ..stats import Stats
from ..tuning import Tuning
from .scratch import Scratch

Work = Callable[[Scratch], None]

# A piece holds on to its batch. A long queue keeps the helpers busy while a table is built.
_QUEUED_PER_THREAD, _QUEUED_WITH_ROOM = 4, 64


class _Piece(NamedTuple):
    work: Work
    rows: int
    seconds: Future[float]
    may_be_stolen: bool


class ThreadPool:
    def __init__(self, view: View, tuning: Tuning, stats: Stats) -> None:
        self._view, self._tuning, self._stats = view, tuning, stats
        self._helpers = tuning.threads - 1 if tuning.independent else min(tuning.threads - 1, 1)
        self._pool = ThreadPoolExecutor(max(self._helpers, 1), "starclean-stage2")
        lanes = tuning.gpu.lane_count if tuning.gpu else 0
        self._device_pool = ThreadPoolExecutor(max(lanes, 1), "starclean-gpu")
        self._most_queued = _QUEUED_PER_THREAD * (tuning.threads + lanes)
        self.is_short_of_memory = False
        self._queue: deque[_Piece] = deque()
        self._local = threading.local()

    def backlog(self) -> tuple[int, int]:
        """Count the pieces that are queued or running, and their rows. Any thread may ask."""
        if not self._queue:
            return 0, 0
        rows = [piece.rows for piece in self._queue.copy() if not piece.seconds.done()]
        return len(rows), sum(rows)

    @property
    def is_busy(self) -> bool:
        return bool(self._queue)

    def _would_share(self, rows: int) -> bool:
        return self._helpers > 0 and 5 * rows >= self._tuning.piece_rows

    def scratch(self) -> Scratch:
        """Return the calling thread's."""
        if not hasattr(self._local, "scratch"):
            self._local.scratch = Scratch(self._view)
        self._local.scratch.fit()
        return self._local.scratch

    def submit(self, work: Work, rows: int, *, on_device: bool = False) -> None:
        """Work for a device mostly waits, so it has threads of its own."""
        if not on_device and not self._would_share(rows):
            work(self.scratch())
            return
        seconds = (self._device_pool if on_device else self._pool).submit(self._help, work)
        self._queue.append(_Piece(work, rows, seconds, self._tuning.independent and not on_device))
        self._shorten(max(self._most_queued, 0 if self.is_short_of_memory else _QUEUED_WITH_ROOM))

    def begin(self, work: Work, rows: int) -> Callable[[], None]:
        """Offer work to the helpers. Return a function that ends only when it has been done."""
        if not self._would_share(rows):
            return lambda: work(self.scratch())
        seconds = self._pool.submit(self._help, work)

        def complete() -> None:
            if seconds.cancel():
                return work(self.scratch())
            while not seconds.done() and self._steal():
                pass
            self._wait_for(seconds)

        return complete

    def finish(self) -> None:
        """Return when all that was submitted is done. Raises what any piece raised."""
        self._shorten(0)

    def _help(self, work: Work) -> float:
        started = time.thread_time()
        work(self.scratch())
        return time.thread_time() - started

    def _shorten(self, most: int) -> None:
        queue = self._queue
        while len(queue) > most:
            if queue[0].seconds.done() or not self._steal():
                self._wait_for(queue[0].seconds)
                queue.popleft()

    def _steal(self) -> bool:
        if not (self._queue and self._queue[-1].may_be_stolen and self._queue[-1].seconds.cancel()):
            return False
        self._queue.pop().work(self.scratch())
        return True

    def _wait_for(self, seconds: Future[float]) -> None:
        started = time.perf_counter()
        self._stats.helpers_s += seconds.result()
        self._stats.waiting_s += time.perf_counter() - started
