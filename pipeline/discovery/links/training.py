"""Trains a link model, tests it on edges that were held out, and makes probabilities of its scores.

A score says how likely a pair is to have the edge, judged from the rest of the graph. So the edges
that were held out stand for all edges, and the pairs with no edge stand for themselves.
"""

import logging
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from ....storage.errors import InputError
from ....storage.memory.graph import Graph
from ...models.links import save
from ..populations import Facts
from ..search import Clock
from .embedding import reals, trained
from .network import ANY, Kinds, among, distinct, edges_of, ends_of, paired, spread, turned

THRESHOLD = 0.8
FEWEST_EDGES, FEWEST_TESTED = 50, 5
_HELD_OUT, _MOST_HELD_OUT, _TRAINING = 0.1, 20_000, 0.9
_MOST_SCORES, _FEWEST_SCORES, _SCORES_AT_ONCE = 60_000_000, 2_000_000, 1 << 21
_SWAPS, _LEAST_WINS, _BEYOND_CHANCE = 20, 0.6, 3.0
_BINS, _LEAST_FITTED, _NEVER = 256, 0.1, -20.0
_LONGEST_ID = 1000  # the file gives each id the room of the longest

log = logging.getLogger("starclean")


class Verdict(NamedTuple):
    label: str
    edges: int
    held_out: int
    wins: float | None = None  # how often a held-out edge outscores a false one; None if untested
    is_useful: bool = False  # better than chance
    found: int = 0  # the held-out edges that score over the threshold
    new: int = 0  # the pairs with no edge that do; an estimate on a large graph
    ends: tuple[str | None, str | None] = (None, None)  # the usual labels at the ends


