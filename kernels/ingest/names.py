"""Copies the ids of many vertices out at once."""

from ..intrinsics import PADDING, address_of
from ..jit import Array, kernel
from .interning import Pool, copy_bytes

SEPARATOR = 0xFF  # no UTF-8 has it


@kernel
def join_ids(vertices: Array, pool: Pool, chosen: Array, out: Array) -> int:
    """Write each id and a SEPARATOR, and return their length. `out` needs PADDING beyond it."""
    size = 0
    for vertex in chosen:
        start, end = pool.starts[vertices[vertex].name], pool.starts[vertices[vertex].name + 1]
        if size + end - start + PADDING < len(out):
            copy_bytes(address_of(pool.utf8) + start, address_of(out) + size, end - start)
            out[size + end - start] = SEPARATOR
        size += end - start + 1
    return size
