"""What a search is asked for, and what it works on."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from ...kernels.jit import Array
from ..rules.spelling import table_in_rule
from .answers import Answers, Question

Kind = Literal[
    "copy", "bounds", "peers", "tolerance", "range", "constant", "implication", "format",
    "edge", "duplicate",
]  # fmt: skip

TABLE = "\0"  # stands in a rule for the name of its table

_LEAST_SUPPORT, _SUPPORT_SHARE = 20, 0.05


@dataclass(frozen=True, kw_only=True)
class Goals:
    support: int | None = None  # by default, by the size of the label
    confidence: float = 0.9
    adapts: bool = True  # whether very dirty data may lower the confidence
    size: int = 2  # the most conditions in a rule
    focus: Sequence[str] = ()  # labels, attributes, or LABEL.ATTRIBUTE
    seconds: float = 600
    sample: int = 5000  # the most vertices of a label that are searched
    matches: Sequence[tuple[str, str]] = ()
    answers: Answers = field(default_factory=Answers)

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

    def answer_to(self, question: Question, answers: Answers) -> bool | None:
        """The time that the user takes is not the search's."""
        asked_s, answer = time.monotonic(), answers.to(question)
        self._started_s += time.monotonic() - asked_s
        return answer


@dataclass(eq=False)
class Candidate:
    kind: Kind
    label: str | None
    target: str
    name: str
    match: str
    where: list[str]
    then: str
    given: frozenset[str] = frozenset()  # the keys of the terms that determine the target
    clauses: list[str] = field(default_factory=list)
    fixes: bool = True
    fix: str = ""  # in place of the one that `then` gives
    form: str = ""  # the pattern that it asks its target to match
    table: Sequence[Sequence[str]] = ()
    operands: tuple = ()  # what its chance of holding is worked out from
    support: int = 0
    cells: int = 0  # that break a format rule
    confidence: float | None = None
    is_adapted: bool = False  # it needs less confidence than the goals ask for
    is_by_code: bool = False  # its groups have a code in common, which beats a name
    is_of_an_amount: bool = False  # its condition is that a number is above zero
    is_of_a_flag: bool = False  # its target has just two values
    is_of_reports: bool = False  # its groups are several sources' reports of one thing
    remark: str = ""
    notice: str = ""  # for the terminal
    agreement: Array = None  # by subject: the share of its partners that agree; NaN with none
    partners: float = 0  # of a subject, on average

    def text(self, name: str | None = None) -> str:
        lines = [f"rule {name or 'candidate'}", f"match {self.match}"]
        lines += [f"where {' and '.join(self.where)}"] * bool(self.where)
        lines += [*self.clauses, f"then {self.then.replace(TABLE, table := name or 'candidate')}"]
        lines += [f"fix {self.fix}"] * bool(self.fix) if self.fixes else ["fix none"]
        return "\n".join([*lines, *(["", table_in_rule(table, self.table)] if self.table else [])])
