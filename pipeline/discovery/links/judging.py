"""Whether the edges that a rule would add are missing, or rightly absent.

Confidence alone cannot tell: a true rule on a graph that has lost a tenth of its edges has the same
as a rule that is wrong one time in ten. But edges that were lost at random are scattered, leave
their vertices with fewer edges than usual, and are as common under one true rule as under another.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ....kernels.jit import Array
from ..search import Goals
from .bodies import Body
from .network import Network, among, distinct, ends_of, paired

LEAST_SUPPORT = 20
# These are standard deviations. Hundreds of candidates are tried, so most of them are high.
_BEYOND_CHANCE, _CLUSTERED, _RIVALLED = 4.5, 4.0, 2.6
_MOST_USUAL_EDGES, _NEARLY_ALL = 4, 0.98


class Target:
    """The edges of one step, which rules are sought for, from a sample of the vertices."""

    def __init__(self, network: Network, step: int, sources: Array, goals: Goals) -> None:
        self.network, self.step, self.sources = network, step, sources
        self.kinds, self.known = network.kinds, network.pairs_of(step)
        self.starts, self.ends = ends_of(self.known)
        is_source = np.zeros(len(self.kinds.of), np.bool_)
        is_source[sources] = True
        self.sampled = self.known[is_source[self.starts]]
        self.least_support = goals.support or LEAST_SUPPORT
        self.most_wrong = 1 - goals.confidence
        self.most_absent = min(3 * self.most_wrong, 0.6)  # of the pairs of a rule that is written

    def most_lost(self, *, has_signs: bool) -> float:
        """Return the largest share of the edges that is believed to have been lost."""
        return min((2.5 if has_signs else 1.5) * self.most_wrong, 0.5)

    @property
    def most_rows(self) -> int:
        return 50_000 + 64 * len(self.sampled)

    def cells(self, pairs: Array) -> Array:
        starts, ends = ends_of(pairs)
        return paired(self.kinds.of[starts], self.kinds.of[ends])

    @functools.cached_property
    def source_kinds(self) -> Array:
        return np.bincount(self.kinds.of[self.sources], minlength=len(self.kinds.sizes))

    def degrees(self, side: int, far_label: int) -> Array:
        near, far = (self.ends, self.starts) if side else (self.starts, self.ends)
        return np.bincount(near[self.kinds.fits(far, far_label)], minlength=len(self.kinds.of))


@dataclass(eq=False)
class Finding:
    step: int
    body: Body
    pairs: Array
    is_known: Array
    is_of_a_sample: bool
    guard: int | None = None  # the side, 0 or 1, whose vertex must have no such edge yet
    rivals: int = 0  # the pairs that the guard keeps out
    fills_gaps: bool = False  # on one side, a vertex with an absent edge has fewer than is usual
    doubt: str = ""  # why it must not fix

    @property
    def support(self) -> int:
        return int(self.is_known.sum())

    @property
    def absent(self) -> int:
        return len(self.pairs) - self.support


def excess(some: float, of: float, others: float, of_others: float) -> float:
    """By how many standard deviations the first share is above the second, by the G-test."""
    if not of or not of_others or some / of <= others / of_others:
        return 0
    rate = (some + others) / (of + of_others)
    seen = some, of - some, others, of_others - others
    due = of * rate, of * (1 - rate), of_others * rate, of_others * (1 - rate)
    return math.sqrt(abs(2 * sum(n * math.log(n / e) for n, e in zip(seen, due, strict=True) if n)))


def at_most(some: float, of: float, deviations: float) -> float:
    """Return Wilson's upper bound on a share."""
    square = deviations**2
    width = deviations * math.sqrt(some * (of - some) / of + square / 4)
    return (some + square / 2 + width) / (of + square)


