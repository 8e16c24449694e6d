"""The names in rules that the data does not have. Such a rule is silent, and looks satisfied."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from rapidfuzz import process
from rapidfuzz.distance import OSA

from ..rules.routes import labels_in
from ..rules.syntax import ID, Rule, reads_of
from .reads import NOTES, needed_by
from .survey import Survey
from .wording import Advice, listed, literal, quoted

LABEL, EDGE_LABEL, ATTRIBUTE = "label", "edge label", "attribute"

_MOST_COMPARED, _MOST_FOLDED = 5000, 12
_SHORTEST_WITH_SLIP, _SHORTEST_WITH_TWO_SLIPS = 4, 9


class Lack(NamedTuple):
    kind: str  # of a name, or the attribute of which it is a value
    name: str
    is_value: bool = False


Users = Mapping[Lack, Iterable[str]]  # the names of rules


def unknown_names(rules: Sequence[Rule], survey: Survey) -> tuple[list[Advice], set[str], Users]:
    """Return the warnings of likely slips, the rules that have those, and what else is lacking."""
    known = {LABEL: survey.labels, ATTRIBUTE: survey.attributes, EDGE_LABEL: survey.edge_labels}
    users, needers = (defaultdict[Lack, dict[str, None]](dict) for _ in range(2))
    for scope in (scope for rule in rules for scope in rule.scopes):
        for name, is_needed in _names_in(scope):
            if name.name not in known[name.kind]:
                users[name][scope.name] = None
                if is_needed:
                    needers[name][scope.name] = None
    # The data need not have an edge that is deduced or predicted, but a near miss may be a slip.
    made = {str(rule.then.link.route) for rule in rules if rule.predicts and rule.then.link}
    candidates = {kind: sorted(names)[:_MOST_COMPARED] for kind, names in known.items()}
    slips, slipped, lacks = [], set[str](), dict[Lack, Iterable[str]]()
    for lack, using in users.items():
        if meant := slip_for(lack.name, candidates[lack.kind]):
            text = f"the data has no {lack.kind} {quoted(lack.name)} (used by {listed(using)})"
            slips.append(
                Advice(frozenset([(lack, meant)]), f"{text}; did you mean {quoted(meant)}?")
            )
            slipped.update(using)
        elif lack in needers and not (
            lack.kind == EDGE_LABEL and lack.name in made | survey.deduced
        ):
            lacks[lack] = needers[lack]
    return slips, slipped, lacks


def _names_in(rule: Rule) -> Iterator[tuple[Lack, bool]]:
    """Also say whether the rule needs each. `is null` and `coalesce` expect one to be missing."""
    far_labels = (part.link.far_label for part in rule.parts if part.link)
    for label in filter(None, [*rule.labels.values(), *far_labels]):
        yield Lack(LABEL, label), True
    for label in (label for route in rule.routes for label in labels_in(route)):
        yield Lack(EDGE_LABEL, label), True
    tests = [*rule.where, rule.then, *filter(None, [rule.best])]
    allowing = "is null", "is not null", "coalesce", "joined"
    expected = [p for p in rule.parts if p.operator in allowing]
    needed = {*needed_by(*tests), *(set(reads_of(*tests)) - set(reads_of(*expected)))}
    for read in (read for read in reads_of(*rule.expressions) if read.attribute != ID):
        is_note = read.attribute.endswith(NOTES)
        yield Lack(ATTRIBUTE, read.attribute), read in needed and not is_note


def folded(lacks: Users) -> list[Advice]:
    """Put all that a site simply does not have into one line."""
    if not lacks:
        return []
    groups = defaultdict[str, list[str]](list)
    for kind, name, is_value in lacks:
        groups[f"{quoted(kind)} of" if is_value else kind].append(
            literal(name) if is_value else quoted(name)
        )
    parts = (f"no {kind} {listed(names, 'or', _MOST_FOLDED)}" for kind, names in groups.items())
    using = dict.fromkeys(name for names in lacks.values() for name in names)
    text = f"the data has {listed(parts, most=5)} (used by {listed(using)})"
    return [Advice(frozenset(lacks), f"{text}; that is fine if the site has no such thing")]


def slip_for(name: str, known: Sequence[str]) -> str | None:
    """Return the known name that this one misspells, and never one that means something else.

    So `battery_low` is no slip for `battery`, nor `phase_a` for `phase_b`, nor `co2` for `co`.
    """
    near = process.extract(name, known, scorer=OSA.distance, processor=_squeezed, score_cutoff=2)
    return next((other for other, _, _ in near if _is_slip(name, other)), None)


def _words(name: str) -> list[str]:
    return re.findall(
        r"[^\W\d_]+|\d+|[^\w\s-]", re.sub(r"([a-z])([A-Z])", r"\1 \2", name).casefold()
    )


def _squeezed(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).casefold()


def _is_slip(name: str, other: str) -> bool:
    if re.findall(r"-?\d+", name) != re.findall(r"-?\d+", other):
        return False
    if _squeezed(name) == _squeezed(other):
        return True
    words, others = _words(name), _words(other)
    differing = [pair for pair in zip(words, others, strict=False) if pair[0] != pair[1]]
    if len(words) != len(others) or len(differing) != 1:
        return False
    short, long = sorted(differing[0], key=len)
    if len(long) < _SHORTEST_WITH_SLIP:
        return False
    if OSA.distance(short, long) == 1:  # but `roof` is a word of its own beside `room`
        return len(long) > _SHORTEST_WITH_SLIP or len(short) < len(long) or {*short} == {*long}
    return len(long) >= _SHORTEST_WITH_TWO_SLIPS and short[:2] == long[:2]  # not `un-` or `in-`
