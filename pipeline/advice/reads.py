"""Which attributes a rule cannot do without, and what kind of rule it is."""

from collections.abc import Iterator
from dataclasses import replace

from ..rules.forms import Equality, form_of_then
from ..rules.syntax import ID, Apply, Expression, Read, Rule, reads_of

NOTES = ("_error", "_retained")  # a source adds these to a name only while something is amiss

_ALLOW_FOR_NULL = ("is null", "is not null", "coalesce", "least", "greatest", "joined", "and", "or")


def needed_by(*expressions: Expression) -> list[Read]:
    """Return the reads without which one of the expressions is sure to be unknown."""
    found: list[Read] = []
    for expression in expressions:
        match expression:
            case Read(_, attribute) if attribute != ID:
                found.append(expression)
            case Apply(operator, arguments) if operator not in _ALLOW_FOR_NULL:
                found += needed_by(*arguments)
    return [*dict.fromkeys(found)]


def needed_to_judge(rule: Rule) -> list[Read]:
    """Under `then s.a = e`, a subject that lacks `a` is judged all the same."""
    form = form_of_then(rule)
    return needed_by(form.vote if isinstance(form, Equality) else rule.then)


def judged_by(rule: Rule) -> Read | None:
    """Return the attribute that the rule is about."""
    return next((read for read in reads_of(rule.then) if read.attribute != ID), None)


def forbids_its_pattern(rule: Rule) -> bool:
    """`then x.id is null` never holds, so good data does not match such a rule at all."""
    return rule.then.operator == "is null" and rule.then.arguments == (Read(rule.subject, ID),)


def inner_scope(rule: Rule, aggregate: Apply) -> Rule:
    """Return an aggregate as a rule, whose start has the label that it has outside."""
    assert aggregate.over
    inner = aggregate.over.as_rule(rule.name)
    start, value = inner.subject, aggregate.over.value
    labels = inner.labels | {start: inner.labels[start] or rule.labels.get(start)}
    return replace(inner, labels=labels, then=Apply("over", (Read(start, ID), value)))


def scopes_of(rule: Rule) -> Iterator[Rule]:
    yield rule
    for part in (part for part in rule.parts if part.over):
        yield from scopes_of(inner_scope(rule, part))
