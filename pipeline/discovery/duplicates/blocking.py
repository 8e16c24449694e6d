"""Keys that spare a rule from comparing all pairs."""

import numpy as np

from ....kernels.jit import Array
from .drafts import Draft
from .groups import agreement
from .measures import Key, exact_keys
from .probe import Probe
from .records import Records

QUICK_PAIRS, SLOW_PAIRS = 10_000_000, 400_000_000

_NEARLY_ALL, _MOST_PASSES, _PARTNERS_BY_A_KEY = 0.99, 3, 30
_KEPT_IF_QUICK, _KEPT_IF_SLOW = 0.99, 0.85


def shared_key(probe: Probe, pairs: Array) -> Key | None:
    """Return the narrowest key that nearly all of these pairs have in common, if any."""
    records, found = probe.records, dict[Key, int]()
    for key in exact_keys(records):
        own, other = key.values[probe.members[pairs]].T
        if ((own == other) & (own != 0)).mean() >= _NEARLY_ALL:
            found[key] = _pair_count(records, key)
    useful = [key for key in found if 2 * found[key] < records.pair_count]
    return min(useful, key=found.__getitem__, default=None)


def in_passes(probe: Probe, draft: Draft) -> list[Draft]:
    """Divide a slow rule into a few that each have a key, if they find nearly as much together."""
    records = probe.records
    if draft.key or draft.best or records.pair_count <= QUICK_PAIRS:
        return [draft]
    most = max(_PARTNERS_BY_A_KEY * len(records), QUICK_PAIRS / _MOST_PASSES)
    narrow = (key for key in exact_keys(records) if _pair_count(records, key) <= most)
    options = {each: each.passing(probe) for each in (draft._replace(key=key) for key in narrow)}
    whole, chosen, found, kept = draft.entities(probe), [], np.zeros(len(probe.left), np.bool_), 0.0
    while options and len(chosen) < _MOST_PASSES and kept < _KEPT_IF_QUICK:
        best = max(options, key=lambda each: np.count_nonzero(options[each] & ~found))
        if not (options[best] & ~found).any():
            break
        found |= options.pop(best)
        chosen.append(best)
        kept = agreement(probe.entities(found), whole)
    is_slow = records.pair_count > SLOW_PAIRS
    return chosen if kept >= (_KEPT_IF_SLOW if is_slow else _KEPT_IF_QUICK) else [draft]


def _pair_count(records: Records, key: Key) -> int:
    sides = key.values[: len(records.left)], key.values[records.first_right :]
    left, right = (np.bincount(side, minlength=key.values.max() + 1)[1:] for side in sides)
    return int(left @ right)
