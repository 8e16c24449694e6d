"""Patterns, and the functions that make a text or read a number from one.

Each is worked out once for each distinct text, however many readings and pairs have it.
"""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ...kernels.jit import Array
from ...kernels.values import INVALID, TEXT
from ...storage.memory.text_index import TextIndex
from ...storage.memory.values import LARGEST_INTEGER, SMALLEST_INTEGER, TextList, Value
from ..rules.text_patterns import compiled

if TYPE_CHECKING:
    from .models import Model

_LONGEST_RESULT = 1 << 16  # characters; a `replace` inside a `replace` could grow without end
_NUMBER = re.compile(r"\s*([-+]?(?:[0-9]+(\.[0-9]+)?|(\.[0-9]+))([eE][-+]?[0-9]+)?)")


def _number(text: str) -> int | float | None:
    if not (match := _NUMBER.match(text)):
        return None
    is_whole = not any(match.groups()[1:]) and len(match[1]) < 100
    if is_whole and SMALLEST_INTEGER <= int(match[1]) <= LARGEST_INTEGER:
        return int(match[1])
    return number if np.isfinite(number := float(match[1])) else None


def replaced(text: str, pattern: str, by: str) -> str | None:
    parts, end, room = [], 0, max(_LONGEST_RESULT - len(text), 0)
    # RE2's own `sub` would read backslashes in `by`, and has no limit.
    for start, stop in dict.fromkeys(match.span() for match in compiled(pattern).finditer(text)):
        if (room := room - len(by) + stop - start) < 0:
            return None
        parts += text[end:start], by
        end = stop
    return "".join([*parts, text[end:]])


def joined(*values: Value | None) -> str:
    """Equal numbers give one text, so 2.0 is written as 2."""
    plain = (int(v) if isinstance(v, float) and v.is_integer() else v for v in values)
    parts = (str(v).lower() if isinstance(v, bool) else str(v) for v in plain if v is not None)
    return " ".join(filter(None, parts))[:_LONGEST_RESULT]


KINDS: dict[str, Callable[..., Value | None]] = {
    "upper": str.upper,
    "trim": str.strip,
    "number": _number,
    "replace": replaced,
    "joined": joined,
    "=~": lambda text, pattern: bool(compiled(pattern).fullmatch(text)),
}


def function_on(kind: str, index: TextIndex) -> "Model":
    function, texts = KINDS[kind], index.texts

    def model(kinds: Array, bits: Array) -> tuple[Array, Array]:
        found = np.zeros((len(kinds), 2), np.int64)
        found[:, 0], spelled = INVALID, texts.by_number.__getitem__
        if function is joined:
            places, rows = range(len(kinds)), zip(kinds.tolist(), bits.tolist(), strict=True)
            results = [function(*map(texts.unpack, *row)) for row in rows]
        else:
            places = np.flatnonzero((kinds == TEXT).all(1))
            results = [function(*map(spelled, row)) for row in bits[places].tolist()]
        made = iter(texts.numbers_of(TextList.of([r for r in results if isinstance(r, str)]))[1:])
        for place, result in zip(places, results, strict=True):
            if result is not None:
                found[place] = (TEXT, next(made)) if isinstance(result, str) else texts.pack(result)
        index.catch_up()
        return found[:, 0], found[:, 1]

    return model
