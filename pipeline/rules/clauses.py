"""Checks what `around`, `for`, `fix` and windows on edges can go with."""

from dataclasses import replace
from typing import NamedTuple

from lark import Token

from .edges import seconds_in
from .errors import Misread
from .forms import Deduction, Equality, Merge, form_of
from .syntax import EDGE, ID, Apply, Constant, Read, Rule, distances, is_anonymous


class Ending(NamedTuple):
    """What follows the predicate of `then`."""

    duration: Token | None
    confidence: Token | None
    fix: Token | None
    budget: Token | None


def with_ending(rule: Rule, ending: Ending, at: int) -> Rule:
    duration, confidence, fix, budget = ending
    rule = replace(
        rule,
        lasts_s=seconds_in(duration) if duration else 0,
        confidence=float(confidence) if confidence else None,
        budget=float(budget) if budget else None,
    )
    if rule.predicts or any(edge.window for edge in rule.edges):
        _check_prediction(rule, bool(fix), at)
    for part in rule.where:
        if part.link and part.link.window:
            raise Misread(part.at, "`where` cannot test an occurrence", "put it in the pattern")
    if confidence and not (rule.predicts and float(confidence) <= 1):
        cause = "`confidence` is a number from 0 to 1, for a rule that predicts"
        mend = "write 80% as 0.8" if rule.predicts else "leave it out"
        raise Misread(confidence.start_pos or 0, cause, mend)
    if budget and rule.fix != "cheapest":
        raise Misread(budget.start_pos or 0, "`budget` goes with `fix cheapest`", "leave it out")
    if rule.centre:
        _check_around(rule, rule.centre, at)
    if fix:
        _check_fix(rule, fix.start_pos or 0)
    return rule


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


def _check_prediction(rule: Rule, has_fix: bool, at: int) -> None:
    link, designated = rule.then.link, [e for e in rule.edges if e.window and e.window[2]]
    if len(designated) != 1:
        cause = f"a prediction marks one edge of its pattern `now`, not {len(designated)}"
        raise Misread(at, cause, "write (a)-[:trips now]->(b); all windows count from that one")
    is_ahead = link and link.window and link.window.start_s >= 0 and not link.window.is_designated
    if not (is_ahead and rule.then.operator == EDGE and len(rule.then.arguments) == 2):
        cause = "`then` of a prediction is an edge between variables, with a window from 0 on"
        raise Misread(rule.then.at, cause, "write: then (a)-[:fails within 0..1h]->(b)")
    if has_fix or rule.quantifier != "every" or rule.best or rule.lasts_s or rule.centre:
        cause = "a prediction has no `mostly`, `some`, `best`, `around`, `for` or `fix`"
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
