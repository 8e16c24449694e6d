"""Rare values that are slips of the hand for common ones."""

from collections import Counter
from collections.abc import Callable, Iterator, Set

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import OSA

from ..slips import has_another_vowel, is_abbreviation, is_misspelling, words_of
from .vocabulary import Spellings, Vocabulary

_TIMES_AS_COMMON, _SHORTEST, _SHORTEST_FOR_TWO_EDITS = 4, 3, 9
_MOST_USUAL, _FEW_CATEGORIES, _OFTEN = 1000, 12, 0.03
_SCATTERED = 5  # so many different misspellings show that an attribute is typed by hand


def near_misses(vocabulary: Vocabulary, places: list[int]) -> Spellings:
    """Pair each rare value with the one far commoner value that it could be a slip for."""
    texts, counts = vocabulary.texts, vocabulary.counts
    common = [place for place in places[:_MOST_USUAL] if counts[place] >= _TIMES_AS_COMMON]
    rare = [at for at in places if common and _TIMES_AS_COMMON * counts[at] <= counts[common[0]]]
    if not rare:
        return {}
    folded = [[texts[place].casefold() for place in some] for some in (rare, common)]
    edits = process.cdist(*folded, scorer=OSA.distance, score_cutoff=2, dtype=np.int8)
    for row, column in _prefixes(*folded):
        edits[row, column] = min(edits[row, column], 2)
    found = {}
    for row in np.flatnonzero(edits.min(axis=1) <= 2).tolist():
        place, nearest = rare[row], []
        for distance in range(3):
            nearest = nearest or [
                common[column]
                for column in np.flatnonzero(edits[row] == distance).tolist()
                if _TIMES_AS_COMMON * counts[place] <= counts[common[column]]
            ]
        if len(nearest) == 1 and _could_be(texts[place], texts[nearest[0]]):
            found[place] = nearest[0]
    return {place: usual for place, usual in found.items() if usual not in found}


def _prefixes(texts: list[str], longer: list[str]) -> Iterator[tuple[int, int]]:
    rows = {text.removesuffix("."): row for row, text in enumerate(texts)}
    for column, text in enumerate(longer):
        starts = (text[:end] for end in range(1, min(len(text), 100)))
        yield from ((rows[start], column) for start in starts if start in rows)


def _could_be(text: str, usual: str) -> bool:
    """Among codes with digits, one character is all that sets any two apart."""
    ours, theirs = (
        [w for w in each.casefold().split() if any(map(str.isdigit, w))] for each in (text, usual)
    )
    letters = len(usual) - sum(map(len, theirs))
    most = (letters >= _SHORTEST) + (letters >= _SHORTEST_FOR_TWO_EDITS)
    return theirs in (ours, []) and (
        is_abbreviation(text, usual) or is_misspelling(text, usual, most)
    )


def slips_among(
    vocabulary: Vocabulary, near: Spellings, unlike: set[int], alike: set[int], places: list[int],
    words: Callable[[], Set[str]],
) -> set[int]:  # fmt: skip
    """A rare category can be spelt much like a common one, so being near is not enough."""
    texts, counts = vocabulary.texts, vocabulary.counts
    common = (at for at in places if at not in near and counts[at] >= _TIMES_AS_COMMON)
    known = {word for place in common for word in words_of(texts[place])} | words()

    def words_lost(place: int) -> int:
        return len({*words_of(texts[near[place]])} - {*words_of(texts[place])})

    def is_in_use(place: int) -> bool:
        new = {*words_of(texts[place])} - {*words_of(texts[near[place]])}
        return any(len(word) > 2 for word in new) and new <= known

    def is_a_word(place: int) -> bool:
        """Slips differ from each other. What comes often, and always in one way, is meant."""
        is_often = counts[place] > max(2, _OFTEN * counts[near[place]])
        is_sole = ways[near[place]] == 1 or has_another_vowel(texts[place], texts[near[place]])
        return is_often and is_sole and not is_abbreviation(texts[place], texts[near[place]])

    ways = Counter(near.values())
    left = [at for at in near if at not in unlike and not is_in_use(at) and not is_a_word(at)]
    slips = {place for place in left if place in alike} if len(left) > 1 else set()
    short = {at for at in left if len(texts[at]) == 1 or texts[at].endswith(".")}
    short = {place for place in short if is_abbreviation(texts[place], texts[near[place]])}
    slips |= short if len(short) > 1 and len(places) - len(near) <= _FEW_CATEGORIES else set()
    # Where nothing confirms them, they must be many, and the most of the values that are as rare.
    typical = np.median(counts[left]) if left else 0
    rare = [sum(counts[place] <= typical for place in some) for some in (left, places)]
    telling = sum(not has_another_vowel(texts[at], texts[near[at]]) for at in left)
    if telling >= max(_SCATTERED, 0.75 * len(left)) and 2 * rare[0] >= rare[1]:
        rate = np.median([counts[place] / counts[near[place]] for place in left])
        slips |= {at for at in left if counts[at] <= max(2, 4 * rate * counts[near[at]])}
        slips |= {place for place in left if words_lost(place) > 1}
    return slips
