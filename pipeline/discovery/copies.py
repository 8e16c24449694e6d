"""Rules by which a value is a copy of one on another vertex, or lies between two such."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..rules.spelling import name_in_rule
from .evidence import Examiner
from .populations import Column, Population, vertex
from .search import Candidate


def copy_rules(examiner: Examiner) -> list[Candidate]:
    population, goals = examiner.population, examiner.goals
    columns = {n: c for n, c in population.columns.items() if goals.wants(population.label, n)}
    return examiner.holding([*_copies(population, columns)], "copies")


def _copies(population: Population, columns: dict[str, Column]) -> Iterator[Candidate]:
    label = population.label
    for path in population.paths:
        match, theirs = vertex("x", label) + path.path("y"), population.columns_at(path.keys)
        numeric = [(name, column) for name, column in theirs.items() if column.is_numeric]
        for target, own in columns.items():
            name, x = f"{target}_of_{path.name}", f"x.{name_in_rule(target)}"
            for source, other in theirs.items():
                if np.isin(own.keys[own.has_value], other.keys).mean() > 0.5:
                    then = f"{x} = y.{name_in_rule(source)}"
                    yield Candidate(
                        "copy", label, target, name, match, [], then, frozenset([path.key])
                    )
            for (low, lows), (high, highs) in (
                itertools.permutations(numeric, 2) if own.is_numeric else ()
            ):
                if (lows.numbers < highs.numbers).sum() > 0.9 * lows.count:
                    then = f"{x} between y.{name_in_rule(low)} and y.{name_in_rule(high)}"
                    ends = lows.numbers, highs.numbers
                    yield Candidate(
                        "bounds", label, target, f"{name}_range", match, [], then, operands=ends
                    )
