"""Lowers the confidence that a rule needs, where the data shows that errors are why it is low."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ..populations import Column, Population
from ..search import Candidate
from .suspects import Suspects

_LEAST_TARGETS, _MOST_CHANCE, _LEAST_BLANKS, _RESTORED = 3, 0.1, 0.05, 0.95


def adapted(
    held: Sequence[Candidate], weak: Sequence[Candidate], suspects: Suspects
) -> Iterator[Candidate]:
    """Yield those of the `weak` rules that are kept. Of those that `held`, some may be marked."""
    by_key, settled = defaultdict(list), {rule.target for rule in held if rule.kind == "peers"}
    for rule in (rule for rule in (*held, *weak) if rule.kind == "peers"):
        by_key[rule.given].append(rule)
    for rules in sorted(by_key.values(), key=lambda rules: -sum(each.support for each in rules)):
        if any(rule in weak for rule in rules) and (source := _source(suspects.population, rules)):
            for rule in rules:
                rule.is_of_reports = rule.is_adapted = True
                rule.notice = (
                    f"The rows are reports of one {min(rule.given)} from each {source}, and they "
                    "often disagree. So the confidence was lowered, and the majority decides. "
                    "Where most of them are wrong, so is the fix."
                )
            yield from (rule for rule in rules if rule in weak)
            return
    for rule in sorted(weak, key=lambda rule: -(rule.confidence or 0)):
        if rule.target not in settled and _fails_by_slips(rule, suspects):
            rule.is_adapted = True
            rule.notice = (
                f"Many cells of {rule.target} are mistyped, so the confidence was lowered."
            )
            settled.add(rule.target)
            yield rule


def _fails_by_slips(rule: Candidate, suspects: Suspects) -> bool:
    """Tell whether the rule would hold, were it not for cells that are plainly wrong."""
    is_alone = rule.agreement == 0
    if 2 * (is_alone & ~suspects.is_established(rule)).sum() < (rule.agreement < 0.5).sum():
        return False
    outvoted, _ = suspects.proposals(rule)
    slips = suspects.slips(rule, outvoted)
    return 2 * len(slips) > is_alone.sum() and suspects.restored(rule, outvoted, slips) >= _RESTORED


def _source(population: Population, rules: list[Candidate]) -> str | None:
    """Name the attribute that tells who reported a row, if the rows are reports of one thing.

    Then the key accounts for most of the attributes, which have many values and some gaps, and each
    source has each key once. A day or a number is no source, since things change over time.
    """
    columns, [key] = population.columns, rules[0].given
    targets = {rule.target for rule in rules if _chance(columns[rule.target]) < _MOST_CHANCE}
    others = [
        n for n, c in columns.items() if n not in {key, *targets} and c.distinct < 0.9 * c.count
    ]
    blanks = np.mean([~columns[name].has_value for name in targets]) if targets else 0
    if (
        key not in columns
        or len(targets) < max(_LEAST_TARGETS, 2 * len(others))
        or blanks < _LEAST_BLANKS
    ):
        return None
    for name in (name for name in others if columns[name].is_text):
        pairs = np.unique(np.stack([columns[key].keys, columns[name].keys]), axis=1).shape[1]
        is_time = (
            np.mean(
                [
                    any(map(str.isdigit, text)) and not text[0].isalpha()
                    for text in columns[name].texts()
                ]
            )
            > 0.5
        )
        if pairs >= 0.95 * len(population) and not is_time:
            return name
    return None


def _chance(column: Column) -> float:
    return float(column.sizes[column.has_value].mean() / column.count)
