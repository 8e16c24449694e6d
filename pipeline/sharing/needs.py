"""What rules read, and which of them must run together."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..rules.forms import Deduction, Merge, form_of, form_of_then
from ..rules.routes import AnyLabel, Route, steps_of
from ..rules.syntax import EDGE, ID, Apply, Expression, Link, Read, Rule, Table, mapped, reads_of

_NEVER_SILENT = "online", "reports_on_change"


@dataclass(frozen=True)
class Key:
    """It joins the vertices whose `own` attribute has the value of another's `other`."""

    own: str
    other: str


class Join(NamedTuple):
    src: str
    by: Route | Key
    dst: str


@dataclass(frozen=True)
class Pattern:
    """The part of a rule that decides which vertices it can read."""

    labels: tuple[tuple[str, str | None], ...]
    subject: str
    joins: tuple[Join, ...]
    # What it reads beyond its variables, each from one of them. A table is one of neighbours.
    looks: tuple[tuple[str, "Link | Key | Table | Pattern"], ...]

    def nested(self) -> Iterator["Pattern"]:
        yield self
        for _, look in self.looks:
            yield from look.nested() if isinstance(look, Pattern) else ()

    @property
    def is_joined(self) -> bool:
        reached = {self.subject}
        for _, (src, _, dst) in itertools.product(self.labels, self.joins):
            reached |= {src, dst} if reached & {src, dst} else set()
        return len(reached) == len(self.labels)


class Need(NamedTuple):
    """A subject's result can rest on those of other vertices, which must then be right too."""

    pattern: Pattern
    depends_on: frozenset[str]  # the variables that take such vertices
    is_mutual: bool  # whether their results rest on the subject's in turn


class Reads(NamedTuple):
    needs: frozenset[Need]
    deduced: frozenset[str]  # the labels of the edges that the chase can add


class Unit(NamedTuple):
    """Some rules that bear on each other, and on no other rule."""

    rules: list[Rule]
    reads: Reads


def units_of(rules: Sequence[Rule]) -> list[Unit]:
    found: list[tuple[list[Rule], set[object], set[object]]] = []
    for rule in rules:
        members, written = [rule], _written(rule)
        read = written | _read_in_chase(rule) if written else set()
        for other in [each for each in found if each[1] & read or each[2] & written]:
            found.remove(other)
            members, written, read = other[0] + members, other[1] | written, other[2] | read
        found.append((members, written, read))
    return [_unit(members, written) for members, written, _ in found]


def _unit(rules: list[Rule], written: set[object]) -> Unit:
    deduced = frozenset(each[1] for each in written if isinstance(each, tuple))
    needs = set[Need]()
    for rule in rules:
        fixed = written if _fixes(rule) else set()
        depends_on = {r.variable for r in reads_of(*rule.expressions) if r.attribute in fixed}
        is_mutual = bool(rule.best or rule.cap)
        is_mutual |= _fixes(rule) and isinstance(form_of(rule), Merge | Deduction)
        if is_mutual:
            depends_on |= {rule.subject, rule.partner}
        if rule.fix == "cheapest":
            is_mutual, depends_on = True, {*rule.labels}
        depends_on -= set() if is_mutual else {rule.subject}
        needs.add(Need(_pattern_of(rule, fixed), frozenset(depends_on), is_mutual))
    return Unit(rules, Reads(frozenset(needs), deduced))


def _fixes(rule: Rule) -> bool:
    return rule.fix == "cheapest" or (rule.fix != "none" and form_of(rule) is not None)


def _written(rule: Rule) -> set[object]:
    """Return attributes, ("edge", label), and markers for what rules work out together."""
    written: set[object] = {0} if rule.cap else set()
    if rule.fix == "cheapest":
        return written | {1, *(read.attribute for read in reads_of(*rule.expressions))}
    for form in (form_of(rule), form_of_then(rule)) if _fixes(rule) else ():
        if isinstance(form, Deduction):
            written |= {2, ("edge", form.label)}
        elif form:
            written.add(ID if isinstance(form, Merge) else form.attribute)
    return written


def _read_in_chase(rule: Rule) -> set[object]:
    steps = (step for route in rule.routes for step in steps_of(route))
    edges = {2 if isinstance(step, AnyLabel) else ("edge", step) for step in steps}
    return {*edges, *(read.attribute for read in reads_of(*rule.expressions))}


def _pattern_of(rule: Rule, fixed: set[object]) -> Pattern:
    """A fix can give an attribute any value, so one of `fixed` joins nothing."""
    joins = [Join(edge.src, edge.label, edge.dst) for edge in rule.edges]
    for test in () if rule.centre else rule.where:
        match test:
            case Apply("=", (Read(one, own), Read(another, other))) if one != another:
                joins += [Join(one, Key(own, other), another)] * fixed.isdisjoint((own, other))
            case Apply(operator, (Read(one), Read(another)), link=Link(route, outward)) if (
                operator == EDGE
            ):
                joins.append(Join(one, route, another) if outward else Join(another, route, one))
    looks: list[tuple[str, Link | Key | Table | Pattern]] = []
    for part in rule.parts:
        match part:
            case Apply(_, (Read(variable), *_), over=over) if over:
                looks.append((variable, _pattern_of(over.as_rule(), set())))
            case Apply(_, (Read(variable), *far), link=link) if link:
                looks += [(variable, link)] * (not (far and isinstance(link.route, str)))
            case Apply("count", (Read(variable, attribute),)):
                looks.append((variable, Key(attribute, attribute)))
            case Apply(_, (Read(variable), *_), table=table) if table and part.is_over_time:
                looks.append((variable, table))
    return Pattern((*rule.labels.items(),), rule.subject, (*joins,), (*dict.fromkeys(looks),))


def parts_of(rules: Iterable[Rule]) -> Iterator[Apply]:
    return (part for rule in rules for scope in rule.scopes for part in scope.parts)


def attributes_of(rules: Sequence[Rule]) -> set[str]:
    scopes = (scope for rule in rules for scope in rule.scopes)
    found = {read.attribute for scope in scopes for read in reads_of(*scope.expressions)}
    for part in parts_of(rules):
        found.update(part.table.attributes if part.table else ())
        found.update(_NEVER_SILENT if part.operator == "silence" else ())
    return found - {ID}


def steps_in(rules: Iterable[Rule]) -> set[str | AnyLabel]:
    routes = (route for rule in rules for scope in rule.scopes for route in scope.routes)
    return {step for route in routes for step in steps_of(route)}


def with_parts(rule: Rule, change: Callable[[Apply], Apply]) -> Rule:
    """Return the rule with each of its parts changed, those inside aggregates too."""

    def changed(part: Expression) -> Expression:
        if not isinstance(part, Apply):
            return part
        over = part.over and part.over._replace(
            value=changed(part.over.value), where=tuple(map(changed, part.over.where))
        )
        return change(replace(part, arguments=tuple(map(changed, part.arguments)), over=over))

    return mapped(rule, changed)
