"""Turns what the kernels found into the contents of events."""

from collections.abc import Iterable, Iterator, Sequence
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
        name, ids_of = report.evaluator.rule.name, self._view.graph.ids_of
        variables, columns, own, partner, slots, message = self._forms[name]
        opened: dict[str, Event] = {}
        subjects = report.flips[:, 0].copy()
        values = [(text, self._view.reported(slot, subjects)) for text, slot in slots.items()]
        flips = zip(ids_of(subjects), report.flips.tolist(), strict=True)
        for row, (subject, (_, violated, agree, disagree)) in enumerate(flips):
            if not violated:
                findings.states["violation", name, subject] = None
                continue
            findings.states["violation", name, subject] = opened[subject] = {
                "rule": name,
                "subject": subject,
                "severity": report.evaluator.rule.severity,
                "agree": agree,
                "disagree": disagree,
                "witnesses": [],
                "values": {text: found[row] for text, found in values},
            }
        if opened:
            ids = iter(ids_of(report.matches.take(columns, axis=1).ravel()))
            matches, firsts = [*zip(*[ids] * len(columns), strict=True)], dict[str, int]()
            for row, match in sorted(enumerate(matches), key=lambda each: each[1][partner]):
                opened[match[own]]["witnesses"].append(dict(zip(variables, match, strict=True)))
                firsts.setdefault(match[own], row)
            texts = self._filled(message, report.matches[[*firsts.values()]]) if message else ()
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

    def add_fixes(self, cells: Sequence[tuple[int, ...]], findings: Findings) -> None:
        """Add what the chase has made of each (vertex, name)."""
        graph, chase = self._view.graph, self._chase
        listed, unpack = np.array(cells, np.int32), graph.texts.unpack
        ids, outcomes = graph.ids_of(listed[:, 0].copy()), self._view.outcomes(listed)
        for (vertex, name), owner, outcome in zip(cells, ids, outcomes, strict=True):
            old_kind, old, truth_kind, truth, new_kind, new, slot, is_fixed = outcome
            old, new = unpack(old_kind, old), unpack(new_kind, new)
            if truth_kind:
                new = unpack(truth_kind, truth)
                old = new if old is None else old
            if slot != NO_SLOT and not is_fixed:
                chase.forget(vertex, slot)
            attribute, fix = (
                self._attributes[slot] if slot != NO_SLOT else graph.texts.by_number[name],
                None,
            )
            if not same_value(old, new):
                rules = [TRUTH] if truth_kind else chase.rules_behind(vertex, slot)
                fix = {"rules": rules, "vertex": owner, "attr": attribute, "old": old, "new": new}
            findings.states["fix", owner, attribute] = fix
