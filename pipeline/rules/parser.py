"""Reads rule files."""

import contextlib
import functools
import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

import lark
from lark import Token

from ...kernels.jit import cache_root
from ...storage.errors import InputError, printable
from ...storage.files import Location, read_text
from .calls import resolved
from .clauses import Clause, check_clauses, with_clauses
from .errors import Misread, unexpected
from .expressions import End, ExpressionBuilder, operand, place_of, unquoted
from .limits import with_limits
from .patterns import Name, Vertex, check_variable, pattern_of
from .syntax import (
    ID,
    TRUTH,
    Apply,
    Constant,
    Expression,
    Function,
    Read,
    Rule,
    Table,
    conjuncts,
    distances,
    reads_of,
    variables_of,
    walk,
)
from .tables import table_of

_LONGEST_RULE_NAME, _LONGEST_MESSAGE = 200, 1000
_LONGEST_FILE, _LONGEST_RULES = 256 << 20, 4 << 20  # with its tables, and without them
_ROW = re.compile(r"^[ \t]*\|.*\n", re.MULTILINE)
_IN_MESSAGE = re.compile(r"\{\{|\}\}|\{([^{}]*)\}|[{}]|[^{}]+")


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
        rules, tables = [], dict[str, Table]()
        parts = _parse(text, has_own_not=any(f.name == "not" for f in functions))
        for name, table in (part for part in parts if isinstance(part[1], Table)):
            if tables.setdefault(name.text, table) is not table:
                raise Misread(name.at, f"there is already a table `{name.text}`", "rename one")
        for name, rule in (part for part in parts if isinstance(part[1], Rule)):
            if name.text in names:
                raise Misread(name.at, f"there is already a rule `{name.text}`", "rename one")
            names.add(name.text)
            rules.append(rule := resolved(rule, functions, Path(source).absolute().parent, tables))
            check_clauses(rule, name.at)
    except Misread as fault:
        raise fault.located(source, text) from None
    if not rules:
        raise InputError(f"{printable(source)}: there is no rule in it")
    return rules


def read_rules(paths: Iterable[Location], functions: Sequence[Function] = ()) -> list[Rule]:
    return parse_files(read_rule_files(paths), functions)


def read_rule_files(paths: Iterable[Location]) -> Iterator[tuple[str, str]]:
    """Yield each file's path and text."""
    for path in paths:
        text = read_text(path, _LONGEST_FILE)
        if len(text) > _LONGEST_RULES and len(_ROW.sub("", text)) > _LONGEST_RULES:
            limit = f"{_LONGEST_RULES >> 20} MB"
            raise InputError(printable(f"{path}: it has more than {limit} besides its tables"))
        yield str(path), text


def parse_files(files: Iterable[tuple[str, str]], functions: Sequence[Function] = ()) -> list[Rule]:
    rules: list[Rule] = []
    for path, text in files:
        rules += parse_rules(text, path, (rule.name for rule in rules), functions)
    return rules


def _parse(text: str, start: str = "start", *, has_own_not: bool = False) -> Any:
    """`has_own_not` says that a configured function is called `not`."""
    parser = _parser().parse_interactive(text, start)
    try:
        last = None
        for last in parser.iter_parse():
            if has_own_not and re.match(r"not\((?!\s*\w*\s*[:)])", text[place_of(last) :][:99]):
                last.type = "NAME"
        return parser.feed_eof(last)
    except (lark.UnexpectedToken, lark.UnexpectedCharacters) as error:
        at = error.pos_in_stream or 0
        if isinstance(error, lark.UnexpectedToken) and error.token.type == "$END":
            at = error.token.end_pos or 0
            text = text[:at]
        raise unexpected(text, at, _accepted(parser)) from None


def _accepted(parser: Any) -> set[str]:
    try:
        return parser.accepts()
    except Misread:  # trying a token has completed a part that has a fault of its own
        return {name for name in parser.choices() if name.isupper()}


@functools.cache
def _parser() -> lark.Lark:
    grammar = resources.files(__package__ or "").joinpath("grammar.lark").read_text("utf-8")
    options = {"parser": "lalr", "transformer": _Builder(), "start": ["start", "sum"]}
    # Building its tables takes half a second. Lark notices a cache that is stale or broken.
    with contextlib.suppress(OSError):
        cache_root().mkdir(parents=True, exist_ok=True)
        name = f"grammar-{zlib.crc32(grammar.encode()):08x}"
        return lark.Lark(grammar, cache=str(cache_root() / name), **options)
    return lark.Lark(grammar, **options)


