"""Runs the operators that the rules need: each after those whose writes it reads, and timed."""

import graphlib
import time
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...kernels.jit import Array
from ..activity import Work, activity
from ..state.announced import Findings
from ..state.view import EVERYTHING, NOTHING, Changes, together
from .base import Context, Operator, Phase, Step
from .clock import Clock, narrow


class Chain:
    """It has a `clock` if any operator uses time."""

    def __init__(self, operators: Iterable[Operator], context: Context) -> None:
        operators, self._view, self._spent_s = [*operators], context.view, context.stats.operators_s
        series = [name for operator in operators for name in operator.series]
        uses_time = any(operator.uses_time for operator in operators)
        narrow(context.history, series, is_used=uses_time)
        self.clock = Clock(context, series, self._next_deadline) if uses_time else None
        needed = [operator for operator in operators if operator.is_needed(context)]
        step = self.clock.step() if self.clock else Step()
        for operator in needed:
            self._spent_s.setdefault(operator.name, 0.0)
            operator.start(context, step)
        self.operators = _in_order(needed)
        self._work = {
            each: Work(each.served, f"running the operator {each.name}") for each in needed
        }
        self._before = [each for each in self.operators if each.phase is Phase.BEFORE_RULES]
        self._after = [each for each in self.operators if each.phase is Phase.AFTER_CHASE]
        self._in_chase = [each for each in self._before if each.follows_chase]
        self._timed = [each for each in self.operators if each.uses_time]

    @property
    def reads_clean_graph(self) -> bool:
        return any(operator.reads for operator in self._after)

    def load(self, step: Step) -> None:
        for operator in self._timed:
            started = time.perf_counter()
            operator.load(step)
            self._spent_s[operator.name] += time.perf_counter() - started

    def before_rules(self, step: Step) -> Changes:
        """Return the step's changes, with those that the operators make."""
        for operator in self._before:
            if len((changes := self._run(operator, step)).records):
                step = Step(together(step.changes, changes), *step[1:])
        return step.changes

    def follow_chase(self, deduced: Changes, layer: int) -> Changes:
        """Return what the edges that a round has deduced change for the rules."""
        step = Step(deduced, layer)
        return together(NOTHING, *(self._run(operator, step) for operator in self._in_chase))

    def after_chase(self, step: Step, changes: list[Changes]) -> list[Any]:
        """Take all changes of a step and its chase. Return, as the records of changes, the cells
        whose fix an operator may want to report differently."""
        if not self._after:
            return []
        step = Step(together(*changes), *step[1:])
        return [cell for each in self._after for cell in self._run(each, step).records.tolist()]

    def report(self, findings: Findings) -> None:
        for operator in self.operators:
            started = time.perf_counter()
            operator.report(findings)
            self._spent_s[operator.name] += time.perf_counter() - started

    def refresh(self, vertices: Array, passed_s: int | None = None) -> None:
        """Make exact what is shown of some vertices, for the present or as far as `passed_s`."""
        if self.clock:
            vertices, now_s = vertices.astype(np.int32), self.clock.quiet_until(passed_s)
            for operator in self._timed:
                operator.refresh(vertices, now_s)
            self._view.take_changes()  # no rule can tell the difference

    def explain(self, vertex: int) -> Iterator[dict[str, Any]]:
        return (operator.explain(vertex) for operator in self.operators)

    def _next_deadline(self) -> int | None:
        seconds = [second for each in self._timed if (second := each.next_deadline()) is not None]
        return min(seconds, default=None)

    def _run(self, operator: Operator, step: Step) -> Changes:
        is_concerned = step.changes is EVERYTHING or not operator.reads.isdisjoint(
            step.changes.slots
        )
        if not (is_concerned or operator.uses_time):
            return NOTHING
        started, activity.work = time.perf_counter(), self._work[operator]
        changes = operator.step(step)
        self._spent_s[operator.name] += time.perf_counter() - started
        return changes


def _in_order(operators: list[Operator]) -> list[Operator]:
    sources = {
        reader: [each for each in operators if each is not reader and each.writes & reader.reads]
        for reader in operators
    }
    return [*graphlib.TopologicalSorter(sources).static_order()]
