"""The open violations as *alarms*. An alarm is what a person is told once: a single violation, or
all of one rule that have the same cause."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, get_args

import msgspec
import numpy as np

from ...kernels.jit import Array
from ...pipeline.engine import Engine
from ...pipeline.rules.syntax import Rule, Severity
from ...pipeline.state.announced import Event
from ...storage.archive.episodes import Position
from .causes import FEWEST, causes_of, falling_silent, like_these
from .decisions import Decision
from .topology import Edges, Topology

SEVERITIES: tuple[str, ...] = get_args(Severity)  # the gravest is last


class Violation(msgspec.Struct, gc=False):
    rule: str
    vertex: str
    severity: str
    event: Event  # that opened it; it has `seq`, `ts`, `values` and perhaps `message`
    place: str | None = None
    cause: str | None = None
    mute: Decision | None = None
    ack: Decision | None = None

    @property
    def is_quiet(self) -> bool:
        return bool(self.mute or self.ack)


class Alarm(msgspec.Struct, gc=False):
    rule: str
    vertex: str  # the cause, if there is one
    severity: str
    violations: list[Violation]  # in the order in which they opened
    behind: int = 0  # for a cause, how many vertices behind it could break the rule
    place: str | None = None
    falling_silent: int = 0  # of those, under a rule on silence that they have yet to break

    @property
    def is_quiet(self) -> bool:
        return all(violation.is_quiet for violation in self.violations)


class _Reach(NamedTuple):
    """The last fields of an alarm."""

    behind: int = 0
    place: str | None = None
    falling_silent: int = 0


class Survey(NamedTuple):
    """What a board needs of the graph. It is made on the engine's thread."""

    edges: Edges
    numbers: dict[str, int]  # of the vertices that break a rule, or that a decision names
    is_like: dict[str, Array]  # these two are by rule
    falling_silent: dict[str, Array]

    @classmethod
    def of(
        cls, engine: Engine, rules: Mapping[str, Rule], subjects: Mapping[str, list[str]],
        others: Iterable[str],
    ) -> "Survey":  # fmt: skip
        ids = [*dict.fromkeys([*others, *(name for some in subjects.values() for name in some)])]
        graph, is_like, silent = engine.graph, {}, {}
        numbers = dict(zip(ids, graph.vertices_named(ids).tolist(), strict=True))
        for name, some in subjects.items():
            rule, broken = rules.get(name), _numbered(numbers, some)
            quiet = falling_silent(graph, engine.history, rule, broken)
            if len(broken) + len(quiet) >= FEWEST:
                is_like[name] = like_these(graph, rule, broken)
                silent[name] = quiet[is_like[name][quiet]]
        return cls(Edges.of(graph), numbers, is_like, silent)


def _numbered(numbers: Mapping[str, int], ids: Iterable[str]) -> Array:
    found = np.array([numbers.get(name, 0) for name in ids], np.int64)
    return found[found != 0]


