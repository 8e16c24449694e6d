"""The eviction-aware order of cross-star tasks: the paper's Algorithm 4, with a look ahead.

The algorithm picks one task at a time, and often finds many as good as each other. So it is played
through to the last task beforehand, once for each way of breaking those ties, and the order that
loads the least is kept. With the order known, what is needed last can be evicted first.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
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


def plan(tasks: Sequence[Pending], memories: Sequence[Memory]) -> list[int]:
    """Return the numbers of the tasks, in the order in which they should run."""
    if not memories:
        return list(range(len(tasks)))
    orders = [_played(tasks, memories, frees=frees) for frees in (False, True)]
    return min(orders, key=lambda order: sorted(loads(order, tasks, memories), reverse=True))


def loads(
    order: Sequence[int], tasks: Sequence[Pending], memories: Sequence[Memory]
) -> list[float]:
    """Return how much each memory has to load for an order."""
    totals = []
    for number, memory in enumerate(memories):
        needs = [tasks[task].needs[number] for task in order]
        state = _State(memory, needs)
        totals.append(sum(map(state.run, needs, evictions(needs))))
    return totals


def evictions(needs: Sequence[frozenset[Hashable]]) -> Iterator[list[Hashable]]:
    """For each task of an order, list all the tasks' data, with what should go first in front.

    That is what is needed last. After the last task, the order is expected to run backwards.
    """
    due: dict[Hashable, int] = {}
    next_uses = []
    for place in reversed(range(len(needs))):
        next_uses.append({name: due.get(name, 2 * len(needs) - place) for name in needs[place]})
        due |= dict.fromkeys(needs[place], place)
    for uses in reversed(next_uses):
        yield sorted(due, key=due.__getitem__, reverse=True)
        due |= uses


class _State:
    """One memory, as the tasks that have been played so far leave it."""

    def __init__(self, memory: Memory, needs: Sequence[frozenset[Hashable]]) -> None:
        self._budget, self._data = memory
        self.users = Counter(name for some in needs for name in some)
        self._held = {n: self._data[n].resident for n in self.users if self._data[n].resident}
        self._unmade = {name for name in self.users if self._data[name].making}
        self._owed = sum(self._absent(name) for name in self.users if name not in self._unmade)
        self._taken = sum(self._held.values())
        self.usual_size = sum(self._data[n].size for n in self.users) / (len(self.users) or 1) or 1

    def costs(self, needs: frozenset[Hashable]) -> tuple[float, float, float]:
        """Return what a task leaves to load, the part of that which it evicts, and its own part."""
        absent = work = 0.0
        for name in needs:
            absent += (more := self._absent(name))
            work += self._data[name].making if name in self._unmade else more
        others = self._taken - sum([self._held.get(name, 0) for name in needs])
        evicted = min(max(self._taken + absent - self._budget, 0), others) if absent else 0
        return self._owed + evicted, evicted, work

    def run(self, needs: frozenset[Hashable], victims: Sequence[Hashable] | None = None) -> float:
        """Return what a task loads. With no `victims`, what the fewest tasks need is evicted."""
        loaded = sum(self._absent(name) for name in needs if name not in self._unmade)
        self._owed -= loaded
        self._taken += sum(map(self._absent, needs))
        self._held |= {name: self._data[name].size for name in needs}
        self._unmade -= needs
        for name in victims or sorted(self._held, key=self.users.__getitem__):
            if self._taken <= self._budget:
                break
            if name in self._held and name not in needs:
                part = min(self._held[name], self._taken - self._budget)
                self._held[name] -= part
                self._taken, self._owed = self._taken - part, self._owed + part
        self.users.subtract(needs)
        for name in needs:
            if not self.users[name]:
                self._taken -= self._held.pop(name)
        return loaded

    def _absent(self, name: Hashable) -> float:
        return self._data[name].size - self._held.get(name, 0)


def _played(tasks: Sequence[Pending], memories: Sequence[Memory], *, frees: bool) -> list[int]:
    """Always pick the task that leaves the least to load.

    Of equals, the paper takes the one nearest to done. With `frees`, amounts count as equal if
    they are about as many data, and the task goes first that brings some datum nearest to its
    last use, after which it takes no room.
    """
    states = [_State(m, [task.needs[n] for task in tasks]) for n, m in enumerate(memories)]

    def cost(number: int) -> tuple[float, ...]:
        pairs = list(zip(states, tasks[number].needs, strict=True))
        left, evicted, work = zip(*[state.costs(needs) for state, needs in pairs], strict=True)
        if not any(work):
            return (-1,)
        if not frees:
            return max(left), tasks[number].work + sum(work)
        users = [min(map(state.users.__getitem__, needs), default=0) for state, needs in pairs]
        return _in_data(evicted, states), _in_data(work, states), sum(users)

    pending, order = list(range(len(tasks))), []
    while pending:
        costs = {number: cost(number) for number in pending}
        ready = [number for number in pending if costs[number] == (-1,)]
        for number in ready or [min(pending, key=costs.__getitem__)]:
            for state, needs in zip(states, tasks[number].needs, strict=True):
                state.run(needs)
            pending.remove(number)
            order.append(number)
    return order


def _in_data(amounts: Sequence[float], states: Sequence[_State]) -> int:
    pairs = zip(amounts, states, strict=True)
    return sum([max(math.floor(n / state.usual_size + 0.5), 1) for n, state in pairs if n])
