"""The search for rules on attributes: formats first, then on a sample, then on the whole graph."""

import numpy as np

from ...kernels.jit import Array
from .counting import Counter
from .cover import cover
from .dependencies import dependencies
from .evidence import Examiner
from .formats.tidying import tidied
from .populations import Facts, Population
from .questions import CellQuestions
from .sampling import sampled
from .search import Candidate, Clock, Goals
from .stars.copies import one_way
from .stars.refining import refined
from .trials.dirt import adapted
from .trials.suspects import Suspects
from .trials.trial import Trial
from .values import value_rules

# The shares of the time by which these parts must have ended.
_SEARCHING, _RECOUNTING = 0.55, 0.75
_HELD_OUT = 0.3


def attribute_rules(
    facts: Facts, large: list[Population], goals: Goals, count: Counter, clock: Clock
) -> list[Candidate]:
    """The other rules are sought in the graph as the format rules leave it."""
    clock.share, questions = _SEARCHING, CellQuestions(goals, clock)
    formats, tidy = tidied(facts, large, questions, clock)
    large = large if tidy is facts else [tidy.populations[each.label] for each in large]
    sample = sampled(tidy, goals.sample)
    searched = [_searched(each, sample, formats, goals, count, clock) for each in large]
    clock.share, rules = _RECOUNTING, [f for f in formats if goals.wants(f.label, f.target)]
    for population, (candidates, held_out) in zip(large, searched, strict=True):
        if sample is not tidy:
            examiner = Examiner(population, goals, count, clock)
            candidates = examiner.holding(candidates, "the whole graph")
        clock.report(f"{population.label or 'vertices'}: trying the fixes")
        trial = Trial(Suspects(population, held_out, candidates, formats, goals), questions, clock)
        rules += [each for rule in cover(candidates) for each in trial.tried(rule)]
    return one_way(rules)


def _searched(
    whole: Population, sample: Facts, formats: list[Candidate], goals: Goals, count: Counter,
    clock: Clock,
) -> tuple[list[Candidate], Array]:  # fmt: skip
    """Return the rules, and which rows of the whole they were not found on."""
    population = whole if sample is whole.facts else sample.populations[whole.label]
    held_out = np.random.default_rng(1).random(len(population)) < _HELD_OUT
    examiner = Examiner(population, goals, count, clock, len(population) / len(whole), held_out)
    found = [*dependencies(examiner)]
    if clock.allows_more():
        suspects = Suspects(population, held_out, found, formats, goals)
        found += adapted(found, examiner.weak, suspects, may_lower=goals.adapts)
    found += value_rules(examiner, {name for each in found for name in (each.target, *each.given)})
    found = refined(examiner, found)
    if population is not whole:
        ids = sample.graph.ids_of(population.vertices[~held_out].astype(np.int32))
        held_out = ~np.isin(whole.vertices, whole.facts.graph.vertices_named(ids))
    return found, held_out
