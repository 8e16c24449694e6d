"""What the processor and the C library offer, and numba does not.

Bytes are reached by address, which compiles and runs far faster than indexing an array does. A word
is eight bytes at any address, the first in its lowest bits. Nothing checks bounds, so an array of
bytes ends in PADDING that is not part of its content.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

PADDING = 16
AHEAD = 8  # how many turns of a loop it takes for a prefetch to arrive

Address = int

_BYTE, _WORD, _DOUBLE_WORD = ir.IntType(8), ir.IntType(64), ir.IntType(128)


def _unary(result: Any, emit: Callable[..., Any]) -> Any:
    def define(_context: Any, _operand: Any) -> Any:
        return result(types.int64), lambda _context, builder, _, args: emit(builder, *args)

    return intrinsic(define)


def _binary(result: Any, emit: Callable[..., Any]) -> Any:
    def define(_context: Any, _left: Any, _right: Any) -> Any:
        signature = result(types.int64, types.int64)
        return signature, lambda _context, builder, _, args: emit(builder, *args)

    return intrinsic(define)


def _address_of(_context: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.ptrtoint(context.make_array(array)(context, builder, args[0]).data, _WORD)

    return types.int64(array), emit


def _prefetch(_context: Any, array: Any, _index: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        parts = context.make_array(array)(context, builder, args[0])
        offset = builder.mul(args[1], builder.extract_value(parts.strides, 0))
        item = cgutils.pointer_add(builder, parts.data, offset, _BYTE.as_pointer())
        # For reading, to be kept in every cache, and data rather than code.
        operands = [item, *map(ir.IntType(32), (0, 3, 1))]
        kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, operands)

    return types.none(array, types.int64), emit


def _byte_at(builder: Any, address: Any) -> Any:
    return builder.zext(builder.load(builder.inttoptr(address, _BYTE.as_pointer())), _WORD)


def _word_at(builder: Any, address: Any) -> Any:
    return builder.load(builder.inttoptr(address, _WORD.as_pointer()), align=1)


def _store_word(builder: Any, address: Any, word: Any) -> None:
    builder.store(word, builder.inttoptr(address, _WORD.as_pointer()), align=1)


def _zero_bytes_below(builder: Any, word: Any) -> Any:
    return builder.lshr(builder.cttz(word, cgutils.false_bit), _WORD(3))


def _folded_product(builder: Any, *factors: Any) -> Any:
    product = builder.mul(*(builder.zext(factor, _DOUBLE_WORD) for factor in factors))
    return builder.trunc(builder.xor(product, builder.lshr(product, _DOUBLE_WORD(64))), _WORD)


def _strtod(builder: Any, address: Any) -> Any:
    text = builder.inttoptr(address, _BYTE.as_pointer())
    kind = ir.FunctionType(ir.DoubleType(), [text.type, text.type])
    function = cgutils.get_or_insert_function(builder.module, kind, "strtod")
    return builder.call(function, [text, text.type(None)])


address_of: Any = intrinsic(_address_of)
prefetch: Any = intrinsic(_prefetch)  # starts to load `array[index]`; any index is safe
byte_at, word_at = _unary(types.int64, _byte_at), _unary(types.int64, _word_at)
store_word = _binary(types.none, _store_word)
zero_bytes_below = _unary(types.int64, _zero_bytes_below)  # how many a word starts with, up to 8
bit_count = _unary(types.int64, ir.IRBuilder.ctpop)
lowest_bit = _unary(types.int64, lambda builder, word: builder.cttz(word, cgutils.false_bit))
folded_product = _binary(types.int64, _folded_product)  # the XOR of the halves of all 128 bits
wrapping_difference = _binary(types.int64, ir.IRBuilder.sub)
quotient = _binary(types.int64, ir.IRBuilder.udiv)  # `//` without its branches for signs and 0
strtod = _unary(types.float64, _strtod)
