"""Which sensors predict which, and which of a sensor's quantities change together."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from .limits import FEWEST_READINGS, Learned, quantiles, tail_of

MOST_NEIGHBOURS = 5

_PERIODS, _POINTS_A_PERIOD = 128, 16
_CANDIDATES, _SENSORS_AT_ONCE = 8, 512
_LEAST_CORRELATION = 0.6


class Line(NamedTuple):
    """A sensor reads about `offset` + `slope` times its neighbour."""

    neighbour: Learned
    offset: float
    slope: float
    within_s: float  # how old the neighbour's reading may be


def lines_of(sensors: Sequence[Learned]) -> Iterator[list[Line]]:
    """Yield each one's best neighbours. It takes sensors whose changes agree from period to
    period, since any two series that drift have a line between them by chance."""
    grid = _grid_of(sensors)
    points = np.array([_sampled(each, grid) for each in sensors])
    changes, is_known = _changes(points)
    for start in range(0, len(sensors), _SENSORS_AT_ONCE):
        some = slice(start, start + _SENSORS_AT_ONCE)
        scores, counts = _correlations(changes[some], is_known[some], changes, is_known)
        least = np.maximum(_LEAST_CORRELATION, np.tanh(5 / np.sqrt(np.maximum(counts - 3, 1))))
        scores[(scores < least) | np.eye(*scores.shape, start, np.bool_)] = 0
        most = min(_CANDIDATES, len(sensors) - 1)
        for own, best in enumerate(np.argpartition(-scores, most)[:, :most]):
            best = np.sort(best[scores[own, best] > 0])
            yield _fitted(points[start + own], points[best], [sensors[n] for n in best.tolist()])


def relatedness(quantities: Sequence[Learned]) -> Array:
    """Return how well the changes of each pair of one sensor's quantities agree, from 0 to 1."""
    grid = _grid_of(quantities)
    changes = _changes(np.array([_sampled(each, grid) for each in quantities]))
    return _correlations(*changes, *changes)[0]


def distances(sensor: Learned, lines: Sequence[Line]) -> Array:
    """Return how far each reading is from what the neighbours predict, or NaN. This is as the
    function `estimate` has it, but that only their sound readings speak."""
    _, seconds, values = sensor.trace
    said = np.sort(
        [line.offset + line.slope * _sampled(line.neighbour, seconds) for line in lines], 0
    )
    counts, places = np.count_nonzero(said == said, axis=0), np.arange(len(values))
    middles = said[(counts - 1) // 2, places], said[np.minimum(counts // 2, len(lines) - 1), places]
    return np.where(2 * counts > len(lines), np.minimum(*abs(values - middles)), np.nan)


def tolerance(sensor: Learned, apart: Array) -> float | None:
    """A difference that has come and gone gradually more than once, as when the sun passes over a
    sensor, is normal for its place. A fault begins or ends with a jump."""
    sizes = apart[sensor.is_sound & (apart == apart)]
    if len(sizes) < FEWEST_READINGS:
        return None
    usual = max(2.5 * tail_of(sizes, 0.75, 6), 4 * sensor.resolution)
    is_far = np.concatenate([[False], sizes[1:-1] > usual / 2, [False]])
    if not len(ends := np.flatnonzero(np.diff(is_far))):
        return usual
    steps = abs(np.diff(sizes, append=sizes[-1]))  # each to the next reading
    peaks = np.maximum.reduceat(sizes, ends + 1)[::2]
    jumps = np.maximum(steps[ends[::2]], np.maximum.reduceat(steps, ends + 1)[::2])
    gradual = np.sort(peaks[jumps < peaks / 3])
    return max(usual, 1.25 * gradual[-2]) if len(gradual) > 1 else usual


def _within_s(sensor: Learned) -> float:
    return 2 * sensor.interval_s


def _grid_of(sensors: Sequence[Learned]) -> Array:
    """Return times that lie as densely as the readings do."""
    counts = np.array([len(each.trace.seconds) for each in sensors])
    size = int(min(_PERIODS * _POINTS_A_PERIOD, np.median(counts)))
    stride = max(int(counts.sum()) // (64 * size), 1)
    parts = [each.trace.seconds[n % stride :: stride] for n, each in enumerate(sensors)]
    times = np.sort(np.concatenate(parts))
    return times[np.linspace(0, len(times) - 1, size).astype(int)]


def _sampled(sensor: Learned, times: Array) -> Array:
    _, seconds, values = sensor.trace
    places = np.searchsorted(seconds, times, "right") - 1
    is_known = (places >= 0) & (times - seconds[places] <= _within_s(sensor))
    return np.where(is_known & sensor.is_sound[places], values[places], np.nan)


def _changes(points: Array) -> tuple[Array, Array]:
    """Return the changes of each row's mean from period to period, and which are known."""
    width = max(points.shape[1] // _PERIODS, 1)
    periods = points[:, : points.shape[1] // width * width].reshape(len(points), -1, width)
    counts = np.count_nonzero(periods == periods, axis=2)
    means = np.where(2 * counts > width, np.nansum(periods, axis=2) / np.maximum(counts, 1), np.nan)
    changes = np.diff(means)
    is_known, changes = changes == changes, np.nan_to_num(changes)
    known = np.maximum(is_known.sum(axis=1, keepdims=True), 1)
    changes = (changes - changes.sum(axis=1, keepdims=True) / known) * is_known
    usual = abs(changes).sum(axis=1, keepdims=True) / known
    changes = np.clip(changes / np.where(usual > 0, usual, 1), -4, 4)  # one fault must not decide
    return changes.astype(np.float32), is_known.astype(np.float32)


def _correlations(own: Array, own_known: Array, others: Array, known: Array) -> tuple[Array, Array]:
    """Return their size, and over how many periods each was taken."""
    scales = np.sqrt(((own * own) @ known.T) * (own_known @ (others * others).T))
    return abs(own @ others.T) / np.maximum(scales, 1e-9), own_known @ known.T


def _fitted(own: Array, others: Array, sensors: Sequence[Learned]) -> list[Line]:
    """Fit a line to each, again and again without the points that lie far off the last one."""
    is_known = (others == others) & (own == own)
    if not len(enough := np.flatnonzero(is_known.sum(axis=1) >= FEWEST_READINGS)):
        return []
    low, centre, high = quantiles(own[own == own], 0.1, 0.5, 0.9)
    is_known, xs, ys = is_known[enough], np.nan_to_num(others[enough]), np.nan_to_num(own - centre)
    is_kept, middles = is_known, (np.arange(len(xs)), is_known.sum(axis=1) * 3 // 4)
    slopes = offsets = errors = np.zeros(len(xs))
    for _ in range(4):
        counts = is_kept.sum(axis=1)
        means = (xs * is_kept).sum(axis=1) / counts
        centred = (xs - means[:, None]) * is_kept
        slopes = centred @ ys / np.maximum((centred * centred).sum(axis=1), 1e-300)
        offsets = is_kept @ ys / counts - slopes * means
        sizes = np.where(is_known, abs(ys - offsets[:, None] - slopes[:, None] * xs), math.inf)
        errors = np.sort(sizes, axis=1)[middles]
        is_kept = sizes <= 2 * errors[:, None]
    best = [n for n in np.argsort(errors, kind="stable").tolist() if errors[n] <= (high - low) / 4]
    return [
        Line(sensor := sensors[enough[n]], offsets[n] + centre, slopes[n], _within_s(sensor))
        for n in best[:MOST_NEIGHBOURS]
    ]
