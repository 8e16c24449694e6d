"""Seeks a merge rule between each two labels, and within each."""

import functools
import itertools
import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...rules.syntax import ID
from ..populations import Population
from ..search import Candidate, Clock, Goals
from .blocking import shared_key
from .clusters import clusters
from .drafts import Draft
from .figures import Merger, described
from .groups import pair_count
from .labels import Labels
from .matches import Matches, chosen_by
from .pairing import pairing
from .probe import Probe
from .questions import Committee, Pair, first_guess
from .records import Records, Table
from .rivals import rivals_of

_MOST_IN_CLUSTERS_OF_CLEAN_TABLES, _ENOUGH_FOR_A_KEY, _MOST_SOURCES = 0.25, 100, 8

log = logging.getLogger("starclean")


def merge_rules(
    populations: list[Population], goals: Goals, folder: Path, stem: str, clock: Clock
) -> Iterator[Candidate]:
    """The counts that the rules name are written to `folder`."""
    if not any(goals.wants(each.label, ID) for each in populations):
        return
    labels, tables = Labels(populations[0].facts.graph, goals, clock), [*map(Table, populations)]
    search, found = _Search(labels, goals, folder, stem, clock), 0
    # Where many labels have names, as in the model of a building, they are kinds and not sources.
    are_kinds = sum(any(c.is_name for c in table.cells) for table in tables) > _MOST_SOURCES
    across = [(a, b) for a, b in itertools.combinations(tables, 2) if _are_apart(a, b)]
    for left, right in [*across, *zip(tables, tables, strict=True)]:
        is_wanted = any(goals.wants(table.population.label, ID) for table in (left, right))
        if not (is_wanted and clock.allows_more()):
            continue
        # A sample of the smaller table holds more of the matches.
        records = Records(right, left) if 2 * len(right) < len(left) else Records(left, right)
        is_apart = are_kinds and left is not right
        is_apart &= not all(table.population.label in goals.focus for table in records.tables)
        if merger := search.merger(records, needs_labels=is_apart):
            found += merger.found
            yield from merger.rules
    if 2 * found < (known := pair_count(labels.entities)):
        log.warning("the rules find only %s of the %s known matches", f"{found:,}", f"{known:,}")


def _are_apart(one: Table, other: Table) -> bool:
    return not np.isin(one.population.vertices, other.population.vertices).any()


class _Search:
    def __init__(self, labels: Labels, goals: Goals, folder: Path, stem: str, clock: Clock) -> None:
        self._labels, self._confidence = labels, goals.confidence
        self._folder, self._stem, self._clock = folder, stem, clock
        self._within: dict[Table, tuple[Probe, Draft | None]] = {}  # made ahead of their turn
        self._paired: set[Table] = set()  # with another one to one, so they are taken to be clean

    def merger(self, records: Records, *, needs_labels: bool) -> Merger | None:
        labels, clock = self._labels, self._clock
        is_clean = records.is_within and records.left in self._paired
        is_labelled = len(labels.matches(records)) + len(labels.answered(records)[0]) > 0
        if not (is_labelled or (not (is_clean or needs_labels) and records.have_names)):
            return None
        ahead = self._within.pop(records.left, None) if records.is_within else None
        probe, draft = ahead or self._unlabelled(records)
        draft = None if is_clean else draft
        self._paired.update(records.tables if draft and draft.best else [])
        if is_labelled or labels.may_ask():
            draft = self._by_labels(probe, draft)
        if not draft:
            return None
        clock.report(f"{records.name}: duplicates, on the whole graph")
        folder = self._folder if clock.allows_more() else None
        return described(draft, probe, labels, self._confidence, folder)

    def _unlabelled(self, records: Records) -> tuple[Probe, Draft | None]:
        known, (answered, _) = self._labels.matches(records), self._labels.answered(records)
        probe = Probe(records, known, answered, self._folder, self._stem, self._clock)
        draft = clusters(probe)
        if records.is_within or (draft and self._needs_clusters(probe, draft)):
            return probe, draft
        return probe, pairing(probe)

    def _needs_clusters(self, probe: Probe, draft: Draft) -> bool:
        """Many records have several partners, and those are duplicates in their own table too."""
        entities = draft.entities(probe, probe.is_free)
        sizes = np.bincount(entities)[entities]
        if (sizes > 2).sum() <= _MOST_IN_CLUSTERS_OF_CLEAN_TABLES * (sizes > 1).sum():
            return False
        for table in probe.records.tables:
            if table not in self._within:
                self._within[table] = self._unlabelled(Records(table, table))
            if self._within[table][1]:
                return True
        return False

    def _by_labels(self, probe: Probe, draft: Draft | None) -> Draft | None:
        records, labels = probe.records, self._labels
        known = probe.pairs_at(labels.matches(records))
        known, key = known[known >= 0], draft.key if draft and draft.best else None
        if len(known) >= _ENOUGH_FOR_A_KEY:
            key = shared_key(probe, probe.ends_of(known))
        rivals = functools.cache(functools.partial(rivals_of, probe, draft, key, self._clock))
        if len(known):
            is_subject = np.isin(probe.members, probe.searched)
            matches = Matches(labels.truth(records)[probe.members], probe.is_right, is_subject)
            draft = chosen_by(matches, probe, draft, rivals(), self._confidence)

        def ask(pair: Pair) -> bool | None:
            left, right = probe.members[[*pair]].tolist()
            return labels.ask(records, left, right) if labels.may_ask() else None

        pairs, verdicts = labels.answered(records)
        given = zip(probe.members.searchsorted(pairs).tolist(), verdicts.tolist(), strict=True)
        answers = {(left, right): verdict for (left, right), verdict in given}
        if not (answers or labels.may_ask()):
            return draft
        if not (draft := draft or first_guess(probe, answers, ask)):
            return None
        committee = Committee(probe, draft, rivals(), answers)
        committee.consult(ask, labels.may_ask)
        return committee.choice()
