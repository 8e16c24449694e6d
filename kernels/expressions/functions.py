"""The interpreter's less frequent instructions: logic, lists, rounding, and tests on text."""

import math

import numpy as np

from ..jit import Array, helper, inlined
from ..sphere import is_position, metres
from ..text import BYTES, TextArrays, compare_texts
from ..values import (
    BOOLEAN,
    FLOAT,
    INTEGER,
    INVALID,
    MISSING,
    MULTIPLY,
    TEXT,
    as_float,
    bits_of,
    canonical,
    compare_numbers,
    compute,
    has_value,
    is_number,
)

# These take two values.
AND, OR, COALESCE, LEAST, GREATEST, ROUND, CONTAINS, STARTS_WITH, ENDS_WITH = range(26, 35)
WHEN = 35  # the first value if the second is true, and else none
# These take one.
NOT, FLOOR, CEILING, ROOT = range(36, 40)
AMONG = 40  # the next a instructions are not run: they are a list of constants, in order
UNLESS_NUMBER = 41  # skip the next instruction if the value is a number
DISTANCE = 42  # this takes four values

MOST_DIGITS = 18
_ALL_WHOLE = 2.0**52  # no float from here on has a fraction


@inlined
def _logic(operation: int, kind: int, bits: int, other_kind: int, other: int) -> tuple[int, int]:
    deciding = int(operation == OR)
    if (kind == BOOLEAN and bits == deciding) or (other_kind == BOOLEAN and other == deciding):
        return BOOLEAN, deciding
    return (BOOLEAN, 1 - deciding) if kind == other_kind == BOOLEAN else (MISSING, 0)


@inlined
def _extreme(
    texts: TextArrays, operation: int, kind: int, bits: int, other_kind: int, other: int
) -> tuple[int, int]:
    """A missing value is passed over."""
    if kind >= BOOLEAN or other_kind >= BOOLEAN:
        return INVALID, 0
    if kind == MISSING or other_kind == MISSING:
        return (other_kind, other) if kind == MISSING else (kind, bits)
    if (kind == TEXT) != (other_kind == TEXT):
        return INVALID, 0
    if kind == TEXT:
        order = compare_texts(texts, bits, other)
    else:
        order = compare_numbers(kind, bits, other_kind, other)
    is_other = order > 0 if operation == LEAST else order < 0
    return (other_kind, other) if is_other else (kind, bits)


@inlined
def _rounded(kind: int, bits: int, digits_kind: int, digits: int) -> tuple[int, int]:
    """A half goes away from zero."""
    digits_kind, digits = canonical(digits_kind, digits)
    if not (is_number(kind) and digits_kind == INTEGER and -MOST_DIGITS <= digits <= MOST_DIGITS):
        return INVALID, 0
    scale = 1
    for _ in range(abs(digits)):
        scale *= 10
    if kind == INTEGER:
        if digits >= 0:
            return kind, bits
        whole, twice = bits // scale, 2 * (bits % scale)
        whole += int(twice > scale or (twice == scale and bits > 0))
        return compute(MULTIPLY, INTEGER, whole, INTEGER, scale)
    number = as_float(kind, bits)
    scaled = abs(number) * scale if digits >= 0 else abs(number) / scale
    if scaled >= _ALL_WHOLE:
        return kind, bits
    scaled = np.floor(scaled) + (scaled - np.floor(scaled) >= 0.5)
    scaled = scaled / scale if digits >= 0 else scaled * scale
    return FLOAT, bits_of(math.copysign(scaled, number) + 0.0)


@inlined
def _has_part(texts: TextArrays, operation: int, text: int, part: int) -> bool:
    start, first = texts.index[text, BYTES], texts.index[part, BYTES]
    length = texts.index[part + 1, BYTES] - first
    last = texts.index[text + 1, BYTES] - length
    if last < start:
        return False
    start = last if operation == ENDS_WITH else start
    for place in range(start, (last if operation == CONTAINS else start) + 1):
        same = 0
        while same < length and texts.utf8[place + same] == texts.utf8[first + same]:
            same += 1
        if same == length:
            return True
    return False


@helper
def of_two(
    texts: TextArrays, operation: int, kind: int, bits: int, other_kind: int, other: int
) -> tuple[int, int]:
    if operation <= OR:
        return _logic(operation, kind, bits, other_kind, other)
    if operation == WHEN:
        return (kind, bits) if other_kind == BOOLEAN and other else (MISSING, 0)
    if operation == COALESCE:
        return (kind, bits) if has_value(kind) else (other_kind, other)
    if operation <= GREATEST:
        return _extreme(texts, operation, kind, bits, other_kind, other)
    if kind == MISSING or other_kind == MISSING:
        return MISSING, 0
    if operation == ROUND:
        return _rounded(kind, bits, other_kind, other)
    are_texts = kind == TEXT and other_kind == TEXT
    return BOOLEAN, int(are_texts and _has_part(texts, operation, bits, other))


@helper
def of_one(operation: int, kind: int, bits: int) -> tuple[int, int]:
    if kind == MISSING:
        return MISSING, 0
    if operation == NOT:
        return BOOLEAN, 1 - bits
    number = as_float(kind, bits)
    if not is_number(kind) or (operation == ROOT and number < 0):
        return INVALID, 0
    if operation == ROOT:
        return FLOAT, bits_of(math.sqrt(number) + 0.0)
    whole = np.floor(number) if operation == FLOOR else np.ceil(number)
    return (kind, bits) if kind == INTEGER else (FLOAT, bits_of(whole + 0.0))


@helper
def distance(stack: Array, first: int) -> tuple[int, int]:
    """The stack has two latitudes and longitudes from row `first` on."""
    is_valid = True
    for row in range(first, first + 4, 2):
        if stack[row, 0] == MISSING or stack[row + 1, 0] == MISSING:
            return MISSING, 0
        is_valid &= is_position(stack[row, 0], stack[row, 1], stack[row + 1, 0], stack[row + 1, 1])
    if not is_valid:
        return INVALID, 0
    return FLOAT, bits_of(
        metres(
            as_float(stack[first, 0], stack[first, 1]),
            as_float(stack[first + 1, 0], stack[first + 1, 1]),
            as_float(stack[first + 2, 0], stack[first + 2, 1]),
            as_float(stack[first + 3, 0], stack[first + 3, 1]),
        )
    )


@helper
def among(code: Array, low: int, high: int, kind: int, bits: int) -> tuple[int, int]:
    """Look a value up in some instructions, which are in order of their canonical kind and bits."""
    if kind == MISSING:
        return MISSING, 0
    kind, bits = canonical(kind, bits)
    while low < high:
        middle = (low + high) // 2
        if code[middle, 1] == kind and code[middle, 2] == bits:
            return BOOLEAN, 1
        is_before = code[middle, 1] < kind or (code[middle, 1] == kind and code[middle, 2] < bits)
        low, high = (middle + 1, high) if is_before else (low, middle)
    return BOOLEAN, 0
