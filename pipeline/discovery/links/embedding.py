"""Trains ComplEx vectors: edges against random pairs, by the logistic loss and AdaGrad."""

import math

import numpy as np

from ....kernels.jit import Array
from ..search import Clock

_EDGES_AT_ONCE, _STRANGERS, _FALSE_ENDS = 512, 128, 128
_PASSES, _FEWEST_STEPS = 60, 300
_RATE, _DECAY, _WEIGHT_OF_FALSE = 0.1, 0.06, 8.0
_FIRST_SIZE, _FIRST_BIAS = 0.1, -4.0


def reals(vectors: Array) -> Array:
    """The dot product of two such rows is the real part of one times the other's conjugate."""
    return vectors.view(np.float32)


class _Table:
    def __init__(self, vectors: Array) -> None:
        self.vectors, self._squares = vectors, np.full(len(vectors), 1e-6, np.float32)

    def descend(self, rows: Array, gradients: Array) -> None:
        order = np.argsort(rows, kind="stable")
        firsts = np.flatnonzero(np.diff(rows[order], prepend=-1))
        rows, sums = rows[order[firsts]], np.add.reduceat(reals(gradients)[order], firsts)
        self._squares[rows] += np.einsum("ij,ij->i", sums, sums) / sums.shape[1]
        reals(self.vectors)[rows] -= sums * (_RATE / np.sqrt(self._squares[rows]))[:, None]


class _Edges:
    """Tells edges from other pairs by a table of hashes, which errs at most once in thirty."""

    def __init__(self, edges: Array, vertices: int, labels: int, r: np.random.Generator) -> None:
        size = 1 << min((32 * len(edges)).bit_length(), 30)
        self._starts, self._ends = r.integers(size, size=(2, vertices))
        self._labels, self._table = r.integers(size, size=labels), np.zeros(size, np.bool_)
        self._table[self._hashes(*edges.T)] = True

    def _hashes(self, starts: Array, labels: Array, ends: Array) -> Array:
        return self._starts[starts] ^ self._labels[labels] ^ self._ends[ends]

    def has(self, starts: Array, labels: Array, ends: Array) -> Array:
        return self._table.take(self._hashes(starts, labels, ends))


def trained(
    edges: Array, vertices: int, labels: int, dimensions: int, r: np.random.Generator, clock: Clock
) -> tuple[Array, Array]:
    """Return a vector for each vertex and each label. An edge is a row of start, label and end."""

    def table(rows: int, size: float) -> _Table:
        return _Table((r.standard_normal((rows, 2 * dimensions), np.float32) * size).view("c8"))

    def drawn(count: int) -> Array:
        """Half are drawn as often as they have edges, or hubs would suit every vertex."""
        busy = edges[r.integers(len(edges), size=count // 4)][:, ::2].ravel()
        return np.concatenate([busy, r.integers(vertices, size=count // 2)])

    points, turns = table(vertices, _FIRST_SIZE), table(labels, 0.5)
    known = _Edges(edges, vertices, labels, r)
    steps = max(_FEWEST_STEPS, math.ceil(_PASSES * len(edges) / _EDGES_AT_ONCE))
    for step in range(steps):
        if not clock.allows_more():
            break
        if step % 64 == 0:
            clock.report(f"training, {100 * step // steps}%")
        starts, names, ends = edges[r.integers(len(edges), size=_EDGES_AT_ONCE)].T
        # Some rows are no edges, or a pair of which neither has such an edge could score anything.
        starts[:_STRANGERS], ends[:_STRANGERS] = drawn(_STRANGERS), drawn(_STRANGERS)
        names[:_STRANGERS], others = r.integers(labels, size=_STRANGERS), drawn(_FALSE_ENDS)
        start, end, other = (points.vectors[rows] for rows in (starts, ends, others))
        turn = turns.vectors[names]
        onward, back = start * turn, end * turn.conj()
        missed = _chance(np.einsum("ij,ij->i", reals(onward), reals(end)))[:, None] - 1
        missed[:_STRANGERS] = 0
        asked = reals(np.concatenate([onward, back]))
        taken = _chance(asked @ reals(other).T) * np.float32(_WEIGHT_OF_FALSE / _FALSE_ENDS / 2)
        taken[:_EDGES_AT_ONCE] *= ~known.has(starts[:, None], names[:, None], others)
        taken[_EDGES_AT_ONCE:] *= ~known.has(others, names[:, None], ends[:, None])
        to_onward, to_back = np.split((taken @ reals(other)).view("c8"), 2)
        to_onward = to_onward + missed * end
        to_start = to_onward * turn.conj() + _decay(start)
        to_end = to_back * turn + missed * onward + _decay(end)
        gradients = np.concatenate([to_start, to_end, (taken.T @ asked).view("c8")])
        points.descend(np.concatenate([starts, ends, others]), gradients)
        turns.descend(names, to_onward * start.conj() + to_back.conj() * end + _decay(turn))
    return points.vectors, turns.vectors


def _decay(vectors: Array) -> Array:
    """The gradient of a penalty on the cubes of the parts, which holds back the hubs most."""
    return _DECAY * vectors * abs(vectors)


def _chance(scores: Array) -> Array:
    return (1 + np.tanh((scores + _FIRST_BIAS) / 2)) / 2
