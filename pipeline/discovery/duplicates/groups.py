"""Entities and choices, from arrays of pairs. An entity is named by its first record."""

import numpy as np

from ....kernels.jit import Array


def closure(count: int, left: Array, right: Array) -> Array:
    """Return the entity of each of so many records, when these pairs are merged."""
    entities = np.arange(count, dtype=np.int32)
    while len(left):
        np.minimum.at(entities, np.maximum(left, right), np.minimum(left, right))
        while not np.array_equal(above := entities[entities], entities):
            entities = above
        left, right = entities[left], entities[right]
        left, right = left[left != right], right[left != right]
    return entities


def forest(count: int, left: Array, right: Array, scores: Array) -> Array:
    """Return the pairs that each join two entities as a limit on the score is lowered."""
    order, links = np.argsort(-scores, kind="stable"), np.zeros(0, np.int64)
    order = order[scores[order] > 0]
    while len(order):  # Borůvka's method
        first = np.full(count, len(order))
        entities = closure(count, left[links], right[links])
        order = order[entities[left[order]] != entities[right[order]]]
        for side in left, right:
            np.minimum.at(first, entities[side[order]], np.arange(len(order)))
        links = np.concatenate([links, order[np.unique(first[first < len(order)])]])
    return links


def highest(owners: Array, scores: Array) -> Array:
    """Return for each pair the highest score of its owner's."""
    found = np.full(owners.max(initial=0) + 1, -np.inf)
    np.fmax.at(found, owners, scores)
    return found[owners]


def are_mutual(left: Array, right: Array, scores: Array) -> Array:
    """Tell which pairs are the single best of both their records. NaN is no pair."""
    found = np.ones(len(scores), np.bool_)
    for owners in left, right:
        is_top = scores == highest(owners, scores)
        found &= is_top & (np.bincount(owners, is_top)[owners] == 1)
    return found


def mates(entities: Array, records: Array, r: np.random.Generator) -> Array:
    """Draw for each of these records another of its entity, which must have one."""
    order = np.argsort(entities, kind="stable")
    own, places = entities[records], np.argsort(order)[records]
    starts, sizes = entities[order].searchsorted(own), np.bincount(entities)[own]
    return order[starts + (places - starts + r.integers(1, sizes)) % sizes]


def common(one: Array, other: Array) -> Array:
    """Return the entities of the pairs that both merge."""
    return np.unique(one.astype(np.int64) << 32 | other, return_inverse=True)[1]


def partners(entities: Array, is_right: Array) -> Array:
    """Return how many others, of those in the right table, each record is merged with."""
    counts = np.bincount(entities[is_right], minlength=entities.max(initial=0) + 1)
    return counts[entities] - is_right


def pair_count(entities: Array) -> int:
    sizes = np.bincount(entities)
    return int((sizes * (sizes - 1)).sum() // 2)


def agreement(one: Array, other: Array) -> float:
    """Return the F1 of the pairs that two rules merge."""
    return 2 * pair_count(common(one, other)) / max(pair_count(one) + pair_count(other), 1)


def drawn_pairs(
    entities: Array, is_right: Array, count: int, r: np.random.Generator
) -> tuple[Array, int]:
    """Draw from all merged pairs alike, and count those. Of two tables, a pair has one of each."""
    weights = partners(entities, is_right) * (is_right.all() | ~is_right)
    if not (total := int(weights.sum())):
        return np.zeros((0, 2), np.int64), 0
    some = r.choice(len(entities), count, p=weights / total)
    if is_right.all():
        return np.sort(np.column_stack([some, mates(entities, some, r)])), total // 2
    order = np.flatnonzero(is_right)[np.argsort(entities[is_right], kind="stable")]
    others = order[entities[order].searchsorted(entities[some]) + r.integers(weights[some])]
    return np.column_stack([some, others]), total
