"""The sites and the runs that several parts report on, each made once."""

import functools
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import msgspec

from . import workload
from .live import Live
from .processes import STARCLEAN, Run, cpu_s, peak_mb, run
from .sites import PER_LIST, RULES, Site, Violation, messages_of, open_after

# A small site is slow, since a step must end whenever a sensor reports again.
_MOST_READINGS_A_SENSOR = 50


class Stream(NamedTuple):
    readings: list[workload.Reading]
    seconds: float
    cpu_s: float
    events: int
    peak_mb: float
    store_mb: float
    restart_s: float
    restart_peak_mb: float
    loaded: set[Violation]  # open before the readings

    @property
    def rate(self) -> float:
        return len(self.readings) / self.seconds


class Runs:
    def __init__(self, folder: Path, readings: int) -> None:
        self.folder, self._readings = folder, readings
        self.site = functools.cache(functools.partial(Site, folder))
        self.stream = functools.cache(self._stream)
        self.check = functools.cache(self._check)

    def _stream(self, sensors: int) -> Stream:
        """Load a site into a new daemon, feed it readings in lists, and restart it."""
        site, count = self.site(sensors), min(self._readings, _MOST_READINGS_A_SENSOR * sensors)
        readings = list(workload.readings(sensors, count))
        with ExitStack() as stack:
            live = Live(stack, RULES)
            live.feed(site.messages())
            loaded, earlier, earlier_s = (
                open_after(live.events),
                len(live.events),
                cpu_s(live.process),
            )
            seconds = live.feed(messages_of(readings, PER_LIST))
            busy_s, memory = cpu_s(live.process) - earlier_s, peak_mb(live.process)
            site.verify(live.events, readings, PER_LIST)
            events = len(live.events) - earlier
            restart_s = live.restart()
            return Stream(
                readings, seconds, busy_s, events, memory,
                live.store_mb(), restart_s, peak_mb(live.process), loaded,
            )  # fmt: skip

    def _check(self, sensors: int) -> Run:
        path = self.site(sensors).path
        return run(STARCLEAN, "check", RULES, path, "--format", "jsonl", exit_code=1)


def violations_of(result: Run) -> list[Violation]:
    return sorted(
        (e["rule"], e["subject"]) for e in msgspec.json.Decoder().decode_lines(result.output)
    )
