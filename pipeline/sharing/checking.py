"""`check` in shares."""

import functools
import itertools
import logging
import time
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from ...kernels.graph.pools import NO_TIME, SET_CELL
from ...kernels.jit import Array
from ...kernels.operators.series import SECOND
from ...storage.memory.arrays import grown
from ...storage.memory.graph import Graph
from ...storage.memory.writes import Batch, writes_of
from ...storage.messages.clock import horizon_ts, is_clock_set
from ...storage.reading.inputs import Inputs
from ...storage.reading.spool import Ticket
from ..api import Clock, Source, batches_of, outcome_of
from ..engine import Engine, ts_of_step
from ..rules.syntax import Rule
from ..state.announced import Event, key_of
from ..tuning import Tuning
from .needs import attributes_of, units_of
from .outline import Outline
from .pages import TICK, Job, Page, Selection, Ticker, Workers
from .shares import groups_of

log = logging.getLogger("starclean")


class Checked(NamedTuple):
    violations: list[Event]
    warnings: list[str]
    lacks_times: bool  # whether rules on time have found none
    overwritten: int  # how many values with a time were followed by another


class _OwnSubjects:
    """A `Share` that grows as the pages are read."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self._is_own = graph, np.zeros(0, np.bool_)  # by the number of the id

    def batches(self, pages: Iterable[Page]) -> Iterator[Batch]:
        for _, batch, is_own in pages:
            ids = np.unique(batch.writes["vertex"][is_own])
            numbers = self._graph.texts.numbers_of(batch.texts, ids)[ids]
            self._is_own = grown(self._is_own, len(self._graph.texts.by_number))
            self._is_own[numbers] = True
            yield batch

    def of(self, subjects: Array) -> Array:
        self._is_own = grown(self._is_own, len(self._graph.texts.by_number))
        return subjects[self._is_own[self._graph.arrays.vertices["name"][subjects]]]


class Check(NamedTuple):
    rules: Sequence[Rule]
    clock: Clock

    def on(self, pages: Iterator[Page], tuning: Tuning) -> tuple[bytes, int]:
        """Return the violations, and the second that the clock has reached, or else 0."""
        own = _OwnSubjects(graph := Graph())
        engine, violations, _ = outcome_of(
            self.rules, own.batches(pages), 1, tuning, self.clock, graph, own
        )
        return zlib.compress(msgspec.msgpack.encode(violations), 1), engine.history.now_s


def checked(
    rules: Iterable[Rule], sources: Iterable[Source], inputs: Inputs, clock: Clock, workers: Workers
) -> Checked:
    """Give the violations that `evaluated` does. The rules must not fix."""
    written = [*rules]
    rules = [rule for rule in written if not rule.predicts]
    inputs.by_time = any(rule.uses_time for rule in rules)
    Engine(rules).stages.view.models.require_all()
    units = units_of(rules)
    reader = _Reader(outline := Outline(Graph(), units), rules, clock)
    pieces = [*map(reader.take, batches_of(sources, inputs))]
    outline.finish()
    groups = groups_of(outline, units, workers.count)
    for group in (group for group in groups if group.is_whole):
        log.warning("%s, so a worker holds nearly all that is read there", group.why_whole())

    def pages(selection: Selection, owners: Array, share: int) -> Iterator[bytes]:
        for number, (writes, ticks) in enumerate(map(outline.kept, pieces)):
            is_own = owners[writes["vertex"]] == share
            yield from selection.packed(number, writes, selection.needs(writes), is_own, ticks)

    def jobs() -> Iterator[Job]:
        for group, share in itertools.product(groups, range(workers.count)):
            selection = Selection(outline, group.rules, group.held(outline, group.owners == share))
            work = Check(selection.narrowed(group.rules), clock)
            yield Job(work, functools.partial(pages, selection, group.owners, share))

    timed, others, now_s = list[Event](), list[Event](), 0
    for packed, reached_s in workers.run(jobs()):
        (timed if reached_s else others).extend(msgspec.msgpack.decode(zlib.decompress(packed)))
        now_s = reached_s or now_s
    ts = now_s or ts_of_step(None if reader.latest_ts == NO_TIME else reader.latest_ts)
    for event in others:
        event["ts"] = ts
    violations = sorted(timed + others, key=key_of)
    for seq, event in enumerate(violations, 1):
        event["seq"] = seq
    lacks_times = inputs.by_time and outline.weights.any() and reader.ticker.now_s == NO_TIME
    return Checked(violations, outline.warnings(written), bool(lacks_times), reader.overwritten)


class _Reader:
    def __init__(self, outline: Outline, rules: Sequence[Rule], clock: Clock) -> None:
        self.ticker, self.latest_ts, self.overwritten = Ticker(), NO_TIME, 0
        self._outline, self._lateness_s = outline, clock.lateness_s
        self._follows_steps = any(rule.clears_s for rule in rules)
        self._has_time = {outline.texts[n]: np.zeros(0, np.bool_) for n in attributes_of(rules)}

    def take(self, batch: Batch) -> Ticket:
        outline, limit_s = self._outline, time.time() + self._lateness_s + 1
        outline.add(writes := writes_of([batch], outline.texts))
        ticks = self.ticker.ticks(writes, int(limit_s * SECOND) if is_clock_set() else horizon_ts())
        self.latest_ts = int(writes["ts"].max(initial=self.latest_ts))
        self._count_overwritten(writes)
        if self._follows_steps:
            ticks = self._with_steps(writes, ticks)
        else:
            outline.survey(writes)
        return outline.keep((writes, ticks))

    def _with_steps(self, writes: Array, ticks: Array) -> Array:
        """`clear after` holds a violation that was open at the end of any step. Where those end
        rests on all vertices, and only the whole graph can tell."""
        graph, ends = self._outline.graph, []
        for start, end in itertools.pairwise(
            dict.fromkeys([0, *ticks["place"].tolist(), len(writes)])
        ):
            for done in graph.apply_in_steps(writes[start:end]):
                graph.end_step()
                ends += [(start + done, NO_TIME)] * (start + done < end)
        return np.sort(np.concatenate([ticks, np.array(ends, TICK)]), order="place")

    def _count_overwritten(self, writes: Array) -> None:
        timed = np.flatnonzero((writes["ts"] != NO_TIME) & (writes["action"] == SET_CELL))
        names, vertices = writes["key"][timed], writes["vertex"][timed]
        for name in self._has_time.keys() & np.unique(names).tolist():
            has_time = self._has_time[name] = grown(self._has_time[name], self._outline.size)
            some = vertices[names == name]
            self.overwritten += len(some) - len(np.unique(some[~has_time[some]]))
            has_time[some] = True
