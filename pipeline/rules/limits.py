"""The clauses that limit a rule's pairs: `best` and `at most`."""

from dataclasses import replace

from lark import Token

from .errors import Misread
from .forms import Merge, form_of
from .syntax import Expression, Rule, reads_of

_LARGEST_CAP, _MOST_ROUNDS = 10_000, 8


def with_limits(
    rule: Rule, best: Expression | None, rounds: Token | None, cap: Token | None, at: int
) -> Rule:
    if best is None and not cap:
        return rule
    if not reads_of(rule.then) or rule.subject == rule.partner:
        cause = "`best` and `at most` choose among pairs, and `then` does not name two variables"
        raise Misread(at, cause, "write a pair, as in: then x.id = y.id")
    for read in reads_of(best) if best else ():
        if read.variable not in (rule.subject, rule.partner):
            cause = f"`best` can only read `{rule.subject}` and `{rule.partner}`, as `then` does"
            raise Misread(read.at, cause, "test the others in `where`")
    if cap and not isinstance(form_of(rule), Merge):
        raise Misread(at, "`at most` limits the size of an entity", "write: then x.id = y.id")
    return replace(
        rule,
        best=best,
        best_rounds=whole(rounds, 1, _MOST_ROUNDS) if rounds else 1,
        cap=whole(cap, 2, _LARGEST_CAP) if cap else None,
    )


def whole(token: Token, least: int, most: int) -> int:
    if not (token.isdigit() and len(token) < 9 and least <= int(token) <= most):
        cause = f"this must be a whole number from {least} to {most:,}"
        raise Misread(token.start_pos or 0, cause, "change it")
    return int(token)
