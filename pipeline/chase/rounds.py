"""Phases 2 and 3 of the chase, redone only where a step can have changed them.

An agenda says which cells are to be judged in which layer. A cell gets on it when something that
it read changes, and again at each horizon of its verdict, so the work is that of the rounds in
which its own neighbourhood moves. A fix that is judged again and no longer comes about is taken
back, which wakes its readers in turn.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ...kernels.chase import rounds as kernels
from ...kernels.graph.timeline import ID_SLOT
from ...kernels.jit import Array
from ...kernels.join.tally import TALLY
from ..execution.rule_evaluator import EDGE_SLOT, TALLY_BYTES, RuleEvaluator
from ..execution.stages import Stages
from ..operators.chain import Chain
from ..state.layers import Layers
from ..state.view import Changes, View, together
from ..stats import Stats
from .deductions import Deductions
from .merges import Merges
from .premature import Cells, Premature
from .rejections import Rejected, Rejections

_MANY = 500  # from which numpy is faster than Python


class Chase:
    def __init__(
        self, view: View, stages: Stages, layers: Layers, stats: Stats, operators: Chain
    ) -> None:
        self.deductions = Deductions(stages, operators.follow_chase)
        self._view, self._stages, self._layers, self._stats = view, stages, layers, stats
        self._all = tuple(evaluator for evaluator in stages.evaluators if evaluator.phase)
        self._voting = tuple(
            evaluator for evaluator in self._all if evaluator.phase == layers.voting
        )
        self._fixers: dict[tuple[bool, int], tuple[RuleEvaluator, ...]] = defaultdict(tuple)
        for evaluator in self._all:
            self._fixers[evaluator.phase == layers.certain, evaluator.slot] += (evaluator,)
        voters = {slot: each for (certain, slot), each in self._fixers.items() if not certain}
        self._premature = Premature(view, voters)
        self.merges, self.rejections = Merges(view, stages), Rejections(view)
        self._agenda: dict[int, dict[int, list[Array]]] = defaultdict(lambda: defaultdict(list))
        self._reasons: dict[tuple[int, int], tuple[str, ...]] = {}
        self._revised: set[tuple[int, int]] = set()
        self._is_logged = operators.reads_clean_graph
        self.log: list[Changes] = []  # of every round, for whoever reads the clean graph to empty

    def schedule(self, evaluator: RuleEvaluator, subjects: Array, layer: int) -> None:
        """Have a rule's subjects judged again, from this layer on."""
        if evaluator.phase and layer < evaluator.phase.stop and len(subjects):
            parts = self._agenda[max(layer, evaluator.phase.start)][evaluator.slot]
            if not parts or parts[-1] is not subjects:  # the rules of a task wake the same ones
                parts.append(subjects)

    def reject(self, rejected: Iterable[Rejected]) -> None:
        """From the next run on, leave these values as they are, and no others."""
        before, self.rejections = self.rejections, Rejections(self._view, rejected)
        for slot, vertices in (*before.cells.items(), *self.rejections.cells.items()):
            for evaluator in (*self._fixers[True, slot], *self._fixers[False, slot]):
                self.schedule(evaluator, vertices, 0)

    def run(self) -> set[tuple[int, int]]:
        """Work off the agenda, and return the (vertex, name) whose fix may have changed."""
        while self._agenda:
            layer = min(self._agenda)
            judged = {s: self._view.distinct(parts) for s, parts in self._agenda.pop(layer).items()}
            self._round(layer, judged)
        revised, self._revised = self._revised, set()
        return revised

    def rules_behind(self, vertex: int, slot: int) -> list[str]:
        """Name the rules that gave a cell its fix."""
        if slot == ID_SLOT:
            return self.merges.rules_behind(vertex)
        return [*self._reasons[vertex, slot]]

    def waits_for(self, vertex: int, slot: int, layer: int) -> list[int]:
        """Return the slots for which a cell's fix waits in a round of votes, if it does."""
        awaited = sorted({other for rule in self._premature.awaited[slot] for other in rule})
        cells = dict.fromkeys([slot, *awaited], np.array([vertex], np.int32))
        due = self._premature.due(cells, verdicts := self._judge(layer, cells))
        rules = zip(self._premature.awaited[slot], verdicts[slot][:, 0], strict=True)
        left = [due.keys() & each for each, tally in rules if tally["proposed"] and tally["sound"]]
        return sorted(set[int]().union(*left)) if slot in due and all(left) else []

    def forget(self, vertex: int, slot: int) -> None:
        """Drop what is kept on a cell that has no fix from a rule."""
        self._reasons.pop((vertex, slot), None)

    def _round(self, layer: int, judged: Cells) -> None:
        certain, changes = layer in self._layers.certain, []
        if (subjects := judged.pop(ID_SLOT, None)) is not None:
            changes.append((ID_SLOT, self._merge(layer, subjects)))
        linking = judged.pop(EDGE_SLOT, None)
        verdicts = self._judge(layer, judged)
        if not certain:
            self._settle_doubt(layer, judged, verdicts)
            if tied := self._premature.tied_to(judged):
                self._add_verdicts(judged, verdicts, [(tied, self._judge(layer, tied))])
            self._premature.hold_back(judged, verdicts, layer)
        for slot, vertices in judged.items():
            changes.append((slot, self._decide(layer, slot, vertices, verdicts[slot])))

        changes = [(slot, records) for slot, records in changes if len(records)]
        parts = [_together(changes)] if changes else []
        if linking is not None:  # last, since it changes the graph under the tables
            horizons, links = self.deductions.redo(self._fixers[certain, EDGE_SLOT], linking, layer)
            self._schedule_horizons(layer, EDGE_SLOT, linking, horizons)
            parts += [links] if len(links.records) else []
        if not parts:
            return
        self.log += parts if self._is_logged else ()
        for slot, records in changes:
            name = itertools.repeat(self._view.names[slot])
            self._revised.update(zip(records["vertex"].tolist(), name, strict=False))
        if layer + 1 in (self._layers.certain.stop, self._layers.voting.stop):
            self._stats.round_limits += 1
        if layer + 1 < self._layers.voting.stop:
            evaluators = self._all if layer + 1 < self._layers.certain.stop else self._voting
            for evaluator, subjects in self._stages.wake(evaluators, together(*parts)):
                self.schedule(evaluator, subjects, layer + 1)

    def _judge(self, layer: int, judged: Cells) -> dict[int, Array]:
        """Return, for each slot, the tallies [rule, vertex] of every rule that fixes it."""
        certain = layer in self._layers.certain
        groups = [(self._fixers[certain, slot], vertices) for slot, vertices in judged.items()]
        found = self._stages.tallies(groups, layer)
        return {
            slot: self.rejections.drop_proposals(slot, vertices, tallies)
            for (slot, vertices), tallies in zip(judged.items(), found, strict=True)
        }

    def _settle_doubt(self, layer: int, judged: Cells, verdicts: dict[int, Array]) -> None:
        """Bring doubt in this layer up to date, and with it `judged` and `verdicts`.

        Cells that copy from each other could keep each other in doubt with no proposal behind
        it. So all doubt that may rest on what changed is first taken away, then spread afresh.
        """
        if self._mark_doubt(layer, judged, verdicts, spread=False):
            self._mark_doubt(layer, judged, verdicts, spread=True)

    def _mark_doubt(
        self, layer: int, judged: Cells, verdicts: dict[int, Array], *, spread: bool
    ) -> bool:
        """Go on to the cells that vote on a change. Tell whether any has only doubtful votes."""
        view, waves, any_shaky = self._view, [(judged, verdicts)], False
        while True:
            changes, (wave, tallies) = [], waves[-1]
            for slot, vertices in wave.items():
                records = view.room_to_change(slot, len(vertices))
                count, is_shaky = kernels.mark_doubt(
                    view.arrays, slot, vertices, tallies[slot], layer, spread, records
                )
                any_shaky |= is_shaky
                if count:
                    changes.append((slot, records[:count]))
            if not changes:
                break
            wave = self._voters_on(_together(changes))
            waves.append((wave, self._judge(layer, wave)))
        self._add_verdicts(judged, verdicts, waves[1:])
        return any_shaky

    def _add_verdicts(
        self, judged: Cells, verdicts: dict[int, Array], waves: list[tuple[Cells, dict[int, Array]]]
    ) -> None:
        """Of several verdicts on a cell, the last holds."""
        for slot in dict.fromkeys([slot for wave, _ in waves for slot in wave]):
            latest_first = [
                (wave[slot], found[slot])
                for wave, found in [*waves[::-1], (judged, verdicts)]
                if slot in wave
            ]
            judged[slot], places = self._view.first_places([some for some, _ in latest_first])
            joined = np.concatenate([found.view(TALLY_BYTES) for _, found in latest_first], axis=1)
            verdicts[slot] = joined.take(places, axis=1).view(TALLY)

    def _voters_on(self, changes: Changes) -> Cells:
        """Return the cells whose votes may read one of `changes`."""
        woken: dict[int, list[Array]] = defaultdict(list)
        voters = tuple(
            evaluator for evaluator in self._voting if evaluator.vote_reads & changes.slots
        )
        for evaluator, subjects in self._stages.wake(voters, changes):
            woken[evaluator.slot].append(subjects)
        return {slot: self._view.distinct(parts) for slot, parts in woken.items()}

    def _decide(self, layer: int, slot: int, vertices: Array, tallies: Array) -> Array:
        view, certain = self._view, layer in self._layers.certain
        records, fixers = view.room_to_change(slot, len(vertices)), self._fixers[certain, slot]
        backers, waiting = (
            np.empty((tallies.size, 2), np.int32),
            np.empty((2, len(vertices)), np.int32),
        )
        count, backed, left = kernels.decide(
            view.arrays, slot, vertices, tallies, layer, certain, records, backers, waiting
        )
        if len(fixers) == 1:
            cells = zip(backers[:backed, 0].tolist(), itertools.repeat(slot))
            self._reasons.update(zip(cells, itertools.repeat((fixers[0].rule.name,))))
        else:
            last, names = 0, ()
            for vertex, rule in backers[:backed].tolist():
                names = (*(names if vertex == last else ()), fixers[rule].rule.name)
                self._reasons[vertex, slot], last = names, vertex
        if left:
            self._schedule_horizons(layer, slot, waiting[0, :left], waiting[1, :left])
        return records[:count]

    def _merge(self, layer: int, subjects: Array) -> Array:
        certain = layer in self._layers.certain
        vertices, horizons, records = self.merges.redo(
            self._fixers[certain, ID_SLOT], subjects, layer
        )
        self._schedule_horizons(layer, ID_SLOT, vertices, horizons)
        if len(records):  # their later merges have been taken back
            for evaluator in (*self._fixers[True, ID_SLOT], *self._fixers[False, ID_SLOT]):
                self.schedule(evaluator, vertices, layer + 1)
        return records

    def _schedule_horizons(self, layer: int, slot: int, vertices: Array, horizons: Array) -> None:
        phase = self._layers.certain if layer in self._layers.certain else self._layers.voting
        distinct = set(horizons.tolist()) if len(horizons) < _MANY else np.unique(horizons).tolist()
        for horizon in distinct:
            if horizon in phase:
                some = vertices if len(distinct) == 1 else vertices[horizons == horizon]
                self._agenda[horizon][slot].append(some)


def _together(changes: list[tuple[int, Array]]) -> Changes:
    return together(*[Changes(records, frozenset([slot])) for slot, records in changes])
