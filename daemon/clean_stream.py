"""Each reading again, as the step that took it in has judged it."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec

from ..kernels.graph.pools import NO_TIME, SET_CELL, SET_CREATED, read_attribute
from ..kernels.jit import Array
from ..pipeline.engine import Engine
from ..pipeline.rules.syntax import ID, reads_of
from ..storage.disk.store import Outgoing
from ..storage.messages.timestamps import to_seconds

_MOST_LEVELS, _LONGEST_TOPIC = 100, 1000  # Mosquitto hangs up on more than 200 levels
_NO_UPDATES = b"[] \t\r\n\0\x90\xdc\xdd\xef\xbb\xbf"  # all that an empty list can be written with


class CleanStream:
    def __init__(self, engine: Engine, prefix: str) -> None:
        self._engine, self._prefix = engine, f"{prefix}/"
        self._testing = defaultdict[str, list[str]](list)  # attribute -> the rules that test it
        for rule in engine.rules:
            for read in reads_of(rule.then):
                if read.variable == rule.subject:
                    self._testing[read.attribute].append(rule.name)
        self._topics: Iterator[str] = iter(())

    def begin(self, messages: Sequence[tuple[str, bytes]]) -> None:
        """Take the topic and payload of each message whose writes are to follow."""
        topics = [topic for topic, payload in messages if payload.strip(_NO_UPDATES)]
        self._topics = (_clean_topic(topic.removeprefix(self._prefix)) for topic in topics)

    def after_step(self, writes: Array, now: float) -> Iterator[Outgoing]:
        rows, topic = writes.tolist(), ""
        for place, (action, _, is_truth, is_first, name, _, _, _, ts) in enumerate(rows):
            topic = next(self._topics) if is_first else topic
            if action != SET_CREATED or is_truth:
                continue
            following = map(rows.__getitem__, range(place + 1, len(rows)))
            if cells := [*itertools.takewhile(lambda row: row[0] == SET_CELL, following)]:
                reading = self._reading(name, cells, now if ts == NO_TIME else to_seconds(ts))
                yield Outgoing(topic, msgspec.json.encode(reading))

    def _reading(self, name: int, cells: list[Any], ts: float) -> dict[str, Any]:
        graph, standing = self._engine.graph, self._engine.announced.standing
        vertex, texts = int(graph.arrays.vertex_of[name]), graph.texts
        id_, attrs, reported, marks, rules = texts.by_number[name], {}, {}, {}, set[str]()
        for _, kind, _, _, _, key, _, bits, _ in cells:
            attribute = texts.by_number[key]
            attrs[attribute] = texts.unpack(kind, bits)
            if read_attribute(graph.arrays, vertex, key)[:2] != (kind, bits):
                marks[attribute] = "late"
                continue
            testing = self._testing.get(attribute, ())
            rules.update(broken := [r for r in testing if ("violation", r, id_) in standing])
            if fix := standing.get(("fix", id_, attribute)):
                reported[attribute] = attrs[attribute]
                attrs[attribute], marks[attribute] = msgspec.msgpack.decode(fix)["new"], "fixed"
            elif broken:
                marks[attribute] = "suspect"
        worst = next((q for q in ("suspect", "late", "fixed") if q in marks.values()), "good")
        reading = {"id": id_, "ts": ts, "quality": worst, "attrs": attrs}
        merge = standing.get(("fix", id_, ID))
        more = {"marks": marks, "reported": reported, "violations": sorted(rules)}
        more["entity"] = merge and msgspec.msgpack.decode(merge)["new"]
        return reading | {field: value for field, value in more.items() if value}


@functools.lru_cache(4096)
def _clean_topic(topic: str) -> str:
    return "out/clean/" + "/".join(topic[:_LONGEST_TOPIC].split("/")[:_MOST_LEVELS])
