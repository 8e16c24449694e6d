"""Expressions on given pairs of a rule's subject and partner, in the reported graph."""

from dataclasses import replace

import numpy as np

from ...kernels.jit import Array
from ...kernels.join.ballots import evaluate
from ...kernels.values import BOOLEAN, FLOAT, INTEGER
from ..models.memo import CALLS_AT_ONCE
from ..rules.syntax import ID, Apply, Constant, Expression, Read, Rule
from ..state.view import View
from .bytecode import Bytecode
from .rule_evaluator import RuleEvaluator
from .scratch import Scratch
from .stages import Stages


def listing(rule: Rule, score: Expression | None = None) -> Rule:
    """Return a rule under which each of this one's partners disagrees, if `score` reads values."""
    never: Expression = Apply("+", (Read(rule.subject, ID), Read(rule.partner, ID)))
    then = Apply("=", (never, score or Constant(0)))
    return replace(
        rule,
        then=then,
        quantifier="every",
        fix="none",
        best=None,
        cap=None,
        assignment=None,
        message=(),
    )


class Scorer:
    """The view must have been made for rules that hold `expression`."""

    def __init__(
        self, stages: Stages, evaluator: RuleEvaluator, expression: Expression | None
    ) -> None:
        self._stages, self._evaluator, self._code = stages, evaluator, None
        if expression:
            code = Bytecode(stages.view)
            code.values([expression], [evaluator.rule.subject, evaluator.rule.partner].index)
            self._code = code.array()

    def scores(self, pairs: Array) -> Array:
        """NaN is no number. With no expression, all are 0."""
        if self._code is None:
            return np.zeros(len(pairs))
        kinds, bits = self._values(pairs)
        return np.select([kinds == FLOAT, kinds == INTEGER], [bits.view(np.float64), bits], np.nan)

    def holds(self, pairs: Array) -> Array:
        """Tell for each pair whether a predicate is true."""
        kinds, bits = self._values(pairs)
        return (kinds == BOOLEAN) & (bits != 0)

    def _values(self, pairs: Array) -> tuple[Array, Array]:
        return values_of(self._stages.view, self._stages.pool.scratch(), self._code, pairs)


def values_of(
    view: View, scratch: Scratch, code: Array, matches: Array, cells: Array = None
) -> tuple[Array, Array]:
    """Return the kinds and bits that some code gives for rows of vertices, or of other `cells`."""
    width, own = matches.shape[1], cells is not None and view.arrays._replace(cells=cells)
    matches, found = np.ascontiguousarray(matches, np.int32), np.empty((len(matches), 2), np.int64)
    for start in range(0, len(matches), CALLS_AT_ONCE):
        some = slice(start, start + CALLS_AT_ONCE)
        scratch.memo.settled(
            lambda some=some: evaluate(
                own or view.arrays,
                scratch.texts,
                scratch.program(code, width),
                matches[some],
                found[some],
            )
        )
    return found[:, 0].copy(), found[:, 1].copy()
