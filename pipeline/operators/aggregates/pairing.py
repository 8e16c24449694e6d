"""`best` and `at most`. A rule of candidates lists the pairs, and hidden attributes say which of
them count."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ...execution.scoring import Scorer, listing
from ...rules.syntax import Apply, Constant, Expression, Read, Rule, hidden
from ...state.view import Changes
from ..base import Context, Operator, Step
from .pairs import Groups, Pairs, Scores

_GROUP, _SIZE = hidden("group"), hidden("group size")


class Pairing(NamedTuple):
    """A rule with `best` or `at most`."""

    candidates: Rule  # its partners are the rule's, and all of them disagree
    score: Expression | None
    cap: int | None

    @property
    def choice(self) -> str:
        return hidden(f"choice of {self.candidates.name}")

    @property
    def chosen(self) -> str:
        return hidden(f"chosen by {self.candidates.name}")


class Pairings(Operator):
    name = "pairing"

    def __init__(self, rules: Sequence[Rule]) -> None:
        super().__init__(rules)
        self.pairings: list[Pairing] = []

    def rewrite(self, rule: Rule) -> Rule:
        if not (rule.best or rule.cap):
            return rule
        self.pairings.append(pairing := Pairing(listing(rule, rule.best), rule.best, rule.cap))
        self.rules.append(pairing.candidates)
        subject, partner = rule.subject, rule.partner
        if rule.best:
            self.attributes += pairing.choice, pairing.chosen
            same = Apply("=", (Read(subject, pairing.choice), Read(partner, pairing.chosen)))
            labels = {v: label for v, label in rule.labels.items() if v in (subject, partner)}
            rule = replace(rule, labels=labels, edges=(), where=(same,))
        if rule.cap:
            self.attributes += _GROUP, _SIZE
            together = Apply("=", (Read(subject, _GROUP), Read(partner, _GROUP)))
            small = Apply("<=", (Read(subject, _SIZE), Constant(rule.cap)))
            rule = replace(rule, where=(*rule.where, together, small))
        return replace(rule, best=None, cap=None)

    def start(self, context: Context, step: Step) -> None:
        super().start(context, step)
        self._stages = context.stages_for(self.rules)
        self._pairs = [Pairs(p.candidates.best_rounds if p.score else 0) for p in self.pairings]
        self._groups = Groups(max(pairing.cap or 0 for pairing in self.pairings))
        self.reads, self.writes = self._stages.reads, self.slots_of(self.attributes)

    def step(self, step: Step) -> Changes:
        cells, all_lost, all_gained = defaultdict[str, dict[int, Any]](dict), [], []
        for evaluator, subjects in [*self._stages.affected(step.changes)]:
            number = self._stages.evaluators.index(evaluator)
            pairing, found = self.pairings[number], dict[int, Scores]()
            found |= {subject: {} for subject in subjects.tolist()}
            for pairs, scores in Scorer(self._stages, evaluator, pairing.score).listed(subjects):
                for (subject, partner), score in zip(pairs.tolist(), scores.tolist(), strict=True):
                    found[subject][partner] = score
            lost, gained = self._pairs[number].update(found)
            for pairs, stands in ((lost, False), (gained, True)) if pairing.score else ():
                for subject, partner in pairs:
                    cells[pairing.choice][subject] = partner if stands else None
                    cells[pairing.chosen][partner] = partner if stands else None
            if pairing.cap:
                all_lost, all_gained = all_lost + lost, all_gained + gained
        for vertex, members in self._groups.update(all_lost, all_gained).items():
            cells[_GROUP][vertex] = min(members) if members else None
            cells[_SIZE][vertex] = len(members) if members else None
        for name, values in cells.items():
            self.view.write_values(self.view.slots[name], values)
        return self.view.take_changes()
