"""The records of one label or two, and the columns that say what each of them is."""

import functools
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from ....kernels.values import TEXT
from ...models.statistics import tokens_of
from ...models.texts import joined
from ..populations import Column, Population

_FEWEST_VALUES = 8
_COMPARED_VALUES, _LEAST_SHARED_WORDS = 3000, 0.2


class Cells:
    """One attribute of one label."""

    def __init__(self, name: str, column: Column) -> None:
        self.name, self.column = name, column
        sizes = column.sizes[column.has_value]
        self.holders = float(np.median(sizes))  # of a record's value, typically
        self.bits = float(np.log2(column.count / sizes).sum()) / len(column.sizes)
        self.is_all_text = bool((column.kinds[column.has_value] == TEXT).all())

    @property
    def is_row_number(self) -> bool:
        column = self.column
        if not column.is_numeric or column.distinct < column.count:
            return False
        return bool(np.nanmax(column.numbers) - np.nanmin(column.numbers) < 2 * column.count)

    @property
    def is_telling(self) -> bool:
        """Tell whether its values could single out a record, or come near to it."""
        count = len(self.column.sizes)
        is_varied = self.column.count / self.holders >= max(_FEWEST_VALUES, math.sqrt(count) / 2)
        return is_varied and not self.column.is_measured and 3 * self.column.count >= count

    @property
    def is_name(self) -> bool:
        return self.is_telling and self.column.is_text

    @property
    def is_code(self) -> bool:
        """Tell whether nearly each record has a single word of its own."""
        if not self.is_name or self.column.distinct < 0.8 * self.column.count:
            return False
        return 5 * sum(" " in text for text in self.some_texts) < len(self.some_texts)

    @functools.cached_property
    def texts(self) -> Array:
        """By record; empty where there is no value."""
        if self.is_all_text:
            texts = np.full(len(self.column.keys), "", object)
            texts[self.column.has_value] = self.column.texts()
            return texts
        _, firsts, places = np.unique(self.column.keys, return_index=True, return_inverse=True)
        return np.array([joined(self.column.value(n)) for n in firsts.tolist()], object)[places]

    @functools.cached_property
    def some_texts(self) -> list[str]:
        places = np.flatnonzero(self.column.has_value)
        places = places[:: 1 + len(places) // _COMPARED_VALUES]
        return [joined(self.column.value(place)) for place in places.tolist()]

    @functools.cached_property
    def length(self) -> float:
        return sum(map(len, self.some_texts)) / len(self.some_texts)

    @functools.cached_property
    def words(self) -> dict[str, float]:
        """As a vector of length 1."""
        counts = Counter(word for text in self.some_texts for word in tokens_of(text, "words"))
        total = counts.total()
        return {word: math.sqrt(count / total) for word, count in counts.items()}


class Table:
    def __init__(self, population: Population) -> None:
        self.population = population
        cells = (Cells(name, column) for name, column in population.columns.items())
        self.cells = [c for c in cells if c.column.distinct > 1 and not c.is_row_number]
        self.cells = [cells for cells in self.cells if not self._is_address(cells)]

    def _is_address(self, cells: Cells) -> bool:
        """Tell whether it only spells out the vertex's id, as the IRI of a resource does."""
        places, graph = np.flatnonzero(cells.column.has_value)[:20], self.population.facts.graph
        ids = map(graph.id_of, self.population.vertices[places].tolist())
        texts = (str(cells.column.value(place)) for place in places.tolist())
        return all("://" in text and text.endswith(n) for text, n in zip(texts, ids, strict=True))

    def __len__(self) -> int:
        return len(self.population)


class Field(NamedTuple):
    """Two columns that hold the same kind of thing. Within one label, they are one."""

    left: Cells
    right: Cells

    @property
    def bits(self) -> float:
        return min(self.left.bits, self.right.bits)


class Records:
    """They are numbered through the left table, and then through the right if it is another."""

    def __init__(self, left: Table, right: Table) -> None:
        self.left, self.right, self.is_within = left, right, left is right
        self.tables = [left] if self.is_within else [left, right]
        self.graph = left.population.facts.graph
        self.vertices = np.concatenate([table.population.vertices for table in self.tables])
        self.first_right = len(self.vertices) - len(right)
        self.name = "_".join(sorted(table.population.label or "vertex" for table in self.tables))

    def __len__(self) -> int:
        return len(self.vertices)

    @property
    def pair_count(self) -> int:
        return len(self.left) * len(self.right)

    @property
    def have_names(self) -> bool:
        """Records with only categories and numbers are often alike by chance."""
        if not all(any(cells.is_name for cells in table.cells) for table in self.tables):
            return False
        return any(field.left.is_name and field.right.is_name for field in self.fields)

    def of_both(self, left: Array, right: Array) -> Array:
        """Make an array by record of one for each table."""
        return left if self.is_within else np.concatenate([left, right])

    def texts_of(self, field: Field) -> Array:
        return self.of_both(field.left.texts, field.right.texts)

    def pairs_among(self, vertices: Array) -> tuple[Array, Array]:
        """Return those pairs of vertices that a rule here could merge, and which they were."""
        numbers = np.full(self.graph.vertex_count + 1, -1)
        numbers[self.vertices] = np.arange(len(self))
        pairs = np.sort(numbers[vertices.reshape(-1, 2)], axis=1)
        first, second = pairs.T
        is_here = (first >= 0) & (first < second) & (first < len(self.left))
        is_here &= second >= self.first_right
        return pairs[is_here], is_here

    @functools.cached_property
    def fields(self) -> list[Field]:
        """Columns go together by their names, or else by their words. The richest come first."""
        theirs = {cells.name: cells for cells in self.right.cells}
        found = [Field(c, theirs.pop(c.name)) for c in self.left.cells if c.name in theirs]
        taken = {cells for field in found for cells in field}
        options = {
            Field(own, other): sum(w * other.words.get(word, 0) for word, w in own.words.items())
            for own in self.left.cells
            for other in theirs.values()
            if own not in taken
        }

        def fit(field: Field) -> float:
            shorter, longer = sorted(cells.length for cells in field)
            return options[field] * math.sqrt(shorter / max(longer, 1))

        for field in sorted(options, key=fit, reverse=True):
            if options[field] >= _LEAST_SHARED_WORDS and taken.isdisjoint(field):
                found.append(field)
                taken.update(field)
        return sorted(found, key=lambda field: -field.bits)
