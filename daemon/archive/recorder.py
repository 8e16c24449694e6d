"""Collects each step's readings of numbers, with the marks that the step has given them."""

import time
from collections.abc import Sequence

import numpy as np

from ...kernels.graph.readings import ATTRIBUTE, PLACE, as_rows, list_readings
from ...kernels.jit import Array
from ...kernels.operators.series import SECOND
from ...pipeline.cleaning.moments import by_attribute
from ...pipeline.cleaning.tested import testing
from ...pipeline.cleaning.verdicts import Reasons, Verdicts
from ...pipeline.engine import Engine
from ...pipeline.rules.parser import parse_rules
from ...pipeline.rules.syntax import ID, reads_of
from ...pipeline.state.announced import Event
from ...storage.archive.rows import ROW, RULE_SEPARATOR
from ...storage.archive.tail import Tail
from ...storage.memory.arrays import grown
from ...storage.memory.marks import LATE, READING, SUSPECT
from ...storage.messages.clock import CURRENT_S
from ...storage.messages.updates import convert

_EVENTS_BETWEEN_REVIEWS = 10_000
_FEW_ATTRIBUTES = 8


class Recorder:
    """For each commit, call `begin`, then `after_step` for each of its steps, then `write`."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._texts, self._reasons = engine, engine.graph.texts, Reasons()
        self._verdicts = Verdicts(engine.stages, engine.chase, testing(engine.rules), self._reasons)
        self._comparing = {
            rule.name
            for rule in engine.rules
            if any(r.variable != rule.subject and r.attribute != ID for r in reads_of(rule.then))
        }
        self._latest = engine.history.now_s * SECOND
        self._tail: Tail | None = None
        self._now = self._count = 0
        self._numbers = np.zeros(0, np.int32)  # the graph's text number -> that in the tail
        self._reason_numbers = np.zeros(0, np.int32)  # likewise
        self._review()

    def _review(self) -> None:
        """Only the readings of vertices that are watched need a closer look."""
        self._is_watched, self._events = np.zeros(1, np.bool_), 0
        standing = self._engine.announced.standing
        self._watch_ids([key[2 if key[0] == "violation" else 1] for key in standing])

    def _watch_ids(self, ids: list[str]) -> None:
        self._watch(self._engine.graph.vertices_named(ids))

    def _watch(self, vertices: Array) -> None:
        self._is_watched = grown(self._is_watched, self._engine.graph.capacity)
        self._is_watched.put(vertices, True)

    def note(self, events: Sequence[Event]) -> None:
        """Take the events of steps that had no readings."""
        self._watch_ids([name for e in events if (name := e.get("subject") or e.get("vertex"))])
        self._count_events(len(events))

    def _count_events(self, count: int) -> None:
        self._events += count
        if self._events > _EVENTS_BETWEEN_REVIEWS + len(self._engine.announced.standing):
            self._review()

    def begin(self, writes: int, *, is_live: bool = False) -> None:
        """`is_live` says that devices have just sent some of them, with no time."""
        now = time.time_ns() // 10**6 * 10**6
        self._now = self._now + self._count if 0 <= self._now + self._count - now < SECOND else now
        self._readings, self._count = np.empty(writes, READING), 0
        self._listed, self._vertices = np.empty((2, writes), np.int64), np.empty(writes, np.int32)
        self._latest = self._now if is_live else self._latest

    def after_step(self, writes: Array, events: Sequence[Event]) -> None:
        for vertices in self._engine.concerned:
            self._watch(vertices)
        if events:
            self._count_events(len(events))
        if not len(writes):
            return
        self._count, watched, earliest, latest = list_readings(
            self._engine.graph.arrays, writes, self._now, self._is_watched, LATE, self._readings,
            self._count, self._listed, self._vertices,
        )  # fmt: skip
        if latest > self._latest:
            self._latest = max(self._latest, min(latest, self._now))
        if watched:
            places, names = self._listed[PLACE, :watched], self._listed[ATTRIBUTE, :watched]
            self._mark(places, names, self._vertices[:watched])
            if earliest < self._latest - CURRENT_S * SECOND:
                self._excuse_backlog(places)

    def _mark(self, places: Array, names: Array, vertices: Array) -> None:
        if len(attributes := set(names.data)) == 1:
            return self._verdicts.mark(self._readings, attributes.pop(), places, vertices)
        are_few = len(attributes) <= _FEW_ATTRIBUTES
        groups = {name: names == name for name in attributes} if are_few else by_attribute(names)
        for attribute, some in groups.items():
            self._verdicts.mark(self._readings, attribute, places[some], vertices[some])

    def _excuse_backlog(self, places: Array) -> None:
        """A reading of a backlog is not held against what its peers have read much later."""
        readings = self._readings
        old = places[readings["ts"][places] < self._latest - CURRENT_S * SECOND]
        for number in np.unique(readings["reason"][old]).tolist():
            if not self._comparing.isdisjoint(rules := self._reasons.listed[number]):
                some, rest = old[readings["reason"][old] == number], {*rules} - self._comparing
                readings["quality"][some] = SUSPECT if rest else LATE
                readings["reason"][some] = self._reasons.number(rest)

    @property
    def has_readings(self) -> bool:
        return self._count > 0

    def write(self, tail: Tail) -> None:
        """Raises OSError."""
        readings, rows = self._readings[: self._count], np.empty(self._count, ROW)
        if tail is not self._tail:
            self._tail, self._numbers = tail, np.zeros(0, np.int32)
            self._reason_numbers = np.zeros(1, np.int32)
        if reasons := self._reasons.listed[len(self._reason_numbers) :]:
            numbers = np.arange(len(reasons), dtype=np.int32) + tail.next_number
            self._reason_numbers = np.concatenate([self._reason_numbers, numbers])
            tail.add_names([*map(RULE_SEPARATOR.join, reasons)])
        self._numbers = grown(self._numbers, len(self._texts.by_number))
        new = np.empty(2 * len(rows), np.int32)
        if count := as_rows(
            readings, self._numbers, tail.next_number, self._reason_numbers, new, rows
        ):
            tail.add_names(self._texts.of_numbers(new[:count]))
        tail.append(rows)


def warm_up_recorder() -> None:
    """Load its kernels, so that no message has to wait."""
    engine = Engine(parse_rules("rule r match (x) then x.a = 1"))
    (recorder := Recorder(engine)).begin(4)
    for step in engine.steps_with_writes([convert({"op": "vertex", "id": 0, "attrs": {"a": 2}})]):
        recorder.after_step(*step)
    engine.graph.texts.of_numbers(none := np.zeros(0, np.int32))
    as_rows(np.empty(0, READING), none, 0, none, none, np.empty(0, ROW))
