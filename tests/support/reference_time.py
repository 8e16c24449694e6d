"""The meaning of time, the slow and obvious way: it forgets nothing, and visits every second.

Times are whole seconds, or halves.
"""

import bisect
import itertools
import math
import statistics
from collections import defaultdict
from datetime import UTC, datetime
from fractions import Fraction

import reference
from reference import is_number, same

from starclean.pipeline.rules.past import difference_in
from starclean.pipeline.rules.syntax import Apply, Constant, changed


def _age(readings, now):
    return now - math.floor(readings[-1][0])


def _previous(readings, now):
    return readings[-2][1] if readings[1:] else None


def _interval(readings, now):
    span = readings[-1][0] - readings[-2][0] if readings[1:] else None
    return span if span is None or span % 1 else int(span)


def _baseline(readings, now):
    gaps = [new[0] - old[0] for old, new in itertools.pairwise(readings)]
    outages = [n for n in range(len(gaps) - 2) if gaps[n] > 2 * max(gaps[n + 1 :])]
    readings = readings[max(outages, default=-1) + 1 :]
    numbers, last = sorted(v for _, v in readings[-6:-1] if is_number(v)), readings[-1][1]
    middles = numbers[(len(numbers) - 1) // 2 : len(numbers) // 2 + 1]
    return min(middles, key=lambda v: abs(v - last) if is_number(last) else 0, default=None)


def _rate(readings, now):
    (before, previous), (last, value) = [(None, None), *readings][-2:]
    has_rate = is_number(previous) and is_number(value) and before != last
    return (value - previous) / (last - before) if has_rate else None


def _unchanged(readings, now):
    runs, (last, value) = (readings[start:] for start in range(len(readings))), readings[-1]
    span = last - next(run[0][0] for run in runs if all(same(v, value) for _, v in run))
    return span if span % 1 else int(span)


def _noise(readings, now):
    numbers = [float(value) for _, value in readings[-12:] if is_number(value)]
    steps = [new - old for old, new in itertools.pairwise(numbers)]
    turns = [min(abs(a), abs(b)) if a * b < 0 else 0.0 for a, b in itertools.pairwise(steps)]
    return sorted(turns)[-3] if turns[2:] else None


def _of_numbers(function):
    def of_values(values):
        numbers = [*filter(is_number, values)]
        return function(numbers) if numbers else None

    return of_values


def _stddev(numbers):
    return math.dist(numbers, [statistics.fmean(numbers)] * len(numbers)) / math.sqrt(len(numbers))


def _mad(numbers):
    middle = statistics.median_low(map(float, numbers))
    found = statistics.median_low(abs(number - middle) for number in numbers)
    return found if math.isfinite(found) else None


def _quantile(values, share):
    numbers = sorted(filter(is_number, values))
    if share == 1 and numbers:
        return max(filter(is_number, values))
    return numbers[int((len(numbers) - 1) * Fraction(str(share)))] if numbers else None


def _slope(readings):
    points = [(Fraction(t), Fraction(float(v))) for t, v in readings if is_number(v)]
    if not all(not v or 1e-120 < abs(v) < 1e140 for _, v in points):
        return None
    times, values = sum(t for t, _ in points), sum(v for _, v in points)
    run = len(points) * sum(t * t for t, _ in points) - times * times
    rise = len(points) * sum(t * v for t, v in points) - times * values
    return float(rise) / float(run) if run else None


# The twins of the functions in pipeline/rules/functions.py. The first kind gets all of a series as
# (time, value) and the present second, and the second kind gets the values in a window.
OF_SERIES = {"age": _age, "previous": _previous, "rate": _rate, "unchanged": _unchanged}
OF_SERIES |= {"silence": _age, "interval": _interval, "baseline": _baseline, "noise": _noise}
OF_WINDOW = {
    "avg": _of_numbers(statistics.fmean),
    "min": _of_numbers(min),
    "max": _of_numbers(max),
    "sum": _of_numbers(math.fsum),
    "median": _of_numbers(statistics.median_low),
    "stddev": _of_numbers(_stddev),
    "samples": len,
    "mad": _of_numbers(_mad),
    "quantile": _quantile,
    "slope": _slope,  # which gets the times too
}
OF_NEIGHBOURS = "estimate", "noise_nearby"
OF_CALENDAR = {"hour": "%H", "weekday": "%u", "month": "%m"}


class TimedGraph(reference.Graph):
    """Its first message must have a `ts`."""

    def __init__(self, rules, lateness_s, zone=UTC):
        super().__init__()
        self.rules, self.lateness_s, self.now = rules, lateness_s, None
        self._is_arriving = False
        self.readings = defaultdict(list)  # (id, name) -> [time, value, ts]
        self.ended = {}  # (id, name) -> the time of the last reading before a null
        self.zone, self.open = (
            zone,
            {},
        )  # (rule with `clear after`, subject) -> since when it is kept
        self.since = {}  # (rule, subject) -> the second since which it is broken
        self.events = set()  # (src, label, dst, second)
        self.predictions = {}  # (rule, src, label, dst, from, until) -> its state

    def wait_until(self, second):
        lasting = [rule for rule in self.rules if rule.lasts_s or rule.cap]
        while self.now < second:
            broken = reference.violations(self, lasting, waits=False)[0]
            self.since = {key: self.since.get(key, self.now) for key in broken}
            self.now += 1
            self._clear(is_deadline=self.now == second and self._is_arriving)
            if self.now < second:
                self._miss()

    def apply(self, message):
        times = [math.floor(update["ts"]) for update in message if "ts" in update]
        self._oldest = -math.inf if self.now is None else self.now - self.lateness_s
        self.now = max(times) if self.now is None else self.now
        self._is_arriving = True
        self.wait_until(max([self.now, *times]))
        self._is_arriving = False
        for update in message:
            self._is_deleting = update["op"] == "delete_vertex"
            super().apply([update])
            for key, last in [*self.ended.items()] if self._is_deleting else ():
                if key[0] == str(update["id"]) and update.get("ts", last) >= last:
                    del self.ended[key]
        new = {
            (str(u["src"]), u["label"], str(u["dst"]), math.floor(u.get("ts", self.now)))
            for u in message
            if u["op"] in ("edge", "move_edge") and u.get("ts", self.now) >= self._oldest
        } - self.events
        self.events |= new
        for rule in (rule for rule in self.rules if rule.predicts):
            self._predict(rule, new)
        for key, state in self.predictions.items():
            is_met = any(e[:3] == key[1:4] and key[4] <= e[3] <= key[5] for e in self.events)
            self.predictions[key] = "confirmed" if is_met and state == "predicted" else state
        self._miss()
        self._clear()

    def _clear(self, is_deadline=False):
        """What is due in a message's own second is judged with that message."""
        if is_deadline or not (waits := {r.name: r.clears_s for r in self.rules if r.clears_s}):
            return
        rules = [rule for rule in self.rules if rule.clears_s or rule.cap]
        broken = [key for key in reference.violations(self, rules)[0] if key[0] in waits]
        kept = {
            key: since or self.now for key, since in self.open.items() if key[1] in self.vertices()
        }
        self.open = {key: since for key, since in kept.items() if self.now - since < waits[key[0]]}
        self.open |= dict.fromkeys(broken)

    def _miss(self):
        for key, state in self.predictions.items():
            if state == "predicted" and self.now > key[5] + self.lateness_s:
                self.predictions[key] = "missed"

    def _predict(self, rule, new):
        judged, link = reference.Judged(rule, self), rule.then.link
        for match in (match for match in judged.matches if judged.passes(match, self.reported())):
            for now in {event[3] for event in self.events}:
                taken = [
                    {
                        event
                        for event in self.events
                        if event[:3] == (match[edge.src], edge.label, match[edge.dst])
                        and edge.window.start_s <= event[3] - now <= edge.window.end_s
                    }
                    for edge in rule.edges
                    if edge.window
                ]
                if all(taken) and any(events & new for events in taken):
                    src, dst = (match[judged.s], match[judged.p])[:: 1 if link.outward else -1]
                    window = now + link.window.start_s, now + link.window.end_s
                    self.predictions.setdefault(
                        (rule.name, src, link.route, dst, *window), "predicted"
                    )

    def _write(self, fact, value, ts):
        times = [t for v, trusted, t in self.deletes if self._covers(v, trusted, fact)]
        last_ts = max([*times, self.times.get(fact, -math.inf)])
        super()._write(fact, value, ts)
        if fact[0] != "attr":
            return
        readings = self.readings[fact[1:]]
        if ts is not None and ts < last_ts:
            is_inside = readings and readings[0][0] < ts < readings[-1][0]
            is_new = value is not None and value == value and all(r[0] != ts for r in readings)
            if is_inside and is_new and ts >= self._oldest:
                readings.append([ts, value])
                readings.sort(key=lambda reading: reading[0])
        elif fact not in self.facts:
            if readings and not self._is_deleting:
                self.ended[fact[1:]] = readings[-1][0]
            readings.clear()
        elif readings and ts == readings[-1][0] == last_ts:
            readings[-1][1] = value
        else:
            self.ended.pop(fact[1:], None)
            readings.append(
                [max([self.now if ts is None else ts, *(r[0] for r in readings)]), value]
            )

    def has_lasted(self, rule, subject):
        since = self.since.get((rule.name, subject), self.now)
        since = -math.inf if (rule.name, subject) in self.open else since
        if not rule.lasts_s or self.now - since < rule.lasts_s:
            return not rule.lasts_s
        rules = [each for each in self.rules if each is rule or each.cap]
        return (rule.name, subject) in reference.violations(self, rules, waits=False)[0]

    def value_of(self, call, match):
        if not self.is_of_time(call):
            return super().value_of(call, match)
        if call.is_of_calendar:
            return int(
                datetime.fromtimestamp(self.now, self.zone).strftime(OF_CALENDAR[call.operator])
            )
        if call.operator == "silence":
            vertex, name = match[call.arguments[0].variable], call.arguments[0].attribute
            if (vertex, name) in self.ended:
                return self.now - math.floor(self.ended[vertex, name])
            flags = (self.reported().get((vertex, n)) for n in ("online", "reports_on_change"))
            if self.readings[vertex, name] and all(flag is True for flag in flags):
                return 0
        sides = [self.readings[match[r.variable], r.attribute] for r in reference.reads(call)]
        if not all(sides):
            return None
        if call.operator in OF_NEIGHBOURS:
            return self._estimate(call, match[call.arguments[0].variable], *sides[0][-1])
        if call.operator in OF_SERIES:
            return OF_SERIES[call.operator](sides[0], self.now)
        (inside, length, *share), series = call.arguments, sides[0]
        if difference := difference_in(inside):
            times, others = [t for t, _ in sides[1]], [None, *(v for _, v in sides[1])]
            pairs = [(t, v, others[bisect.bisect(times, t)]) for t, v in series]
            series = [
                (t, float(a) - float(b)) for t, a, b in pairs if is_number(a) and is_number(b)
            ]
            series = [(t, abs(v)) for t, v in series] if difference[2] else series
        elif isinstance(inside, Apply):
            series = [(t, _at_last(inside, series[: n + 1])) for n, (t, _) in enumerate(series)]
            series = [(t, v) for t, v in series if is_number(v)]
        recent = [(t, v) for t, v in series if self.now - math.floor(t) < length.value]
        values = recent if call.operator == "slope" else [v for _, v in recent]
        return OF_WINDOW[call.operator](values, *(each.value for each in share))

    def _estimate(self, call, vertex, time, value):
        rows = zip(call.table.selectors, call.table.rows, strict=True)
        lines, said = [row for selector, row in rows if selector.value == vertex], []
        if call.operator == "noise_nearby":
            for other, _, slope, within in lines:
                series = self.readings[other, call.arguments[0].attribute]
                noise = _noise(series, None) if series and time - series[-1][0] <= within else None
                said += [] if noise is None else [abs(slope) * noise]
            return statistics.median_high(said) if 2 * len(said) > len(lines) else None
        for other, offset, slope, within in lines:
            last = self.readings[other, call.arguments[0].attribute][-6:]
            for then, theirs in [reading for reading in last if reading[0] <= time][-1:]:
                said += [float(offset + slope * theirs)] if (
                    is_number(theirs) and time - then <= within
                ) else []  # fmt: skip
        middles = sorted(said)[(len(said) - 1) // 2 : len(said) // 2 + 1]
        if 2 * len(said) <= len(lines):
            return None
        return min(middles, key=lambda each: abs(each - value) if is_number(value) else 0)


def _at_last(expression, readings):
    def known(call):
        if not call.is_over_time:
            return call
        value = OF_SERIES[call.operator](readings, None)
        return reference.MISSING if value is None else Constant(value)

    read = reference.reads(expression)[0]
    cells = {("v", read.attribute): readings[-1][1]}
    return reference.operand(changed(expression, known), {read.variable: "v"}, cells)
