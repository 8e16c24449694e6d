"""Takes the selected profiles, the likeliest duplicates first, and closes the entity of each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...kernels.jit import Array
from ...storage.disk.history import History
from ...storage.errors import InputError, printable
from ...storage.memory.graph import Graph
from ..execution.stages import Stages
from ..operators.base import Context, Step
from ..operators.chain import Chain
from ..operators.registry import Rewritten
from ..rules.forms import Merge, form_of
from ..rules.syntax import Rule
from ..state.layers import Layers
from ..state.view import NO_CHANGES
from ..stats import Stats
from ..tuning import Tuning
from .matchers import BACKWARD, FORWARD, Matcher, split


@dataclass(frozen=True)
class Steps:
    least_overlap: float = 0  # the only one that can change an entity
    blocking: bool = True
    scheduling: bool = True
    transitivity: bool = True


def merges(rule: Rule) -> bool:
    return isinstance(form_of(rule), Merge) and rule.fix != "none"


def _has_paths(rule: Rule) -> bool:
    return not all(isinstance(route, str) for route in rule.routes)


class Resolver:
    """`selection` is a rule that the wanted vertices break."""

    def __init__(self, graph: Graph, rules: Sequence[Rule], selection: Rule, steps: Steps) -> None:
        merging = [*filter(merges, rules)]
        if not merging:
            raise InputError("no rule merges: one needs `then x.id = y.id`")
        for rule in (selection, *merging):
            if rule.uses_time or any(p.link or p.over for p in rule.parts) or _has_paths(rule):
                cause = "has time, a path, an aggregate or an edge in `where`; use `starclean fix`"
                raise InputError(printable(f"the rule {rule.name} {cause}"))
        plain = Rewritten(replace(rule, best=None, cap=None) for rule in (selection, *merging))
        splits = [
            split(
                replace(rule, where=other.where),
                blocks=steps.blocking,
                least_overlap=steps.least_overlap,
            )
            for rule, other in zip(merging, plain.rules[1:], strict=True)
        ]
        run = [
            replace(plain.rules[0], fix="none"),
            *(rule for each in splits for rule in each.blocking),
        ]
        scored = [replace(s.rule, best=e) for s in splits for e in (s.rule.best, s.overlap)]
        stats, tuning = Stats(), Tuning(bundling="always")
        view = plain.view(graph, stats, [*run, *scored])
        view.models.require_all()
        self._stages, self._steps = Stages(view, run, Layers.for_rounds(1), tuning, stats), steps
        operators = Chain(plain.operators, Context(view, History(graph), tuning, stats))
        list(self._stages.affected(operators.before_rules(Step(view.absorb(NO_CHANGES)[0]))))
        evaluators = self._stages.evaluators
        self._matchers = [
            Matcher(each, self._stages, evaluators[1 + 2 * n : 3 + 2 * n])
            for n, each in enumerate(splits)
        ]
        self._is_placed = np.zeros(
            view.capacity, np.bool_
        )  # in this entity, or in one that is closed
        self._nobody = np.zeros_like(self._is_placed)

    @property
    def comparisons(self) -> int:
        return sum(matcher.comparisons for matcher in self._matchers)

    def entities(self) -> Iterator[list[int]]:
        """Yield the members of each entity that has a selected one. No work is done ahead."""
        everyone = np.arange(1, self._stages.view.graph.vertex_count + 1, dtype=np.int32)
        selected = everyone[
            self._stages.tally(self._stages.evaluators[:1], everyone, 0)[0]["violated"]
        ]
        weights: Array = np.ones(len(selected))
        if self._steps.scheduling:
            weights = np.sum(
                [matcher.weights(selected)[selected] for matcher in self._matchers], axis=0
            )
        for place in np.argsort(-weights, kind="stable").tolist():
            if not self._is_placed[vertex := int(selected[place])]:
                self._is_placed[vertex] = True
                yield self._closed(vertex) if weights[place] else [vertex]

    def _closed(self, start: int) -> list[int]:
        members = [start]
        for vertex in members:
            for other in self._partners(vertex):
                if not self._is_placed[other]:
                    self._is_placed[other] = True
                    members.append(other)
        return members

    def _partners(self, vertex: int) -> Iterator[int]:
        skipped = self._is_placed if self._steps.transitivity else self._nobody
        for matcher in self._matchers:
            cap = matcher.rule.cap
            if not (cap or matcher.rule.best):
                for direction in FORWARD, BACKWARD:
                    yield from matcher.matches(vertex, direction, skipped)
            elif not cap or self._is_small(vertex, cap):
                yield from matcher.linked(vertex)

    def _is_small(self, start: int, cap: int) -> bool:
        group, capped = [start], [matcher for matcher in self._matchers if matcher.rule.cap]
        for vertex in group:
            group += set[int]().union(*(matcher.linked(vertex) for matcher in capped)) - {*group}
            if len(group) > cap:
                return False
        return True
