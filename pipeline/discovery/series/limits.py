"""What is usual for one sensor's readings of one quantity. docs/history.md gives the method."""

from dataclasses import dataclass

import numpy as np

from ....kernels.jit import Array
from ....kernels.operators import measures
from .traces import Trace

FEWEST_READINGS = 30

_LONG_RUN = 5  # readings


@dataclass
class Limits:
    """None is no limit. Times are seconds."""

    low: float | None = None
    high: float | None = None
    spike: float | None = None
    noise: float | None = None
    flat: float | None = None
    rest_low: float | None = None  # values at which it may stay for any time
    rest_high: float | None = None
    silence: float | None = None
    apart: float | None = None  # from what its neighbours predict


@dataclass
class Learned:
    """`trace` has the readings that are numbers and no sentinels."""

    trace: Trace
    limits: Limits
    is_sound: Array  # by reading: whether it is neither stuck, nor noisy, nor cut off by jumps
    resolution: float = 0.0
    interval_s: float = 0.0
    is_gradual: bool = False  # unlike a counter, a switch, a direction or a rain gauge


def quantiles(numbers: Array, *shares: float) -> list[float]:
    """This takes a tenth of numpy's time on a short series, and there can be very many of them."""
    ordered = np.sort(numbers)
    return [ordered.item(round(share * (len(ordered) - 1))) for share in shares]


def tail_of(sizes: Array, share: float, factor: float) -> float:
    """Return the 99th percentile, without the sizes beyond `factor` times the one at `share`."""
    [usual] = quantiles(sizes, share)
    return quantiles(sizes[sizes <= factor * usual], 0.99)[0]


def learned(trace: Trace) -> Learned:
    found = Learned(trace, limits := Limits(), np.ones(len(trace.values), np.bool_))
    gaps, steps = np.diff(trace.seconds), np.diff(trace.values)
    if np.count_nonzero(gaps) < FEWEST_READINGS - 1:
        return found
    found.interval_s, longest_s = quantiles(gaps[gaps > 0], 0.5, 0.99)
    limits.silence = max(3 * longest_s, 5 * found.interval_s)
    moves, distinct = steps[steps != 0], np.unique(trace.values)
    if len(distinct) <= 2 or _is_counter(moves):
        return found
    found.resolution, usual_move = quantiles(abs(moves), 0.05, 0.75)
    is_resting = _learn_runs(found, steps)
    found.is_gradual = is_resting.mean() < 0.75 and not _is_direction(trace.values, steps)
    if found.is_gradual:
        limits.noise = max(4 * usual_move, 2.5 * found.resolution)
        found.is_sound &= ~_widened(trace.measured(measures.noise) > limits.noise)
    if not found.is_sound.any():
        found.is_sound[:] = True
    if found.is_gradual:
        _learn_spike(found, steps, is_resting)
    return found


def learn_range(found: Learned, is_shared: Array) -> None:
    """The range takes in all that the readings have reached gradually, such as a flood, and as
    much again on each side. `is_shared` has the readings whose move others have made too."""
    values, limits = found.trace.values, found.limits
    if not found.resolution:
        return
    if limits.spike:
        low, high = quantiles(values[found.is_sound], 0.1, 0.9)
        is_jump = (abs(np.diff(values)) > limits.spike) & ~is_shared[1:]
        stretches = np.concatenate([[0], np.cumsum(is_jump)])
        is_usual = found.is_sound & (values >= low) & (values <= high)
        found.is_sound &= (np.bincount(stretches, is_usual) > 0)[stretches]
    rests = [each for each in (limits.rest_low, limits.rest_high) if each is not None]
    low, high = (float(end(np.append(values[found.is_sound], rests))) for end in (np.min, np.max))
    margin = max(high - low, 10 * found.resolution)
    limits.low, limits.high = low - margin, high + margin


def _is_counter(moves: Array) -> bool:
    """A meter only rises, but for a reset or a bad reading now and then."""
    return np.count_nonzero(moves < 0) <= len(moves) // 50 and len(moves) >= 10


def _is_direction(values: Array, steps: Array) -> bool:
    low, high = quantiles(values, 0.001, 0.999)
    return 0 <= low < 30 and 330 < high <= 360 and np.count_nonzero(abs(steps) > 300) >= 3


def _widened(is_noisy: Array) -> Array:
    """Noise shows a few readings after it has begun."""
    ahead = np.cumsum(np.concatenate([is_noisy, np.zeros(measures.NOISE_READINGS, np.bool_)]))
    return ahead[measures.NOISE_READINGS :] > ahead[: len(is_noisy)] - is_noisy


def _learn_runs(found: Learned, steps: Array) -> Array:
    """Learn how long equal readings last. Return which readings are at rest."""
    (_, seconds, values), limits = found.trace, found.limits
    starts = np.flatnonzero(np.concatenate([[True], steps != 0]))
    counts = np.diff(starts, append=len(values))
    spans_s, levels = seconds[starts + counts - 1] - seconds[starts], values[starts]
    tenths = (starts * 10 // len(values))[counts >= _LONG_RUN]
    is_at_rest = np.zeros(len(starts), np.bool_)
    # A lamp that is off, or air that is saturated, is so again and again, at an end of the range.
    ends = quantiles(levels, 0.01, 0.99)
    for name, end, is_beyond in zip(
        ("rest_low", "rest_high"), ends, (np.less_equal, np.greater_equal), strict=True
    ):
        long_levels = levels[counts >= _LONG_RUN]
        chosen = is_beyond(long_levels, end) | ((long_levels == 0) & (name == "rest_low"))
        if not chosen.any():
            continue
        candidates, places = np.unique(long_levels[chosen], return_inverse=True)
        totals = np.bincount(places, counts[counts >= _LONG_RUN][chosen])
        level = candidates[totals.argmax()]
        if len({*tenths[long_levels == level].tolist()}) >= 3 or 2 * totals.max() > len(values):
            setattr(limits, name, float(level))
            is_at_rest |= levels == level
    if np.count_nonzero(~is_at_rest) >= FEWEST_READINGS:
        spans = spans_s[~is_at_rest] + found.interval_s
        [usual_s] = quantiles(spans, 0.99)
        [rare_s] = quantiles(spans[spans <= 10 * usual_s], 0.999)
        limits.flat = max(3 * usual_s, 1.5 * rare_s, _LONG_RUN * found.interval_s)
        found.is_sound &= ~np.repeat((spans_s >= limits.flat) & ~is_at_rest, counts)
    return np.repeat(is_at_rest, counts)


def _learn_spike(found: Learned, steps: Array, is_resting: Array) -> None:
    trace = found.trace
    sizes = abs(trace.values - trace.measured(measures.baseline))
    sizes = sizes[found.is_sound & (sizes > 0)]
    spike = max(3 * tail_of(sizes, 0.9, 8) if len(sizes) else 0, 6 * found.resolution)
    if len(switches := abs(steps[is_resting[1:] != is_resting[:-1]])):
        spike = max(spike, 1.5 * quantiles(switches, 0.9)[0])  # switching on is no spike
    found.limits.spike = spike
