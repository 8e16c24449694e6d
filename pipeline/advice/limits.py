"""Comparisons with constants that no value can meet, whatever the data."""

from collections.abc import Iterator, Sequence

from ..rules.syntax import Apply, Constant, Expression, Rule
from .wording import Finding, literal, quoted

_CALENDAR = {"hour": (0, 23), "weekday": (1, 7), "month": (1, 12)}
_CASES = {"lower": str.lower, "upper": str.upper}
_MATCHES = ("=", "!=", "in", "contains", "starts with", "ends with")


def out_of_reach(rule: Rule) -> Iterator[Finding]:
    for joined in rule.where, *(p.arguments for p in rule.parts if p.operator == "and"):
        yield from _crossed(joined)
    for part in (part for part in rule.parts if part.operator in _MATCHES and not part.function):
        call, *others = part.arguments
        if not isinstance(call, Apply):
            continue
        for value in (each.value for each in others if isinstance(each, Constant)):
            if call.is_of_calendar and not isinstance(value, str):
                least, most = _CALENDAR[call.operator]
                if not least <= value <= most:
                    text = (
                        f"{quoted(call)} is never {value}, because it runs from {least} to {most}"
                    )
                    yield Finding(part, text + "; Sunday is 7" * (call.operator == "weekday"))
            elif isinstance(value, str) and (cased := _cased(call, value)) != value:
                text = f"{quoted(call)} never has {literal(value)} in it"
                yield Finding(part, f"{text}; write {literal(cased)}")


def _cased(call: Apply, text: str) -> str:
    return _CASES.get(call.function.kind if call.function else call.operator, str)(text)


def _crossed(joined: Sequence[Expression]) -> Iterator[Finding]:
    """Find `a > 5 and a < 1`, which is meant as `or`."""
    limits = [
        (test, value, test.operator[0], limit.value)
        for test in joined
        if isinstance(test, Apply) and test.operator in ("<", "<=", ">", ">=")
        for value, limit in [test.arguments]
        if isinstance(limit, Constant) and isinstance(limit.value, int | float)
    ]
    for low, value, _, least in (each for each in limits if each[2] == ">"):
        for high, *_, most in (each for each in limits if each[1:3] == (value, "<")):
            if least > most:
                text = f"{quoted(low)} and {quoted(high)} are never both true"
                yield Finding(
                    (low, high), f"{text}; for either one, join them with `or`, in brackets"
                )
