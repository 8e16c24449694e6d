"""The second at which each vertex is due next, as a heap. A vertex has at most one."""

from typing import NamedTuple

from .. import sets
from ..jit import Array, helper, inlined

NO_DEADLINE = 2**63 - 1

DUE, VERTEX = range(2)  # the columns of `heap`

_CHILDREN = 8  # of a row; they lie together, so few levels miss the cache


class Deadlines(NamedTuple):
    heap: Array  # from row 1 on; row 0 has their number as its VERTEX
    rows: Array  # by vertex; 0 if it has no deadline


@inlined
def _place(deadlines: Deadlines, row: int, second: int, vertex: int) -> None:
    deadlines.heap[row, DUE], deadlines.heap[row, VERTEX] = second, vertex
    deadlines.rows[vertex] = row


@helper
def set_deadline(deadlines: Deadlines, vertex: int, second: int) -> None:
    """NO_DEADLINE takes it away."""
    heap, row = deadlines.heap, deadlines.rows[vertex]
    count = heap[0, VERTEX]
    if second == NO_DEADLINE:
        if not row:
            return
        deadlines.rows[vertex] = 0
        second, vertex, count = heap[count, DUE], heap[count, VERTEX], count - 1
    elif not row:
        row = count = count + 1
    heap[0, VERTEX] = count
    if row > count:
        return
    parent = (row - 2) // _CHILDREN + 1
    while row > 1 and heap[parent, DUE] > second:
        _place(deadlines, row, heap[parent, DUE], heap[parent, VERTEX])
        row, parent = parent, (parent - 2) // _CHILDREN + 1
    while _CHILDREN * (row - 1) + 2 <= count:
        first = _CHILDREN * (row - 1) + 2
        child, least_s = first, heap[first, DUE]
        for other in range(first + 1, min(first + _CHILDREN, count + 1)):
            child = other if heap[other, DUE] < least_s else child
            least_s = min(least_s, heap[other, DUE])
        if least_s >= second:
            break
        _place(deadlines, row, least_s, heap[child, VERTEX])
        row = child
    _place(deadlines, row, second, vertex)


@inlined
def take_due(deadlines: Deadlines, now_s: int, due: Array) -> None:
    """Take away the deadlines up to this second, and add their vertices to a set."""
    heap = deadlines.heap
    while heap[0, VERTEX] and heap[1, DUE] <= now_s:
        sets.add(due, heap[1, VERTEX])
        set_deadline(deadlines, heap[1, VERTEX], NO_DEADLINE)
