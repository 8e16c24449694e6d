"""The functions of a series, and when they change by themselves.

The kernel of such a function writes a kind and bits for each of some vertices. Both start as zero,
which means that there is no value.
"""

import math

from .. import sets
from ..jit import Array, kernel
from ..values import FLOAT, INTEGER, as_float, bits_of, is_number
from .deadlines import NO_DEADLINE, Deadlines, set_deadline, take_due
from .series import SECOND, Series, first_from, forget_before, is_empty, reading_at


@kernel
def schedule(
    series: Series, deadlines: Deadlines, touched: Array, ages: Array, windows: Array, now_s: int,
    kept_s: int,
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
            last_s = reading_at(series, head, head.end - 1).time_ns // SECOND
            for age_s in ages:
                if last_s + age_s > now_s:
                    due_s = min(due_s, last_s + age_s)
            for length_s in windows:
                first = first_from(series, head, now_s - length_s + 1)
                if first < head.end:
                    due_s = min(due_s, reading_at(series, head, first).time_ns // SECOND + length_s)
        set_deadline(deadlines, vertex, due_s)


@kernel
def age(series: Series, vertices: Array, now_s: int, kinds: Array, bits: Array) -> None:
    for place in range(len(vertices)):
        head = series.heads[vertices[place]]
        if not is_empty(head):
            last_s = reading_at(series, head, head.end - 1).time_ns // SECOND
            kinds[place], bits[place] = INTEGER, max(now_s - last_s, 0)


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
            whole, rest = span_ns // SECOND, span_ns % SECOND
            kinds[place] = FLOAT if rest else INTEGER
            bits[place] = bits_of(whole + rest / SECOND) if rest else whole


@kernel
def rate(series: Series, vertices: Array, now_s: int, kinds: Array, bits: Array) -> None:
    for place in range(len(vertices)):
        head = series.heads[vertices[place]]
        if head.end - head.first < 2:
            continue
        old, new = reading_at(series, head, head.end - 2), reading_at(series, head, head.end - 1)
        if not (is_number(old.kind) and is_number(new.kind)) or old.time_ns == new.time_ns:
            continue
        change = as_float(new.kind, new.bits) - as_float(old.kind, old.bits)
        if old.kind == INTEGER and new.kind == INTEGER and (old.bits < 0) == (new.bits < 0):
            change = float(new.bits - old.bits)  # a large counter's step is exact
        result = change / ((new.time_ns - old.time_ns) / SECOND)
        if math.isfinite(result):
            kinds[place], bits[place] = FLOAT, bits_of(result)
