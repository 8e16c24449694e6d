"""Pairs two tables one to one, with no labels.

When the best pairs are taken away, the next best are known to be wrong. They show how alike the
pairs are that records make for want of a true partner.
"""

import numpy as np

from ....kernels.jit import Array
from .blocking import shared_key
from .drafts import LIMITS, Draft
from .groups import are_mutual, highest
from .likeness import Judge
from .probe import Probe

_WORTH_OF_WORDS = 0.8
_CLEAR_LEAD, _ALIKE, _FEWEST_PAIRS = 0.15, 0.4, 10
_LEAST_LIMIT, _LEAST_PRECISION, _FEW = 0.2, 0.8, 0.1


def pairing(probe: Probe) -> Draft | None:
    drafts = [
        Draft(tests=((measure, _LEAST_LIMIT),), best=((measure, 1),)) for measure in probe.scores
    ]
    clear = {draft: _clear_pairs(probe, draft) for draft in drafts}

    def merit(draft: Draft) -> float:
        """Words make wider leads than grams do, but they lose a match over a slip or a hyphen."""
        return len(clear[draft]) * (_WORTH_OF_WORDS if draft.best[0][0].unit == "words" else 1)

    draft = max(drafts, key=merit, default=None)
    if not draft or len(pairs := clear[draft]) < _FEWEST_PAIRS:
        return None
    if not Judge(probe).are_corroborated(probe.entities(pairs)):
        return None
    draft = draft._replace(key=shared_key(probe, probe.ends_of(pairs)))
    return _limited(probe, draft)


def _clear_pairs(probe: Probe, draft: Draft) -> Array:
    """Return the pairs that are alike, and well ahead of the next choice of both their records."""
    scores = np.where(probe.is_free, draft.ranking(probe), np.nan)
    is_mutual = are_mutual(probe.left, probe.right, scores)
    others = np.where(is_mutual, np.nan, scores)
    following = np.maximum(highest(probe.left, others), highest(probe.right, others))
    is_clear = is_mutual & (scores >= _ALIKE) & (scores - _CLEAR_LEAD >= following)
    return np.flatnonzero(is_clear & probe.is_drawn[probe.left])


def _limited(probe: Probe, draft: Draft) -> Draft | None:
    """Give it the limit with the best F1, as far as the known wrong pairs let it be estimated."""
    draft, among = draft.at(0), probe.is_free & probe.is_drawn[probe.left]
    chosen = draft.pairs(probe, among)
    among[chosen] = False
    found, wrong = (probe.scores[draft.tests[0][0]][p] for p in (chosen, draft.pairs(probe, among)))
    share = _share_of_wrong(probe, found, wrong)
    total, options = max(len(found) - share * len(wrong), 1), dict[float, float]()
    for limit in (limit for limit in LIMITS if limit >= _LEAST_LIMIT):
        count = (found >= limit).sum()
        right = min(count - share * (wrong >= limit).sum(), total)
        if right >= max(_LEAST_PRECISION * count, _FEWEST_PAIRS):
            options[limit] = 2 * right / (count + total)
    if not options:
        return None
    limit = max(t for t in options if options[t] >= max(options.values()) - 0.003)
    # A second round helps those whose best partner had a better one, if few have none at all.
    return draft.at(limit)._replace(rounds=2 if share < _FEW else 1)


def _share_of_wrong(probe: Probe, found: Array, wrong: Array) -> float:
    """Estimate how many of the found pairs are wrong, for each that is known to be. Each of the
    two ways errs upwards."""
    middle = np.median(wrong) if len(wrong) else 0
    by_scores = ((found <= middle).sum() + 1) / max((wrong <= middle).sum(), 1)
    # A wrong pair needs two records that have no true partner.
    records, by_counts = probe.records, 1.0
    for _ in range(20):
        matched = max(len(found) - by_counts * len(wrong), 0) / probe.is_drawn.sum()
        by_counts = (1 - matched) * max(1 - matched * len(records.left) / len(records.right), 0)
    return float(min(by_scores, by_counts))
