"""Finds the format rules of each label, and gives the graph as they would leave it."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from ....kernels.jit import Array
from ....kernels.values import MISSING
from ..context import Context
from ..populations import Facts, Population
from ..questions import CellQuestions
from ..search import Candidate, Clock
from ..slips import words_of
from .placeholders import placeholders
from .quantities import quantities
from .rewrites import rewrites
from .spellings import spellings
from .vocabulary import Repair, Vocabulary

_MOST_TEXTS = 20_000  # of one attribute, whose words are looked at


def tidied(
    facts: Facts, populations: Sequence[Population], questions: CellQuestions, clock: Clock
) -> tuple[list[Candidate], Facts]:
    rules, writes = [], None
    for population in populations:
        for vocabulary, repair in _repairs(population, questions, clock):
            rules.append(repair.rule)
            if repair.rule.fixes and repair.changes:
                writes = facts.writes.copy() if writes is None else writes
                _rewrite(writes, population, vocabulary, repair)
    return rules, facts if writes is None else facts.of_writes(writes)


def _repairs(
    population: Population, questions: CellQuestions, clock: Clock
) -> Iterator[tuple[Vocabulary, Repair]]:
    context = Context(population)

    @functools.cache
    def words_in(name: str) -> set[str]:
        column = population.columns[name]
        rows = np.unique(column.keys, return_index=True)[1][:_MOST_TEXTS].tolist()
        texts = (text for text in map(column.value, rows) if isinstance(text, str))
        return {*words_of(" ".join(texts))}

    def words_beside(name: str) -> set[str]:
        return set().union(*(words_in(other) for other in population.columns if other != name))

    for name in population.columns:
        if not clock.allows_more():
            return
        clock.report(f"{population.label or 'vertices'}: formats")
        vocabulary = Vocabulary(population, name, context)
        spelt = functools.partial(
            spellings, words=functools.partial(words_beside, name), questions=questions
        )
        for find in placeholders, quantities, rewrites, spelt:
            for repair in find(vocabulary):
                vocabulary.settle(repair)
                yield vocabulary, repair


def _rewrite(writes: Array, population: Population, vocabulary: Vocabulary, repair: Repair) -> None:
    facts, new = population.facts, np.full((len(vocabulary.counts) + 1, 2), -1)
    for place, value in repair.changes.items():
        new[place] = facts.graph.texts.pack(value)
    places = np.full(facts.graph.vertex_count + 1, -1)
    places[population.vertices] = vocabulary.places
    rows = facts.cells[vocabulary.name]
    kinds, bits = new[places[facts.owners[rows]]].T
    changed = kinds >= MISSING
    writes["kind"][rows[changed]], writes["bits"][rows[changed]] = kinds[changed], bits[changed]
