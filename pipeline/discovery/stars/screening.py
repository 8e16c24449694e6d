"""Tries a dependency on the columns, whole or in part, to choose what the engine will count."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from ....kernels.jit import Array
from ..evidence import LIKELY_ANYWAY, Examiner, is_gain
from ..limbs.paths import Walk
from ..limbs.regular_paths import walk_of
from ..populations import Column, group_sizes

Quantifier = Literal["", "mostly", "some"]

_A_SOUND_WORD = 0.7
ALL = slice(None)


class Outcome(NamedTuple):
    """By subject."""

    is_judged: Array
    keeps: Array
    gained: float  # the subjects that keep it beyond chance
    room: float  # the most that could have

    @property
    def confidence(self) -> float:
        return self.keeps.sum() / max(self.is_judged.sum(), 1)

    def holds(self, examiner: Examiner) -> bool:
        return (
            self.keeps.sum() >= examiner.least_support
            and self.confidence >= examiner.goals.confidence
            and is_gain(self.gained, self.room)
        )


class Screen:
    """`keys` has one for each pair of the walk: the value to copy, or the group of peers."""

    def __init__(
        self,
        walk: Walk,
        own: Column,
        keys: Array,
        quantifier: Quantifier = "",
        *,
        is_among_peers: bool = False,
    ) -> None:
        self.walk, self.own, self.keys, self.quantifier = walk, own, keys, quantifier
        self.is_among_peers = is_among_peers

    def outcome(self, chosen: Array = ALL) -> Outcome:
        """Judge by the chosen pairs alone."""
        subjects, keys = self.walk.pairs.subjects[chosen], self.keys[chosen]
        is_usable = (keys != 0) & (self.own.has_value[subjects] | (not self.is_among_peers))
        subjects, keys, size = subjects[is_usable], keys[is_usable], len(self.own.keys)
        _, values, counts = np.unique(
            self.own.keys[subjects], return_inverse=True, return_counts=True
        )
        if self.is_among_peers:
            _, groups, sizes = np.unique(keys, return_inverse=True, return_counts=True)
            agree, partners = group_sizes(groups * len(counts) + values) - 1, sizes[groups] - 1
        else:
            agree, partners = self.own.keys[subjects] == keys, None
        agree, partners = np.bincount(subjects, agree, size), np.bincount(subjects, partners, size)
        is_judged, chance = partners > (self.quantifier == "mostly"), np.zeros(size)
        chance[subjects] = counts[values] / max(len(subjects), 1)
        least = {"": partners, "mostly": partners / 2, "some": 1}[self.quantifier]
        telling = is_judged & (chance < LIKELY_ANYWAY)
        gained = (agree[telling] / partners[telling] - chance[telling]).sum()
        return Outcome(is_judged, is_judged & (agree >= least), gained, (1 - chance[telling]).sum())

    def without_failing_words(self) -> Iterator[Walk]:
        """If it fails along some of the chains that make a regular path, yield one of the rest."""
        walk, sound = self.walk, []
        if not (walk.words and walk.before):
            return
        hop, packed = walk.hops[-1], walk.pairs.packed
        chosen = np.zeros(len(packed), np.bool_)
        for word in walk.words:
            pairs = walk_of(walk.before, [word], hop.outward, hop.label).pairs
            more = chosen | np.isin(packed, pairs.packed)
            is_judged, keeps, *_ = self.outcome(more)
            if keeps[pairs.subjects].sum() >= _A_SOUND_WORD * is_judged[pairs.subjects].sum():
                chosen = more
                sound.append(word)
        if 0 < len(sound) < len(walk.words):
            yield walk_of(walk.before, sound, hop.outward, hop.label)
