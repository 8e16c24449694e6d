"""The list of operators. Together they turn the rules as written into plain ones."""

from collections.abc import Iterable
from typing import TypeVar

from ...storage.memory.graph import Graph
from ..rules.syntax import Rule
from ..state.view import View
from ..stats import Stats
from .aggregates.counts import Counts
from .aggregates.neighbours import Neighbours
from .aggregates.pairing import Pairings
from .base import Operator
from .paths.paths import Paths
from .predictions.predictions import Predictions
from .repair.cheapest import Cheapest
from .repair.verdicts import Verdicts
from .tables import Tables
from .temporal.calendar import Calendar
from .temporal.clearing import Clearing
from .temporal.functions import TimeFunctions
from .temporal.lasting import Lasting

# Each gets a rule as those before it have left it.
OPERATORS = (
    Neighbours, Paths, Calendar, TimeFunctions, Tables, Counts, Predictions, Cheapest, Verdicts,
    Pairings, Lasting, Clearing,
)  # fmt: skip

Kind = TypeVar("Kind", bound=Operator)


class Rewritten:
    """Plain rules for the two stages, and the operators that they rest on, not yet started."""

    def __init__(self, written: Iterable[Rule]) -> None:
        self.rules = [*written]
        self.operators: list[Operator] = [kind(self.rules) for kind in OPERATORS]
        for place, operator in enumerate(self.operators):
            for owner in self, *(each for each in self.operators[:place] if each.has_open_rules):
                rewritten = [*map(operator.rewrite, owner.rules)]
                pairs = zip(owner.rules, rewritten, strict=True)
                operator.served += [old.name for old, new in pairs if new != old]
                owner.rules = [*filter(None, rewritten)]

    def operator(self, kind: type[Kind]) -> Kind:
        return next(operator for operator in self.operators if isinstance(operator, kind))

    def view(self, graph: Graph, stats: Stats, rules: Iterable[Rule] | None = None) -> View:
        """Make a view for the operators, and for the plain rules or else for `rules`."""
        own = [rule for operator in self.operators for rule in operator.rules]
        more = [name for operator in self.operators for name in operator.attributes]
        return View(graph, [*(self.rules if rules is None else rules), *own], stats, more)
