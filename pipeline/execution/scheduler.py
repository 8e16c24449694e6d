"""The eviction-aware choice of the next cross-star task: the paper's Algorithm 4.

Data is evicted a page at a time, so the best plan for a task needs no search: first goes what no
pending task needs, then what the fewest do.
"""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple


class Datum(NamedTuple):
    """A node of the state DAG: something that tasks need in one kind of memory."""

    size: float
    resident: float = 0
    making: float = 0  # the work left to make it; such data owes no loading


class Memory(NamedTuple):
    budget: float
    data: Mapping[Hashable, Datum]


class Pending(NamedTuple):
    needs: Sequence[frozenset[Hashable]]  # for each memory
    work: float


class Choice(NamedTuple):
    task: int
    bottleneck: float  # the most that has yet to be loaded into any one memory
    evictions: list[list[Hashable]]  # for each memory, all its data, with what goes first in front


def choose(tasks: Sequence[Pending], memories: Sequence[Memory]) -> Choice:
    """Pick the task that leaves the least to load, and of equals the one nearest to done."""
    users = _users(tasks, memories)

    def cost(number: int) -> tuple[float, float]:
        return _bottleneck(tasks[number], memories, users), _remaining(tasks[number], memories)

    return plan_for(min(range(len(tasks)), key=cost), tasks, memories)


def plan_for(number: int, tasks: Sequence[Pending], memories: Sequence[Memory]) -> Choice:
    task, users = tasks[number], _users(tasks, memories)
    evictions = [
        sorted(memory.data, key=lambda name: (name in needs, counts[name]))
        for memory, needs, counts in zip(memories, task.needs, users, strict=True)
    ]
    return Choice(number, _bottleneck(task, memories, users), evictions)


def _users(tasks: Sequence[Pending], memories: Sequence[Memory]) -> list[Counter[Hashable]]:
    return [Counter(n for task in tasks for n in task.needs[m]) for m in range(len(memories))]


def _bottleneck(
    task: Pending, memories: Sequence[Memory], users: Sequence[Counter[Hashable]]
) -> float:
    loads = [0.0]
    for (budget, data), needs, needed in zip(memories, task.needs, users, strict=True):
        owed = sum(
            data[name].size - data[name].resident for name in needed if not data[name].making
        )
        for_others = sum(data[name].resident for name in needed if name not in needs)
        buffer = max(budget - sum(data[name].size for name in needs), 0)
        loads.append(owed + max(for_others - buffer, 0))
    return max(loads)


def _remaining(task: Pending, memories: Sequence[Memory]) -> float:
    data = [m.data[name] for m, needs in zip(memories, task.needs, strict=True) for name in needs]
    return task.work + sum(datum.making or datum.size - datum.resident for datum in data)
