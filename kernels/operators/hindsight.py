"""Revises the marks of a whole history. `earlier` has, for each of its readings, the place of the
one before it in the same series, or else -1. An empty cell counts as a reading there."""

import math
from typing import Any

from ..jit import Array, helper, inlined, kernel
from ..values import FLOAT, INTEGER, MISSING, as_float, bits_of, equal, is_number

GOOD, FIXED, SUSPECT, LATE, EMPTY, FILLED = range(6)  # as in storage/memory/marks.py

LONGEST_GAP = 3  # in readings
_MOST_EMPTY = 1000  # cells that are passed over in search of a reading
_CALM_STEPS = 8  # how many steps show how a series moved before a fault


@kernel
def link(ids: Array, places: Array, last: Array, earlier: Array) -> None:
    """Take the readings of one attribute. `last` has, by id, the latest one's place plus 1."""
    for at in range(len(ids)):
        earlier[places[at]], last[ids[at]] = last[ids[at]] - 1, places[at] + 1


@helper
def _before(readings: Array, earlier: Array, place: int) -> int:
    for _ in range(_MOST_EMPTY):
        place = earlier[place]
        if place < 0 or readings[place].kind != MISSING:
            return place
    return -1


@inlined
def _number(reading: Any) -> float:
    return as_float(reading.kind, reading.bits) if is_number(reading.kind) else math.nan


@helper
def _usual_moves(readings: Array, earlier: Array, place: int) -> tuple[float, float]:
    """Return the largest step, and the shortest interval, of the good readings up to this one."""
    step, interval = 0.0, math.inf
    for _ in range(_CALM_STEPS):
        before = _before(readings, earlier, place)
        if before < 0:
            break
        new, old, place = readings[place], readings[before], before
        if new.quality == GOOD and old.quality == GOOD and abs(_number(new) - _number(old)) > step:
            step = abs(_number(new) - _number(old))
        if new.ts > old.ts:
            interval = min(interval, float(new.ts - old.ts))
    return step, interval


@helper
def _start_of_noise(
    readings: Array, earlier: Array, last: int, has_rule: Array, span_ns: int, count: int
) -> int:
    """Go back so far, and by at least so many readings. Return the first of those readings that
    has moved much further than the series did before, unless the noise was known by then."""
    oldest, taken = last, 0
    while taken < count or readings[last].ts - readings[oldest].ts < span_ns:
        before = _before(readings, earlier, oldest)
        if before < 0:
            break
        if has_rule[readings[before].reason]:
            return last
        oldest, taken = before, taken + 1
    least, start, place = 2 * _usual_moves(readings, earlier, oldest)[0], last, last
    for _ in range(taken):
        before = _before(readings, earlier, place)
        if abs(_number(readings[place]) - _number(readings[before])) > least:
            start = place
        place = before
    return start


@kernel
def spread(
    readings: Array, earlier: Array, places: Array, has_rule: Array, reason: int, lasted_ns: int,
    is_of_runs: bool, span_ns: int, count: int,
) -> None:  # fmt: skip
    """Mark the good readings that lead up to each of `places`, which one rule has marked.

    The rule has waited for `lasted_ns`. Before that it has seen a run of equal readings, or noise
    within `span_ns` or `count` readings. `has_rule` tells of each reason whether it names the rule.
    """
    for last in places:
        start, before = last, _before(readings, earlier, last)
        if before < 0 or has_rule[readings[before].reason]:
            continue
        while before >= 0 and readings[last].ts - readings[before].ts <= lasted_ns > 0:
            start, before = before, _before(readings, earlier, before)
        while before >= 0 and is_of_runs:
            new, old = readings[start], readings[before]
            if not equal(new.kind, new.bits, old.kind, old.bits):
                break
            start, before = before, _before(readings, earlier, before)
        if span_ns or count:
            start = _start_of_noise(readings, earlier, start, has_rule, span_ns, count)
        place = last
        while place != start:
            place = _before(readings, earlier, place)
            if readings[place].quality == GOOD:
                readings[place].quality, readings[place].reason = SUSPECT, reason


@inlined
def _tidy(value: float) -> float:
    """Round to ten significant digits, so that it is written as 21.35 and not 21.349999999."""
    digits = 9 - math.floor(math.log10(abs(value))) if value else 0
    return round(value * 10.0**digits) / 10.0**digits if 0 < digits <= 22 else value


@kernel
def fill(readings: Array, earlier: Array, first: int, end: int, may_replace: Array) -> None:
    """Draw a line across each short gap that ends at a good reading from `first` up to `end`.

    A suspect reading is replaced only if `may_replace` its reason, and it is far off that line.
    """
    for place in range(first, end):
        new, start, count = readings[place], earlier[place], 0
        if new.quality != GOOD or not is_number(new.kind):
            continue
        while start >= 0 and readings[start].quality != GOOD and count <= LONGEST_GAP:
            start, count = earlier[start], count + 1
        if not 0 < count <= LONGEST_GAP or start < 0 or not is_number(readings[start].kind):
            continue
        old = readings[start]
        step, interval = _usual_moves(readings, earlier, start)
        change, span = _number(new) - _number(old), float(new.ts - old.ts)
        # Across a change of state, or of a direction from 359 to 1, a line would be made up.
        is_smooth = abs(change) <= max(3 * (count + 1) * step, abs(_number(old)) / 20)
        if not (is_smooth and 0 < span <= 2 * (count + 1) * interval):
            continue
        inside = earlier[place]
        while inside != start:
            reading, inside = readings[inside], earlier[inside]
            value = _tidy(_number(old) + change * (reading.ts - old.ts) / span)
            if reading.quality == EMPTY:
                is_filled = span > 1.5 * interval  # else the column is only read less often
            elif reading.quality == SUSPECT:
                is_near = abs(_number(reading) - value) <= 4 * max(step, abs(change))
                is_filled = may_replace[reading.reason] and not is_near
            else:
                is_filled = reading.quality == FIXED and reading.clean_kind == MISSING
            if is_filled:
                reading.quality = FILLED if reading.quality == EMPTY else FIXED
                is_whole = old.kind == INTEGER == new.kind and abs(value) < 2.0**53
                is_whole = is_whole and float(int(value)) == value
                reading.clean_kind = INTEGER if is_whole else FLOAT
                reading.clean_bits = int(value) if is_whole else bits_of(value)
