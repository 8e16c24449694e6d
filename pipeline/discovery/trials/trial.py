"""Decides whether a rule may fix what it finds.

That a value is outvoted does not make it wrong, for true exceptions are outvoted too. So a rule
fixes only if it restores the values of rows that it was not found on, and then only the cells that
show some other sign of being errors.
"""

from dataclasses import replace

import numpy as np

from ...rules.spelling import name_in_rule, value_in_rule
from ..questions import CellQuestions
from ..search import Candidate, Clock
from .suspects import RESTORED_TO_FILL, Proposals, Suspects

# The shares of the held-out values that a rule must restore.
_RESTORED_OF_REPORTS, _RESTORED_AT_LEAST, _RESTORED = 0.75, 0.9, 0.95
_MOST_UNEXPLAINED, _FEW_EXCEPTIONS = 0.1, 0.02
_MOST_LISTED, _ENOUGH_ANSWERS = 2000, 3


class Trial:
    def __init__(self, suspects: Suspects, questions: CellQuestions, clock: Clock) -> None:
        self._suspects, self._population, self._questions = suspects, suspects.population, questions
        self._clock = clock

    def tried(self, rule: Candidate) -> list[Candidate]:
        """Return the rule as it may be written, and perhaps a narrower one that fixes."""
        if rule.kind in ("peers", "implication") and not self._clock.allows_more():
            rule.fixes, rule.remark = False, "it only reports, as no time was left to try its fixes"
            return [rule]
        if rule.fixes and rule.kind == "peers":
            return self._of_reports(rule) if rule.is_of_reports else self._of_peers(rule)
        if rule.kind == "implication":
            self._of_implication(rule)
        elif rule.fixes and rule.kind in ("copy", "tolerance"):
            is_broken = rule.agreement < (1e-9 if rule.then.startswith("some ") else 0.5)
            restored = self._suspects.restored(rule, np.flatnonzero(is_broken))
            if restored < _RESTORED_AT_LEAST:
                _only_report(rule, restored, "that is too little")
            elif rule.kind == "copy":
                self._leave_placeholders_to(rule)
        return [rule]

    def _of_peers(self, rule: Candidate) -> list[Candidate]:
        suspects = self._suspects
        outvoted, blank = suspects.proposals(rule)
        slips = suspects.slips(rule, outvoted)
        errors = {*slips} | suspects.misplaced(rule, outvoted)
        left = {row: new for row, new in outvoted.items() if row not in errors}
        restored = suspects.restored(rule, outvoted, errors)
        # Among many errors, a few values that no group has are errors too.
        is_plain = len(left) <= _MOST_UNEXPLAINED * len(outvoted) and restored >= _RESTORED
        is_plain &= not (slips and suspects.is_established(rule)[[*left]].any())
        is_plain = self._confirmed(rule, outvoted, left or outvoted, is_plain=is_plain)
        fills = restored >= RESTORED_TO_FILL and suspects.are_gaps(rule, blank)
        if fills and 2 * len(blank) > (~self._population.columns[rule.target].has_value).sum():
            self._keep_placeholders_out(rule)
        if blank and not fills:
            _pass_over_blanks(rule)
        if is_plain:
            rule.remark = _figure(restored)
            return [rule]
        _only_report(rule, restored, _doubt(left))
        slips = slips if restored >= _RESTORED_AT_LEAST else {}
        return [rule, *self._narrowed(rule, outvoted, slips, blank if fills else {})]

    def _of_reports(self, rule: Candidate) -> list[Candidate]:
        """Reports of one thing cannot differ by right, but their majority can be wrong. Where it
        often is, it still does better than a blank or a slip."""
        outvoted, blank = self._suspects.proposals(rule)
        restored = self._suspects.restored(rule, outvoted)
        slips = self._suspects.slips(rule, outvoted)
        self._keep_placeholders_out(rule)
        if self._confirmed(rule, outvoted, outvoted, is_plain=restored >= _RESTORED_OF_REPORTS):
            rule.remark = _figure(restored)
            return [rule]
        _only_report(rule, restored, "the majority may often be wrong")
        return [rule, *self._narrowed(rule, outvoted, slips, blank)]

    def _of_implication(self, rule: Candidate) -> None:
        """A detail is seldom there by accident, while a flag is easily wrong."""
        suspects, [source], columns = self._suspects, rule.given, self._population.columns
        outvoted, blank = suspects.proposals(rule)
        broken, judged = suspects.mask(outvoted), ~np.isnan(rule.agreement)
        details = np.unique(columns[source].keys, return_inverse=True)[1]
        apart = {source, rule.target}
        # Where the rest of the row does not fit the detail, it is the detail that is wrong.
        unlike, _ = suspects.context.compare(details, np.where(broken, details, -1), apart)
        restored = suspects.restored(rule, outvoted)
        is_rare = rule.is_of_an_amount and len(outvoted) <= _FEW_EXCEPTIONS * judged.sum()
        is_plain = (
            restored >= _RESTORED_AT_LEAST
            and rule.is_of_a_flag
            and (suspects.has_errors or is_rare or self._errs_both_ways(rule, len(outvoted)))
            and 2 * unlike.sum() <= len(outvoted)
            and not suspects.context.explains(broken, apart, judged)
        )
        if blank and not suspects.are_gaps(rule, blank):
            _pass_over_blanks(rule)
        rule.remark = _figure(restored)
        if not self._confirmed(rule, outvoted, outvoted, is_plain=bool(is_plain)):
            _only_report(rule, restored, _doubt(outvoted))

    def _errs_both_ways(self, rule: Candidate, broken: int) -> bool:
        """A flag that is mistyped is about as often set without its detail, as unset with it."""
        column, judged = self._population.columns[rule.target], ~np.isnan(rule.agreement)
        is_set = column.keys == column.keys[np.argmax(rule.agreement == 1)]
        rate = is_set[~judged & column.has_value].mean() * judged.sum() / max(broken, 1)
        return bool(1 / 2 <= rate <= 2)

    def _narrowed(
        self, rule: Candidate, outvoted: Proposals, slips: Proposals, blank: Proposals
    ) -> list[Candidate]:
        """The whole group still votes, but only on the values that are slips in every group."""
        column, read = self._population.columns[rule.target], f"x.{name_in_rule(rule.target)}"
        denied = {
            column.keys[row]
            for row, new in outvoted.items()
            if row not in slips or self._known(rule, row, new) is False
        }
        rows = [row for row in slips if column.keys[row] not in denied]
        values = [*map(column.value, rows)]
        values += [v for each in self._placeholders(rule) * bool(blank) for v in each.operands]
        listed = {value_in_rule(v) for v in values if v is not None and str(v).isprintable()}
        tests = [f"{read} is null"] * bool(blank)
        tests += [f"{read} in [{', '.join(sorted(listed)[:_MOST_LISTED])}]"] * bool(listed)
        if not tests:
            return []
        where = [*rule.where, f"({' or '.join(tests)})" if len(tests) > 1 else tests[0]]
        counts = ((len(rows), "mistyped"), (len(blank), "empty"))
        cells = " and ".join(f"{count:,} {what}" for count, what in counts if count)
        remark = f"it mends only the cells that are plainly wrong: {cells}"
        return [replace(rule, name=f"{rule.name}_mended", where=where, fixes=True, remark=remark)]

    def _placeholders(self, rule: Candidate) -> list[Candidate]:
        return [each for each in self._suspects.formats if each.target == rule.target and each.fix]

    def _keep_placeholders_out(self, rule: Candidate) -> None:
        for other in self._placeholders(rule):
            listed = ", ".join(sorted(map(value_in_rule, other.operands)))
            rule.where = [*rule.where, f"y.{name_in_rule(rule.target)} not in [{listed}]"]
        self._leave_placeholders_to(rule)

    def _leave_placeholders_to(self, rule: Candidate) -> None:
        """A cell is fixed only once, so one that the rule can fill must not be emptied first."""
        for other in self._placeholders(rule):
            other.remark += "; it only reports, as another rule fills them" * other.fixes
            other.fixes = False

    def _known(self, rule: Candidate, row: int, new: object) -> bool | None:
        return self._questions.known(self._population, row, rule.target, new)

    def _confirmed(
        self, rule: Candidate, outvoted: Proposals, doubtful: Proposals, *, is_plain: bool
    ) -> bool:
        """One `no` from the user stops a rule's fixes, and a few times `yes` allow them."""
        answers = {row: self._known(rule, row, new) for row, new in outvoted.items()}
        if False in answers.values() or is_plain:
            return False not in answers.values()
        enough = min(_ENOUGH_ANSWERS, len(doubtful))
        agreed = {row for row in doubtful if answers[row]}
        for row in np.random.default_rng(1).permutation([*doubtful])[: 2 * enough].tolist():
            if len(agreed) < enough:
                answer = self._questions.ask(self._population, row, rule.target, doubtful[row])
                if answer is False:
                    return False
                agreed |= {row} if answer else set()
        return len(agreed) >= enough > 0


def _pass_over_blanks(rule: Candidate) -> None:
    rule.where = [*rule.where, f"x.{name_in_rule(rule.target)} is not null"]


def _only_report(rule: Candidate, restored: float, reason: str) -> None:
    rule.fixes, rule.remark = False, f"{_figure(restored)}; it only reports, as {reason}"


def _figure(restored: float) -> str:
    if not restored:
        return "too few held-out rows bear it out"
    return f"it restores {restored:.1%} of the held-out values"


def _doubt(left: Proposals) -> str:
    if len(left) > 1:
        return f"the {len(left):,} values that it would replace may be true exceptions"
    return "the value that it would replace may be a true exception" if left else "it is untested"
