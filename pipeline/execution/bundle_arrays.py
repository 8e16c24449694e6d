"""A bundle as the arrays that stage 1 interprets: each step and predicate is there once."""

import math
from collections import defaultdict

import numpy as np

from ...kernels.join.sorted_values import EXACT_INTEGERS
from ...kernels.match import stars as kernels
from ...kernels.match.cells import INDEX
from ..planner.bundles import Bundle
from ..planner.canonical_stars import CanonicalStar, Filter, Limb, Place, Use
from ..rules.syntax import COMPARISONS, Apply, Constant, Expression, Read
from ..state.view import View
from .bytecode import Bytecode


class BundleArrays:
    def __init__(self, bundle: Bundle, view: View, last_layer: int) -> None:
        self._ordering, self._revision = view.ordering, -1
        self._head, members = bundle[0].head, dict.fromkeys(star.member for star in bundle)
        bits = {member: 1 << number for number, member in enumerate(members)}
        self.bits = {star: bits[star.member] for star in bundle}

        uses: dict[Limb | None, list[tuple[Use, int]]] = defaultdict(list)
        for member, bit in bits.items():
            uses[None].append((Use(Limb(self._head.steps, 0), member.filters, True), bit))
            for use in member.uses:
                uses[use.limb].append((use, bit))
        self._code, self._view = Bytecode(view), view
        self._steps: list[tuple[int, ...]] = []
        self._tests: list[tuple[int, ...]] = []  # the rows of the kernels' `tests`
        self._first_steps: dict[Limb | None, int] = {}
        parts = [self._add_part(limb, users) for limb, users in uses.items()]

        reads = np.zeros((len(self._steps), len(view.slots)), np.uint8)
        for star in bundle:
            for need, read in (
                (kernels.RECOUNT, star.recounted),
                (kernels.REMATCH, star.rematched),
            ):
                for variable, attribute in read:
                    place = self.step_of(star, variable), view.slots[attribute]
                    reads[place] |= need
        self.index = np.zeros(1, INDEX)
        if cells := self._head.cells:
            start = self._code.values(cells.operands, int)
            self.index[0] = cells.method, start, cells.low, cells.high, cells.reaches
        key, code = self._code.values(self._head.key, int), self._code.array()
        tests = np.zeros((len(self._tests), kernels.TRIAL + 1), np.int64)
        self.arrays = kernels.Bundle(
            np.array(self._steps, np.int64),
            np.array(parts, np.int64),
            tests,
            reads,
            key,
            last_layer,
        )
        self.code = code

    def step_of(self, star: CanonicalStar, variable: str) -> int:
        return self._step_at(star.places[variable])

    def order_tests(self) -> None:
        """Put predicates in the best order known. One that more stars have saves more."""
        if self._revision == self._ordering.revision:
            return
        self._revision, rank = self._ordering.revision, self._ordering.rank
        for first, end in self.arrays.parts[:, [kernels.FIRST_TEST, kernels.END_TEST]].tolist():
            tests = sorted(self._tests[first:end], key=lambda t: rank(t[-1]) / t[1].bit_count())
            for row, test in enumerate(tests, first):
                self.arrays.tests[row] = test

    def _step_at(self, place: Place) -> int:
        beyond_head = place.step - len(self._head.steps)
        return place.step if beyond_head < 0 else self._first_steps[place.limb] + beyond_head

    def _add_part(self, limb: Limb | None, users: list[tuple[Use, int]]) -> tuple[int, ...]:
        def at(step: int | str) -> int:
            return self._step_at(Place(limb, int(step)))

        first_step, first_test = len(self._steps), len(self._tests)
        self._first_steps[limb] = first_step
        for step in users[0][0].limb.steps:
            label = self._view.graph.texts[step.label] if step.label else 0
            edge = self._view.edge_label(step.edge) if step.edge else 0
            self._steps.append((label, at(step.parent), edge, step.outward, at(step.target), 0))
        having: dict[Filter, int] = defaultdict(int)
        for use, bit in users:
            for test in use.filters:
                having[test] |= bit
        for test, stars in having.items():
            number = self._ordering.numbers[test.identity]
            code = self._code.conjunction([(test.predicate, number)], at)
            shortcut, read, *ends = _shortcut(test.predicate)
            place = (at(read.variable), self._view.slots[read.attribute]) if read else (0, 0)
            self._tests.append(
                (code, stars, shortcut, *place, *np.array(ends).view(np.int64), number)
            )
        everyone = sum(bit for _, bit in users)
        readers = sum(bit for use, bit in users if use.is_read)
        return (
            first_step,
            len(self._steps),
            first_test,
            len(self._tests),
            everyone,
            readers,
            0,
            0,
            0,
        )


def _shortcut(predicate: Expression) -> tuple[int, Read | None, float, float]:
    """Return the kind of a predicate's shortcut, what it reads, and the ends of its range."""
    match predicate:
        case Apply("is null" | "is not null" as test, (Read() as read,)):
            return kernels.IS_MISSING if test == "is null" else kernels.IS_PRESENT, read, 0.0, 0.0
        case Apply(test, (Read() as read, *others)) if test in COMPARISONS and test != "!=":
            ends = [
                float(each.value)
                for each in others
                if isinstance(each, Constant) and each.kind in (int, float)
            ]
            if len(ends) == len(others) and max(map(abs, ends)) < EXACT_INTEGERS:
                least = math.nextafter(ends[0], math.inf) if test == ">" else ends[0]
                most = math.nextafter(ends[-1], -math.inf) if test == "<" else ends[-1]
                least, most = -math.inf if "<" in test else least, math.inf if ">" in test else most
                return kernels.IN_RANGE, read, least, most
    return kernels.NO_SHORTCUT, None, 0.0, 0.0
