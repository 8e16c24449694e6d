"""Calls to functions that run outside the kernels, such as models.

A kernel only looks a call up. One that is new is noted and reads as missing; its caller has all
that were noted answered in one batch, and runs the kernel again.
"""

from typing import NamedTuple

from ..graph.pools import mix
from ..jit import Array, helper, inlined, kernel
from ..values import INVALID, MISSING

# Columns of a row. HEAD is the function's number, and above it four bits for each argument's kind.
HEAD, RESULT_KIND, RESULT_BITS, ARGUMENTS = range(4)
FUNCTION_BITS, KIND_BITS, MOST_ARGUMENTS = 14, 4, 12
# Positions in `counters`.
ROWS, TURNED_AWAY = range(2)


class Calls(NamedTuple):
    rows: Array  # row 0 is scratch
    slots: Array  # a hash table over the rows, twice as long, and a power of two
    counters: Array


@inlined
def _slot_of(calls: Calls, row: int) -> int:
    """Return the slot that has a row's call, or the free one where it belongs."""
    rows, hashed = calls.rows, mix(0, calls.rows[row, HEAD])
    for column in range(ARGUMENTS, rows.shape[1]):
        hashed = mix(hashed, rows[row, column])
    while True:
        slot = hashed & (len(calls.slots) - 1)
        other = calls.slots[slot]
        is_same = rows[other, HEAD] == rows[row, HEAD]
        for column in range(ARGUMENTS, rows.shape[1]):
            is_same &= rows[other, column] == rows[row, column]
        if not other or is_same:
            return slot
        hashed += 1


@helper
def look_up(calls: Calls, function: int, stack: Array, first: int, count: int) -> tuple[int, int]:
    """Return the kind and bits of a call whose arguments are on the stack."""
    rows, head, is_invalid = calls.rows, function, False
    for place in range(rows.shape[1] - ARGUMENTS):
        kind = stack[first + place, 0] if place < count else MISSING
        if place < count and kind == MISSING:
            return MISSING, 0
        is_invalid |= kind == INVALID
        head |= kind << (FUNCTION_BITS + KIND_BITS * place)
        rows[0, ARGUMENTS + place] = stack[first + place, 1] if place < count else 0
    if is_invalid:
        return INVALID, 0
    rows[0, HEAD], rows[0, RESULT_KIND], rows[0, RESULT_BITS] = head, MISSING, 0
    slot = _slot_of(calls, 0)
    row = calls.slots[slot]
    if not row and calls.counters[ROWS] == len(rows):
        calls.counters[TURNED_AWAY] += 1
    elif not row:
        row = calls.slots[slot] = calls.counters[ROWS]
        calls.counters[ROWS] += 1
        for column in range(rows.shape[1]):
            rows[row, column] = rows[0, column]
    return rows[row, RESULT_KIND], rows[row, RESULT_BITS]


@kernel
def rehash_calls(calls: Calls) -> None:
    """Fill empty `slots`."""
    for row in range(1, calls.counters[ROWS]):
        calls.slots[_slot_of(calls, row)] = row
