"""Which character is between a table's cells."""

import csv
import io
import itertools
import re
from collections import Counter
from typing import Any

from ...errors import InputError

_USUAL, _OTHERS = "\t;|,", "%~^:#\x1f"
_SAMPLE_ROWS = 200
_NUMERIC = re.compile(r"[-+]?[0-9][-+0-9.:/TZeE]*|MM|NaN|NAN|NA")
_COMMENTS = re.compile(r"(?:#[^\r\n]*[\r\n]+){2,}(?=.)")


def rows_in(text: str, separator: str, *, strict: bool) -> Any:
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def separator_given(option: str | None) -> str | None:
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(option or "", option)
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise InputError("--separator is one character, or the word tab or space")
    return separator


def separator_of(sample: str, place: str) -> str:
    """Choose the one under which most rows are as wide as each other."""
    if comments := _COMMENTS.match(sample):
        sample = sample[comments.end() :]
    fits = {separator: _fit(sample, separator) for separator in _USUAL}
    if max(fits.values())[0] < 0.8:
        if _is_spaced(sample):
            return " "
        others = {separator: _fit(sample, separator) for separator in _OTHERS}
        fits |= {separator: fit for separator, fit in others.items() if fit[0] > 0.95}
    best, second = sorted(fits, key=lambda separator: fits[separator], reverse=True)[:2]
    if fits[best][0] and fits[best] == fits[second] and best != "\t":
        raise InputError(
            f"{place}:1: both {best!r} and {second!r} could separate the cells; "
            f"say which, as in --separator '{best}'"
        )
    return best if fits[best][0] else ","


def _is_spaced(sample: str) -> bool:
    """Spaces separate cells only in a table of numbers, since a column of names has them too."""
    rows = [line.split() for line in sample.splitlines()[:_SAMPLE_ROWS] if line.strip()]
    width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
    cells = [cell for row in rows[1:] for cell in row]
    numbers = sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells)
    return width > 2 and count > 0.9 * len(rows) and 3 * numbers >= 2 * len(cells) > 0


def _fit(sample: str, separator: str) -> tuple[float, int]:
    if separator not in sample:
        return 0, 0
    rows = itertools.islice(rows_in(sample, separator, strict=False), _SAMPLE_ROWS)
    widths = Counter(len(row) for row in rows if any(cell.strip() for cell in row))
    count, width = max(((n, width) for width, n in widths.items() if width > 1), default=(0, 0))
    # Rows that leave out their last cells speak for it too, though less.
    shorter = sum(n for other, n in widths.items() if 1 < other != width)
    return (count + shorter / 2) / max(widths.total(), 1), width
