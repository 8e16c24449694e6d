"""Counts how often a pattern's predictions came true, and accepts those that meet the goals."""

import functools
import itertools
import math
import random
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from ...operators.predictions.occurrences import Matcher
from ...rules.parser import parse_rules
from ..search import Clock, Goals
from .chronicle import Chronicle, Happening
from .creator import rounded_up
from .patterns import VARIABLES, Head, Pattern

_SAMPLE = 200  # of a longer pattern's events, which are counted first
_MOST_MATCHES = 1000  # of one event; a pattern with more would flood its readers
_COVERED = 0.95  # of the delays, by the window
_SIGMAS = 3
_LEAST_SUPPORT = 20


class Forecast(NamedTuple):
    pattern: Pattern
    head: Head
    window_s: int
    support: int  # designated events with a confirmed prediction
    confirmed: int
    predictions: int


class _Tally(NamedTuple):
    predictions: int
    confirmations: dict[Head, Array]  # rows of the delay, and the designated event's number
    is_whole: bool

    def rate(self, head: Head, window_s: int) -> float:
        rows = self.confirmations.get(head)
        return 0 if rows is None else np.count_nonzero(rows[:, 0] <= window_s) / self.predictions


class Critic:
    def __init__(self, chronicle: Chronicle, horizon_s: int, goals: Goals, clock: Clock) -> None:
        self._chronicle, self._horizon_s, self._goals = chronicle, horizon_s, goals
        self._clock, self._support = clock, goals.support or _LEAST_SUPPORT
        self._chance = functools.cache(chronicle.chance)
        self._tally = functools.lru_cache(2000)(self._counted)

    def forecasts(self, pattern: Pattern) -> Iterator[Forecast]:
        tally = self._tally(pattern)
        for head, rows in tally.confirmations.items() if tally.is_whole else ():
            if len(rows) < max(self._support, self._goals.confidence * tally.predictions):
                continue
            usual_s = int(np.quantile(rows[:, 0], _COVERED, method="higher"))
            window_s = min(rounded_up(usual_s), self._horizon_s)
            if tally.rate(head, window_s) < self._goals.confidence:
                window_s = min(rounded_up(int(rows[:, 0].max())), self._horizon_s)
            events = rows[rows[:, 0] <= window_s, 1]
            support = len(np.unique(events))
            found = Forecast(pattern, head, window_s, support, len(events), tally.predictions)
            if support >= self._support and self._says_more(found):
                yield found

    def _says_more(self, found: Forecast) -> bool:
        """Tell whether it beats chance, and each pattern with an edge fewer."""
        pattern, head, window_s, _, confirmed, predictions = found
        is_loop = pattern.ends[0] == pattern.ends[1]
        rates = [self._chance(head.label, window_s, is_loop=is_loop)] + [
            self._tally(part).rate(Head(head.label, head.is_forward != is_swapped), window_s)
            for part, is_swapped in pattern.parts()
        ]
        rate = max(rates)
        return confirmed > predictions * rate + _SIGMAS * math.sqrt(predictions * rate * (1 - rate))

    def _counted(self, pattern: Pattern) -> _Tally:
        events = self._chronicle.events[pattern.edges[0].label]
        rule = parse_rules(pattern.text("candidate", Head("any", True), 1))[0]
        matcher = Matcher(rule, rule.edges[0])
        if len(pattern.edges) > 1 and len(events) > 2 * _SAMPLE:
            first = self._count(pattern, matcher, random.Random(0).sample(events, _SAMPLE))
            best = max(map(len, first.confirmations.values()), default=0)
            if (
                first.predictions >= _SAMPLE
                and 2 * best < self._goals.confidence * first.predictions
            ):
                return first._replace(is_whole=False)
        return self._count(pattern, matcher, events)

    def _count(self, pattern: Pattern, matcher: Matcher, events: list[Happening]) -> _Tally:
        chronicle, (one, other) = self._chronicle, (VARIABLES[end] for end in pattern.ends)
        made, rows = set[tuple[int, int, int]](), defaultdict[Head, list[tuple[int, int]]](list)
        for number, (now_s, src, _, dst) in enumerate(events):
            matches = matcher.matches(src, dst, now_s, chronicle.ends, chronicle.fits)
            pairs = [(m[one], m[other]) for _, m in itertools.islice(matches, _MOST_MATCHES + 1)]
            if len(pairs) > _MOST_MATCHES or not self._clock.allows_more():
                return _Tally(0, {}, False)
            for near, far in pairs:
                if (now_s, near, far) in made or (near == far and one != other):
                    continue
                made.add((now_s, near, far))
                later = chronicle.between(near, far, now_s + 1, now_s + self._horizon_s)
                firsts = {(label, start == near): t for t, start, label, _ in reversed(later)}
                for head, second in firsts.items():
                    rows[Head(*head)].append((second - now_s, number))
        wanted = {h: np.array(some) for h, some in rows.items() if self._goals.wants(None, h.label)}
        return _Tally(len(made), wanted, True)
