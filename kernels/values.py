"""A value is a kind and 64 bits: an integer, a float's bits, a text's number, or 0 or 1."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .jit import helper, inlined

MISSING, INTEGER, FLOAT, TEXT, BOOLEAN = range(5)  # stored as such
INVALID = 5  # what a computation gives on the wrong kind of value, or out of range

ADD, SUBTRACT, MULTIPLY, DIVIDE = range(4)

_TWO_TO_53, _TWO_TO_63 = 2.0**53, 2.0**63


def _reinterpret(source: Any, target: Any) -> Any:
    def define(_context: Any, _value: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(target))

        return target(source), emit

    return intrinsic(define)


def _checked(instruction: str) -> Any:
    # numba lets LLVM assume that integers never overflow, so a test after the fact is no use.
    def define(_context: Any, _left: Any, _right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            result = getattr(builder, instruction)(*args)
            parts = [builder.extract_value(result, index) for index in range(2)]
            return context.make_tuple(builder, signature.return_type, parts)

        return types.Tuple((types.int64, types.boolean))(types.int64, types.int64), emit

    return intrinsic(define)


float_of = _reinterpret(types.int64, types.float64)
bits_of = _reinterpret(types.float64, types.int64)
_add = _checked("sadd_with_overflow")
_subtract = _checked("ssub_with_overflow")
_multiply = _checked("smul_with_overflow")


@inlined
def is_number(kind: int) -> bool:
    return INTEGER <= kind <= FLOAT


@inlined
def as_float(kind: int, bits: int) -> float:
    return float_of(bits) if kind == FLOAT else float(bits)


@inlined
def has_value(kind: int) -> bool:
    return kind != MISSING and kind != INVALID


@inlined
def canonical(kind: int, bits: int) -> tuple[int, int]:
    """Give equal values equal bits: a whole float becomes the integer."""
    if kind == FLOAT:
        number = float_of(bits)
        if -_TWO_TO_63 <= number < _TWO_TO_63 and float(int(number)) == number:
            return INTEGER, int(number)
    return kind, bits


@inlined
def equal(kind: int, bits: int, other_kind: int, other_bits: int) -> bool:
    kind, bits = canonical(kind, bits)
    other_kind, other_bits = canonical(other_kind, other_bits)
    return kind == other_kind and bits == other_bits


@inlined
def compare_numbers(kind: int, bits: int, other_kind: int, other_bits: int) -> int:
    """Return -1, 0 or 1. Exact, also for integers that no float can hold."""
    left, right = as_float(kind, bits), as_float(other_kind, other_bits)
    if left != right:
        return -1 if left < right else 1
    if kind == FLOAT and other_kind == FLOAT:
        return 0
    kind, bits = canonical(kind, bits)
    other_kind, other_bits = canonical(other_kind, other_bits)
    if kind != other_kind:  # the float is 2**63, to which the largest integers round
        return 1 if kind == FLOAT else -1
    return int(bits > other_bits) - int(bits < other_bits)


@helper
def _quotient(dividend: int, divisor: int) -> float:
    """Divide integers that a float cannot hold, rounding only once. Neither may be 0."""
    one, top = np.uint64(1), np.uint64(2**62)
    below = np.uint64(divisor) if divisor > 0 else ~np.uint64(divisor) + one
    above = np.uint64(dividend) if dividend > 0 else ~np.uint64(dividend) + one
    whole, rest, scale = above // below, above % below, 1.0
    while whole < top:
        whole, rest, scale = whole << one, rest << one, scale / 2
        if rest >= below:
            whole, rest = whole + one, rest - below
    result = float(whole | one if rest else whole) * scale
    return result if (dividend > 0) == (divisor > 0) else -result


@helper
def compute(operator: int, kind: int, bits: int, other_kind: int, other: int) -> tuple[int, int]:
    if kind == MISSING or other_kind == MISSING:
        return MISSING, 0
    if not (is_number(kind) and is_number(other_kind)):
        return INVALID, 0
    if kind == INTEGER and other_kind == INTEGER and operator != DIVIDE:
        if operator == ADD:
            whole, overflow = _add(bits, other)
        elif operator == SUBTRACT:
            whole, overflow = _subtract(bits, other)
        else:
            whole, overflow = _multiply(bits, other)
        return INVALID if overflow else INTEGER, whole
    left, right = as_float(kind, bits), as_float(other_kind, other)
    if operator == ADD:
        result = left + right
    elif operator == SUBTRACT:
        result = left - right
    elif operator == MULTIPLY:
        result = left * right
    elif kind == INTEGER and other_kind == INTEGER and max(abs(left), abs(right)) >= _TWO_TO_53:
        result = left / right if bits == 0 or other == 0 else _quotient(bits, other)
    else:
        result = left / right
    return FLOAT if math.isfinite(result) else INVALID, bits_of(result)


@inlined
def absolute(kind: int, bits: int) -> tuple[int, int]:
    if kind == FLOAT:
        return FLOAT, bits_of(abs(float_of(bits)))
    if kind == INTEGER:
        negated, overflow = _subtract(0, bits)
        return INVALID if overflow else INTEGER, max(bits, negated)
    return MISSING if kind == MISSING else INVALID, 0
