"""A cover: no rule in it follows from the others."""

from collections.abc import Sequence

from .search import Candidate


def cover(rules: Sequence[Candidate]) -> list[Candidate]:
    """Take one label's rules. The least trustworthy are the first to be tried for leaving out."""
    for rule in sorted(rules, key=_trust):
        if any(_overrules(other, rule) for other in rules):
            rules = [other for other in rules if other is not rule]
    kept = [rule for rule in rules if rule.kind != "tolerance"]
    tolerances = [rule for rule in rules if rule.kind == "tolerance"]
    for target in dict.fromkeys(rule.target for rule in tolerances):
        kept.append(_most_local([rule for rule in tolerances if rule.target == target]))
    for rule in sorted(rules, key=_trust):
        others = [other for other in kept if other is not rule]
        if (
            rule.kind == "peers"
            and not rule.is_of_reports
            and rule.target in _closure(rule.given, others)
        ):
            kept = others
    return kept


def _trust(rule: Candidate) -> tuple:
    return -len(rule.given), rule.confidence, rule.support


def _overrules(rule: Candidate, other: Candidate) -> bool:
    """Where a name that two sites share outvotes a value, the site's id upholds it."""
    if not (rule.kind == other.kind == "peers" and rule.target == other.target):
        return False
    if rule.is_of_reports or other.is_of_reports:
        return not other.is_of_reports
    upheld = ((other.agreement < 0.5) & (rule.agreement > 0.5)).sum()
    lost = ((rule.agreement < 0.5) & (other.agreement > 0.5)).sum()
    if rule.is_by_code > other.is_by_code and len(rule.given) <= len(other.given):
        return upheld >= lost and rule.support >= 0.9 * other.support
    return upheld > 2 * lost + 1 and 2 * rule.support > other.support


def _closure(given: frozenset[str], rules: Sequence[Candidate]) -> set[str]:
    """Return what two vertices must share if they share these terms, and the rules hold."""
    shared, exact = set(given), [rule for rule in rules if rule.kind in ("copy", "peers")]

    def is_shared(key: str) -> bool:  # two that share a path's start share its end
        return key in shared or any(
            key.startswith(f"{each}\n") for each in given if each[0] == "\n"
        )

    while more := {r.target for r in exact if all(map(is_shared, r.given))} - shared:
        shared |= more
    return shared


def _most_local(tolerances: list[Candidate]) -> Candidate:
    """Small groups follow local conditions, and a reading has few others to be judged with."""
    least, most = (
        min(each.operands[0] for each in tolerances),
        max(each.support for each in tolerances),
    )
    tight = [each for each in tolerances if each.operands[0] <= 1.5 * least]
    wide = [each for each in tight if each.support >= most / 2] or tight
    fewest = min(each.partners for each in wide)
    return max(
        (each for each in wide if each.partners <= 1.5 * fewest), key=lambda each: each.support
    )
