"""The readings of one attribute: for each vertex a *series*, oldest first.

A series numbers its readings as they come, and keeps those from `first` up to `end`. They lie in a
ring whose size is a power of two. A full ring is left behind for one of twice the size.

A null ends a series. Where a rule asks how long ago that had its last reading, a second table of
*ended* series keeps that one reading. Otherwise that table has no heads.
"""

from typing import Any, NamedTuple

from .. import sets
from ..graph.pools import DELETE, NO_TIME, SET_CELL, packed, record
from ..intrinsics import AHEAD, prefetch
from ..jit import Array, helper, inlined, kernel
from ..values import INTEGER, MISSING, equal

SECOND = 10**9

READING = packed(time_ns="<i8", bits="<i8", kind="u1")  # the store keeps it so
#   run_ns        when the run of equal readings began that ends with the last one
#   first_run_ns  the same for the first one, whose run may reach back into what is forgotten
#   written_ts    the graph's time for the attribute; a delete needs at least as much
#   paired_ns     the latest time for which another series has been compared with this one
#   unsaved       the first reading that the journal does not have as it is
#   revision      rises with each change but that of a reading added at the end
HEAD = record(
    first="i8", end="i8", offset="i8", size="i4", revision="i4", paired_ns="i8", run_ns="i8",
    first_run_ns="i8", written_ts="i8", unsaved="i8",
)  # fmt: skip

# Positions in `counters`: how much of `readings` is taken, how much more a kernel has wanted, and
# how many readings a series keeps beyond LEAST_KEPT.
TAKEN, WANTED, MORE_KEPT = range(3)
# What `take_writes` has found of the order of the writes, from good to bad.
IN_ORDER, OUT_OF_ORDER, PASSED_OVER = range(3)

LEAST_KEPT, LEAST_SIZE = 6, 2  # readings of a series, and places in its ring


class Series(NamedTuple):
    heads: Array  # by vertex
    readings: Array
    changed: Array  # the set of vertices whose series the journal has yet to get
    counters: Array


class Times(NamedTuple):
    """What a step's writes are measured against."""

    now_s: int
    believed_ns: int  # a later `ts` counts as now
    first_oldest_s: int  # a late reading in the first message must not be older than this
    oldest_s: int  # the same for the other messages
    kept_s: int  # readings before this may be forgotten


@inlined
def reading_at(series: Series, head: Any, number: int) -> Any:
    return series.readings[head.offset + (number & (head.size - 1))]


@inlined
def is_empty(head: Any) -> bool:
    return head.first == head.end


@inlined
def _is_same(reading: Any, other: Any) -> bool:
    return equal(reading.kind, reading.bits, other.kind, other.bits)


@helper
def first_from(series: Series, head: Any, second: int) -> int:
    """Return the number of the first reading from this second on, or else `end`.

    It looks near the oldest reading first, since that is where the longest window starts.
    """
    low, stride = head.first, 1
    high = min(low + stride, head.end)
    while high < head.end and reading_at(series, head, high).time_ns // SECOND < second:
        low, stride = high + 1, 2 * stride
        high = min(low + stride, head.end)
    while low < high:
        middle = (low + high) // 2
        if reading_at(series, head, middle).time_ns // SECOND < second:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def forget_before(series: Series, head: Any, second: int) -> None:
    """Keep the value that the series had at that second, and the last few readings."""
    while head.end - head.first > LEAST_KEPT + series.counters[MORE_KEPT]:
        following = reading_at(series, head, head.first + 1)
        if following.time_ns // SECOND >= second:
            break
        if not _is_same(following, reading_at(series, head, head.first)):
            head.first_run_ns = following.time_ns
        head.first += 1


@helper
def find_run(series: Series, head: Any) -> None:
    """Work out `run_ns` afresh."""
    number, last = head.end - 1, reading_at(series, head, head.end - 1)
    while number > head.first and _is_same(reading_at(series, head, number - 1), last):
        number -= 1
    start_ns = reading_at(series, head, number).time_ns
    head.run_ns = start_ns if number > head.first else head.first_run_ns


@helper
def make_room(series: Series, head: Any) -> bool:
    """Make room for one more reading, and tell whether that was possible."""
    if head.end - head.first < head.size:
        return True
    size, offset = max(2 * head.size, LEAST_SIZE), series.counters[TAKEN]
    if offset + size > len(series.readings):
        series.counters[WANTED] = size
        return False
    for number in range(head.first, head.end):
        series.readings[offset + (number & (size - 1))] = reading_at(series, head, number)
    head.offset, head.size, series.counters[TAKEN] = offset, size, offset + size
    return True


@helper
def put(
    series: Series, vertex: int, number: int, replaces: bool, time_ns: int, kind: int, bits: int
) -> None:
    """Put a reading before the one of this number, or in its place. There must be room."""
    head = series.heads[vertex]
    is_appended = number == head.end and not is_empty(head)
    if not replaces:
        for later in range(head.end, number, -1):
            place = head.offset + (later & (head.size - 1))
            series.readings[place] = reading_at(series, head, later - 1)
        head.end += 1
    reading = reading_at(series, head, number)
    reading.time_ns, reading.kind, reading.bits = time_ns, kind, bits
    if number == head.first:
        head.first_run_ns = time_ns
    if not is_appended:
        head.revision += 1
        find_run(series, head)
    elif not _is_same(reading, reading_at(series, head, number - 1)):
        head.run_ns = time_ns
    head.unsaved = min(head.unsaved, number)
    sets.add(series.changed, vertex)


