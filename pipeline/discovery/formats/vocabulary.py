"""An attribute's different values, each with the rows that have it."""

import functools
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....kernels.jit import Array
from ....kernels.values import TEXT
from ....storage.memory.values import Value
from ...rules.spelling import name_in_rule
from ..context import Context
from ..populations import Population, vertex
from ..search import Candidate

Changes = Mapping[int, Value | None]  # by a value's place in the vocabulary
Spellings = dict[int, int]  # the place of the usual spelling, by that of another


class Repair(NamedTuple):
    rule: Candidate
    changes: Changes  # what its fixes make of the values that break it


class Vocabulary:
    """A value that breaks one rule is no longer `open` to the next."""

    def __init__(self, population: Population, name: str, context: Context) -> None:
        self.population, self.name, self.context = population, name, context
        self.read, column = f"x.{name_in_rule(name)}", population.columns[name]
        self.column, rows = column, np.flatnonzero(column.has_value)
        _, first, places, self.counts = np.unique(column.keys[rows], True, True, True)
        self.places = np.full(len(population), -1)  # by row
        self.places[rows], self.first_rows = places, rows[first]
        self.numbers, self.is_text = column.numbers[rows[first]], column.kinds[rows[first]] == TEXT
        numbers = (column.bits[rows[first]] * self.is_text).astype(np.int32)
        self.texts = population.facts.graph.texts.of_numbers(numbers)  # empty for a number
        self.open = np.ones(len(first), np.bool_)

    @functools.cached_property
    def arrow(self) -> pa.Array:
        return pa.array(self.texts, pa.large_string())

    @functools.cached_property
    def place_of(self) -> dict[str, int]:
        places = np.flatnonzero(self.is_text).tolist()
        return dict(zip(map(self.texts.__getitem__, places), places, strict=True))

    def matching(self, pattern: str) -> Array:
        """Return the places of the open texts that match as a whole, as with a rule's `=~`."""
        matches = pc.match_substring_regex(self.arrow, f"^(?:{pattern})$")  # type: ignore
        return np.flatnonzero(matches.to_numpy(zero_copy_only=False) & self.is_text & self.open)

    def cells(self, places: Iterable[int]) -> int:
        return int(self.counts[np.fromiter(places, np.int64)].sum())

    def rows(self, places: Iterable[int]) -> Array:
        return np.isin(self.places, np.fromiter(places, np.int64))

    def share(self, places: Iterable[int]) -> float:
        return self.cells(places) / max(int(self.counts[self.open].sum()), 1)

    def repeat_rate(self) -> float:
        """Return the share of cells whose value another cell has too."""
        return self.share(np.flatnonzero(self.open & (self.counts > 1)))

    @functools.cached_property
    def trusted(self) -> set[int]:
        """The places of the texts that some vertex has as its ground truth."""
        facts = self.population.facts
        if not facts.graph.truth_count:
            return set()
        writes = facts.writes[facts.writes["truth"] & (facts.writes["kind"] == TEXT)]
        numbers = writes["bits"][writes["key"] == facts.graph.texts[self.name]]
        is_trusted = np.isin(self.column.bits[self.first_rows], numbers) & self.is_text
        return {*np.flatnonzero(is_trusted).tolist()}

    def is_systematic(self, places: Iterable[int]) -> bool:
        return self.context.explains(self.rows(places), {self.name})

    def repair(
        self, name: str, where: list[str], then: str, changes: Changes, what: str, *,
        fixes: bool = True,
    ) -> Repair:  # fmt: skip
        """`what` says of the cells that break the rule what is the matter with them."""
        label, name, broken = self.population.label, f"{self.name}_{name}", self.cells(changes)
        rule = Candidate("format", label, self.name, name, vertex("x", label), where, then)
        rule.support, rule.cells, rule.fixes = self.column.count - broken, broken, fixes
        rule.remark = f"{broken:,} {'cell' if broken == 1 else 'cells'} {what}"
        return Repair(rule, changes)

    def settle(self, repair: Repair) -> None:
        self.open[[*repair.changes]] = False


def reporting(repair: Repair, reason: str) -> Repair:
    """Take a rule's fixes away. The values that break it stay open to the other rules."""
    repair.rule.fixes = False
    repair.rule.remark += f"; it only reports, as {reason}"
    return Repair(repair.rule, {})


def example(old: str, new: Value | None) -> str:
    """`repr` keeps line breaks and the like out of a comment."""
    return f"such as {old[:60]!r}" + ("" if new is None else f" for {str(new)[:60]!r}")
