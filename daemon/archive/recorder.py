"""Collects each step's readings of numbers, with the marks that the step has given them."""

import time
from collections.abc import Sequence

import numpy as np

from ...kernels.graph.readings import list_readings
from ...kernels.jit import Array
from ...kernels.operators.series import SECOND
from ...kernels.values import FLOAT, INTEGER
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
from ...storage.memory.values import TextList
from ...storage.messages.clock import CURRENT_S
from ...storage.messages.updates import convert

_EVENTS_BETWEEN_REVIEWS = 10_000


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
        self._review()

    def _review(self) -> None:
        """Only the readings of vertices that are watched need a closer look."""
        self._is_watched, self._events = np.zeros(1, np.bool_), 0
        standing = self._engine.announced.standing
        self._watch([key[2 if key[0] == "violation" else 1] for key in standing])

    def _watch(self, ids: list[str]) -> None:
        numbers = self._texts.numbers_of(TextList.of(ids))
        self._is_watched = grown(self._is_watched, len(self._texts.by_number))
        self._is_watched[numbers] = True

    def note(self, events: Sequence[Event]) -> None:
        """Take the events of a step that had no readings."""
        self._events += len(events)
        if self._events > _EVENTS_BETWEEN_REVIEWS + len(self._engine.announced.standing):
            self._review()
        elif ids := [name for e in events if (name := e.get("subject") or e.get("vertex"))]:
            self._watch(ids)

    def begin(self, writes: int, *, is_live: bool = False) -> None:
        """`is_live` says that devices have just sent some of them, with no time."""
        now = time.time_ns() // 10**6 * 10**6
        self._now = self._now + self._count if 0 <= self._now + self._count - now < SECOND else now
        self._readings, self._count = np.empty(writes, READING), 0
        self._listed = np.empty((2, writes), np.int64)
        self._latest = self._now if is_live else self._latest

    def after_step(self, writes: Array, events: Sequence[Event]) -> None:
        if events:
            self.note(events)
        if not len(writes):
            return
        self._count, watched, late, latest = list_readings(
            self._engine.graph.arrays, writes, self._now, self._is_watched, self._readings,
            self._count, self._listed,
        )  # fmt: skip
        self._latest = max(self._latest, min(latest, self._now))
        if late:
            self._readings["quality"][self._listed[1, :late]] = LATE
        if watched:
            self._mark(self._listed[0, :watched])

    def _mark(self, places: Array) -> None:
        readings, vertex_of = self._readings, self._engine.graph.arrays.vertex_of
        for attribute, some in by_attribute(readings["attr"][places]).items():
            own = places[some]
            self._verdicts.mark(readings, attribute, own, vertex_of[readings["id"][own]])
        # A reading of a backlog is not held against what its peers have read much later.
        old = places[readings["ts"][places] < self._latest - CURRENT_S * SECOND]
        for number in np.unique(readings["reason"][old]).tolist() if len(old) else ():
            if not self._comparing.isdisjoint(rules := self._reasons.listed[number]):
                some, rest = old[readings["reason"][old] == number], {*rules} - self._comparing
                readings["quality"][some] = SUSPECT if rest else LATE
                readings["reason"][some] = self._reasons.number(rest)

    @property
    def has_readings(self) -> bool:
        return self._count > 0

    def write(self, tail: Tail) -> None:
        """Raises OSError."""
        readings, rows = self._readings[: self._count], np.zeros(self._count, ROW)
        if tail is not self._tail:
            self._tail, self._numbers = tail, np.zeros(0, np.int32)
        numbers = self._numbers = grown(self._numbers, len(self._texts.by_number))
        for field in "id", "attr":
            if not (found := numbers[readings[field]]).all():
                new = np.unique(readings[field][found == 0]).tolist()
                numbers[new] = tail.numbers_of([*map(self._texts.by_number.__getitem__, new)])
                found = numbers[readings[field]]
            rows[field] = found
        rows["ts"], rows["quality"] = readings["ts"], readings["quality"]
        rows["value"] = _floats(readings["kind"], readings["bits"])
        if len(places := np.flatnonzero(readings["quality"])):
            marked = readings[places]
            reasons, which = np.unique(marked["reason"], return_inverse=True)
            names = [RULE_SEPARATOR.join(self._reasons.listed[n]) for n in reasons.tolist()]
            rows["rules"][places] = np.array(tail.numbers_of(names))[which]
            is_number = (marked["clean_kind"] == FLOAT) | (marked["clean_kind"] == INTEGER)
            clean = _floats(marked["clean_kind"], marked["clean_bits"])
            rows["clean"][places] = np.where(is_number, clean, np.nan)
        tail.append(rows)


def warm_up_recorder() -> None:
    """Load its kernels, so that no message has to wait."""
    engine = Engine(parse_rules("rule r match (x) then x.a = 1"))
    (recorder := Recorder(engine)).begin(4)
    for step in engine.steps_with_writes([convert({"op": "vertex", "id": 0, "attrs": {"a": 2}})]):
        recorder.after_step(*step)


def _floats(kinds: Array, bits: Array) -> Array:
    return np.where(kinds == FLOAT, bits.view(np.float64), bits)
