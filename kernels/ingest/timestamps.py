"""An update's `ts` as Unix nanoseconds, or NO_TIME if it is no time that 64 bits hold."""

import numpy as np

from ..graph.pools import NO_TIME
from ..intrinsics import Address, byte_at, quotient
from ..jit import helper
from ..values import FLOAT, float_of
from .json_values import LOWER_CASE, MINUS, PLUS, POINT, ZERO, is_digit

_SECOND, _LATEST = 10**9, 2**63 - 1
_COLON, _SPACE, _T, _Z = b": tz"
_FIRST_YEAR = 1677
_MONTH_STARTS = (  # in days from 1970
    np.arange(f"{_FIRST_YEAR}-01", "2263-01", dtype="datetime64[M]").astype("datetime64[D]")
).astype(np.int32)
_NO_NUMBER = 10**6  # beyond the range of every field


@helper
def _scaled(whole: int, unit: int, part: int) -> int:
    """Return `whole * unit + part`, where `part` is small and not of the other sign."""
    return whole * unit + part if abs(whole) <= quotient(_LATEST - abs(part), unit) else NO_TIME


@helper
def time_of_number(kind: int, bits: int) -> int:
    """Read a Unix time in s, ms, µs or ns, told by its size."""
    whole, fraction = bits, 0.0
    if kind == FLOAT:
        number: float = float_of(bits)  # pyright: ignore
        whole = int(number) if abs(number) < 2.0**63 else NO_TIME
        fraction = number - whole
    if whole == NO_TIME:
        return NO_TIME
    size = abs(whole)
    unit = _SECOND if size < 10**11 else 10**6 if size < 10**14 else 10**3 if size < 10**17 else 1
    # A float of today's date resolves a quarter of a microsecond. Rounding to whole ones makes
    # 1766286000.1 the same time as 1766286000100.
    return _scaled(whole, unit, 1000 * round(fraction * unit / 1000))


@helper
def _two_digits(at: Address, before: int) -> int:
    """Read two digits, which must follow the byte `before` unless that is 0."""
    tens, ones, follows = byte_at(at), byte_at(at + 1), before == 0 or byte_at(at - 1) == before
    is_sound = is_digit(tens) & is_digit(ones) & follows
    return 10 * (tens - ZERO) + ones - ZERO if is_sound else _NO_NUMBER


@helper
def _days(at: Address) -> int:
    """Count the days from 1970 to a date such as 2026-12-21."""
    year = 100 * _two_digits(at, 0) + _two_digits(at + 2, 0)
    month, day = _two_digits(at + 5, MINUS), _two_digits(at + 8, MINUS)
    months = 12 * (year - _FIRST_YEAR) + month - 1
    if (month < 1) | (month > 12) | (months < 0) | (months + 1 >= len(_MONTH_STARTS)):
        return _NO_NUMBER
    days = _MONTH_STARTS[months] + day - 1
    return days if (day > 0) & (days < _MONTH_STARTS[months + 1]) else _NO_NUMBER


@helper
def time_of_text(at: Address, end: Address) -> int:
    """Read RFC 3339 text."""
    if end - at < 20 or not (byte_at(at + 10) | LOWER_CASE == _T or byte_at(at + 10) == _SPACE):
        return NO_TIME
    hour, minute = _two_digits(at + 11, 0), _two_digits(at + 14, _COLON)
    second = _two_digits(at + 17, _COLON)
    zone, fraction, unit = at + 19, 0, _SECOND
    if byte_at(zone) == POINT and is_digit(byte_at(zone + 1)):
        zone += 1
        while zone < end and is_digit(byte_at(zone)):
            unit = quotient(unit, 10)
            fraction += unit * (byte_at(zone) - ZERO)
            zone += 1
    offset = 0 if end - zone == 1 and byte_at(zone) | LOWER_CASE == _Z else _NO_NUMBER
    if end - zone == 6 and (byte_at(zone) == PLUS or byte_at(zone) == MINUS):
        offset = 60 * _two_digits(zone + 1, 0) + _two_digits(zone + 4, _COLON)
    if (hour > 23) | (minute > 59) | (second > 60) | (offset >= 24 * 60):
        return NO_TIME
    minute += offset if byte_at(zone) == MINUS else -offset
    second += 60 * (minute + 60 * (hour + 24 * _days(at)))
    if second < 0:
        return _scaled(second + 1, _SECOND, fraction - _SECOND)
    return _scaled(second, _SECOND, fraction)
