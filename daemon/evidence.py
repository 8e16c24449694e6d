"""Which rules speak on the value of a reading, and whether they compare it with its own time."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..kernels.graph.pools import NO_TIME, SET_CELL
from ..kernels.jit import Array
from ..kernels.operators.series import SECOND
from ..pipeline.engine import Engine
from ..pipeline.rules.functions import OF_TIMING
from ..pipeline.rules.syntax import ID, Apply, Expression, Read, reads_of
from ..storage.messages.clock import CURRENT_S
from .sources.quantities import CLOCK_ERROR, OTHER_UNITS, QUANTITIES

_ORDERINGS = ("<", "<=", ">", ">=", "between")


class Evidence:
    """Times are Unix nanoseconds."""

    def __init__(self, engine: Engine) -> None:
        self.testing = defaultdict[str, list[str]](list)  # attribute -> the rules that test it
        self.measured = {*QUANTITIES}  # the attributes of which a null is a failed reading
        self._compared: dict[str, list[int]] = {}  # rule -> the attributes of its partners
        self._latest: dict[int, int] = {}  # the time of each of those, on any vertex
        graph = engine.graph
        for rule in engine.rules:
            for read in dict.fromkeys(_values_read(rule.then)):
                if read.variable == rule.subject and read.attribute != CLOCK_ERROR:
                    self.testing[read.attribute].append(rule.name)
            reads = [read for read in reads_of(rule.then) if read.attribute != ID]
            if rule.then.operator in _ORDERINGS:
                self.measured.update(r.attribute for r in reads if r.variable == rule.subject)
            others = [read.attribute for read in reads if read.variable != rule.subject]
            self._compared[rule.name] = [graph.texts[name] for name in others]
        self.measured -= OTHER_UNITS.keys()  # their common names say whether they were read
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


def _values_read(expression: Expression) -> Iterator[Read]:
    if isinstance(expression, Read):
        yield expression
    elif isinstance(expression, Apply):
        is_of_timing = expression.is_over_time and expression.operator in OF_TIMING
        for argument in () if is_of_timing else expression.arguments:
            yield from _values_read(argument)
