"""Finds entities of any size with no labels.

As a limit on a similarity is lowered, records join first with their duplicates, and later with
other things. The limit belongs in the valley between, where few joins happen.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from .blocking import shared_key
from .drafts import LIMITS, Draft
from .groups import agreement, drawn_pairs
from .likeness import Judge
from .measures import Key, Measure
from .probe import Probe

_LOWEST_LIMIT, _WIDTH = 0.3, 0.1
_FEWEST_JOINS, _FEWEST_ENTITIES = 3, 5
_CHECKED_PAIRS, _MOST_STRANGERS = 300, 0.1
_AS_GOOD, _MOST_DOUBT, _ALIKE_AS_A_WHOLE = 0.75, 0.2, 0.4


class Proposal(NamedTuple):
    draft: Draft
    entities: Array
    joins: int
    doubt: float  # the joins near its limit, for each that it makes

    @property
    def is_of_record(self) -> bool:
        return any(measure.is_of_record for measure, _ in self.draft.tests)


def clusters(probe: Probe) -> Draft | None:
    judge, found = Judge(probe), list[Proposal]()
    is_sound = judge.are_duplicates if probe.records.is_within else judge.are_corroborated
    for measure in probe.scores:
        found += [each for each in _proposals(probe, measure) if is_sound(each.entities)]
    if probe.records.is_within and probe.records.have_names:
        found += filter(None, (_by_key(probe, key, judge) for key in probe.codes))
    found = [p for p in found if not judge.is_ruled_out(p.entities) and _is_whole(probe, p)]
    # Of a measure's valleys, the lowest is kept.
    found = [*{p.draft.key or p.draft.tests[0][0]: p for p in reversed(found)}.values()][::-1]
    if not found:
        return None
    # One column can be shared by different things, so the whole record leads if it finds much.
    lead = max(found, key=lambda each: each.joins)
    whole = [p for p in found if p.is_of_record and p.joins >= _AS_GOOD * lead.joins]
    lead = min(whole, key=lambda each: each.doubt, default=lead)
    near = [each for each in found if agreement(each.entities, lead.entities) >= _AS_GOOD]
    return min(near, key=lambda each: each.doubt + max(1 - each.joins / lead.joins, 0) / 2).draft


def _by_key(probe: Probe, key: Key, judge: Judge) -> Proposal | None:
    entities = Draft(key).entities(probe)
    if (joins := _joins(entities)) < _FEWEST_JOINS:
        return None
    if not key.has_slips:
        return Proposal(Draft(key), entities, joins, 0) if judge.are_duplicates(entities) else None
    if not judge.are_slips(entities):
        return None
    pairs, _ = drawn_pairs(entities, probe.is_right, _CHECKED_PAIRS, np.random.default_rng(1))
    if shared := shared_key(probe, pairs):
        key = replace(key, conditions=shared.conditions + key.conditions, path=shared.path)
    return Proposal(Draft(key), entities, joins, 1 / joins)


def _proposals(probe: Probe, measure: Measure) -> Iterator[Proposal]:
    links = probe.links(measure)
    is_drawn = probe.is_drawn[probe.left[links]] | probe.is_drawn[probe.right[links]]
    heights = probe.scores[measure][links[is_drawn]]
    for limit in _valleys(heights):
        entities = probe.entities(links[probe.scores[measure][links] >= limit])
        joins, near = (heights >= limit).sum(), (abs(heights - limit) < _WIDTH / 2).sum()
        is_clear = np.sqrt(near) <= np.sqrt(_MOST_DOUBT * joins) + 1
        is_clear &= len(np.unique(entities)) >= _FEWEST_ENTITIES
        if is_clear and is_tight(probe, draft := Draft(tests=((measure, limit),)), entities):
            yield Proposal(draft, entities, _joins(entities), (near + 1) / joins)


def _is_whole(probe: Probe, proposal: Proposal) -> bool:
    """Tell whether one column joins only records that are somewhat alike as a whole. A value such
    as `n/a` does not."""
    if proposal.draft.key and proposal.draft.key.has_slips:
        return True
    wholes = [m for m in probe.scores if m.is_of_record][-1:]
    drafts = (Draft(tests=((measure, _ALIKE_AS_A_WHOLE),)) for measure in wholes)
    return all(is_tight(probe, draft, proposal.entities) for draft in drafts)


def _valleys(heights: Array) -> Iterator[float]:
    """Yield the limits at which few joins happen, beside those above them, the lowest first."""
    limits = np.array([limit for limit in LIMITS if limit >= _LOWEST_LIMIT] + [1])
    near = np.maximum(1 - abs(heights - limits[:, None]) / _WIDTH, 0).sum(1)
    above = (heights >= limits[:, None]).sum(1)
    is_sparse = (above >= _FEWEST_JOINS) & (near * (1 - limits) <= _WIDTH * above) & (limits < 1)
    # The root of a count varies by a half by chance, so a smaller rise does not end a valley.
    depth, start, lowest, peak = np.sqrt(near), 0, 0, -1
    for place in range(1, len(limits)):
        if peak >= 0:
            peak = max(peak, place, key=depth.__getitem__)
            if depth[peak] - depth[place] >= 0.5:
                start, lowest, peak = place, place, -1
            continue
        lowest = min(lowest, place, key=depth.__getitem__)
        if depth[place] - depth[lowest] >= 1:
            floor = [n for n in range(lowest, place) if depth[n] <= depth[lowest] + 0.5]
            if above[middle := floor[len(floor) // 2]] >= _FEWEST_JOINS:
                yield float(limits[middle])
            peak = place
    # A few duplicates make no hill of their own. They lie on the plain beyond the last one.
    if peak < 0:
        is_plain = is_sparse & (depth <= depth[lowest] + 1)
        yield from limits[start:][is_plain[start:]][:1].tolist()


def is_tight(probe: Probe, draft: Draft, entities: Array) -> bool:
    """Tell whether an entity's records are all somewhat alike, and not just ends of a chain."""
    if draft.best or not draft.tests:
        return True
    measure, limit = draft.tests[0]
    pairs, _ = drawn_pairs(entities, probe.is_right, _CHECKED_PAIRS, np.random.default_rng(1))
    scores = probe.scores_of(measure, *pairs.T)
    return bool((scores < limit / 2).sum() <= _MOST_STRANGERS * len(scores))


def _joins(entities: Array) -> int:
    return int((entities != np.arange(len(entities))).sum())
