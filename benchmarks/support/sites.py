"""A generated site as a file and as messages, and the answers that it must get."""

import itertools
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import msgspec

from . import workload
from .live import Event
from .processes import ROOT
from .workload import HIGH, LOW, PER_ROOM, Reading

RULES = ROOT / "tests/examples/site.rules"
PER_LIST = 100
TOLERANCE = 3

Violation = tuple[str, str]  # rule and subject


class Site:
    def __init__(self, folder: Path, sensors: int) -> None:
        self.sensors, self.path = sensors, folder / f"site-{sensors}.jsonl"
        self.values: list[float] = []  # by sensor, before any reading
        with self.path.open("wb") as lines:
            for update in workload.site(sensors):
                lines.write(msgspec.json.encode(update) + b"\n")
                if update["label"] == "Sensor":
                    self.values.append(update["attrs"]["value"])

    def messages(self) -> Iterator[bytes]:
        with self.path.open("rb") as lines:
            while some := list(itertools.islice(lines, PER_LIST)):
                yield b"[%b]" % b",".join(some)

    def after(self, readings: Iterable[Reading]) -> list[float]:
        values = self.values.copy()
        for sensor, value in readings:
            values[sensor] = value
        return values

    def verify(self, events: Sequence[Event], readings: Sequence[Reading], each: int) -> None:
        """Stop unless the events are right for the readings, of which a message had `each`."""
        values, found = self.after(readings), open_after(events)
        expected = {("in_range", f"s{n}") for n, value in enumerate(values) if is_out(value)}
        expected |= {("neighbours_agree", name) for name in outvoted(values)}
        if expected != {v for v in found if v[0] in ("in_range", "neighbours_agree")}:
            sys.exit("starclean's open violations are wrong")
        opened = sum(e.get("rule") == "in_range" and e["state"] == "open" for e in events)
        if opened != self._spikes(readings, each):
            sys.exit("starclean has not reported each reading that left the range")

    def _spikes(self, readings: Sequence[Reading], each: int) -> int:
        out = list(map(is_out, self.values))
        count = sum(out)
        for start in range(0, len(readings), each):
            for sensor, value in dict(readings[start : start + each]).items():
                was_out, out[sensor] = out[sensor], is_out(value)
                count += out[sensor] and not was_out
        return count


def in_lists(updates: Sequence[workload.Update]) -> Iterator[bytes]:
    starts = range(0, len(updates), PER_LIST)
    return (msgspec.json.encode(updates[start : start + PER_LIST]) for start in starts)


def messages_of(readings: Sequence[Reading], each: int) -> Iterator[bytes]:
    for start in range(0, len(readings), each):
        updates = list(map(workload.update_of, readings[start : start + each]))
        yield msgspec.json.encode(updates if each > 1 else updates[0])


def open_after(events: Iterable[Event]) -> set[Violation]:
    states = {(e["rule"], e["subject"]): e["state"] for e in events if e["type"] == "violation"}
    return {violation for violation, state in states.items() if state == "open"}


def is_out(value: float) -> bool:
    return not LOW <= value <= HIGH


def disagreeing(values: Sequence[float]) -> Iterator[tuple[int, list[int], int]]:
    """Yield each sensor that neighbours disagree with, those, and how many neighbours it has."""
    for room, kind in itertools.product(range(0, len(values), PER_ROOM), range(2)):
        group = values[room + kind : room + PER_ROOM : 2]
        if group and max(group) - min(group) > TOLERANCE:
            numbered = list(zip(itertools.count(room + kind, 2), group))
            for sensor, own in numbered:
                if far := [other for other, value in numbered if abs(own - value) > TOLERANCE]:
                    yield sensor, far, len(group) - 1


def outvoted(values: Sequence[float]) -> list[str]:
    return sorted(f"s{n}" for n, far, others in disagreeing(values) if 2 * len(far) > others)
