"""The similarities and keys by which a rule can compare two records."""

import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np

from ....kernels.expressions.calls import MOST_ARGUMENTS
from ....kernels.jit import Array
from ...models import statistics
from ...rules.spelling import name_in_rule, value_in_rule
from ..populations import Term
from .records import Cells, Field, Records

_MOST_FIELDS, _FEW_HOLDERS, _COUNTED_TEXTS = 4, 4, 12_000
_LONG_TEXT, _LONGEST_CODE, _SHORTEST_CODE = 80, 40, 4  # characters, on average
_MOST_GRAMS = 2_000_000  # beyond what the engine keeps at hand, it reads each text many times
_PUNCTUATION, _DIGIT = re.compile(r"[\W_]+"), re.compile(r"\d")


class Measure(NamedTuple):
    """The `tfidf` of one column on each side, or of several that are joined."""

    left: tuple[Cells, ...]
    right: tuple[Cells, ...]
    unit: statistics.Unit
    name: str
    file: str

    @property
    def is_of_record(self) -> bool:
        return len(self.left) + len(self.right) > 2

    @property
    def is_slow(self) -> bool:
        grams = sum(cells.length * cells.column.count for cells in {*self.left, *self.right})
        return self.unit == "grams" and grams > _MOST_GRAMS

    @property
    def call(self) -> str:
        sides = f"{_operand('x', self.left)}, {_operand('y', self.right)}"
        return f"tfidf({sides}, {value_in_rule(self.file)})"

    def texts(self, records: Records) -> list[str]:
        sides = [self.left] if records.is_within else [self.left, self.right]
        rows = (row for side in sides for row in zip(*(c.texts for c in side), strict=True))
        return [*map(" ".join, rows)]

    def save_counts(self, records: Records, folder: Path) -> None:
        texts = [*filter(str.strip, self.texts(records))]
        drawn = np.random.default_rng(1).permutation(len(texts))[:_COUNTED_TEXTS].tolist()
        counts = statistics.counted(map(texts.__getitem__, drawn), self.unit)
        statistics.save(counts, folder / self.file)


def _operand(variable: str, columns: tuple[Cells, ...]) -> str:
    reads = ", ".join(f"{variable}.{name_in_rule(cells.name)}" for cells in columns)
    return reads if len(columns) == 1 and columns[0].is_all_text else f"joined({reads})"


def measures_of(records: Records, stem: str, *, is_sampled: bool) -> list[Measure]:
    """Those of the whole record come first."""
    found: dict[tuple[tuple[Cells, ...], tuple[Cells, ...]], str] = {}
    for name, longest in ("all", np.inf), ("short", _LONG_TEXT):
        left, right = (_richest(t.cells, longest) for t in (records.left, records.right))
        if left and right:
            found.setdefault((left, right), name)
    telling = [f for f in records.fields if f.left.is_name and f.right.is_name]
    # A sample cannot show how many records a common value, such as a surname, would join.
    telling = [f for f in telling if not is_sampled or min(c.holders for c in f) <= _FEW_HOLDERS]
    found |= {((f.left,), (f.right,)): f.left.name for f in telling[:_MOST_FIELDS]}
    measures, used = [], set[str]()
    for (left, right), name in found.items():
        whole = f"{records.name}-{name}"
        plain = re.sub(r"[^\w-]", "_", whole)[:80]
        plain += "" if plain == whole else str(zlib.crc32(whole.encode()))
        plain += "_" * (plain in used)
        used.add(plain)
        units = get_args(statistics.Unit)
        measures += [Measure(left, right, u, name, f"{stem}.{plain}-{u}.json") for u in units]
    return measures


def _richest(columns: list[Cells], longest: float) -> tuple[Cells, ...]:
    fit = [c for c in columns if not c.column.is_measured and c.length <= longest]
    return tuple(sorted(fit, key=lambda cells: -cells.bits)[:MOST_ARGUMENTS])


@dataclass(eq=False, frozen=True)
class Key:
    """Something that two records have to have in common."""

    values: Array  # by record, numbered from 1; 0 if it has none
    conditions: tuple[str, ...] = ()
    path: Term | None = None
    field: Field | None = None
    has_slips: bool = False  # the values are then groups of codes that are nearly equal


def exact_keys(records: Records) -> Iterator[Key]:
    theirs = {term.key: term for term in records.right.population.paths}
    for term in records.left.population.paths:
        if other := theirs.get(term.key):
            yield Key(_numbered(records.of_both(term.keys, other.keys)), path=term)
    for field in records.fields:
        if not any(cells.column.is_measured for cells in field):
            yield _exact(records, field)


def _exact(records: Records, field: Field) -> Key:
    own, other = (name_in_rule(cells.name) for cells in field)
    values = _numbered(records.of_both(*(cells.column.keys for cells in field)))
    return Key(values, (f"x.{own} = y.{other}",), field=field)


def code_keys(records: Records) -> Iterator[Key]:
    """Yield the columns that name a record, such as a serial number, however it is punctuated."""
    for field in records.fields:
        if not all(c.is_telling and _SHORTEST_CODE <= c.length <= _LONGEST_CODE for c in field):
            continue
        if not all(2 * c.column.distinct > c.column.count for c in field):
            continue
        # A name in words is no key: different things can have the same.
        texts = field.left.some_texts
        if 2 * sum(" " in text and not _DIGIT.search(text) for text in texts) > len(texts):
            continue
        key, numbers = _exact(records, field), {"": 0}
        plain = (
            numbers.setdefault(squashed(text), len(numbers)) for text in records.texts_of(field)
        )
        values = np.fromiter(plain, np.int64, len(records))
        if values.max() < key.values.max():
            own, other = (
                f"replace(lower({_operand(variable, (cells,))}), '[^\\pL\\pN]', '')"
                for variable, cells in zip("xy", field, strict=True)
            )
            may_be_empty = not field.left.is_all_text or (values < key.values.clip(0, 1)).any()
            conditions = f"{own} = {other}", *[f"{own} != ''"] * bool(may_be_empty)
            key = Key(values, conditions, field=field)
        yield key


def squashed(text: str) -> str:
    return _PUNCTUATION.sub("", text.lower())


def _numbered(keys: Array) -> Array:
    numbers = np.zeros(len(keys), np.int64)
    numbers[keys != 0] = np.unique(keys[keys != 0], return_inverse=True)[1] + 1
    return numbers
