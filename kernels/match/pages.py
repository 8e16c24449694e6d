"""Memory of which only some pages are present. Whoever reads or writes it pins the words first.

A missing page is asked of the buffer manager, which may take away any other to make room. So a pin
holds until the next one, and a kernel needs no more memory than its longest pin.
"""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..jit import Array, helper, inlined

# A page's state is made of these bits. The buffer manager clears USED, to see if it is set again.
PRESENT, USED, CHANGED = 1, 2, 4
ABSENT, CLEAN, DIRTY = 0, PRESENT | USED, PRESENT | USED | CHANGED

# Positions in `paging`. FETCH is the address of a C function of (NUMBER, first page, last page),
# or 0 if every page is always present.
FETCH, NUMBER, PAGE_SHIFT = range(3)


class Heap(NamedTuple):
    words: Array
    states: Array  # one for each page
    paging: Array


def _define_call(_context: Any, _address: Any, _number: Any, _first: Any, _last: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 3)
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])
        return context.get_dummy_value()

    return types.none(*[types.int64] * 4), emit


def _define_give_up(_context: Any) -> Any:
    # `raise` would need numba's runtime.
    def emit(context: Any, builder: Any, _signature: Any, _args: Any) -> Any:
        with builder.if_then(ir.IntType(1)(1)):
            reason = "a table that was spilled to disk cannot be read back"
            context.call_conv.return_user_exc(builder, OSError, (reason,))
        return context.get_dummy_value()

    return types.none(), emit


_call: Any = intrinsic(_define_call)
_give_up: Any = intrinsic(_define_give_up)


@helper
def _pin_pages(states: Array, paging: Array, address: int, length: int, state: int) -> None:
    first, last = address >> paging[PAGE_SHIFT], (address + length - 1) >> paging[PAGE_SHIFT]
    for page in range(first, last + 1):
        if states[page] == ABSENT:
            _call(paging[FETCH], paging[NUMBER], first, last)
        if states[page] == ABSENT:
            _give_up()
        states[page] |= state


@inlined
def pin(heap: Heap, address: int, length: int, state: int) -> None:
    """Make words present: with CLEAN to read them, with DIRTY to write."""
    if heap.paging[FETCH]:
        _pin_pages(heap.states, heap.paging, address, length, state)
