"""Reads JSON strings and numbers.

Each function returns the position after what it read, or REFUSED. The data is valid UTF-8 and ends
in a newline, at which every token stops.
"""

import numpy as np

from ..intrinsics import (
    Address,
    byte_at,
    quotient,
    store_word,
    strtod,
    word_at,
    wrapping_difference,
    zero_bytes_below,
)
from ..jit import Array, helper, inlined
from ..values import FLOAT, INTEGER, INVALID, bits_of

REFUSED = -1

QUOTE, MINUS, PLUS, POINT, ZERO = b'"-+.0'
_BACKSLASH, _E, _U = b"\\eu"
LOWER_CASE = 0x20  # the bit that makes a letter so

_EACH_BYTE = 0x0101010101010101
_QUOTES, _BACKSLASHES, _SPACES = (byte * _EACH_BYTE for byte in b'"\\ ')
_HIGH_BITS = ~(0x7F * _EACH_BYTE)

_HEX_DIGITS: Array = np.array(
    [b"0123456789abcdef".find(bytes([byte]).lower()) for byte in range(256)]
)
_ESCAPED: Array = np.zeros(256, np.int64)
_ESCAPED[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')

_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # those that floats hold
_LONGEST_NUMBER = 4300  # as in msgspec
_SMALLEST_INTEGER = -(2**63)
_TENTH_OF_SMALLEST = -(2**63 // 10)
_LARGEST_EXPONENT = 10_000

# The bytes that `read_number` may use beyond the length of the number.
NUMBER_SCRATCH = 8


@inlined
def is_digit(byte: int) -> bool:
    return (byte >= ZERO) & (byte <= ZERO + 9)


@helper
def _code_unit(position: Address) -> int:
    """Return the number in an escape such as \\u00e9, or REFUSED."""
    if byte_at(position) != _BACKSLASH or byte_at(position + 1) != _U:
        return REFUSED
    unit, place = 0, position + 2
    while place < position + 6:
        digit = _HEX_DIGITS[byte_at(place)]
        if digit < 0:
            return REFUSED
        unit, place = unit << 4 | digit, place + 1
    return unit


@helper
def _escape(position: Address) -> tuple[int, int, int]:
    """Also return the character's UTF-8 as a word, and its length."""
    if _ESCAPED[byte_at(position + 1)]:
        return position + 2, _ESCAPED[byte_at(position + 1)], 1
    point = _code_unit(position)
    if point >> 10 == 0xD800 >> 10:
        position += 6
        low = _code_unit(position)
        if low >> 10 != 0xDC00 >> 10:
            return REFUSED, 0, 0
        point = 0x10000 + ((point & 0x3FF) << 10 | low & 0x3FF)
    if point == REFUSED or point >> 10 == 0xDC00 >> 10:
        return REFUSED, 0, 0
    if point < 0x80:
        return position + 6, point, 1
    word, length = 0, 1
    while point >> 7 - length:
        word, point, length = word << 8 | 0x80 | point & 0x3F, point >> 6, length + 1
    return position + 6, word << 8 | 0xFF00 >> length & 0xFF | point, length


@inlined
def read_string(position: Address, start: Address) -> tuple[int, int]:
    """Copy the string that opens at `position` to `start`. Also return its length."""
    position, length = position + 1, 0
    while True:
        word = word_at(position)
        store_word(start + length, word)
        # A byte that is less than what is taken from it gains a high bit.
        stops = wrapping_difference(word ^ _QUOTES, _EACH_BYTE) | wrapping_difference(word, _SPACES)
        stops |= wrapping_difference(word ^ _BACKSLASHES, _EACH_BYTE)
        plain = zero_bytes_below(stops & ~word & _HIGH_BITS)
        position += plain
        length += plain
        if plain < 8:
            if byte_at(position) != _BACKSLASH:
                return position + 1 if byte_at(position) == QUOTE else REFUSED, length
            position, word, more = _escape(position)
            if position == REFUSED:
                return REFUSED, 0
            store_word(start + length, word)
            length += more


@inlined
def _digits(position: Address, negated: int) -> tuple[int, int]:
    """Append digits to a number that is kept negative, as -2**63 must fit. 1 means overflow."""
    start = position
    while is_digit(byte_at(position)):
        digit = byte_at(position) - ZERO
        fits = (negated >= _TENTH_OF_SMALLEST + (digit == 9)) & (negated <= 0)
        negated = 10 * negated - digit if fits else 1
        position += 1
    return position if position > start else REFUSED, negated


@helper
def _nearest_float(position: Address, end: Address, power: int, at: Address) -> float:
    """Return the digits from `position` to `end` times 10 ** `power`, correctly rounded."""
    # Without the point, which the C library would want in the locale's spelling.
    following = at
    while position < end:
        store_word(following, byte_at(position))
        following += is_digit(byte_at(position))
        position += 1
    word, rest = 0, abs(power)
    while word < 1 << 32:  # five digits
        word, rest = word << 8 | ZERO + rest - 10 * quotient(rest, 10), quotient(rest, 10)
    store_word(following, word << 16 | (MINUS if power < 0 else PLUS) << 8 | _E)
    return strtod(at)


@helper
def read_number(start: Address, at: Address) -> tuple[int, int, int]:
    """Also return the kind and bits. The kind of an integer beyond 64 bits is INVALID.

    The bytes from `at` on are scratch space.
    """
    is_negative = byte_at(start) == MINUS
    first = start + is_negative
    whole_end, negated = _digits(first, 0)
    if whole_end == REFUSED or (byte_at(first) == ZERO and whole_end > first + 1):
        return REFUSED, 0, 0
    end, power = whole_end, 0
    if byte_at(end) == POINT:
        end, negated = _digits(end + 1, negated)
        power = whole_end + 1 - end
    position = end
    if end != REFUSED and byte_at(end) | LOWER_CASE == _E:
        sign = byte_at(end + 1)
        position, exponent = _digits(end + 1 + ((sign == MINUS) | (sign == PLUS)), 0)
        if not -_LARGEST_EXPONENT < exponent <= 0:
            return REFUSED, 0, 0
        power += exponent if sign == MINUS else -exponent
    if position == REFUSED or position - start > _LONGEST_NUMBER:
        return REFUSED, 0, 0
    if position == whole_end:
        if negated > 0 or (negated == _SMALLEST_INTEGER and not is_negative):
            return position, INVALID, 0
        return position, INTEGER, negated if is_negative else -negated
    if -(2**53) <= negated <= 0 and abs(power) < len(_POWERS_OF_TEN):
        # Both operands are exact, so the result is rounded once.
        scale = _POWERS_OF_TEN[abs(power)]
        size = -negated / scale if power < 0 else -negated * scale
    else:
        size = _nearest_float(first, end, power, at)
    bits = bits_of(-size if is_negative else size)  # pyright: ignore
    return position if size < np.inf else REFUSED, FLOAT, bits
