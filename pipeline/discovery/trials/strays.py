"""Tells whether outvoted values, each right for other rows, have got into theirs by accident.

True exceptions have reasons. They keep to a few values, to some kind of row, or to the values of
related rows, as a cost does that goes to another centre of the same site. Accidents have none.
"""

import numpy as np

from ..context import Context
from ..populations import Column
from ..search import Candidate

_LEAST_STRAYS, _LEAST_VALUES, _MOST_STRAYS = 6, 4, 0.06


def look_random(rule: Candidate, column: Column, context: Context, said_wrong: float) -> bool:
    """A number that differs is more likely a setting, and a rule with two keys an accident."""
    is_upheld, values = rule.agreement > 0.5, np.unique(column.keys, return_inverse=True)[1]
    held = np.bincount(values[is_upheld], minlength=values.max() + 1)
    strays = (rule.agreement < 0.5) & (held[values] > 0)
    count, hits = strays.sum(), np.bincount(values[strays], minlength=len(held))
    if column.is_numeric or len(rule.given) > 1 or np.count_nonzero(hits) < _LEAST_VALUES:
        return False
    if not _LEAST_STRAYS <= count <= max(_MOST_STRAYS, said_wrong) * (is_upheld.sum() + count):
        return False
    expected = count * np.maximum(held / held.sum(), 1 / np.count_nonzero(held))
    if (hits > expected + 2.5 * np.sqrt(expected) + 1.5).any():
        return False
    if context.singled_out(strays, {rule.target}, strays | is_upheld).any():
        return False
    return not context.suit(values, strays, is_upheld, {rule.target})
