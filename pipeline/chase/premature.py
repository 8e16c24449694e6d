"""A record is put in its right group before that group votes on it.

An attribute is *due* in a round if it is left with one proposed value. A proposal is *premature* if
its rule's `where` reads another attribute of the subject that is due. An attribute with only such
proposals waits.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ...kernels.chase.rounds import find_due
from ...kernels.graph.timeline import ID_SLOT
from ...kernels.jit import Array
from ..execution.rule_evaluator import RuleEvaluator
from ..rules.syntax import reads_of
from ..state.view import NO_VERTICES, View

Cells = dict[int, Array]  # slot -> vertices


class Premature:
    def __init__(self, view: View, fixers: Mapping[int, Sequence[RuleEvaluator]]) -> None:
        """`fixers` has the voting rules of each slot, in the order of their tallies."""
        self._view, attributes = view, {slot for slot in fixers if slot > ID_SLOT}
        # For each of a slot's rules, the slots that it may have to wait for.
        self.awaited = {
            slot: [sorted(self._groups_by(each) & attributes - {slot}) for each in fixers[slot]]
            for slot in attributes
        }
        self._tied: dict[int, set[int]] = {}  # each slot with all that it is connected to
        for slot, rules in self.awaited.items():
            for other in (other for awaited in rules for other in awaited):
                tied = self._tied.get(slot, {slot}) | self._tied.get(other, {other})
                self._tied |= dict.fromkeys(tied, tied)

    def _groups_by(self, evaluator: RuleEvaluator) -> set[int]:
        rule, slots = evaluator.rule, self._view.slots
        return {slots[r.attribute] for r in reads_of(*rule.where) if r.variable == rule.subject}

    def tied_to(self, judged: Cells) -> Cells:
        """Return the further cells that have to be judged with these.

        They are of the same vertices. One that has no entry has a proposal in no round.
        """
        found, entries = defaultdict[int, list[Array]](list), self._view.arrays.cells["first"]
        for slot, vertices in judged.items():
            for other in self._tied.get(slot, set()) - {slot}:
                if len(some := vertices[entries[other, vertices] != 0]):
                    found[other].append(some)
        further = {
            slot: np.setdiff1d(np.concatenate(parts), judged.get(slot, NO_VERTICES))
            for slot, parts in sorted(found.items())
        }
        return {slot: vertices for slot, vertices in further.items() if len(vertices)}

    def due(self, judged: Cells, tallies: Mapping[int, Array]) -> Cells:
        """Return those of the cells that are due, of the slots that can wait or be waited for."""
        due = {}
        for slot in judged.keys() & self._tied.keys():
            find_due(tallies[slot], is_due := np.empty(len(judged[slot]), np.bool_))
            if is_due.any():
                due[slot] = judged[slot][is_due]
        return due

    def hold_back(self, judged: Cells, tallies: Mapping[int, Array], layer: int) -> None:
        """Drop from `tallies` the proposals of the cells that wait."""
        if len(due := self.due(judged, tallies)) < 2:
            return
        goes_on = {}
        for slot in due:
            is_left = tallies[slot]["proposed"] & tallies[slot]["sound"]
            for rule, awaited in enumerate(self.awaited[slot]):
                for other in due.keys() & awaited:
                    is_left[rule] &= ~np.isin(judged[slot], due[other])
            goes_on[slot] = is_left.any(axis=0)
            tallies[slot]["sound"] &= goes_on[slot]
        # A fix can end a wait without changing any vote, and then nothing else would wake the cell.
        fixed = np.concatenate([np.intersect1d(due[s], judged[s][goes_on[s]]) for s in due])
        for slot, vertices in due.items():
            is_woken = ~goes_on[slot] & np.isin(judged[slot], np.intersect1d(vertices, fixed))
            tallies[slot]["horizon"][0, is_woken] = layer + 1
