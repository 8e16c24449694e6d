"""The functions of a series, and when they change by themselves.

The kernel of such a function writes a kind and bits for each of some vertices. Both start as zero,
which means that there is no value.
"""

import math
from typing import Any

from .. import sets
from ..jit import Array, inlined, kernel
from ..values import BOOLEAN, FLOAT, INTEGER, MISSING, as_float, bits_of, is_number
from .deadlines import NO_DEADLINE, Deadlines, set_deadline, take_due
from .series import LEAST_KEPT, SECOND, Series, first_from, forget_before, is_empty, reading_at

NOISE_READINGS = 12


@inlined
def _next_age(series: Series, head: Any, ages: Array, now_s: int) -> int:
    last_s, due_s = reading_at(series, head, head.end - 1).time_ns // SECOND, NO_DEADLINE
    for age_s in ages:
        if last_s + age_s > now_s:
            due_s = min(due_s, last_s + age_s)
    return due_s


@inlined
def _in_seconds(span_ns: int) -> tuple[int, int]:
    whole, rest = span_ns // SECOND, span_ns % SECOND
    return (FLOAT, bits_of(whole + rest / SECOND)) if rest else (INTEGER, whole)


@inlined
def interval_between(old: Any, new: Any) -> tuple[int, int]:
    return _in_seconds(new.time_ns - old.time_ns)


@inlined
def rate_between(old: Any, new: Any) -> tuple[int, int]:
    if not (is_number(old.kind) and is_number(new.kind)) or old.time_ns == new.time_ns:
        return MISSING, 0
    change = as_float(new.kind, new.bits) - as_float(old.kind, old.bits)
    if old.kind == INTEGER and new.kind == INTEGER and (old.bits < 0) == (new.bits < 0):
        change = float(new.bits - old.bits)  # a large counter's step is exact
    result = change / ((new.time_ns - old.time_ns) / SECOND)
    return (FLOAT, bits_of(result)) if math.isfinite(result) else (MISSING, 0)


