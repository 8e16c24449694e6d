"""Windows: the numbers among a vertex's recent readings, or their differences from another's.

`slide` moves windows up to the present, and lists the numbers that have entered and left each. The
kernel of a function then takes those into the window's *summary*, and writes the function's value.
So a reading costs the same in a long window as in a short one.

That kernel sets `is_summarised` if the summary can be used again. Where it does not, `slide` lists
the whole window the next time, with `is_whole` set. If the summary is not enough for an answer, the
kernel gives the kind AGAIN, and is called once more with the whole window.
"""

import math
from typing import Any, NamedTuple

from ..graph.pools import record
from ..intrinsics import AHEAD, prefetch
from ..jit import Array, inlined, kernel
from ..values import FLOAT, INTEGER, as_float, is_number
from .series import Series, first_from, is_empty, reading_at

AGAIN = -1

#   own, other             the vertices; `other` is 0 unless the window is over a difference
#   start, end             the own readings that are in it
#   other_start, other_end the other's readings that those were compared with
#   count                  how many numbers it has
#   integers, whole_floats how many of those were sent as such
#   inexact                how many are not told apart from others as floats: huge integers, -0.0
#   listed                 where `numbers` has those that enter, and then those that leave
# The rest belongs to `pairs`.
WINDOW = record(
    start="i8", end="i8", other_start="i8", other_end="i8", own="i4", other="i4", revision="i4",
    other_revision="i4", count="i4", integers="i4", whole_floats="i4", inexact="i4", listed="i4",
    entering="i4", leaving="i4", next_of_own="i4", bits="i8", next_of_other="i4", kind="u1",
    is_whole="?", is_summarised="?",
)  # fmt: skip

EXACT_INTEGERS = 2**53  # from here on, floats are all whole and do not have every integer
_NEGATIVE_ZERO = -(2**63)


class Windows(NamedTuple):
    rows: Array
    summaries: Array  # a row of floats for each window
    numbers: Array  # what `slide` has listed
    scratch: Array  # for the kernel of a function
    bounds: Array  # rising; no rule tells apart the values that are next below the same one
    length_s: int
    is_absolute: bool  # of a difference
    times: Array  # of `numbers`; empty unless the function needs them


@inlined
def bound_for(bounds: Array, number: float) -> int:
    """Return the place of the first bound that the number does not exceed."""
    bound = 0
    for limit in bounds:
        bound += number > limit
    return bound


@inlined
def _value_at(other: Series, head: Any, time_ns: int, near: int, end: int) -> int:
    """Return the last reading before `end` that is no later than this time, or else the first."""
    while near > head.first and reading_at(other, head, near).time_ns > time_ns:
        near -= 1
    while near + 1 < end and reading_at(other, head, near + 1).time_ns <= time_ns:
        near += 1
    return near


@inlined
def _list_numbers(
    windows: Windows, own: Series, other: Series, window: Any, run: tuple[int, ...], listed: int
) -> int:
    """List the numbers of some own readings, count them in or out, and return the new length.

    `run` has their start and end, where to start looking in the other series and its end, and the
    sign with which they count.
    """
    start, end, near, other_end, sign = run
    head, other_head = own.heads[window.own], other.heads[window.other]
    for place in range(start, end):
        reading = reading_at(own, head, place)
        if not is_number(reading.kind):
            continue
        number = as_float(reading.kind, reading.bits)
        if window.other:
            if is_empty(other_head):
                break
            near = _value_at(other, other_head, reading.time_ns, near, other_end)
            partner = reading_at(other, other_head, near)
            if partner.time_ns > reading.time_ns or not is_number(partner.kind):
                continue
            number -= as_float(partner.kind, partner.bits)
            number = abs(number) if windows.is_absolute else number
            if not math.isfinite(number):
                continue
        elif reading.kind == INTEGER:
            window.integers += sign
            window.inexact += sign * (abs(number) >= EXACT_INTEGERS)
        elif reading.kind == FLOAT and is_whole_number(number):
            window.whole_floats += sign
            window.inexact += sign * (reading.bits == _NEGATIVE_ZERO)
        windows.numbers[listed] = number + 0.0
        if len(windows.times):
            windows.times[listed] = reading.time_ns
        window.count, listed = window.count + sign, listed + 1
    return listed


