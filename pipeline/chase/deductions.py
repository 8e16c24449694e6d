"""The deduced edges of one round of the chase.

An edge holds from the layer after that of its first support, and a support reads only its own
layer. So edges that support each other in a circle fall with whatever began it.
"""

from typing import NamedTuple

from ...kernels.graph.links import NEVER
from ...kernels.jit import Array
from ...kernels.join.tally import PARTNER, SUBJECT
from ..execution.rule_evaluator import RuleEvaluator
from ..execution.stages import Stages
from ..operators.paths.adjacency import Edge
from ..operators.paths.relations import Links
from ..rules.forms import Deduction, form_of
from ..state.view import Changes


class Support(NamedTuple):
    layer: int
    rule: str
    subject: int
    partner: int


class Deductions:
    def __init__(self, links: Links, stages: Stages) -> None:
        self._links, self._stages = links, stages
        self.supports: dict[Edge, set[Support]] = {}
        self._by_subject: dict[int, set[tuple[Edge, Support]]] = {}
        self._revised: set[Edge] = set()

    def first_supports(self, edge: Edge) -> list[Support]:
        supports = sorted(self.supports.get(edge, ()))
        return [support for support in supports if support.layer == supports[0].layer]

    def has_any(self, rule: str, subject: int) -> bool:
        return any(support.rule == rule for _, support in self._by_subject.get(subject, ()))

    def take_revised(self) -> set[Edge]:
        revised, self._revised = self._revised, set()
        return revised

    def redo(
        self, evaluators: tuple[RuleEvaluator, ...], subjects: Array, layer: int
    ) -> tuple[Array, Changes]:
        """Deduce afresh for each subject, up to its horizon. Return those, and what has changed."""
        stages, found = self._stages, dict[int, set[tuple[Edge, Support]]]()
        tallies = stages.tally(evaluators, subjects, layer)
        for evaluator, violated in zip(evaluators, tallies["violated"], strict=True):
            form = form_of(evaluator.rule)
            assert isinstance(form, Deduction)
            label = stages.view.graph.texts[form.label]
            for pairs in stages.pairs(evaluator, subjects[violated], layer):
                for own, other in pairs[:, [SUBJECT, PARTNER]].tolist():
                    edge = (own, label, other) if form.outward else (other, label, own)
                    support = Support(layer, evaluator.rule.name, own, other)
                    found.setdefault(own, set()).add((edge, support))
        assert evaluators[0].phase
        horizons, before = tallies["horizon"].min(axis=0), dict[Edge, int]()
        ends = horizons.clip(max=evaluators[0].phase.stop).tolist()
        for subject, end in zip(subjects.tolist(), ends, strict=True):
            self._replace(subject, range(layer, end), found.get(subject, set()), before)
        self._revised.update(before)
        moved = {edge: now for edge, was in before.items() if (now := self._since(edge)) != was}
        return horizons, self._links.deduce(moved)

    def _replace(
        self, subject: int, layers: range, new: set[tuple[Edge, Support]], before: dict[Edge, int]
    ) -> None:
        own = self._by_subject.pop(subject, set())
        for edge, support in (differing := {each for each in own if each[1].layer in layers} ^ new):
            before.setdefault(edge, self._since(edge))
            self.supports.setdefault(edge, set()).symmetric_difference_update([support])
            if not self.supports[edge]:
                del self.supports[edge]
        if own := own ^ differing:
            self._by_subject[subject] = own

    def _since(self, edge: Edge) -> int:
        return min(self.supports[edge]).layer + 1 if edge in self.supports else NEVER
