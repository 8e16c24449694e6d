"""Comparisons whose outcome is always the same: empty ranges, and kinds that never agree."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...kernels.values import BOOLEAN, TEXT
from ...storage.memory.values import Value, same_value
from ..rules.spelling import expression_in_rule
from ..rules.syntax import COMPARISONS, ID, Apply, Constant, Expression, Read, Rule
from .survey import Survey
from .wording import Finding, literal, quoted

_NUMBER, _TEXT, _BOOLEAN = "a number", "text", "a boolean"
_EQUALITIES = ("=", "!=", "in")
_ON_NUMBERS = ("+", "-", "*", "/", "abs", "round", "floor", "ceil", "sqrt")
_GIVE_NUMBERS = (
    *_ON_NUMBERS, "number", "levenshtein", "jaccard", "hops", "count", "sum", "avg", "stddev",
    "samples", "age", "silence", "interval", "unchanged", "rate", "slope", "mad", "hour", "weekday",
    "month",
)  # fmt: skip
_ON_TEXTS = ("contains", "starts with", "ends with", "=~")
_GIVE_TEXTS = ("lower", "upper", "trim", "replace", "joined")
_TRUTHS = ("true", "false", "on", "off", "yes", "no", "0", "1")
_NUMERAL = re.compile(r"-?(0|[1-9]\d{0,17})(\.\d+)?")
_STARTS_AS_NUMBER = re.compile(r"\s*[-+]?\.?\d")
_FEWEST_WORDS = 5  # fewer devices that all send a word for a number may all be faulty


class _Side(NamedTuple):
    part: Expression
    kind: str
    example: Value | None = None
    vertices: int = 0  # that have it, if it is an attribute


def empty_ranges(rule: Rule, survey: Survey | None) -> Iterator[Finding]:
    for part in (part for part in rule.parts if part.operator == "between" and not part.function):
        value, low, high = part.arguments
        negated = next(
            (p for p in rule.parts if p.operator == "not" and p.arguments == (part,)), None
        )
        never, mend = f"{quoted(negated or part)} is {'always' if negated else 'never'} true", ""
        match low, high:
            case (Constant(str(a)), Constant(str(b))) if a > b:
                pass
            case (Constant(a), Constant(b)) if _kind(a) == _kind(b) == _NUMBER and a > b:  # pyright: ignore
                if isinstance(value, Apply) and value.is_of_calendar:
                    ends = Apply(">=", (value, low)), Apply("<=", (value, high))
                    wrapped = f"{'not ' * bool(negated)}({expression_in_rule(Apply('or', ends))})"
                    mend = f"; for a range that wraps round, write {quoted(wrapped)}"
            case (Read(), Read()) if survey and _are_swapped(rule, low, high, survey):
                never += " in this data"
            case _:
                continue
        yield Finding(("range", part), f"{never}, because the lower end must come first{mend}")


def _are_swapped(rule: Rule, low: Read, high: Read, survey: Survey) -> bool:
    among = survey.labelled(rule.labels[low.variable]) & survey.having_number(low.attribute)
    among = np.flatnonzero(among & survey.having_number(high.attribute))
    if low.variable != high.variable or not len(among):
        return False
    return all(  # the first vertex nearly always settles it
        (survey.numbers(low.attribute, some) > survey.numbers(high.attribute, some)).all()
        for some in (among[:1], among)
    )


def contradictions(rule: Rule) -> Iterator[Finding]:
    """Find `where s.a = 1 and s.a = 2`, which is meant as `or`."""
    first: dict[Read, tuple[Apply, Value]] = {}
    for guard in rule.where:
        match guard:
            case Apply("=", (Read() as read, Constant(value))):
                other, wanted = first.setdefault(read, (guard, value))
                if not same_value(wanted, value):
                    either = quoted(Apply("in", (read, Constant(wanted), Constant(value))))
                    text = f"{quoted(other)} and {quoted(guard)} are never both true, so it matches"
                    yield Finding((other, guard), f"{text} nothing; for either one, write {either}")


def kinds_at_odds(rule: Rule, survey: Survey | None) -> Iterator[Finding]:
    for part in (part for part in rule.parts if part.operator in _ON_TEXTS):
        side = _side(part.arguments[0], rule, survey)
        if side and side.kind != _TEXT and len(part.arguments) == 2:
            text = f"{quoted(part)} is never true, because {quoted(side.part)} is never text"
            yield Finding(("kinds", part), text + " in the data" * bool(side.vertices))
    for part in (part for part in rule.parts if not part.function and part is not rule.assignment):
        if part.operator in _ON_NUMBERS:
            for side in (_side(each, rule, survey) for each in part.arguments):
                if side and side.kind == _TEXT and side.vertices and _is_no_mere_fault(side):
                    yield _finding(part, side, None)
        elif part.operator in (*COMPARISONS, "in") and (
            left := _side(part.arguments[0], rule, survey)
        ):
            sides = [_side(each, rule, survey) for each in part.arguments[1:]]
            odd = [side for side in sides if side and side.kind != left.kind]
            if part.operator == "in" and len(odd) < len(sides):
                continue
            for right in odd:
                one, other = (right, left) if isinstance(left.part, Constant) else (left, right)
                if _is_mistake(part, one, other):
                    yield _finding(part, one, other)
                    break


def _kind(value: Value) -> str:
    return _TEXT if isinstance(value, str) else _BOOLEAN if isinstance(value, bool) else _NUMBER


def _side(part: Expression, rule: Rule, survey: Survey | None) -> _Side | None:
    """Describe an operand, if it is always of one kind."""
    match part:
        case Constant(value):
            return _Side(part, _kind(value), value)
        case Read(_, attribute) if attribute == ID:
            return _Side(part, _TEXT)
        case Read(variable, attribute) if survey and attribute in survey.attributes:
            among, kinds = survey.labelled(rule.labels[variable]), survey.column(attribute)[0]
            masks = survey.having_number(attribute), kinds == TEXT, kinds == BOOLEAN
            match [mask for each in masks if (mask := each & among).any()]:
                case [mask]:
                    kind, bits = (int(each[mask.argmax()]) for each in survey.column(attribute))
                    value = survey.graph.texts.unpack(kind, bits)
                    assert value is not None
                    return _Side(part, _kind(value), value, int(np.count_nonzero(mask)))
        case Apply("coalesce", (first, *others), function=None):
            side, kinds = _side(first, rule, survey), [_side(each, rule, survey) for each in others]
            if side and all(each and each.kind == side.kind for each in kinds):
                return side._replace(part=part)
        case Apply(operator, function=None) if operator in (*_GIVE_NUMBERS, *_GIVE_TEXTS):
            return _Side(part, _TEXT if operator in _GIVE_TEXTS else _NUMBER)
    return None


def _is_no_mere_fault(side: _Side) -> bool:
    """A device that sends 'error' for a number is at fault itself, and its rule is right."""
    is_word = side.kind == _TEXT and not _STARTS_AS_NUMBER.match(str(side.example))
    return not (is_word and 0 < side.vertices < _FEWEST_WORDS)


def _is_mistake(comparison: Apply, one: _Side, other: _Side) -> bool:
    if comparison.operator not in _EQUALITIES or not isinstance(other.part, Constant):
        return _is_no_mere_fault(one) and _is_no_mere_fault(other)
    if isinstance(text := other.example, str) and one.vertices:
        # `s.value != 'error'` waits for a word that a device sends only when it fails.
        return text.lower() in _TRUTHS or bool(_STARTS_AS_NUMBER.match(text))
    return _is_no_mere_fault(one) or str(one.example).lower() in _TRUTHS


def _finding(part: Apply, one: _Side, other: _Side | None) -> Finding:
    def described(side: _Side) -> str:
        if isinstance(side.part, Constant):
            return f"{literal(side.part.value)} is {side.kind}"
        text = f"{quoted(side.part)} is always {side.kind}"
        if side.example is None or side.kind == _BOOLEAN:
            return text + " in the data" * bool(side.vertices)
        return f"{text} in the data, such as {literal(side.example)}"

    outcome = "is always true" if part.operator == "!=" else "is never true"
    text = (
        f"{quoted(part)} {outcome if other else 'cannot be worked out'}, because {described(one)}"
    )
    text += f", and {described(other)}" if other else ""
    if isinstance(one.part, Read) and one.vertices and one.kind == _TEXT:
        cause = "text", one.part.attribute  # the data's fault, in however many comparisons
    else:
        cause = "kinds", part
    return Finding(cause, text + _mend(part, one, other))


def _mend(part: Apply, one: _Side, other: _Side | None) -> str:
    if other and isinstance(other.part, Constant):
        value, written = other.part.value, literal(other.part.value)
        is_number = one.kind == _NUMBER and _NUMERAL.fullmatch(str(value))
        is_boolean = one.kind == _BOOLEAN and value in ("true", "false")
        if isinstance(value, str) and (is_number or is_boolean):
            return f"; write {value} without quotes"
        is_quotable = (
            one.example in ("true", "false") if other.kind == _BOOLEAN else one.example is None
        )
        if one.kind == _TEXT and part.operator in _EQUALITIES and is_quotable:
            return f"; write '{written}' in quotes"
    is_numeral = isinstance(one.example, str) and _NUMERAL.fullmatch(one.example)
    if is_numeral and (not other or other.kind == _NUMBER):
        if part.operator == "=":  # with `number` round it, `then s.a = 5` would fix nothing
            return "; send it as a number"
        return f"; send it as a number, or write {quoted(Apply('number', (one.part,)))}"
    return ""
