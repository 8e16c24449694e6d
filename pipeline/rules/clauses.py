"""Reads the clauses after `then`, and checks what they and `around` can go with."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, get_args

from .edges import seconds_in
from .errors import Misread
from .expressions import operand, place_of
from .forms import Deduction, Equality, Merge, form_of
from .syntax import (
    EDGE,
    HOPS,
    ID,
    Apply,
    Constant,
    Read,
    Rule,
    Severity,
    distances,
    is_anonymous,
    reads_of,
)


class Clause(NamedTuple):
    word: str
    at: int
    parts: tuple[Any, ...]


def with_clauses(rule: Rule, clauses: Sequence[Clause]) -> Rule:
    places: dict[str, int] = {}
    for clause in clauses:
        if places.setdefault(clause.word, clause.at) != clause.at:
            raise Misread(clause.at, f"this rule has `{clause.word}` twice", "leave out one")
        rule = replace(rule, **_fields(rule, *clause))
    for word in (word for word in places if word != "confidence" and rule.predicts):
        raise Misread(places[word], f"a prediction has no `{word}`", "leave that out")
    for clause in (each for each in clauses if each.word == "fix" and not rule.assignment):
        _check_fix(rule, place_of(clause.parts[0]))
    return rule


def _fields(rule: Rule, word: str, at: int, parts: tuple[Any, ...]) -> dict[str, Any]:
    match word, parts:
        case "for" | "clear", [duration]:
            return {"lasts_s" if word == "for" else "clears_s": seconds_in(duration)}
        case "confidence", [number]:
            if not (rule.predicts and float(number) <= 1):
                cause = "`confidence` is a number from 0 to 1, for a rule that predicts"
                mend = "write 80% as 0.8" if rule.predicts else "leave it out"
                raise Misread(place_of(number), cause, mend)
            return {"confidence": float(number)}
        case "severity", [name]:
            if name.text.lower() not in get_args(Severity):
                cause = f"there is no severity `{name.text}`"
                raise Misread(name.at, cause, "write info, warning or critical")
            return {"severity": name.text.lower()}
        case "fix", [Read() as target, sign, value]:
            if sign != "=":
                raise Misread(place_of(sign), "`fix` gives a value", "write fix x.a = 0")
            if getattr(value, "type", None) == "REMOVED":
                return {"assignment": Apply("is null", (target,), at)}
            return {"assignment": Apply("=", (target, operand(value)), at)}
        case "fix", [kind, budget]:
            if budget and kind.lower() != "cheapest":
                raise Misread(place_of(budget), "`budget` goes with `fix cheapest`", "leave it out")
            return {"fix": kind.lower(), "budget": float(budget) if budget else None}
    return {"message": parts}


def check_clauses(rule: Rule, at: int) -> None:
    """Check a rule whose functions are known."""
    parts = [part for scope in rule.scopes for part in scope.parts]
    if rule.predicts or any(edge.window for edge in rule.edges):
        _check_prediction(rule, at)
    for part in (p for p in parts if p.link and p.link.window and p is not rule.then):
        raise Misread(part.at, "a condition cannot test an occurrence", "put it in the pattern")
    if rule.centre:
        _check_around(rule, rule.centre, at)
    if rule.assignment:
        _check_assignment(rule, rule.assignment)
    if rule.fix == "certain":
        _check_certain(replace(rule, message=(), clears_s=0))
    if rule.centre or rule.best:
        _check_reads(rule, rule.message, {rule.subject, rule.partner}, "this rule's message")


def _check_certain(rule: Rule) -> None:
    if rule.best or rule.cap:
        cause = "`best` and `at most` rest on values that are not trusted"
        raise Misread(rule.then.at, cause, "leave out `fix certain`")
    if rule.uses_time:
        cause = "`fix certain` reads only trusted values, and the past is never trusted"
        raise Misread(rule.then.at, cause, "leave out `fix certain`")
    for part in (part for part in rule.parts if part.table):
        cause = "`fix certain` reads only trusted values, and a table gives none"
        raise Misread(part.at, cause, "leave out `fix certain`")
    for part in (part for part in rule.parts if part.over or (part.link and part.operator == HOPS)):
        cause = f"`fix certain` reads only trusted values, and `{part.operator}` gives none"
        raise Misread(part.at, cause, "leave out `fix certain`")


def _check_reads(rule: Rule, expressions: Sequence[Any], allowed: set[str], what: str) -> None:
    for read in (read for read in reads_of(*expressions) if read.variable not in allowed):
        cause = f"{what} can only read {' and '.join(f'`{name}`' for name in sorted(allowed))}"
        mend = f"the subject, `{rule.subject}`, is the first variable that `then` names"
        raise Misread(read.at, cause, "leave it out" if rule.centre else mend)


def _check_assignment(rule: Rule, assignment: Apply) -> None:
    _check_reads(rule, [assignment], {rule.subject}, "`fix`")
    if reads_of(assignment)[0].attribute == ID:
        raise Misread(assignment.at, "`fix` cannot set an id", "to merge, write: then x.id = y.id")
    if rule.centre or rule.cap:
        cause = "a value after `fix` does not go with `around` or `at most`"
        raise Misread(assignment.at, cause, "leave out one of them")


def _check_fix(rule: Rule, at: int) -> None:
    is_plain = rule.quantifier == "every" and not rule.centre
    if rule.fix == "certain" and not (
        is_plain and isinstance(form_of(rule), Equality | Merge | Deduction)
    ):
        cause = "`fix certain` needs a plain `then s.attribute = ...` or `then s.id = p.id`"
        mend = "leave it out, or rewrite `then` without `mostly` and `some`; an edge will do too"
        raise Misread(at, cause, mend)
    if rule.fix == "cheapest" and not rule.centre:
        cause = "`fix cheapest` repairs the neighbourhood of a centre, and this rule names none"
        hub = max(rule.labels, key=lambda v: sum(v in (e.src, e.dst) for e in rule.edges))
        hub = "VARIABLE" if is_anonymous(hub) else hub
        raise Misread(at, cause, f"put `around {hub}` after the pattern")
    if rule.fix == "cheapest" and rule.lasts_s:
        raise Misread(at, "`fix cheapest` cannot wait with `for`", "leave out one of them")


def _check_prediction(rule: Rule, at: int) -> None:
    link, designated = rule.then.link, [e for e in rule.edges if e.window and e.window[2]]
    if len(designated) != 1:
        cause = f"a prediction marks one edge of its pattern `now`, not {len(designated)}"
        raise Misread(at, cause, "write (a)-[:trips now]->(b); all windows count from that one")
    is_ahead = link and link.window and link.window.start_s >= 0 and not link.window.is_designated
    if not (is_ahead and rule.then.operator == EDGE and len(rule.then.arguments) == 2):
        cause = "`then` of a prediction is an edge between variables, with a window from 0 on"
        raise Misread(rule.then.at, cause, "write: then (a)-[:fails within 0..1h]->(b)")
    if rule.quantifier != "every" or rule.best or rule.centre:
        cause = "a prediction has no `mostly`, `some`, `best` or `around`"
        raise Misread(at, cause, "leave that out")
    if distances(rule, designated[0].src).keys() != rule.labels.keys():
        raise Misread(at, "a prediction's pattern must be connected", "join its parts with an edge")


def _check_around(rule: Rule, centre: str, at: int) -> None:
    leaves = [e.dst if e.src == centre else e.src for e in rule.edges if centre in (e.src, e.dst)]
    if sorted([centre, *leaves]) != sorted(rule.labels) or len(leaves) != len(rule.edges):
        cause = (
            f"with `around`, one edge joins `{centre}` to each other vertex, and there is no more"
        )
        raise Misread(at, cause, "a longer way can be a path, as in -[:in/part_of]->")
    if rule.quantifier != "every" or rule.best or rule.cap:
        cause = "`around` does not go with `mostly`, `some`, `best` or `at most`"
        raise Misread(at, cause, "leave that out")
    for part in (*rule.where, rule.then):
        if not _is_literal(part):
            cause = "with `around`, a predicate is `x.a = y.b`, or `x.a =` a constant"
            raise Misread(part.at, cause, "for any other test, leave out `around`")


def _is_literal(part: Apply) -> bool:
    match part:
        case Apply("=", (Read(_, name), Constant())):
            return name != ID
        case Apply("=", (Read(_, name), Read(_, other))):
            return ID not in (name, other)
    return False
