"""Reads rule files."""

import functools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import lark
from lark import Token

from ...storage.errors import InputError, did_you_mean, printable
from ...storage.files import Location, read_text
from ...storage.memory.values import LARGEST_INTEGER, SMALLEST_INTEGER
from .calls import resolved
from .clauses import Ending, with_ending
from .edges import Arrow, EdgeBuilder, seconds_in
from .errors import Misread, unexpected
from .limits import with_limits
from .syntax import (
    EDGE,
    ID,
    NO_EDGE,
    TRUTH,
    Apply,
    Constant,
    Expression,
    Function,
    Link,
    PatternEdge,
    Read,
    Rule,
    anonymous,
    distances,
    is_anonymous,
    reads_of,
    variables_of,
)

_DEEPEST_EXPRESSION = 100
_LONGEST_RULE_NAME = 200
_LONGEST_FILE = 4 << 20
_MOST_VERTICES, _MOST_EDGES, _MOST_CONDITIONS = 32, 64, 256  # in one rule


def parse_rules(
    text: str,
    source: str = "<rules>",
    taken: Iterable[str] = (),
    functions: Sequence[Function] = (),
) -> list[Rule]:
    """Read rules whose names are not among `taken`. Raises InputError."""
    if not isinstance(text, str):
        raise TypeError("parse_rules takes the text of rules; a path can be used as it is")
    names = set(taken)
    try:
        rules = []
        for name, rule in _parse(text):
            if name.text in names:
                raise Misread(name.at, f"there is already a rule `{name.text}`", "rename one")
            names.add(name.text)
            rules.append(resolved(rule, functions, Path(source).absolute().parent))
    except Misread as fault:
        raise fault.located(source, text) from None
    if not rules:
        raise InputError(f"{printable(source)}: there is no rule in it")
    return rules


def read_rules(paths: Iterable[Location], functions: Sequence[Function] = ()) -> list[Rule]:
    return parse_files(read_rule_files(paths), functions)


def read_rule_files(paths: Iterable[Location]) -> Iterator[tuple[str, str]]:
    """Yield each file's path and text."""
    return ((str(path), read_text(path, _LONGEST_FILE)) for path in paths)


def parse_files(files: Iterable[tuple[str, str]], functions: Sequence[Function] = ()) -> list[Rule]:
    rules: list[Rule] = []
    for path, text in files:
        rules += parse_rules(text, path, (rule.name for rule in rules), functions)
    return rules


class _Name(NamedTuple):
    text: str
    at: int


class _Vertex(NamedTuple):
    variable: _Name
    label: _Name | None


class _Linked(NamedTuple):
    """An edge as a predicate, until the pattern's labels are known."""

    is_negated: bool
    left: _Vertex
    arrow: Arrow
    right: _Vertex


class _Number(NamedTuple):
    """A literal whose range cannot be checked until its sign is known."""

    value: int | float
    at: int
    is_duration: bool = False


def _parse(text: str) -> list[tuple[_Name, Rule]]:
    parser = _parser().parse_interactive(text)
    try:
        return parser.resume_parse()
    except (lark.UnexpectedToken, lark.UnexpectedCharacters) as error:
        at = error.pos_in_stream or 0
        if isinstance(error, lark.UnexpectedToken) and error.token.type == "$END":
            at = error.token.end_pos or 0
            text = text[:at]
        raise unexpected(text, at, parser.accepts()) from None


@functools.cache
def _parser() -> lark.Lark:
    grammar = resources.files(__package__ or "").joinpath("grammar.lark").read_text("utf-8")
    return lark.Lark(grammar, parser="lalr", transformer=_Builder())


def _at(token: Token) -> int:
    return token.start_pos or 0


def _operand(operand: Expression | _Number) -> Expression:
    if not isinstance(operand, _Number):
        return operand
    if isinstance(operand.value, int) and not SMALLEST_INTEGER <= operand.value <= LARGEST_INTEGER:
        raise Misread(operand.at, "this integer does not fit 64 bits", "write it as a float")
    return Constant(operand.value, operand.is_duration)


