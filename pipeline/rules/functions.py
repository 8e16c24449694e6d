"""The registry of the functions that a rule can call. Everything else takes their names from here.

docs/architecture.md shows how to add one.
"""

from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

from ...kernels.expressions import functions, predicates
from ...kernels.operators import estimates, measures, ranks, slopes, sums, windows


class Computed(NamedTuple):
    """One instruction of the interpreter."""

    arguments: int
    instruction: int
    example: str = ""
    takes_more: bool = False  # then the instruction is repeated for each further argument
    synonyms: tuple[str, ...] = ()  # what people may write instead, for the hint in an error


class Called(NamedTuple):
    """It runs outside the kernels, in batches. `models` has its code."""

    arguments: int
    example: str = ""
    takes_more: bool = False


class Aggregate(NamedTuple):
    """An operator works it out from other vertices."""

    arguments: int


class OfCalendar(NamedTuple):
    """It reads the engine's clock."""

    of: Callable[[datetime], int]
    synonyms: tuple[str, ...] = ()
    arguments: int = 0


class OfSeries(NamedTuple):
    """It reads an attribute's latest readings. kernels/operators/measures.py has the signature."""

    kernel: Callable[..., None]
    synonyms: tuple[str, ...] = ()
    arguments: int = 1
    readings: int = 0  # how many it needs, if that is more than any series keeps


class OfNeighbours(NamedTuple):
    """It reads the latest readings of the vertices that a table names."""

    kernel: Callable[..., None]
    of_noise: bool = False
    readings: int = 0
    arguments: int = 2
    example: str = "x.a, 'neighbours'"


class OfWindow(NamedTuple):
    """It reads the numbers in a window. kernels/operators/windows.py says how."""

    kernel: Callable[..., None]
    option: float = 0.0  # is passed to the kernel
    synonyms: tuple[str, ...] = ()
    coarse_kernel: Callable[..., None] | None = None  # a cheaper one, where bounds will do
    arguments: int = 2
    example: str = "x.a, 10m"
    needs_times: bool = False


Builtin = Computed | Called | Aggregate | OfCalendar | OfSeries | OfNeighbours | OfWindow

FUNCTIONS: dict[str, Builtin] = {
    "abs": Computed(1, predicates.ABSOLUTE),
    "lower": Computed(1, predicates.LOWERCASE),
    "levenshtein": Computed(2, predicates.LEVENSHTEIN),
    "jaccard": Computed(2, predicates.JACCARD),
    "coalesce": Computed(2, functions.COALESCE, "x.a, 0", True, ("ifnull", "nvl", "default")),
    "least": Computed(2, functions.LEAST, "x.a, x.b", takes_more=True),
    "greatest": Computed(2, functions.GREATEST, "x.a, x.b", takes_more=True),
    "round": Computed(2, functions.ROUND, "x.a, 1"),  # the digits can be left out
    "floor": Computed(1, functions.FLOOR),
    "ceil": Computed(1, functions.CEILING, synonyms=("ceiling",)),
    "sqrt": Computed(1, functions.ROOT),
    "upper": Called(1),
    "trim": Called(1),
    "number": Called(1),
    "replace": Called(3, "x.a, 'pattern', 'by'"),
    "joined": Called(1, "x.a, x.b", takes_more=True),
    "hour": OfCalendar(lambda moment: moment.hour),
    "weekday": OfCalendar(datetime.isoweekday, synonyms=("dayofweek", "dow")),
    "month": OfCalendar(lambda moment: moment.month),
    "count": Aggregate(1),
    "jaro_winkler": Called(2),
    "qgram": Called(2),
    "tfidf": Called(3, "x.a, y.a, 'counts.json'"),
    "distance": Computed(4, functions.DISTANCE, "x.latitude, x.longitude, y.latitude, y.longitude"),
    "embedding": Called(2),
    "age": OfSeries(measures.age),
    "silence": OfSeries(measures.age),  # which the operator corrects
    "interval": OfSeries(measures.interval),
    "baseline": OfSeries(measures.baseline),
    "previous": OfSeries(measures.previous, synonyms=("prev",)),
    "rate": OfSeries(measures.rate),
    "unchanged": OfSeries(measures.unchanged),
    "noise": OfSeries(measures.noise, readings=measures.NOISE_READINGS),
    "estimate": OfNeighbours(estimates.estimate),
    "noise_nearby": OfNeighbours(estimates.estimate, True, measures.NOISE_READINGS),
    "avg": OfWindow(sums.moment, sums.MEAN, synonyms=("mean", "average")),
    "min": OfWindow(ranks.quantile, 0.0, coarse_kernel=ranks.coarse_quantile),
    "max": OfWindow(ranks.quantile, 1.0, coarse_kernel=ranks.coarse_quantile),
    "sum": OfWindow(sums.moment, sums.SUM),
    "median": OfWindow(ranks.quantile, 0.5, coarse_kernel=ranks.coarse_quantile),
    "stddev": OfWindow(sums.moment, sums.DEVIATION, synonyms=("std",)),
    "samples": OfWindow(windows.samples),
    "quantile": OfWindow(
        ranks.quantile, 0.0, ("percentile",), ranks.coarse_quantile, 3, "x.a, 1h, 0.9"
    ),
    "mad": OfWindow(ranks.median_deviation),
    "slope": OfWindow(slopes.slope, synonyms=("trend",), needs_times=True),
}

OVER_NEIGHBOURS = ("sum", "avg", "median", "min", "max", "count")
OF_TWO_READINGS = ("previous", "rate", "interval")  # these can stand inside a window

AGES = ("age", "silence")  # these grow by themselves
OF_TIMING = (*AGES, "interval", "samples")  # these say when readings came, and not what they were

# A configured function cannot have one of these names. It takes the place of any other built-in
# one, so that a new function never breaks a configuration. This list therefore never grows.
RESERVED = frozenset([
    "abs", "lower", "levenshtein", "jaccard", "count", "jaro_winkler", "qgram", "tfidf", "distance",
    "embedding",
])  # fmt: skip


def reads_the_past(name: str) -> bool:
    return isinstance(FUNCTIONS.get(name), OfSeries | OfNeighbours | OfWindow)


def meant_by(synonym: str) -> str | None:
    known = FUNCTIONS.items()
    return next((name for name, each in known if synonym in getattr(each, "synonyms", ())), None)
