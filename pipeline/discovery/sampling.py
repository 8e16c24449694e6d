"""A part of a large graph. Vertices drawn one by one would have lost their partners."""

import numpy as np

from ...kernels.jit import Array
from ...storage.memory.graph import Graph
from ...storage.memory.snapshot import batch_of_writes
from ...storage.memory.writes import writes_of
from .populations import Facts, Population, Term

_MOST_OF_A_GROUP = 24


def sampled(facts: Facts, most: int) -> Facts:
    """Keep about `most` vertices of each label, and all that they point to."""
    if all(len(vertices) <= most for vertices in facts.labelled.values()):
        return facts
    r, is_kept = np.random.default_rng(1), np.zeros(facts.graph.vertex_count + 1, np.bool_)
    for label, vertices in facts.labelled.items():
        is_kept[
            vertices
            if len(vertices) <= most
            else vertices[r.integers(len(vertices), size=most // 10)]
        ] = True
        terms = Population(facts, label).terms if len(vertices) > most else []
        for term in terms:
            is_kept[vertices[_groups(term, most // len(terms), r)]] = True
    for _ in range(2):
        for rows in facts.edges.values():
            is_kept[facts.targets[rows[is_kept[facts.owners[rows]]]]] = True
    graph = Graph()
    graph.apply(
        writes_of([batch_of_writes(facts.graph, facts.writes[is_kept[facts.owners]])], graph.texts)
    )
    return Facts(graph)


def _groups(term: Term, most: int, r: np.random.Generator) -> Array:
    """Return some members of each of some of a term's groups."""
    order = r.permutation(len(term.keys))
    order = order[np.argsort(term.keys[order], kind="stable")]
    keys, starts, sizes = np.unique(term.keys[order], return_index=True, return_counts=True)
    groups = r.permutation(np.flatnonzero((keys != 0) & (sizes > 1)))
    taken = np.minimum(sizes[groups], _MOST_OF_A_GROUP)
    chosen = zip(starts[groups], taken[np.cumsum(taken) - taken < most], strict=False)
    return np.concatenate([order[:0], *(order[start : start + size] for start, size in chosen)])
