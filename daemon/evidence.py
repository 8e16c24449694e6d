"""Which rules speak on the value of a reading, and whether they compare it with its own time."""

import numpy as np

from ..kernels.graph.pools import NO_TIME, SET_CELL
from ..kernels.jit import Array
from ..kernels.operators.series import SECOND
from ..pipeline.engine import Engine
from ..pipeline.cleaning.tested import measured, testing
from ..pipeline.rules.syntax import ID, reads_of
from ..storage.messages.clock import CURRENT_S


class Evidence:
    """Times are Unix nanoseconds."""

    def __init__(self, engine: Engine) -> None:
        self.testing, self.measured = testing(engine.rules), measured(engine.rules)
        self._compared: dict[str, list[int]] = {}  # rule -> the attributes of its partners
        self._latest: dict[int, int] = {}  # the time of each of those, on any vertex
        graph = engine.graph
        for rule in engine.rules:
            reads = [read for read in reads_of(rule.then) if read.attribute != ID]
            others = [read.attribute for read in reads if read.variable != rule.subject]
            self._compared[rule.name] = [graph.texts[name] for name in others]
        for number in {number for each in self._compared.values() for number in each}:
            has_series = graph.texts.by_number[number] in engine.history.series
            least = engine.history.now_s * SECOND * has_series
            self._latest[number] = int(graph.cells_named(number)[:, -1].max(initial=least))

    def take(self, writes: Array, untimed: Array) -> None:
        """Take a step's writes, and the time to assume for each if it has none."""
        times = np.where(writes["ts"] == NO_TIME, untimed, writes["ts"])
        keys = np.where((writes["action"] == SET_CELL) & ~writes["truth"], writes["key"], 0)
        for number, latest in self._latest.items():
            self._latest[number] = int(times.max(initial=latest, where=keys == number))

    def is_of_later_time(self, rule: str, ts: int, now: int) -> bool:
        """Tell whether the rule may compare a reading with values that are much newer than it."""
        limit = ts + CURRENT_S * SECOND
        return limit < now and any(self._latest[n] > limit for n in self._compared.get(rule, ()))
