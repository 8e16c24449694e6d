"""Judges every reading of a history."""

import itertools
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, tzinfo

import numpy as np

from ...kernels.graph.pools import SET_CELL, SET_LABEL
from ...kernels.jit import Array
from ...kernels.values import MISSING
from ...storage.errors import InputError
from ...storage.memory.graph import Graph
from ...storage.memory.marks import GOOD, READING, READING_BYTES, SUSPECT, Judged
from ...storage.memory.writes import writes_of
from ...storage.messages.quantities import ERROR, RENAMED
from ...storage.reading.readings import Readings
from ..advice.adviser import Adviser
from ..engine import Engine
from ..rules.forms import deduction_of, form_of
from ..rules.spelling import message_in_rule, then_in_words
from ..rules.syntax import Rule, is_plain, reads_of
from ..state.layers import DEFAULT_ROUNDS
from ..tuning import Tuning
from .hindsight import Hindsight
from .moments import Divider, Moments
from .stepping import Stepping
from .tested import measured, testing
from .unrolled import Unrolled
from .verdicts import Reasons

log = logging.getLogger("starclean")


class Cleaner:
    """Raises InputError. Once `judged` has ended, `graph` has the last state of the history."""

    def __init__(
        self, rules: Sequence[Rule], readings: Readings, *, rounds: int = DEFAULT_ROUNDS,
        zone: tzinfo = UTC, hindsight: bool = False, may_unroll: bool = True,
    ) -> None:  # fmt: skip
        require_times(readings)
        self.graph, self.reasons, self._readings = Graph(), Reasons(), readings
        self._has_judged = False
        rules = self._written = [rule for rule in rules if not rule.predicts]
        self.meanings = {r.name: message_in_rule(r, "…") or then_in_words(r) for r in rules}
        self._measured, self._rules = measured(rules), _of_use(rules, readings.has_edges)
        self._load(writes_of([batch], self.graph.texts) for batch in readings.inventory())
        self.attributes = {*testing(rules), *filter(None, map(fixed_by, rules))}
        self.attributes |= self.graph.attributes_with_truth()
        self._hindsight = (
            Hindsight(self._rules, self.graph.texts, self.reasons) if hindsight else None
        )
        self._start(rounds, zone, may_unroll and readings.is_tabular)

    # A cleaner that works in shares has its own way to do these four things.

    def _load(self, inventory: Iterable[Array]) -> None:
        for writes in inventory:
            self.graph.apply(writes)

    def _start(self, rounds: int, zone: tzinfo, is_tabular: bool) -> None:
        is_tabular = is_tabular and not self._readings.has_edges
        self._route = route_for(self._rules, self.graph, rounds, zone, self.reasons, is_tabular)
        self.is_unrolled = isinstance(self._route, Unrolled)

    def _marked(self, pieces: Iterable[Moments], report: Callable[[], None]) -> Iterator[Moments]:
        for moments in pieces:
            self._route.mark(moments)
            report()
            yield moments

    def _warnings(self) -> list[str]:
        return [each.text for each in Adviser(self._written).advice(self.graph)]

    def judged(self, report: Callable[[], None] = lambda: None) -> Iterator[Judged]:
        """Yield all readings of the attributes that the rules test or fix, in order of time."""
        pieces = self._pieces(report)
        return map(self.as_judged, self._hindsight.revised(pieces) if self._hindsight else pieces)

    def as_judged(self, readings: Array) -> Judged:
        return Judged(readings, self.graph.texts, self.reasons.listed)

    def warn(self) -> None:
        """Log the warnings about rules that do not fit the history."""
        for text in self._warnings():
            log.warning("%s", text)
        if not self._has_judged:
            names = ", ".join(f"`{name}`" for name in self._readings.attributes[:10])
            log.warning("no rule tests any of the readings%s", f", which are {names}" * bool(names))

    def _pieces(self, report: Callable[[], None]) -> Iterator[Array]:
        scopes = [scope for rule in self._rules for scope in rule.scopes]
        parts = [part for scope in scopes for part in scope.parts]
        read = {r.attribute for scope in scopes for r in reads_of(*scope.expressions)}
        read |= {name for part in parts if part.table for name in part.table.attributes}
        divider = Divider(self.graph.texts, self.attributes, read)
        pieces = itertools.starmap(divider.divided, self._readings.pieces(gaps=True))
        for moments in self._marked(pieces, report):
            self._mark_nulls(moments)
            self._has_judged |= bool(len(moments.readings))
            yield _in_order(moments.readings, moments.gaps)

    def _mark_nulls(self, moments: Moments) -> None:
        """A null in place of a measurement is a failed reading, as in the daemon's clean stream."""
        writes, readings, texts = moments.writes, moments.readings, self.graph.texts
        nulls = np.flatnonzero((readings["kind"] == MISSING) & (readings["quality"] == GOOD))
        if not len(nulls):
            return
        updates = np.cumsum((writes["action"] != SET_CELL) & (writes["action"] != SET_LABEL))
        has_value = (writes["action"] == SET_CELL) & (writes["kind"] != MISSING)
        for number in np.unique(readings["attr"][nulls]).tolist():
            name, some = texts.by_number[number], nulls[readings["attr"][nulls] == number]
            is_renamed, has_error = (
                np.isin(
                    updates[moments.positions[some]],
                    updates[has_value & np.isin(writes["key"], [texts[each] for each in others])],
                )
                for others in ([prefix + name for prefix in RENAMED], [name + ERROR])
            )
            readings["quality"][some[has_error | (~is_renamed & (name in self._measured))]] = (
                SUSPECT
            )


def route_for(
    rules: Sequence[Rule], graph: Graph, rounds: int, zone: tzinfo, reasons: Reasons,
    is_tabular: bool, tuning: Tuning | None = None,
) -> Unrolled | Stepping:  # fmt: skip
    """`graph` has what is known before the first moment."""
    tests = testing(rules)
    unrolled = Unrolled(rules, graph, rounds, zone, tests, reasons)
    if is_tabular and unrolled.is_possible:
        unrolled.start()
        return unrolled
    engine = Engine(rules, rounds=rounds, graph=graph, zone=zone, tuning=tuning)
    return Stepping(engine, tests, reasons)


def require_times(readings: Readings) -> None:
    if not readings.total:
        raise InputError(
            "there is no reading with a time: name a table's column of times with --time COLUMN, "
            "or use `starclean check` for data that has none"
        )


def fixed_by(rule: Rule) -> str | None:
    attribute = getattr(form_of(rule), "attribute", None) if rule.fix != "none" else None
    return attribute if attribute and is_plain(attribute) else None


def _of_use(rules: Sequence[Rule], has_edges: bool) -> list[Rule]:
    """Leave out the rules and the clauses that can change no mark."""
    has_edges = has_edges or any(deduction_of(rule) or rule.fix == "cheapest" for rule in rules)
    tests = {name for names in testing(rules).values() for name in names}
    return [
        replace(rule, message=(), clears_s=rule.clears_s * bool(rule.lasts_s))
        for rule in rules
        if rule.name in tests or rule.cap or rule.centre or (rule.fix != "none" and form_of(rule))
        if has_edges or rule.centre or not any(isinstance(e.label, str) for e in rule.edges)
    ]


def _in_order(readings: Array, gaps: Array) -> Array:
    if not len(gaps):
        return readings
    places = np.searchsorted(readings["ts"], gaps["ts"], "right")
    return np.insert(readings.view(READING_BYTES), places, gaps.view(READING_BYTES)).view(READING)
