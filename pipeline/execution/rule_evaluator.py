"""One rule's part in stage 2. It reads only a batch and the view, so any thread may run it."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...kernels import sets
from ...kernels.expressions.predicates import CALL, HOPS, LINKED
from ...kernels.jit import Array
from ...kernels.join import assignments, ballots, peers, reports, tally
from ...kernels.join.partners import Candidates
from ...kernels.join.ranges import COUNT_AGREEING, COUNT_ALL, COUNT_NONE
from ...kernels.join.tally import Listing
from ...kernels.match.batches import VERTICES
from ...storage.memory.arrays import grown
from ..activity import LONG_WORK_ROWS, Work, activity
from ..models.memo import CALLS_AT_ONCE
from ..planner.canonical_stars import canonical_stars
from ..planner.plan import plan_rule
from ..rules.forms import Deduction, form_of
from ..rules.syntax import Rule
from ..state.layers import Layers
from ..state.view import NO_VERTICES, SHAPE, View
from ..tuning import Tuning
from .accelerator import Accelerator
from .batch_buffer import Unfolded
from .compiler import compile_rule
from .filters import ALL_ROWS, filter_for
from .scratch import Scratch
from .table import Table

EDGE_SLOT = -2  # stands among slots for the edges that a subject deduces
TALLY_BYTES = np.dtype((np.void, tally.TALLY.itemsize))  # numpy copies records field by field
NO_LISTING = Listing(np.zeros((0, 4), np.int32), 0, np.zeros(0, np.bool_))
_ROWS_A_CALL = 10
_NO_MATCHES = np.zeros((0, 0), np.int32)


class Report(NamedTuple):
    """What some subjects' tallies on the reported graph have brought."""

    evaluator: "RuleEvaluator"
    flips: Array  # rows of (subject, violated, agree, disagree)
    matches: Array  # witnesses of the violations that open: a vertex for each variable
    due: Array  # the subjects that the chase has to look at


