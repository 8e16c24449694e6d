"""Brings the hidden attributes up to date, before the rules that read them run."""

import dataclasses
from collections import defaultdict
from typing import Any

import numpy as np

from ....kernels.graph.pools import CELL_CHANGED, VERTEX_CHANGED
from ....storage.memory.graph import Graph
from ...execution.scoring import Scorer
from ...execution.stages import Stages
from ...state.layers import Layers
from ...state.view import EVERYTHING, Cells, Changes, View
from ...stats import Stats
from ...tuning import Tuning
from ..rewriting import GROUP, SIZE, Rewritten
from .counts import Counts
from .pairing import Groups, Pairs, Scores


def view_for(rules: Rewritten, graph: Graph, stats: Stats) -> View:
    everything = [*rules.rules, *(pairing.candidates for pairing in rules.pairings)]
    everything += [*rules.stars, *rules.predicting]
    more = [each.attribute for each in (*rules.counted, *rules.measures.by_name.values())]
    return View(graph, everything, stats, [*more, *rules.relations.by_name])


class Deriving:
    def __init__(self, rules: Rewritten, view: View, tuning: Tuning, stats: Stats) -> None:
        self._view, self._pairings = view, rules.pairings
        self._counts = [Counts(counted, view) for counted in rules.counted]
        # Tables of their own: these have to take in a step before the others can.
        candidates, on_cpu = (
            [p.candidates for p in rules.pairings],
            dataclasses.replace(tuning, gpu=None),
        )
        self._stages = Stages(view, candidates, Layers.for_rounds(1), on_cpu, stats)
        self._pairs = [Pairs(p.candidates.best_rounds if p.score else 0) for p in rules.pairings]
        self._groups = Groups(max((pairing.cap or 0 for pairing in rules.pairings), default=0))

    def after(self, changes: Changes) -> Changes:
        """Return the changes, with those of the hidden attributes."""
        changes = self._view.derive(changes, self._count(changes))
        return self._view.derive(changes, self._pair(changes))

    def _count(self, changes: Changes) -> Cells:
        records, cells = changes.records, {}
        for counts in self._counts:
            is_read = (records["what"] == CELL_CHANGED) & (records["key"] == counts.source)
            vertices = np.unique(records["vertex"][is_read | (records["what"] == VERTEX_CHANGED)])
            if changes is EVERYTHING:
                vertices = np.arange(1, self._view.graph.vertex_count + 1)
            cells[counts.slot] = counts.update(vertices)
        return cells

    def _pair(self, changes: Changes) -> Cells:
        slots, cells = self._view.slots, defaultdict[int, dict[int, Any]](dict)
        links_lost, links_gained = [], []
        for evaluator, subjects in [*self._stages.affected(changes)]:
            number = self._stages.evaluators.index(evaluator)
            pairing, found = self._pairings[number], dict[int, Scores]()
            found |= {subject: {} for subject in subjects.tolist()}
            for pairs, scores in Scorer(self._stages, evaluator, pairing.score).listed(subjects):
                for (subject, partner), score in zip(pairs.tolist(), scores.tolist(), strict=True):
                    found[subject][partner] = score
            lost, gained = self._pairs[number].update(found)
            for pairs, stands in ((lost, False), (gained, True)) if pairing.score else ():
                for subject, partner in pairs:
                    cells[slots[pairing.choice]][subject] = partner if stands else None
                    cells[slots[pairing.chosen]][partner] = partner if stands else None
            if pairing.cap:
                links_lost, links_gained = links_lost + lost, links_gained + gained
        for vertex, members in self._groups.update(links_lost, links_gained).items():
            cells[slots[GROUP]][vertex] = min(members) if members else None
            cells[slots[SIZE]][vertex] = len(members) if members else None
        return cells
