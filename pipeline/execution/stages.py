"""Runs the two stages for many rules at once: in the scheduler's order, and on all cores."""

import functools
import math
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from ...kernels.jit import Array
from ...kernels.join.tally import TALLY
from ..rules.syntax import Rule
from ..state.layers import Layers
from ..state.view import EVERYTHING, NO_VERTICES, Changes, View
from ..stats import Stats
from ..tuning import Tuning
from . import scheduler
from .accelerator import Accelerator
from .batch_buffer import Unfolded
from .buffers import Buffers
from .catalogue import Catalogue
from .dispatch import Dispatcher
from .rule_evaluator import NO_LISTING, TALLY_BYTES, Report, RuleEvaluator
from .scratch import Scratch
from .table import Table
from .tasks import Task

_MOST_REMEMBERED = 1000
_STRIPE = 32  # vertices that were made together often have the same partners


class Share(NamedTuple):
    """One of some disjoint parts of the subjects. It rests on nothing but their numbers."""

    number: int
    among: int

    def of(self, subjects: Array) -> Array:
        return subjects[subjects // _STRIPE % self.among == self.number]


class Stages:
    def __init__(
        self, view: View, rules: Sequence[Rule], layers: Layers, tuning: Tuning, stats: Stats
    ) -> None:
        self.view, self.tuning, self._stats = view, tuning, stats
        self.evaluators = tuple(
            RuleEvaluator(rule, view, layers, succinct=tuning.succinct) for rule in rules
        )
        self.reads = frozenset[int]().union(*(r for each in self.evaluators for r in each.reads))
        self.buffers = Buffers(tuning.host_budget_bytes, tuning.spill_folder, stats)
        self.catalogue = Catalogue(self.evaluators, view, self.buffers, tuning, stats)
        self._dispatcher = Dispatcher(self.evaluators, view, tuning, stats)
        self.pool = self._dispatcher.pool
        self._builds: dict[Table, Callable[[], None]] = {}
        self._readers = functools.lru_cache(_MOST_REMEMBERED)(_readers)

    def detect(self, changes: Changes, share: Share | None = None) -> Iterator[Report]:
        """Take in changes to the reported graph, and judge the subjects that they affect."""
        reports, gpu = deque[Report](), self.tuning.gpu

        def action(
            scratch: Scratch, evaluator: RuleEvaluator, unfolded: Unfolded, places: Array
        ) -> None:
            reports.extend(evaluator.report(scratch, unfolded, places, evaluator.is_open))

        def on_device(
            scratch: Scratch, evaluator: RuleEvaluator, unfolded: Unfolded, places: Array
        ) -> None:
            reports.extend(evaluator.report(scratch, unfolded, places, evaluator.is_open, gpu))

        for task, following in self._scheduled(self._readers(self.evaluators, changes.slots), gpu):
            if changes is EVERYTHING:
                self._build(task.tables, following.tables if following else [])
                subjects = task.everyone()
            else:
                task, subjects = self._wake(task, changes)
                subjects = task.restless(subjects) if len(subjects) else subjects
            subjects = share.of(subjects) if share else subjects
            if len(subjects):
                self._dispatcher.submit(task, subjects, 0, action, on_device)
            while reports:  # the caller's work on these overlaps what is still queued
                yield reports.popleft()
        self._dispatcher.finish()
        if gpu:
            gpu.forget_batches(self.view)
        yield from reports

    def affected(self, changes: Changes) -> Iterator[tuple[RuleEvaluator, Array]]:
        """Take in changes to the reported graph, and yield the subjects without judging them."""
        if changes is not EVERYTHING:
            yield from self.wake(self.evaluators, changes)
            return
        for task, following in self._scheduled(self.evaluators):
            self._build(task.tables, following.tables if following else [])
            yield from ((evaluator, task.everyone()) for evaluator in task.evaluators)

    def wake(
        self, evaluators: tuple[RuleEvaluator, ...], changes: Changes
    ) -> Iterator[tuple[RuleEvaluator, Array]]:
        """Take in changes to a later layer, and yield the subjects that they affect."""
        for task, _ in self._scheduled(self._readers(evaluators, changes.slots)):
            task, subjects = self._wake(task, changes)
            if len(subjects):
                yield from ((evaluator, subjects) for evaluator in task.evaluators)

    def tally(self, evaluators: tuple[RuleEvaluator, ...], subjects: Array, layer: int) -> Array:
        """Return the tallies [rule, subject] in one layer."""
        tallies = np.empty((len(evaluators), len(subjects)), TALLY)

        def action(
            scratch: Scratch, evaluator: RuleEvaluator, unfolded: Unfolded, places: Array
        ) -> None:
            row, positions = evaluators.index(evaluator), unfolded.positions
            if isinstance(positions, slice):
                evaluator.tally(
                    scratch, unfolded, places, layer, NO_LISTING, tallies[row, positions]
                )
            else:
                evaluator.tally(scratch, unfolded, places, layer, NO_LISTING, scratch.tallies)
                found = scratch.tallies.view(TALLY_BYTES)[places]
                tallies.view(TALLY_BYTES)[row, positions[places]] = found

        for task, _ in self._scheduled(evaluators):
            self._dispatcher.submit(task, subjects, layer, action)
        self._dispatcher.finish()
        return tallies

    def pairs(self, evaluator: RuleEvaluator, subjects: Array, layer: int) -> Iterator[Array]:
        """Yield the disagreeing pairs, whole subjects at a time and in their order.

        No other method may be called meanwhile.
        """
        [task], size = self.catalogue.tasks((evaluator,)), self.tuning.batch_subjects
        for start in range(0, len(subjects), size):
            unfolded = task.unfold(
                subjects, slice(start, start + size), layer, self._dispatcher.buffer
            )
            yield from evaluator.pairs(self.pool.scratch(), unfolded, layer)

    def ballots(
        self, evaluator: RuleEvaluator, subject: int, layer: int
    ) -> tuple[Array, Array, Array]:
        """Return one subject's ballots. Its attribute must not be fixed by that layer."""
        [task], subjects = self.catalogue.tasks((evaluator,)), np.array([subject], np.int32)
        evaluator.prepare()
        unfolded = task.unfold(subjects, slice(0, 1), layer, self._dispatcher.buffer)
        return evaluator.ballots(self.pool.scratch(), unfolded, layer)

    def review(self) -> None:
        """Between steps: bundle afresh, if that pays."""
        if self.catalogue.review():
            self._build(list(self.catalogue.tables.values()), [])

    def _build(self, needed: Sequence[Table], soon: Sequence[Table]) -> None:
        """Stage 1 on the whole graph. Idle helpers take part, unless tables can be evicted."""
        started, tuning = time.perf_counter(), self.tuning
        is_shared = tuning.independent and tuning.pipelined and not tuning.host_budget_bytes
        for table in (*needed, *soon) if is_shared else needed:
            if not table.is_begun:
                table.is_begun, rows = True, self.view.graph.vertex_count * is_shared
                self._builds[table] = self.pool.begin(table.build, rows)
        for table in needed:
            if table in self._builds:
                self._builds.pop(table)()
        self._stats.stage1_s += time.perf_counter() - started

    def _wake(self, task: Task, changes: Changes) -> tuple[Task, Array]:
        """Stage 1. Return the part of the task that the changes concern, and its subjects."""
        started, scratch = time.perf_counter(), self.pool.scratch()
        for table in task.tables:
            table.refresh(changes, scratch)
        concerned = task.evaluators
        if not (task.own.has_new_rows or task.other.has_new_rows):
            concerned = [each for each in concerned if not each.recounted.isdisjoint(changes.slots)]
        if 0 < len(concerned) < len(task.evaluators):
            [task] = self.catalogue.tasks(tuple(concerned))
        subjects = task.subjects(changes) if concerned else NO_VERTICES
        self._stats.stage1_s += time.perf_counter() - started
        return task, subjects

    def _scheduled(
        self, evaluators: tuple[RuleEvaluator, ...], gpu: Accelerator | None = None
    ) -> Iterator[tuple[Task, Task | None]]:
        """Yield each task, with the one that is likely to follow."""
        pending = list(self.catalogue.tasks(evaluators))
        while pending:
            task = pending.pop(self._choose(pending, gpu))
            yield task, pending[0] if pending else None
            if self.catalogue.adapt(self.pool.backlog()[1]) and pending:
                pending = list(
                    self.catalogue.tasks(tuple(j for t in pending for j in t.evaluators))
                )
            if not self.tuning.pipelined:
                self._dispatcher.finish()

    def _choose(self, pending: Sequence[Task], gpu: Accelerator | None) -> int:
        budget, shuffle = self.buffers.budget_bytes, self.tuning.shuffle
        gpu = gpu if gpu and gpu.has_evicted else None
        tables = self.catalogue.tables.values()
        if not (shuffle or gpu) and (not budget or sum(t.size_bytes for t in tables) <= budget):
            return 0  # nothing is evicted, so one order is as good as another
        memories = [
            scheduler.Memory(budget or math.inf, {table: _datum(table) for table in tables})
        ]
        needs: list[list[frozenset[Hashable]]] = [[frozenset(task.tables)] for task in pending]
        if gpu:
            memories.append(gpu.memory(self.view, self.evaluators))
            for task, needed in zip(pending, needs, strict=True):
                needed.append(gpu.needs(self.view, task.evaluators))
        tasks = [
            scheduler.Pending(n, len(t.evaluators)) for t, n in zip(pending, needs, strict=True)
        ]
        if shuffle:
            choice = scheduler.plan_for(shuffle.randrange(len(tasks)), tasks, memories)
        else:
            choice = scheduler.choose(tasks, memories)
        self.buffers.evict_last(cast(Table, table).pages for table in choice.evictions[0])
        if gpu:
            gpu.evict_last(choice.evictions[1])
        return choice.task


def _datum(table: Table) -> scheduler.Datum:
    size = table.size_bytes
    return scheduler.Datum(size, min(size, table.resident_bytes), 0 if table.is_built else size)


def _readers(
    evaluators: tuple[RuleEvaluator, ...], slots: frozenset[int]
) -> tuple[RuleEvaluator, ...]:
    return tuple(
        evaluator for evaluator in evaluators if any(reads & slots for reads in evaluator.reads)
    )
