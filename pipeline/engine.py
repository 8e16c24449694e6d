"""The engine: one step from changes of the graph to events. Every command runs this one."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..kernels.jit import Array
from ..kernels.timeline import ID_SLOT
from ..storage.arrays import grown
from ..storage.graph import Graph
from ..storage.timestamps import to_seconds
from ..storage.updates import Message
from ..storage.values import same_value
from ..storage.writes import writes_of
from .chase import Chase
from .effort import Effort
from .layers import DEFAULT_ROUNDS, Layers
from .ledger import Event, Key, Ledger
from .matcher import Matcher
from .rules.syntax import TRUTH, Rule, reads_of
from .view import Changes, View

_LIMIT_WARNING_EVERY_S = 60

log = logging.getLogger("starclean")


class Engine:
    """Keeps the violations and fixes of a graph.

    A given `graph` must not have ended a step yet. The first evaluation compares all that it
    finds with the `ledger`, so a restart announces only what differs.
    """

    def __init__(
        self,
        rules: Iterable[Rule],
        *,
        rounds: int = DEFAULT_ROUNDS,
        graph: Graph | None = None,
        ledger: Ledger | None = None,
    ) -> None:
        rules = sorted(rules, key=lambda rule: rule.name)
        self.graph, self.ledger, self.effort = graph or Graph(), ledger or Ledger(), Effort()
        self._layers = Layers.for_rounds(rounds)
        self._view = View(self.graph, rules)
        self._matchers = [Matcher(rule, self._view, self._layers, self.effort) for rule in rules]
        self._chase = Chase(self._view, self._matchers, self._layers, self.effort)
        self._open = np.zeros((0, len(rules)), np.bool_)  # [subject, rule]
        self._unconfirmed = list(self.ledger.standing)
        self._next_warning = 0.0

    def load(self, messages: Iterable[Message]) -> None:
        """Apply messages, leaving their evaluation for later."""
        self.graph.apply(writes_of(messages, self.graph.texts))

    def steps(self, messages: Iterable[Message]) -> Iterator[list[Event]]:
        """Apply and evaluate messages, in as few steps as hide no overwritten value."""
        started = time.perf_counter()
        for _ in self.graph.apply_in_steps(writes_of(messages, self.graph.texts)):
            self.effort.apply_s += time.perf_counter() - started
            yield self.evaluate()
            started = time.perf_counter()

    def evaluate(self) -> list[Event]:
        """End the step, and return its events."""
        started = time.perf_counter()
        records, latest_ts = self.graph.end_step()
        findings = self._findings(records)
        ts = round(time.time(), 3) if latest_ts is None else to_seconds(latest_ts)
        events = self.ledger.announce(findings, ts) if findings else []
        self.effort.evaluate_s += time.perf_counter() - started
        return events

    def _findings(self, records: Array) -> dict[Key, Event | None]:
        changes, candidates = self._view.absorb(records)
        self._open = grown(self._open, self._view.capacity)
        findings: dict[Key, Event | None] = dict.fromkeys(self._unconfirmed)
        self._unconfirmed = []
        for number in range(len(self._matchers)):
            findings.update(self._changed_violations(number, changes))

        limits = self.effort.round_limits
        cells = {(vertex, self._view.names[slot]) for vertex, slot in self._chase.run()}
        if self.effort.round_limits > limits:
            self._warn_of_limit()
        findings.update(
            self._fix(vertex, name) for vertex, name in cells.union(map(tuple, candidates))
        )
        return findings

    def violations(self) -> list[Event]:
        """Return the open violations' events, with counts and witnesses as they are now."""
        events = []
        for number, matcher in enumerate(self._matchers):
            subjects = np.flatnonzero(self._open[:, number]).astype(np.int32)
            found = dict(self._describe(matcher, subjects, matcher.tally(subjects, 0)))
            events += [self.ledger.standing[key] | found[key] for key in sorted(found)]
        return events

    def fixes(self) -> list[Event]:
        """Return the events of the fixes that stand."""
        standing = self.ledger.standing
        return [standing[key] for key in sorted(standing) if key[0] == "fix"]

    def pairs(self) -> Iterator[Event]:
        """Yield every disagreeing pair, in order of rule, subject and partner."""
        id_of = self.graph.id_of
        everyone = np.array(sorted(range(1, self.graph.vertex_count + 1), key=id_of), np.int32)
        for matcher in self._matchers:
            for pairs in matcher.pairs(everyone, 0):
                for subject, partner in sorted(
                    (id_of(s), id_of(p)) for s, p, _, _ in pairs.tolist()
                ):
                    yield {
                        "type": "pair",
                        "rule": matcher.rule.name,
                        "subject": subject,
                        "partner": partner,
                    }

    def _changed_violations(
        self, number: int, changes: Changes
    ) -> Sequence[tuple[Key, Event | None]]:
        matcher = self._matchers[number]
        subjects = matcher.wake(changes)
        if not len(subjects):
            return ()
        tallies = matcher.tally(subjects, 0)
        self._chase.consider(matcher, subjects, tallies)
        violated, is_open = tallies["violated"], self._open[:, number]
        flipped = (violated != is_open[subjects]).nonzero()[0]
        if not len(flipped):
            return ()
        subjects, tallies, violated = subjects[flipped], tallies[flipped], violated[flipped]
        is_open[subjects] = violated
        closed = [(self._key(matcher, subject), None) for subject in subjects[~violated].tolist()]
        return [*closed, *self._describe(matcher, subjects[violated], tallies[violated])]

    def _key(self, matcher: Matcher, subject: int) -> Key:
        return "violation", matcher.rule.name, self.graph.id_of(subject)

    def _describe(
        self, matcher: Matcher, subjects: Array, tallies: Array
    ) -> Iterator[tuple[Key, Event]]:
        rule, view = matcher.rule, self._view
        witnesses = defaultdict(list)
        for pairs in matcher.witnesses(subjects):
            for subject, partner, own_row, other_row in pairs.tolist():
                match = matcher.match_of(own_row, other_row)
                witnesses[subject].append((self.graph.id_of(partner), match))
        own = [read for read in reads_of(rule.then) if read.variable == rule.subject]
        counts = tallies["agree"].tolist(), tallies["disagree"].tolist()
        for subject, agree, disagree in zip(subjects.tolist(), *counts, strict=True):
            key = self._key(matcher, subject)
            values = {
                f"{read.variable}.{read.attribute}": view.value(
                    subject, view.slots[read.attribute], 0
                )
                for read in own
            }
            yield key, {
                "rule": rule.name,
                "subject": key[2],
                "agree": agree,
                "disagree": disagree,
                "witnesses": [match for _, match in sorted(witnesses[subject])],
                "values": values,
            }  # fmt: skip

    def _fix(self, vertex: int, name: int) -> tuple[Key, Event | None]:
        key = "fix", self.graph.id_of(vertex), self.graph.texts.by_number[name]
        slot = self._view.slots.get(key[2])
        old, truth = (key[1], None) if slot == ID_SLOT else self.graph.attribute(vertex, name)
        new = old if slot is None else self._view.value(vertex, slot, self._layers.clean)
        if truth is not None:
            old, new = truth if old is None else old, truth
        if slot is not None and not self._view.is_fixed(vertex, slot):
            self._chase.forget(vertex, slot)
        if same_value(old, new):
            return key, None
        rules = (
            self._chase.rules_behind(vertex, slot)
            if truth is None and slot is not None
            else [TRUTH]
        )
        return key, {"rules": rules, "vertex": key[1], "attr": key[2], "old": old, "new": new}

    def _warn_of_limit(self) -> None:
        if time.monotonic() >= self._next_warning:
            self._next_warning = time.monotonic() + _LIMIT_WARNING_EVERY_S
            log.warning(
                "a phase of the chase reached its limit of %d rounds, so fixes further along a "
                "chain may be missing; raise the limit to get them",
                len(self._layers.voting),
            )
