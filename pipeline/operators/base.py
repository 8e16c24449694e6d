"""The interface between the engine and its operators.

An operator takes one feature of the language out of the rules. In its place it keeps a hidden
attribute or hidden edges up to date, which the rewritten rules read. Every operator must

1. give the same result however the updates are batched, and after a restart;
2. change what rules see only through the `write_` methods of the view;
3. take the time only from the step, and keep its past only in the history;
4. have a brute-force twin in the reference of the tests.
"""

import enum
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from typing import Any, NamedTuple

import numpy as np

from ...kernels.graph.pools import NO_TIME, WRITE
from ...kernels.jit import Array
from ...storage.disk.history import History
from ...storage.memory.graph import NO_TIMES
from ..execution.buffers import Buffers
from ..execution.stages import Stages
from ..rules.syntax import Rule
from ..state.announced import Announced, Findings
from ..state.layers import Layers
from ..state.view import NOTHING, Changes, View
from ..stats import Stats
from ..tuning import Tuning
from .lateness import Lateness

NO_WRITES = np.zeros(0, WRITE)
MOST_SHOWN = 10  # of one kind of thing in an explanation


class Phase(enum.Enum):
    BEFORE_RULES = enum.auto()
    AFTER_CHASE = enum.auto()


class Step(NamedTuple):
    changes: Changes = NOTHING  # those of the step so far
    layer: int = 0  # of the chase: 0 is the reported graph
    # Whole messages, as the graph has applied them. A repeated value is a write but no change.
    writes: Array = NO_WRITES
    written: Array = NO_TIMES  # for each write of an attribute, the time that the attribute now has
    now_s: int = 0
    heard_s: int = NO_TIME  # the time after the last message, from which lateness counts
    earlier_heard_s: int = NO_TIME  # the same before these messages
    believed_ns: int = 0  # a later `ts` counts as now
    is_running: bool = False  # whether the clock has started
    was_set: bool = False  # it has just started anew, and all that came before is of this moment


class Rows(NamedTuple):
    """Some moments of a history, with a row for each vertex that each of them has written."""

    vertices: Array
    times: Array  # in Unix nanoseconds, and in order
    labels: Array  # as text numbers
    repeats: list[int]  # the rows at which a further moment of the same time begins
    cells: Array  # [slot, row]: the values of the reported attributes
    readings: Callable[[str], Array]  # an attribute's cells, empty where the row did not write it


Column = tuple[str, Array, Array]  # a hidden attribute, and its kinds and bits


@dataclass(frozen=True)
class Context:
    """What an engine lends to its operators."""

    view: View
    history: History
    tuning: Tuning
    stats: Stats
    announced: Announced = field(default_factory=Announced)
    lateness: Lateness = field(default_factory=Lateness)
    zone: tzinfo = UTC
    buffers: Buffers | None = None

    def stages_for(self, rules: Sequence[Rule]) -> Stages:
        """Run some of an operator's own rules on the reported graph, with tables of their own."""
        tuning = replace(self.tuning, gpu=None)
        return Stages(self.view, rules, Layers.for_rounds(1), tuning, self.stats, self.buffers)


class Operator:
    """One is made for each engine, from all of its rules. It is first asked to `rewrite` each rule.
    If it then `is_needed`, it is started and gets the steps."""

    name: str  # in /metrics
    phase = Phase.BEFORE_RULES
    follows_chase = False  # whether it also gets the edges that each round deduces
    has_open_rules = False  # whether the operators after it rewrite its own rules too

    def __init__(self, rules: Sequence[Rule]) -> None:
        # `rewrite` fills these.
        self.rules: list[Rule] = []  # its own, whose attributes the view must have too
        self.attributes: list[str] = []  # any further ones that the view must have
        self.served: list[str] = []  # the names of the rules that use it, which the registry fills
        self.series: list[str] = []  # those that it keeps in the history
        self.uses_time = False  # then it gets every step, and else those that change what it reads
        # `start` sets these slots of the view, from which the chain has its order.
        self.reads = self.writes = frozenset[int]()

    def rewrite(self, rule: Rule) -> Rule | None:
        """Return the rule without this operator's feature, or None if it runs the whole rule."""
        return rule

    def is_needed(self, context: Context) -> bool:
        return bool(self.rules or self.attributes)

    def start(self, context: Context, step: Step) -> None:
        """Go on from the history. The first step that follows has the changes EVERYTHING."""
        self.view = context.view

    def load(self, step: Step) -> None:
        """Take in writes whose evaluation is left for a later step."""

    def step(self, step: Step) -> Changes:
        """Take in a step, and return the changes that it has made itself.

        After the chase, those are the cells whose fix it may want to report differently.
        """
        return NOTHING

    def next_deadline(self) -> int | None:
        """Return the next second at which it needs a step, also if no message comes."""
        return None

    def refresh(self, vertices: Array, now_s: int) -> None:
        """Write the exact values of vertices that are about to be shown, where it otherwise keeps
        them only as exact as the rules need. No deadline lies before that second."""

    def report(self, findings: Findings) -> None:
        """Add to what the step has found, or correct it."""

    def explain(self, vertex: int) -> dict[str, Any]:
        """Return its parts of an explanation. The lists `waiting`, `clearing`, `predictions` and
        `aggregates` are added as they are. `violations` by rule and `fixes` by attribute have the
        fields that it knows."""
        return {}

    @property
    def can_unroll(self) -> bool:
        return False

    def unroll(self, rows: Rows) -> Iterator[Column]:
        """In place of a step for each moment, yield the values that its hidden attributes would
        have had at each row. Each call goes on from the rows of the one before."""
        raise NotImplementedError

    def slots_of(self, attributes: Iterable[str]) -> frozenset[int]:
        return frozenset(self.view.slots[name] for name in attributes)
