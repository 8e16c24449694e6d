"""What the rest of a row says of a suspect cell. Slips strike at random, but a true exception
comes with other things that set its row apart."""

import functools
from collections.abc import Iterator, Set

import numpy as np

from ...kernels.jit import Array
from .populations import Population

_MOST_COLUMNS, _SHUFFLES = 60, 10
_RARELY_NEW = 0.05  # the share of a value's rows that are alone in what another column has
_LEAST_ROWS, _NEARLY_ALL = 3, 0.9


class Context:
    def __init__(self, population: Population) -> None:
        self._population = population

    @functools.cached_property
    def _categories(self) -> dict[str, Array]:
        """Number the values of each attribute that has repeats. No value is one of them."""
        columns = self._population.columns.items()
        repeating = [(n, c) for n, c in columns if 2 * c.distinct < len(self._population)]
        return {n: np.unique(c.keys, return_inverse=True)[1] for n, c in repeating[:_MOST_COLUMNS]}

    def _others(self, apart: Set[str]) -> Iterator[Array]:
        return (codes for name, codes in self._categories.items() if name not in apart)

    def singled_out(self, chosen: Array, apart: Set[str], among: Array = None) -> Array:
        """Return the most of the chosen rows that one other attribute's values account for."""
        rows, found = slice(None) if among is None else among, np.zeros_like(chosen)
        share = chosen[rows].mean() if chosen.any() else 0
        for codes in self._others(apart) if share else ():
            hits = np.bincount(codes[chosen], minlength=codes.max() + 1)
            sizes = np.bincount(codes[rows], minlength=len(hits))
            is_telling = (hits >= _LEAST_ROWS) & (
                hits >= min(3 * share + 0.3, (1 + share) / 2) * sizes
            )
            found = max(found, chosen & is_telling[codes], key=np.count_nonzero)
        return found

    def explains(self, chosen: Array, apart: Set[str], among: Array = None) -> bool:
        return bool(2 * self.singled_out(chosen, apart, among).sum() > chosen.sum())

    def suit(self, values: Array, chosen: Array, holders: Array, apart: Set[str]) -> bool:
        """Tell whether the chosen rows are more like the holders of their own values, than like
        those of each other's values."""
        own = values[chosen]
        others = np.random.default_rng(1).permuted(np.tile(own, (_SHUFFLES, 1)), axis=1)
        for codes in self._others(apart):
            width = codes.max() + 1
            seen = np.unique(values[holders] * width + codes[holders])
            rates = (np.isin(some * width + codes[chosen], seen).mean() for some in (own, others))
            if np.subtract(*rates) > 0.05 + 1 / np.sqrt(len(own)):
                return True
        return False

    def compare(self, values: Array, supposed: Array, apart: Set[str]) -> tuple[Array, Array]:
        """Compare each row that is `supposed` to have a value with the rows that do have it.

        Both arrays number the values, and have -1 for none. Return which rows have something that
        those rows never have, and which have something that only those rows have.
        """
        rows, holders = np.flatnonzero(supposed >= 0), (values >= 0) & (supposed < 0)
        is_unlike, is_alike = np.zeros((2, len(values)), np.bool_)
        wanted, held = supposed[rows], values[holders]
        totals = np.bincount(held, minlength=max(values.max(), supposed.max()) + 1)
        for codes in self._others(apart) if len(rows) and len(held) else ():
            width = codes.max() + 1
            pairs, counts = np.unique(held * width + codes[holders], return_counts=True)
            alone = np.bincount(pairs[counts == 1] // width, minlength=len(totals))
            at = pairs.searchsorted(sought := wanted * width + codes[rows]).clip(max=len(pairs) - 1)
            together = counts[at] * (pairs[at] == sought)
            is_settled = (totals > _LEAST_ROWS) & (alone <= _RARELY_NEW * totals)
            is_shared = np.bincount(codes)[codes[rows]] > 1  # or it may be a slip itself
            is_unlike[rows] |= (together == 0) & is_settled[wanted] & is_shared
            in_all = np.bincount(codes[holders], minlength=width)[codes[rows]]
            is_telling = (together >= _LEAST_ROWS) & (2 * totals[wanted] < len(held))
            is_alike[rows] |= is_telling & (together >= _NEARLY_ALL * in_all)
        return is_unlike, is_alike
