"""Makes a prediction when an occurrence completes a match, and ends it as confirmed or missed."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ....kernels.graph.pools import MOVE_EDGE, NO_TIME, SET_EDGE
from ....kernels.operators.series import PASSED_OVER, SECOND
from ....kernels.values import BOOLEAN
from ....storage.disk.history import Occurrence
from ...execution.bytecode import Bytecode
from ...execution.scoring import values_of
from ...execution.scratch import Scratch
from ...planner.predicate_order import identity_of
from ...rules.syntax import PatternEdge, Rule, Window, is_anonymous
from ...state.announced import Announced, Event, Findings, Key, Turn, key_of, vertices_of
from ...state.view import NOTHING, Changes
from ..base import MOST_SHOWN, Context, Operator, Phase, Step
from ..timetable import Timetable
from .occurrences import Ends, Match, Matcher, Occurrences, first_within

ENDED = "ended"  # starts the mark of a prediction that another match could make again

_MOST_WITNESSES = 3

_Edge = tuple[str, str, str]


class _Forecast(NamedTuple):
    """A rule, ready to run."""

    rule: Rule
    edge: PatternEdge  # that of `then`
    window: Window  # and its window
    latest_s: int  # after the designated occurrence, of those in its pattern
    code: np.ndarray | None  # of `where`


def predicted_edge(rule: Rule) -> PatternEdge:
    link = rule.then.link
    assert link
    src, dst = (rule.subject, rule.partner)[:: 1 if link.outward else -1]
    return PatternEdge(src, link.route, dst, link.window)


class Predictions(Operator):
    """Its rules bypass the two stages: they are matched outwards from each new occurrence."""

    name = "predictions"
    phase = Phase.AFTER_CHASE

    def rewrite(self, rule: Rule) -> Rule | None:
        if not rule.predicts:
            return rule
        self.rules.append(rule)
        self.uses_time = True

    def is_needed(self, context: Context) -> bool:
        """It also withdraws the predictions of rules that have gone, and forgets their past."""
        history, counts = context.history, context.announced.counts
        has_open = any(kind == "prediction" and count for (kind, _), count in counts.items())
        return bool(
            self.rules
            or has_open
            or history.occurrences
            or any(m[0] == ENDED for m in history.marks)
        )

    def start(self, context: Context, step: Step) -> None:
        super().start(context, step)
        self._history, self._announced, self._step = context.history, context.announced, step
        self._graph, self._scratch = self.view.graph, Scratch(self.view)
        self._lateness, self._lateness_s = context.lateness, context.lateness.allowance_s
        self._forecasts = {rule.name: self._forecast(rule) for rule in self.rules}
        self._matchers = defaultdict[object, list[Matcher]](list)  # by the label that they take
        self._spans_s = defaultdict[str, int](int)  # by label: for how long an occurrence is needed
        for rule, last, _, latest_s, _ in self._forecasts.values():
            for edge in (*rule.edges, last):
                if edge.window and isinstance(label := edge.label, str):
                    self._spans_s[label] = max(self._spans_s[label], latest_s - edge.window.start_s)
                    self._matchers[label] += [Matcher(rule, edge)] if edge is not last else []
        self._labels = {self._graph.texts[label]: label for label in self._spans_s}
        self._deadlines = Timetable[Key]()
        self._occurrences, self._new = Occurrences(), list[Occurrence]()
        self._expiries, self._marks = Timetable[Occurrence](), Timetable[tuple[str, ...]]()
        self._numbers: dict[Occurrence, tuple[int, int]] = {}  # its ends
        self._open: dict[Key, tuple[_Edge, int, int]] = {}
        self._awaiting: dict[_Edge, set[Key]] = {}
        self._withdrawn: list[Key] = []
        self._turns: list[Turn] = []
        self._adopt(context.announced)
        self.load(step)

    def _forecast(self, rule: Rule) -> _Forecast:
        view, latest_s = self.view, max(e.window.end_s for e in rule.edges if e.window)
        code, numbers = Bytecode(view), view.ordering.numbers
        tests = [(test, numbers[identity_of(test, rule.labels)]) for test in rule.where]
        code.conjunction(tests, list(rule.labels).index)
        edge = predicted_edge(rule)
        assert edge.window
        return _Forecast(rule, edge, edge.window, latest_s, code.array() if tests else None)

    def _adopt(self, announced: Announced) -> None:
        """Go on from the history, and from the predictions that stand.

        The history is written anew, so that a restart brings back nothing that had expired.
        """
        history, marks = self._history, self._history.marks
        kept = [each for each in history.occurrences if each[1] in self._spans_s]
        ids = [each[0] for each in kept], [each[2] for each in kept]
        ends = (self._graph.vertices_named(side).tolist() for side in ids)
        history.forget_occurrences()
        for occurrence, src, dst in zip(kept, *ends, strict=True):
            if src and dst:
                history.add_occurrence(*occurrence)
                self._index(occurrence, src, dst)
        for mark, second in marks.items():
            history.set_mark(mark, second)
            self._marks.set(mark, second if mark[0] == ENDED else None)
        for event in announced.predictions():
            if event["rule"] in self._forecasts:
                self._await(key_of(event), event)
            else:
                self._withdrawn.append(key_of(event))

    def load(self, step: Step) -> None:
        self._step = step
        if step.was_set:
            self._forget(self._expiries.take(2**63))
            self._history.forget_occurrences()
            self._withdrawn, self._new = [*dict.fromkeys([*self._withdrawn, *self._open])], []
        if len(step.writes):
            self._take_occurrences(step)

    def step(self, step: Step) -> Changes:
        self.load(step)
        self._turns = self._end_step()
        return NOTHING

    def next_deadline(self) -> int | None:
        return self._deadlines.first()

    def report(self, findings: Findings) -> None:
        findings.turns, self._turns = findings.turns + self._turns, []

    def explain(self, vertex: int) -> dict[str, Any]:
        name = self._graph.id_of(vertex)
        own = (event for event in self._announced.predictions() if name in vertices_of(event))
        return {"predictions": [*itertools.islice(own, 2 * MOST_SHOWN)]}

    def _take_occurrences(self, step: Step) -> None:
        writes, vertex_of = step.writes, self._graph.arrays.vertex_of
        is_edge = (writes["action"] == SET_EDGE) | (writes["action"] == MOVE_EDGE)
        places = np.flatnonzero(is_edge & (writes["bits"] != 0))
        second_message = next(iter(np.flatnonzero(writes["first"][1:]) + 1), len(writes))
        rows = writes[places][["vertex", "key", "dst", "ts"]].tolist()
        for place, (src, label, dst, ts) in zip(places.tolist(), rows, strict=True):
            if label not in self._labels:
                continue
            second = ts // SECOND if NO_TIME < ts <= step.believed_ns else step.now_s
            heard_s = step.earlier_heard_s if place < second_message else step.now_s
            if second < self._lateness.oldest_s(heard_s):
                self._lateness.warn_of_order(PASSED_OVER)
            elif step.is_running:
                self._occur(vertex_of.item(src), self._labels[label], vertex_of.item(dst), second)

    def _occur(self, src: int, label: str, dst: int, second: int) -> None:
        occurrence = self._graph.id_of(src), label, self._graph.id_of(dst), second
        if self._index(occurrence, src, dst):
            self._history.add_occurrence(*occurrence)
            self._new.append(occurrence)

    def _index(self, occurrence: Occurrence, src: int, dst: int) -> bool:
        self._numbers[occurrence] = src, dst
        _, label, _, second = occurrence
        self._expiries.set(occurrence, second + self._spans_s[label] + self._lateness_s + 1)
        return self._occurrences.add(src, label, dst, second)

    def _forget(self, occurrences: list[Occurrence]) -> None:
        for occurrence in occurrences:
            src, dst = self._numbers.pop(occurrence)
            self._occurrences.remove(src, occurrence[1], dst, occurrence[3])
            self._history.occurrences.discard(occurrence)

    def _end_step(self) -> list[Turn]:
        """End the step, and return what has become of predictions in it."""
        history, new = self._history, sorted(self._new, key=lambda each: each[3])
        turns = [self._end(key, "withdrawn") for key in sorted(self._withdrawn)]
        self._new, self._withdrawn = [], []
        for src, label, dst, second in new:
            for key in sorted(self._awaiting.get((src, label, dst), ())):
                if self._open[key][1] <= second <= self._open[key][2]:
                    turns.append(self._end(key, "confirmed", {"at": second}))
        turns += self._predict(new)
        turns += [
            self._end(key, "missed") for key in sorted(self._deadlines.take(self._step.now_s))
        ]
        self._forget(self._expiries.take(self._step.heard_s))
        for mark in self._marks.take(self._step.heard_s):
            history.marks.pop(mark, None)
        return turns

    def _predict(self, occurrences: list[Occurrence]) -> Iterator[Turn]:
        found, fits = defaultdict[str, list[Match]](list), self._graph.fitting()
        for occurrence in occurrences:
            for matcher in self._matchers[occurrence[1]]:
                matches = matcher.matches(
                    *self._numbers[occurrence], occurrence[3], self._ends, fits
                )
                found[matcher.rule.name] += matches
        for name in sorted(name for name, matches in found.items() if matches):
            forecast, witnesses = self._forecasts[name], defaultdict(list)
            edge = forecast.edge
            for now_s, bound in self._passing(forecast, found[name]):
                if edge.src == edge.dst or bound[edge.src] != bound[edge.dst]:
                    witnesses[now_s, bound[edge.src], bound[edge.dst]].append(bound)
            made = [self._made(forecast, t, s, d, some) for (t, s, d), some in witnesses.items()]
            yield from itertools.chain(*sorted(filter(None, made), key=lambda turns: turns[0].key))

    def _made(
        self, forecast: _Forecast, now_s: int, src: int, dst: int, matches: list[dict[str, int]]
    ) -> list[Turn]:
        id_of, (rule, edge, window, _, _) = self._graph.id_of, forecast
        label = str(edge.label)
        event: Event = {"type": "prediction", "rule": rule.name}
        event["edge"] = {"src": id_of(src), "label": label, "dst": id_of(dst)}
        event["from"], event["until"] = now_s + window.start_s, now_s + window.end_s
        if (key := key_of(event)) in self._open or (ENDED, *key[1:]) in self._history.marks:
            return []
        if rule.confidence is not None:
            event["confidence"] = rule.confidence
        named = [variable for variable in rule.labels if not is_anonymous(variable)]
        shown = sorted({tuple(id_of(match[variable]) for variable in named) for match in matches})
        event["witnesses"] = [dict(zip(named, ids, strict=True)) for ids in shown[:_MOST_WITNESSES]]
        self._await(key, event)
        turns, seconds = [Turn(key, "predicted", event)], self._occurrences.seconds(src, label, dst)
        if (second := first_within(seconds, event["from"], event["until"])) is not None:
            turns.append(self._end(key, "confirmed", {"at": second}))
        return turns

    def _passing(self, forecast: _Forecast, matches: list[Match]) -> Iterator[Match]:
        if forecast.code is None:
            return iter(matches)
        rows = np.array([[bound[name] for name in forecast.rule.labels] for _, bound in matches])
        self._scratch.fit()
        kinds, bits = values_of(self.view, self._scratch, forecast.code, rows)
        return itertools.compress(matches, (kinds == BOOLEAN) & (bits != 0))

    def _ends(self, edge: PatternEdge, outward: bool, near: int) -> Ends:
        if edge.window:
            return self._occurrences.ends(edge, outward, near)
        return self.view.linked(self.view.slots[str(edge.label)], near, is_near=outward)

    def _await(self, key: Key, event: Event) -> None:
        edge: _Edge = event["edge"]["src"], event["edge"]["label"], event["edge"]["dst"]
        self._open[key] = edge, event["from"], event["until"]
        self._awaiting.setdefault(edge, set()).add(key)
        self._deadlines.set(key, event["until"] + self._lateness_s + 1)

    def _end(self, key: Key, state: str, more: Event | None = None) -> Turn:
        if key in self._open:
            edge, from_s, _ = self._open.pop(key)
            self._awaiting[edge].remove(key)
            if not self._awaiting[edge]:
                del self._awaiting[edge]
            self._deadlines.set(key, None)
            forecast = self._forecasts[key[1]]
            last_s = from_s - forecast.window.start_s + forecast.latest_s + self._lateness_s
            # This step's own occurrences were let in by the earlier time, and may predict it again.
            if last_s >= self._step.earlier_heard_s and state != "withdrawn":
                self._history.set_mark(mark := (ENDED, *key[1:]), last_s + 1)
                self._marks.set(mark, last_s + 1)
        return Turn(key, state, more or {})
