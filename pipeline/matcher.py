"""One rule's tables, and the two stages on them."""

import time
from collections.abc import Iterator

import numpy as np

from ..kernels import peers, stars, tables, tally
from ..kernels.jit import Array
from ..kernels.sketches import SKETCH_COLUMNS
from ..storage.arrays import grown, hash_table_for
from .compiler import compile_rule
from .effort import Effort
from .layers import Layers
from .rules.syntax import Rule, is_anonymous
from .view import SHAPE, Changes, View

NO_VERTICES = np.zeros(0, np.int32)
_NO_PAIRS = np.zeros((0, 4), np.int32)
_FIRST_ROOM = 4


class Matcher:
    def __init__(self, rule: Rule, view: View, layers: Layers, effort: Effort) -> None:
        self.rule, self._view, self._effort = rule, view, effort
        compiled = compile_rule(rule, view.slots, view.graph.texts, layers)
        self._program, self._stars, self._join, self.slot, self.phase, self._sorts = compiled
        self._subject = list(rule.labels).index(rule.subject)
        self._needs = [
            (star, need, _slots_that_need(star, need))
            for star in self._stars
            for need in (stars.REMATCH, stars.RECOUNT)
        ]
        self.reads = frozenset[int]().union(*(slots for _, _, slots in self._needs))
        self.vote_reads = frozenset(self._join.vote_reads[:, 1].tolist())
        sketch = SKETCH_COLUMNS if self._stars[0].sketch else 0
        self._table = tables.Table(
            rows=np.zeros((_FIRST_ROOM, tables.VARIABLES + len(rule.labels) + sketch), np.int32),
            first=np.zeros((view.capacity, 2), np.int32),
            buckets=np.zeros((_FIRST_ROOM, tables.KEY + 2 * self._stars[0].key_parts), np.int64),
            chains=hash_table_for(_FIRST_ROOM),
            counters=np.zeros(tables.FIRST_TOUCHED + 1, np.int64),
        )

    def wake(self, changes: Changes) -> Array:
        """Stage 1: bring the tables up to date, and return the subjects to be judged again."""
        view = self._view
        if len(self._table.first) < view.capacity:
            self._table = self._table._replace(first=grown(self._table.first, view.capacity))
        if self.reads.isdisjoint(changes.slots):
            return NO_VERTICES
        started = time.perf_counter()
        for star, need, slots in self._needs:
            if not slots.isdisjoint(changes.slots):
                centres = stars.find_centres(
                    view.graph.arrays, self._table, star, changes.records, need, view.sets
                )
                if need == stars.REMATCH:
                    self._rematch(star, centres)
        count = tables.spread(self._table, self._subject, view.sets[1])
        subjects = view.sets[1, 0, 1 : 1 + count].copy()
        self._effort.stage1_s += time.perf_counter() - started
        return subjects

    def _rematch(self, star: stars.Star, centres: int) -> None:
        view, done = self._view, 0
        self._effort.centres_matched += centres
        while done < centres:
            done = stars.rematch(
                view.graph.arrays, view.arrays, view.texts.arrays, self._table, star,
                self._program, view.sets, done,
            )  # fmt: skip
            if done < centres:
                self._grow()

    def _grow(self) -> None:
        old, counters = self._table, self._table.counters
        if not counters[tables.FREE_ROW]:
            self._table = old._replace(rows=grown(old.rows, counters[tables.LAST_ROW] + 2))
        if not counters[tables.FREE_BUCKET] and counters[tables.LAST_BUCKET] + 1 == len(
            old.buckets
        ):
            buckets = grown(old.buckets, len(old.buckets) + 1)
            self._table = self._table._replace(buckets=buckets, chains=hash_table_for(len(buckets)))
            tables.rehash_buckets(self._table)

    def tally(self, subjects: Array, layer: int, out: Array | None = None) -> Array:
        """Stage 2: judge the subjects in one layer."""
        if out is None:
            return self.tally(subjects, layer, np.empty(len(subjects), tally.TALLY))
        if not self._sorts:
            self._run(subjects, layer, 0, out)
        elif len(left := self._run_sorted(subjects, layer, _NO_PAIRS, out)[0]):
            rest = np.empty(len(left), tally.TALLY)
            self._run(subjects[left], layer, 0, rest)
            out[left] = rest
        return out

    def witnesses(self, subjects: Array) -> Iterator[Array]:
        """Yield each subject's few disagreeing pairs with the smallest partners."""
        if self._sorts and len(subjects):
            pairs = np.empty((peers.WITNESSES * len(subjects), 4), np.int32)
            left, listed = self._run_sorted(
                subjects, 0, pairs, np.empty(len(subjects), tally.TALLY)
            )
            subjects = subjects[left]
            yield pairs[:listed]
        yield from self.pairs(subjects, 0, peers.WITNESSES)

    def pairs(self, subjects: Array, layer: int, keep: int | None = None) -> Iterator[Array]:
        """Yield the disagreeing pairs, whole subjects at a time. The next use overwrites them."""
        out = np.empty(len(subjects), tally.TALLY)
        while len(subjects):
            done, listed = self._run(subjects, layer, keep or self._view.capacity, out)
            subjects = subjects[done:]
            yield self._view.work.pairs[:listed]

    def _run(self, subjects: Array, layer: int, keep: int, out: Array) -> tuple[int, int]:
        started, view = time.perf_counter(), self._view
        done, listed = tally.tally(
            view.arrays, view.texts.arrays, self._table, self._join, self._program, view.work,
            subjects, layer, keep, out,
        )  # fmt: skip
        self._effort.subjects_judged += done
        self._effort.stage2_s += time.perf_counter() - started
        return done, listed

    def _run_sorted(
        self, subjects: Array, layer: int, pairs: Array, out: Array
    ) -> tuple[Array, int]:
        """Return the places of the subjects that are left for `_run`, and the pairs listed."""
        started, view = time.perf_counter(), self._view
        left, listed = peers.tally_peers(
            view.arrays, view.texts.arrays, self._table, self._join.settings, view.peer_work,
            subjects, layer, pairs, out,
        )  # fmt: skip
        self._effort.subjects_judged += len(subjects) - left
        self._effort.stage2_s += time.perf_counter() - started
        return view.peer_work.left[:left], listed

    def match_of(self, own_row: int, other_row: int) -> dict[str, str]:
        """Return the ids that the named variables take in the match of two rows."""
        columns = slice(tables.VARIABLES, tables.VARIABLES + len(self.rule.labels))
        own, other = (self._table.rows[row, columns].tolist() for row in (own_row, other_row))
        return {
            variable: self._view.graph.id_of(here or there)
            for variable, here, there in zip(self.rule.labels, own, other, strict=True)
            if not is_anonymous(variable)
        }


def _slots_that_need(star: stars.Star, need: int) -> frozenset[int]:
    slots = np.flatnonzero((star.reads == need).any(axis=0)).tolist()
    return frozenset([*slots, SHAPE] if need == stars.REMATCH else slots)