def _apply(operator: str, at: int, *operands: Expression | _Number) -> Apply:
    depth = 1 + max(operand.depth if isinstance(operand, Apply) else 0 for operand in operands)
    if depth > _DEEPEST_EXPRESSION:
        raise Misread(at, f"this is nested more than {_DEEPEST_EXPRESSION} deep", "shorten it")
    return Apply(operator, tuple(map(_operand, operands)), at, depth)


@lark.v_args(inline=True)
class _Builder(EdgeBuilder):
    """One method for each production of the grammar."""

    def start(self, *parts: Any) -> list[Any]:
        return list(parts)

    pattern = conditions = path = start

    def rule(
        self, name: _Name, paths: list[list[Any]], centre: _Name | None, where: list[Any],
        best: Any, rounds: Token | None, cap: Token | None, quantifier: Token | None, then: Any,
        ending: Ending,
    ) -> tuple[_Name, Rule]:  # fmt: skip
        labels, edges = _pattern(paths)
        words: Any = (quantifier or "every").lower(), (ending.fix or "vote").lower()
        *where, then = (_linked(p, labels) if isinstance(p, _Linked) else p for p in (*where, then))
        rule = Rule(name.text, labels, edges, tuple(where), words[0], then, words[1])
        rule = with_limits(rule, None if best is None else _operand(best), rounds, cap, name.at)
        _check_name(name)
        _check_size(rule, name.at)
        _check_variables(rule, [Read(centre.text, ID, centre.at)] if centre else [])
        _check_shape(rule, [path[0] for path in paths])
        return name, with_ending(replace(rule, centre=centre and centre.text), ending, name.at)

    def ending(self, *parts: Token | None) -> Ending:
        return Ending(*parts)

    def vertex(self, bracket: Token, variable: _Name | None, label: _Name | None) -> _Vertex:
        return _Vertex(variable or _Name(anonymous(_at(bracket)), _at(bracket)), label)

    def link(self, negated: Token | None, left: _Vertex, arrow: Arrow, right: _Vertex) -> _Linked:
        return _Linked(bool(negated), left, arrow, right)

    def comparison(self, left: Expression, operator: Token, right: Expression) -> Apply:
        return _apply("!=" if operator == "<>" else str(operator), _at(operator), left, right)

    arithmetic = comparison

    def between(self, value: Expression, word: Token, low: Expression, high: Expression) -> Apply:
        return _apply("between", _at(word), value, low, high)

    def is_null(self, read: Read, negated: Token | None) -> Apply:
        return _apply("is not null" if negated else "is null", read.at, read)

    def negation(self, sign: Token, operand: Expression | _Number) -> Expression | _Number:
        if isinstance(operand, _Number):
            return _Number(-operand.value, _at(sign))
        return _apply("-", _at(sign), Constant(0), operand)

    def bracketed(self, _bracket: Token, operand: Expression) -> Expression:
        return operand

    def call(self, name: _Name, _bracket: Token, *arguments: Expression) -> Apply:
        return _apply(f"{name.text}(", name.at, *arguments)  # until `resolved` has looked it up

    def number(self, token: Token) -> _Number:
        if math.isinf(float(token)):
            raise Misread(_at(token), "this number is too large", "floats end near 1.8e308")
        value = int(token.lstrip("0") or "0") if token.isdigit() else float(token)
        return _Number(value, _at(token))

    def duration(self, token: Token) -> _Number:
        return _Number(seconds_in(token), _at(token), is_duration=True)

    def text(self, token: Token) -> Constant:
        # Any other backslash stands for itself, as in 'C:\data'.
        escape = rf"""\\([\\'"])|{token[0]}({token[0]})"""
        return Constant(re.sub(escape, lambda match: match[1] or match[2], token[1:-1]))

    def boolean(self, token: Token) -> Constant:
        return Constant(token.lower() == "true")

    def read(self, variable: _Name, attribute: _Name) -> Read:
        return Read(variable.text, attribute.text, variable.at)

    def name(self, token: Token) -> _Name:
        quoted = token.type == "QUOTED_NAME"
        return _Name(token[1:-1].replace("``", "`") if quoted else str(token), _at(token))


