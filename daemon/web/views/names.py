"""Ids and names, in a form in which numpy can search and sort them. Each is prepared once."""

import re

import numpy as np
from numpy.dtypes import StringDType

from ....kernels.jit import Array
from ....storage.memory.values import Texts

_DIGITS = re.compile(r"[0-9]+")
_LONGEST = 200  # the rest of a text is not searched


class Names:
    """It speaks of texts by their numbers in the graph. Nothing in it changes once it is made."""

    def __init__(self, texts: Texts, wanted: Array, earlier: "Names | None") -> None:
        self.texts = texts
        self.numbers = np.flatnonzero(np.bincount(wanted))
        self.folded, self.keys = (np.empty(len(self.numbers), StringDType()) for _ in range(2))
        is_new = np.ones(len(self.numbers), np.bool_)
        if earlier and earlier.texts is texts:
            is_new = ~np.isin(self.numbers, earlier.numbers)
            kept = earlier.numbers.searchsorted(self.numbers[~is_new])
            self.folded[~is_new], self.keys[~is_new] = earlier.folded[kept], earlier.keys[kept]
        new = [texts.by_number[n][:_LONGEST].casefold() for n in self.numbers[is_new].tolist()]
        self.folded[is_new], self.keys[is_new] = new, [*map(_sort_key, new)]
        self.ranks = np.zeros(self.numbers[-1] + 1, np.int32)
        self.ranks[self.numbers[np.argsort(self.keys, kind="stable")]] = np.arange(len(is_new))

    def covers(self, texts: Texts, wanted: Array) -> bool:
        return texts is self.texts and bool(np.isin(wanted, self.numbers).all())

    def containing(self, word: str) -> Array:
        """Tell for each text number whether its text has the word, in any case."""
        found = np.zeros(len(self.ranks), np.bool_)
        found[self.numbers] = np.strings.find(self.folded, word.casefold()) >= 0
        return found


def _sort_key(text: str) -> str:
    """So s2 comes before s10."""
    return _DIGITS.sub(lambda digits: f"{len(digits[0]):03}{digits[0]}", text)
