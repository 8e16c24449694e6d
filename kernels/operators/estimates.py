"""What a sensor should read, and how noisily, going by the sensors that it has followed."""

import math
from typing import Any

from .. import sets
from ..graph.pools import record
from ..jit import Array, inlined, kernel
from ..values import FLOAT, as_float, bits_of, is_number
from .measures import noise_before
from .series import LEAST_KEPT, Series, is_empty, reading_at

# One line from a neighbour to a sensor. `own` and `other` are the text numbers of their ids.
LINE = record(offset="f8", slope="f8", within_ns="i8", own="i4", other="i4")


@kernel
def add_dependants(
    lines: Array, starts: Array, vertices: Array, vertex_of: Array, touched: Array, out: Array
) -> None:
    """Add to the set `out` the `touched` vertices, and those of which one is a neighbour.

    `lines` are in order of `other`, and `starts` has where those of each text number begin.
    """
    for vertex in touched:
        sets.add(out, vertex)
        name = vertices[vertex].name
        if name + 1 < len(starts):
            for line in lines[starts[name] : starts[name + 1]]:
                if line.own < len(vertex_of) and vertex_of[line.own]:
                    sets.add(out, vertex_of[line.own])


@inlined
def _end_at(series: Series, head: Any, time_ns: int) -> int:
    """Return where a series ended at some time."""
    low, end = head.first, head.end
    while low < end:
        middle = (low + end) // 2
        if reading_at(series, head, middle).time_ns <= time_ns:
            low = middle + 1
        else:
            end = middle
    return end


@inlined
def _said(series: Series, head: Any, end: int, line: Any, time_ns: int, of_noise: bool) -> float:
    """Give what a neighbour says of some time, or NaN. It speaks with one of its last few readings
    before `end`, since no more of them are sure to be kept. Its noise is always its latest."""
    for number in range(end - 1, max(head.first, end - LEAST_KEPT) - 1, -1):
        reading = reading_at(series, head, number)
        if time_ns - reading.time_ns > line.within_ns:
            break
        if of_noise:
            return abs(line.slope) * noise_before(series, head, end)
        if reading.time_ns <= time_ns:
            value = as_float(reading.kind, reading.bits) if is_number(reading.kind) else math.nan
            return line.offset + line.slope * value
    return math.nan


@kernel
def estimate(
    own: Series, places: Array, names: Array, nows_ns: Array, others: Series, vertex_of: Array,
    lines: Array, starts: Array, of_noise: bool, numbers: Array, kinds: Array, bits: Array,
) -> None:  # fmt: skip
    """Give the median of what the neighbours say of the time of each own series' last reading.

    They have their readings up to `nows_ns`. `lines` are in order of `own`. `numbers` is scratch.
    """
    for place in range(len(places)):
        head, name, count = own.heads[places[place]], names[place], 0
        if is_empty(head) or name + 1 >= len(starts):
            continue
        last = reading_at(own, head, head.end - 1)
        for line in lines[starts[name] : starts[name + 1]]:
            other = others.heads[vertex_of[line.other] if line.other < len(vertex_of) else 0]
            end = _end_at(others, other, nows_ns[place])
            value = _said(others, other, end, line, last.time_ns, of_noise)
            if math.isfinite(value):
                position, count = count, count + 1
                while position and numbers[position - 1] > value:
                    numbers[position], position = numbers[position - 1], position - 1
                numbers[position] = value
        if 2 * count > starts[name + 1] - starts[name]:
            lower, upper = numbers[(count - 1) // 2], numbers[count // 2]
            value = as_float(last.kind, last.bits) if is_number(last.kind) else lower
            is_upper = of_noise or abs(value - upper) < abs(value - lower)
            kinds[place], bits[place] = FLOAT, bits_of(upper if is_upper else lower)
