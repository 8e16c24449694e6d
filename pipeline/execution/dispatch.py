"""Takes a task's subjects through stage 2: in batches, and each batch in pieces for the workers."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from ...kernels.jit import Array
from ..state.view import View
from ..stats import Effort
from ..tuning import Tuning
from .batch_buffer import Room, Unfolded
from .rule_evaluator import Judge
from .scratch import Scratch
from .tasks import Task
from .thread_pool import Workers

# Judges the subjects at some adjacent places of a batch, on any thread.
Action = Callable[[Scratch, Judge, Unfolded, Array], None]

_PIECES_WORTH_SHARING = 3  # in a task; with fewer, handing the GIL about costs more than it gains
_PIECES_PER_THREAD = 8  # of a skewed batch
_PIECES_FOR_A_LANE = 100  # a device is not worth sharing out for less


class Dispatcher:
    def __init__(self, judges: Sequence[Judge], view: View, tuning: Tuning, effort: Effort) -> None:
        self._judges, self._view, self._tuning, self._effort = judges, view, tuning, effort
        self.workers, self.room = Workers(view, tuning, effort), Room()
        self._places, self._prepared_for = np.zeros(0, np.int32), (0, 0)

    def submit(
        self,
        task: Task,
        subjects: Array,
        layer: int,
        action: Action,
        on_device: Action | None = None,
    ) -> None:
        """Start on the subjects. They are only sure to be judged after `finish`."""
        started, effort, gpu = time.perf_counter(), self._effort, self._tuning.gpu
        shares = task.shares(subjects, self._tuning.batch_subjects)
        for positions in shares:
            self._prepare()
            unfolded, judges = task.unfold(subjects, positions, layer, self.room), task.judges
            if len(self._places) < len(unfolded.batch.subjects):
                self._places = np.arange(2 * len(unfolded.batch.subjects), dtype=np.int32)
            places = self._places[: len(unfolded.batch.subjects)]
            effort.subjects_judged += len(places) * len(judges)
            if gpu and on_device:
                taken = [judge for judge in judges if gpu.takes(self._view, judge, unfolded)]
                judges = [judge for judge in judges if judge not in taken]
                self._queue_for_devices(taken, unfolded, places, on_device, len(gpu.lanes))
            rows = sum([judge.rows_of_work(unfolded) for judge in judges])
            if rows * len(shares) >= _PIECES_WORTH_SHARING * self._tuning.piece_rows:
                self._queue(judges, unfolded, places, action)
            else:
                scratch = self.workers.scratch()
                for judge in judges:
                    action(scratch, judge, unfolded, places)
            if self.workers.is_busy:
                self.room.renew()
        effort.stage2_s += time.perf_counter() - started

    def finish(self) -> None:
        if self.workers.is_busy:
            started = time.perf_counter()
            self.workers.finish()
            self._effort.stage2_s += time.perf_counter() - started

    def _prepare(self) -> None:
        """Let the rules catch up with the size of the graph and the order of predicates."""
        view, effort = self._view, self._effort
        view.ordering.review(effort.centres_matched + effort.subjects_judged)
        if self._prepared_for != (state := (view.capacity, view.ordering.revision)):
            self._prepared_for = state
            for judge in self._judges:
                judge.prepare()

    def _queue(
        self, judges: Sequence[Judge], unfolded: Unfolded, places: Array, action: Action
    ) -> None:
        """Make pieces of about one size: small rules packed together, skewed ones split."""
        size, packed, packed_rows = self._tuning.piece_rows, [], 0
        for judge in judges:
            rows = judge.rows_of_work(unfolded)
            if rows < 2 * size or judge.plan.sorts_buckets:
                packed, packed_rows = [*packed, judge], packed_rows + rows
            else:
                count = min(rows // size, _PIECES_PER_THREAD * self._tuning.threads, len(places))
                for some in np.array_split(places, count):
                    self.workers.submit(_work(action, [judge], unfolded, some), rows // count)
            if packed and (packed_rows >= size or judge is judges[-1]):
                self.workers.submit(_work(action, packed, unfolded, places), packed_rows)
                packed, packed_rows = [], 0

    def _queue_for_devices(
        self, judges: Sequence[Judge], unfolded: Unfolded, places: Array, action: Action, lanes: int
    ) -> None:
        rows = sum(judge.rows_of_work(unfolded) for judge in judges)
        count = min(1 + rows // (_PIECES_FOR_A_LANE * self._tuning.piece_rows), lanes, len(places))
        for some in np.array_split(places, count) if judges else ():
            self.workers.submit(
                _work(action, judges, unfolded, some), rows // count, on_device=True
            )


def _work(
    action: Action, judges: Sequence[Judge], unfolded: Unfolded, places: Array
) -> Callable[[Scratch], None]:
    def work(scratch: Scratch) -> None:
        for judge in judges:
            action(scratch, judge, unfolded, places)

    return work
