"""The pairs on which rules are weighed: records with their most alike others, and their scores."""

from pathlib import Path

import numpy as np

from ....kernels.jit import Array
from ...execution.scoring import Scorer, listing
from ...rules.parser import parse_rules
from ..counting import stages_on
from ..populations import vertex
from ..search import Clock
from .groups import closure, forest, mates, partners
from .measures import Key, Measure, code_keys, measures_of
from .neighbours import neighbours
from .records import Records
from .slips import slipped_key

_MOST_OF_A_SMALL_TABLE, _DRAWN, _MOST_NAMED, _MOST_BY_A_KEY = 12_000, 3000, 1000, 2000
_NEAREST_OF_SMALL, _NEAREST_OF_LARGE = 12, 6


class Probe:
    """Its records are `members`, and everything else in it speaks of places among those.

    Known matches are scored too, but `is_free` leaves them out, so that the rule that is found
    with no labels is the same whether or not there are any.
    """

    def __init__(
        self, records: Records, known: Array, answered: Array, folder: Path, stem: str, clock: Clock
    ) -> None:
        self.records, self.is_small = records, len(records) <= _MOST_OF_A_SMALL_TABLE
        self.codes = [*code_keys(records)]
        slipped = (slipped_key(records, field) for field in records.fields if records.is_within)
        self.codes += filter(None, slipped)
        # Where codes are all that tells the records of a large table apart, its keys say it all.
        has_words = any(cells.is_name and not cells.is_code for cells in records.left.cells)
        needs_measures = self.is_small or has_words or len(known) or not records.is_within
        measures = []
        if records.have_names and needs_measures:
            measures = measures_of(records, stem, is_sampled=not self.is_small)
        r, count = np.random.default_rng(1), len(records.left)
        drawn = r.permutation(count)[: count if self.is_small else _DRAWN]
        named = r.permutation(np.unique(known[:, 0]))[:_MOST_NAMED]
        self.searched = np.union1d(drawn, named)
        near = self._near(measures, self.searched, clock)
        keyed = [self._sharing(key, drawn) for key in self.codes]
        free = _coded(np.concatenate([near[np.isin(near[:, 0], drawn)], *keyed]))
        coded = self._pairs = np.union1d(
            free, _coded(np.concatenate([near, known[np.isin(known[:, 0], self.searched)]]))
        )
        left, right = coded >> 32, coded & 0xFFFFFFFF
        self.members = np.unique(np.concatenate([drawn, left, right, answered.ravel()]))
        self.left, self.right = (
            self.members.searchsorted(s).astype(np.int32) for s in (left, right)
        )
        self.is_free, self.is_drawn = np.isin(coded, free), np.isin(self.members, drawn)
        self.is_right = self.members >= records.first_right
        self._scorers = self._scorers_for(measures, folder, clock)
        self.scores: dict[Measure, Array] = {}
        for measure in self._scorers:
            if clock.allows_more():
                clock.report(f"{records.name}: duplicates, by {measure.name}")
                self.scores[measure] = self.scores_of(measure, self.left, self.right)
        self._links: dict[Measure, Array] = {}

    def __len__(self) -> int:
        return len(self.members)

    def pairs_at(self, records: Array) -> Array:
        """Return the place of each of these pairs of records, or -1."""
        coded = records[:, 0].astype(np.int64) << 32 | records[:, 1]
        return np.where(np.isin(coded, self._pairs), self._pairs.searchsorted(coded), -1)

    def ends_of(self, pairs: Array) -> Array:
        return np.column_stack([self.left[pairs], self.right[pairs]])

    def scores_of(self, measure: Measure, left: Array, right: Array) -> Array:
        """A pair that lacks a value has NaN."""
        pairs = self.records.vertices[self.members[np.column_stack([left, right])]]
        return self._scorers[measure].scores(pairs)

    def links(self, measure: Measure) -> Array:
        """Return the free pairs that matter to the entities under any limit on this measure."""
        if measure not in self._links:
            scores = np.where(self.is_free, self.scores[measure], 0)
            self._links[measure] = forest(len(self), self.left, self.right, scores)
        return self._links[measure]

    def entities(self, pairs: Array) -> Array:
        return closure(len(self), self.left[pairs], self.right[pairs])

    def size(self, entities: Array) -> float:
        """Estimate how many pairs are merged in all."""
        total = partners(entities, self.is_right)[self.is_drawn].mean() * len(self.records.left)
        return float(total / (1 + self.records.is_within))

    def _near(self, measures: list[Measure], subjects: Array, clock: Clock) -> Array:
        """Long texts can drown a name, so in a small table each column is searched as well."""
        if self.is_small:
            chosen = [*measures[:1], *[m for m in measures if m.unit == "grams"][:4]]
        else:
            chosen = [m for m in measures if m.unit == "words"]
            chosen = [m for m in chosen if m.is_of_record] or chosen[:1]
        most, found = _NEAREST_OF_SMALL if self.is_small else _NEAREST_OF_LARGE, []
        for measure in chosen:
            if clock.allows_more():
                clock.report(f"{self.records.name}: duplicates, the most alike")
                texts, first = measure.texts(self.records), self.records.first_right
                found.append(neighbours(texts, measure.unit, subjects, first, most))
        return np.concatenate([np.zeros((0, 2), np.int64), *found])

    def _sharing(self, key: Key, drawn: Array) -> Array:
        """Return pairs with one value of a key. A few in a large table are all found."""
        is_shared = (np.bincount(key.values)[key.values] > 1) & (key.values != 0)
        r, sharing = np.random.default_rng(1), np.flatnonzero(is_shared)
        some = np.union1d(drawn[is_shared[drawn]], r.permutation(sharing)[:_MOST_BY_A_KEY])
        pairs = np.column_stack([some, mates(key.values, some, r)])
        return self.records.pairs_among(self.records.vertices[pairs])[0]

    def _scorers_for(
        self, measures: list[Measure], folder: Path, clock: Clock
    ) -> dict[Measure, Scorer]:
        if not (measures and len(self.left) and clock.allows_more()):
            return {}
        records = self.records
        for measure in measures:
            measure.save_counts(records, folder)
        x, y = (
            vertex("x", records.left.population.label),
            vertex("y", records.right.population.label),
        )
        text = "\n".join(
            f"rule r{n} match {x}, {y} best {measure.call} then x.id = y.id"
            for n, measure in enumerate(measures)
        )
        rules = parse_rules(text, str(folder / "rules"))
        stages = stages_on(records.graph, [listing(rules[0])], rules)
        scorers = (Scorer(stages, stages.evaluators[0], rule.best) for rule in rules)
        return dict(zip(measures, scorers, strict=True))


def _coded(pairs: Array) -> Array:
    pairs = np.sort(pairs.astype(np.int64), axis=1)
    return np.unique(pairs[:, 0] << 32 | pairs[:, 1])
