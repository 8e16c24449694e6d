"""Dates and times of day as people spell them.

Texts that differ only in their digits have one *shape*. A shape is matched once, which tells where
the day, the hour and the rest are in all of its texts.
"""

import re
from typing import Any, NamedTuple

import numpy as np

from ....kernels.jit import Array
from ..arrow import (
    Strings,
    encoded,
    joined,
    pa,
    pc,
    replaced,
    strings,
    strings_in,
    taken,
    to_arrow,
    utf8_of,
)
from . import traits as t

DAY_S = 86_400

_MONTHS = "january february march april may june july august september october november december"
_NUMBERS = {
    name: number
    for number, month in enumerate(_MONTHS.split(), 1)
    for name in (month, month[:3], month[:4])
}
_ZONE = (
    r"(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?(?: UTC)?)?"
)
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r" ?(?P<half>[ap]\.?m\.?)? ?" + _ZONE
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAYS = (
    r"(?P<year>[12]\d{3})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
    r"(?P<one>\d\d?)(?P<dot>\.) ?(?P<two>\d\d?)\. ?(?P<year>[12]\d{3})",
    r"(?P<one>\d\d)(?P<dot>\.)(?P<two>\d\d)\.(?P<year>\d\d)",
    r"(?P<one>\d\d?)(?P<mark>[-/])(?P<two>\d\d?)(?P=mark)(?P<year>[12]\d{3})",
    r"(?P<one>\d\d?)/(?P<two>\d\d?)/(?P<year>\d\d)",
    _WEEKDAY + r"(?P<day>\d\d?)\.?[- ](?P<month>[a-z]{3,9})[.,]?[- ](?P<year>\d{4}|\d\d)",
    _WEEKDAY + r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{4})",
)
_SPELLINGS = [
    re.compile(rf"(?P<quote>['\"]?){spelling}(?P=quote)", re.ASCII | re.IGNORECASE)
    for spelling in (*(rf"{day}(?:(?:T|,? +(?:at )?){_CLOCK})?" for day in _DAYS), _CLOCK)
]
# Every spelling passes this, and few other texts do.
LIKELY = (
    r"""^['"]?(?:\d{1,4}[-/.] ?\d\d?[-/.] ?\d|\d\d?:\d\d"""
    r"|(?:[A-Za-z]+,? )?(?:\d\d?\.?[- ][A-Za-z]{3,9}[.,]?[- ]\d\d"
    r"|[A-Za-z]{3,9}\.? \d\d?\w*,? \d{4}))"
)
_AS_ONES = np.frombuffer(bytes.maketrans(b"0123456789", b"1" * 10), np.uint8)


class Moments(NamedTuple):
    """`dmy` and `mdy` are the seconds from 1970 by the text's own clock, under either order."""

    traits: Array
    dmy: Array
    mdy: Array
    nanoseconds: Array
    offsets_s: Array


def _match(text: str) -> re.Match[str] | None:
    if not 4 <= len(text) <= 60:
        return None
    return next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)


def is_date(text: str) -> bool:
    return bool((match := _match(text)) and "year" in match.re.groupindex)


def is_clock(text: str) -> bool:
    return bool(_SPELLINGS[-1].fullmatch(text))


def days_of(year: Array, month: Array, day: Array) -> tuple[Array, Array]:
    """Count the days from 1970, and tell whether there is such a date."""
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    start, end = ((months + more).astype("datetime64[D]").astype(np.int64) for more in (0, 1))
    return start + day - 1, (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)


def moments_of(texts: Strings) -> Moments:
    """A text that is neither a date nor a time of day gets no traits."""
    found = Moments(*np.zeros((5, len(texts)), np.int64))
    utf8, starts = utf8_of(texts)
    codes, shapes = encoded(strings_in(_AS_ONES[utf8], starts))
    order, ends = np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes)).tolist()
    for shape, start, end in zip(shapes.to_pylist(), [0, *ends], ends, strict=False):
        if match := _match(shape):
            at = order[start:end]
            for whole, part in zip(found, _read(match, utf8, starts[at]), strict=True):
                whole[at] = part
    return found


def _read(match: re.Match[str], utf8: Array, starts: Array) -> Moments:
    part = {name: text for name, text in match.groupdict().items() if text}

    def number(name: str) -> Array:
        value, (start, end) = np.zeros(len(starts), np.int64), match.span(name)
        for place in range(start, min(end, start + 9)):
            value = 10 * value + (utf8[starts + place] - ord("0"))
        return value

    hour, minute, second = number("hour"), number("minute"), number("second")
    nanoseconds = number("fraction") * 10 ** max(9 - len(part.get("fraction", "")), 0)
    if "half" in part:
        hour = hour % 12 + 12 * (part["half"][0] in "pP")
    clock = 3600 * hour + 60 * minute + second
    offset = (3600 * number("hours") + 60 * number("minutes")) * (1 - 2 * (part.get("sign") == "-"))
    # Some loggers end a day with 24:00.
    is_real = (clock <= DAY_S) & (minute < 60) & (second < 60) & (abs(offset) < DAY_S)
    traits = t.ZONED * ("zone" in part) | t.HAS_TIME * ((clock % DAY_S | nanoseconds) != 0)
    if "year" not in part:
        return Moments((traits | t.CLOCK) * is_real, clock, clock, nanoseconds, offset)
    year, is_short = number("year"), len(part["year"]) == 2
    year += np.where(year < 69, 2000, 1900) * is_short  # as POSIX has it
    traits |= t.DATE | ("dot" in part) * (t.DOTTED | t.SHORT * is_short)
    if "one" in part:
        one, two = number("one"), number("two")
        dmy, mdy = days_of(year, two, one), days_of(year, one, two)
        traits |= t.NEEDS_ORDER * (one != two)
        traits |= t.SHOWS_DMY * ((one > 12) & (two <= 12)) | t.SHOWS_MDY * (
            (two > 12) & (one <= 12)
        )
    else:
        named: Any = _NUMBERS.get(part["month"].lower(), 0)
        dmy = mdy = days_of(
            year, number("month") if part["month"].isdigit() else named, number("day")
        )
    traits |= (t.VALID_DMY * dmy[1] | t.VALID_MDY * mdy[1]) * is_real
    traits *= (year >= 1000) & (year < 3000)
    return Moments(traits, dmy[0] * DAY_S + clock, mdy[0] * DAY_S + clock, nanoseconds, offset)


def as_iso(seconds: Array, nanoseconds: Array, offsets_s: Array, is_zoned: Array) -> Strings:
    """Write dates with their times, to the microsecond."""
    texts = to_arrow(seconds).cast(pa.timestamp("s")).cast(pa.string())
    if (is_fine := nanoseconds >= 1000).any():
        fine = to_arrow((seconds * 10**6 + nanoseconds // 1000)[is_fine])
        texts = replaced(texts, is_fine, fine.cast(pa.timestamp("us")).cast(pa.string()))
    zones, codes = np.unique(np.where(is_zoned, offsets_s, DAY_S), return_inverse=True)
    endings = strings([*map(_zone_text, zones.tolist())])
    return joined(pc.replace_substring(texts, " ", "T"), taken(endings, codes))


def as_iso_days(seconds: Array) -> Strings:
    return to_arrow((seconds // DAY_S).astype(np.int32)).cast(pa.date32()).cast(pa.string())


def _zone_text(offset_s: int) -> str:
    hours, minutes = divmod(abs(offset_s) // 60, 60)
    return {DAY_S: "", 0: "Z"}.get(
        offset_s, f"{'-' if offset_s < 0 else '+'}{hours:02}:{minutes:02}"
    )
