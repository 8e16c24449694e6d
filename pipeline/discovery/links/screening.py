"""Tries labels and further conditions on a path, with one walk from a few of the vertices."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from .bodies import Body, is_fair, share
from .judging import Target, excess
from .network import ANY, among, distinct, ends_of, paired
from .routes import Route

_MOST_ROWS, _FEWEST_KNOWN = 40_000, 5
_MOST_LABELS_BETWEEN, _MOST_LABELS, _MOST_SECONDS, _MOST_OF_A_FORM = 4, 24, 6, 8
_HELPS = 2.0  # standard deviations


class _Walked(NamedTuple):
    route: Route
    pairs: Array


class Screen:
    def __init__(self, target: Target) -> None:
        self._target, self._seconds = target, list[_Walked]()

    def bodies(self, route: Route) -> list[tuple[float, Body]]:
        """Return those that look good, each with the number of edges that it seems to explain."""
        target, bare = self._target, Body(route, (ANY,) * (len(route) + 1))
        columns, done = target.network.walk(target.sources, route, bare.labels, _MOST_ROWS)
        rows = paired(columns[0], columns[-1])
        is_kept = (columns[0] != columns[-1]) & (is_fair(columns) | ~among(rows, target.known))
        columns, pairs = [column[is_kept] for column in columns], distinct(rows[is_kept])
        is_known = among(pairs, target.known)
        if is_known.sum() < min(_FEWEST_KNOWN, target.least_support):
            return []
        table, found = _Table(target, pairs, is_known), []
        plain = table.counts(np.ones(len(pairs), np.bool_))
        for form, is_in in self._forms(bare, columns, pairs, is_known):
            known, absent = counts = plain if form is bare else table.counts(is_in)
            for first, last in table.best(counts, None if form is bare else plain, len(route) > 1):
                labels = table.labels[0][first], *form.labels[1:-1], table.labels[1][last]
                worth = (known[first, last] - 2 * absent[first, last]) * len(target.sources) / done
                found.append((worth, form._replace(labels=tuple(map(int, labels)))))
        is_short = len(route) == 2 and target.network.is_edge(route[0])
        if is_short and len(self._seconds) < _MOST_SECONDS:
            self._seconds.append(_Walked(route, pairs))
        return found

    def _forms(
        self, bare: Body, columns: list[Array], pairs: Array, is_known: Array
    ) -> Iterator[tuple[Body, Array]]:
        """Yield the path with each further condition, and which pairs it then keeps."""
        network, kinds = self._target.network, self._target.kinds
        yield bare, np.ones(len(pairs), np.bool_)
        if is_known.all():
            return
        for attribute in network.values:
            if (is_in := share(network, attribute, pairs))[is_known].sum() >= _FEWEST_KNOWN:
                yield bare._replace(equal=attribute), is_in
        for second in self._seconds if len(bare.route) == 2 else ():
            yield bare._replace(second=second.route), among(pairs, second.pairs)
        places = pairs.searchsorted(paired(columns[0], columns[-1]))
        choices = []
        for step, column in zip(bare.route, columns[1:-1], strict=False):
            is_value = not network.is_edge(step) and step % 2 == 0
            labels = [] if is_value else _labels(self._target, column[is_known[places]])[1:]
            narrowing = (label for label in labels if not kinds.fits(column, label).all())
            choices.append([ANY, *itertools.islice(narrowing, _MOST_LABELS_BETWEEN)])
        for labels in itertools.product(*choices):
            stops = zip(columns[1:], labels, strict=False)
            if 0 < len(given := [stop for stop in stops if stop[1] != ANY]) <= 2:
                is_in = np.zeros(len(pairs), np.bool_)
                is_in[places[np.all([kinds.fits(*stop) for stop in given], axis=0)]] = True
                yield bare._replace(labels=(ANY, *labels, ANY)), is_in


def _labels(target: Target, vertices: Array) -> list[int]:
    """Return ANY, and then the commonest labels of these. Of two as common, the narrower leads."""
    kinds = target.kinds
    counts = np.bincount(kinds.of[vertices], minlength=len(kinds.sizes)) @ kinds.fit
    order = np.lexsort((kinds.sizes @ kinds.fit, -counts))
    return [ANY, *order[(order != ANY) & (counts[order] > 0)][:_MOST_LABELS].tolist()]


class _Table:
    """Counts the pairs under every choice of labels for their two ends at once."""

    def __init__(self, target: Target, pairs: Array, is_known: Array) -> None:
        self._target, self._is_known, own = target, is_known, target.cells(pairs)
        cells, kinds = distinct(own), target.kinds
        self._cells = cells.searchsorted(own)
        self.labels = [_labels(target, end) for end in ends_of(pairs[is_known])]
        sides = zip(ends_of(cells), self.labels, strict=True)
        self._first, self._last = (kinds.fit[:, labels][end] * 1.0 for end, labels in sides)
        self._breadth = np.add.outer(*(kinds.sizes @ kinds.fit[:, each] for each in self.labels))

    def counts(self, is_in: Array) -> list[Array]:
        """Return how many of these pairs have the edge, and how many lack it."""
        by_cell = (
            np.bincount(self._cells[is_in & which], minlength=len(self._first))
            for which in (self._is_known, ~self._is_known)
        )
        return [(self._first.T * counts) @ self._last for counts in by_cell]

    def best(
        self, counts: list[Array], plain: list[Array] | None, is_narrow: bool
    ) -> list[tuple[int, int]]:
        """With `plain`, the counts without some condition, that condition must help. Of labels
        with the same counts, the narrowest are taken if `is_narrow`, and else the widest."""
        (known, absent), target, found = counts, self._target, {}
        is_good = known >= min(_FEWEST_KNOWN, target.least_support)
        is_good &= absent <= (target.most_absent + 0.05) * (known + absent)
        firsts, lasts = np.nonzero(is_good)
        breadth = (self._breadth[is_good] + (firsts == 0) + (lasts == 0)) * (1 if is_narrow else -1)
        for n in np.lexsort((breadth, (2 * absent - known)[is_good])):
            at = firsts[n], lasts[n]
            if plain:
                lost, spared = plain[0][at] - known[at], plain[1][at] - absent[at]
                if excess(spared, spared + lost, absent[at], absent[at] + known[at]) < _HELPS:
                    continue
            found.setdefault((known[at], absent[at]), at)
            if len(found) == _MOST_OF_A_FORM:
                break
        return [*found.values()]
