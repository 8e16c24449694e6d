"""What a subject's votes elect. Votes are rows of (kind, bits, doubtful)."""

from ..jit import Array, helper, inlined
from ..values import FLOAT, INTEGER, SUBTRACT, absolute, compare_numbers, compute, equal, is_number

KIND, BITS, DOUBTFUL = range(3)

_NEGATIVE_ZERO = -(2**63)


@helper
def support(votes: Array, count: int, kind: int, bits: int) -> tuple[int, bool, int, int]:
    """Return how many votes a value has, whether one is free of doubt, and how to write it."""
    backers, sound = 0, False
    for vote in range(count):
        if equal(kind, bits, votes[vote, KIND], votes[vote, BITS]):
            backers += 1
            sound = sound or not votes[vote, DOUBTFUL]
            if votes[vote, KIND] == INTEGER:
                kind, bits = INTEGER, votes[vote, BITS]
    if kind == FLOAT and bits == _NEGATIVE_ZERO:  # or the order of the votes would pick a sign
        bits = 0
    return backers, sound, kind, bits


@helper
def leader(votes: Array, count: int) -> int:
    """Return the only vote whose value can have more than half of them (Boyer and Moore)."""
    best = lead = 0
    for vote in range(count):
        if lead == 0:
            best = vote
        same = equal(votes[best, KIND], votes[best, BITS], votes[vote, KIND], votes[vote, BITS])
        lead += 1 if same else -1
    return best


@helper
def lower_median(votes: Array, count: int) -> int:
    """Reorder numeric votes so that the returned one is their lower median (quickselect)."""
    middle, low, high = (count - 1) // 2, 0, count - 1
    while low < high:
        kind, bits = votes[middle, KIND], votes[middle, BITS]
        left, right = low, high
        while left <= right:
            while compare_numbers(votes[left, KIND], votes[left, BITS], kind, bits) < 0:
                left += 1
            while compare_numbers(votes[right, KIND], votes[right, BITS], kind, bits) > 0:
                right -= 1
            if left <= right:
                for part in range(3):
                    votes[left, part], votes[right, part] = votes[right, part], votes[left, part]
                left, right = left + 1, right - 1
        if right < middle:
            low = left
        if middle < left:
            high = right
    return middle


@inlined
def _within(kind: int, bits: int, limit: tuple[int, int, bool]) -> bool:
    kind, bits = absolute(kind, bits)
    if not is_number(kind):
        return False
    order = compare_numbers(kind, bits, limit[0], limit[1])
    return order <= 0 if limit[2] else order < 0


@helper
def count_near(votes: Array, count: int, kind: int, bits: int, limit: tuple[int, int, bool]) -> int:
    """Count the votes within `limit` (kind, bits, inclusive) of a value."""
    near = 0
    for vote in range(count):
        gap_kind, gap = compute(SUBTRACT, kind, bits, votes[vote, KIND], votes[vote, BITS])
        near += _within(gap_kind, gap, limit)
    return near