def train(
    graph: Graph, out: Path, clock: Clock, *, dimensions: int = 32, seed: int = 1
) -> list[Verdict]:
    facts, r = Facts(graph), np.random.default_rng(seed)
    by_label, kinds = edges_of(facts), Kinds(facts)
    if (count := sum(map(len, by_label.values()))) < FEWEST_EDGES:
        hint = "; --edge makes edges of a table's column" * (not count)
        cause = f"the data has {count} edges between its vertices, and a model needs {FEWEST_EDGES}"
        raise InputError(cause + hint)
    every = np.concatenate([*by_label.values()])
    is_held = _held_out(every, r)
    vertices = distinct(np.concatenate(ends_of(every)))
    starts, ends = (vertices.searchsorted(end) for end in ends_of(every))
    names = np.repeat(np.arange(len(by_label)), [*map(len, by_label.values())])
    clock.share, edges = _TRAINING, np.column_stack([starts, names, ends])[~is_held]
    if not len(edges):
        raise InputError("all edges join the same few vertices, so none can be held out")
    points, turns = trained(edges, len(vertices), len(by_label), dimensions, r, clock)

    verdicts, shifts = [], np.full(len(by_label), _NEVER)
    budget = max(_MOST_SCORES // len(by_label), _FEWEST_SCORES)
    for number, label in enumerate(by_label):
        clock.report(f"testing, {100 * number // len(by_label)}%")
        own = names == number
        test = _Test(points, turns[number], paired(starts[own], ends[own]), is_held[own])
        verdict, slope = Verdict(label, len(test.pairs), len(test.held)), 0.0
        if len(test.held) >= FEWEST_TESTED:
            wins = test.wins(r)
            # Chance gives a half, and this bound on its spread holds however the wins are tied.
            margin = _BEYOND_CHANCE / math.sqrt(6 * len(test.held))
            verdict = verdict._replace(wins=wins, is_useful=wins > max(_LEAST_WINS, 0.5 + margin))
        if verdict.is_useful:
            slope, shifts[number], is_found, new = test.calibrated(budget, r)
            shown = ends_of(test.held[is_found] if is_found.any() else test.held)
            first, last = (_usual_label(kinds, vertices[end]) for end in shown)
            verdict = verdict._replace(found=int(is_found.sum()), new=new, ends=(first, last))
        turns[number] *= slope
        verdicts.append(verdict)

    # A last dimension, which is 1 for every vertex, adds each label's shift to its scores.
    points = np.column_stack([points, np.ones(len(points), np.float32)])
    turns = np.column_stack([turns, shifts.astype(np.float32)])
    ids = graph.ids_of(vertices.astype(np.int32))
    if not (is_short := np.array([*map(len, ids)]) <= _LONGEST_ID).all():
        log.warning("ids of over %s characters are left out of the model", f"{_LONGEST_ID:,}")
    short = [each for each in ids if len(each) <= _LONGEST_ID]
    save(out, short, points[is_short], [*by_label], turns)
    return verdicts


def _held_out(pairs: Array, r: np.random.Generator) -> Array:
    """All edges between two vertices go together, or an inverse would give the answer away."""
    unordered = np.minimum(pairs, turned(pairs))
    links = distinct(unordered)
    count = min(math.ceil(_HELD_OUT * len(links)), _MOST_HELD_OUT)
    return among(unordered, np.sort(r.choice(links, count, replace=False)))


def _usual_label(kinds: Kinds, vertices: Array) -> str | None:
    """Return the narrowest label that most of these have."""
    counts = np.bincount(kinds.of[vertices], minlength=len(kinds.sizes)) @ kinds.fit
    sizes = np.where(2 * counts >= len(vertices), kinds.sizes @ kinds.fit, np.inf)
    sizes[ANY] += 0.5
    return kinds.labels[sizes.argmin()]


class _Test:
    """One label's edges, as pairs of rows of `points`, in order."""

    def __init__(self, points: Array, turn: Array, pairs: Array, is_held: Array) -> None:
        self._points, self._turn, self.pairs, self.held = points, turn, pairs, pairs[is_held]

    def _scores(self, pairs: Array) -> Array:
        starts, ends = (self._points[end] for end in ends_of(pairs))
        return np.einsum("ij,ij->i", reals(starts * self._turn), reals(ends))

    def wins(self, r: np.random.Generator) -> float:
        """The false edges swap the ends of true ones, so that knowing the hubs wins nothing."""
        (starts, ends), scores, won, tried = ends_of(self.held), self._scores(self.held), 0.0, 0
        for _ in range(_SWAPS):
            other = r.permutation(len(starts))
            false = paired(starts, ends[other]), paired(starts[other], ends)
            is_false = np.all([~among(each, self.pairs) for each in false], axis=0)
            is_false &= (starts != ends[other]) & (starts[other] != ends)
            for each in false:
                won += ((1 + np.sign(scores - self._scores(each))) / 2)[is_false].sum()
                tried += is_false.sum()
        return float(won / tried) if tried else 0.5

    def calibrated(self, budget: int, r: np.random.Generator) -> tuple[float, float, Array, int]:
        """Return the slope and the shift that make log odds of the scores, which held-out edges
        are then over the threshold, and how many pairs with no edge are."""
        scores = self._scores(self.held).astype(np.float64)
        low, width = scores.min(), max(np.ptp(scores), 1e-3) * 1.5 / _BINS
        middles = low + width * (np.arange(_BINS) + 0.5)
        true = _binned(scores, low, width) * len(self.pairs) / len(self.held)
        false = self._false(low, width, budget, r)
        # Thresholds are high, so the fit leaves out the low scores, which nearly all pairs have.
        above = true[::-1].cumsum()[::-1], (true + false)[::-1].cumsum()[::-1]
        first = int(np.argmax(above[0] >= _LEAST_FITTED * above[1]))
        first = first if above[0][first] * len(self.held) >= FEWEST_TESTED * len(self.pairs) else 0
        # As in Platt's scaling, a few held-out edges cannot prove that a pair is certain.
        doubt = true / (len(self.held) + 2)
        slope, shift = _logistic(middles[first:], (true - doubt)[first:], (false + doubt)[first:])
        limit = math.log(THRESHOLD / (1 - THRESHOLD))
        new = false[slope * middles + shift > limit].sum()
        return slope, shift, slope * scores + shift > limit, round(new)

    def _false(self, low: float, width: float, budget: int, r: np.random.Generator) -> Array:
        """Count the pairs with no edge by score: all of them, or those of some of the vertices."""
        points, turn, pairs, counts = self._points, self._turn, self.pairs, np.zeros(_BINS)
        if len(distinct(ends_of(pairs)[0])) < len(distinct(ends_of(pairs)[1])):
            turn, pairs = turn.conj(), np.sort(turned(pairs))  # a few hubs make a poor sample
        starts, ends = ends_of(pairs)
        everyone, at_once = np.arange(len(points)), max(_SCORES_AT_ONCE // len(points), 1)
        for group in distinct(starts), everyone[~among(everyone, starts)]:
            sample = r.permutation(group)[: max(budget // 2 // len(points), 16)]
            for rows in (sample[n : n + at_once] for n in range(0, len(sample), at_once)):
                scores = reals(points[rows] * turn) @ reals(points).T
                first, last = (starts.searchsorted(rows, side) for side in ("left", "right"))
                owners, places = spread(first, last - first)
                scores[owners, ends[places]] = scores[np.arange(len(rows)), rows] = -np.inf
                counts += _binned(scores[scores >= low], low, width) * len(group) / len(sample)
        return counts


def _binned(scores: Array, low: float, width: float) -> Array:
    return np.bincount(((scores - low) / width).clip(0, _BINS - 1).astype(int), minlength=_BINS)


def _logistic(scores: Array, true: Array, false: Array) -> tuple[float, float]:
    """Fit a slope and a shift by Newton's method. A slope below 0 would be noise, and is made 0."""
    total, middle = true + false, np.average(scores, weights=true)
    flat = np.array([0, math.log(true.sum() / false.sum())])
    inputs, fit = np.column_stack([scores - middle, np.ones(len(scores))]), flat

    def loss(fit: Array) -> float:
        return true @ np.logaddexp(0, -inputs @ fit) + false @ np.logaddexp(0, inputs @ fit)

    for _ in range(50):
        chance = (1 + np.tanh(inputs @ fit / 2)) / 2
        curve = inputs.T * (total * chance * (1 - chance)) @ inputs + 1e-6 * np.eye(2)
        step = np.linalg.solve(curve, inputs.T @ (true - total * chance))
        fit = min((fit + step / 2**halved for halved in range(12)), key=loss)
    slope, shift = fit if fit[0] > 0 else flat
    return float(slope), float(shift - slope * middle)
