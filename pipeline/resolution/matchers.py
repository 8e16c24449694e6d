"""A merge rule in two parts: what blocks candidates, and what compares them."""

import functools
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Array
from ...storage.errors import InputError, printable
from ..execution.rule_evaluator import RuleEvaluator
from ..execution.scoring import Scorer, listing
from ..execution.stages import Stages
from ..rules.syntax import ID, Apply, Constant, Read, Rule, reads_of, variables_of, walk

FORWARD, BACKWARD = 0, 1  # from the subject, and from the partner

_OF_TEXTS = ("levenshtein", "jaccard", "jaro_winkler", "qgram", "tfidf", "embedding")


class Split(NamedTuple):
    rule: Rule
    blocking: tuple[Rule, Rule]  # by direction
    comparisons: list[Apply]
    overlap: Apply | None  # the share of words that the compared texts have in common


def split(rule: Rule, *, blocks: bool, least_overlap: float) -> Split:
    """Raises InputError for a rule whose merges only the whole chase can tell."""
    if (
        rule.quantifier != "every"
        or rule.fix == "certain"
        or any(r.attribute == ID for r in reads_of(*rule.where))
    ):
        cause = (
            "has `mostly`, `some`, `fix certain` or an id in `where`; `starclean fix` can run it"
        )
        raise InputError(printable(f"the rule {rule.name} {cause}"))
    pair = {rule.subject, rule.partner}
    calls = [p for each in rule.expressions for p in walk(each) if isinstance(p, Apply)]
    texts = next(
        (c.arguments for c in calls if c.operator in _OF_TEXTS and {*variables_of(c)} == pair), None
    )
    overlap = Apply("jaccard", texts) if texts else None
    comparisons = [
        predicate
        for predicate in rule.where
        if pair >= {*variables_of(predicate)}
        and (not blocks or any(map(_is_costly, walk(predicate))))
    ]
    cheap = [predicate for predicate in rule.where if predicate not in comparisons]
    cheap += [Apply(">=", (overlap, Constant(least_overlap)))] if overlap and least_overlap else []
    turned = Apply("=", (Read(rule.partner, ID), Read(rule.subject, ID)))
    forward, backward = (
        listing(replace(rule, where=tuple(cheap), then=then)) for then in (rule.then, turned)
    )
    return Split(rule, (forward, backward), comparisons, overlap)


def _is_costly(part: object) -> bool:
    return isinstance(part, Apply) and (bool(part.function) or part.operator in _OF_TEXTS)


class Matcher:
    def __init__(self, parts: Split, stages: Stages, evaluators: tuple[RuleEvaluator, ...]) -> None:
        self.rule, self._stages, self._evaluators, self.comparisons = (
            parts.rule,
            stages,
            evaluators,
            0,
        )
        self._tests = [Scorer(stages, evaluators[FORWARD], test) for test in parts.comparisons]
        self._score, self._overlap = (
            Scorer(stages, evaluators[FORWARD], e) for e in (self.rule.best, parts.overlap)
        )
        self._scores = [defaultdict[int, dict[int, float]](dict) for _ in evaluators]
        self._is_complete = np.zeros((2, stages.view.capacity), np.bool_)
        self._chosen = functools.cache(self._choose)

    def weights(self, vertices: Array) -> Array:
        """Return for each vertex number the weight of its heaviest edge in the blocking graph."""
        weights = np.zeros(self._stages.view.capacity)
        for evaluator, order in zip(self._evaluators, ([0, 1], [1, 0]), strict=True):
            for listed in self._stages.pairs(evaluator, vertices, 0):
                own, pairs = listed[:, 0].copy(), listed[:, order]
                np.maximum.at(weights, own, 1 + np.nan_to_num(self._overlap.scores(pairs)))
        return weights

    def matches(self, vertex: int, direction: int, skipped: Array) -> dict[int, float]:
        """Compare a vertex with its candidates, but for the `skipped`. Return those that pass."""
        listed = self._stages.pairs(self._evaluators[direction], np.array([vertex], np.int32), 0)
        pairs = np.concatenate([some[:, :2].copy() for some in listed])
        pairs = pairs[~skipped[pairs[:, 1]]][:, :: -1 if direction else 1]
        self.comparisons += len(pairs)
        for test in self._tests:
            pairs = pairs[test.holds(pairs)]
        found = zip(
            pairs[:, 1 - direction].tolist(), self._score.scores(pairs).tolist(), strict=True
        )
        return {other: score for other, score in found if score == score}

    def linked(self, vertex: int) -> set[int]:
        """Return all that the rule pairs with a vertex, before any cap."""
        if not self.rule.best:
            return {*self._passing(vertex, FORWARD), *self._passing(vertex, BACKWARD)}
        return {self._chosen(vertex, way, self.rule.best_rounds) for way in (FORWARD, BACKWARD)} - {
            0
        }

    def _passing(self, vertex: int, direction: int) -> dict[int, float]:
        if not self._is_complete[direction, vertex]:  # no pair is compared from both its ends
            for other, score in self.matches(
                vertex, direction, self._is_complete[1 - direction]
            ).items():
                self._scores[direction][vertex][other] = self._scores[1 - direction][other][
                    vertex
                ] = score
            self._is_complete[direction, vertex] = True
        return self._scores[direction][vertex]

    def _choose(self, vertex: int, direction: int, rounds: int) -> int:
        """Return the vertex's partner after so many rounds, or 0."""
        if not rounds:
            return 0
        if earlier := self._chosen(vertex, direction, rounds - 1):
            return earlier
        other = self._favourite(vertex, direction, rounds - 1)
        return other if other and self._favourite(other, 1 - direction, rounds - 1) == vertex else 0

    def _favourite(self, vertex: int, direction: int, past_rounds: int) -> int:
        ranked, free = (
            sorted(self._passing(vertex, direction).items(), key=lambda item: -item[1]),
            [],
        )
        for other, score in ranked:
            if free and score < free[0][1]:
                break
            if not self._chosen(other, 1 - direction, past_rounds):
                free.append((other, score))
        return free[0][0] if len(free) == 1 else 0
