"""The deduced edges of one round of the chase.

Each rule's edges are hidden edges under a slot of its own. One holds from the layer after that in
which the rule first found it, and a rule reads only its own layer. So edges that support each other
in a circle fall with whatever began it.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...kernels.graph.links import FAR, NEAR, NEVER, SINCE
from ...kernels.graph.timeline import FOREVER
from ...kernels.jit import Array
from ...kernels.join.tally import PARTNER, SUBJECT
from ..activity import activity
from ..execution.rule_evaluator import EDGE_SLOT, RuleEvaluator
from ..execution.stages import Stages
from ..rules.forms import deduced_by, deduction_of
from ..state.view import NO_VERTICES, Changes

_EDGE_BYTES = 1200  # with its rows and its event
_NO_PAIRS = np.zeros(0, np.int64)


class Deducer(NamedTuple):
    evaluator: RuleEvaluator
    slot: int
    label: str
    outward: bool  # from the subject


class Deduced(NamedTuple):
    """Some edges of one label. `since` [rule, edge] is the first layer of each under each rule."""

    label: str
    src: Array
    dst: Array
    deducers: list[Deducer]
    since: Array

    def rules(self) -> list[list[str]]:
        """For each edge, name the rules that deduce it first."""
        names = [deducer.evaluator.rule.name for deducer in self.deducers]
        is_first = (self.since == self.since.min(axis=0)) & (self.since != NEVER)
        sets = np.ascontiguousarray(is_first.T).view((np.void, len(names))).ravel()
        _, firsts, places = np.unique(sets, return_index=True, return_inverse=True)
        named = [[names[rule] for rule in np.flatnonzero(is_first[:, edge])] for edge in firsts]
        return [[*named[place]] for place in places.tolist()]


class Deductions:
    def __init__(self, stages: Stages, follow: Callable[[Changes, int], Changes]) -> None:
        """`follow` takes the edges of a layer, and returns what they change for the rules."""
        self._stages, self._view, self._follow = stages, stages.view, follow
        self._deducers = {
            evaluator: Deducer(evaluator, self._view.slots[deduced_by(evaluator.rule)], *form)
            for evaluator in stages.evaluators
            if evaluator.slot == EDGE_SLOT and (form := deduction_of(evaluator.rule))
        }
        self._revised: dict[str, list[Array]] = {}  # by label: src << 32 | dst
        for deducer in self._deducers.values():  # so that no message waits for the compiler
            self._view.links_at(deducer.slot, NO_VERTICES, are_near=True)
            self._deduced(deducer.label, _NO_PAIRS)

    def has_any(self, evaluator: RuleEvaluator, subject: int) -> bool:
        _, slot, _, outward = self._deducers[evaluator]
        return bool(self._view.linked(slot, subject, is_near=outward))

    def at(self, vertex: int) -> Iterator[Deduced]:
        """Yield the deduced edges that start or end at a vertex."""
        found, vertices = dict[str, list[Array]](), np.array([vertex], np.int32)
        for _, slot, label, _ in self._deducers.values():
            sides = (self._view.links_at(slot, vertices, are_near=side) for side in (True, False))
            found.setdefault(label, []).extend(map(_keys, sides))
        return (self._deduced(label, np.concatenate(keys)) for label, keys in found.items())

    def take_revised(self) -> list[Deduced]:
        revised, self._revised = self._revised, {}
        activity.deduced = 0
        return [self._deduced(label, np.concatenate(keys)) for label, keys in revised.items()]

    def redo(
        self, evaluators: tuple[RuleEvaluator, ...], subjects: Array, layer: int
    ) -> tuple[Array, Changes]:
        """Deduce afresh for each subject, up to its horizon. Return those, and what has changed."""
        horizons, order = np.full(len(subjects), FOREVER, np.int32), np.argsort(subjects)
        deduced = [self._missing(each, subjects, layer, horizons) for each in evaluators]
        assert evaluators[0].phase
        ends = np.minimum(horizons, evaluators[0].phase.stop)
        for evaluator, found in zip(evaluators, deduced, strict=True):
            _, slot, label, outward = self._deducers[evaluator]
            old = self._view.links_at(slot, subjects, are_near=outward)
            places = order[
                np.searchsorted(subjects, old[:, NEAR if outward else FAR], sorter=order)
            ]
            old = old[(old[:, SINCE] > layer) & (old[:, SINCE] <= ends[places])]
            lost = _without(_keys(old), found)
            gained = _without(found, _keys(old[old[:, SINCE] == layer + 1]))
            if len(keys := np.concatenate([lost, gained])):
                links = _links(keys)
                links[: len(lost), SINCE], links[len(lost) :, SINCE] = NEVER, layer + 1
                self._view.write_links(slot, links)
                self._revised.setdefault(label, []).append(keys)
                activity.deduced += len(gained)
        return horizons, self._follow(self._view.take_changes(), layer + 1)

    def _missing(
        self, evaluator: RuleEvaluator, subjects: Array, layer: int, horizons: Array
    ) -> Array:
        columns = [SUBJECT, PARTNER] if self._deducers[evaluator].outward else [PARTNER, SUBJECT]
        pairs = self._stages.pairs(evaluator, subjects, layer, horizons)
        found, count = [_NO_PAIRS], 0
        for some in pairs:
            found, count = [*found, _keys(some[:, columns])], count + len(some)
            kept = activity.deduced + count
            activity.will_keep([evaluator.rule.name], kept, "deduced edges", _EDGE_BYTES)
        return np.concatenate(found)

    def _deduced(self, label: str, keys: Array) -> Deduced:
        links = _links(np.unique(keys))
        deducers = [deducer for deducer in self._deducers.values() if deducer.label == label]
        since = np.array([self._view.first_layers(deducer.slot, links) for deducer in deducers])
        src, dst = (links[:, end].astype(np.int32) for end in (NEAR, FAR))
        return Deduced(label, src, dst, deducers, since)


def _keys(links: Array) -> Array:
    return links[:, NEAR].astype(np.int64) << 32 | links[:, FAR]


def _links(keys: Array) -> Array:
    links = np.zeros((len(keys), 3), np.int64)
    links[:, NEAR], links[:, FAR] = keys >> 32, keys & NEVER
    return links


def _without(keys: Array, others: Array) -> Array:
    if not len(others):
        return keys
    others = np.sort(others)
    return keys[others.take(np.searchsorted(others, keys), mode="clip") != keys]
