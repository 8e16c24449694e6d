"""An update's `ts`, as Unix nanoseconds. The scanner reads the same, but gives no reasons."""

import math
import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from ..memory.values import LARGEST_INTEGER, Value

_SECOND = 10**9
_UNITS = {"s": _SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_RFC_3339 = re.compile(
    r"(\d{4}-\d\d-\d\d)[Tt ](\d\d:\d\d):([0-5]\d|60)(?:\.(\d+))?([Zz]|[+-]\d\d:\d\d)", re.ASCII
)
_SHORT_OFFSET = re.compile(r"(.{16}:[\d.]{2,40}[+-]\d\d)(\d\d)?", re.ASCII)


def to_nanoseconds(ts: str | int | float) -> int:
    """Read RFC 3339 text, or a Unix time in s, ms, µs or ns. Raises ValueError."""
    nanoseconds = _from_text(ts) if isinstance(ts, str) else _from_number(ts)
    if abs(nanoseconds) > LARGEST_INTEGER:
        raise ValueError("`ts` is outside the years 1678 to 2261")
    return nanoseconds


def with_full_offset(text: str) -> str:
    """Write the zones +0100 and +01 as RFC 3339 has them, +01:00. Many programs leave that out."""
    short = _SHORT_OFFSET.fullmatch(text)
    return f"{short[1]}:{short[2] or '00'}" if short else text


def to_seconds(nanoseconds: int) -> int | float:
    return nanoseconds / _SECOND if nanoseconds % _SECOND else nanoseconds // _SECOND


def as_ts(nanoseconds: int) -> int | float:
    """Return an update's `ts` for a time: seconds, unless that would lose some of it."""
    is_fine = nanoseconds % 1000 and abs(nanoseconds) >= 10**17
    return nanoseconds if is_fine else to_seconds(nanoseconds)


def zone_named(name: str) -> tzinfo:
    """Raises ValueError."""
    if offset := re.fullmatch(r"([-+])([01][0-9]):?([0-5][0-9])", name):
        minutes = int(offset[2]) * 60 + int(offset[3])
        return timezone(timedelta(minutes=minutes if offset[1] == "+" else -minutes))
    try:
        return UTC if name.upper() in ("UTC", "Z") else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError('must be a zone such as "Europe/Berlin", "UTC" or "+02:00"') from None


def read_time(
    value: Value, unit: str | None = None, zone: tzinfo | None = None, form: str | None = None
) -> int:
    """Read a device's or a table's time: a Unix number, ISO 8601, or text in a strptime `form`.

    Raises ValueError, whose text follows the field's name and has ZONE for the setting's.
    """
    if isinstance(value, str) and not form and re.fullmatch(r"[0-9]{1,20}(\.[0-9]+)?", value):
        value = float(value) if "." in value else int(value)
    if isinstance(value, str | bool) or form:
        text = str(value).strip()
        try:
            moment = datetime.strptime(text, form) if form else datetime.fromisoformat(text)
        except (ValueError, re.error):
            raise ValueError(f"is {text[:40]!r}, not a time like {form or 'ISO 8601'}") from None
        if not (moment.tzinfo or zone):
            raise ValueError(f"is {text[:40]!r}, with no zone: give one with ZONE")
        since = moment.replace(tzinfo=moment.tzinfo or zone) - _EPOCH
        nanoseconds = since // timedelta(microseconds=1) * 1000
    else:
        nanoseconds = _from_number(value, _UNITS.get(unit or ""))
    if abs(nanoseconds) > LARGEST_INTEGER:
        raise ValueError(f"is {value}, which lies outside the years 1678 to 2261")
    return nanoseconds


def _from_number(number: int | float, unit: int | None = None) -> int:
    size = abs(number)
    unit = unit or (
        _SECOND if size < 1e11 else 10**6 if size < 1e14 else 10**3 if size < 1e17 else 1
    )
    if isinstance(number, int):
        return number * unit
    if not math.isfinite(number):
        raise ValueError("`ts` is not a finite number")
    whole = int(number)
    return whole * unit + int(round((number - whole) * unit, -3))


def _from_text(text: str) -> int:
    match = _RFC_3339.fullmatch(with_full_offset(text))
    if match is None:
        raise ValueError(
            f"`ts` {text[:40]!r} is not an RFC 3339 time with a zone, as in 2026-12-21T03:00:00Z"
        )
    day, minute, second, fraction, zone = match.groups()
    try:
        start = datetime.fromisoformat(f"{day}T{minute}{zone.upper()}")
    except ValueError as error:
        raise ValueError(f"`ts` {text[:40]!r} is no real time: {error}") from None
    seconds = (start - _EPOCH) // timedelta(seconds=1) + int(second)
    return seconds * _SECOND + int((fraction or "")[:9].ljust(9, "0"))
