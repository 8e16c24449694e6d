"""What a rule matches, and the pairs of vertices that it joins."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from .network import ANY, Network, among, distinct, ends_of, paired
from .routes import Route

_ROWS_AT_ONCE = 1 << 20


class Body(NamedTuple):
    route: Route
    labels: tuple[int, ...]  # one for each stop
    equal: str = ""  # an attribute that both ends must share
    second: Route = ()  # another path that must join the ends

    @property
    def size(self) -> int:
        between = sum(label != ANY for label in self.labels[1:-1])
        return len(self.route) + len(self.second) + between + bool(self.equal)

    def uses(self, relation: int) -> bool:
        return any(step // 2 == relation for step in (*self.route, *self.second))


def is_fair(columns: Sequence[Array]) -> Array:
    """Say which matches would remain if every edge between their two ends were hidden."""
    first, last = columns[0], columns[-1]
    fair = np.ones(len(first), np.bool_)
    for a, b in itertools.pairwise(columns) if len(columns) > 2 else ():
        fair &= ~(((a == first) & (b == last)) | ((a == last) & (b == first)))
    return fair


def share(network: Network, attribute: str, pairs: Array) -> Array:
    first, last = (network.values[attribute][end] for end in ends_of(pairs))
    return (first == last) & (first != 0)


def joined(
    network: Network, body: Body, sources: Array, known: Array, most_rows: int
) -> Array | None:
    """Return the pairs, in order, or None if hubs give the body too many matches. A pair that is
    `known` to have the edge counts only if the body would find it with that edge hidden."""
    parts, at_once, origins = [np.zeros(0, np.int64)], len(sources), sources
    while len(sources):
        most = min(most_rows, _ROWS_AT_ONCE)
        columns, done = network.walk(sources[:at_once], body.route, body.labels, most)
        if not done or (most == most_rows and done < min(at_once, len(sources))):
            return None
        pairs = paired(columns[0], columns[-1])
        is_kept = columns[0] != columns[-1]
        unfair = np.flatnonzero(~is_fair(columns))
        is_kept[unfair[among(pairs[unfair], known)]] = False
        parts.append(distinct(pairs[is_kept]))
        sources, at_once, most_rows = sources[done:], 2 * done, most_rows - len(pairs)
    pairs = np.sort(np.concatenate(parts))
    if body.second:
        other = Body(body.second, (body.labels[0], ANY, body.labels[-1]))
        also = joined(network, other, origins, known, most_rows)
        if also is None:
            return None
        pairs = pairs[among(pairs, also)]
    return pairs[share(network, body.equal, pairs)] if body.equal else pairs
