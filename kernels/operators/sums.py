"""The sum, the mean and the standard deviation of a window.

A running sum of floats would keep the rounding errors of numbers that have long left. So the
summary has the sum, and for the deviation the sum of squares, each as an *expansion*: a few floats
that do not overlap, smallest first, whose sum is exact (Shewchuk, 1997). Only the result is
rounded, and it depends on nothing but the numbers that are in the window.
"""

import math

from ..jit import Array, helper, inlined, kernel
from ..values import FLOAT, bits_of
from .series import Series
from .windows import AGAIN, Windows

SUM, MEAN, DEVIATION = 0.0, 1.0, 2.0

# An expansion is its length, and then its parts. None can have more than a float has exponents.
LONGEST = 2200
SCRATCH = 5 * LONGEST

# Beyond these a square is not exact, so a window that has such a number keeps no summary.
_TINY, _HUGE = 1e-120, 1e140
_SPLITTER = 2.0**27 + 1


@inlined
def is_usual(number: float) -> bool:
    return not number or _TINY < abs(number) < _HUGE


@helper
def add(parts: Array, number: float) -> None:
    length = 0
    for place in range(1, int(parts[0]) + 1):
        small = parts[place]
        if abs(number) < abs(small):
            number, small = small, number
        total = number + small
        error, number = small - (total - number), total
        if error:
            length += 1
            parts[length] = error
    if number:
        length = length + 1 if math.isfinite(number) else 1
        parts[length] = number
    parts[0] = length


@inlined
def _halves(number: float) -> tuple[float, float]:
    scaled = _SPLITTER * number
    high = scaled - (scaled - number)
    return high, number - high


@helper
def _product(left: float, right: float) -> tuple[float, float]:
    """Return the rounded product, and what the rounding has lost (Dekker, 1971)."""
    whole, (a, b), (c, d) = left * right, _halves(left), _halves(right)
    return whole, a * c - whole + a * d + b * c + b * d


@helper
def add_product(parts: Array, left: float, right: float) -> None:
    whole, error = _product(left, right)
    add(parts, error)
    add(parts, whole)


@helper
def rounded(parts: Array) -> float:
    """Return the float that is nearest to an expansion."""
    place, total, error = int(parts[0]), 0.0, 0.0
    while place and not error:
        before, total = total, total + parts[place]
        error, place = parts[place] - (total - before), place - 1
    # If that was a tie, the smaller parts say to which side it really lies.
    if place and (error < 0) == (parts[place] < 0) and (total + 2 * error) - total == 2 * error:
        total += 2 * error
    return total


@helper
def copy(source: Array, target: Array) -> bool:
    """Copy an expansion, if it fits."""
    length = int(source[0]) + 1
    for place in range(length if length <= len(target) else 0):
        target[place] = source[place]
    return length <= len(target)


@inlined
def _distance(total: Array, squares: Array, count: int, mean: float) -> float:
    """Return the root of the sum of all squared distances from the mean. It uses up `squares`."""
    for place in range(1, int(total[0]) + 1):
        add_product(squares, -2 * mean, total[place])
    for part in _product(mean, mean):
        add_product(squares, float(count), part)
    root = math.sqrt(rounded(squares))
    add_product(squares, -root, root)
    return root + rounded(squares) / (2 * root) if root else 0.0


@inlined
def _scaled_distance(numbers: Array, mean: float) -> float:
    """Do as `_distance` does, for numbers whose squares a float cannot hold."""
    scale = squares = 0.0
    for number in numbers:
        scale = max(scale, abs(number - mean))
    for number in numbers:
        squares += ((number - mean) / scale) * ((number - mean) / scale)
    return scale * math.sqrt(squares) if scale else 0.0


@kernel
def moment(
    windows: Windows, own: Series, rows: Array, option: float, kinds: Array, bits: Array
) -> None:
    """Give the SUM, the MEAN, or the DEVIATION of the population, as `option` says."""
    total, squares = windows.scratch[:LONGEST], windows.scratch[LONGEST : 2 * LONGEST]
    for place in range(len(rows)):
        window, summary = windows.rows[rows[place]], windows.summaries[rows[place]]
        middle = len(summary) // 3 if option == DEVIATION else len(summary) - 1
        total[0] = squares[0] = 0
        if not window.is_whole:
            copy(summary[:middle], total)
            copy(summary[middle:], squares)
        entered, are_usual = window.listed + window.entering, True
        for position in range(window.listed, entered + window.leaving):
            number = windows.numbers[position]
            signed = number if position < entered else -number
            are_usual &= is_usual(number)
            add(total, signed)
            if option == DEVIATION and are_usual:
                add_product(squares, signed, number)
        window.is_summarised = (
            are_usual and copy(total, summary[:middle]) and copy(squares, summary[middle:])
        )
        if not (are_usual or window.is_whole):
            kinds[place] = AGAIN
        elif window.count:
            result = rounded(total) if option == SUM else rounded(total) / window.count
            if option == DEVIATION and are_usual:
                result = _distance(total, squares, window.count, result) / math.sqrt(window.count)
            elif option == DEVIATION and math.isfinite(result):
                numbers = windows.numbers[window.listed : entered]
                result = _scaled_distance(numbers, result) / math.sqrt(window.count)
            if math.isfinite(result):
                kinds[place], bits[place] = FLOAT, bits_of(result)
