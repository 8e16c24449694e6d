"""Turns what the kernels found into the contents of events."""

import itertools
from collections.abc import Collection, Iterable, Iterator
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ..kernels.graph.timeline import NO_SLOT
from ..kernels.jit import Array
from ..kernels.values import INVALID, MISSING
from ..storage.memory.values import Value, same_value
from .chase.deductions import Deduced
from .chase.rounds import Chase
from .execution.bytecode import Bytecode
from .execution.rule_evaluator import Report
from .execution.scoring import values_of
from .execution.stages import Stages
from .rules.spelling import shown
from .rules.syntax import TRUTH, Constant, Rule, is_anonymous, reads_of
from .state.announced import Event, Findings, key_of_edge
from .state.view import NO_VERTICES

_LONGEST_VALUE = 200  # in a message


class _Form(NamedTuple):
    """What a rule's violations show."""

    variables: list[str]  # the named ones
    columns: list[int]  # where a match has those
    subject: int  # its place among them
    partner: int
    values: dict[str, int]  # "x.value" -> slot
    message: list[str | Array]  # its texts, and the code of its values


def _in_words(value: Value | None) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return (
        "missing" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
    )


class EventBuilder:
    def __init__(self, stages: Stages, chase: Chase, rules: Iterable[Rule]) -> None:
        self._view, self._pool, self._chase = stages.view, stages.pool, chase
        self._attributes = list(self._view.slots)
        self._forms = {rule.name: self._form(rule) for rule in rules}

    def _form(self, rule: Rule) -> _Form:
        named = {name: column for column, name in enumerate(rule.labels) if not is_anonymous(name)}
        own = shown(reads_of(rule.then), rule.subject)
        values = {written: self._view.slots[name] for written, name in own.items()}
        subject, partner = map(list(named).index, (rule.subject, rule.partner))
        message = [
            _in_words(part.value)
            if isinstance(part, Constant)
            else Bytecode(self._view).guarded((), part, list(rule.labels).index)
            for part in rule.message
        ]
        return _Form(list(named), list(named.values()), subject, partner, values, message)

    def add_violations(self, report: Report, findings: Findings) -> None:
        rule, states, count = report.evaluator.rule, findings.states, len(report.flips)
        name, severity, opened = rule.name, rule.severity, dict[str, Event]()
        variables, columns, own, partner, slots, message = self._forms[name]
        shown = report.matches.take(columns, axis=1).ravel() if len(report.matches) else NO_VERTICES
        vertices = np.concatenate([report.flips[:, 0], shown])
        findings.vertices.append(subjects := vertices[:count])
        ids = self._view.graph.ids_of(vertices)
        for subject, (_, violated, agree, disagree) in zip(
            ids, report.flips.tolist(), strict=False
        ):
            if violated:
                states["violation", name, subject] = opened[subject] = {
                    "rule": name,
                    "subject": subject,
                    "severity": severity,
                    "agree": agree,
                    "disagree": disagree,
                    "witnesses": [],
                    "values": {},
                }
            else:
                states["violation", name, subject] = None
        if not opened:
            return
        subjects = subjects[report.flips[:, 1] != 0] if len(opened) < count else subjects
        for text, slot in slots.items():
            for event, value in zip(
                opened.values(), self._view.reported(slot, subjects), strict=True
            ):
                event["values"][text] = value
        matches = [*zip(*[iter(ids[count:])] * len(columns), strict=True)]
        partners = [*map(itemgetter(partner), matches)]
        order = sorted(range(len(matches)), key=partners.__getitem__)
        witnesses = [*map(dict, map(zip, itertools.repeat(variables), matches))]
        for row in order:
            opened[matches[row][own]]["witnesses"].append(witnesses[row])
        if message:
            firsts = {matches[row][own]: row for row in reversed(order)}
            texts = self._filled(message, report.matches[[*firsts.values()]])
            for subject, text in zip(firsts, texts, strict=False):
                opened[subject]["message"] = text

    def _filled(self, message: list[str | Array], matches: Array) -> Iterator[str]:
        columns, unpack = [], self._view.graph.texts.unpack
        for part in message:
            if isinstance(part, str):
                columns.append([part] * len(matches))
                continue
            kinds, bits = values_of(self._view, self._pool.scratch(), part, matches)
            kinds[kinds == INVALID] = MISSING
            values = map(unpack, kinds.tolist(), bits.tolist())
            columns.append([_in_words(value)[:_LONGEST_VALUE] for value in values])
        return map("".join, zip(*columns, strict=True))

    def add_edges(self, deduced: Deduced, findings: Findings) -> None:
        ids_of, label = self._view.graph.ids_of, deduced.label
        ends = ids_of(deduced.src), ids_of(deduced.dst)
        keys = {dst: key_of_edge("", label, dst)[2] for dst in set(ends[1])}
        for src, dst, rules in zip(*ends, deduced.rules(), strict=True):
            fix = {"rules": rules, "edge": {"src": src, "label": label, "dst": dst}}
            findings.states["fix", src, keys[dst]] = fix if rules else None

    def add_fixes(self, cells: Collection[tuple[int, ...]], findings: Findings) -> None:
        """Add what the chase has made of each (vertex, name)."""
        graph, chase, states = self._view.graph, self._chase, findings.states
        listed = np.fromiter(itertools.chain.from_iterable(cells), np.int32).reshape(-1, 2)
        findings.vertices.append(vertices := listed[:, 0].copy())
        outcomes, unpack = self._view.outcomes(listed), graph.texts.unpack
        for (vertex, name), owner, outcome in zip(
            cells, graph.ids_of(vertices), outcomes, strict=True
        ):
            old_kind, old, truth_kind, truth, new_kind, new, slot, is_fixed = outcome
            attribute = self._attributes[slot] if slot != NO_SLOT else graph.texts.by_number[name]
            if slot != NO_SLOT and not is_fixed:
                chase.forget(vertex, slot)
            fix = None
            if truth_kind or old != new or old_kind != new_kind:
                old, new = unpack(old_kind, old), unpack(new_kind, new)
                if truth_kind:
                    new = unpack(truth_kind, truth)
                    old = new if old is None else old
                if not same_value(old, new):
                    rules = [TRUTH] if truth_kind else chase.rules_behind(vertex, slot)
                    fix = {
                        "rules": rules,
                        "vertex": owner,
                        "attr": attribute,
                        "old": old,
                        "new": new,
                    }
            states["fix", owner, attribute] = fix
