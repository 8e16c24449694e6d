"""Aggregates over neighbours. A *pair* joins the start of a path to a vertex that it reaches.

Each start has a window, as in `windows`, whose numbers are those of its pairs. So the kernels that
summarise a window of readings summarise neighbours too, and a new value costs the same among ten
thousand neighbours as among ten.
"""

from typing import Any, NamedTuple

from .. import sets
from ..graph.pools import CELL_CHANGED, record
from ..jit import Array, inlined, kernel
from ..values import FLOAT, INTEGER, MISSING, as_float, has_value, is_number
from .series import Series
from .windows import EXACT_INTEGERS, Windows

# `kind` and `number` are the pair's value, and the old ones are what the window's summary has.
# A pair that is `pending` is in a list of its start, and has not been taken into the summary.
PAIR = record(
    number="f8", old_number="f8", start="i4", end="i4", next_of_start="i4", next_of_end="i4",
    before_of_end="i4", next_pending="i4", kind="u1", old_kind="u1", is_pending="?",
)  # fmt: skip
# By vertex: the first of its pairs as a start and as an end, and of those pending; how many it has
# as a start; and its window.
ENDS = record(of_start="i4", of_end="i4", pending="i4", degree="i4", row="i4")

# Positions in `counters`.
PAIRS, FREE_PAIR, ROWS, PENDING = range(4)


class Neighbours(NamedTuple):
    pairs: Array
    ends: Array
    pending: Array  # the pairs whose value has to be worked out
    touched: Array  # the set of starts whose aggregate may change
    counters: Array
    is_count: bool  # then every value counts, and not only numbers


@inlined
def _touch(state: Neighbours, number: int) -> None:
    pair = state.pairs[number]
    if not pair.is_pending:
        start = state.ends[pair.start]
        pair.is_pending, pair.next_pending, start.pending = True, start.pending, number
        state.pending[state.counters[PENDING]] = number
        state.counters[PENDING] += 1
        sets.add(state.touched, pair.start)


@kernel
def unlink(state: Neighbours, windows: Windows, starts: Array) -> None:
    """Take away all pairs of some starts. None may be pending."""
    for vertex in starts:
        start = state.ends[vertex]
        sets.add(state.touched, vertex)
        windows.rows[start.row].is_summarised, start.degree = False, 0
        while start.of_start:
            number = start.of_start
            pair = state.pairs[number]
            if pair.before_of_end:
                state.pairs[pair.before_of_end].next_of_end = pair.next_of_end
            else:
                state.ends[pair.end].of_end = pair.next_of_end
            state.pairs[pair.next_of_end].before_of_end = pair.before_of_end
            start.of_start, pair.next_of_start = pair.next_of_start, state.counters[FREE_PAIR]
            state.counters[FREE_PAIR] = number


@kernel
def link(state: Neighbours, listed: Array) -> None:
    """Add pairs from rows of (start, end). There must be room."""
    for row in range(len(listed)):
        number = state.counters[FREE_PAIR]
        if number:
            state.counters[FREE_PAIR] = state.pairs[number].next_of_start
        else:
            number = state.counters[PAIRS] = state.counters[PAIRS] + 1
        pair, start, end = (
            state.pairs[number],
            state.ends[listed[row, 0]],
            state.ends[listed[row, 1]],
        )
        pair.start, pair.end, pair.before_of_end = listed[row, 0], listed[row, 1], 0
        pair.next_of_start, pair.next_of_end = start.of_start, end.of_end
        state.pairs[end.of_end].before_of_end = start.of_start = end.of_end = number
        start.degree += 1
        if not start.row:
            start.row = state.counters[ROWS] = state.counters[ROWS] + 1
        _touch(state, number)


@kernel
def touch(state: Neighbours, changes: Array, reads: Array) -> None:
    """Make pending the pairs that read a changed cell. `reads` is [start or end, slot]."""
    for position in range(len(changes)):
        change = changes[position]
        for side in range(2 if change.what == CELL_CHANGED else 0):
            ends = state.ends[change.vertex]
            number = (ends.of_end if side else ends.of_start) * reads[side, change.key]
            while number:
                _touch(state, number)
                pair = state.pairs[number]
                number = pair.next_of_end if side else pair.next_of_start


@kernel
def list_pending(state: Neighbours, matches: Array) -> None:
    for place in range(len(matches)):
        pair = state.pairs[state.pending[place]]
        matches[place, 0], matches[place, 1] = pair.start, pair.end


@kernel
def set_values(state: Neighbours, kinds: Array, bits: Array, rows: Array) -> None:
    """Give the pending pairs their values, and list the windows of the touched starts."""
    for place in range(state.counters[PENDING]):
        pair, kind = state.pairs[state.pending[place]], kinds[place]
        number = as_float(kind, bits[place]) + 0.0 if is_number(kind) else 0.0
        is_counted = has_value(kind) if state.is_count else is_number(kind)
        kind = INTEGER if kind == INTEGER and abs(number) < EXACT_INTEGERS else FLOAT
        pair.kind, pair.number = kind if is_counted else MISSING, number
    state.counters[PENDING] = 0
    for place in range(len(rows)):
        rows[place] = state.ends[sets.member(state.touched, place)].row


@inlined
def _list(windows: Windows, window: Any, kind: int, number: float, sign: int, listed: int) -> int:
    if kind == MISSING:
        return listed
    window.count += sign
    window.start += sign * (kind == INTEGER)  # there is no series, so this field is free
    windows.numbers[listed] = number
    return listed + 1


@kernel
def slide(state: Neighbours, windows: Windows, starts: Array) -> tuple[int, int]:
    """Do as `windows.slide` does, for the windows of some starts."""
    listed = in_whole = 0
    for done in range(len(starts)):
        start = state.ends[starts[done]]
        window = windows.rows[start.row]
        if listed + 2 * start.degree > len(windows.numbers):
            return done, in_whole
        window.is_whole, window.listed = not window.is_summarised, listed
        if window.is_whole:
            window.count = window.start = 0
        number = start.of_start if window.is_whole else start.pending
        while number:
            pair = state.pairs[number]
            listed = _list(windows, window, pair.kind, pair.number, 1, listed)
            number = pair.next_of_start if window.is_whole else pair.next_pending
        window.entering = listed - window.listed
        while start.pending:
            pair = state.pairs[start.pending]
            if not window.is_whole:
                listed = _list(windows, window, pair.old_kind, pair.old_number, -1, listed)
            pair.old_kind, pair.old_number = pair.kind, pair.number
            start.pending, pair.is_pending = pair.next_pending, False
        window.leaving = listed - window.listed - window.entering
        window.integers = window.count * (window.start == window.count)  # or all count as floats
        in_whole += window.entering * window.is_whole
    return len(starts), in_whole


@kernel
def count(
    windows: Windows, own: Series, rows: Array, option: float, kinds: Array, bits: Array
) -> None:
    for place in range(len(rows)):
        window = windows.rows[rows[place]]
        kinds[place], bits[place], window.is_summarised = INTEGER, window.count, True


@kernel
def keep_whole(windows: Windows, rows: Array, kinds: Array, bits: Array) -> None:
    """Make each sum of integers an integer."""
    for place in range(len(rows)):
        total = as_float(kinds[place], bits[place])
        if kinds[place] and windows.rows[rows[place]].integers and abs(total) < EXACT_INTEGERS:
            kinds[place], bits[place] = INTEGER, int(total)
