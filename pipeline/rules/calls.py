"""Looks up the functions that a rule calls, and checks its calls and its variables."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...kernels.expressions.calls import MOST_ARGUMENTS
from ...storage.errors import did_you_mean
from .errors import Misread
from .expressions import End
from .functions import FUNCTIONS, OVER_NEIGHBOURS, Called, Computed, OfNeighbours, meant_by
from .past import check_ages, check_past
from .patterns import Labels, check_variable
from .syntax import (
    COMPARISONS,
    HOPS,
    ID,
    LOOKUP,
    Apply,
    Constant,
    Expression,
    Function,
    Over,
    Read,
    Rule,
    Table,
    is_anonymous,
    mapped,
    reads_of,
)
from .tables import check_column, check_limits, check_neighbours, named
from .text_patterns import compiled

_LINK_MODEL = Called(3, "x.id, 'feeds', y.id")  # a configured function of the kind `links`
_OVER = "{}(y.a over (x)-[:feeds]->(y))"
_LONGER = "(x)-[:in]->()<-[:in]-(y)"
_HOPS = "write hops((x)<-[:feeds*]-(:Supply))"


def resolved(
    rule: Rule, functions: Sequence[Function], folder: Path, tables: dict[str, Table]
) -> Rule:
    """`functions` are the configured ones. A file that a rule names is looked for in `folder`."""
    resolver = _Resolver({function.name: function for function in functions}, folder, tables)
    rule = mapped(rule, lambda part: resolver.resolved(part, rule.labels))
    for read in reads_of(*rule.message):
        check_variable(read, rule.labels)
    for scope in rule.scopes:
        for expression in scope.expressions:
            _check_counts(expression)
            if scope is not rule or expression not in rule.message:
                check_ages(expression)
    return rule


class _Resolver:
    def __init__(self, own: dict[str, Function], folder: Path, tables: dict[str, Table]) -> None:
        self._own, self._folder, self._tables = own, folder, tables

    def resolved(self, part: Expression, labels: Labels) -> Any:
        if isinstance(part, Read):
            return _read(part, labels)
        if isinstance(part, Constant):
            return part
        if part.over:
            return self._aggregate(part, part.over, labels)
        part = replace(part, arguments=tuple(self.resolved(a, labels) for a in part.arguments))
        if part.operator == "=~":
            _check_pattern(part, "write x.a =~ 'AHU-[0-9]+'")
            return replace(part, function=Function("=~", "=~"))
        if part.operator == LOOKUP:
            return self._lookup(part)
        if not part.operator.endswith("("):
            return part
        return _hops(part) if part.link else self._call(part)

    def _lookup(self, call: Apply) -> Apply:
        vertex, column, name = call.arguments
        assert isinstance(column, Constant) and isinstance(name, Constant)
        table = named(self._tables, str(name.value), call.at)
        check_column(table, str(column.value), call.at)
        check_limits(table)
        return replace(call, arguments=(vertex, column), table=table)

    def _with_neighbours(self, call: Apply, example: str) -> Apply:
        match call.arguments:
            case Read(_, attribute), Constant(str(name)) if attribute != ID:
                check_neighbours(table := named(self._tables, name, call.at), call.at)
                return replace(call, table=table)
        cause = f"`{call.operator}` takes an attribute, and the name of a table in quotes"
        raise Misread(call.at, cause, example)

    def _aggregate(self, call: Apply, over: Over, labels: Labels) -> Apply:
        written, [end] = call.operator[:-1], call.arguments
        if (name := written.lower()) not in OVER_NEIGHBOURS:
            nearest = meant_by(name) if meant_by(name) in OVER_NEIGHBOURS else None
            mend = f"did you mean `{nearest}`?" if nearest else f"use {', '.join(OVER_NEIGHBOURS)}"
            raise Misread(call.at, f"`{written}` does not go with `over`", mend)
        (start, _), *rest = over.labels
        named = [variable for variable, _ in rest if not is_anonymous(variable)]
        example = f"write {_OVER.format(name)}, where the pattern has x and not y"
        if start not in labels or is_anonymous(start):
            raise Misread(call.at, "this path does not start at a variable of the pattern", example)
        if len(named) != 1 or named[0] in labels:
            cause = "this path must name one new variable, and no other but its start"
            mend = f"write () for each other vertex, as in: {_LONGER}"
            raise Misread(call.at, cause, mend if len(named) > 1 else example)
        if any(edge.window for edge in over.edges):
            raise Misread(call.at, "this path cannot have an occurrence", "leave out its window")
        inner = {start: labels[start], **dict(rest)}
        for read in (r for r in reads_of(over.value, *over.where) if r.variable not in inner):
            if read.variable in labels:
                cause = f"an aggregate can only read `{start}` and `{named[0]}`"
                raise Misread(read.at, cause, f"test `{read.variable}` outside of it")
        value, *where = (self.resolved(each, inner) for each in (over.value, *over.where))
        over = Over(tuple(inner.items()), over.edges, named[0], value, tuple(where))
        return replace(call, operator=name, arguments=(self.resolved(end, labels),), over=over)

    def _call(self, call: Apply) -> Apply:
        written, arguments, own = call.operator[:-1], call.arguments, self._own
        name = written if written in own else written.lower()
        if name not in FUNCTIONS and name not in own:
            raise Misread(call.at, f"there is no function `{written}`", self._mend_for(name))
        is_called = isinstance(FUNCTIONS.get(name), Called)
        function = own.get(name) or (Function(name, name) if is_called else None)
        kind = function.kind if function else name
        entry = _LINK_MODEL if kind == "links" else FUNCTIONS.get(kind)
        if kind == "round" and len(arguments) == 1:
            arguments += (Constant(0),)
        wanted = entry.arguments if entry else max(min(len(arguments), MOST_ARGUMENTS), 1)
        usual = getattr(entry, "example", "") or ", ".join(["x.a", "y.a"][:wanted])
        example = f"write {name}({usual})"
        takes_more = isinstance(entry, Computed | Called) and entry.takes_more
        if isinstance(entry, Called) and takes_more and len(arguments) > MOST_ARGUMENTS:
            cause = f"`{name}` takes at most {MOST_ARGUMENTS} arguments, not {len(arguments)}"
            raise Misread(call.at, cause, f"write {name}({name}({usual}), x.c)")
        if len(arguments) < wanted or (len(arguments) > wanted and not takes_more):
            count = f"{'at least ' * takes_more}{wanted} argument{'s' * (wanted != 1)}"
            cause = f"`{name}` takes {count}, not {len(arguments)}"
            raise Misread(call.at, cause, _uses_of(name) if kind in OVER_NEIGHBOURS else example)
        if name == "tfidf":
            *arguments, file = arguments
            if not (isinstance(file, Constant) and isinstance(file.value, str) and file.value):
                raise Misread(call.at, "`tfidf` needs the name of a file of counts", example)
            function = Function(name, name, str(self._folder / file.value), file.value)
        call = replace(call, operator=name, arguments=tuple(arguments), function=function)
        if kind == "replace":
            _check_pattern(call, example)
        if isinstance(entry, OfNeighbours):
            return self._with_neighbours(call, example)
        if call.is_over_time:
            check_past(call, _uses_of(name) if kind in OVER_NEIGHBOURS else example)
        return call

    def _mend_for(self, name: str) -> str:
        if name == HOPS:
            return _HOPS
        names = [*FUNCTIONS, HOPS, *self._own]
        alike = [each for each in (*names, "mostly", "some") if abs(len(each) - len(name)) < 3]
        if nearest := meant_by(name) or did_you_mean(name, alike):
            return f"did you mean `{nearest}`?"
        return f"there are {', '.join(names)}; name others under [models] in --config"


def _uses_of(name: str) -> str:
    """A name can mean several things, and a hint must not lead to the wrong one."""
    if name == "count":
        return (
            "for neighbours write count(y over (x)-[:feeds]->(y)), for the readings of ten minutes "
            "samples(x.a, 10m), and for the vertices that share a value count(x.a)"
        )
    of_values = {"min": "least(x.a, x.b)", "max": "greatest(x.a, x.b)", "sum": "x.a + x.b"}
    uses = f"over neighbours write {_OVER.format(name)}; over time write {name}(x.a, 10m)"
    return uses + (f"; for several values write {of_values[name]}" if name in of_values else "")


def _read(read: Read, labels: Labels) -> Read:
    if isinstance(read, End) and (label := read.label):
        if read.variable not in labels:
            cause = f"the pattern has no variable `{read.variable}`"
            raise Misread(read.at, cause, f"for any such vertex, write (:{label.text})")
        if labels[read.variable] != label.text:
            cause = f"the pattern does not give `{read.variable}` this label"
            raise Misread(label.at, cause, "write the label there")
    check_variable(read, labels)
    return Read(read.variable, read.attribute, read.at)


def _hops(call: Apply) -> Apply:
    if call.operator.lower() != f"{HOPS}(":
        mend = f"{_HOPS} for a length, or count(y over (x)-[:feeds]->(y)) for a number of vertices"
        raise Misread(call.at, "only `hops` takes a path", mend)
    return replace(call, operator=HOPS)


def _check_pattern(call: Apply, example: str) -> None:
    pattern = call.arguments[1]
    if not (isinstance(pattern, Constant) and isinstance(pattern.value, str)):
        raise Misread(call.at, "a pattern is a text in quotes", example)
    try:
        compiled(pattern.value)
    except ValueError as error:
        mend = "`.*` is any text, and a backslash makes a sign plain; there is no look-ahead"
        raise Misread(call.at, f"this pattern cannot be used: {str(error)[:200]}", mend) from None


def _check_counts(expression: Expression) -> None:
    match expression:
        case Apply(test, (Apply("count", (Read(_, name),), over=None), Constant(kind=kind))) if (
            kind is int and name != ID and test in COMPARISONS
        ):
            return
        case Apply("count", over=None):
            cause = "`count` takes an attribute, and is compared with a whole number"
            raise Misread(expression.at, cause, f"{_uses_of('count')} <= 3")
        case Apply(_, arguments):
            for argument in arguments:
                _check_counts(argument)
