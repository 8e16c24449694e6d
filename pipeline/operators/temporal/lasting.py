"""`for`. A twin of the rule, which does not wait, says who breaks it. The rule itself passes over a
subject, also in the chase, until a hidden attribute says that this has lasted long enough."""

from dataclasses import replace
from typing import Any

import numpy as np

from ....kernels import sets
from ....kernels.jit import Array
from ....kernels.operators import lasting as kernels
from ....kernels.operators.series import READING, SECOND
from ....storage.disk.history import lasting_since
from ....storage.memory.arrays import members, vertex_set
from ...execution.rule_evaluator import RuleEvaluator
from ...rules.syntax import Apply, Read, Rule, hidden
from ...state.view import EVERYTHING, NO_VERTICES, Changes
from ..base import Context, Operator, Step
from ..deadlines import Deadlines


def _lasted(rule: Rule) -> str:
    return hidden(f"lasted {rule.name}")


class _Timer:
    """The state of one rule."""

    def __init__(self, twin: RuleEvaluator, context: Context) -> None:
        self.twin, self._view, self._history = twin, context.view, context.history
        self.since = context.history.table(lasting_since(twin.rule.name))
        self.deadlines, self.flipped = Deadlines(), vertex_set(1)  # those in the present second
        self.unsure = self.since.vertices()  # are looked at in the next step, flipped or not
        self._slot, self._capacity = self._view.slots[_lasted(twin.rule)], 0
        self.fit()

    def fit(self) -> None:
        if self._capacity < (capacity := self._view.capacity):
            self._capacity, self.flipped = capacity, vertex_set(capacity, self.flipped)
            self._touched, self._kinds = vertex_set(capacity), np.zeros(capacity, np.int64)
            self.since.fit(capacity)
            self.deadlines.fit(capacity)
            self.twin.prepare()

    def restart(self) -> None:
        self.since.remove(self.since.vertices())
        self.unsure = np.flatnonzero(self.twin.is_open).astype(np.int32)
        sets.empty(self.flipped)

    def end_second(self, second: int) -> None:
        while not kernels.end_second(self.since.arrays, self.flipped, self.twin.is_open, second):
            self.since.grow()

    def follow(self, flips: Array, now_s: int) -> None:
        if len(self.unsure):
            flips, self.unsure = np.concatenate([flips, self.unsure]), NO_VERTICES
        if len(flips) and self.twin.rule.clears_s and self._history.marks:
            self._spare_wait(flips[self.twin.is_open[flips]], now_s)
        if count := kernels.follow(
            self.since.arrays, self.deadlines.arrays, flips, self.flipped, self.twin.is_open, now_s,
            self.twin.rule.lasts_s, self._touched, self._kinds,
        ):  # fmt: skip
            kinds = self._kinds[:count]  # the integer 1, or no value
            self._view.write_column(self._slot, members(self._touched), kinds, kinds)

    def _spare_wait(self, subjects: Array, now_s: int) -> None:
        """A violation that has not closed yet does not have to last a second time."""
        rule, ids = self.twin.rule, self._view.graph.ids_of(subjects := np.unique(subjects))
        subjects = subjects[[self._history.is_clearing(rule.name, each) for each in ids]]
        if len(subjects):
            readings = np.ones(len(subjects), READING)
            readings["time_ns"] = (now_s - rule.lasts_s) * SECOND
            self.since.remove(subjects)
            self.since.begin(subjects, readings)

    def since_s(self, subject: int, now_s: int) -> int:
        [(_, _, readings)] = self.since.tails(np.array([subject]))
        return int(readings["time_ns"][0]) // SECOND if len(readings) else now_s


class Lasting(Operator):
    name = "for"

    def rewrite(self, rule: Rule) -> Rule:
        if not rule.lasts_s:
            return rule
        self.rules.append(replace(rule, fix="none", assignment=None, message=()))
        self.series.append(lasting_since(rule.name))
        self.uses_time = True
        has_lasted = Apply("is not null", (Read(rule.subject, _lasted(rule)),))
        return replace(rule, where=(*rule.where, has_lasted))

    def start(self, context: Context, step: Step) -> None:
        super().start(context, step)
        self.stages, self._now_s = context.stages_for(self.rules), step.now_s
        self.timers = {twin: _Timer(twin, context) for twin in self.stages.evaluators}
        self.reads, self.writes = self.stages.reads, self.slots_of(map(_lasted, self.rules))
        for timer in self.timers.values():
            timer.end_second(step.now_s)  # nothing has flipped, but no message should wait for this
        self.load(step)

    def load(self, step: Step) -> None:
        for timer in self.timers.values():
            if step.was_set:
                timer.restart()
            elif step.now_s > self._now_s and timer.flipped.item(sets.ITEMS, 0):
                timer.end_second(self._now_s)
        self._now_s = step.now_s

    def step(self, step: Step) -> Changes:
        self.load(step)
        flips = {twin: list[Array]() for twin in self.timers}
        if step.changes is EVERYTHING or not self.reads.isdisjoint(step.changes.slots):
            for report in self.stages.detect(step.changes):
                flips[report.evaluator] += [report.flips[:, 0]] if len(report.flips) else []
            self.stages.review()
        for twin, timer in self.timers.items():
            timer.fit()
            subjects = np.concatenate([NO_VERTICES, *flips[twin]]) if flips[twin] else NO_VERTICES
            timer.follow(subjects, step.now_s)
        return self.view.take_changes()

    def next_deadline(self) -> int | None:
        seconds = [timer.deadlines.first() for timer in self.timers.values()]
        return min((second for second in seconds if second is not None), default=None)

    def explain(self, vertex: int) -> dict[str, Any]:
        """List the rules that it breaks, but has not for long enough."""
        waiting = []
        for twin, timer in self.timers.items():
            since_s = timer.since_s(vertex, self._now_s)
            if twin.is_open[vertex] and (opens_s := since_s + twin.rule.lasts_s) > self._now_s:
                waiting.append({"rule": twin.rule.name, "since": since_s, "opens": opens_s})
        return {"waiting": waiting}