class Board:
    """Nothing in it changes once it is made.

    `alarms` has first those that are neither muted nor acknowledged, and among those the gravest,
    then the largest, then the newest.
    """

    def __init__(
        self, position: Position, events: Sequence[Event], rules: Mapping[str, Rule],
        decisions: Iterable[Decision], survey: Survey | None, topology: Topology | None,
    ) -> None:  # fmt: skip
        self.position, self.topology = position, topology
        self.decisions = sorted(decisions, key=lambda decision: decision.at)
        self._numbers = survey.numbers if survey else {}
        self._hubs: dict[str, int] = {}
        self.violations = [
            Violation(e["rule"], e["subject"], _severity(e, rules), e)
            for e in sorted(events, key=lambda event: event["seq"])
        ]
        counts: dict[tuple[str, str], _Reach] = {}
        if survey and topology:
            counts = self._find_causes(survey, topology)
        self._quieting = self._by_target()
        for violation in self.violations if self._quieting else ():
            violation.mute = self._covering("mute", violation)
            violation.ack = self._covering("ack", violation)
        groups = defaultdict[tuple[str, str], list[Violation]](list)
        for violation in self.violations:
            groups[violation.rule, violation.cause or violation.vertex].append(violation)
        self.alarms = [
            Alarm(*key, some[0].severity, some, *counts.get(key, _Reach(place=some[0].place)))
            for key, some in groups.items()
        ]
        self.alarms.sort(key=_urgency)

    def number_of(self, vertex: str) -> int:
        """Return the topology's number for a vertex that breaks a rule or is a cause, or 0."""
        return self._numbers.get(vertex) or self._hubs.get(vertex, 0)

    def mute_of(self, event: Event) -> Decision | None:
        """Return what mutes a violation that is not on the board, since it has closed."""
        return self._covering("mute", Violation(event["rule"], event["subject"], "", event))

    def _find_causes(self, survey: Survey, topology: Topology) -> dict[tuple[str, str], _Reach]:
        numbers = np.array([survey.numbers.get(v.vertex, 0) for v in self.violations], np.int64)
        places = topology.places_of(numbers).tolist()
        names: dict[int, Any] = {place: topology.id_of(place) for place in {*places} - {0}}
        by_rule = defaultdict[str, dict[int, Violation]](dict)
        counts: dict[tuple[str, str], _Reach] = {}
        for violation, number, place in zip(self.violations, numbers.tolist(), places, strict=True):
            violation.place, by_rule[violation.rule][number] = names.get(place), violation
        for rule, is_like in survey.is_like.items():
            own = by_rule[rule]
            own.pop(0, None)
            suspects = np.union1d(np.array([*own], np.int64), survey.falling_silent[rule])
            for hub, members, count in causes_of(topology, suspects, is_like):
                if not (broken := [number for number in members.tolist() if number in own]):
                    continue
                cause, [place] = topology.id_of(hub), topology.places_of(np.array([hub])).tolist()
                self._hubs[cause] = hub
                before = counts.get((rule, cause), _Reach())
                counts[rule, cause] = _Reach(
                    before.behind + count,
                    topology.id_of(place) if place else None,
                    before.falling_silent + len(members) - len(broken),
                )
                for number in broken:
                    own[number].cause = cause
                if hub in own and not own[hub].cause:
                    own[hub].cause = cause
        return counts

    def _by_target(self) -> dict[str | None, list[Decision]]:
        found = defaultdict[str | None, list[Decision]](list)
        for decision in (each for each in self.decisions if each.action in ("mute", "ack")):
            found[decision.vertex].append(decision)
            hub = self._numbers.get(decision.vertex or "", 0) if decision.reaches_behind else 0
            for member in self.topology.behind(hub).tolist() if hub and self.topology else ():
                assert self.topology
                found[self.topology.id_of(member)].append(decision)
        return dict(found)

    def _covering(self, action: str, violation: Violation) -> Decision | None:
        """A decision on a vertex is also for the violations of which it is the cause."""
        for target in violation.vertex, violation.cause, None:
            for decision in self._quieting.get(target, ()):
                is_reached = decision.behind or violation.rule in decision.caused
                is_own = decision.vertex == target or (target == violation.vertex and is_reached)
                is_seen = action == "mute" or violation.event["seq"] <= decision.seq
                is_of_rule = decision.rule in (None, violation.rule)
                if decision.action == action and is_own and is_seen and is_of_rule:
                    return decision
        return None


def _severity(event: Event, rules: Mapping[str, Rule]) -> str:
    rule = rules.get(event["rule"])
    return rule.severity if rule else event.get("severity", "warning")


def _urgency(alarm: Alarm) -> tuple[bool, int, int, int]:
    newest = alarm.violations[-1].event["seq"]
    return alarm.is_quiet, -SEVERITIES.index(alarm.severity), -len(alarm.violations), -newest