@lark.v_args(inline=True)
class _Builder(ExpressionBuilder):
    """One method for each of the other productions of the grammar."""

    def start(self, *parts: Any) -> list[Any]:
        return list(parts)

    pattern = ending = start

    def rule(
        self, name: Name, paths: list[list[Any]], centre: Name | None, where: Apply | None,
        best: Any, rounds: Token | None, cap: Token | None, quantifier: Token | None, then: Apply,
        clauses: list[Clause],
    ) -> tuple[Name, Rule]:  # fmt: skip
        labels, edges = pattern_of(paths)
        word: Any = (quantifier or "every").lower()
        rule = Rule(name.text, labels, edges, conjuncts(where), word, then, "vote")
        rule = with_limits(rule, None if best is None else operand(best), rounds, cap, name.at)
        _check_name(name)
        _check_variables(rule, [Read(centre.text, ID, centre.at)] if centre else [])
        _check_shape(rule, [path[0] for path in paths])
        return name, with_clauses(replace(rule, centre=centre and centre.text), clauses)

    def table(self, name: Token, rows: Token) -> tuple[Name, Table]:
        return self.name(name), table_of(self.name(name), rows)

    def clause(self, word: Token, *parts: Any) -> Clause:
        return Clause(
            word.lower(), place_of(word), _message(*parts) if word.type == "MESSAGE" else parts
        )


def _message(token: Token) -> tuple[Expression, ...]:
    text, parts, at = unquoted(token), list[Expression](), place_of(token) + 1
    if len(text) > _LONGEST_MESSAGE:
        raise Misread(at, f"a message has at most {_LONGEST_MESSAGE:,} characters", "shorten it")
    for match in _IN_MESSAGE.finditer(text):
        mend = "write a value as {x.a}, and a plain brace twice"
        if match[0] in "{}" or (match[1] is not None and not match[1].strip()):
            raise Misread(at + match.start(), "this brace holds no value", mend)
        if not match[1]:
            parts.append(Constant(match[0][0] if match[0] in ("{{", "}}") else match[0]))
            continue
        try:  # the spaces give its parts their places in the file
            parts.append(operand(_parse(" " * (at + match.start(1)) + match[1], "sum")))
        except Misread as fault:
            cause = fault.cause.replace("the end of the file", "`}`")
            mend = "for one decimal, write {round(x.a, 1)}" if ":" in match[1] else mend
            raise Misread(fault.at, cause, mend) from None
    return tuple(parts)


def _check_name(name: Name) -> None:
    if name.text == TRUTH:
        raise Misread(name.at, "`truth` names the fixes from ground truth", "rename the rule")
    if len(name.text) > _LONGEST_RULE_NAME:
        cause = f"a rule's name has at most {_LONGEST_RULE_NAME} characters"
        raise Misread(name.at, cause, "shorten it")


def _check_variables(rule: Rule, more: list[Read]) -> None:
    for read in reads_of(*more, *rule.expressions):
        if not isinstance(read, End):  # `calls` has better hints for those
            check_variable(read, rule.labels)
    named = variables_of(rule.then)
    if not named:
        cause = "`then` names no variable, so nothing could be in violation"
        mend = "test an attribute, as in: then x.value < 50"
        if any(getattr(part, "arguments", None) == () for part in walk(rule.then)):
            mend = "put the time in `where`, as in: where hour() >= 18 then x.running = false"
        raise Misread(rule.then.at, cause, mend)
    if len(named) > 2:
        third = next(read for read in reads_of(rule.then) if read.variable == named[2])
        cause = f"`then` names at most two variables, and `{named[2]}` is a third"
        raise Misread(third.at, cause, "move a part of the test to `where`")


def _check_shape(rule: Rule, starts: list[Vertex]) -> None:
    reached: set[str] = set()
    parts = 0
    for variable, _ in starts:
        if variable.text not in reached:
            reached |= distances(rule, variable.text).keys()
            parts += 1
        if parts > 2:
            cause = "a pattern has at most two unconnected parts, and this is a third"
            raise Misread(variable.at, cause, "join it to another part with an edge")
