"""Takes a task's subjects through stage 2: in batches, and each batch in pieces for the workers."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...kernels.jit import Array
from ..activity import Work, activity
from ..state.view import View
from ..stats import Stats
from ..tuning import Tuning
from .batch_buffer import BatchBuffer, Unfolded
from .rule_evaluator import RuleEvaluator
from .scratch import Scratch
from .tasks import Task
from .thread_pool import ThreadPool

# Judges the subjects at some adjacent places of a batch, on any thread.
Action = Callable[[Scratch, RuleEvaluator, Unfolded, Array], None]

_PIECES_WORTH_SHARING = 3  # in a task; with fewer, handing the GIL about costs more than it gains
_PIECES_PER_THREAD = 8  # of a skewed batch
_LARGEST_PIECE = 100  # times the usual size, so that long work has progress to show
_PIECES_FOR_A_LANE = 100  # a device is not worth sharing out for less


class Dispatcher:
    def __init__(
        self, evaluators: Sequence[RuleEvaluator], view: View, tuning: Tuning, stats: Stats
    ) -> None:
        self._evaluators, self._view, self._tuning, self._stats = evaluators, view, tuning, stats
        self.pool, self.buffer = ThreadPool(view, tuning, stats), BatchBuffer()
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
        started, stats, gpu = time.perf_counter(), self._stats, self._tuning.gpu
        shares = task.shares(subjects, self._tuning.batch_subjects)
        works: dict[RuleEvaluator, Work] = {}
        for positions in shares:
            self._prepare()
            unfolded = task.unfold(subjects, positions, layer, self.buffer)
            evaluators = task.evaluators
            if len(self._places) < len(unfolded.batch.subjects):
                self._places = np.arange(2 * len(unfolded.batch.subjects), dtype=np.int32)
            places = self._places[: len(unfolded.batch.subjects)]
            stats.subjects_judged += len(places) * len(evaluators)
            if gpu and on_device:
                taken = [e for e in evaluators if gpu.takes(self._view, e, unfolded, layer)]
                evaluators = [evaluator for evaluator in evaluators if evaluator not in taken]
                unfolded = task.pack(unfolded, layer) if taken else unfolded
                self._queue_for_devices(taken, unfolded, places, on_device, gpu.lane_count)
            rows = sum([evaluator.rows_of_work(unfolded) for evaluator in evaluators])
            if rows * len(shares) >= _PIECES_WORTH_SHARING * self._tuning.piece_rows:
                for each in evaluators:
                    each.announce(unfolded)
                    works.setdefault(each, replace(each.work, total=len(subjects)))
                self._queue(evaluators, unfolded, places, _with_progress(action, works))
            else:
                scratch = self.pool.scratch()
                for evaluator in evaluators:
                    activity.work = evaluator.work
                    action(scratch, evaluator, unfolded, places)
            if self.pool.is_busy:
                self.buffer.renew()
        stats.stage2_s += time.perf_counter() - started

    def finish(self) -> None:
        if self.pool.is_busy:
            started = time.perf_counter()
            self.pool.finish()
            self._stats.stage2_s += time.perf_counter() - started

    def _prepare(self) -> None:
        """Let the rules catch up with the size of the graph and the order of predicates."""
        view, stats = self._view, self._stats
        view.ordering.review(stats.centres_matched + stats.subjects_judged)
        if self._prepared_for != (state := (view.capacity, view.ordering.revision)):
            self._prepared_for = state
            for evaluator in self._evaluators:
                evaluator.prepare()

    def _queue(
        self, evaluators: Sequence[RuleEvaluator], unfolded: Unfolded, places: Array, action: Action
    ) -> None:
        """Make pieces of about one size: small rules packed together, skewed ones split."""
        size, packed, packed_rows = self._tuning.piece_rows, [], 0
        for evaluator in evaluators:
            rows = evaluator.rows_of_work(unfolded)
            if rows < 2 * size or evaluator.plan.sorts_buckets:
                packed, packed_rows = [*packed, evaluator], packed_rows + rows
            else:
                most = max(
                    _PIECES_PER_THREAD * self._tuning.threads, rows // size // _LARGEST_PIECE
                )
                count = min(rows // size, most, len(places))
                for some in np.array_split(places, count):
                    self.pool.submit(_work(action, [evaluator], unfolded, some), rows // count)
            if packed and (packed_rows >= size or evaluator is evaluators[-1]):
                self.pool.submit(_work(action, packed, unfolded, places), packed_rows)
                packed, packed_rows = [], 0

    def _queue_for_devices(
        self,
        evaluators: Sequence[RuleEvaluator],
        unfolded: Unfolded,
        places: Array,
        action: Action,
        lanes: int,
    ) -> None:
        rows = sum(evaluator.rows_of_work(unfolded) for evaluator in evaluators)
        count = min(1 + rows // (_PIECES_FOR_A_LANE * self._tuning.piece_rows), lanes, len(places))
        for some in np.array_split(places, count) if evaluators else ():
            self.pool.submit(
                _work(action, evaluators, unfolded, some), rows // count, on_device=True
            )


def _with_progress(action: Action, works: dict[RuleEvaluator, Work]) -> Action:
    def shown(
        scratch: Scratch, evaluator: RuleEvaluator, unfolded: Unfolded, places: Array
    ) -> None:
        activity.work = work = works[evaluator]
        action(scratch, evaluator, unfolded, places)
        work.done += len(places)

    return shown


def _work(
    action: Action, evaluators: Sequence[RuleEvaluator], unfolded: Unfolded, places: Array
) -> Callable[[Scratch], None]:
    def work(scratch: Scratch) -> None:
        for evaluator in evaluators:
            action(scratch, evaluator, unfolded, places)

    return work