@inlined
def is_whole_number(number: float) -> bool:
    return abs(number) >= EXACT_INTEGERS or float(int(number)) == number


@inlined
def _can_slide(window: Any, head: Any, other_head: Any, start: int) -> bool:
    """Tell whether the readings behind the summary are still there, and as they were."""
    return (
        window.is_summarised
        and window.revision == head.revision
        and head.first <= window.start <= start < window.end
        and window.other_revision == other_head.revision
        and other_head.first <= window.other_start
    )


@inlined
def _look_ahead(windows: Windows, own: Series, other: Series, rows: Array, place: int) -> None:
    """A window misses the cache three times in a row, so each of these is begun some earlier."""
    prefetch(windows.rows, rows[place + 3 * AHEAD])
    prefetch(windows.summaries, rows[place + AHEAD])
    window = windows.rows[rows[place + 2 * AHEAD]]
    prefetch(own.heads, window.own)
    prefetch(other.heads, window.other)
    window = windows.rows[rows[place + AHEAD]]
    head = other.heads[window.other]
    prefetch(other.readings, head.offset + (window.other_start + 1 & head.size - 1))
    prefetch(other.readings, head.offset + (head.end - 1 & head.size - 1))


@kernel
def slide(
    windows: Windows, own: Series, other: Series, rows: Array, now_s: int, nows_s: Array
) -> tuple[int, int]:
    """Return how many of `rows` are done, which is fewer than all if `numbers` has filled up, and
    how many numbers it has listed for whole windows. `nows_s` may give each its own present."""
    listed = in_whole = start = vertex = 0
    for done in range(len(rows)):
        if done + 3 * AHEAD < len(rows):
            _look_ahead(windows, own, other, rows, done)
        window = windows.rows[rows[done]]
        head, other_head = own.heads[window.own], other.heads[window.other]
        if window.own != vertex:
            now_s = nows_s[done] if len(nows_s) else now_s
            vertex, start = window.own, first_from(own, head, now_s - windows.length_s + 1)
        window.is_whole = not _can_slide(window, head, other_head, start)
        if window.is_whole:
            window.start = window.end = start
            window.other_start, window.other_end = other_head.first, other_head.end
            window.count = window.integers = window.whole_floats = window.inexact = 0
            window.is_summarised = False
        # The other's new readings can be from before the last own ones, which then enter afresh.
        kept, other_end = window.end, window.other_end
        if other_end < other_head.end:
            time_ns = reading_at(other, other_head, other_end).time_ns
            while kept > start and reading_at(own, head, kept - 1).time_ns >= time_ns:
                kept -= 1
        if listed + head.end + window.end - 2 * kept + start - window.start > len(windows.numbers):
            return done, in_whole

        near = other_head.first if window.is_whole else other_head.end - 1
        window.listed, run = listed, (kept, head.end, near, other_head.end, 1)
        for part in range(3):  # those that enter, those that expire, and those that enter afresh
            listed = _list_numbers(windows, own, other, window, run, listed)
            if part == 0:
                window.entering = listed - window.listed
                run = window.start, start, window.other_start, other_end, -1
            else:
                run = kept, window.end, other_end - 1, other_end, -1
        window.leaving = listed - window.listed - window.entering
        in_whole += window.entering * window.is_whole

        window.start, window.end, window.other_end = start, head.end, other_head.end
        window.revision, window.other_revision = head.revision, other_head.revision
        if start < head.end and not is_empty(other_head):
            time_ns, near = reading_at(own, head, start).time_ns, window.other_start
            window.other_start = _value_at(other, other_head, time_ns, near, other_head.end)
            last_ns = reading_at(own, head, head.end - 1).time_ns
            other_head.paired_ns = max(other_head.paired_ns, last_ns)
    return len(rows), in_whole


@kernel
def samples(
    windows: Windows, own: Series, rows: Array, option: float, kinds: Array, bits: Array
) -> None:
    """Count the readings of any kind, or of a difference or with `option` only numbers."""
    for place in range(len(rows)):
        window = windows.rows[rows[place]]
        window.is_summarised = True
        if not is_empty(own.heads[window.own]):
            count = window.count if window.other or option else window.end - window.start
            kinds[place], bits[place] = INTEGER, count
