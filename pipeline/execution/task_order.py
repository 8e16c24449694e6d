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
# A task; the one that follows; and the order of eviction for when it gets to a device.
Turn = tuple[Task, Task | None, Sequence[Hashable]]


class _Plan(NamedTuple):
    places: dict[_Join, int]
    device_needs: dict[_Join, frozenset[Hashable]]  # empty if the devices had room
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
        self._buffers, self._shuffle, self._gpu = buffers, tuning.shuffle, tuning.gpu
        self._plan: _Plan | None = None
        self._last_turns: dict[_Join, int] = {}
        self._turns, self._was_short = 0, False  # turns since the plan was made

    def turns(self, tasks: Sequence[Task]) -> Iterable[Turn]:
        self._was_short = self._is_short()
        if self._was_short:
            return self._planned(tasks)
        return zip(tasks, [*tasks[1:], None], itertools.repeat(()))

    def is_outdated(self) -> bool:
        """Tell whether the tasks that are left should be put in order anew."""
        return self._is_stale(self._plan) if self._plan and self._was_short else self._is_short()

    def _is_short(self) -> bool:
        """Tell whether anything is evicted. If not, one order is as good as another."""
        if self._shuffle or (self._gpu and self._gpu.has_evicted):
            return True
        return self._buffers.is_paging and self._fitting()[0] < 1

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
        on_device = scheduler.evictions(
            [plan.device_needs.get(_join(task), frozenset()) for task in order]
        )
        for task, following in zip(order, [*order[1:], None], strict=True):
            self._buffers.evict_last([cast(Table, table).pages for table in next(on_host)])
            self._turns = self._last_turns[_join(task)] = self._turns + 1
            yield task, following, next(on_device)

    def _new_plan(self, tasks: Sequence[Task]) -> _Plan:
        data: dict[Hashable, scheduler.Datum] = {
            table: scheduler.Datum(size, min(size, table.resident_bytes), size * (not table.is_built))
            for table, size in self._sizes().items()
        }
        memories = [scheduler.Memory(self._budget(), data)]
        needs: list[list[frozenset[Hashable]]] = [[frozenset(task.tables)] for task in tasks]
        on_device = {}
        if (gpu := self._gpu) and gpu.has_evicted:
            memories.append(gpu.memory(self._view, self._evaluators))
            for task, needed in zip(tasks, needs, strict=True):
                needed.append(gpu.needs(self._view, task.evaluators))
                on_device[_join(task)] = needed[-1]
        pending = [
            scheduler.Pending(n, len(t.evaluators)) for t, n in zip(tasks, needs, strict=True)
        ]
        order = range(len(tasks)) if self._shuffle else scheduler.plan(pending, memories)
        places = {_join(tasks[number]): place for place, number in enumerate(order)}
        return _Plan(places, on_device, self._fitting())

    def _is_stale(self, plan: _Plan) -> bool:
        if self._gpu and self._gpu.has_evicted and not plan.device_needs:
            return True
        if self._turns < _PASSES_PER_PLAN * len(plan.places) and not self._catalogue.is_building:
            return False
        pairs = zip(plan.fitting, self._fitting(), strict=True)
        return any(max(pair) > _DRIFT * min(pair) for pair in pairs)

    def _budget(self) -> float:
        return self._buffers.budget_bytes if self._buffers.is_paging else math.inf

    def _fitting(self) -> tuple[float, int]:
        share = self._budget() / max(sum(self._sizes().values()), 1)
        return min(share, 1), self._view.graph.vertex_count

    def _sizes(self) -> dict[Table, int]:
        """A table that has yet to be built is taken to be as large as the others."""
        tables = self._catalogue.tables.values()
        built = {table: table.size_bytes for table in tables if table.is_built}
        if len(built) == len(tables):
            return built
        usual = sum(built.values()) // len(built) if built else 0
        return {table: built.get(table) or usual or table.size_bytes for table in tables}


def _join(task: Task) -> _Join:
    return task.own, task.other


def _covers(plan: _Plan, tasks: Sequence[Task]) -> bool:
    return all(_join(task) in plan.places for task in tasks)
