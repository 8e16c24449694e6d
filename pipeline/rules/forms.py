"""The forms of `then` from which a fix can follow. They are read as written."""

from dataclasses import dataclass
from typing import NamedTuple

from .syntax import EDGE, Apply, Constant, Expression, Link, Read, Rule, hidden, is_plain


@dataclass(frozen=True)
class Merge:
    """`s.id = p.id`"""


@dataclass(frozen=True)
class Equality:
    """`s.attribute = vote`"""

    attribute: str
    vote: Expression


@dataclass(frozen=True)
class Tolerance:
    """`abs(s.attribute - vote) <= limit`, or `<`"""

    attribute: str
    vote: Expression
    limit: int | float
    inclusive: bool


class Deduction(NamedTuple):
    """`(s)-[:label]->(p)`, in either direction, with no `mostly` or `some`"""

    label: str
    outward: bool


class Assignment(NamedTuple):
    """`fix s.attribute = value`, where None stands for null"""

    attribute: str
    value: Expression | None


Form = Merge | Equality | Tolerance | Deduction | Assignment | None


def form_of(rule: Rule) -> Form:
    """Say how the rule's fix follows."""
    if rule.assignment and rule.fix != "none":
        target, *value = rule.assignment.arguments
        assert isinstance(target, Read)
        return Assignment(target.attribute, value[0] if value else None)
    return form_of_then(rule)


def form_of_then(rule: Rule) -> Form:
    match rule.then:
        case Apply("=", (Read(_, "id"), Read(_, "id"))):
            return Merge()
        case Apply("=", (Read(_, attribute), vote)) if is_plain(attribute):
            return Equality(attribute, vote)
        case Apply(
            "<=" | "<" as operator,
            (Apply("abs", (Apply("-", (Read(_, attribute), vote)),)), Constant(limit)),
        ) if is_plain(attribute) and not isinstance(limit, str | bool):
            return Tolerance(attribute, vote, limit, operator == "<=")
        case Apply(operator, (_, _), link=Link(str(label), outward, _, None)) if (
            operator == EDGE and rule.quantifier == "every"
        ):
            return Deduction(label, outward)
        case _:
            return None


def deduction_of(rule: Rule) -> Deduction | None:
    """Return the edge that the rule adds in the chase, if it does."""
    form = form_of(rule)
    return form if isinstance(form, Deduction) and rule.fix != "none" else None


def deduced_by(rule: Rule) -> str:
    """Name the hidden edges that stand for those which a rule has deduced."""
    return hidden(f"deduced by {rule.name}")


def is_between_peers(rule: Rule, form: Equality | Tolerance) -> bool:
    return (
        form.vote == Read(rule.partner, form.attribute)
        and rule.labels[rule.partner] == rule.labels[rule.subject]
    )
