"""What a search is asked for, and what it works on."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from ...kernels.jit import Array

Kind = Literal["copy", "bounds", "peers", "tolerance", "range", "constant", "spelling", "duplicate"]
EdgeKind = Literal["edge"]

_LEAST_SUPPORT, _SUPPORT_SHARE = 20, 0.05


@dataclass(frozen=True, kw_only=True)
class Goals:
    support: int | None = None  # by default, by the size of the label
    confidence: float = 0.9
    size: int = 2  # the most conditions in a rule
    focus: Sequence[str] = ()  # labels, attributes, or LABEL.ATTRIBUTE
    seconds: float = 600
    sample: int = 5000  # the most vertices of a label that are searched
    matches: Sequence[tuple[str, str]] = ()

    def least_support(self, population: int) -> int:
        return self.support or max(_LEAST_SUPPORT, math.ceil(_SUPPORT_SHARE * population))

    def wants(self, label: str | None, attribute: str) -> bool:
        return not self.focus or not {label, attribute, f"{label}.{attribute}"}.isdisjoint(
            self.focus
        )


class Clock:
    """`report` gets a few words on each piece of work as it begins."""

    def __init__(self, seconds: float, report: Callable[[str], None]) -> None:
        self._started_s, self._seconds, self.report = time.monotonic(), seconds, report
        self.share = 1.0  # of the time, by which the present part must end
        self.has_cut_short = False

    def allows_more(self) -> bool:
        is_left = time.monotonic() - self._started_s < self.share * self._seconds
        self.has_cut_short |= not is_left
        return is_left


@dataclass(eq=False)
class Candidate:
    kind: Kind | EdgeKind
    label: str | None
    target: str
    name: str
    match: str
    where: list[str]
    then: str
    given: frozenset[str] = frozenset()  # the keys of the terms that determine the target
    clauses: list[str] = field(default_factory=list)
    fixes: bool = True
    operands: tuple = ()  # what its chance of holding is worked out from
    support: int = 0
    confidence: float | None = None
    remark: str = ""
    agreement: Array = None  # by subject: the share of its partners that agree; NaN with none
    partners: float = 0  # of a subject, on average

    def text(self, name: str | None = None) -> str:
        lines = [f"rule {name or 'candidate'}", f"match {self.match}"]
        lines += [f"where {' and '.join(self.where)}"] * bool(self.where)
        return "\n".join(
            [*lines, *self.clauses, f"then {self.then}", *["fix none"] * (not self.fixes)]
        )
