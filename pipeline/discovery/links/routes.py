"""Proposes the paths that join the ends of some edges. They grow from both ends until they meet."""

from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from ..populations import group_sizes
from .network import Network, distinct, ends_of, paired, spread

Route = tuple[int, ...]

_EDGES_TRIED, _FEWEST_JOINED = 200, 3
_MOST_OF_A_HUB, _MOST_ROWS, _MOST_ROUTES = 16, 100_000, 80


class _Front(NamedTuple):
    edges: Array  # the number of the edge from one of whose ends the row has come
    steps: Array  # a row for each
    vertices: Array


def proposed(network: Network, edges: Array, longest: int, is_usable: Array) -> list[Route]:
    """Return paths of two steps or more, shortest first. `is_usable` is by step."""
    r, kinds = np.random.default_rng(1), network.kinds.of
    starts, ends = ends_of(edges)
    # Rare kinds of edge get more than their share of the draws.
    draws = r.exponential(size=len(edges)) * np.sqrt(
        group_sizes(paired(kinds[starts], kinds[ends]))
    )
    both = ends_of(edges[np.argsort(draws)[:_EDGES_TRIED]])
    count = len(both[0])
    left, right = ([_Front(np.arange(count), np.zeros((count, 0), np.int64), end)] for end in both)
    found: list[Route] = []
    for length in range(2, longest + 1):
        splits = sorted({length // 2, (length + 1) // 2})
        for fronts in left, right:
            if len(fronts) <= splits[-1]:
                fronts.append(_grown(network, fronts[-1], both, is_usable, r))
        met = np.concatenate([_met(left[n], right[length - n]) for n in splits])
        # Each equality splits the pattern, and a pattern has at most two parts.
        met = met[(met[:, 1:] >= 2 * network.edge_labels).sum(axis=1) <= 2]
        found += _commonest(met, count)
    return found[:_MOST_ROUTES]


def _grown(
    network: Network,
    front: _Front,
    both: tuple[Array, Array],
    is_usable: Array,
    r: np.random.Generator,
) -> _Front:
    slots, bounds, ends = network.index
    first, last = (slots.searchsorted((front.vertices + n) << 32) for n in (0, 1))
    rows, places = spread(first, last - first)
    steps, sizes = ends_of(slots[places])[1], bounds[places + 1] - bounds[places]
    counts = np.minimum(sizes, _MOST_OF_A_HUB) * is_usable[steps]
    counts *= r.random(len(counts)) * counts.sum() < _MOST_ROWS
    taken, offsets = spread(r.integers(sizes), counts)
    reached, rows = ends[bounds[places[taken]] + offsets % sizes[taken]], rows[taken]
    edges = front.edges[rows]
    is_new = (reached != both[0][edges]) & (reached != both[1][edges])
    steps = np.column_stack([front.steps[rows], steps[taken]])
    return _Front(edges[is_new], steps[is_new], reached[is_new])


def _met(left: _Front, right: _Front) -> Array:
    """Return a row for each path: the number of its edge, and then its steps."""
    keys, wanted = paired(right.edges, right.vertices), paired(left.edges, left.vertices)
    order = np.argsort(keys, kind="stable")
    first, last = (keys[order].searchsorted(wanted, side) for side in ("left", "right"))
    rows, places = spread(first, np.minimum(last - first, _MOST_OF_A_HUB))
    back = right.steps[order[places], ::-1] ^ 1
    return np.column_stack([left.edges[rows], left.steps[rows], back])


def _commonest(met: Array, edges: int) -> list[Route]:
    numbers = np.zeros(len(met), np.int64)
    for column in met.T[1:]:
        keys = paired(numbers, column)
        numbers = distinct(keys).searchsorted(keys)
    joined = np.bincount(distinct(numbers * edges + met[:, 0]) // edges)
    examples = np.zeros(len(joined), np.int64)
    examples[numbers] = np.arange(len(met))
    best = np.argsort(-joined, kind="stable")[: (joined >= _FEWEST_JOINED).sum()]
    return [*map(tuple, met[examples[best], 1:].tolist())]
