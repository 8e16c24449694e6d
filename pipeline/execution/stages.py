"""Runs the two stages for many rules at once: in the scheduler's order, and on all cores."""

import functools
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from ...kernels.jit import Array
from ...kernels.join.tally import TALLY
from ..activity import activity
from ..rules.syntax import Rule
from ..state.layers import Layers
from ..state.view import EVERYTHING, NO_VERTICES, Changes, View
from ..stats import Stats
from ..tuning import Tuning
from .accelerator import Accelerator
from .batch_buffer import Unfolded
from .buffers import Buffers
from .catalogue import Catalogue
from .crowding import Crowding
from .dispatch import Action, Dispatcher
from .rule_evaluator import NO_LISTING, TALLY_BYTES, Report, RuleEvaluator
from .scratch import Scratch
from .table import Table
from .task_order import OnDevice, TaskOrder, Turn
from .tasks import Task

_MOST_REMEMBERED = 1000


class Share(Protocol):
    """One of some disjoint parts of the subjects."""

    def of(self, subjects: Array) -> Array: ...


class Stages:
    def __init__(
        self, view: View, rules: Sequence[Rule], layers: Layers, tuning: Tuning, stats: Stats,
        buffers: Buffers | None = None,
    ) -> None:  # fmt: skip
        self.view, self.tuning, self._stats = view, tuning, stats
        self.evaluators = tuple(RuleEvaluator(rule, view, layers, tuning) for rule in rules)
        self.reads = frozenset[int]().union(*(r for each in self.evaluators for r in each.reads))
        self.buffers = buffers or Buffers(tuning, stats)
        self.catalogue = Catalogue(self.evaluators, view, self.buffers, tuning, stats)
        self._order = TaskOrder(self.evaluators, self.catalogue, view, self.buffers, tuning)
        self._dispatcher = Dispatcher(self.evaluators, view, tuning, stats)
        self.pool = self._dispatcher.pool
        self._crowding = Crowding(self.evaluators, view, tuning)
        self._matched = 0  # centres, at the last review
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

        if changes is EVERYTHING:
            self._index_crowded()
        woken = self._index_within_step(changes)
        for task, following, how in self._scheduled(self._readers(self.evaluators, changes.slots)):
            if changes is EVERYTHING:
                self._build(task.tables, following.tables if following else [])
                subjects = task.everyone()
            elif woken is not None:
                some = [woken.get(each, NO_VERTICES) for each in task.evaluators]
                subjects = np.unique(np.concatenate(some))
            else:
                task, subjects = self._wake(task, changes)
                subjects = task.restless(subjects) if len(subjects) else subjects
            subjects = share.of(subjects) if share else subjects
            if len(subjects):
                self._dispatcher.submit(task, subjects, 0, action, self._in_turn(how, on_device))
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
            if self._index_crowded():
                self._build(list(self.catalogue.tables.values()), [])
            return
        self._index_crowded()
        for task, following, _ in self._scheduled(self.evaluators):
            self._build(task.tables, following.tables if following else [])
            yield from ((evaluator, task.everyone()) for evaluator in task.evaluators)

    def wake(
        self, evaluators: tuple[RuleEvaluator, ...], changes: Changes
    ) -> Iterator[tuple[RuleEvaluator, Array]]:
        """Take in changes to a later layer, and yield the subjects that they affect."""
        for task, _, _ in self._scheduled(self._readers(evaluators, changes.slots)):
            task, subjects = self._wake(task, changes)
            if len(subjects):
                yield from ((evaluator, subjects) for evaluator in task.evaluators)

    def tally(self, evaluators: tuple[RuleEvaluator, ...], subjects: Array, layer: int) -> Array:
        """Return the tallies [rule, subject] in one layer."""
        return self.tallies([(evaluators, subjects)], layer)[0]

    def tallies(
        self, groups: Sequence[tuple[tuple[RuleEvaluator, ...], Array]], layer: int
    ) -> list[Array]:
        """Do so for groups of rules with subjects of their own, in one pass over the tables."""
        results = [np.empty((len(rules), len(subjects)), TALLY) for rules, subjects in groups]
        numbers = {t: n for n, (rules, _) in enumerate(groups) for t in self.catalogue.tasks(rules)}

        def action(
            number: int, gpu: Accelerator | None, scratch: Scratch, evaluator: RuleEvaluator,
            unfolded: Unfolded, places: Array,
        ) -> None:  # fmt: skip
            tallies, positions = results[number], unfolded.positions
            row = groups[number][0].index(evaluator)
            out = tallies[row, positions] if isinstance(positions, slice) else scratch.tallies
            left = places[gpu.count(self.view, evaluator, unfolded, places, out)] if gpu else places
            if len(left):
                evaluator.tally(scratch, unfolded, left, layer, NO_LISTING, out)
            if not isinstance(positions, slice):
                found = scratch.tallies.view(TALLY_BYTES)[places]
                tallies.view(TALLY_BYTES)[row, positions[places]] = found

        gpu = self.tuning.gpu
        for task, _, how in self._in_order([*numbers]):
            number = numbers[task]
            on_device = self._in_turn(how, functools.partial(action, number, gpu) if gpu else None)
            on_cpu = functools.partial(action, number, None)
            self._dispatcher.submit(task, groups[number][1], layer, on_cpu, on_device)
        self._dispatcher.finish()
        if gpu:
            gpu.forget_batches(self.view)
        return results

    def pairs(
        self, evaluator: RuleEvaluator, subjects: Array, layer: int, horizons: Array = None
    ) -> Iterator[Array]:
        """Yield the disagreeing pairs, whole subjects at a time and in their order.

        No other method may be called meanwhile. Each subject's horizon lowers `horizons`.
        """
        [task], size = self.catalogue.tasks((evaluator,)), self.tuning.batch_subjects
        evaluator.prepare()
        work = replace(evaluator.work, total=len(subjects))
        for positions in task.slices(len(subjects), size):
            activity.work, scratch = work, self.pool.scratch()
            unfolded = task.unfold(subjects, positions, layer, self._dispatcher.buffer)
            evaluator.announce(unfolded)
            for done, pairs in evaluator.pairs(scratch, unfolded, layer):
                work.done += done
                yield pairs
            if horizons is not None:
                some = horizons[positions]
                np.minimum(some, scratch.tallies["horizon"][: len(some)], out=some)

    def ballots(
        self, evaluator: RuleEvaluator, subject: int, layer: int
    ) -> tuple[Array, Array, Array]:
        """Return one subject's ballots. Its attribute must not be fixed by that layer."""
        [task], subjects = self.catalogue.tasks((evaluator,)), np.array([subject], np.int32)
        evaluator.prepare()
        unfolded = task.unfold(subjects, slice(0, 1), layer, self._dispatcher.buffer)
        return evaluator.ballots(self.pool.scratch(), unfolded, layer)

    def review(self) -> None:
        """Between steps: bundle afresh, and take up indexes, where that pays."""
        self.buffers.sweep()
        if self.catalogue.review():
            self._build(list(self.catalogue.tables.values()), [])
        if self._matched != self._stats.centres_matched and self._index_crowded():
            self._build(list(self.catalogue.tables.values()), [])
        self._matched = self._stats.centres_matched

    def _index_crowded(self) -> bool:
        """Tell whether some rule has taken up or dropped its index. Some tables may be unbuilt."""
        if not (due := self._crowding.due()):
            return False
        self._build([table for evaluator in due for table in self._crowding.needs(evaluator)], [])
        if has_changed := self._crowding.index(due):
            self.catalogue.follow_stars()
            self._index_crowded()  # a new index may be of no use
        return has_changed

    def _index_within_step(self, changes: Changes) -> dict[RuleEvaluator, Array] | None:
        """One large step can crowd a bucket. If an index then changes, return each rule's subjects,
        which only its old tables can tell."""
        if changes is EVERYTHING or not self._crowding.take_in(changes, self.pool):
            return None
        woken = dict(self.wake(self.evaluators, changes))
        self.catalogue.follow_stars()
        self._index_crowded()
        self._build(list(self.catalogue.tables.values()), [])
        return woken

    def _build(self, needed: Sequence[Table], soon: Sequence[Table]) -> None:
        """Stage 1 on the whole graph. Idle helpers take part, unless tables can be evicted."""
        started, tuning = time.perf_counter(), self.tuning
        is_shared = tuning.independent and tuning.pipelined and not self.buffers.is_paging
        for table in (*needed, *soon) if is_shared else needed:
            if not table.is_begun:
                table.is_begun, rows = True, self.view.graph.vertex_count * is_shared
                table.pages.is_lent = not table.pages.is_paged
                self._builds[table] = self.pool.begin(table.build, rows)
        for table in needed:
            self._end_build(table)
        if self.buffers.has_run_out():
            for table in list(self._builds):
                self._end_build(table)
        self._stats.stage1_s += time.perf_counter() - started

    def _end_build(self, table: Table) -> None:
        if table in self._builds:
            self._builds.pop(table)()
            table.pages.is_lent = False
            self.buffers.review()
            if not table.is_built:
                table.build(self.pool.scratch())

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
        subjects = task.subjects(changes, scratch) if concerned else NO_VERTICES
        self._stats.stage1_s += time.perf_counter() - started
        return task, subjects

    def _in_turn(self, how: OnDevice | None, on_device: Action | None) -> Action | None:
        """Return a task's action for the devices, once they can take it without undoing others."""
        if not (how and on_device and (gpu := self.tuning.gpu)):
            return on_device
        if how.must_wait:
            self._dispatcher.finish()

        def action(
            scratch: Scratch, evaluator: RuleEvaluator, unfolded: Unfolded, places: Array
        ) -> None:
            gpu.evict_last(how.evictions)  # only now, since a device can be some tasks behind
            on_device(scratch, evaluator, unfolded, places)

        return action

    def _scheduled(self, evaluators: tuple[RuleEvaluator, ...]) -> Iterator[Turn]:
        return self._in_order(self.catalogue.tasks(evaluators))

    def _in_order(self, pending: Sequence[Task]) -> Iterator[Turn]:
        """The order is made anew if memory runs out on the way, or stars are bundled otherwise."""
        buffers, catalogue, pool = self.buffers, self.catalogue, self.pool
        buffers.review()
        if self._order.is_free():
            for task in pending:
                activity.work = task.work
                yield task, None, None
            catalogue.adapt(pool.backlog()[1])
            return
        while pending:
            done, has_other_tables = set(), False
            pool.is_short_of_memory = buffers.is_paging
            for turn in self._order.turns(pending):
                activity.work = turn[0].work
                yield turn
                done.add(turn[0])
                has_other_tables = catalogue.adapt(pool.backlog()[1])
                if not self.tuning.pipelined:
                    self._dispatcher.finish()
                if len(done) == len(pending):
                    return
                buffers.review()
                if has_other_tables or (catalogue.is_building and self._order.is_outdated()):
                    break
            pending = [task for task in pending if task not in done]
            if has_other_tables:
                pending = catalogue.tasks(tuple(j for t in pending for j in t.evaluators))


def _readers(
    evaluators: tuple[RuleEvaluator, ...], slots: frozenset[int]
) -> tuple[RuleEvaluator, ...]:
    return tuple(
        evaluator for evaluator in evaluators if any(reads & slots for reads in evaluator.reads)
    )
