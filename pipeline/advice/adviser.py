"""Gathers the warnings, so that one cause gives one warning."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence

from ...storage.errors import printable
from ...storage.memory.graph import Graph
from ...storage.memory.reclaim import size_of
from ..memory_limit import room_bytes
from ..rules.syntax import Rule
from ..state.view import View
from .comparisons import contradictions, empty_ranges, kinds_at_odds
from .coverage import uncovered
from .fixes import unguarded_aggregates
from .guards import absent_texts, unknown_guards
from .limits import out_of_reach
from .names import ATTRIBUTE, Lack, folded, unknown_names
from .patterns import no_match, wrong_arrows
from .reads import needed_by, scopes_of
from .survey import Survey, fits
from .wording import Advice, Finding, listed

MOST_WARNINGS = 20
_GRAPH_PER_SURVEY = 3  # in memory
_NO_ROOM = "there is too little memory to look for rules that do not fit the data"


class Adviser:
    """Ask one again and again about the same rules, as their data changes."""

    def __init__(self, rules: Sequence[Rule]) -> None:
        self.rules = rules
        self._have_matched: set[str] = set()  # so that `state = 'on'` is no news at each 'off'

    def advice(self, graph: Graph | None = None, view: View | None = None) -> list[Advice]:
        """Without any data, only the rules themselves are looked at."""
        has_data = graph is not None and graph.vertex_count > 0
        if graph and has_data and size_of(graph) // _GRAPH_PER_SURVEY < room_bytes():
            found = self._on_data(Survey(graph, self.rules, view))
        else:
            found = _merged({rule.name: [*_in_comparisons(rule, None)] for rule in self.rules})
            found += [Advice(frozenset(["memory"]), _NO_ROOM)] * has_data
        found += _merged({r.name: unguarded_aggregates(r, self.rules) for r in self.rules})
        if len(found) > MOST_WARNINGS:
            rest = f"there are {len(found) - MOST_WARNINGS + 1:,} more warnings about the rules"
            found = [*found[: MOST_WARNINGS - 1], Advice(frozenset(["more"]), rest)]
        return [each._replace(text=printable(each.text)) for each in found]

    def _on_data(self, survey: Survey) -> list[Advice]:
        slips, slipped, unknown = unknown_names(self.rules, survey)
        lacks = {lack: dict.fromkeys(users) for lack, users in unknown.items()}
        idle = {name for users in lacks.values() for name in users}
        findings: dict[str, list[Finding]] = {}
        for rule in self.rules:
            found = findings[rule.name] = [*_in_comparisons(rule, survey)]
            if rule.name in slipped:
                continue
            for scope in scopes_of(rule):
                for attribute, finding in unknown_guards(scope, survey):
                    found.append(finding)
                    lacks.get(Lack(ATTRIBUTE, attribute), {}).pop(rule.name, None)
            found += wrong_arrows(rule, survey)
            if found or rule.name in idle:
                continue
            found += no_match(rule, survey)
            if found or rule.name in self._have_matched:
                continue
            for each in (absent := [*absent_texts(rule, survey)]):
                if isinstance(each, Lack):
                    lacks.setdefault(each, {})[rule.name] = None
                else:
                    found.append(each)
            if not absent and fits(survey.places(rule, needed_by(*rule.where))):
                self._have_matched.add(rule.name)
        faulty = slipped | {name for name, found in findings.items() if found}
        return [
            *slips,
            *_merged(findings),
            *uncovered(self.rules, faulty, idle, survey),
            *folded({lack: users for lack, users in lacks.items() if users}),
        ]


def name_warnings(rules: Sequence[Rule], graph: Graph) -> list[str]:
    """Warn only of the names that the graph lacks."""
    if not graph.vertex_count:
        return []
    slips, _, lacks = unknown_names(rules, Survey(graph, rules))
    return [printable(each.text) for each in (*slips, *folded(lacks))]


def _in_comparisons(rule: Rule, survey: Survey | None) -> Iterator[Finding]:
    for scope in scopes_of(rule):
        yield from empty_ranges(scope, survey)
        yield from contradictions(scope)
        yield from out_of_reach(scope)
        yield from kinds_at_odds(scope, survey)


def _merged(findings: Mapping[str, Iterable[Finding]]) -> list[Advice]:
    causes: dict[Hashable, tuple[str, dict[str, None]]] = {}
    for name, found in findings.items():
        for cause, text in found:
            causes.setdefault(cause, (text, {}))[1][name] = None
    merged = []
    for cause, (text, (first, *others)) in causes.items():
        also = f" (and likewise in {listed(others)})" if others else ""
        merged.append(Advice(frozenset([cause]), f"in the rule {first}{also}, {text}"))
    return merged
