"""What a case says must and must not be reported. A check that could never fail is refused."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from ...pipeline.rules.forms import Deduction, form_of
from ...pipeline.rules.syntax import ID, TRUTH, Rule, reads_of
from ...pipeline.state.announced import Event
from ...storage.errors import nearest_hint
from .entries import Entry
from .timeline import Timeline, seconds_in


class Kind(NamedTuple):
    type: Literal["violation", "fix"]
    is_wanted: bool
    is_at_end: bool  # or else at any time


KINDS = {
    "open": Kind("violation", True, True),
    "not_open": Kind("violation", False, True),
    "ever_open": Kind("violation", True, False),
    "never_open": Kind("violation", False, False),
    "fixed": Kind("fix", True, True),
    "not_fixed": Kind("fix", False, True),
    "ever_fixed": Kind("fix", True, False),
    "never_fixed": Kind("fix", False, False),
}

_ANYTHING = "anything"
_NAMING = {"violation": ("rule", "subject"), "fix": ("vertex", "attr", "edge", "rule")}
_DETAILS = {
    "violation": ("at", "severity", "message", "values", "agree", "disagree", "witnesses"),
    "fix": ("at", "new", "old"),
}
_EXAMPLES = {
    "violation": '{ rule = "too_hot", subject = "s1" }',
    "fix": '{ vertex = "s1", attr = "value" }',
}


class Check(NamedTuple):
    line: int
    kind: Kind
    naming: dict[str, Any]  # the fields that say which events it is about
    details: dict[str, Any]  # what else they must say; `at` is in seconds after the start

    def is_about(self, event: Event) -> bool:
        return event["type"] == self.kind.type and all(
            _is_named(event, field, value) for field, value in self.naming.items()
        )

    def differences(self, event: Event) -> list[str]:
        """Name the details that an event, which has been given its `at`, does not have."""
        return [name for name, value in self.details.items() if not _fits(value, event.get(name))]


def _is_named(event: Event, field: str, value: Any) -> bool:
    if field == "rule" and "rules" in event:
        return value in event["rules"]
    if field == "vertex" and "edge" in event:
        return value in (event["edge"]["src"], event["edge"]["dst"])
    return event.get(field) == value


def _fits(wanted: Any, found: Any) -> bool:
    """A table need name only some of the keys, nan stands for null, and rounding is forgiven."""
    if isinstance(wanted, dict):
        return isinstance(found, dict) and all(
            key in found and _fits(value, found[key]) for key, value in wanted.items()
        )
    if isinstance(wanted, list):
        is_as_long = isinstance(found, list) and len(found) == len(wanted)
        return is_as_long and all(map(_fits, wanted, found))
    if isinstance(wanted, float) and math.isnan(wanted):
        return found is None
    if {type(wanted), type(found)} in ({float}, {float, int}):
        return abs(wanted) < 1e308 and math.isclose(wanted, found, rel_tol=1e-12)
    return type(wanted) is type(found) and wanted == found


def checks_in(
    case: Mapping[str, Entry], rules: Sequence[Rule], timeline: Timeline
) -> Iterator[Check]:
    """Raises InputError."""
    for key, entry in case.items():
        if not (kind := KINDS.get(key)):
            continue
        if isinstance(entry.value, str) and not kind.is_wanted:
            if entry.value != _ANYTHING:
                raise entry.error(f'`{key}` must be a list, or "{_ANYTHING}"')
            yield Check(entry.line, kind, {}, {})
        else:
            for each in entry.items(_EXAMPLES[kind.type]):
                yield _check(each, kind, rules, timeline)


def _check(entry: Entry, kind: Kind, rules: Sequence[Rule], timeline: Timeline) -> Check:
    example = _EXAMPLES[kind.type]
    fields = entry.table(example, (*_NAMING[kind.type], *_DETAILS[kind.type]))
    naming, details = {}, {}
    for name, each in fields.items():
        if name == "rule":
            naming[name] = _rule(each, kind, rules)
        elif name in ("subject", "vertex"):
            naming[name] = timeline.known_vertex(each)
        elif name == "attr":
            naming[name] = each.text() if kind.is_wanted else _attribute(each, rules, timeline)
        elif name == "edge":
            naming[name] = _deduced_edge(each, rules, timeline)
        elif kind.is_wanted:
            details[name] = seconds_in(each) if name == "at" else each.value
        else:
            cause = f"`{entry.name}` takes no `{name}`, since a slip in it would go unnoticed"
            raise each.error(f"{cause}; it takes {', '.join(_NAMING[kind.type])}")
    if "edge" in naming and fields.keys() & {"vertex", "attr", "new", "old"}:
        raise entry.error("a fix is of an `edge`, or of a `vertex` and its `attr`, and not of both")
    needed = ("edge",) if "edge" in naming else _NAMING[kind.type][:2]
    if kind.is_wanted and not naming.keys() >= set(needed):
        raise entry.error(f"`{entry.name}` needs `{'` and `'.join(needed)}`, as in {example}")
    return Check(entry.line, kind, naming, details)


def _rule(entry: Entry, kind: Kind, rules: Sequence[Rule]) -> str:
    name, by_name = entry.text(), {rule.name: rule for rule in rules}
    if name == TRUTH and kind.type == "fix":
        return name
    if not (rule := by_name.get(name)):
        raise entry.error(f"the rule file has no rule `{name}`{nearest_hint(name, by_name)}")
    if rule.predicts:
        raise entry.error(f"`{name}` makes predictions, which a case cannot check")
    if kind.type == "fix" and rule.fix == "none":
        raise entry.error(f"`{name}` has `fix none`, so it never makes a fix")
    return name


def _attribute(entry: Entry, rules: Sequence[Rule], timeline: Timeline) -> str:
    read = {
        each.attribute for rule in rules for s in rule.scopes for each in reads_of(*s.expressions)
    }
    if (name := entry.text()) not in (known := {ID, *read, *timeline.attributes}):
        hint = nearest_hint(name, sorted(known))
        raise entry.error(f"neither the case nor the rules have an attribute `{name}`{hint}")
    return name


def _deduced_edge(entry: Entry, rules: Sequence[Rule], timeline: Timeline) -> dict[str, str]:
    edge = timeline.known_edge(entry)
    labels = [form.label for form in map(form_of, rules) if isinstance(form, Deduction)]
    if (label := edge["label"]) not in labels:
        raise entry.error(f"no rule deduces an edge `{label}`{nearest_hint(label, labels)}")
    return edge
