"""Tells duplicates from things that only have much in common.

Records of one thing agree in nearly all that they say. The rows of one hospital differ in what
each has measured, and the pumps of one model in their numbers.
"""

import functools
import re
from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from ...models.statistics import tokens_of
from .groups import drawn_pairs, mates
from .measures import Measure, squashed
from .probe import Probe
from .records import Field

_JUDGED_PAIRS = 200
_SOME, _DISSENT, _ASSENT, _MOST_DISSENT = 0.1, 0.3, 0.5, 0.25
_NEARLY_ALL, _MOSTLY_THE_SAME, _LARGE_GROUP = 0.9, 0.7, 4
_NUMBERED = re.compile(r"(?<![^\W_])[^\W\d_]*+\d[^\W_]*")


class Opinion(NamedTuple):
    """What one column says of some pairs. All but the first four are shares of the pairs."""

    name: str
    bits: float
    agreement: float  # 0 is that of any two records, and 1 is full
    is_unique: bool = False  # nearly every entity has a value of its own
    equal: float = 0
    renumbered: float = 0  # alike, but for a number
    rare: float = 0  # hardly any other entity has the value


class Judge:
    def __init__(self, probe: Probe) -> None:
        self._probe, self._records = probe, probe.records
        self._grams = functools.cache(functools.partial(tokens_of, unit="grams"))
        self._distinguishing: set[str] = set()

    def are_corroborated(self, entities: Array) -> bool:
        """Between two tables, whose columns may be written quite differently. Chance can make two
        texts alike, but not the rest of their records too."""
        wholes = [measure for measure in self._probe.scores if measure.is_of_record]
        if self._reach(entities, wholes, _MOSTLY_THE_SAME):
            return True
        needed = min(max(len(table.cells) for table in self._records.tables), 2)
        return sum(each.agreement >= _SOME for each in self._opinions(entities)) >= needed

    def are_slips(self, entities: Array) -> bool:
        """Chance does not bring such codes together, so it is enough that something else agrees,
        and that no second name differs."""
        opinions = self._opinions(entities)
        differing = [each for each in opinions if each.is_unique and each.agreement < _ASSENT]
        return len(differing) <= 1 and any(each.agreement >= _ASSENT for each in opinions)

    def are_duplicates(self, entities: Array) -> bool:
        opinions = self._opinions(entities)
        agreeing = [each for each in opinions if each.agreement >= _ASSENT]
        if not agreeing or any(each.renumbered > 0.5 and each.is_unique for each in opinions):
            return False
        # With no second column to bear it out, only nearly the same text will do.
        measures = [*self._probe.scores] * (len(self._records.fields) == 1)
        if measures and not self._reach(entities, measures, _NEARLY_ALL):
            return False
        against = [each for each in opinions if each.agreement < _DISSENT]
        # A record that is entered again can get a new number. So do things of one kind, but they
        # have nothing else that identifies them, and what they share is spelt the same.
        own = [each for each in against if each.is_unique]
        if own and all(each.equal >= _NEARLY_ALL and not each.is_unique for each in agreeing):
            return False
        dissent = sum(each.bits for each in against) - max((each.bits for each in own), default=0)
        rest = sum(each.bits for each in opinions if each not in against)
        if dissent > _MOST_DISSENT / (1 + bool(own)) * (dissent + rest):
            return False
        # Few values in few columns come together by chance.
        bits = sorted((each.bits for each in agreeing), reverse=True)
        is_unlikely = len(bits) >= 3 and sum(bits) >= 2 * np.log2(len(self._records))
        if not (is_unlikely or any(each.rare > 0.5 for each in agreeing)):
            return False
        sizes = np.bincount(entities)[entities]
        is_large = np.median(sizes[sizes > 1]) >= _LARGE_GROUP
        # A name that never varies refers to a thing, of which each row then says something else.
        is_reference = any(each.equal >= _NEARLY_ALL and each.rare > 0.5 for each in agreeing)
        if is_large and is_reference and (names := {e.name for e in against if not e.is_unique}):
            self._distinguishing |= names
            return False
        return True

    def is_ruled_out(self, entities: Array) -> bool:
        """Tell whether they differ in a column that was found to tell the rows of a thing apart."""
        opinions = self._opinions(entities) if self._distinguishing else []
        return any(o.name in self._distinguishing and o.agreement < _DISSENT for o in opinions)

    def _reach(self, entities: Array, measures: list[Measure], limit: float) -> bool:
        """Tell whether most pairs are so alike, by one of these measures."""
        probe, r = self._probe, np.random.default_rng(1)
        pairs, _ = drawn_pairs(entities, probe.is_right, _JUDGED_PAIRS, r)
        return any((probe.scores_of(m, *pairs.T) >= limit).mean() > 0.5 for m in measures)

    def _opinions(self, entities: Array) -> list[Opinion]:
        probe, records, r = self._probe, self._records, np.random.default_rng(1)
        sizes = np.bincount(entities)[entities]
        some = r.permutation(np.flatnonzero(sizes > 1))[:_JUDGED_PAIRS]
        pairs = probe.members[np.column_stack([some, mates(entities, some, r)])]
        others = r.integers(
            (0, records.first_right), (len(records.left), len(records)), (_JUDGED_PAIRS, 2)
        )
        found = [self._of_field(f, pairs, others, sizes[some], entities) for f in records.fields]
        for term in records.left.population.paths if records.is_within else ():
            shares = [(term.keys[p[:, 0]] == term.keys[p[:, 1]]).mean() for p in (pairs, others)]
            found.append(
                Opinion(term.key, -np.log2(max(shares[1], 1 / len(records))), _beyond(*shares))
            )
        return [each for each in found if each]

    def _of_field(
        self, field: Field, pairs: Array, others: Array, sizes: Array, entities: Array
    ) -> Opinion | None:
        records, columns = self._records, [cells.column for cells in field]
        has_value = records.of_both(*(column.has_value for column in columns))
        is_judged, others = has_value[pairs].all(1), others[has_value[others].all(1)]
        if is_judged.sum() < max(len(pairs) / 10, 1):
            return None
        pairs, keys = pairs[is_judged], records.of_both(*(column.keys for column in columns))
        bits, equal = field.bits * is_judged.mean(), keys[pairs[:, 0]] == keys[pairs[:, 1]]
        if all(column.is_measured for column in columns):
            numbers = records.of_both(*(column.numbers for column in columns))
            near = np.subtract(*np.nanquantile(numbers, [0.75, 0.25])) / 10
            alike, chance = (abs(np.subtract(*numbers[p].T)) <= near for p in (pairs, others))
            return Opinion(
                field.left.name,
                min(bits, 4),
                _beyond(alike.mean(), chance.sum() / max(len(chance), 1)),
            )
        texts = records.texts_of(field)
        (alike, differ), (chance, differ_by_chance) = (
            np.array([self._compared(*two) for two in texts[p].tolist()]).reshape(-1, 2).T
            for p in (pairs, others)
        )
        usual = chance.sum() / max(len(chance), 1)
        holders = records.of_both(*(column.sizes for column in columns))
        own = self._probe.members[self._probe.is_drawn]
        beyond = holders[own] - np.bincount(entities)[entities[self._probe.is_drawn]]
        return Opinion(
            field.left.name,
            bits,
            _beyond(
                (alike * (1 - differ)).mean(),
                (chance * (1 - differ_by_chance)).sum() / max(len(chance), 1),
            ),
            is_unique=bool((beyond[has_value[own]] <= 0).mean() >= 0.7),
            equal=equal.mean(),
            renumbered=(differ * (alike >= _ASSENT)).mean() * (_beyond(alike.mean(), usual) > 0.2),
            rare=(holders[pairs].max(1) <= 2 * sizes[is_judged]).mean(),
        )

    def _compared(self, one: str, other: str) -> tuple[float, bool]:
        """Return how alike two texts are, and whether each has a number that the other lacks."""
        grams, theirs = self._grams(one), self._grams(other)
        alike = (
            2 * len(grams & theirs) / (len(grams) + len(theirs)) if grams else float(one == other)
        )
        return alike, _has_own_number(one, other) and _has_own_number(other, one)


def _has_own_number(text: str, other: str) -> bool:
    plain = squashed(other)
    return any(number not in plain for number in _NUMBERED.findall(text.lower()))


def _beyond(share: float, by_chance: float) -> float:
    return float((share - by_chance) / (1 - by_chance)) if by_chance < 1 else 1.0
