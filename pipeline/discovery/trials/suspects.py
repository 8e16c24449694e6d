"""Tells which of the cells that break a rule show some other sign of being errors."""

import functools
import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import OSA, Prefix

from ....kernels.jit import Array
from ....storage.memory.values import Value
from ...engine import Engine
from ...rules.parser import parse_rules
from ...rules.text_patterns import compiled
from ...state.announced import Announced
from ..context import Context
from ..formats.placeholders import is_placeholder
from ..populations import Population
from ..search import Candidate, Goals
from ..slips import is_abbreviation, is_other_name, is_slip, is_variant
from .strays import look_random

Proposals = dict[int, Value]  # by row
Pairs = dict[int, tuple[Value, Value]]  # by row: its value, and the one that is put forward

RESTORED_TO_FILL = 0.98
_LEAST_TESTED, _MOST_BLANKS, _MOST_BLANKS_AMONG_ERRORS, _MOST_KNOWN = 5, 0.2, 0.4, 2000
_SCATTERED, _SHORTEST_NUMBER, _ERRORS_A_ROW = 3, 5, 0.002


class Suspects:
    """`rules` are all that were counted on the population, and `formats` are what tidied it."""

    def __init__(
        self, population: Population, held_out: Array, rules: Sequence[Candidate],
        formats: Sequence[Candidate], goals: Goals,
    ) -> None:  # fmt: skip
        self.population, self.context, self._held_out = population, Context(population), held_out
        self._peers = {(rule.given, rule.target): rule for rule in rules if rule.kind == "peers"}
        self.formats = [rule for rule in formats if rule.label == population.label]
        # To ask for a lower confidence is to say that so much of the data may be wrong.
        self._said_wrong = (1 - goals.confidence) * (goals.confidence < Goals.confidence)
        self._copies = [rule for rule in rules if rule.kind == "copy" and rule.fixes]

    @functools.cached_property
    def has_errors(self) -> bool:
        """Tell whether errors are known to get in. A placeholder may be a custom, and so may odd
        values in one attribute, such as a cost that another site bears."""
        mending = (rule for rule in self.formats if rule.fixes and not (rule.fix or rule.form))
        cells = sum(rule.cells for rule in mending)
        cells += sum((rule.agreement == 0).sum() for rule in self._copies)
        if self._said_wrong or cells >= max(_SCATTERED, _ERRORS_A_ROW * len(self.population)):
            return True
        odd = (r for r in self._peers.values() if self._wrong(r).any() or self._has_strays(r))
        return len({rule.target for rule in odd}) > 1

    def _has_strays(self, rule: Candidate) -> bool:
        return look_random(
            rule, self.population.columns[rule.target], self.context, self._said_wrong
        )

    def proposals(self, rule: Candidate) -> tuple[Proposals, Proposals]:
        """Return what the rule would write in place of a value, and where there is none."""
        population, column = self.population, self.population.columns[rule.target]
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

    def mask(self, rows: Iterable[int]) -> Array:
        mask = np.zeros(len(self.population), np.bool_)
        mask[[*rows]] = True
        return mask

    def restored(self, rule: Candidate, broken: Iterable[int], errors: Iterable[int] = ()) -> float:
        """Return how often the rule gives a held-out value back, of the times that it gives any.
        No row has a vote on its own value, so this is as if each were hidden in turn."""
        tested, is_broken = self._held_out & ~self.mask(errors), self.mask(broken)
        right, wrong = (int((tested & rows).sum()) for rows in (rule.agreement > 0.5, is_broken))
        return right / (right + wrong) if right >= _LEAST_TESTED else 0

    def is_established(self, rule: Candidate) -> Array:
        """Tell for each row whether its value is one that some group agrees on."""
        keys = self.population.columns[rule.target].keys
        return np.isin(keys, keys[rule.agreement >= 0.5])

    def slips(self, rule: Candidate, outvoted: Proposals) -> Proposals:
        """Find the outvoted values that no group agrees on, and that show how they went wrong."""
        column, established = self.population.columns[rule.target], self.is_established(rule)
        values = {row: column.value(row) for row in outvoted if not established[row]}
        odd = {row: (value, outvoted[row]) for row, value in values.items() if value is not None}
        slips = {r for r, pair in odd.items() if is_slip(*pair, is_repeated=column.sizes[r] > 2)}
        if _are_mistyped([p for r, p in odd.items() if r not in slips], len(outvoted) - len(slips)):
            slips = {*odd}
        slips -= self._nearer_another(rule, {row: odd[row] for row in slips})
        # These do not show what was meant, so the rule has to be one that could fill a blank.
        vague = {row for row, pair in odd.items() if self._is_vague(rule, *pair)}
        if rule.is_of_reports or self.restored(rule, outvoted, slips | vague) >= RESTORED_TO_FILL:
            slips |= vague
        if not rule.is_of_reports:  # one source's own form is no exception
            slips -= {*np.flatnonzero(self.context.singled_out(self.mask(slips), {rule.target}))}
        slips |= {row for row, pair in odd.items() if self._has_next_cell(row, *pair)}
        is_scattered = len({column.keys[row] for row in slips}) >= _SCATTERED
        return {row: outvoted[row] for row in sorted(slips) if is_scattered or self.has_errors}

    def _is_vague(self, rule: Candidate, value: Value, usual: Value) -> bool:
        if not isinstance(value, str):
            return False
        forms = (compiled(f.form) for f in self.formats if f.target == rule.target and f.form)
        return (
            is_placeholder(value)
            or not isinstance(usual, str)
            or (self.has_errors and is_other_name(value, usual))
            or any(form.fullmatch(usual) and not form.fullmatch(value) for form in forms)
        )

    def _nearer_another(self, rule: Candidate, pairs: Pairs) -> set[int]:
        """Find the slips that were made in a true exception: 48O among 400s is 480."""
        column = self.population.columns[rule.target]
        rows = np.flatnonzero(column.sizes > 2 if pairs else ())
        rows = rows[np.unique(column.keys[rows], return_index=True)[1]][:_MOST_KNOWN]
        known = [str(column.value(row)) for row in rows.tolist()]

        @functools.cache
        def is_nearer(text: str, usual: str) -> bool:
            if is_variant(text, usual) or is_abbreviation(text, usual):
                return False
            most = max(OSA.distance(text, usual) - 1, 0)
            near = process.extract(text, known, scorer=OSA.distance, score_cutoff=most, limit=2)
            return any(other != text and counts[other] > counts.get(text, 0) for other, *_ in near)

        counts = dict(zip(known, column.sizes[rows].tolist(), strict=True))
        texts = ((row, old, new) for row, (old, new) in pairs.items() if isinstance(old, str))
        return {row for row, old, new in texts if is_nearer(old, str(new))}

    def _has_next_cell(self, row: int, value: Value, usual: Value) -> bool:
        """Tell whether a value is the usual one with the value of an empty cell stuck to it."""
        if not (isinstance(value, str) and isinstance(usual, str) and value.startswith(usual)):
            return False
        number = self.population.facts.graph.texts[value[len(usual) :].lstrip(" ,;")]
        empty = (c for c in self.population.columns.values() if c.is_text and not c.has_value[row])
        return any((column.bits == number).any() for column in empty)

    def misplaced(self, rule: Candidate, outvoted: Proposals) -> set[int]:
        """Find the values that belong to other rows, and the rows whose key is what is wrong."""
        found = self._wrong(rule)
        if outvoted and self._has_strays(rule):
            found |= self.is_established(rule)
        for key in rule.given:
            found |= self._wrong(self._peers.get((frozenset([rule.target]), key)))
        rows = {row for row in outvoted if found[row]}
        return rows if rows and self.has_errors else set()

    def _wrong(self, rule: Candidate | None) -> Array:
        """Find the outvoted rows with a third attribute that fits their key and not their value."""
        found = self.mask(())
        for (given, third), other in self._peers.items() if rule else ():
            if rule and given == {rule.target} and (by_key := self._peers.get((rule.given, third))):
                found |= (rule.agreement < 0.5) & (other.agreement < 0.5) & (by_key.agreement > 0.5)
        return found

    def are_gaps(self, rule: Candidate, blank: Proposals) -> bool:
        """A blank is meant if there are many, or if some kind of row has them. So is one that would
        get the row's own name, as the manager of a department's manager would."""
        judged, blanks = ~np.isnan(rule.agreement), self.mask(blank)
        most = _MOST_BLANKS_AMONG_ERRORS if self.has_errors else _MOST_BLANKS
        if not blank or len(blank) > most * (len(blank) + judged.sum()):
            return False
        some = [*blank.items()][:_MOST_KNOWN]
        names = (
            c for c in self.population.columns.values() if c.is_text and 2 * c.distinct > c.count
        )
        if any(
            2 * sum(column.value(row) == new for row, new in some) > len(some) for column in names
        ):
            return False
        return not self.context.explains(blanks, {rule.target}, judged | blanks)


def _are_mistyped(pairs: list[tuple[Value, Value]], outvoted: int) -> bool:
    """Long numbers can differ by one digit by right, but not nearly all of them, in any place."""
    texts = ((str(old), str(new)) for old, new in pairs if not re.match(r"\d{4}-", str(new)))
    near = [(a, b) for a, b in texts if len(b) >= _SHORTEST_NUMBER and OSA.distance(a, b) == 1]
    places = Counter(len(new) - Prefix.similarity(old, new) for old, new in near)
    are_scattered = len(places) >= _SCATTERED and 2 * max(places.values()) <= len(near)
    return len({*near}) > _SCATTERED and len(near) >= 0.9 * outvoted and are_scattered