def judged(target: Target, body: Body, pairs: Array) -> Finding | None:
    """Return None for a body that is not worth a rule, even with `fix none`."""
    is_of_a_sample = len(target.sources) < len(target.kinds.alive)
    found = Finding(target.step, body, pairs, among(pairs, target.known), is_of_a_sample)
    if found.support < target.least_support or found.absent > target.most_absent * len(pairs):
        return None
    if not _beats_chance(target, found):
        return None
    for side in 0, 1:
        _weigh_degrees(target, found, side)
    if found.rivals > target.most_wrong * (found.support + found.rivals):
        return None
    if found.rivals > target.most_wrong / 2 * (found.support + found.rivals):
        found.doubt = "where a vertex has such an edge, it too often leads elsewhere"
    groupings = [*ends_of(found.pairs), target.cells(found.pairs)]
    if found.guard is not None:
        gaps = groupings.pop(found.guard)[~found.is_known]
        if len(distinct(gaps)) < _NEARLY_ALL * len(gaps):
            found.doubt = "it would give some vertices two edges where one is usual"
    if any(_clustering(keys, ~found.is_known) > _CLUSTERED for keys in groupings):
        found.doubt = "the absent edges gather at a few vertices or labels, as real exceptions do"
    elif _is_marked(target, found):
        found.doubt = "the vertices that lack the edge differ from the others, as exceptions do"
    return found


def _is_marked(target: Target, found: Finding) -> bool:
    """Whether a value, or an edge of another label, tells the pairs that lack the edge."""
    network, is_absent = target.network, ~found.is_known
    if found.absent < 2:
        return False
    for vertices in ends_of(found.pairs):
        marks = [values[vertices] for name, values in network.values.items() if name != "id"]
        marks += [
            np.isin(vertices, end).astype(np.int64)
            for relation in range(network.edge_labels)
            if relation != target.step // 2
            for end in ends_of(network.pairs[relation])
        ]
        for keys in marks:
            values, groups, sizes = np.unique(keys, return_inverse=True, return_counts=True)
            absent = np.bincount(groups, is_absent)
            # To have no edge of another label is no mark, since an inverse is lost with its edge.
            is_mark = (values != 0) & (sizes > 1) & (absent >= _NEARLY_ALL * sizes)
            if absent[is_mark].sum() > found.absent / 2:
                return True
    return False


def _beats_chance(target: Target, found: Finding) -> bool:
    """The other pairs of the same kinds of vertex must have the edge far less often."""
    own = target.cells(found.pairs)
    cells = distinct(own[found.is_known])
    starts, ends = ends_of(cells)
    others = (target.source_kinds[starts] * (target.kinds.sizes[ends] - (starts == ends))).sum()
    others -= among(own, cells).sum()
    edges = among(target.cells(target.sampled), cells).sum() - found.support
    is_rarer = edges < 0.75 * others * found.support / len(found.pairs)
    return is_rarer and excess(found.support, len(found.pairs), edges, others) > _BEYOND_CHANCE


def _weigh_degrees(target: Target, found: Finding, side: int) -> None:
    """Partial completeness: a vertex that has its usual number of edges is missing none."""
    degrees = target.degrees(side, found.body.labels[side - 1])[ends_of(found.pairs)[side]]
    usual = np.median(degrees[found.is_known])
    if usual > _MOST_USUAL_EDGES:
        return
    is_full = ~found.is_known & (degrees >= usual)
    full, fuller = int(is_full.sum()), int((degrees[found.is_known] > usual).sum())
    rivalry = excess(full, found.absent, fuller, found.support)
    is_rivalled = rivalry > _RIVALLED
    is_regular = fuller <= (1 - _NEARLY_ALL) * found.support
    is_single = usual == 1 and is_regular and found.guard is None
    # A rule that reads the label that it deduces would spread one wrong edge, but for a guard.
    if is_single and (is_rivalled or found.body.uses(target.step // 2)):
        found.guard, found.rivals, found.fills_gaps = side, full, True
        found.pairs, found.is_known = found.pairs[~is_full], found.is_known[~is_full]
    elif is_rivalled and (is_regular or rivalry > _CLUSTERED):
        found.doubt = "most vertices that lack the edge already have as many as is usual"
    else:
        found.fills_gaps |= is_regular


def _clustering(keys: Array, is_absent: Array) -> float:
    """By how many standard deviations absences share a key more often than by chance."""
    if not 0 < (rate := is_absent.mean()) < 1:
        return 0
    groups, errors = distinct(keys).searchsorted(keys), is_absent - rate
    sizes = np.bincount(groups)
    together = (np.bincount(groups, errors) ** 2 - np.bincount(groups, errors**2)) / sizes
    spread = rate * (1 - rate) * math.sqrt(2 * (1 - 1 / sizes).sum())
    return together.sum() / spread if spread else 0
