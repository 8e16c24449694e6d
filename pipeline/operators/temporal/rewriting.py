"""Turns functions of the past, and `for`, into reads of hidden attributes."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

from ...rules.calls import difference_in
from ...rules.spelling import derived_from, duration_in_rule
from ...rules.syntax import (
    WINDOW,
    Apply,
    Constant,
    Expression,
    Function,
    Read,
    Rule,
    hidden,
    mapped,
)

VERSION = "version"  # a number that is new whenever a window's readings are


class Measure(NamedTuple):
    function: str
    attribute: str
    window_s: int = 0


class Paired(NamedTuple):
    """A window over a difference. It is a call on the versions of both sides."""

    function: str
    window_s: int
    is_absolute: bool


class Measures:
    def __init__(self) -> None:
        self.by_name: dict[str, Measure] = {}
        self.paired: dict[Function, Paired] = {}
        self.ages = defaultdict[str, set[int]](set)  # by attribute: those at which a test can turn

    def rewritten(self, rule: Rule) -> Rule:
        for part in rule.parts:
            self._note_ages(part)
        return mapped(rule, lambda part: self._read(part) if part.is_over_time else part)

    def _note_ages(self, test: Apply) -> None:
        for argument in test.arguments:
            match argument:
                case Apply("age", (Read(_, name),), function=None):
                    limits = [float(c.value) for c in test.arguments if isinstance(c, Constant)]
                    self.ages[name].update(map(math.ceil, limits))
                    self.ages[name].update(math.floor(limit) + 1 for limit in limits)

    def _read(self, call: Apply) -> Expression:
        name, (first, *rest) = call.operator, call.arguments
        window_s = next((int(each.value) for each in rest if isinstance(each, Constant)), 0)
        span = f", {duration_in_rule(window_s)}" * bool(window_s)
        if isinstance(first, Read):
            return self._measured(first, name, window_s, f"{name}({{}}{span})")
        difference = difference_in(first)
        assert difference
        is_absolute = difference[2]
        written = f"{name}({'abs({} - {})' if is_absolute else '{} - {}'}{span})"
        self.paired[function := Function(written, WINDOW)] = Paired(name, window_s, is_absolute)
        versions = (self._measured(side, VERSION, window_s, "{}") for side in difference[:2])
        return Apply(name, tuple(versions), function=function)

    def _measured(self, read: Read, function: str, window_s: int, written: str) -> Read:
        name = derived_from(read.attribute, written, window_s)
        self.by_name[name] = Measure(function, read.attribute, window_s)
        return Read(read.variable, name)


def lasted(rule: Rule) -> str:
    return hidden(f"lasted {rule.name}")


def lasting(rule: Rule) -> Rule:
    """Have a rule pass over a subject, also in the chase, until it has been broken for long."""
    has_lasted = Apply("is not null", (Read(rule.subject, lasted(rule)),))
    return replace(rule, where=(*rule.where, has_lasted))
