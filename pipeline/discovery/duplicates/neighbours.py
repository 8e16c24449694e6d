"""Finds each record's most alike others by their rarest tokens, without comparing all pairs."""

from array import array

import numpy as np

from ....kernels.jit import Array
from ...models.statistics import Unit, tokens_of

_READ_CHARACTERS = 400
_VISITS_OF_A_RECORD, _VISITS_AT_ONCE = 1200, 1 << 19


def neighbours(texts: list[str], unit: Unit, subjects: Array, first: int, most: int) -> Array:
    """Return pairs of a subject and up to `most` others, which are from `first` on."""
    numbers, flat, sizes = dict[str, int](), array("i"), array("i")
    for text in texts:
        own = sorted(tokens_of(text[:_READ_CHARACTERS], unit))
        flat.extend([numbers.setdefault(token, len(numbers)) for token in own])
        sizes.append(len(own))
    tokens, owners = np.array(flat), np.repeat(np.arange(len(texts), dtype=np.int32), sizes)
    squares = np.log1p(len(texts) / np.bincount(tokens)) ** 2
    lengths = np.sqrt(np.bincount(owners, squares[tokens], len(texts)))
    is_partner = owners >= first
    holders = owners[is_partner][np.argsort(tokens[is_partner], kind="stable")]
    counts = np.bincount(tokens[is_partner], minlength=len(numbers))
    starts = np.cumsum(counts) - counts

    asked = np.flatnonzero(np.isin(owners, subjects))
    asked = asked[np.lexsort((counts[tokens[asked]], owners[asked]))]
    tokens, owners = tokens[asked], owners[asked]
    before = np.cumsum(counts[tokens]) - counts[tokens]
    spent = before - before[owners.searchsorted(owners)]
    # A token that is too common for the visits that are left gives a few others for comparison.
    left_over = _VISITS_OF_A_RECORD - spent
    visits = np.where(counts[tokens] <= left_over, counts[tokens], np.clip(left_over, 0, 4 * most))
    visits = np.minimum(visits, counts[tokens])
    batches = (np.cumsum(visits) - visits)[owners.searchsorted(owners)] // _VISITS_AT_ONCE
    found = [np.zeros((0, 2), np.int64)]
    for some in np.split(np.arange(len(owners)), np.flatnonzero(np.diff(batches)) + 1):
        rows = np.repeat(some, visits[some])
        others = holders[starts[tokens[rows]] + np.arange(len(rows)) - rows.searchsorted(rows)]
        pairs, places = np.unique(owners[rows].astype(np.int64) << 32 | others, return_inverse=True)
        left, right = pairs >> 32, pairs & 0xFFFFFFFF
        scores = np.bincount(places, squares[tokens[rows]]) / lengths[left] / lengths[right]
        order = np.argsort(2 * left - scores)
        order = order[left[order] != right[order]]
        left, right = left[order], right[order]
        is_near = np.arange(len(left)) - left.searchsorted(left) < most
        found.append(np.column_stack([left[is_near], right[is_near]]))
    return np.concatenate(found)
