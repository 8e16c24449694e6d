"""Devices whose readings no rule checks, such as one that is missing from the inventory."""

from collections.abc import Collection, Sequence

import numpy as np

from ..rules.syntax import Apply, Read, Rule, reads_of, walk
from .reads import NOTES, judged_by, needed_by, needed_to_judge, scopes_of
from .survey import Survey
from .wording import MOST_LISTED, Advice, listed, quoted

_ON_READINGS = ("<", "<=", ">", ">=", "between")


def uncovered(
    rules: Sequence[Rule], faulty: Collection[str], idle: Collection[str], survey: Survey
) -> list[Advice]:
    """A reading is a number in an attribute that some rule keeps within limits.

    What the faulty and the idle rules leave unchecked has its warning already.
    """
    judges: dict[str, Rule] = {}
    for rule in (rule for rule in rules if rule.name not in idle):
        if (read := judged_by(rule)) and any(
            part.operator in _ON_READINGS for part in _tests(rule)
        ):
            judges.setdefault(read.attribute, rule)
    for read in (judged_by(rule) for rule in rules if rule.name in faulty):
        judges.pop(read.attribute if read else "", None)
    left = survey.nobody
    for attribute in judges:
        left = left | survey.having_number(attribute)
    left = left & survey.labelled(None)
    for rule in sorted(rules, key=lambda rule: len(rule.edges)):  # the cheapest may cover all
        if not left.any():
            break
        if not ((read := judged_by(rule)) and read.attribute.endswith(NOTES)):
            for scope in scopes_of(rule):
                for mask in survey.places(scope, _needed(scope)).values():
                    left = left & ~mask
    if not len(vertices := np.flatnonzero(left)):
        return []
    first = int(vertices[0])
    attribute = next(name for name in judges if survey.having_number(name)[first])
    ids = [quoted(survey.graph.id_of(vertex)) for vertex in vertices[:MOST_LISTED].tolist()]
    text = f"no rule checks the readings of {listed(ids, total=len(vertices))}"
    reason = _reason(judges[attribute], first, survey)
    text += f"; {ids[0] if ids[1:] else 'it'} sends {quoted(attribute)} but {reason}"
    return [Advice(frozenset(["uncovered"]), text)]


def _tests(rule: Rule) -> list[Apply]:
    return [part for part in walk(rule.then) if isinstance(part, Apply)]


def _needed(rule: Rule) -> list[Read]:
    """A guard on one attribute leaves devices out on purpose, so those count as covered."""
    joins = [guard for guard in rule.where if len(reads_of(guard)) > 1]
    return [*needed_to_judge(rule), *needed_by(*joins)]


def _reason(rule: Rule, vertex: int, survey: Survey) -> str:
    label, inventory = rule.labels[rule.subject], ", so it may be missing from the inventory"
    if label and not survey.labelled(label)[vertex]:
        return f"lacks the label {quoted(label)}" + inventory * (not survey.has_label[vertex])
    for read in _needed(rule):
        if read.variable == rule.subject and not survey.having(read.attribute)[vertex]:
            return f"has no {quoted(read.attribute)}{inventory}"
    return f"lacks an edge or a neighbour that the rule {rule.name} needs{inventory}"
