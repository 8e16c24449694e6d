"""What a sensor should read, going by the sensors that have followed it in the past."""

import math

from .. import sets
from ..graph.pools import record
from ..jit import Array, kernel
from ..values import FLOAT, as_float, bits_of, is_number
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


@kernel
def estimate(
    own: Series, places: Array, names: Array, nows_ns: Array, others: Series, vertex_of: Array,
    lines: Array, starts: Array, numbers: Array, kinds: Array, bits: Array,
) -> None:  # fmt: skip
    """Give the median of what the neighbours say of the time of each own series' last reading.

    `lines` are in order of `own`. A neighbour speaks with one of its last few readings up to
    `nows_ns`, since no more of them are sure to be kept. `numbers` is scratch.
    """
    for place in range(len(places)):
        head, name, count = own.heads[places[place]], names[place], 0
        if is_empty(head) or name + 1 >= len(starts):
            continue
        last = reading_at(own, head, head.end - 1)
        for line in lines[starts[name] : starts[name + 1]]:
            other = others.heads[vertex_of[line.other] if line.other < len(vertex_of) else 0]
            low, end = other.first, other.end
            while low < end:
                middle = (low + end) // 2
                if reading_at(others, other, middle).time_ns <= nows_ns[place]:
                    low = middle + 1
                else:
                    end = middle
            for number in range(end - 1, max(other.first, end - LEAST_KEPT) - 1, -1):
                reading = reading_at(others, other, number)
                if reading.time_ns > last.time_ns:
                    continue
                value = line.offset + line.slope * as_float(reading.kind, reading.bits)
                is_recent = last.time_ns - reading.time_ns <= line.within_ns
                if is_recent and is_number(reading.kind) and math.isfinite(value):
                    position, count = count, count + 1
                    while position and numbers[position - 1] > value:
                        numbers[position], position = numbers[position - 1], position - 1
                    numbers[position] = value
                break
        if 2 * count > starts[name + 1] - starts[name]:
            lower, upper = numbers[(count - 1) // 2], numbers[count // 2]
            value = as_float(last.kind, last.bits) if is_number(last.kind) else lower
            kinds[place] = FLOAT
            bits[place] = bits_of(upper if abs(value - upper) < abs(value - lower) else lower)
