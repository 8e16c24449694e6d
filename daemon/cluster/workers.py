"""Gives the shares of `check` and `clean` to a cluster's workers, one at a time to each."""

import functools
import itertools
import logging
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ...pipeline.rules.syntax import Apply, Rule
from ...pipeline.sharing.needs import parts_of, with_parts
from ...pipeline.sharing.pages import Job
from ..config import EngineSettings
from . import tasks
from .client import Cluster

log = logging.getLogger("starclean")


class _Started(NamedTuple):
    worker: str
    future: Any
    parts: Callable[[], Iterator[bytes]]


class DaskWorkers:
    """`rules` are those given, as the workers can run them."""

    def __init__(
        self, cluster: Cluster, rules: Iterable[Rule], settings: EngineSettings,
        say: Callable[[str], None] = lambda _: None,
    ) -> None:  # fmt: skip
        self.count = len(cluster.workers())
        self.rules = [with_parts(rule, _with_absolute_path) for rule in rules]
        functions = {part.function for part in parts_of(self.rules) if part.function}
        self._digests = {each: tasks.digest_of(each) for each in functions if each.path}
        self._cluster, self._settings, self._say = cluster, settings, say
        self._done, self._remarked = 0, set[str]()

    def run(self, jobs: Iterable[Job]) -> Iterator[Any]:
        started = deque[_Started]()
        for job in jobs:
            while not (idle := {*self._cluster.workers()} - {each.worker for each in started}):
                yield self._finish(started.popleft())
            self._report()
            worker, parts = min(idle), functools.partial(self._parts, job)
            started.append(_Started(worker, self._cluster.start(worker, parts()), parts))
        while started:
            yield self._finish(started.popleft())

    def _parts(self, job: Job) -> Iterator[bytes]:
        order = tasks.Order(job.work, self._settings, self._digests)
        return itertools.chain([pickle.dumps(order)], job.pages())

    def _finish(self, started: _Started) -> Any:
        result, remarks = self._cluster.finish(started.future, started.parts, self._report)
        for topic in sorted(remarks.keys() - self._remarked):
            log.log(remarks[topic][0], "%s", remarks[topic][1])
        self._remarked.update(remarks)
        self._done += 1
        return result

    def _report(self) -> None:
        self._say(f"judging on the cluster, shares done: {self._done}")


def _with_absolute_path(part: Apply) -> Apply:
    """A worker has a working folder of its own."""
    if not (part.function and part.function.path):
        return part
    return replace(
        part, function=replace(part.function, path=str(Path(part.function.path).absolute()))
    )
