"""A stack machine for operands and predicates.

A predicate leaves a BOOLEAN, or MISSING for unknown.
"""

from typing import NamedTuple

from ..graph.links import NEVER, look_up_pair
from ..graph.timeline import FOREVER, ViewArrays, load
from ..jit import Array, helper, inlined
from ..text import BYTES, LOWER, TextArrays, compare_texts, jaccard, levenshtein
from ..values import (
    BOOLEAN,
    DIVIDE,
    FLOAT,
    INTEGER,
    INVALID,
    MISSING,
    TEXT,
    absolute,
    bits_of,
    compare_numbers,
    compute,
    equal,
    has_value,
    is_number,
)
from . import functions
from .calls import Calls, look_up

# Instructions are rows of (operation, a, b). Operations 0 to 3 are those of `values.compute`, and
# `functions` has those after HOPS.
EQUAL, UNEQUAL, LESS, AT_MOST, GREATER, AT_LEAST, BOTH, LEVENSHTEIN, JACCARD = range(4, 13)
ABSOLUTE, LOWERCASE, IS_NULL, IS_NOT_NULL = range(13, 17)
LOAD = 17  # push slot b of variable a
CONSTANT = 18  # push kind a with bits b
VERTEX_OF = 19  # push the number of the vertex that variable a took
REQUIRE = 20  # pop; unless it is true, stop with false. a is the predicate's row in `trials`
END = 21
CALL = 22  # pop b arguments, and push what function a gives
LINKED = 23  # pop two vertices' numbers, and push whether relation a links them, or if b does not
# Of the two versions on top of the stack, look up the pair's value under slot a. If it is there,
# it takes their place and the next instruction, which would call for it, is skipped.
RECALL = 24
HOPS = 25  # as LINKED, but push the length that the relation has for them
CALL_WORK = 1_000_000  # so that it comes after whatever else can reject

# Columns of `trials`. A predicate's WORK is in instructions, of which a similarity takes many.
TRIED, PASSED, WORK = range(3)


class Program(NamedTuple):
    code: Array
    stack: Array  # rows of (kind, bits)
    bound: Array  # variable -> vertex
    trials: Array
    calls: Calls


@inlined
def is_true(kind: int, bits: int) -> bool:
    return kind == BOOLEAN and bits != 0


@inlined
def _compare(
    texts: TextArrays, operation: int, kind: int, bits: int, other_kind: int, other: int
) -> bool:
    if kind == INVALID or other_kind == INVALID:
        return False
    if operation <= UNEQUAL:
        return equal(kind, bits, other_kind, other) == (operation == EQUAL)
    if is_number(kind) and is_number(other_kind):
        order = compare_numbers(kind, bits, other_kind, other)
    elif kind == TEXT and other_kind == TEXT:
        order = compare_texts(texts, bits, other)
    else:
        return False
    if operation == LESS:
        return order < 0
    if operation == AT_MOST:
        return order <= 0
    return order > 0 if operation == GREATER else order >= 0


@inlined
def _binary(
    texts: TextArrays, operation: int, kind: int, bits: int, other_kind: int, other: int
) -> tuple[int, int]:
    if operation <= DIVIDE:
        return compute(operation, kind, bits, other_kind, other)
    if kind == MISSING or other_kind == MISSING:
        return MISSING, 0
    if operation <= AT_LEAST:
        return BOOLEAN, int(_compare(texts, operation, kind, bits, other_kind, other))
    if operation == BOTH:
        return BOOLEAN, bits & other
    if kind != TEXT or other_kind != TEXT:
        return INVALID, 0
    if operation == LEVENSHTEIN:
        return INTEGER, levenshtein(texts, bits, other)
    return FLOAT, bits_of(jaccard(texts, bits, other))


@inlined
def _unary(texts: TextArrays, operation: int, kind: int, bits: int) -> tuple[int, int]:
    if operation == ABSOLUTE:
        return absolute(kind, bits)
    if operation == LOWERCASE:
        if kind == TEXT:
            return TEXT, texts.index[bits, LOWER]
        return MISSING if kind == MISSING else INVALID, 0
    return BOOLEAN, int(has_value(kind) != (operation == IS_NULL))


@helper
def run(
    view: ViewArrays, texts: TextArrays, program: Program, start: int, layer: int
) -> tuple[int, int, int]:
    """Run from `start` on the bound vertices. Return the top value and the horizon.

    Code that pushes several values leaves them in rows 1 and up of the stack. Code that leaves
    none, as a list of REQUIREs does, gives true.
    """
    code, stack = program.code, program.stack
    kind, bits, depth, horizon, work = BOOLEAN, 1, 0, FOREVER, 0
    while True:
        operation, a, b = code[start, 0], code[start, 1], code[start, 2]
        start, work = start + 1, work + 1
        if operation <= JACCARD:
            depth -= 1
            if operation >= LEVENSHTEIN and kind == TEXT:
                size = texts.index[bits + 1, BYTES] - texts.index[bits, BYTES]
                work += size * size // 2 if operation == LEVENSHTEIN else size // 2
            kind, bits = _binary(texts, operation, stack[depth, 0], stack[depth, 1], kind, bits)
        elif operation <= IS_NOT_NULL:
            kind, bits = _unary(texts, operation, kind, bits)
        elif operation == REQUIRE:
            program.trials[a, TRIED] += 1
            program.trials[a, WORK] += work
            if not is_true(kind, bits):
                return BOOLEAN, 0, horizon
            program.trials[a, PASSED] += 1
            depth, work = depth - 1, 0
        else:
            stack[depth, 0], stack[depth, 1] = kind, bits
            if operation == END:
                return kind, bits, horizon
            depth += 1
            if operation == LOAD:
                kind, bits, _, until = load(view, program.bound[a], b, layer)
                horizon = min(horizon, until)
            elif operation == CONSTANT:
                kind, bits = a, b
            elif operation == CALL:
                depth, work = depth - b, work + CALL_WORK
                kind, bits = look_up(program.calls, a, stack, depth, b)
            elif operation > HOPS:
                depth -= 1
                if operation < functions.NOT:
                    depth -= 1
                    left_kind, left = stack[depth, 0], stack[depth, 1]
                    kind, bits = functions.of_two(texts, operation, left_kind, left, kind, bits)
                elif operation < functions.AMONG:
                    kind, bits = functions.of_one(operation, kind, bits)
                elif operation == functions.AMONG:
                    kind, bits = functions.among(code, start, start + a, kind, bits)
                    start += a
                elif operation == functions.DISTANCE:
                    depth, work = depth - 3, work + 20
                    kind, bits = functions.distance(stack, depth)
                else:
                    start += is_number(kind)
            elif operation >= LINKED:
                near, far = stack[depth - 2, 1] & NEVER, stack[depth - 1, 1] & NEVER
                found, value = look_up_pair(view.pairs, near, a, far)
                if operation == LINKED:
                    kind, bits, depth = BOOLEAN, int((found <= layer) != (b != 0)), depth - 2
                    horizon = min(horizon, found) if found > layer else horizon
                elif operation == HOPS:
                    kind, bits, depth = (
                        INTEGER * (found != NEVER),
                        found * (found != NEVER),
                        depth - 2,
                    )
                elif found == NEVER:
                    depth -= 1
                else:
                    kind, bits, depth, start = found, value, depth - 2, start + 1
            else:
                kind, bits = INTEGER, program.bound[a]
