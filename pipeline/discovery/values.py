"""Rules on one attribute's own values: ranges, constants and implications."""

import math
from collections.abc import Iterator, Set

import numpy as np

from ...kernels.jit import Array
from ..rules.spelling import name_in_rule, value_in_rule
from .evidence import Examiner
from .populations import Column, Population, vertex
from .search import Candidate, Kind

_MOST_CATEGORIES, _LEAST_WHOLE_VALUES = 12, 50
_LEAST_CODE, _LEAST_TIME = 5000, 1e9
_MOST_STATES, _LEAST_WITHOUT, _MOST_WITHOUT = 6, 0.1, 0.6


def value_rules(examiner: Examiner, determined: Set[str]) -> list[Candidate]:
    """`determined` are the attributes that other rules account for."""
    population, candidates = examiner.population, []
    for target, column in population.columns.items():
        if not examiner.goals.wants(population.label, target):
            continue
        if _has_a_range(column) and (column.is_measured or target not in determined):
            candidates += _ranges(population, target, examiner.least_support)
        if not column.is_measured and target not in determined:
            candidates += _constants(population, target, examiner)
        candidates += _implications(population, target, examiner)
    return examiner.holding(candidates, "ranges and constants")


def _has_a_range(column: Column) -> bool:
    """Codes have none, and times and counters will soon have left theirs."""
    numbers = column.numbers[~np.isnan(column.numbers)]
    if not column.is_numeric or len(numbers) < 2 or abs(usual := np.median(numbers)) > _LEAST_TIME:
        return False
    steps = np.diff(numbers)
    if max((steps >= 0).mean(), (steps <= 0).mean()) > 0.95:
        return False
    is_varied = _LEAST_WHOLE_VALUES < column.distinct < 0.95 * column.count
    return column.is_measured or (is_varied and abs(usual) < _LEAST_CODE)


def _candidate(
    kind: Kind, population: Population, target: str, name: str, where: list[str], then: str
) -> Candidate:
    match, then = vertex("x", population.label), f"x.{name_in_rule(target)} {then}"
    return Candidate(kind, population.label, target, name, match, where, then)


def _categories(
    population: Population, target: str, least: int
) -> Iterator[list[tuple[str, str, Array]]]:
    """Yield for each attribute of few values: a name, a condition and the vertices of each."""
    for name, column in population.columns.items():
        keys, places = np.unique(column.keys[column.sizes >= least], return_index=True)
        if name != target and not column.is_measured and 1 < len(keys) <= _MOST_CATEGORIES:
            values = map(column.value, np.flatnonzero(column.sizes >= least)[places].tolist())
            yield [
                (f"{value}", f"x.{name_in_rule(name)} = {value_in_rule(value)}", column.keys == key)
                for key, value in zip(keys, values, strict=True)
                if value is not None and str(value).isprintable()
            ]


def _ranges(population: Population, target: str, least: int) -> Iterator[Candidate]:
    numbers = population.columns[target].numbers

    def width(parts: list[tuple[str, str, Array]]) -> float:
        """What the parts leave out keeps the whole range."""
        spans = [(np.ptp(_fences(numbers[chosen])), chosen.mean()) for *_, chosen in parts]
        return sum(span * share for span, share in spans) + whole * (
            1 - sum(share for _, share in spans)
        )

    whole = np.ptp(_fences(numbers))
    narrowest = min(_categories(population, target, least), key=width, default=[])
    parts = narrowest if narrowest and width(narrowest) < whole / 2 else [("", "", slice(None))]
    for value, condition, chosen in parts:
        low, high = _fences(numbers[chosen])
        name, then = f"{target}_range_{value}".rstrip("_"), f"between {low:.12g} and {high:.12g}"
        if low < high:
            yield _candidate("range", population, target, name, [condition] * bool(condition), then)


def _fences(numbers: Array) -> tuple[float, float]:
    """The middle nine tenths, with as much again on each side, in round numbers."""
    numbers = numbers[abs(numbers) < 1e300]
    low, high = np.quantile(numbers, [0.05, 0.95]).tolist() if len(numbers) else (0, 0)
    if high - low < 1e-9 * abs(high) or low == high:
        return 0, 0
    span, step = high - low, 10.0 ** math.floor(math.log10(high - low))
    floor = 0 if low >= 0 and numbers.min() >= 0 else -math.inf
    return max(math.floor((low - span) / step) * step, floor), math.ceil(
        (high + span) / step
    ) * step


def _commonest(column: Column, chosen: Array) -> tuple[int, float]:
    """Return the place of the commonest value among some vertices, and its share of them."""
    places = np.flatnonzero(chosen & column.has_value)
    _, first, counts = np.unique(column.keys[places], return_index=True, return_counts=True)
    return (
        (int(places[first[counts.argmax()]]), counts.max() / chosen.sum())
        if len(places)
        else (0, 0)
    )


def _constants(population: Population, target: str, examiner: Examiner) -> Iterator[Candidate]:
    """These only report: one category is little to overrule a value on."""
    column, taken = population.columns[target], np.zeros(len(population), np.bool_)
    for parts in _categories(population, target, examiner.least_support):
        for name, where, chosen in parts:
            place, share = _commonest(column, chosen)
            is_telling = (
                column.sizes[place] < column.count / 2
                and (chosen & ~taken).sum() > chosen.sum() / 2
            )
            value = column.value(place)
            if (
                share >= examiner.goals.confidence
                and is_telling
                and value is not None
                and str(value).isprintable()
            ):
                taken |= chosen
                found = _candidate(
                    "constant",
                    population,
                    target,
                    f"{target}_of_{name}",
                    [where],
                    f"= {value_in_rule(value)}",
                )
                found.fixes = False
                yield found


def _implications(population: Population, target: str, examiner: Examiner) -> Iterator[Candidate]:
    """An amount above zero, or a value where many have none, implies a flag or a state."""
    column = population.columns[target]
    common = np.flatnonzero(column.sizes > column.count / 100)
    places = common[np.unique(column.keys[common], return_index=True)[1]].tolist()
    states = [v for v in map(column.value, places) if v is not None and str(v).isprintable()]
    # A rare third value, such as `reopened`, is not the flag's other one.
    listed = f"x.{name_in_rule(target)} in [{', '.join(sorted(map(value_in_rule, states)))}]"
    among = [listed] * (len(states) == 2 < column.distinct)
    for name, other in population.columns.items() if 1 < len(states) <= _MOST_STATES else ():
        is_amount = (other.numbers == 0).mean() >= _LEAST_WITHOUT and other.distinct > 2
        has_it = other.numbers > 0 if is_amount else other.has_value
        chosen, rest = has_it & column.has_value, ~has_it & column.has_value
        if name == target or rest.mean() < _LEAST_WITHOUT or chosen.sum() < examiner.least_support:
            continue
        place, share = _commonest(column, chosen)
        value, is_it = column.value(place), column.keys == column.keys[place]
        is_telling = is_it[rest].mean() < _MOST_WITHOUT and share >= examiner.goals.confidence
        if is_telling and value is not None and value in states:
            where = [f"x.{name_in_rule(name)} {'> 0' if is_amount else 'is not null'}", *among]
            then = f"= {value_in_rule(value)}"
            found = _candidate(
                "implication", population, target, f"{target}_if_{name}", where, then
            )
            found.given, found.is_of_a_flag = frozenset([name]), len(states) == 2
            found.is_of_an_amount = bool(is_amount)
            yield found
