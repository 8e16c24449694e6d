"""A part of a large graph. Vertices drawn one by one would have lost their partners."""

import numpy as np

from ...kernels.jit import Array
from .limbs.terms import Term
from .populations import Facts, Population, group_sizes

_MOST_OF_A_GROUP, _LEAST_SHARE_OF_A_TERM = 24, 0.1


def sampled(facts: Facts, most: int) -> Facts:
    """Keep about `most` vertices of each label, and the limbs of their stars."""
    if all(len(vertices) <= most for vertices in facts.labelled.values()):
        return facts
    r, is_kept = np.random.default_rng(1), np.zeros(facts.graph.vertex_count + 1, np.bool_)
    for population in facts.populations.values():
        is_drawn = _drawn(population, most, r)
        is_kept[population.vertices[is_drawn]] = True
        for walk in population.walks if population.columns else ():
            if walk.before and (walk.is_narrow or walk.words):
                is_kept[walk.pairs.ends[is_drawn[walk.pairs.subjects]]] = True
            if walk.before and walk.words:
                starts = walk.before.pairs.where(is_drawn[walk.before.pairs.subjects])
                is_kept[facts.links.passed(starts, walk.hops[-1])] = True
    return facts.of_writes(facts.writes[is_kept[facts.owners]])


def _drawn(population: Population, most: int, r: np.random.Generator) -> Array:
    """Large groups have enough members in any sample, so only small ones are drawn whole."""
    is_drawn = np.full(len(population), len(population) <= most)
    if len(population) > most:
        large = _MOST_OF_A_GROUP * len(population) / most
        sizes = [(term, group_sizes(term.keys[term.keys != 0])) for term in population.terms]
        terms = [term for term, each in sizes if ((each > 1) & (each < large)).any()]
        for term in terms:
            share = max(1 / len(terms), _LEAST_SHARE_OF_A_TERM)
            is_drawn[_groups(term, int(share * most), r)] = True
        is_drawn[r.integers(len(population), size=max(most // 10, most - is_drawn.sum()))] = True
    return is_drawn


def _groups(term: Term, most: int, r: np.random.Generator) -> Array:
    """Return some members of each of some of a term's groups."""
    order = r.permutation(len(term.keys))
    order = order[np.argsort(term.keys[order], kind="stable")]
    keys, starts, sizes = np.unique(term.keys[order], return_index=True, return_counts=True)
    groups = r.permutation(np.flatnonzero((keys != 0) & (sizes > 1)))
    taken = np.minimum(sizes[groups], _MOST_OF_A_GROUP)
    chosen = zip(starts[groups], taken[np.cumsum(taken) - taken < most], strict=False)
    return np.concatenate([order[:0], *(order[start : start + size] for start, size in chosen)])
