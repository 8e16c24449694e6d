"""The number of a given rank in a window: its least, its median or its greatest.

The summary is a *band*: the few numbers whose ranks lie around the wanted one, in order, and how
many are below those. A number outside the band only changes that count. When the wanted rank has
wandered out of the band, a new one is cut from the whole window. With a band as wide as twice the
root of the window's count, that is rare on noise, and on a steady trend costs that root a reading.
"""

import math
from typing import Any

from ..graph.pools import mix
from ..jit import Array, helper, inlined, kernel
from ..values import FLOAT, INTEGER, as_float, bits_of, is_number
from .series import Series, reading_at
from .windows import AGAIN, EXACT_INTEGERS, Windows, bound_for, is_whole_number

BELOW, SIZE, BAND = range(3)  # positions in a summary; its last is spare

_PLACES = 2.0**32  # more than a window has


@inlined
def _rank(window: Any, share: float) -> int:
    return int((window.count - 1) * share * (1 + 1e-15))  # as floats, 90 * 0.7 is below 63


@helper
def _select(numbers: Array, low: int, high: int, wanted: int) -> None:
    """Among those from `low` to `high`, put in its place the one that sorting would put there."""
    while low < high:
        pivot = numbers[low + mix(low, high) % (high - low + 1)]
        left, right = low, high
        while left <= right:
            while numbers[left] < pivot:
                left += 1
            while numbers[right] > pivot:
                right -= 1
            if left <= right:
                numbers[left], numbers[right] = numbers[right], numbers[left]
                left, right = left + 1, right - 1
        low, high = left if wanted > right else low, right if wanted < left else high


@inlined
def _insert(summary: Array, size: int, number: float) -> None:
    place = BAND + size
    while place > BAND and summary[place - 1] > number:
        summary[place] = summary[place - 1]
        place -= 1
    summary[place] = number


@inlined
def _delete(summary: Array, size: int, place: int) -> None:
    for later in range(place + 1, BAND + size):
        summary[later - 1] = summary[later]