class RuleEvaluator:
    def __init__(self, rule: Rule, view: View, layers: Layers, tuning: Tuning) -> None:
        self.rule, self.plan, self._view = rule, plan_rule(rule), view
        self.stars = canonical_stars(rule, self.plan, succinct=tuning.succinct)
        self._filter = filter_for(rule, self.plan, view, max(tuning.crowded_rows, 2))
        self.code, self.join = compile_rule(rule, self.plan, view)
        self.makes_calls = bool((self.code[:, 0] == CALL).any())
        self._assigned = int(self.join.settings["assigned"][0])
        looks_up_pairs = np.isin(self.code[:, 0], (LINKED, HOPS)).any()
        self.path_slot = view.slots[self.plan.path[0].attribute] if self.plan.path else 0
        self.needs_cpu = bool(
            self.makes_calls or looks_up_pairs or self._assigned or self.path_slot
        )
        self._revision = view.ordering.revision
        self.slot = self._assigned or int(
            self.join.settings["slot"][0]
        )  # the attribute that it fixes
        self.slot = EDGE_SLOT if isinstance(form_of(rule), Deduction) else self.slot
        self.phase: range | None = None  # the layers that it reads in the chase
        if form_of(rule) is not None and rule.fix != "none":
            self.phase = layers.certain if rule.fix == "certain" else layers.voting
        # The edge of a match that the round before had is there by now, and so cannot disagree.
        rests_on_rows = self.slot == EDGE_SLOT and rule.fix != "certain" and not self.plan.cross
        self._semi_naive = self.phase[1:] if self.phase and rests_on_rows else ()
        # For each star, the slots whose changes concern it.
        self.reads = [frozenset([SHAPE, *map(view.slots.get, s.attributes)]) for s in self.stars]
        self.recounted = frozenset(view.slots[a] for s in self.stars for _, a in s.recounted)
        self.vote_reads = frozenset(self.join.vote_reads[:, 1].tolist())
        self.is_open = np.zeros(0, np.bool_)  # by subject
        self.work = Work([rule.name], "judging vertices")
        self.tables: Sequence[Table] = ()

    def attach(self, tables: Sequence[Table]) -> None:
        """Take each star's rows from these tables."""
        settings, columns = self.join.settings.copy(), np.zeros_like(self.join.columns)
        for side, (star, table) in enumerate(zip(self.stars, tables, strict=True)):
            settings["other" if side else "own"] = table.layout.bits[star]
            for number, variable in enumerate(self.rule.labels):
                if variable in star.places:
                    columns[side, number] = VERTICES + table.layout.step_of(star, variable)
        self.tables, self.join = tables, self.join._replace(settings=settings, columns=columns)

    def prepare(self) -> None:
        """Catch up with the graph and the order of predicates, on the engine's thread."""
        self.is_open = grown(self.is_open, self._view.capacity)
        if len(self.plan.cross) > 1 and self._revision != self._view.ordering.revision:
            self._revision = self._view.ordering.revision
            self.code = compile_rule(self.rule, self.plan, self._view).code

    def rows_of_work(self, unfolded: Unfolded) -> int:
        rows = unfolded.own_rows + 2 * unfolded.other_rows
        if self.plan.sorts_buckets:
            return rows
        return rows + (unfolded.pairs // 32 if self.is_filtered(unfolded) else unfolded.pairs)

    def announce(self, unfolded: Unfolded) -> None:
        """Warn if the subjects of which a batch has some will take long."""
        pairs = unfolded.pairs * unfolded.among // max(len(unfolded.batch.subjects), 1)
        rows = pairs * (_ROWS_A_CALL if self.makes_calls else 1)
        is_each_tested = not (self.plan.sorts_buckets or self._semi_naive)
        if rows >= LONG_WORK_ROWS and is_each_tested and not self.is_filtered(unfolded):
            activity.will_compare(self.rule.name, pairs)

    def is_filtered(self, unfolded: Unfolded) -> bool:
        """Tell whether most of a batch's pairs may be ruled out, or counted, with no test."""
        return bool(self._filter and self._filter.pays(unfolded, self._counts(0, COUNT_ALL)))

    def tally(
        self, scratch: Scratch, unfolded: Unfolded, places: Array, layer: int, listing: Listing,
        out: Array,
    ) -> int:  # fmt: skip
        """Judge the subjects at `places`, into those places of `out`. Return the pairs listed."""
        listed = self._tally(scratch, unfolded, places, layer, listing, out)
        self._propose(scratch, unfolded, places, layer, out)
        return listed

    def _propose(
        self, scratch: Scratch, unfolded: Unfolded, places: Array, layer: int, out: Array
    ) -> None:
        if self._assigned:
            scratch.memo.settled(
                lambda: assignments.propose(
                    self._view.arrays, scratch.texts, self.join,
                    scratch.program(self.code, len(self.rule.labels)), unfolded.batch.subjects,
                    places, layer, out,
                )
            )  # fmt: skip

    def _tally(
        self, scratch: Scratch, unfolded: Unfolded, places: Array, layer: int, listing: Listing,
        out: Array,
    ) -> int:  # fmt: skip
        listed = 0
        if self.plan.sorts_buckets and len(places) == len(unfolded.batch.subjects):
            left, listed = peers.tally_peers(
                self._view.arrays, scratch.texts, unfolded.batch, self.join, scratch.peer_work,
                np.zeros(unfolded.groups, np.int32), layer, listing, out,
            )  # fmt: skip
            if not left:
                return listed
            places = scratch.peer_work.left[:left]
            listing = listing._replace(pairs=listing.pairs[listed:])
        counts = self._counts(layer, COUNT_ALL)
        if counts and layer and (rule := self.join.settings[0])["form"] >= tally.EQUALITY:
            # Votes are cast one by one. Only a copy rule needs them where there is no violation.
            if (rule["form"] == tally.TOLERANCE or rule["peers"]) and self.is_filtered(unfolded):
                self._run(scratch, unfolded, places, layer, NO_LISTING, out, counts)
                places = places[out["violated"][places]]
            counts = COUNT_NONE
        return listed + self._run(scratch, unfolded, places, layer, listing, out, counts)[1]

    def report(
        self, scratch: Scratch, unfolded: Unfolded, places: Array, is_open: Array,
        gpu: Accelerator | None = None,
    ) -> list[Report]:  # fmt: skip
        """Judge some adjacent places on the reported graph, and bring `is_open` up to date.

        Returns a report if there is anything to say.
        """
        batch, left = unfolded.batch, places
        listing = Listing(scratch.pairs, peers.WITNESSES, is_open)
        if gpu:
            uncounted = gpu.count(self._view, self, unfolded, places, scratch.tallies)
            opens = scratch.tallies["violated"][places] & ~is_open[batch.subjects[places]]
            left = places[uncounted | opens]  # witnesses are found here
        listed = self.tally(scratch, unfolded, left, 0, listing, scratch.tallies)
        flipped, unsettled = reports.sift(
            batch.subjects, places, scratch.tallies, is_open, scratch.flips, scratch.unsettled
        )
        matches, due = _NO_MATCHES, NO_VERTICES
        if listed:
            matches = np.empty((listed, len(self.rule.labels)), np.int32)
            reports.matches_of(batch, self.join.columns, scratch.pairs, matches)
        # The first also deduces values that are there already; the second has no cell of its own.
        if self.rule.fix == "certain" or self.slot == EDGE_SLOT:
            due = batch.subjects[places]
        elif unsettled and self.phase:
            due = scratch.unsettled[:unsettled].copy()
        is_news = flipped or due is not NO_VERTICES
        return [Report(self, scratch.flips[:flipped].copy(), matches, due)] if is_news else []

    def pairs(
        self, scratch: Scratch, unfolded: Unfolded, layer: int
    ) -> Iterator[tuple[int, Array]]:
        """Yield some subjects' number and disagreeing pairs. The next overwrite the last."""
        places = np.arange(len(unfolded.batch.subjects), dtype=np.int32)
        listing = Listing(scratch.pairs, self._view.capacity, NO_LISTING.is_open)
        counts, out = self._counts(layer, COUNT_AGREEING), scratch.tallies
        while len(places):
            done, listed = self._run(scratch, unfolded, places, layer, listing, out, counts)
            places = places[done:]
            yield done, listing.pairs[:listed]

    def ballots(
        self, scratch: Scratch, unfolded: Unfolded, layer: int
    ) -> tuple[Array, Array, Array]:
        """Return the only subject's tally, a match for each of its partners, and what each says."""
        places = np.zeros(1, np.int32)
        self._run(scratch, unfolded, places, layer, NO_LISTING, scratch.tallies, COUNT_NONE)
        self._propose(scratch, unfolded, places, layer, scratch.tallies)
        count, variables = scratch.work.partners[sets.ITEMS, 0], len(self.rule.labels)
        pairs, matches = np.zeros((count, 4), np.int32), np.zeros((count, variables), np.int32)
        pairs[:, tally.OWN_ROW :] = scratch.work.matches[:count]
        reports.matches_of(unfolded.batch, self.join.columns, pairs, matches)
        found = np.zeros(count, ballots.BALLOT)
        scratch.memo.settled(
            lambda: ballots.read_ballots(
                self._view.arrays, scratch.texts, self.join, scratch.program(self.code, variables),
                matches, layer, found,
            )
        )  # fmt: skip
        return scratch.tallies[:1].copy()[0], matches, found

    def _run(
        self, scratch: Scratch, unfolded: Unfolded, places: Array, layer: int, listing: Listing,
        out: Array, counts: int,
    ) -> tuple[int, int]:  # fmt: skip
        """Return how many places are done before the listing is full, and how long it is."""
        if not (self._filter or self.makes_calls):
            return self._count(scratch, unfolded, ALL_ROWS, places, layer, listing, out)
        done = listed = 0
        for some, found in self._pieces(scratch, unfolded, places, layer, counts):
            rest = listing._replace(pairs=listing.pairs[listed:])
            count = functools.partial(self._count, scratch, unfolded, found, some, layer, rest, out)
            more_done, more_listed = scratch.memo.settled(count) if self.makes_calls else count()
            done, listed = done + more_done, listed + more_listed
            if more_done < len(some):
                break
        return done, listed

    def _pieces(
        self, scratch: Scratch, unfolded: Unfolded, places: Array, layer: int, counts: int
    ) -> Iterator[tuple[Array, Candidates]]:
        if self._filter and self._filter.pays(unfolded, counts):
            join, code = self.join, self.code
            return self._filter.candidates(scratch, unfolded, join, code, places, layer, counts)
        subjects, rows = len(unfolded.batch.subjects), max(unfolded.pairs, unfolded.own_rows, 1)
        size = max(CALLS_AT_ONCE * subjects // rows if self.makes_calls else len(places), 1)
        return ((places[start : start + size], ALL_ROWS) for start in range(0, len(places), size))

    def _count(
        self, scratch: Scratch, unfolded: Unfolded, candidates: Candidates, places: Array,
        layer: int, listing: Listing, out: Array,
    ) -> tuple[int, int]:  # fmt: skip
        join = self.join
        if listing.keep and layer in self._semi_naive:
            join = join._replace(settings=join.settings.copy())
            join.settings["only_new"] = True
        return tally.tally(
            self._view.arrays, scratch.texts, unfolded.batch, join,
            scratch.program(self.code, len(self.rule.labels)), scratch.work, candidates, places,
            layer, listing, out,
        )  # fmt: skip

    def _counts(self, layer: int, wanted: int) -> int:
        """Say which partners may be counted by their rows. A certain fix looks at each match."""
        can_count = self.plan.ranges and self.plan.ranges.then
        return wanted if can_count and not (layer and self.rule.fix == "certain") else COUNT_NONE
