"""Lowers the confidence that a rule needs, where the data shows that errors are why it is low."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..populations import Column
from ..search import Candidate, Goals
from .suspects import Suspects

_LEAST_TARGETS, _MOST_CHANCE, _LEAST_BLANKS = 3, 0.1, 0.05
_RESTORED, _LAST_RESORT = 0.95, 0.6


def adapted(
    held: Sequence[Candidate], weak: Sequence[Candidate], suspects: Suspects, *, may_lower: bool
) -> list[Candidate]:
    """Return those of the `weak` rules that are kept. Of those that `held`, some may be marked."""
    held = [rule for rule in held if rule.kind == "peers"]
    weak = sorted(weak, key=lambda rule: -(rule.confidence or 0))
    kept = _of_reports(held, weak, suspects)
    if not may_lower:
        return []
    if kept is None:
        kept = _mistyped({rule.target for rule in held}, weak, suspects)
    if not (held or kept):
        best = {r.target: r for r in reversed(weak) if (r.confidence or 0) >= _LAST_RESORT}
        for rule in (kept := [*best.values()]):
            rule.notice = "No dependency holds for nine rows in ten."
    for rule in kept:
        rule.is_adapted = True
    return kept


def _of_reports(
    held: list[Candidate], weak: list[Candidate], suspects: Suspects
) -> list[Candidate] | None:
    by_key = defaultdict(list)
    for rule in (rule for rule in (*held, *weak) if len(rule.given) == 1):
        by_key[min(rule.given)].append(rule)
    for key, rules in sorted(by_key.items(), key=lambda each: -sum(r.support for r in each[1])):
        is_dirty = any(rule in weak or (rule.confidence or 0) < Goals.confidence for rule in rules)
        if is_dirty and (source := _source(key, rules, suspects)):
            for rule in rules:
                rule.is_of_reports = True
                rule.notice = (
                    f"The rows are reports of one {key} from each {source}, and they often "
                    "disagree. The majority decides, and where it is wrong, so is the fix."
                )
            for rule in (rule for rule in held if rule.target == key):
                rule.fixes, rule.remark = False, "it only reports, as it rests on what is reported"
            return [rule for rule in rules if rule in weak]
    return None


def _mistyped(settled: set[str], weak: list[Candidate], suspects: Suspects) -> list[Candidate]:
    kept = dict[str, Candidate]()
    for rule in weak:
        if rule.target not in settled | kept.keys() and _fails_by_slips(rule, suspects):
            kept[rule.target] = rule
            rule.notice = f"Many cells of {rule.target} are mistyped."
    return [*kept.values()]


def _fails_by_slips(rule: Candidate, suspects: Suspects) -> bool:
    """Tell whether the rule would hold, were it not for cells that are plainly wrong."""
    is_alone = rule.agreement == 0
    if 2 * (is_alone & ~suspects.is_established(rule)).sum() < (rule.agreement < 0.5).sum():
        return False
    outvoted, _ = suspects.proposals(rule)
    slips = suspects.slips(rule, outvoted)
    return 2 * len(slips) > is_alone.sum() and suspects.restored(rule, outvoted, slips) >= _RESTORED


def _source(key: str, rules: list[Candidate], suspects: Suspects) -> str | None:
    """Name the attribute that tells who reported a row, if the rows are reports of one thing.

    Then the key accounts for most of the attributes, which have many values and some gaps, and each
    source has each key once. A day is no source, since things change over time. Numbers may differ
    by right, as the prices of several suppliers do.
    """
    columns = suspects.population.columns
    varied = [rule.target for rule in rules if _chance(columns[rule.target]) < _MOST_CHANCE]
    texts = [name for name in varied if not columns[name].is_numeric or suspects.has_errors]
    repeating = (name for name, column in columns.items() if column.distinct < 0.9 * column.count)
    others = [name for name in repeating if name not in (key, *varied)]
    if key not in columns or len(texts) < max(_LEAST_TARGETS, 2 * len(others)):
        return None
    if np.mean([~columns[name].has_value for name in varied]) < _LEAST_BLANKS:
        return None
    for name in (name for name in others if columns[name].is_text):
        pairs = np.unique(np.stack([columns[key].keys, columns[name].keys]), axis=1).shape[1]
        is_time = np.mean([text[:1].isdigit() for text in columns[name].texts()]) > 0.5
        if pairs >= 0.95 * len(suspects.population) and not is_time:
            return name
    return None


def _chance(column: Column) -> float:
    return float(column.sizes[column.has_value].mean() / column.count)
