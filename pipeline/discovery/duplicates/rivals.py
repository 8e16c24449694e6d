"""The rules that labels can choose among, each with the entities that it gives."""

from collections.abc import Iterator

from ....kernels.jit import Array
from ..search import Clock
from .drafts import LIMITS, Draft
from .measures import Key, Measure, exact_keys
from .probe import Probe

Rivals = dict[Draft, Array]

_WEIGHTS, _FEWEST_VALUES = (0.25, 0.5, 1), 10


def rivals_of(probe: Probe, own: Draft | None, key: Key | None, clock: Clock) -> Rivals:
    """`own` was found with no labels, and comes first. Then the simplest do. The labelled pairs
    have `key` in common."""
    found = {own: own.entities(probe)} if own else {}
    clock.report(f"{probe.records.name}: duplicates, by the labels")
    for draft, entities in _all(probe, own, key):
        if not clock.allows_more():
            break
        found.setdefault(draft, entities)
    return found


def _all(probe: Probe, own: Draft | None, key: Key | None) -> Iterator[tuple[Draft, Array]]:
    for each in *exact_keys(probe.records), *probe.codes:
        if each.values.max() >= _FEWEST_VALUES:
            yield Draft(each), Draft(each).entities(probe)
    if not probe.records.is_within:
        yield from _one_to_one(probe, own, key)
    for measure in probe.scores:
        for limit in LIMITS[2:]:
            yield (draft := Draft(tests=((measure, limit),))), draft.entities(probe)
    in_grams = [measure for measure in probe.scores if measure.unit == "grams"]
    for whole in [measure for measure in in_grams if measure.is_of_record][:1]:
        for part in (measure for measure in in_grams if not measure.is_of_record):
            for limit in LIMITS[4::2]:
                for lowest in LIMITS[2:14:2]:
                    draft = Draft(tests=((part, limit), (whole, lowest)))
                    yield draft, draft.entities(probe)


def _one_to_one(probe: Probe, own: Draft | None, key: Key | None) -> Iterator[tuple[Draft, Array]]:
    """The limits are applied after the choice, which comes to nearly the same as before it."""
    rankings: list[tuple[tuple[Measure, float], ...]] = [
        ((measure, 1),) for measure in probe.scores
    ]
    for first, _ in own.best if own else ():
        others = (measure for measure in probe.scores if measure != first)
        rankings += [((first, 1), (other, weight)) for other in others for weight in _WEIGHTS]
    for best in rankings:
        first = next(measure for measure, _ in best)
        for rounds in 1, 2:
            draft = Draft(key, ((first, LIMITS[0]),), best, rounds)
            pairs = draft.pairs(probe)
            for limit in LIMITS[2::2] if len(best) > 1 else LIMITS[2:]:
                kept = pairs[probe.scores[first][pairs] >= limit]
                yield draft.at(limit), probe.entities(kept)
