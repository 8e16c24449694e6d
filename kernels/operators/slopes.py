"""The least-squares slope of a window, in units a second.

The summary has four exact sums, as in `sums`: of the times, their squares, the numbers, and the
products of time and number. So only the two sides of the last division are rounded.
"""

from ..jit import Array, helper, kernel
from ..values import FLOAT, bits_of
from .series import SECOND, Series
from .sums import LONGEST, add, add_product, copy, is_usual, rounded
from .windows import AGAIN, Windows

_TIMES, _SQUARES, _NUMBERS, _PRODUCTS, _SPARE = range(5)


@helper
def _spread(spare: Array, count: int, products: Array, left: Array, right: Array) -> float:
    """Return count * products - left * right."""
    spare[0] = 0
    for place in range(1, int(products[0]) + 1):
        add_product(spare, float(count), products[place])
    for place in range(1, int(left[0]) + 1):
        for other in range(1, int(right[0]) + 1):
            add_product(spare, -left[place], right[other])
    return rounded(spare)


@kernel
def slope(
    windows: Windows, own: Series, rows: Array, option: float, kinds: Array, bits: Array
) -> None:
    """A window whose readings all have one time has no slope. Nor has one with an absurd number."""
    scratch, width = windows.scratch, windows.summaries.shape[1] // _SPARE
    times, squares = scratch[_TIMES * LONGEST :], scratch[_SQUARES * LONGEST :]
    numbers, products = scratch[_NUMBERS * LONGEST :], scratch[_PRODUCTS * LONGEST :]
    spare = scratch[_SPARE * LONGEST :]
    for place in range(len(rows)):
        window, summary = windows.rows[rows[place]], windows.summaries[rows[place]]
        for total in range(_SPARE):
            scratch[total * LONGEST] = 0
            if not window.is_whole:
                copy(summary[total * width :], scratch[total * LONGEST :])
        entered, are_usual = window.listed + window.entering, True
        for position in range(window.listed, entered + window.leaving):
            time_ns, sign = windows.times[position], 1.0 if position < entered else -1.0
            time_s, number = (
                time_ns // SECOND + time_ns % SECOND / SECOND,
                windows.numbers[position],
            )
            are_usual &= is_usual(number)
            if are_usual:
                add(times, sign * time_s)
                add(numbers, sign * number)
                add_product(squares, sign * time_s, time_s)
                add_product(products, sign * time_s, number)
        window.is_summarised = are_usual
        for total in range(_SPARE):
            kept = summary[total * width : (total + 1) * width]
            window.is_summarised &= copy(scratch[total * LONGEST :], kept)
        run = _spread(spare, window.count, squares, times, times)
        if not are_usual:
            kinds[place] = 0 if window.is_whole else AGAIN
        elif run:
            rise = _spread(spare, window.count, products, times, numbers)
            kinds[place], bits[place] = FLOAT, bits_of(rise / run + 0.0)
