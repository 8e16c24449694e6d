"""`best` and `at most`. Rules of candidates list the pairs, and hidden attributes say which of them
count."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...activity import activity
from ...execution.scoring import listing
from ...rules.syntax import Apply, Constant, Read, Rule, hidden
from ...state.view import NOTHING, Changes, together
from ..base import Context, Operator, Step
from .choices import Choices, rounds_of
from .groups import Groups, Pair

_GROUP, _SIZE = hidden("group"), hidden("group size")
_PAIR_BYTES = 400


class Pairings(Operator):
    name = "pairing"

    def __init__(self, rules: Sequence[Rule]) -> None:
        super().__init__(rules)
        self.paired: list[Rule] = []  # as they were before this operator

    def rewrite(self, rule: Rule) -> Rule:
        if not (rule.best or rule.cap):
            return rule
        self.paired.append(rule)
        subject, partner = rule.subject, rule.partner
        if rule.best:
            for each in (rounds := [*rounds_of(rule)]):
                self.rules += each.listings
                self.attributes += each.attributes
            choice, chosen = rounds[-1].attributes
            same = Apply("=", (Read(subject, choice), Read(partner, chosen)))
            labels = {v: label for v, label in rule.labels.items() if v in (subject, partner)}
            rule = replace(rule, labels=labels, edges=(), where=(same,))
        else:
            self.rules.append(listing(rule))
        if rule.cap:
            self.attributes += _GROUP, _SIZE
            together = Apply("=", (Read(subject, _GROUP), Read(partner, _GROUP)))
            small = Apply("<=", (Read(subject, _SIZE), Constant(rule.cap)))
            rule = replace(rule, where=(*rule.where, together, small))
        return replace(rule, best=None, cap=None)

    def start(self, context: Context, step: Step) -> None:
        super().start(context, step)
        self._listings = context.stages_for([listing(r) for r in self.paired if not r.best])
        self._partners = {
            evaluator: dict[int, set[int]]() for evaluator in self._listings.evaluators
        }
        self._choices: list[tuple[Rule, list[Choices]]] = []
        self.reads, self.writes = self._listings.reads, self.slots_of(self.attributes)
        for rule in (rule for rule in self.paired if rule.best):
            self._choices.append((rule, rounds := []))
            for each in rounds_of(rule):
                stages = context.stages_for(each.listings)
                rounds.append(Choices(rule, each, stages, rounds[-1] if rounds else None))
                self.reads |= stages.reads
        self._groups = Groups(max(rule.cap or 0 for rule in self.paired))

    def step(self, step: Step) -> Changes:
        lost, gained, made = [], [], [NOTHING]
        for more_lost, more_gained in self._listed(step.changes):
            lost, gained = lost + more_lost, gained + more_gained
        for rule, rounds in self._choices:
            changes = step.changes
            for choices in rounds:
                made.append(choices.update(changes))
                changes = together(changes, made[-1])
            for subject, before, now in rounds[-1].changed.tolist() if rule.cap else ():
                lost += [(subject, before)] * bool(before)
                gained += [(subject, now)] * bool(now)
        if groups := self._groups.update(lost, gained):
            for name, of in (_GROUP, min), (_SIZE, len):
                values = {
                    vertex: of(members) if members else None for vertex, members in groups.items()
                }
                self.view.write_values(self.view.slots[name], values)
        return together(*made, self.view.take_changes())

    def _listed(self, changes: Changes) -> Iterator[tuple[list[Pair], list[Pair]]]:
        """Yield the pairs that each rule without `best` has lost and gained."""
        for evaluator, subjects in [*self._listings.affected(changes)]:
            known, found = self._partners[evaluator], dict[int, set[int]]()
            count = 0
            for pairs in self._listings.pairs(evaluator, subjects, 0):
                count += len(pairs)
                expected = activity.work.extrapolated(count)
                activity.will_keep([evaluator.rule.name], expected, "pairs", _PAIR_BYTES)
                for subject, partner in pairs[:, :2].tolist():
                    found.setdefault(subject, set()).add(partner)
            old = {(s, p) for s in known.keys() & subjects.tolist() for p in known.pop(s)}
            new = {(subject, partner) for subject, some in found.items() for partner in some}
            known |= found
            yield [*old - new], [*new - old]
