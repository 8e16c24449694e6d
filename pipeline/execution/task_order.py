"""Takes the tasks in the scheduler's order while memory is short, and says what to evict.

An order is planned for all tasks, and kept until the budget or the data have changed by a good
part. A step or a round of the chase takes its own tasks in that order, forwards or backwards: it
starts at the end whose data were used last, and so are still there.
"""

import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple, cast

from ..state.view import View
from ..tuning import Tuning
from . import scheduler
from .accelerator import Accelerator
from .buffers import Buffers
from .catalogue import Catalogue
from .rule_evaluator import RuleEvaluator
from .table import Table
from .tasks import Task

_DRIFT = 1.25  # in the share of the data that fits, beyond which the order is planned again
_PASSES_PER_PLAN = 10  # at least, so that a budget that goes up and down costs little

_Join = tuple[Table, Table]  # stands for a task, with whichever of its rules


class OnDevice(NamedTuple):
    """How a task keeps to a device's budget."""

    evictions: Sequence[Hashable]
    must_wait: bool  # for the tasks before it, since they would keep evicting each other's data


Turn = tuple[Task, Task | None, OnDevice | None]  # with the task that follows


class _Plan(NamedTuple):
    places: dict[_Join, int]
    device_needs: dict[_Join, frozenset[Hashable]]
    device: scheduler.Memory | None  # if it was short
    fitting: tuple[float, int]  # the share of the tables that fits, and the number of vertices


