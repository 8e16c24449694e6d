"""`clear after`. It holds back the closing of a violation, until the rule has been kept so long.

The history has a mark for each violation that is held: the second since which the rule is kept.
"""

from collections.abc import Sequence
from typing import Any

from ....kernels.graph.pools import VERTEX_CHANGED
from ....storage.disk.history import KEPT
from ...rules.syntax import Rule
from ...state.announced import Findings, Key
from ...state.view import NOTHING, SHAPE, Changes
from ..base import Context, Operator, Step
from ..timetable import Timetable


class Clearing(Operator):
    name = "clear_after"

    def __init__(self, rules: Sequence[Rule]) -> None:
        super().__init__(rules)
        self._clears_s = {rule.name: rule.clears_s for rule in rules if rule.clears_s}
        self.uses_time = bool(self._clears_s)

    def is_needed(self, context: Context) -> bool:
        return self.uses_time or any(mark[0] == KEPT for mark in context.history.marks)

    def start(self, context: Context, step: Step) -> None:
        super().start(context, step)
        self._history, self._standing, self._step = (
            context.history,
            context.announced.standing,
            step,
        )
        self._deadlines, self._held = Timetable[Key](), dict[Key, int]()
        marks = [(mark, second) for mark, second in self._history.marks.items() if mark[0] == KEPT]
        self._earlier = {("violation", mark[1], mark[2]): second for mark, second in marks}
        self._unsure = [*self._earlier]

    def step(self, step: Step) -> Changes:
        self._step = step
        for key in [*self._held] if step.was_set else ():
            self._hold(key, step.now_s)
        self._deleted = set[str]()
        if SHAPE in step.changes.slots:
            graph, records = self.view.graph, step.changes.records
            vertices = records["vertex"][records["what"] == VERTEX_CHANGED]
            self._deleted.update(graph.ids_of(vertices[~graph.arrays.vertices["alive"][vertices]]))
            keys = {("violation", rule, id_) for rule in self._clears_s for id_ in self._deleted}
            self._unsure += self._held.keys() & keys
        return NOTHING

    def report(self, findings: Findings) -> None:
        states, now_s = findings.states, self._step.now_s
        keys = [key for key in states if key[0] == "violation" and key[1] in self._clears_s]
        for key in self._unsure:
            self._hold(key, None)
            if key not in self._earlier:
                states.setdefault(key, None)
        for key in keys:
            is_closing = states[key] is None and key in self._standing
            if is_closing and key[2] not in self._deleted and self._step.is_running:
                self._hold(key, self._earlier.get(key, now_s))
                del states[key]
            else:
                self._hold(key, None)
        self._earlier, self._unsure = {}, []
        for key in self._deadlines.take(now_s):
            self._hold(key, None)
            states[key] = None

    def _hold(self, key: Key, since_s: int | None) -> None:
        """None ends it."""
        if since_s is not None:
            self._held[key] = since_s
        elif self._held.pop(key, None) is None and key not in self._earlier:
            return
        self._history.set_mark((KEPT, *key[1:]), since_s)
        self._deadlines.set(key, None if since_s is None else since_s + self._clears_s[key[1]])

    def next_deadline(self) -> int | None:
        return self._deadlines.first()

    def explain(self, vertex: int) -> dict[str, Any]:
        """List the violations that it has mended, but not for long enough."""
        keys = [("violation", rule, self.view.graph.id_of(vertex)) for rule in self._clears_s]
        held = [(key[1], self._held[key]) for key in keys if key in self._held]
        return {
            "clearing": [{"rule": r, "since": s, "closes": s + self._clears_s[r]} for r, s in held]
        }
