"""Merge rules. Known matches choose among them; without any, pairs that stand out do."""

import itertools
import math
import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np

from ...kernels.jit import Array
from ..execution.scoring import Scorer, listing
from ..models import statistics
from ..rules.parser import parse_rules
from ..rules.spelling import name_in_rule, value_in_rule
from ..rules.syntax import ID
from .counting import stages_on
from .populations import Population, Term, joined
from .search import Candidate, Clock

_PROBED_PAIRS, _PROBED_WITH_MATCHES, _MOST_PAIRS_OF_A_RULE = 400_000, 1_500_000, 30_000_000
_NEARLY_ALL, _LEAST_STANDING_OUT = 0.99, 10
_WEIGHTS, _MOST_TERMS, _PARTNERS_BY_A_KEY = (0.25, 0.5, 1), 3, 5
# How alike a pair must be to stand out, how far ahead of the next, and how much more alike
# than others in something else. Within one source, most that stand out are only look-alikes.
_ACROSS_LABELS, _WITHIN_A_LABEL = (0.4, 0.15, 0.1), (0.7, 0.3, 0.45)


class Measure(NamedTuple):
    attribute: str
    call: str
    length: int = 0  # of a code, if `call` counts edits

    @property
    def score(self) -> str:
        return f"(1 - {self.call} / {self.length})" if self.length else self.call

    def at_least(self, score: float) -> str:
        if self.length:
            return f"{self.call} <= {round((1 - score) * self.length)}"
        return f"{self.call} >= {max(math.floor(20 * score + 1e-9), 1) / 20:g}"


class Probe(NamedTuple):
    """Some subjects with all their partners, as places in the two populations."""

    left: Array
    right: Array
    scores: dict[Measure, Array]


