"""Turns a rule's plan into the arrays that the kernels interpret."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..kernels import predicates as op
from ..kernels import sketches, stars, tally, values
from ..kernels.jit import Array
from ..kernels.timeline import ID_SLOT
from ..storage.values import Texts
from .layers import Layers
from .plan import Plan, StarPlan, plan_rule
from .rules.forms import Equality, Merge, Tolerance, form_of, is_between_peers
from .rules.syntax import ID, Apply, Constant, Expression, Read, Rule, reads_of

_OPERATIONS = {
    "+": values.ADD, "-": values.SUBTRACT, "*": values.MULTIPLY, "/": values.DIVIDE,
    "=": op.EQUAL, "!=": op.UNEQUAL, "<": op.LESS, "<=": op.AT_MOST, ">": op.GREATER,
    ">=": op.AT_LEAST, "is null": op.IS_NULL, "is not null": op.IS_NOT_NULL, "abs": op.ABSOLUTE,
    "lower": op.LOWERCASE, "levenshtein": op.LEVENSHTEIN, "jaccard": op.JACCARD,
}  # fmt: skip
_SKETCHES = {"levenshtein": sketches.BY_EDITS, "jaccard": sketches.BY_WORDS}
_QUANTIFIERS = {"every": tally.EVERY, "mostly": tally.MOSTLY, "some": tally.SOME}


class CompiledRule(NamedTuple):
    program: op.Program
    stars: list[stars.Star]
    join: tally.Join
    slot: int  # the attribute that it fixes
    phase: range | None  # the layers that it reads in the chase, if it takes part
    sorts_buckets: bool


def compile_rule(rule: Rule, slots: dict[str, int], texts: Texts, layers: Layers) -> CompiledRule:
    form, phase = form_of(rule), None
    if form is not None and rule.fix != "none":
        phase = layers.certain if rule.fix == "certain" else layers.voting
    plan, compiler = plan_rule(rule), _Compiler(rule, slots, texts)
    last_layer = phase[-1] if phase else 0
    compiled_stars = [compiler.star(plan, side, last_layer) for side in range(len(plan.stars))]
    join = compiler.join(plan)
    program = op.Program(
        code=np.array(compiler.code, np.int64),
        stack=np.zeros((len(compiler.code) + 1, 2), np.int64),
        bound=np.zeros(len(rule.labels), np.int64),
    )
    return CompiledRule(
        program, compiled_stars, join, int(join.settings["slot"][0]), phase, plan.sorts_buckets
    )


def _sketch(plan: Plan) -> int:
    return _SKETCHES[plan.similarity.function] if plan.similarity else sketches.NO_SKETCH


class _Compiler:
    def __init__(self, rule: Rule, slots: dict[str, int], texts: Texts) -> None:
        self.code: list[tuple[int, int, int]] = []
        self._rule, self._slots, self._texts = rule, slots, texts
        self._numbers = {variable: number for number, variable in enumerate(rule.labels)}

    def star(self, plan: Plan, side: int, last_layer: int) -> stars.Star:
        star = plan.stars[side]
        reads = np.zeros((len(self._numbers), len(self._slots)), np.uint8)
        for read in reads_of(*plan.cross, self._rule.then):
            if read.variable in star.variables and not (side and read.variable in plan.shared):
                reads[self._place(read)] = stars.RECOUNT
        sketched = [plan.similarity.sides[side]] if plan.similarity else []
        for read in reads_of(*star.filters, *star.key, *sketched):
            reads[self._place(read)] = stars.REMATCH
        filter_start, key_start = self._conjunction(star.filters), -1
        if len(plan.stars) == 2:
            key_start = len(self.code)
            self.code += [(op.VERTEX_OF, self._numbers[variable], 0) for variable in plan.shared]
            self._values(*star.key, *sketched)
        key_parts = len(plan.shared) + len(star.key)
        steps = self._steps(star)
        return stars.Star(
            steps, reads, side, filter_start, key_start, key_parts, _sketch(plan), last_layer
        )

    def _steps(self, star: StarPlan) -> Array:
        def vertex(variable: str) -> tuple[int, int]:
            label = self._rule.labels[variable]
            return self._numbers[variable], self._texts[label] if label else 0

        steps, step_of = [(*vertex(star.centre), 0, 0, 0, 0, 0)], {star.centre: 0}
        for hop in star.hops:
            step_of.setdefault(hop.variable, len(steps))
            edge = step_of[hop.parent], self._texts[hop.label], hop.outward, hop.closes
            steps.append((*vertex(hop.variable), *edge, 0))
        return np.array(steps, np.int64)

    def join(self, plan: Plan) -> tally.Join:
        rule, form = self._rule, form_of(self._rule)
        settings = np.zeros(1, tally.JOIN)
        settings["subject"] = self._numbers[rule.subject]
        settings["partner"] = self._numbers[rule.partner]
        settings["quantifier"] = _QUANTIFIERS[rule.quantifier]
        settings["certain"] = rule.fix == "certain"
        settings["cross"] = self._conjunction(plan.cross) if plan.cross else -1
        settings["then"] = self._values(rule.then)
        settings["form"] = tally.MERGE if isinstance(form, Merge) else tally.OTHER
        settings["slot"] = ID_SLOT
        if plan.similarity:
            settings["sketch"], settings["sketch_limit"] = _sketch(plan), plan.similarity.limit
        vote_reads, premises = [], reads_of(*rule.where)
        if isinstance(form, Equality | Tolerance):
            settings["form"] = tally.EQUALITY if isinstance(form, Equality) else tally.TOLERANCE
            settings["slot"] = self._slots[form.attribute]
            settings["vote"] = self._values(form.vote)
            settings["plain_vote"] = isinstance(form.vote, Read) and form.vote.attribute != ID
            settings["peers"] = rule.fix != "certain" and is_between_peers(rule, form)
            premises += reads_of(form.vote)
            vote_reads = [r for r in reads_of(form.vote) if r != Read(rule.subject, form.attribute)]
        if isinstance(form, Tolerance):
            settings["limit_kind"], settings["limit_bits"] = self._texts.pack(form.limit)
            settings["inclusive"] = form.inclusive
        return tally.Join(settings, self._attributes(vote_reads), self._attributes(premises))

    def _place(self, read: Read) -> tuple[int, int]:
        return self._numbers[read.variable], self._slots[read.attribute]

    def _attributes(self, reads: Iterable[Read]) -> Array:
        places = [self._place(read) for read in reads if read.attribute != ID]
        return np.array(places, np.int64).reshape(-1, 2)

    def _conjunction(self, predicates: Iterable[Apply]) -> int:
        start = len(self.code)
        for predicate in predicates:
            self._emit(predicate)
            self.code.append((op.REQUIRE, 0, 0))
        self.code.append((op.END, 0, 0))
        return start

    def _values(self, *expressions: Expression) -> int:
        start = len(self.code)
        for expression in expressions:
            self._emit(expression)
        self.code.append((op.END, 0, 0))
        return start

    def _emit(self, expression: Expression) -> None:
        match expression:
            case Read():
                self.code.append((op.LOAD, *self._place(expression)))
            case Constant(value):
                self.code.append((op.CONSTANT, *self._texts.pack(value)))
            case Apply("between", (value, low, high)):
                self._emit(Apply(">=", (value, low)))
                self._emit(Apply("<=", (value, high)))
                self.code.append((op.BOTH, 0, 0))
            case Apply(operator, arguments):
                for argument in arguments:
                    self._emit(argument)
                self.code.append((_OPERATIONS[operator], 0, 0))
