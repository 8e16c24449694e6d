"""Turns rules into ones that the two stages can run, on hidden attributes and hidden edges."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ..rules.spelling import derived_from
from ..rules.syntax import ID, Apply, Constant, Expression, Read, Rule, hidden
from .paths.rewriting import Relations
from .repair.rewriting import on_verdict
from .temporal.rewriting import Measures, lasting

GROUP, SIZE = hidden("group"), hidden("group size")


class Counted(NamedTuple):
    attribute: str
    ceiling: int  # a count stops here, so that a common value's vertices are left in peace

    @property
    def name(self) -> str:
        return derived_from(self.attribute, "count({})", self.ceiling)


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


@dataclass
class Rewritten:
    relations: Relations
    measures: Measures = field(default_factory=Measures)
    rules: list[Rule] = field(default_factory=list)
    counted: list[Counted] = field(default_factory=list)
    pairings: list[Pairing] = field(default_factory=list)
    stars: list[Rule] = field(default_factory=list)  # those with `around`, on their relations
    twins: list[Rule] = field(default_factory=list)  # those with `for`, which do not wait
    predicting: list[Rule] = field(default_factory=list)


def rewritten(rules: Iterable[Rule]) -> Rewritten:
    rules = list(rules)
    result = Rewritten(Relations(rules))
    for rule in rules:
        rule = result.measures.rewritten(result.relations.rewritten(rule))
        where = tuple(_without_count(predicate, result.counted) for predicate in rule.where)
        then = _without_count(rule.then, result.counted)
        rule = replace(rule, where=where, then=then)
        if rule.predicts:
            result.predicting.append(rule)
            continue
        if rule.centre:
            result.stars.append(rule)
            rule = on_verdict(rule)
        if rule.best or rule.cap:
            result.pairings.append(Pairing(listing(rule, rule.best), rule.best, rule.cap))
            rule = _paired(rule, result.pairings[-1])
        if rule.lasts_s:
            result.twins.append(replace(rule, fix="none"))
            rule = lasting(rule)
        result.rules.append(rule)
    result.counted = [*dict.fromkeys(result.counted)]
    return result


def listing(rule: Rule, score: Expression | None = None) -> Rule:
    """Return a rule under which each of this one's partners disagrees, if `score` reads values."""
    never: Expression = Apply("+", (Read(rule.subject, ID), Read(rule.partner, ID)))
    then = Apply("=", (never, score or Constant(0)))
    return replace(rule, then=then, quantifier="every", fix="none", best=None, cap=None)


def _without_count(predicate: Apply, counted: list[Counted]) -> Apply:
    match predicate:
        case Apply(operator, (Apply("count", (Read(variable, name),)), Constant(int() as n) as c)):
            counted.append(Counted(name, max(n, 0) + 1))
            return Apply(operator, (Read(variable, counted[-1].name), c))
    return predicate


def _paired(rule: Rule, pairing: Pairing) -> Rule:
    subject, partner = rule.subject, rule.partner
    if rule.best:
        same = Apply("=", (Read(subject, pairing.choice), Read(partner, pairing.chosen)))
        labels = {name: label for name, label in rule.labels.items() if name in (subject, partner)}
        rule = replace(rule, labels=labels, edges=(), where=(same,))
    if rule.cap:
        together = Apply("=", (Read(subject, GROUP), Read(partner, GROUP)))
        small = Apply("<=", (Read(subject, SIZE), Constant(rule.cap)))
        rule = replace(rule, where=(*rule.where, together, small))
    return replace(rule, best=None, cap=None)