@kernel
def schedule(
    series: Series, ended: Series, deadlines: Deadlines, touched: Array, ages: Array,
    windows: Array, now_s: int, kept_s: int,
) -> None:  # fmt: skip
    """Add the vertices that are due to the set `touched`, and give all of it new deadlines.

    A vertex is due when its last reading reaches one of `ages`, or when a reading leaves one of
    `windows`. The readings before `kept_s` are forgotten.
    """
    take_due(deadlines, now_s, touched)
    for position in range(sets.size(touched)):
        vertex, due_s = sets.member(touched, position), NO_DEADLINE
        head = series.heads[vertex]
        if not is_empty(head):
            forget_before(series, head, kept_s)
            due_s = _next_age(series, head, ages, now_s)
            for length_s in windows:
                first = first_from(series, head, now_s - length_s + 1)
                if first < head.end:
                    due_s = min(due_s, reading_at(series, head, first).time_ns // SECOND + length_s)
        elif len(ended.heads) and not is_empty(ended.heads[vertex]):
            due_s = _next_age(ended, ended.heads[vertex], ages, now_s)
        set_deadline(deadlines, vertex, due_s)


@kernel
def age(series: Series, vertices: Array, now_s: int, kinds: Array, bits: Array) -> None:
    for place in range(len(vertices)):
        head = series.heads[vertices[place]]
        if not is_empty(head):
            last_s = reading_at(series, head, head.end - 1).time_ns // SECOND
            kinds[place], bits[place] = INTEGER, max(now_s - last_s, 0)


@kernel
def age_to_silence(
    ended: Series, cells: Array, online: int, on_change: int, vertices: Array, now_s: int,
    kinds: Array, bits: Array,
) -> None:  # fmt: skip
    """Correct the results of `age`. `online` and `on_change` are slots of the view's `cells`."""
    for place in range(len(vertices)):
        vertex = vertices[place]
        head, first, second = ended.heads[vertex], cells[online, vertex], cells[on_change, vertex]
        if not is_empty(head):
            last_s = reading_at(ended, head, head.first).time_ns // SECOND
            kinds[place], bits[place] = INTEGER, max(now_s - last_s, 0)
        elif first.kind == BOOLEAN and second.kind == BOOLEAN and first.bits and second.bits:
            bits[place] = 0


@kernel
def previous(series: Series, vertices: Array, now_s: int, kinds: Array, bits: Array) -> None:
    for place in range(len(vertices)):
        head = series.heads[vertices[place]]
        if head.end - head.first >= 2:
            reading = reading_at(series, head, head.end - 2)
            kinds[place], bits[place] = reading.kind, reading.bits


@kernel
def unchanged(series: Series, vertices: Array, now_s: int, kinds: Array, bits: Array) -> None:
    for place in range(len(vertices)):
        head = series.heads[vertices[place]]
        if not is_empty(head):
            span_ns = reading_at(series, head, head.end - 1).time_ns - head.run_ns
            kinds[place], bits[place] = _in_seconds(span_ns)


@kernel
def interval(series: Series, vertices: Array, now_s: int, kinds: Array, bits: Array) -> None:
    for place in range(len(vertices)):
        head = series.heads[vertices[place]]
        if head.end - head.first >= 2:
            old, new = (
                reading_at(series, head, head.end - 2),
                reading_at(series, head, head.end - 1),
            )
            kinds[place], bits[place] = interval_between(old, new)


@inlined
def _number_at(series: Series, head: Any, number: int) -> float:
    """NaN stands for a reading that is no number, or for the last reading or a later place."""
    reading = reading_at(series, head, number)
    is_counted = number < head.end - 1 and is_number(reading.kind)
    return as_float(reading.kind, reading.bits) if is_counted else math.nan


@inlined
def _first_since_gap(series: Series, head: Any) -> int:
    """Go back over the last few readings, to a gap that is over twice as long as all later ones."""
    number, longest_ns = head.end - 1, 0
    while number > max(head.first, head.end - LEAST_KEPT):
        gap_ns = (
            reading_at(series, head, number).time_ns - reading_at(series, head, number - 1).time_ns
        )
        if gap_ns > 2 * longest_ns and number < head.end - 2:
            break
        number, longest_ns = number - 1, max(longest_ns, gap_ns)
    return number


@kernel
def baseline(series: Series, vertices: Array, now_s: int, kinds: Array, bits: Array) -> None:
    """Of two middle numbers, it takes the upper one only if the last reading is nearer to that."""
    for place in range(len(vertices)):
        head, count = series.heads[vertices[place]], 0
        if head.end - head.first < 2:
            continue
        start = lower = upper = _first_since_gap(series, head)
        numbers = (
            _number_at(series, head, start), _number_at(series, head, start + 1),
            _number_at(series, head, start + 2), _number_at(series, head, start + 3),
            _number_at(series, head, start + 4),
        )  # fmt: skip
        for number in numbers:
            count += number == number
        if not count:
            continue
        for own in range(len(numbers)):
            rank = 0
            for other in range(len(numbers)):
                rank += (numbers[other] < numbers[own]) | (
                    (numbers[other] == numbers[own]) & (other < own)
                )
            if numbers[own] == numbers[own]:
                lower = start + own if rank == (count - 1) // 2 else lower
                upper = start + own if rank == count // 2 else upper
        low, high = reading_at(series, head, lower), reading_at(series, head, upper)
        last = reading_at(series, head, head.end - 1)
        kinds[place], bits[place] = low.kind, low.bits
        if is_number(last.kind):
            value = as_float(last.kind, last.bits)
            to_low, to_high = as_float(low.kind, low.bits), as_float(high.kind, high.bits)
            if abs(value - to_high) < abs(value - to_low):
                kinds[place], bits[place] = high.kind, high.bits


@kernel
def noise(series: Series, vertices: Array, now_s: int, kinds: Array, bits: Array) -> None:
    """Give the third largest turn among the last readings. Where they rise and then fall, or fall
    and then rise, the turn is the smaller of the two steps, and anywhere else it is 0."""
    for place in range(len(vertices)):
        head = series.heads[vertices[place]]
        first, second, third, count, last, step = 0.0, 0.0, 0.0, 0, math.nan, math.nan
        for number in range(max(head.first, head.end - NOISE_READINGS), head.end):
            reading = reading_at(series, head, number)
            if not is_number(reading.kind):
                continue
            value, earlier = as_float(reading.kind, reading.bits), step
            last, step, count = value, value - last, count + 1
            turn = max(min(step, -earlier), min(-step, earlier), 0.0) if count > 2 else 0.0
            third, second = max(third, min(second, turn)), max(second, min(first, turn))
            first = max(first, turn)
        if count >= 5 and math.isfinite(third):
            kinds[place], bits[place] = FLOAT, bits_of(third + 0.0)


@kernel
def rate(series: Series, vertices: Array, now_s: int, kinds: Array, bits: Array) -> None:
    for place in range(len(vertices)):
        head = series.heads[vertices[place]]
        if head.end - head.first < 2:
            continue
        old, new = reading_at(series, head, head.end - 2), reading_at(series, head, head.end - 1)
        kinds[place], bits[place] = rate_between(old, new)
