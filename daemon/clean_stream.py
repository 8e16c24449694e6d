"""Each reading again, as the step that took it in has judged it."""

import functools
import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import msgspec
import numpy as np

from ..kernels.graph.pools import NO_TIME, SET_CELL, SET_CREATED, read_attribute
from ..kernels.jit import Array
from ..kernels.operators.series import SECOND
from ..pipeline.engine import Engine
from ..pipeline.rules.syntax import ID
from ..storage.disk.store import Outgoing
from ..storage.messages.timestamps import read_time, to_seconds
from .evidence import Evidence
from .intake import Taken
from .late_readings import LateReadings, Update
from ..storage.messages.quantities import ERROR, RENAMED

_MOST_LEVELS, _LONGEST_TOPIC = 100, 1000  # Mosquitto hangs up on more than 200 levels
_NO_UPDATES = b"[] \t\r\n\0\x90\xdc\xdd\xef\xbb\xbf"  # all that an empty list can be written with


@dataclass(slots=True)
class _Reading:
    topic: str
    id: str
    ts: float
    attrs: dict[str, Any]
    marks: dict[str, str] = field(default_factory=dict)
    reported: dict[str, Any] = field(default_factory=dict)
    violations: set[str] = field(default_factory=set)
    entity: str | None = None

    def as_message(self) -> Outgoing:
        worst = next((q for q in ("suspect", "late", "fixed") if q in self.marks.values()), "good")
        body = {"id": self.id, "ts": self.ts, "quality": worst, "attrs": self.attrs}
        more = {"marks": self.marks, "reported": self.reported}
        more |= {"violations": sorted(self.violations), "entity": self.entity}
        return Outgoing(
            self.topic, msgspec.json.encode(body | {k: v for k, v in more.items() if v})
        )