def _pattern(paths: list[list[Any]]) -> tuple[dict[str, str | None], tuple[PatternEdge, ...]]:
    labels: dict[str, str | None] = {}
    edges = []
    for path in paths:
        for variable, label in path[::2]:
            known = labels.get(variable.text)
            if label and known not in (None, label.text):
                cause = f"`{variable.text}` has two labels, {known} and {label.text}"
                raise Misread(label.at, cause, "a variable named twice is one vertex: rename one")
            labels[variable.text] = label.text if label else known
        for left, arrow, right in zip(path[::2], path[1::2], path[2::2], strict=False):
            src, dst = (
                end.variable.text for end in (left, right)[:: 1 if arrow.is_forward else -1]
            )
            edges.append(PatternEdge(src, arrow.route, dst, arrow.window))
    return labels, tuple(dict.fromkeys(edges))


def _linked(written: _Linked, labels: dict[str, str | None]) -> Apply:
    is_negated, left, arrow, right = written
    named = [end for end in (left, right) if not is_anonymous(end.variable.text)]
    if not named:
        raise Misread(arrow.at, "this edge names no variable", "write (x)-[:in]->(:Room)")
    for variable, label in named:
        if label and variable.text not in labels:
            cause = f"the pattern has no variable `{variable.text}`"
            raise Misread(variable.at, cause, f"for any such vertex, write (:{label.text})")
        if label and labels[variable.text] != label.text:
            cause = f"the pattern does not give `{variable.text}` this label"
            raise Misread(label.at, cause, "write the label there")
    far = right if named[0] is left else left
    far_label = far.label.text if far.label and len(named) == 1 else None
    link = Link(arrow.route, arrow.is_forward == (named[0] is left), far_label, arrow.window)
    reads = tuple(Read(variable.text, ID, variable.at) for variable, _ in named)
    return Apply(NO_EDGE if is_negated else EDGE, reads, arrow.at, link=link)


def _check_name(name: _Name) -> None:
    if name.text == TRUTH:
        raise Misread(name.at, "`truth` names the fixes from ground truth", "rename the rule")
    if len(name.text) > _LONGEST_RULE_NAME:
        cause = f"a rule's name has at most {_LONGEST_RULE_NAME} characters"
        raise Misread(name.at, cause, "shorten it")


def _check_size(rule: Rule, at: int) -> None:
    for parts, most, what in (
        (rule.labels, _MOST_VERTICES, "vertices"),
        (rule.edges, _MOST_EDGES, "edges"),
        (rule.where, _MOST_CONDITIONS, "conditions"),
    ):
        if len(parts) > most:
            cause = f"this rule has {len(parts):,} {what}, and the limit is {most}"
            raise Misread(at, cause, "split it into several")


def _check_variables(rule: Rule, more: list[Read]) -> None:
    known = [variable for variable in rule.labels if not is_anonymous(variable)]
    for read in reads_of(*more, *rule.expressions):
        if read.variable not in known:
            by_label = [name for name in known if rule.labels[name] == read.variable]
            nearest = by_label[0] if by_label else did_you_mean(read.variable, known)
            mend = f"it has {', '.join(known)}" if known else "name a vertex, as in (x:Sensor)"
            cause = f"the pattern has no variable `{read.variable}`"
            raise Misread(read.at, cause, f"did you mean `{nearest}`?" if nearest else mend)
    named = variables_of(rule.then)
    if not named:
        cause = "`then` names no variable, so nothing could be in violation"
        raise Misread(rule.then.at, cause, "test an attribute, as in: then x.value < 50")
    if len(named) > 2:
        third = next(read for read in reads_of(rule.then) if read.variable == named[2])
        cause = f"`then` names at most two variables, and `{named[2]}` is a third"
        raise Misread(third.at, cause, "move a part of the test to `where`")


def _check_shape(rule: Rule, starts: list[_Vertex]) -> None:
    reached: set[str] = set()
    parts = 0
    for variable, _ in starts:
        if variable.text not in reached:
            reached |= distances(rule, variable.text).keys()
            parts += 1
        if parts > 2:
            cause = "a pattern has at most two unconnected parts, and this is a third"
            raise Misread(variable.at, cause, "join it to another part with an edge")
