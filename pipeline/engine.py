"""The engine: one step from changes of the graph to events. Every command runs this one."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import UTC, tzinfo

import numpy as np

from ..kernels.jit import Array
from ..storage.disk.history import History
from ..storage.memory.graph import NO_TIMES, Graph
from ..storage.memory.writes import writes_of
from ..storage.messages.timestamps import to_seconds
from ..storage.messages.updates import Message
from .activity import Work, activity
from .chase.rounds import Chase
from .event_builder import EventBuilder
from .execution.stages import Share, Stages
from .operators.base import NO_WRITES, Context, Step
from .operators.chain import Chain
from .operators.lateness import DEFAULT_LATENESS_S, Lateness
from .operators.registry import Rewritten
from .rules.syntax import Rule
from .state.announced import Announced, Event, Findings, Key
from .state.layers import DEFAULT_ROUNDS, Layers
from .state.view import NO_VERTICES
from .stats import Stats
from .tuning import Tuning

_LIMIT_WARNING_EVERY_S = 60
_MAKING_EVENTS = Work((), "making events")

log = logging.getLogger("starclean")


def ts_of_step(latest_ts: int | None) -> float:
    return round(time.time(), 3) if latest_ts is None else to_seconds(latest_ts)


class Engine:
    """Keeps the violations and fixes of a graph.

    The first evaluation looks at the whole graph and compares what it finds with `announced`, so
    an engine that takes over from another, or from before a restart, announces only what differs.

    With a `share` it finds the violations of those subjects alone, and its rules must not fix.
    """

    def __init__(
        self,
        rules: Iterable[Rule],
        *,
        rounds: int = DEFAULT_ROUNDS,
        graph: Graph | None = None,
        announced: Announced | None = None,
        tuning: Tuning | None = None,
        stats: Stats | None = None,
        share: Share | None = None,
        history: History | None = None,
        lateness_s: int = DEFAULT_LATENESS_S,
        zone: tzinfo = UTC,
    ) -> None:
        self.rules = sorted(rules, key=lambda rule: rule.name)
        plain, tuning = Rewritten(self.rules), tuning or Tuning()
        self.graph, self.announced = graph or Graph(), announced or Announced()
        self.stats, self.history = stats or Stats(), history or History(self.graph)
        self.layers = Layers.for_rounds(rounds)
        self.graph.drop_hidden_edges()  # of an engine before this one
        view = self._view = plain.view(self.graph, self.stats)
        self.stages = Stages(view, plain.rules, self.layers, tuning, self.stats)
        context = Context(
            view, self.history, tuning, self.stats, self.announced, Lateness(lateness_s), zone,
            self.stages.buffers,
        )  # fmt: skip
        self.operators = Chain(plain.operators, context)
        self.clock = self.operators.clock
        self.chase = Chase(view, self.stages, self.layers, self.stats, self.operators)
        self._event_builder = EventBuilder(self.stages, self.chase, plain.rules)
        self._unconfirmed = self._presume_open()
        self.concerned: list[Array] = []  # whose verdict or fix the last step may have changed
        self._next_warning = 0.0
        self._share = share

    def _presume_open(self) -> list[Key]:
        """Have the rules report only what differs from what stands. Return the rest."""
        evaluators = {evaluator.rule.name: evaluator for evaluator in self.stages.evaluators}
        subjects, rest = defaultdict(list), []
        for key in self.announced.standing:
            if key[0] == "violation" and key[1] in evaluators:
                subjects[key[1]].append(key[2])
            elif key[0] in ("violation", "fix"):
                rest.append(key)
        for name, ids in subjects.items():
            vertices = self.graph.vertices_named(ids)
            evaluators[name].prepare()
            evaluators[name].is_open[vertices[vertices != 0]] = True
            rest += [("violation", name, ids[at]) for at in np.flatnonzero(vertices == 0).tolist()]
        return rest

    def load(self, messages: Iterable[Message]) -> None:
        """Apply messages, leaving their evaluation for later. `for` sees nothing of them."""
        writes = writes_of(messages, self.graph.texts)
        if not self.clock:
            return self.graph.apply(writes)
        for part, second, is_timed in self.clock.parts(writes, None):
            self.clock.jump(second, is_timed)
            self.graph.apply(part, written := np.empty(len(part), np.int64))
            self.operators.load(self.clock.step(writes=part, written=written))

    def steps(self, messages: Iterable[Message]) -> Iterator[list[Event]]:
        """Apply and evaluate messages, in as few steps as hide no overwritten value."""
        return (events for _, events in self.steps_with_writes(messages))

    def steps_with_writes(
        self, messages: Iterable[Message], reached_s: int | None = None
    ) -> Iterator[tuple[Array, list[Event]]]:
        """`reached_s` is the time for messages that have none. By default the clock stays."""
        started = time.perf_counter()
        writes = writes_of(messages, self.graph.texts)
        self.stats.apply_s += time.perf_counter() - started
        yield from self.steps_of(writes, reached_s)

    def steps_of(
        self, writes: Array, reached_s: int | None = None
    ) -> Iterator[tuple[Array, list[Event]]]:
        """Do the same for writes that have the graph's text numbers."""
        if not (clock := self.clock):
            yield from self._applied(writes, NO_TIMES)
            return
        for part, second, is_timed in clock.parts(writes, reached_s):
            for due_s in clock.passes(second, is_timed):
                yield NO_WRITES, self.evaluate(due_s)
            yield from self._applied(part, np.empty(len(part), np.int64))

    def _applied(self, writes: Array, written: Array) -> Iterator[tuple[Array, list[Event]]]:
        started, start = time.perf_counter(), 0
        for end in self.graph.apply_in_steps(writes, written):
            self.stats.apply_s += time.perf_counter() - started
            yield writes[start:end], self.evaluate(None, writes[start:end], written[start:end])
            started, start = time.perf_counter(), end

    def wait_until(self, second: int) -> Iterator[list[Event]]:
        """Let time pass with no message: make a step at each deadline up to this second."""
        return map(self.evaluate, self.clock.waits(second) if self.clock else ())

    def evaluate(
        self, ts: float | None = None, writes: Array = NO_WRITES, written: Array = NO_TIMES
    ) -> list[Event]:
        """End the step in which the graph has applied `writes`, and return its events."""
        started = activity.step_began_s = time.perf_counter()
        records, latest_ts = self.graph.end_step()
        changes, candidates = self._view.absorb(records)
        step = self.clock.step(changes, writes, written) if self.clock else Step(changes)
        findings = self._findings(step, candidates)
        events, self.concerned = [], findings.vertices
        if findings.states or findings.turns:
            events = self.announced.announce(findings, ts_of_step(latest_ts) if ts is None else ts)
        self.stages.review()
        self.stats.evaluate_s += time.perf_counter() - started
        activity.step_began_s = None
        return events

    def _findings(self, step: Step, candidates: list[list[int]]) -> Findings:
        """`candidates` are the (vertex, name) whose fix the step may have changed by itself."""
        findings, self._unconfirmed = Findings(self._unconfirmed), []
        changes = self.operators.before_rules(step)
        for report in self.stages.detect(changes, self._share):
            self.chase.schedule(report.evaluator, report.due, 0)
            if len(report.flips):
                if self.clock:
                    shown = report.matches.ravel() if report.evaluator.rule.message else NO_VERTICES
                    self.operators.refresh(np.concatenate([report.flips[:, 0], shown]))
                self._event_builder.add_violations(report, findings)

        limits = self.stats.round_limits
        cells = self.chase.run()
        if candidates:
            cells.update([(vertex, name) for vertex, name in candidates])
        if self.stats.round_limits > limits:
            self._warn_of_limit()
        rounds, self.chase.log = self.chase.log, []
        for _, vertex, slot, _ in self.operators.after_chase(step, [changes, *rounds]):
            cells.add((vertex, self._view.names[slot]))
        activity.work = _MAKING_EVENTS
        if cells:
            self._event_builder.add_fixes(cells, findings)
        for deduced in self.chase.deductions.take_revised():
            self._event_builder.add_edges(deduced, findings)
        self.operators.report(findings)
        return findings

    def pairs(self) -> Iterator[Event]:
        """Yield every disagreeing pair, in order of rule, subject and partner."""
        id_of = self.graph.id_of
        everyone = np.array(sorted(range(1, self.graph.vertex_count + 1), key=id_of), np.int32)
        for evaluator in self.stages.evaluators:
            for pairs in self.stages.pairs(evaluator, everyone, 0):
                for subject, partner in sorted(
                    (id_of(s), id_of(p)) for s, p, _, _ in pairs.tolist()
                ):
                    yield {
                        "type": "pair",
                        "rule": evaluator.rule.name,
                        "subject": subject,
                        "partner": partner,
                    }

    def _warn_of_limit(self) -> None:
        if time.monotonic() >= self._next_warning:
            self._next_warning = time.monotonic() + _LIMIT_WARNING_EVERY_S
            log.warning(
                "a phase of the chase reached its limit of %d rounds, so fixes further along a "
                "chain may be missing; raise the limit to get them",
                len(self.layers.voting),
            )
