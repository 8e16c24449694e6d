"""Revises the marks with the help of later readings. The history waits in a temporary file."""

import itertools
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, NamedTuple

import numpy as np

from ...kernels.jit import Array
from ...kernels.operators import hindsight as kernels
from ...kernels.operators.measures import NOISE_READINGS
from ...kernels.operators.series import SECOND
from ...storage.memory.arrays import grown
from ...storage.memory.marks import READING
from ...storage.memory.values import Texts
from ..rules.functions import OF_TWO_READINGS
from ..rules.syntax import Apply, Constant, Rule, walk
from .moments import by_attribute
from .verdicts import Reasons

_OF_SPREAD = ("stddev", "mad")


class _Delay(NamedTuple):
    """Why a rule marks a fault later than it began, as the kernel `spread` takes it."""

    lasted_ns: int
    is_of_runs: bool
    span_ns: int
    count: int


def _delay_of(rule: Rule) -> _Delay:
    calls = [part for part in walk(rule.then) if isinstance(part, Apply) and part.is_over_time]
    names, span_s = {call.operator for call in calls}, 0
    for call in calls:
        inside = {part.operator for part in walk(call.arguments[0]) if isinstance(part, Apply)}
        match call.arguments:
            case _, Constant(int(length_s)), *_ if (
                call.operator in _OF_SPREAD or not inside.isdisjoint(OF_TWO_READINGS[:2])
            ):
                span_s = max(span_s, length_s)
    count = NOISE_READINGS - 1 if "noise" in names else 0
    return _Delay(rule.lasts_s * SECOND, "unchanged" in names, span_s * SECOND, count)


class Hindsight:
    def __init__(self, rules: Sequence[Rule], texts: Texts, reasons: Reasons) -> None:
        self._delays = {rule.name: delay for rule in rules if any(delay := _delay_of(rule))}
        self._fixing = {rule.name for rule in rules if rule.fix != "none"}
        self._texts, self._reasons = texts, reasons
        self._last: dict[int, Array] = {}  # by attribute, as the kernel `link` takes it

    def revised(self, pieces: Iterable[Array]) -> Iterator[Array]:
        with tempfile.TemporaryFile() as history, tempfile.TemporaryFile() as links:
            ends = [0]
            for piece in filter(len, pieces):
                ends.append(ends[-1] + len(piece))
                history.write(piece.data)
                links.write(bytes(8 * len(piece)))  # a full disk must fail here, not in a kernel
                self._spread(piece, ends[-2], *_mapped(history, links))
            reasons = self._reasons.listed
            may_replace = np.array([not self._fixing.isdisjoint(each) for each in reasons])
            for first, end in itertools.pairwise(ends):
                kernels.fill(*_mapped(history, links), first, end, may_replace)
            for first, end in itertools.pairwise(ends):
                yield _mapped(history, links)[0][first:end].copy()

    def _spread(self, piece: Array, first: int, readings: Array, earlier: Array) -> None:
        for name, places in by_attribute(piece["attr"]).items():
            last = self._last.get(name, np.zeros(0, np.int64))
            last = self._last[name] = grown(last, len(self._texts.by_number))
            kernels.link(piece["id"][places], places + first, last, earlier)
        marked = np.flatnonzero(piece["reason"])
        reasons, listed = piece["reason"][marked], self._reasons.listed
        names = {name for reason in np.unique(reasons).tolist() for name in listed[reason]}
        for name in sorted(names & self._delays.keys()):
            own = self._reasons.number([name])
            has_rule = np.array([name in each for each in listed])
            places = marked[has_rule[reasons]] + first
            kernels.spread(readings, earlier, places, has_rule, own, *self._delays[name])


def _mapped(history: IO[bytes], links: IO[bytes]) -> tuple[Array, Array]:
    """Map the files afresh for each piece, so that only the pages in use count as memory."""
    history.flush()
    links.flush()
    readings, earlier = np.memmap(history, READING, "r+"), np.memmap(links, np.int64, "r+")
    return np.asarray(readings), np.asarray(earlier)
