"""Values in an order where those that agree with a given one lie together.

An entry is a row that starts with CLASS and KEY. Under an equality these are the canonical kind
and bits. Under a tolerance numbers are floats in class 0, and all other values are in class 1.
"""

from ..jit import Array, helper, inlined
from ..values import INTEGER, as_float, bits_of, canonical, float_of, is_number

CLASS, KEY = range(2)

# Below this, integers and their differences are exact as floats.
EXACT_INTEGERS = 2**52

# A tolerance: its limit, and whether the limit itself is within it.
Limit = tuple[float, bool]


@inlined
def _flipped(bits: int) -> int:
    """Map a float's bits to an integer that orders as the float does, and back."""
    return bits ^ ((bits >> 63) & (2**63 - 1))


@inlined
def number_of(key: int) -> float:
    return float_of(_flipped(key))


@inlined
def place_of(by_number: bool, kind: int, bits: int) -> tuple[int, int]:
    """Return a value's class and key. The class is -1 for an integer too large to be ordered."""
    if not by_number:
        return canonical(kind, bits)
    if not is_number(kind):
        return 1, 0
    if kind == INTEGER and not -EXACT_INTEGERS < bits < EXACT_INTEGERS:
        return -1, 0
    return 0, _flipped(bits_of(as_float(kind, bits) + 0.0))


@inlined
def precedes(entries: Array, entry: int, other: int) -> bool:
    if entries[entry, CLASS] != entries[other, CLASS]:
        return entries[entry, CLASS] < entries[other, CLASS]
    return entries[entry, KEY] < entries[other, KEY]


@inlined
def _swap(entries: Array, entry: int, other: int) -> None:
    for part in range(entries.shape[1]):
        entries[entry, part], entries[other, part] = entries[other, part], entries[entry, part]


@helper
def sort(entries: Array, count: int) -> None:
    """Heapsort, which needs no memory and has no bad input."""
    start = count // 2
    while count > 1:
        if start:
            start -= 1
        else:
            count -= 1
            _swap(entries, 0, count)
        parent = start
        while 2 * parent + 1 < count:
            child = 2 * parent + 1
            if child + 1 < count and precedes(entries, child, child + 1):
                child += 1
            if not precedes(entries, parent, child):
                break
            _swap(entries, parent, child)
            parent = child


@helper
def count_before(entries: Array, count: int, group: int, key: int, or_equal: bool) -> int:
    low = 0
    while low < count:
        middle = (low + count) // 2
        other_group, other = entries[middle, CLASS], entries[middle, KEY]
        if other_group < group or (
            other_group == group and (other <= key if or_equal else other < key)
        ):
            low = middle + 1
        else:
            count = middle
    return low


@inlined
def equal_range(entries: Array, count: int, group: int, key: int) -> tuple[int, int]:
    start = count_before(entries, count, group, key, False)
    return start, count_before(entries, count, group, key, True)


@inlined
def is_near(key: int, other: int, limit: Limit) -> bool:
    gap = abs(number_of(key) - number_of(other))
    return gap <= limit[0] if limit[1] else gap < limit[0]


@helper
def near_range(entries: Array, count: int, key: int, limit: Limit) -> tuple[int, int]:
    """Return the start and end of the numbers within `limit` of the number with this key."""
    start, high = 0, count
    while start < high:
        middle = (start + high) // 2
        other = entries[middle, KEY]
        if entries[middle, CLASS] or other > key or is_near(key, other, limit):
            high = middle
        else:
            start = middle + 1
    end, high = start, count
    while end < high:
        middle = (end + high) // 2
        if entries[middle, CLASS] == 0 and is_near(key, entries[middle, KEY], limit):
            end = middle + 1
        else:
            high = middle
    return start, end