class CleanStream:
    """For each commit, call `begin`, then `after_step` for each of its steps, then `end`."""

    def __init__(self, engine: Engine, prefix: str) -> None:
        self._engine, self._prefix = engine, f"{prefix}/"
        self._evidence, self._late = Evidence(engine), LateReadings(engine.rules, engine.graph)
        self._messages: Iterator[Taken] = iter(())
        self._readings: list[_Reading] = []
        self._unjudged: list[tuple[_Reading, Collection[str], Update]] = []

    def begin(self, messages: Sequence[Taken]) -> None:
        """Take the messages whose writes are to follow."""
        self._messages = (each for each in messages if each.payload.strip(_NO_UPDATES))

    def after_step(self, writes: Array, now: float) -> None:
        if not len(writes):
            return
        places, now_ns = np.cumsum(writes["first"]) - 1, int(now * SECOND)
        messages = [*itertools.islice(self._messages, int(places[-1]) + 1)]
        clock, clock_ns = self._engine.clock, self._engine.history.now_s * SECOND
        arrival_ns = clock_ns if clock and clock.is_live else now_ns
        untimed = np.array([arrival_ns if each.has_source else clock_ns for each in messages])
        self._evidence.take(writes, untimed[places])
        rows, places = writes.tolist(), places.tolist()
        for place, (action, _, is_truth, _, name, _, _, _, _) in enumerate(rows):
            if action != SET_CREATED or is_truth:
                continue
            following = map(rows.__getitem__, range(place + 1, len(rows)))
            if cells := [*itertools.takewhile(lambda row: row[0] == SET_CELL, following)]:
                self._take(self._topic(messages[places[place]]), name, cells, now)

    def end(self, historical: Sequence[Taken], now: float) -> list[Outgoing]:
        """Return the commit's messages, with those of the readings that are not to be applied."""
        for message in historical:
            for update in msgspec.json.decode(message.payload):
                ts, attrs = read_time(update.get("ts", now)), update["attrs"]
                reading = _Reading(self._topic(message), update["id"], to_seconds(ts), attrs)
                reading.marks = dict.fromkeys(attrs, "late")
                self._defer(reading, attrs, attrs, ts, update.get("label"))
                self._add(reading)
        verdicts = self._late.broken_rules([update for _, _, update in self._unjudged])
        for (reading, names, _), broken in zip(self._unjudged, verdicts, strict=True):
            for name in names:
                if rules := set(broken).intersection(self._evidence.testing.get(name, ())):
                    reading.marks[name] = "suspect"
                    reading.violations |= rules
        readings, self._readings, self._unjudged = self._readings, [], []
        return [reading.as_message() for reading in readings]

    def _topic(self, message: Taken) -> str:
        return _clean_topic(message.topic.removeprefix(self._prefix))

    def _take(self, topic: str, name: int, cells: list[Any], now: float) -> None:
        graph, texts, ts = self._engine.graph, self._engine.graph.texts, cells[0][-1]
        vertex, passed_over = int(graph.arrays.vertex_of[name]), []
        attrs = {texts.by_number[cell[5]]: texts.unpack(cell[1], cell[7]) for cell in cells}
        shown_ts, now_ns = now if ts == NO_TIME else to_seconds(ts), int(now * SECOND)
        reading = _Reading(topic, texts.by_number[name], shown_ts, dict(attrs))
        ts = now_ns if ts == NO_TIME else ts
        for _, kind, _, _, _, key, _, bits, own_ts in cells:
            attribute, held = texts.by_number[key], read_attribute(graph.arrays, vertex, key)
            is_overtaken = NO_TIME < own_ts < held[-1] and attribute in self._evidence.testing
            if held[:2] != (kind, bits) or is_overtaken:
                reading.marks[attribute] = "late"
                passed_over.append(attribute)
            else:
                self._judge(reading, attribute, ts, now_ns)
        if passed_over:
            self._defer(reading, passed_over, attrs, ts)
        self._add(reading)

    def _judge(self, reading: _Reading, attribute: str, ts: int, now: int) -> None:
        standing, evidence = self._engine.announced.standing, self._evidence
        testing = evidence.testing.get(attribute, ())
        broken = [rule for rule in testing if ("violation", rule, reading.id) in standing]
        broken = [rule for rule in broken if not self._engine.history.is_clearing(rule, reading.id)]
        fix = standing.get(("fix", reading.id, attribute))
        if not (fix or broken):
            return
        fix = fix and msgspec.msgpack.decode(fix)
        rules = [*broken, *(fix["rules"] if fix else ())]
        unfit = {rule for rule in rules if evidence.is_of_later_time(rule, ts, now)}
        reading.violations.update(broken := set(broken) - unfit)
        if fix and unfit.isdisjoint(fix["rules"]):
            reading.reported[attribute] = reading.attrs[attribute]
            reading.attrs[attribute], reading.marks[attribute] = fix["new"], "fixed"
        else:
            reading.marks[attribute] = "suspect" if broken else "late"

    def _defer(
        self, reading: _Reading, names: Collection[str], attrs: Update, ts: int, label: Any = None
    ) -> None:
        """Have `names`, of the reported `attrs`, judged when the commit ends."""
        if any(name in self._evidence.testing for name in names):
            update = self._late.in_context(reading.id, attrs, ts, label)
            self._unjudged.append((reading, names, update))

    def _add(self, reading: _Reading) -> None:
        attrs = reading.attrs
        for name in (
            name for name, value in attrs.items() if value is None and name not in reading.reported
        ):
            is_renamed = any(attrs.get(prefix + name) is not None for prefix in RENAMED)
            is_measured = name in self._evidence.measured and not is_renamed
            if is_measured or attrs.get(name + ERROR) is not None:
                reading.marks[name] = "suspect"
        if merge := self._engine.announced.standing.get(("fix", reading.id, ID)):
            reading.entity = msgspec.msgpack.decode(merge)["new"]
        self._readings.append(reading)


@functools.lru_cache(4096)
def _clean_topic(topic: str) -> str:
    return "out/clean/" + "/".join(topic[:_LONGEST_TOPIC].split("/")[:_MOST_LEVELS])
