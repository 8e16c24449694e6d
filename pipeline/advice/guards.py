"""Conditions in `where` that turn a rule off: unknown ones, and texts that no vertex has."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...kernels.jit import Array
from ...storage.memory.values import Value, same_value
from ..rules.spelling import expression_in_rule
from ..rules.syntax import COMPARISONS, Apply, Constant, Read, Rule, changed, walk
from .names import Lack, slip_for
from .reads import NOTES, needed_by
from .survey import Survey
from .wording import LONGEST_QUOTE, Finding, literal, quoted, vertex_with

_TEXT_TESTS = ("contains", "starts with", "ends with")
_NULL_TESTS = ("is null", "is not null")


def unknown_guards(rule: Rule, survey: Survey) -> Iterator[tuple[str, Finding]]:
    """Also yield the attribute that is missing."""
    guards = [*_flattened(rule.where)]
    for guard in guards if not (rule.centre or rule.predicts) else ():
        exclusion = _exclusion(guard)
        for read in [exclusion[0]] if exclusion else _compared(guard, rule):
            label, has = rule.labels[read.variable], survey.having(read.attribute)
            if not (survey.labelled(label) & ~has).any():
                continue
            is_plain = bool(exclusion) and guard.operator != "="
            if not is_plain and not _may_be_oversight(read, rule, survey):
                continue
            subjects, is_exact = _subjects(rule, guards, guard, read.variable, survey)
            total, lacking = np.count_nonzero(subjects), np.count_nonzero(subjects & ~has)
            if 2 * lacking > total and (is_exact or (is_plain and lacking == total)):
                share = f"{lacking:,} of {total:,}" if lacking < total else f"all {total:,}"
                whom = f"{share} vertices" if total > 1 else "the only vertex"
                whom += f" with the label {quoted(label)}" if label else ""
                them = "they have" if lacking > 1 else "it has"
                text = f"{quoted(guard)} is unknown for {whom}, because {them} no "
                text += (
                    f"{quoted(read.attribute)}, so the rule skips {'them' if lacking > 1 else 'it'}"
                )
                mend = _mend(guard, *exclusion) if exclusion else ""
                yield read.attribute, Finding(("unknown", guard, label), text + mend)
                break


def _flattened(guards: Sequence[Apply]) -> Iterator[Apply]:
    for guard in guards:
        match guard:
            case Apply("not", (Apply("or", parts),)):
                yield from (Apply("not", (part,)) for part in parts)
            case _:
                yield guard


def _selection(guard: Apply) -> tuple[Read, list[Value]] | None:
    """Recognise a guard that picks the vertices with certain values."""
    match guard:
        case Apply("=" | "in", (Read() as read, *items)) | Apply("=", (*items, Read() as read)):
            values = [item.value for item in items if isinstance(item, Constant)]
            return (read, values) if len(values) == len(items) else None
    return None


def _exclusion(guard: Apply) -> tuple[Read, Value | None] | None:
    """Recognise a guard that leaves some vertices out, and find a default that it lets through."""
    match guard:
        case Apply("=", (Read() as read, Constant(False))):
            return read, False
        case Apply("!=", arguments):
            test = Apply("=", arguments)
        case Apply("not", (Apply() as test,)):
            pass
        case _:
            return None
    match test.arguments:
        case [Apply("lower" | "upper" | "trim", (Read() as read,)), *items]:
            pass
        case [Read() as read, *items] | [*items, Read() as read]:
            pass
        case _:
            return None
    values = [item.value for item in items if isinstance(item, Constant)]
    if not values or len(values) < len(items):
        return None
    is_simple = test.operator in ("=", "in") or (
        test.operator in _TEXT_TESTS and not isinstance(test.arguments[0], Constant)
    )
    default = {bool: not values[0], str: ""}.get(type(values[0]), 0)
    is_let_through = is_simple and not any(same_value(default, value) for value in values)
    return read, default if is_let_through else None


def _compared(guard: Apply, rule: Rule) -> list[Read]:
    """Without a label, or by equality with a value, a guard is how a rule picks its devices."""
    is_timed = any(isinstance(part, Apply) and part.is_over_time for part in walk(guard))
    if guard.operator not in COMPARISONS or is_timed:
        return []
    if guard.operator == "=" and any(isinstance(each, Constant) for each in guard.arguments):
        return []
    return [
        read
        for read in needed_by(guard)
        if read.variable == rule.subject and rule.labels[read.variable]
    ]


def _may_be_oversight(read: Read, rule: Rule, survey: Survey) -> bool:
    """An author who tests for null has thought of missing values."""
    is_aware = any(guard.operator in _NULL_TESTS for guard in rule.where)
    is_usual = read.attribute in survey.attributes and not read.attribute.endswith(NOTES)
    return is_usual and not is_aware


def _subjects(
    rule: Rule, guards: Sequence[Apply], guard: Apply, variable: str, survey: Survey
) -> tuple[Array, bool]:
    """Return whom the rule would judge but for one guard, and whether no other narrows that."""
    others = [other for other in guards if other is not guard and not _exclusion(other)]
    subjects, is_exact = survey.places(rule, needed_by(rule.then, *others))[variable], True
    for other in others:
        match other, _selection(other):
            case _, (read, values) if read.variable == variable:
                subjects = subjects & survey.equal_to(read.attribute, values)
            case Apply(test, (Read(name, attribute),)), _ if (
                test in _NULL_TESTS and name == variable
            ):
                subjects = subjects & (survey.having(attribute) == (test == "is not null"))
            case _:
                is_exact &= other.operator in (*COMPARISONS, *_NULL_TESTS)
    return subjects, is_exact


def _mend(guard: Apply, read: Read, default: Value | None) -> str:
    if default is None:
        return ""
    filled = Apply("coalesce", (read, Constant(default)))

    def fill(part: Apply) -> Apply:
        if read not in part.arguments:
            return part
        return Apply(part.operator, tuple(filled if a == read else a for a in part.arguments))

    mended = expression_in_rule(changed(guard, fill))
    if len(mended) > LONGEST_QUOTE:
        return f"; to have no vertex skipped for that, write {quoted(filled)} for {quoted(read)}"
    return f"; to have no vertex skipped for that, write `{mended}`"


def absent_texts(rule: Rule, survey: Survey) -> Iterator[Finding | Lack]:
    """Find the guards that pick by a text which none has. Only a near miss is a mistake."""
    for read, values in filter(None, map(_selection, rule.where)):
        label, texts = rule.labels[read.variable], [v for v in values if isinstance(v, str)]
        among = survey.labelled(label) & survey.having(read.attribute)
        if len(texts) < len(values) or not texts or read.attribute.endswith(NOTES):
            continue
        if (among & survey.equal_to(read.attribute, texts)).any():
            continue
        known = [each for each in survey.examples(read.attribute, among) if isinstance(each, str)]
        if known and (meant := slip_for(texts[0], known)):
            text = f"nothing matches, because no {vertex_with(label)} has the "
            text += f"{quoted(read.attribute)} {literal(texts[0])}; did you mean {literal(meant)}?"
            yield Finding(("text", label, read.attribute, texts[0]), text)
        elif known and not survey.equal_to(read.attribute, texts).any():
            yield Lack(read.attribute, texts[0], is_value=True)
