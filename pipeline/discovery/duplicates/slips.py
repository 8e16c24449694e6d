"""Finds codes, such as serial numbers, that were typed again with one wrong character."""

import numpy as np
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import cpdist

from ...rules.spelling import name_in_rule
from .groups import closure
from .measures import Key
from .records import Field, Records

_SHORTEST_CODE, _FEWEST_SLIPS, _MOST_FARTHER = 6, 10, 0.1


def slipped_key(records: Records, field: Field) -> Key | None:
    """There is none where codes lie so close that chance or counting explains the near ones."""
    if not all(c.is_code and c.is_all_text and c.length >= _SHORTEST_CODE for c in field):
        return None
    texts = records.texts_of(field)
    written = np.flatnonzero(texts != "")
    # Two such codes share their first half or their second, so they are sorted side by side.
    forward = texts[written].tolist()
    orders = [
        written[sorted(range(len(each)), key=each.__getitem__)]
        for each in (forward, [text[::-1] for text in forward])
    ]
    left, right = (np.concatenate([o[part] for o in orders]) for part in (np.s_[:-1], np.s_[1:]))
    edits = cpdist(texts[left], texts[right], scorer=Levenshtein.distance, score_cutoff=2).ravel()
    slips = np.flatnonzero(edits == 1)
    if len(slips) < _FEWEST_SLIPS or (edits == 2).sum() > _MOST_FARTHER * len(slips):
        return None
    some = slips[:: 1 + len(slips) // 200]
    if np.mean([*map(_are_counted, texts[left[some]], texts[right[some]])]) > 0.5:
        return None
    entities = closure(len(records), left[edits <= 1], right[edits <= 1])
    own, other = (name_in_rule(cells.name) for cells in field)
    values = np.where(texts != "", np.unique(entities, return_inverse=True)[1] + 1, 0)
    return Key(values, (f"levenshtein(x.{own}, y.{other}) <= 1",), field=field, has_slips=True)


def _are_counted(one: str, other: str) -> bool:
    """Tell whether they end in a digit or a letter and one of the next few, as in 7A and 7B."""
    return one[:-1] == other[:-1] and abs(ord(one[-1]) - ord(other[-1])) < 10