@inlined
def remove(series: Series, vertex: int) -> None:
    head = series.heads[vertex]
    head.first, head.revision = head.end, head.revision + 1
    sets.add(series.changed, vertex)


@inlined
def _take_reading(series: Series, vertex: int, write: Any, time_ns: int, is_timed: bool) -> None:
    """Take a reading that is the attribute's value now. The same `ts` again replaces the last."""
    head, replaces = series.heads[vertex], False
    if not is_empty(head):
        last = reading_at(series, head, head.end - 1)
        replaces = is_timed and time_ns == last.time_ns and write.ts == head.written_ts
        if replaces and last.kind == write.kind and last.bits == write.bits:
            return
        time_ns = max(time_ns, last.time_ns)
    put(series, vertex, head.end - replaces, replaces, time_ns, write.kind, write.bits)


@inlined
def _take_late_reading(series: Series, vertex: int, write: Any, is_allowed: bool) -> bool:
    """Take a reading that the graph has passed over. Tell whether nothing was lost."""
    head = series.heads[vertex]
    if is_empty(head) or write.ts >= reading_at(series, head, head.end - 1).time_ns:
        return True
    number, high = head.first, head.end
    while number < high:
        middle = (number + high) // 2
        if reading_at(series, head, middle).time_ns <= write.ts:
            number = middle + 1
        else:
            high = middle
    is_inside = number > head.first
    is_repeat = is_inside and reading_at(series, head, number - 1).time_ns == write.ts
    if is_allowed and is_inside and not is_repeat:
        put(series, vertex, number, False, write.ts, write.kind, write.bits)
    return is_allowed or is_repeat


@helper
def _note_end(series: Series, ended: Series, vertex: int, write: Any, is_latest: bool) -> bool:
    """Keep the last reading at a null, and drop it at a value or a delete. False asks for room."""
    head, kept = series.heads[vertex], ended.heads[vertex]
    if not is_empty(kept):
        if write.action == DELETE:
            is_over = write.ts == NO_TIME or write.ts >= reading_at(ended, kept, kept.first).time_ns
        else:
            is_over = is_latest and write.kind != MISSING
        if is_over:
            remove(ended, vertex)
    elif write.action != DELETE and write.kind == MISSING and is_latest and not is_empty(head):
        if not make_room(ended, kept):
            return False
        last_ns = reading_at(series, head, head.end - 1).time_ns
        put(ended, vertex, kept.end, False, last_ns, INTEGER, 0)
    return True


@kernel
def take_writes(
    series: Series, ended: Series, name: int, vertex_of: Array, writes: Array, written: Array,
    start: int, times: Times, touched: Array, revised: Array,
) -> tuple[int, int]:  # fmt: skip
    """Take the writes of one attribute, from `start` on. `written` has the graph's time for each.

    Each vertex that they concern is added to the set `touched`. It is also added to `revised` if
    the series now has another value for a time at which it has been compared with another.
    Returns where to go on from, once there is more room, and the worst of the writes' order.
    """
    second_message, order = 1, IN_ORDER
    while second_message < len(writes) and not writes[second_message].first:
        second_message += 1
    for position in range(start, len(writes)):
        if position + 4 * AHEAD < len(writes):
            prefetch(series.heads, vertex_of[writes[position + 4 * AHEAD].vertex])
            soon = series.heads[vertex_of[writes[position + 2 * AHEAD].vertex]]
            prefetch(series.readings, soon.offset + (soon.first & soon.size - 1))
            prefetch(series.readings, soon.offset + (soon.end - 1 & soon.size - 1))
        write = writes[position]
        is_reading = write.action == SET_CELL and write.key == name and not write.truth
        if not is_reading and write.action != DELETE:
            continue
        vertex = vertex_of[write.vertex]
        head, is_timed = series.heads[vertex], NO_TIME < write.ts <= times.believed_ns
        revision, time_ns = head.revision, write.ts if is_timed else times.now_s * SECOND
        last_ts = written[position] if is_reading else head.written_ts
        is_latest = write.ts == NO_TIME or write.ts >= last_ts
        oldest_s = times.first_oldest_s if position < second_message else times.oldest_s
        is_allowed = time_ns // SECOND >= oldest_s
        if is_reading and not is_allowed:
            order = max(order, OUT_OF_ORDER)
        may_end = len(ended.heads) > 0 and (not is_reading or not write.kind or is_empty(head))
        if may_end and not _note_end(series, ended, vertex, write, is_latest):
            return position, order
        if not is_reading or write.kind == MISSING:
            if is_latest and not is_empty(head):
                remove(series, vertex)
        else:
            if head.end - head.first == head.size:
                forget_before(series, head, times.kept_s)
            if not make_room(series, head):
                return position, order
            if is_latest:
                _take_reading(series, vertex, write, time_ns, is_timed)
                head.written_ts = last_ts
            elif is_timed and not _take_late_reading(series, vertex, write, is_allowed):
                order = PASSED_OVER
        sets.add(touched, vertex)
        if head.revision != revision or time_ns <= head.paired_ns:
            sets.add(revised, vertex)
    return len(writes), order


@kernel
def resume(series: Series, touched: Array, revised: Array) -> None:
    """Go on from series that were restored or rewritten, and add their vertices to both sets."""
    for vertex in range(1, len(series.heads)):
        head = series.heads[vertex]
        if not is_empty(head):
            find_run(series, head)
            head.paired_ns, head.revision = NO_TIME, head.revision + 1
            sets.add(touched, vertex)
            sets.add(revised, vertex)
