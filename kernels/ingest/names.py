"""Copies many texts out at once."""

from ..intrinsics import PADDING, address_of
from ..jit import Array, inlined, kernel
from .interning import Pool, copy_bytes

SEPARATOR = 0xFF  # no UTF-8 has it


@inlined
def _append(pool: Pool, text: int, out: Array, size: int) -> int:
    start, end = pool.starts[text], pool.starts[text + 1]
    if size + end - start + PADDING < len(out):
        copy_bytes(address_of(pool.utf8) + start, address_of(out) + size, end - start)
        out[size + end - start] = SEPARATOR
    return size + end - start + 1


@kernel
def join_texts(pool: Pool, chosen: Array, out: Array) -> int:
    """Write each text and a SEPARATOR, and return their length. `out` needs PADDING beyond it."""
    size = 0
    for text in chosen:
        size = _append(pool, text, out, size)
    return size


@kernel
def join_ids(vertices: Array, pool: Pool, chosen: Array, out: Array) -> int:
    """Do the same for the ids of vertices."""
    size = 0
    for vertex in chosen:
        size = _append(pool, vertices[vertex].name, out, size)
    return size
