"""Reads predicates and operands. `calls` later looks up their functions and checks their scopes."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import lark
from lark import Token

from ...storage.memory.values import LARGEST_INTEGER, SMALLEST_INTEGER
from .edges import Arrow, EdgeBuilder, seconds_in
from .errors import Misread
from .patterns import Name, Vertex, pattern_of
from .syntax import (
    EDGE,
    ID,
    LOOKUP,
    NO_EDGE,
    Apply,
    Constant,
    Expression,
    Link,
    Over,
    Read,
    anonymous,
    conjuncts,
    is_anonymous,
)

MOST_CONDITIONS = 256  # joined by one `and` or `or`

_DEEPEST_EXPRESSION, _LONGEST_LIST = 100, 10_000


@dataclass(frozen=True)
class End(Read):
    """A variable at an end of an edge, with the label that is written there."""

    label: Name | None = field(default=None, compare=False)


class _Number(NamedTuple):
    """A literal whose range cannot be checked until its sign is known."""

    value: int | float
    at: int
    is_duration: bool = False


def place_of(token: Token) -> int:
    return token.start_pos or 0


def operand(written: Expression | _Number) -> Expression:
    if not isinstance(written, _Number):
        return written
    if isinstance(written.value, int) and not SMALLEST_INTEGER <= written.value <= LARGEST_INTEGER:
        raise Misread(written.at, "this integer does not fit 64 bits", "write it as a float")
    return Constant(written.value, written.is_duration)


def unquoted(token: str) -> str:
    # Any other backslash stands for itself, as in 'C:\data'.
    escape = rf"""\\([\\'"])|{token[0]}({token[0]})"""
    return re.sub(escape, lambda match: match[1] or match[2], token[1:-1])


def _depth(at: int, *operands: object) -> int:
    depth = 1 + max((each.depth for each in operands if isinstance(each, Apply)), default=0)
    if depth > _DEEPEST_EXPRESSION:
        raise Misread(at, f"this is nested more than {_DEEPEST_EXPRESSION} deep", "shorten it")
    return depth


def _apply(operator: str, at: int, *operands: Expression | _Number) -> Apply:
    return Apply(operator, tuple(map(operand, operands)), at, _depth(at, *operands))


def _negated_if(word: Token | None, predicate: Apply) -> Apply:
    return _apply("not", place_of(word), predicate) if word else predicate


class ExpressionBuilder(EdgeBuilder):
    """One method for each of these productions of the grammar."""

    def joined(self, *parts: Any) -> Apply:
        word, at = parts[1].lower(), place_of(parts[1])
        flat = [
            p for each in parts[::2] for p in (each.arguments if each.operator == word else [each])
        ]
        if len(flat) > MOST_CONDITIONS:
            cause = f"this joins {len(flat):,} conditions, and the limit is {MOST_CONDITIONS}"
            raise Misread(at, cause, "many values of one attribute fit a list: x.a in [1, 2]")
        return _apply(word, at, *flat)

    def opposite(self, word: Token, predicate: Apply) -> Apply:
        is_edge = predicate.operator == EDGE
        return replace(predicate, operator=NO_EDGE) if is_edge else _negated_if(word, predicate)

    def comparison(self, left: Expression, operator: Token, right: Expression) -> Apply:
        return _apply("!=" if operator == "<>" else str(operator), place_of(operator), left, right)

    arithmetic = comparison

    def between(
        self, value: Expression, negated: Token | None, word: Token, low: Expression, _and: Token,
        high: Expression,
    ) -> Apply:  # fmt: skip
        return _negated_if(negated, _apply("between", place_of(word), value, low, high))

    def among(self, value: Expression, negated: Token | None, bracket: Token, *items: Any) -> Apply:
        if len(items) > _LONGEST_LIST:
            cause = f"this list has {len(items):,} items, and the limit is {_LONGEST_LIST:,}"
            raise Misread(place_of(bracket), cause, "load them as vertices, and match those")
        for item in (item for item in items if isinstance(item, Read | Apply)):
            cause = "a list holds only numbers, texts, true and false"
            raise Misread(item.at, cause, "for anything else, write x.a = y.b or x.a = y.c")
        return _negated_if(negated, _apply("in", place_of(bracket), value, *items))

    def text_test(self, left: Expression, word: Token, right: Expression) -> Apply:
        ending = " with" * (word.type in ("STARTS", "ENDS"))
        return _apply(word.lower() + ending, place_of(word), left, right)

    def is_null(self, value: Any, negated: Token | None) -> Apply:
        return _apply("is not null" if negated else "is null", getattr(value, "at", 0), value)

    def link(self, left: Vertex, arrow: Arrow, right: Vertex) -> Apply:
        named = [end for end in (left, right) if not is_anonymous(end.variable.text)]
        if not named:
            raise Misread(arrow.at, "this edge names no variable", "write (x)-[:in]->(:Room)")
        far = right if named[0] is left else left
        far_label = far.label.text if far.label and len(named) == 1 else None
        link = Link(arrow.route, arrow.is_forward == (named[0] is left), far_label, arrow.window)
        ends = tuple(End(variable.text, ID, variable.at, label) for variable, label in named)
        return Apply(EDGE, ends, arrow.at, link=link)

    def negation(self, sign: Token, value: Expression | _Number) -> Expression | _Number:
        if isinstance(value, _Number):
            return _Number(-value.value, place_of(sign))
        return _apply("-", place_of(sign), Constant(0), value)

    def bracketed(self, _bracket: Token, inside: Any) -> Any:
        return inside

    def call(self, name: Name, _bracket: Token, *arguments: Expression) -> Apply:
        return _apply(f"{name.text}(", name.at, *arguments)  # until `calls` has looked it up

    def hops(self, name: Name, _bracket: Token, link: Apply) -> Apply:
        return replace(link, operator=f"{name.text}(", at=name.at)

    def aggregate(
        self, name: Name, _bracket: Token, value: Any, path: list[Any], where: Apply | None
    ) -> Apply:
        """`calls` finds out which of its variables is the new one."""
        if isinstance(value, Name):
            if name.text.lower() != "count":
                mend = f"write {name.text}({value.text}.value over ...)"
                raise Misread(value.at, "only `count` takes a vertex by itself", mend)
            value = Read(value.text, ID, value.at)
        (labels, edges), (start, label) = pattern_of([path]), path[0]
        over = Over(tuple(labels.items()), edges, "", operand(value), conjuncts(where))
        ends, depth = (End(start.text, ID, start.at, label),), _depth(name.at, value, where)
        return Apply(f"{name.text}(", ends, name.at, depth, over=over)

    def path(self, *parts: Any) -> list[Any]:
        return list(parts)

    def vertex(self, bracket: Token, variable: Name | None, label: Name | None) -> Vertex:
        return Vertex(variable or Name(anonymous(place_of(bracket)), place_of(bracket)), label)

    def number(self, token: Token) -> _Number:
        if math.isinf(float(token)):
            raise Misread(place_of(token), "this number is too large", "floats end near 1.8e308")
        value = int(token.lstrip("0") or "0") if token.isdigit() else float(token)
        return _Number(value, place_of(token))

    def duration(self, token: Token) -> _Number:
        return _Number(seconds_in(token), place_of(token), is_duration=True)

    def text(self, token: Token) -> Constant:
        return Constant(unquoted(token))

    def boolean(self, token: Token) -> Constant:
        return Constant(token.lower() == "true")

    def read(self, variable: Name, attribute: Name) -> Read:
        return Read(variable.text, attribute.text, variable.at)

    def lookup(self, variable: Name, table: Name, column: Name) -> Apply:
        """`calls` finds the table, whose name stands as a last argument until then."""
        names = Constant(column.text), Constant(table.text)
        return Apply(LOOKUP, (Read(variable.text, ID, variable.at), *names), table.at)

    def name(self, token: Token) -> Name:
        quoted = token.type == "QUOTED_NAME"
        return Name(token[1:-1].replace("``", "`") if quoted else str(token), place_of(token))


lark.v_args(inline=True)(ExpressionBuilder)  # pyright cannot subclass what this decorates