@inlined
def _cut_band(summary: Array, numbers: Array, first: int, count: int, rank: int) -> None:
    size, last = min(len(summary) - BAND - 1, count), first + count - 1
    below = max(min(rank - size // 2, count - size), 0)
    _select(numbers, first, last, first + below)
    _select(numbers, first + below, last, first + below + size - 1)
    for place in range(size):
        _insert(summary, place, numbers[first + below + place])
    summary[BELOW], summary[SIZE] = below, size


@inlined
def _update_band(summary: Array, numbers: Array, window: Any, rank: int) -> bool:
    """Take in what has entered and left, and tell whether the band still has the rank."""
    below, size = int(summary[BELOW]), int(summary[SIZE])
    count = window.count + window.leaving - window.entering
    entered = window.listed + window.entering
    for place in range(window.listed, entered + window.leaving):
        number, sign = numbers[place], 1 if place < entered else -1
        if not size:
            return False
        if number < summary[BAND] and below:
            below += sign
        elif number > summary[BAND + size - 1] and below + size < count:
            pass
        elif sign < 0:
            found = BAND
            while summary[found] < number:
                found += 1
            _delete(summary, size, found)
            size -= 1
        else:
            _insert(summary, size, number)
            if BAND + size + 1 < len(summary):
                size += 1
            elif rank - below > size // 2:  # else the greatest falls off the end
                _delete(summary, size + 1, BAND)
                below += 1
        count += sign
    summary[BELOW], summary[SIZE] = below, size
    return below <= rank < below + size


@helper
def _exact_reading(
    windows: Windows, own: Series, window: Any, number: float, rank: int, is_greatest: bool
) -> Any:
    """Of the readings that are this number as floats, return the one that has the rank.

    Equal ones are in order of time, but the greatest is the first of them. `windows.numbers` must
    have the whole window, whose place is used as scratch.
    """
    head, keys, first, ties = own.heads[window.own], windows.numbers, window.listed, 0
    for place in range(window.end - window.start):
        reading = reading_at(own, head, window.start + place)
        if is_number(reading.kind) and as_float(reading.kind, reading.bits) < number:
            rank -= 1
        elif is_number(reading.kind) and as_float(reading.kind, reading.bits) == number:
            rest = 0  # what rounding has taken from an integer, by halves since 2**63 is none
            if reading.kind == INTEGER and abs(number) >= EXACT_INTEGERS:
                rest = reading.bits - int(number / 2) - int(number / 2)
            keys[first + ties] = rest * _PLACES + (_PLACES - 1 - place if is_greatest else place)
            ties += 1
    _select(keys, first, first + ties - 1, first + rank)
    place = keys[first + rank] % _PLACES
    return reading_at(own, head, window.start + int(_PLACES - 1 - place if is_greatest else place))


@kernel
def quantile(
    windows: Windows, own: Series, rows: Array, option: float, kinds: Array, bits: Array
) -> None:
    """Give the lower quantile at the fraction `option`, as the kind of number that was sent."""
    for place in range(len(rows)):
        window, summary = windows.rows[rows[place]], windows.summaries[rows[place]]
        rank, window.is_summarised = _rank(window, option), False
        if not window.count:
            continue
        if window.is_whole:
            _cut_band(summary, windows.numbers, window.listed, window.count, rank)
        elif not _update_band(summary, windows.numbers, window, rank):
            kinds[place] = AGAIN
            continue
        number = summary[BAND + rank - int(summary[BELOW])]
        is_integer = window.integers > 0 and is_whole_number(number)
        if not (window.inexact or (is_integer and window.whole_floats)):
            kinds[place] = INTEGER if is_integer else FLOAT
            bits[place], window.is_summarised = int(number) if is_integer else bits_of(number), True
        elif window.is_whole:
            reading = _exact_reading(windows, own, window, number, rank, option == 1)
            kinds[place], bits[place] = reading.kind, reading.bits
        else:
            kinds[place] = AGAIN


@kernel
def coarse_quantile(
    windows: Windows, own: Series, rows: Array, option: float, kinds: Array, bits: Array
) -> None:
    """Give the first of `windows.bounds` that the quantile does not exceed.

    That is enough for a rule that only compares it with numbers. The summary then just counts the
    numbers between the bounds, and so a reading costs the same in a window of any length.
    """
    bounds = windows.bounds
    for place in range(len(rows)):
        window, counts = windows.rows[rows[place]], windows.summaries[rows[place]]
        entered, rank = window.listed + window.entering, _rank(window, option)
        for bound in range(len(bounds) if window.is_whole else 0):
            counts[bound] = 0
        for position in range(window.listed, entered + window.leaving):
            counts[bound_for(bounds, windows.numbers[position])] += 1 if position < entered else -1
        bound = below = 0
        while below + counts[bound] <= rank and window.count:
            bound, below = bound + 1, below + int(counts[bound])
        if window.count:
            kinds[place], bits[place] = FLOAT, bits_of(bounds[bound])
        window.is_summarised = True


@kernel
def median_deviation(
    windows: Windows, own: Series, rows: Array, option: float, kinds: Array, bits: Array
) -> None:
    """Give the median distance from the median. It keeps no summary, since a new median changes
    every distance."""
    numbers = windows.numbers
    for place in range(len(rows)):
        window = windows.rows[rows[place]]
        first, last = window.listed, window.listed + window.count - 1
        middle = first + (window.count - 1) // 2
        if not window.count:
            continue
        _select(numbers, first, last, middle)
        median = numbers[middle]
        for position in range(first, last + 1):
            numbers[position] = abs(numbers[position] - median)
        _select(numbers, first, last, middle)
        if math.isfinite(numbers[middle]):
            kinds[place], bits[place] = FLOAT, bits_of(numbers[middle])
