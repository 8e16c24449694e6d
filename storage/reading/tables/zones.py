"""From a clock on the wall to UTC, also in the hour that comes twice in autumn."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from ....kernels.jit import Array

SECOND = 10**9

_DAY_S = 86_400
_EPOCH = datetime(1970, 1, 1)
_IN_A_NAME = re.compile(
    r"(?<![a-z])(?:utc|gmt)(?: ?([-+])([01]?\d)(?::?([0-5]\d))?)?(?![a-z0-9])", re.IGNORECASE
)


def zone_in(name: str) -> tzinfo | None:
    """Return the zone that a column's name gives, as `Date Time, GMT-05:00` does."""
    if not (match := _IN_A_NAME.search(name)):
        return None
    sign, hours, minutes = match.groups("0")
    offset = timedelta(hours=int(hours), minutes=int(minutes))
    return timezone(-offset if sign == "-" else offset) if offset else UTC


def offsets_at(seconds: Array, zone: tzinfo) -> tuple[Array, Array]:
    """Return the zone's offset at each local time, the first time that it comes and the second.

    The first is the greater in a repeated hour, and the smaller in one that the clocks skip.
    """

    def offsets(times: Array, fold: int) -> Array:
        moments = ((_EPOCH + timedelta(seconds=s)).replace(fold=fold) for s in times.tolist())
        found = [(zone.utcoffset(moment) or timedelta()).total_seconds() for moment in moments]
        return np.array(found, np.int64)

    if isinstance(zone, timezone):
        return (same := np.repeat(offsets(np.zeros(1, np.int64), 0), len(seconds))), same
    days, day_of = np.unique(seconds // _DAY_S, return_inverse=True)
    before, after = (offsets((days + more) * _DAY_S, 0)[day_of] for more in (-1, 2))
    if len(near := np.flatnonzero(before != after)):
        minutes, minute_of = np.unique(seconds[near] // 60 * 60, return_inverse=True)
        before[near], after[near] = (offsets(minutes, fold)[minute_of] for fold in (0, 1))
    return before, after


def second_passes(series: Array, times: Array) -> tuple[Array, Array]:
    """Take the rows in repeated hours, in the order in which they were logged.

    Tell which are of the second time round, and for which the order does not show it.
    """
    order = np.lexsort((times // (180 * _DAY_S * SECOND), series))
    series, times = series[order], times[order]
    steps = np.diff(times, prepend=times[:1])
    starts = (np.diff(series, prepend=-1) != 0) | (abs(steps) > _DAY_S * SECOND)
    group = np.cumsum(starts) - 1
    goes_back = (steps < 0) & ~starts
    returns = np.bincount(group, goes_back)[group]
    passed = np.cumsum(goes_back)
    # Where the clock does not go back just once, a time that comes again is of the second pass.
    by_time, is_again = np.lexsort((times, group)), np.zeros(len(times), bool)
    is_again[by_time[1:]] = (np.diff(times[by_time]) == 0) & (np.diff(group[by_time]) == 0)
    is_second = np.where(returns == 1, passed > passed[starts][group], is_again)
    is_unclear = (returns > 1) | (np.bincount(group, is_second)[group] == 0)
    back = np.argsort(order)
    return is_second[back], is_unclear[back]
