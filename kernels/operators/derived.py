"""A series that has, for each reading of another, the value of an expression at that reading.

It numbers its readings as the other does. The interpreter works the values out between `gather`
and `scatter`, on cells that have a column for each reading.
"""

from ..jit import Array, kernel
from .measures import interval_between, rate_between
from .series import Series, make_room, reading_at

VALUE, PREVIOUS, RATE, INTERVAL = range(4)  # the slots of those cells


@kernel
def align(source: Series, derived: Series, vertices: Array) -> int:
    """Drop what the source has forgotten or revised. Return how many readings are to follow."""
    count = 0
    for vertex in vertices:
        head, own = source.heads[vertex], derived.heads[vertex]
        if own.written_ts != head.revision or own.end < head.first:
            own.end, own.revision = head.first, own.revision + 1
        own.first, own.written_ts = head.first, head.revision
        count += head.end - own.end
    return count


@kernel
def gather(source: Series, derived: Series, vertices: Array, cells: Array) -> None:
    """Fill zeroed cells for the readings that `derived` lacks."""
    column = 0
    for vertex in vertices:
        head = source.heads[vertex]
        for number in range(derived.heads[vertex].end, head.end):
            new, cell = reading_at(source, head, number), cells[VALUE, column]
            cell.kind, cell.bits = new.kind, new.bits
            if number > head.first:
                old, cell = reading_at(source, head, number - 1), cells[PREVIOUS, column]
                cell.kind, cell.bits = old.kind, old.bits
                cells[RATE, column].kind, cells[RATE, column].bits = rate_between(old, new)
                cell = cells[INTERVAL, column]
                cell.kind, cell.bits = interval_between(old, new)
            column += 1


@kernel
def scatter(
    source: Series, derived: Series, vertices: Array, kinds: Array, bits: Array, done: int
) -> int:
    """Add the values from `done` on. Return how far it got, which is not the end if room lacks."""
    for vertex in vertices:
        head, own = source.heads[vertex], derived.heads[vertex]
        while own.end < head.end:
            if not make_room(derived, own):
                return done
            reading = reading_at(derived, own, own.end)
            reading.time_ns = reading_at(source, head, own.end).time_ns
            reading.kind, reading.bits, own.end, done = (
                kinds[done],
                bits[done],
                own.end + 1,
                done + 1,
            )
    return done
