"""Decides whether a rule may fix what it finds.

That a value is outvoted does not make it wrong, for true exceptions are outvoted too. So a rule
fixes only if it restores the values of rows that it was not found on, and only those cells that
show some other sign of being an error.
"""

import functools
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import OSA

from ...kernels.jit import Array
from ...storage.memory.values import Value
from ..engine import Engine
from ..rules.parser import parse_rules
from ..rules.spelling import name_in_rule, value_in_rule
from ..rules.text_patterns import compiled
from ..state.announced import Announced
from .context import Context
from .formats.placeholders import is_placeholder
from .populations import Population
from .questions import CellQuestions
from .search import Candidate
from .slips import is_abbreviation, is_other_name, is_slip, is_variant

Proposals = dict[int, Value]  # by row

_RESTORED_AT_LEAST, _RESTORED, _RESTORED_TO_FILL, _LEAST_TESTED = 0.9, 0.95, 0.98, 5
_MOST_BLANKS, _MOST_UNEXPLAINED, _MOST_LISTED = 0.2, 0.1, 2000
_SCATTERED, _ENOUGH_ANSWERS, _SHORTEST_NUMBER = 3, 3, 5
_FEW_EXCEPTIONS, _RESTORED_OF_REPORTS = 0.005, 0.75


class Trial:
    """`rules` are all that were counted on the population, and `formats` what tidied it."""

    def __init__(
        self, population: Population, held_out: Array, rules: Sequence[Candidate],
        formats: Sequence[Candidate], questions: CellQuestions,
    ) -> None:  # fmt: skip
        self._population, self._held_out, self._questions = population, held_out, questions
        self._peers = [rule for rule in rules if rule.kind == "peers"]
        self._formats = formats = [rule for rule in formats if rule.label == population.label]
        self._context = Context(population)
        self._has_errors = any(rule.fixes and not rule.fix for rule in formats)

    def tried(self, rule: Candidate) -> list[Candidate]:
        """Return the rule as it may be written, and perhaps a narrower one that fixes."""
        if rule.kind == "peers":
            return self._of_peers(rule)
        if rule.kind == "implication":
            self._of_implication(rule)
        elif rule.kind in ("copy", "tolerance") and rule.fixes:
            is_broken = rule.agreement < 0.5
            rule.fixes = self._restored(rule, is_broken, self._mask(())) >= _RESTORED_AT_LEAST
        return [rule]

    def could_be_slips(self, rule: Candidate) -> bool:
        """Tell whether the rule would hold, were it not for cells that are plainly wrong."""
        outvoted, _ = self._proposals(rule)
        errors = self._mask(self._slips(rule, outvoted))
        is_left = (rule.agreement == 0) & ~errors
        return (
            bool(errors.any())
            and is_left.sum() <= errors.sum()
            and self._restored(rule, self._mask(outvoted), errors) >= _RESTORED
        )

    def _of_peers(self, rule: Candidate) -> list[Candidate]:
        if rule.is_of_reports:
            return self._of_reports(rule)
        outvoted, blank = self._proposals(rule)
        slips = self._slips(rule, outvoted)
        is_at_odds = self._wrong_in(rule.given, rule.target) | self._misfiled(rule)
        is_at_odds &= self._has_errors or self._has_contradictions
        errors = self._mask(slips) | (self._mask(outvoted) & is_at_odds)
        left = {row: new for row, new in outvoted.items() if not errors[row]}
        restored = self._restored(rule, self._mask(outvoted), errors)
        is_common = self._is_established(rule)[[*left]].any()
        is_plain = len(left) <= _MOST_UNEXPLAINED * len(outvoted) * (not is_common or not slips)
        is_plain &= restored >= _RESTORED
        is_plain = self._confirmed(rule, left or outvoted, is_plain=is_plain)
        fills = restored >= _RESTORED_TO_FILL and self._are_gaps(rule, blank)
        target = name_in_rule(rule.target)
        if fills and 2 * len(blank) > (~self._population.columns[rule.target].has_value).sum():
            self._keep_placeholders_out(rule)
        if blank and not fills:
            rule.where = [*rule.where, f"x.{target} is not null"]
        if is_plain:
            rule.remark = _figures(restored)
            return [rule]
        rule.fixes = False
        rule.remark = f"{_figures(restored)}; it only reports, as {_doubt(left)}"
        slips = {r: new for r, new in slips.items() if self._known(rule, r, new) is not False}
        return [
            rule,
            *self._narrowed(
                rule, slips if restored >= _RESTORED_AT_LEAST else {}, blank if fills else {}
            ),
        ]

    def _of_reports(self, rule: Candidate) -> list[Candidate]:
        """Reports of one thing cannot differ by right, but their majority can be wrong. Where it
        often is, it still does better than a gap or a slip."""
        outvoted, blank = self._proposals(rule)
        restored = self._restored(rule, self._mask(outvoted), self._mask(()))
        rule.remark = f"the confidence was lowered for reports that disagree; {_figures(restored)}"
        self._keep_placeholders_out(rule)
        if self._confirmed(rule, outvoted, is_plain=restored >= _RESTORED_OF_REPORTS):
            return [rule]
        rule.fixes = False
        rule.remark += "; it only reports, as the majority may often be wrong"
        return [rule, *self._narrowed(rule, self._slips(rule, outvoted), blank)]

    def _narrowed(self, rule: Candidate, slips: Proposals, blank: Proposals) -> list[Candidate]:
        column, read = self._population.columns[rule.target], f"x.{name_in_rule(rule.target)}"
        values = [*map(column.value, slips), *self._placeholders(rule) * bool(blank)]
        listed = sorted(
            {value_in_rule(v) for v in values if v is not None and str(v).isprintable()}
        )
        tests = [f"{read} is null"] * bool(blank)
        tests += [f"{read} in [{', '.join(listed[:_MOST_LISTED])}]"] * bool(listed)
        if not tests:
            return []
        where = [*rule.where, f"({' or '.join(tests)})" if len(tests) > 1 else tests[0]]
        counts = [
            f"{len(some):,} {what}"
            for some, what in ((slips, "mistyped"), (blank, "empty"))
            if some
        ]
        remark = f"it mends only the cells that are plainly wrong: {' and '.join(counts)}"
        return [replace(rule, name=f"{rule.name}_mended", where=where, fixes=True, remark=remark)]

    def _of_implication(self, rule: Candidate) -> None:
        """A detail is seldom there by accident, while a flag is easily wrong."""
        [source], column = rule.given, self._population.columns[rule.target]
        outvoted, blank = self._proposals(rule)
        broken, judged = self._mask(outvoted), ~np.isnan(rule.agreement)
        details = np.unique(self._population.columns[source].keys, return_inverse=True)[1]
        apart = {source, rule.target}
        unlike, _ = self._context.compare(details, np.where(broken, details, -1), apart)
        restored = self._restored(rule, broken, self._mask(()))
        is_sound = restored >= _RESTORED and rule.operands == ("flag",)
        is_sound &= self._has_errors or len(outvoted) <= _FEW_EXCEPTIONS * judged.sum()
        is_sound &= 2 * unlike.sum() <= len(outvoted)
        is_sound &= not self._context.explains(broken, apart, judged & column.has_value)
        rule.fixes = self._confirmed(rule, outvoted, is_plain=bool(is_sound))
        if blank and not self._are_gaps(rule, blank):
            rule.where = [*rule.where, f"x.{name_in_rule(rule.target)} is not null"]
        rule.remark = _figures(restored) + f"; it only reports, as {_doubt(outvoted)}" * (
            not rule.fixes
        )

    def _proposals(self, rule: Candidate) -> tuple[Proposals, Proposals]:
        """Return what the rule would write in place of a value, and where there is none."""
        population, column = self._population, self._population.columns[rule.target]
        if column.has_value.all() and not (rule.agreement < 0.5).any():
            return {}, {}
        graph = population.facts.graph
        engine = Engine(parse_rules(rule.text()), graph=graph, announced=Announced(keeps=False))
        fixes = [event for event in engine.evaluate() if event["type"] == "fix"]
        rows = population.vertices.searchsorted(graph.vertices_named([e["vertex"] for e in fixes]))
        found: tuple[Proposals, Proposals] = {}, {}
        for row, event in sorted(zip(rows.tolist(), fixes, strict=True)):
            found[not column.has_value[row]][row] = event["new"]
        return found

    def _mask(self, rows: Iterable[int]) -> Array:
        mask = np.zeros(len(self._population), np.bool_)
        mask[[*rows]] = True
        return mask

    def _restored(self, rule: Candidate, broken: Array, errors: Array) -> float:
        """Return the share of the held-out values that the rule would give if they were hidden."""
        tested = self._held_out & ~errors
        right, wrong = (int((tested & rows).sum()) for rows in (rule.agreement > 0.5, broken))
        return right / (right + wrong) if right >= _LEAST_TESTED else 0

    def _is_established(self, rule: Candidate) -> Array:
        """Tell for each row whether its value is one that some group agrees on."""
        keys = self._population.columns[rule.target].keys
        return np.isin(keys, keys[rule.agreement >= 0.5])

    def _slips(self, rule: Candidate, outvoted: Proposals) -> Proposals:
        """Find the outvoted values that no group agrees on, and that show how they went wrong."""
        column, established = self._population.columns[rule.target], self._is_established(rule)
        odd = {r: (column.value(r), new) for r, new in outvoted.items() if not established[r]}
        slips = {r for r, pair in odd.items() if is_slip(*pair, is_repeated=column.sizes[r] > 2)}
        if _are_mistyped([odd.get(row) for row in outvoted if row not in slips]):
            slips = {*odd}
        slips -= self._nearer_another(rule, {row: odd[row] for row in slips})
        # These do not show what was meant, so the rule has to be one that could fill a blank.
        vague = {row for row, pair in odd.items() if self._is_vague(rule, *pair)}
        restored = self._restored(rule, self._mask(outvoted), self._mask(slips | vague))
        slips |= vague if restored >= _RESTORED_TO_FILL or rule.is_of_reports else set()
        if not rule.is_of_reports:  # one source's own form is no exception
            slips -= {*np.flatnonzero(self._context.singled_out(self._mask(slips), {rule.target}))}
        slips |= {row for row, pair in odd.items() if self._has_next_cell(row, *pair)}
        is_scattered = len({column.keys[row] for row in slips}) >= _SCATTERED
        return {row: outvoted[row] for row in sorted(slips) if is_scattered or self._has_errors}

    def _is_vague(self, rule: Candidate, value: Value, usual: Value) -> bool:
        if not isinstance(value, str):
            return False
        forms = (compiled(f.form) for f in self._formats if f.target == rule.target and f.form)
        return (
            is_placeholder(value)
            or not isinstance(usual, str)
            or (self._has_errors and is_other_name(value, usual))
            or any(form.fullmatch(usual) and not form.fullmatch(value) for form in forms)
        )

    def _nearer_another(self, rule: Candidate, pairs: dict[int, tuple[Value, Value]]) -> set[int]:
        """Find the slips that were made in a true exception: 48O among 400s is 480."""
        column = self._population.columns[rule.target]
        rows = np.flatnonzero(self._is_established(rule))
        rows = rows[np.unique(column.keys[rows], return_index=True)[1]][:_MOST_LISTED]
        known = [str(column.value(row)) for row in rows.tolist() if pairs]
        texts = {
            row: (str(old), str(new)) for row, (old, new) in pairs.items() if isinstance(old, str)
        }
        return {
            row
            for row, (old, new) in texts.items()
            if not (is_variant(old, new) or is_abbreviation(old, new))
            and process.extractOne(
                old, known, scorer=OSA.distance, score_cutoff=max(OSA.distance(old, new) - 1, 0)
            )
        }

    def _has_next_cell(self, row: int, value: Value, usual: Value) -> bool:
        """Tell whether a value is the usual one with the value of an empty cell stuck to it."""
        if not (isinstance(value, str) and isinstance(usual, str) and value.startswith(usual)):
            return False
        rest, columns = value[len(usual) :].lstrip(" ,;"), self._population.columns.values()
        number = self._population.facts.graph.texts[rest]
        return any(c.is_text and not c.has_value[row] and (c.bits == number).any() for c in columns)

    def _verdicts(self, given: frozenset[str], target: str) -> Array | None:
        found = (r.agreement for r in self._peers if (r.given, r.target) == (given, target))
        return next(found, None)

    def _wrong_in(self, given: frozenset[str], target: str) -> Array:
        """Find the rows with a third attribute that fits their group, but not their own value."""
        found = self._mask(())
        for other in (r for r in self._peers if r.given == {target} and r.target not in given):
            if (agreement := self._verdicts(given, other.target)) is not None:
                found |= (other.agreement < 0.5) & (agreement > 0.5)
        return found

    @functools.cached_property
    def _has_contradictions(self) -> bool:
        """Tell whether rows contradict themselves in several attributes, as no custom makes them."""
        rules = (
            r
            for r in self._peers
            if (self._wrong_in(r.given, r.target) & (r.agreement < 0.5)).any()
        )
        return len({rule.target for rule in rules}) > 1

    def _misfiled(self, rule: Candidate) -> Array:
        """Find the rows whose fault is in the key, and is mended before the group votes."""
        found = self._mask(())
        for other in self._peers:
            if other.target in rule.given and other.given == {rule.target}:
                found |= (other.agreement < 0.5) & self._wrong_in(other.given, other.target)
        return found

    def _are_gaps(self, rule: Candidate, blank: Proposals) -> bool:
        """A blank is meant if there are many, or if some kind of row has them."""
        judged, blanks = ~np.isnan(rule.agreement), self._mask(blank)
        if not blank or len(blank) > _MOST_BLANKS * (len(blank) + judged.sum()):
            return False
        return not self._context.explains(blanks, {rule.target}, judged | blanks)

    def _placeholders(self, rule: Candidate) -> list[Value]:
        return [v for f in self._formats if f.target == rule.target and f.fix for v in f.operands]

    def _keep_placeholders_out(self, rule: Candidate) -> None:
        """A cell is fixed only once, so one that the vote can fill must not be emptied first."""
        for other in (f for f in self._formats if f.target == rule.target and f.fix):
            listed = ", ".join(sorted(map(value_in_rule, other.operands)))
            rule.where = [*rule.where, f"y.{name_in_rule(rule.target)} not in [{listed}]"]
            other.fixes = False

    def _known(self, rule: Candidate, row: int, new: Value) -> bool | None:
        return self._questions.known(self._population, row, rule.target, new)

    def _confirmed(self, rule: Candidate, doubtful: Proposals, *, is_plain: bool) -> bool:
        """One `no` stops a rule's fixes, and a few times `yes` allow them."""
        answers = [self._known(rule, *each) for each in doubtful.items()]
        if False in answers or is_plain:
            return False not in answers
        enough, rows = min(_ENOUGH_ANSWERS, len(doubtful)), [*doubtful]
        for place in np.random.default_rng(1).permutation(len(rows))[: 2 * enough].tolist():
            if False not in answers and answers.count(True) < enough:
                row = rows[place]
                answers[place] = self._questions.ask(
                    self._population, row, rule.target, doubtful[row]
                )
        return False not in answers and answers.count(True) >= enough > 0


def _are_mistyped(pairs: list[tuple[Value | None, Value] | None]) -> bool:
    """Long numbers can differ by one digit, but hardly all of them, and in any place."""
    texts = [(str(pair[0]), str(pair[1])) for pair in pairs if pair]
    near = [
        (old, new)
        for old, new in texts
        if len(new) >= _SHORTEST_NUMBER
        and OSA.distance(old, new) == 1
        and not re.match(r"\d{4}-", new)
    ]
    inside = sum(old[:-1] != new[:-1] for old, new in near)
    return len({*near}) > _SCATTERED and len(near) >= 0.9 * len(pairs) and 2 * inside > len(near)


def _figures(restored: float) -> str:
    return f"it restores {restored:.1%} of the held-out values"


def _doubt(left: Proposals) -> str:
    if not left:
        return "that is too little to go on"
    return f"{len(left):,} of the values that break it may be true exceptions"