class TaskOrder:
    def __init__(
        self,
        evaluators: tuple[RuleEvaluator, ...],
        catalogue: Catalogue,
        view: View,
        buffers: Buffers,
        tuning: Tuning,
    ) -> None:
        self._evaluators, self._catalogue, self._view = evaluators, catalogue, view
        self._buffers, self._shuffle = buffers, tuning.shuffle
        self._gpu = tuning.gpu if tuning.gpu and tuning.gpu.lane_count else None
        self._is_plain = tuning.pipelined and not (tuning.shuffle or tuning.gpu)
        self._plan: _Plan | None = None
        self._last_turns: dict[_Join, int] = {}
        self._turns, self._was_short = 0, False  # turns since the plan was made
        self._will_device_evict: bool | None = None

    def turns(self, tasks: Sequence[Task]) -> Iterable[Turn]:
        self._was_short = self._is_short()
        if self._was_short:
            return self._planned(tasks)
        return zip(tasks, [*tasks[1:], None], itertools.repeat(None))

    def is_free(self) -> bool:
        """Tell whether the tasks can simply be taken one after another, as in most steps."""
        return self._is_plain and not (self._buffers.is_paging or self._catalogue.is_building)

    def is_outdated(self) -> bool:
        """Tell whether the tasks that are left should be put in order anew."""
        return self._is_stale(self._plan) if self._plan and self._was_short else self._is_short()

    def _is_short(self) -> bool:
        """Tell whether anything is evicted. If not, one order is as good as another."""
        if self._shuffle or (self._gpu and self._is_device_short(self._gpu)):
            return True
        return self._buffers.is_paging and self._fitting()[0] < 1

    def _is_device_short(self, gpu: Accelerator) -> bool:
        """At a start, many tasks are queued before the first eviction, so it must be foreseen."""
        if not gpu.lane_count:
            return False
        if self._will_device_evict is None:
            budget, data = gpu.memory(self._view, self._evaluators)
            needs = gpu.needs(self._view, self._evaluators)
            self._will_device_evict = sum(data[name].size for name in needs) > budget
        return self._will_device_evict or gpu.has_evicted

    def _planned(self, tasks: Sequence[Task]) -> Iterator[Turn]:
        plan = self._plan
        if not plan or self._is_stale(plan) or not _covers(plan, tasks):
            is_first = self._catalogue.is_building
            plan = self._new_plan(tasks if is_first else self._catalogue.tasks(self._evaluators))
            self._plan, self._last_turns, self._turns = plan, {}, 0
        order = sorted(tasks, key=lambda task: plan.places[_join(task)])
        first, last = (self._last_turns.get(_join(order[end]), 0) for end in (0, -1))
        if self._shuffle:
            self._shuffle.shuffle(order)
        elif last > first:
            order.reverse()
        on_host = scheduler.evictions([frozenset(task.tables) for task in order])
        on_device = _on_device(order, plan)
        for task, following in zip(order, [*order[1:], None], strict=True):
            self._buffers.evict_last([cast(Table, table).pages for table in next(on_host)])
            self._turns = self._last_turns[_join(task)] = self._turns + 1
            yield task, following, next(on_device)

    def _new_plan(self, tasks: Sequence[Task]) -> _Plan:
        """Only a memory that is short has a say."""
        memories, needs, fitting = [], [], self._fitting()
        if fitting[0] < 1:
            data: dict[Hashable, scheduler.Datum] = {
                table: _datum(table, size) for table, size in self._sizes().items()
            }
            memories.append(scheduler.Memory(self._buffers.budget_bytes, data))
            needs.append([frozenset[Hashable](task.tables) for task in tasks])
        on_device, device = {}, None
        if (gpu := self._gpu) and self._is_device_short(gpu):
            memories.append(device := gpu.memory(self._view, self._evaluators))
            needs.append([gpu.needs(self._view, task.evaluators) for task in tasks])
            on_device = dict(zip(map(_join, tasks), needs[-1], strict=True))
        pending = [
            scheduler.Pending([each[number] for each in needs], len(task.evaluators))
            for number, task in enumerate(tasks)
        ]
        order = range(len(tasks)) if self._shuffle else scheduler.plan(pending, memories)
        places = {_join(tasks[number]): place for place, number in enumerate(order)}
        return _Plan(places, on_device, device, fitting)

    def _is_stale(self, plan: _Plan) -> bool:
        if self._gpu and not plan.device and self._is_device_short(self._gpu):
            return True
        if plan.fitting[0] == 1 > self._fitting()[0]:
            return True
        if self._turns < _PASSES_PER_PLAN * len(plan.places) and not self._catalogue.is_building:
            return False
        pairs = zip(plan.fitting, self._fitting(), strict=True)
        return any(max(pair) > _DRIFT * min(pair) for pair in pairs)

    def _fitting(self) -> tuple[float, int]:
        budget = self._buffers.budget_bytes if self._buffers.is_paging else math.inf
        return min(budget / max(sum(self._sizes().values()), 1), 1), self._view.graph.vertex_count

    def _sizes(self) -> dict[Table, int]:
        """A table that has yet to be built is taken to be as large as the others."""
        tables = self._catalogue.tables.values()
        built = {table: table.size_bytes for table in tables if table.is_built}
        if len(built) == len(tables):
            return built
        usual = sum(built.values()) // len(built) if built else 0
        return {table: built.get(table) or usual or table.size_bytes for table in tables}


def _on_device(order: Sequence[Task], plan: _Plan) -> Iterator[OnDevice | None]:
    if not plan.device:
        yield from [None] * len(order)
        return
    budget, data = plan.device
    needs, running = [plan.device_needs[_join(task)] for task in order], frozenset[Hashable]()
    for needed, evictions in zip(needs, scheduler.evictions(needs), strict=True):
        together = sum(data[name].size for name in running | needed)
        must_wait = together > budget and not needed <= running
        running = needed if must_wait else running | needed
        yield OnDevice(evictions, must_wait)


def _datum(table: Table, size: int) -> scheduler.Datum:
    return scheduler.Datum(size, min(size, table.resident_bytes), 0 if table.is_built else size)


def _join(task: Task) -> _Join:
    return task.own, task.other


def _covers(plan: _Plan, tasks: Sequence[Task]) -> bool:
    return all(_join(task) in plan.places for task in tasks)