class Duplicates:
    """Between two labels, or within one. The counts that its rules name are written to `folder`."""

    def __init__(
        self, left: Population, right: Population, folder: Path, stem: str, clock: Clock
    ) -> None:
        self._left, self._right = left, right
        self._folder, self._stem, self._clock = folder, stem, clock
        theirs = {term.key: term for term in right.terms}
        self._terms = [(term, theirs[term.key]) for term in left.terms if term.key in theirs]
        self._names = "_".join(dict.fromkeys(str(each.label or "vertex") for each in (left, right)))

    def from_matches(self, matches: Sequence[tuple[str, str]]) -> Iterator[Candidate]:
        """Yield rules that may find these, the simplest first."""
        if not len(known := self._places_of(matches)):
            return
        for own, other in self._terms:
            is_narrow = self._pair_count([(own, other)]) <= _PARTNERS_BY_A_KEY * len(self._left)
            if is_narrow and _share((own, other), known[:, 0], known[:, 1]) > 0.5:
                yield replace(self._rule([(own, other)], [], ""), clauses=[])
        if rule := self._from_matches([*self._measures(0.2)], known):
            yield rule  # a second round finds those whose best partner had a better one
            yield replace(rule, clauses=[f"{rule.clauses[0]} in 2 rounds"])

    def standing_out(self) -> Candidate | None:
        measures = [*self._measures(0.6)]
        blockings = (
            [()] if self._pair_count(()) <= _MOST_PAIRS_OF_A_RULE else [(t,) for t in self._terms]
        )
        feasible = [
            each for each in blockings if 0 < self._pair_count(each) <= _MOST_PAIRS_OF_A_RULE
        ]
        feasible = sorted(feasible, key=self._pair_count, reverse=True)[:2] if measures else []
        return next(
            filter(None, (self._from_standing_out(measures, each) for each in feasible)), None
        )

    def _places_of(self, matches: Sequence[tuple[str, str]]) -> Array:
        graph, left, right = self._left.facts.graph, self._left.vertices, self._right.vertices
        pairs = graph.vertices_named([name for pair in matches for name in pair]).reshape(-1, 2)
        pairs = np.unique(np.concatenate([pairs, pairs[:, ::-1]]), axis=0)
        pairs = pairs[
            np.isin(pairs[:, 0], left) & np.isin(pairs[:, 1], right) & (pairs[:, 0] != pairs[:, 1])
        ]
        return np.column_stack([left.searchsorted(pairs[:, 0]), right.searchsorted(pairs[:, 1])])

    def _measures(self, least_distinct: float) -> Iterator[Measure]:
        for name, column in self._left.columns.items():
            other = self._right.columns.get(name)
            if not (
                other
                and column.is_text
                and other.is_text
                and column.distinct > least_distinct * column.count
            ):
                continue
            texts = column.texts() + (other.texts() if other is not column else [])
            sides, length = (
                f"x.{name_in_rule(name)}, y.{name_in_rule(name)}",
                sum(map(len, texts)) // len(texts),
            )
            if sum(" " in text for text in texts) < len(texts) / 5 and length <= 24:
                yield from [Measure(name, f"levenshtein({sides})", length)] * (length > 4)
                continue
            for unit in get_args(statistics.Unit):
                whole = f"{self._names}-{name}"
                plain = re.sub(r"[^\w-]", "_", whole)[:80]
                plain += "" if plain == whole else str(zlib.crc32(whole.encode()))
                file = f"{self._stem}.{plain}-{unit}.json"
                statistics.save(statistics.counted(texts, unit), self._folder / file)
                yield Measure(name, f"tfidf({sides}, {value_in_rule(file)})")

    def _pair_count(self, blocking: Sequence[tuple[Term, Term]]) -> int:
        return int(self._partner_counts(blocking).sum())

    def _partner_counts(self, blocking: Sequence[tuple[Term, Term]]) -> Array:
        for own, other in blocking:
            keys = np.sort(other.keys[other.keys != 0])
            found = keys.searchsorted(own.keys, "right") - keys.searchsorted(own.keys)
            return np.maximum(found - (self._left is self._right), 0)
        return np.full(len(self._left), len(self._right))

    def _agreed_on(self, left: Array, right: Array) -> list[tuple[Term, Term]]:
        """Return the narrowest term that nearly all of these pairs have in common, if any."""
        shared = [pair for pair in self._terms if _share(pair, left, right) >= _NEARLY_ALL]
        useful = [pair for pair in shared if 2 * self._pair_count([pair]) < self._pair_count(())]
        return sorted(useful, key=lambda pair: self._pair_count([pair]))[:1]

    def _rule(
        self, blocking: Sequence[tuple[Term, Term]], tests: list[str], score: str
    ) -> Candidate:
        match, where = joined(
            self._left.label, self._right.label, tuple(own for own, _ in blocking)
        )
        name, clauses = f"same_{self._names}".lower(), [f"best {score}"]
        return Candidate(
            "duplicate",
            self._left.label,
            ID,
            name,
            match,
            where + tests,
            "x.id = y.id",
            clauses=clauses,
        )

    def _probe(
        self,
        measures: list[Measure],
        blocking: Sequence[tuple[Term, Term]],
        places: Array,
        most: int,
    ) -> Probe:
        left, right = self._left.vertices, self._right.vertices
        counts = self._partner_counts(blocking)[places]
        subjects = left[places[np.cumsum(counts) - counts < most]].astype(np.int32)
        text = "\n".join(
            self._rule(blocking, [], m.score).text(f"r{n}") for n, m in enumerate(measures)
        )
        rules = parse_rules(text, str(self._folder / "rules"))
        stages = stages_on(self._left.facts.graph, [listing(rules[0])], rules)
        [evaluator], scores = stages.evaluators, {}
        pairs = np.concatenate(
            [some[:, :2].copy() for some in stages.pairs(evaluator, subjects, 0)]
        )
        for measure, rule in zip(measures, rules, strict=True):
            if len(pairs) and self._clock.allows_more():
                self._clock.report(f"{self._names}: duplicates, by {measure.attribute}")
                scores[measure] = Scorer(stages, evaluator, rule.best).scores(pairs)
        return Probe(left.searchsorted(pairs[:, 0]), right.searchsorted(pairs[:, 1]), scores)

    def _from_matches(self, measures: list[Measure], known: Array) -> Candidate | None:
        if not measures:
            return None
        blocking = self._agreed_on(known[:, 0], known[:, 1])
        places = np.random.default_rng(1).permutation(np.unique(known[:, 0]))
        probe = self._probe(measures, blocking, places, _PROBED_WITH_MATCHES)
        wanted = known[np.isin(known[:, 0], probe.left)]
        is_match = np.isin(probe.left << 32 | probe.right, wanted[:, 0] << 32 | wanted[:, 1])

        def chosen(weights: dict[Measure, float]) -> Array:
            total = sum(weight * probe.scores[measure] for measure, weight in weights.items())
            return _is_top(probe.left, total) & _is_top(probe.right, total)

        def f1(weights: dict[Measure, float]) -> float:
            found = chosen(weights)
            return 2 * (found & is_match).sum() / max(found.sum() + len(wanted), 1)

        weights: dict[Measure, float] = {}
        while len(weights) < min(_MOST_TERMS, len(probe.scores)):
            options = itertools.product(
                [m for m in probe.scores if m not in weights], _WEIGHTS if weights else [1]
            )
            better = max((weights | {measure: weight} for measure, weight in options), key=f1)
            if f1(better) < (f1(weights) if weights else 0) + 0.002:
                break
            weights = better
        if not weights:
            return None
        first, found = next(iter(weights)), chosen(weights)
        least = float(np.quantile(probe.scores[first][found & is_match], 0.005))
        score = " + ".join(f"{w:g} * {m.score}".removeprefix("1 * ") for m, w in weights.items())
        return self._rule(blocking, [first.at_least(least)], score)

    def _from_standing_out(
        self, measures: list[Measure], blocking: Sequence[tuple[Term, Term]]
    ) -> Candidate | None:
        is_within, places = (
            self._left is self._right,
            np.random.default_rng(1).permutation(len(self._left)),
        )
        for own, _ in blocking:  # whole groups, whose texts are then read once
            places = places[np.argsort(own.keys[places], kind="stable")]
        probe = self._probe(measures, blocking, places, _PROBED_PAIRS)
        least, lead, corroboration = _WITHIN_A_LABEL if is_within else _ACROSS_LABELS
        outstanding = {
            m: _leads(probe.left, s, lead) & (s >= least) for m, s in probe.scores.items()
        }
        if not outstanding:
            return None
        measure = max(outstanding, key=lambda each: outstanding[each].sum())
        found, probed = outstanding[measure], len(np.unique(probe.left))
        if found.sum() < max(_LEAST_STANDING_OUT, 0 if is_within else probed / 10):
            return None
        # Chance can make two texts alike, but not the rest of their records too.
        left, right = probe.left[found], probe.right[found]
        gains = [
            _share(t, left, right) - _share(t, probe.left, probe.right)
            for t in self._terms
            if t[0].name != measure.attribute
        ]
        others = (
            np.nan_to_num(s) for m, s in probe.scores.items() if m.attribute != measure.attribute
        )
        gains += [scores[found].mean() - scores.mean() for scores in others]
        if max(gains, default=0) < corroboration:
            return None
        test = measure.at_least(float(np.quantile(probe.scores[measure][found], 0.01)))
        rule = self._rule(blocking or self._agreed_on(left, right), [test], measure.score)
        # A pump and its motor, or a room and its thermostat, stand out just as well.
        rule.fixes, rule.remark = False, "take away `fix none` if these pairs are one thing each"
        return rule


def _share(terms: tuple[Term, Term], left: Array, right: Array) -> float:
    keys = terms[0].keys[left]
    return float(((keys == terms[1].keys[right]) & (keys != 0)).mean())


def _highest(owners: Array, scores: Array) -> Array:
    """Return for each pair the highest score of its owner's."""
    highest = np.full(owners.max() + 1, -np.inf)
    np.fmax.at(highest, owners, scores)
    return highest[owners]


def _is_top(owners: Array, scores: Array) -> Array:
    is_top = scores == _highest(owners, scores)
    return is_top & (np.bincount(owners, is_top)[owners] == 1)


def _leads(owners: Array, scores: Array, lead: float) -> Array:
    is_top = _is_top(owners, scores)
    return is_top & (scores - lead >= _highest(owners, np.where(is_top, np.nan, scores)))
