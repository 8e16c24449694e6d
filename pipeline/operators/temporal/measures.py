"""What is computed from a series. Each result comes from the readings afresh, so that no rounding
error of an earlier one is left in it."""

import bisect
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ....kernels.jit import Array
from ....storage.disk.history import Series
from ....storage.memory.values import Value
from .rewriting import Measure, Paired

SECOND = 10**9

_NUMBERS = (int, float)


def _stddev(numbers: Sequence[Any]) -> float:
    mean = math.fsum(numbers) / len(numbers)
    return math.dist(numbers, [mean] * len(numbers)) / math.sqrt(len(numbers))


_AGGREGATES: dict[str, Callable[[Sequence[Any]], Value]] = {
    "avg": lambda numbers: math.fsum(numbers) / len(numbers),
    "median": lambda numbers: sorted(numbers)[(len(numbers) - 1) // 2],
    "min": min,
    "max": max,
    "sum": math.fsum,
    "stddev": _stddev,
}


def first_in(series: Series, now_s: int, window_s: int) -> int:
    """Return the place of the first reading whose age is less than the window."""
    return bisect.bisect_left(series.times_ns, (now_s - window_s + 1) * SECOND)


def measured(measure: Measure, series: Series, now_s: int) -> Value | None:
    function, times, values = measure.function, series.times_ns, series.values
    match function:
        case "age":
            return max(now_s - times[-1] // SECOND, 0)
        case "previous":
            return values[-2] if len(values) > 1 else None
        case "unchanged":
            whole, rest = divmod(times[-1] - series.run_ns, SECOND)
            return whole + rest / SECOND if rest else whole
        case "rate":
            numbers: list[Any] = [value for value in values[-2:] if type(value) in _NUMBERS]
            if len(numbers) < 2 or times[-1] == times[-2]:
                return None
            return (numbers[1] - numbers[0]) / ((times[-1] - times[-2]) / SECOND)
    values = values[first_in(series, now_s, measure.window_s) :]
    if function == "samples":
        return len(values)
    return _aggregate(function, [value for value in values if type(value) in _NUMBERS])


def as_arrays(series: Series) -> tuple[Array, Array]:
    """NaN stands for what is no number."""
    numbers = [value if type(value) in _NUMBERS else math.nan for value in series.values]
    return np.array(series.times_ns, np.int64), np.array(numbers, np.float64)


def of_difference(
    paired: Paired, own: tuple[Array, Array], other: tuple[Array, Array], now_s: int
) -> Value | None:
    """Take from each own reading in the window the value that the other had at its time."""
    start_ns = max((now_s - paired.window_s + 1) * SECOND, int(other[0][0]))
    first = own[0].searchsorted(start_ns)
    differences = own[1][first:] - other[1][other[0].searchsorted(own[0][first:], "right") - 1]
    differences = differences[np.isfinite(differences)]
    if paired.function == "samples":
        return len(differences)
    numbers = np.abs(differences) if paired.is_absolute else differences
    return _aggregate(paired.function, numbers.tolist())


def _aggregate(function: str, numbers: Sequence[Any]) -> Value | None:
    try:
        return _AGGREGATES[function](numbers) if numbers else None
    except OverflowError:
        return None
