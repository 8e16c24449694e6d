"""A time zone as a list of offsets, so that the page does not depend on the browser's zones."""

from bisect import bisect_left
from datetime import UTC, datetime, timedelta, tzinfo

_DAY_S = 86_400
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def offsets_of(zone: tzinfo, first_s: int, last_s: int) -> list[tuple[int, int]]:
    """Return each offset from UTC between two times, after the time at which it takes effect."""

    def offset_at(second: int) -> int:
        offset = (_EPOCH + timedelta(seconds=second)).astimezone(zone).utcoffset()
        return int(offset.total_seconds()) if offset else 0

    offsets = [(first_s, offset_at(first_s))]
    for start in range(first_s, last_s, _DAY_S):
        if offset_at(start + _DAY_S) != offsets[-1][1]:
            day = range(start, start + _DAY_S + 1)
            change = day[bisect_left(day, True, key=lambda s: offset_at(s) != offsets[-1][1])]
            offsets.append((change, offset_at(change)))
    return offsets
