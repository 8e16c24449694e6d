"""From which layer of the chase on two vertices are linked, by an edge or by a path.

The table is open-addressed, and its length is a power of two. A row's KEY is 0 while it is free.
"""

from ..jit import Array, inlined, kernel
from .pools import mix

KEY, STATE = range(2)  # near << 32 | far, and relation << 32 | since
NEVER = 2**31 - 1
ANYONE = 0  # the far end, where a relation only says that there is one


@inlined
def _row_for(table: Array, near: int, relation: int, far: int) -> int:
    key, mask = near << 32 | far, len(table) - 1
    row = mix(mix(0, key), relation) & mask
    while table[row, KEY] and (table[row, KEY] != key or table[row, STATE] >> 32 != relation):
        row = (row + 1) & mask
    return row


@inlined
def linked_since(table: Array, near: int, relation: int, far: int) -> int:
    row = _row_for(table, near, relation, far)
    return table[row, STATE] & NEVER if table[row, KEY] else NEVER


@kernel
def put_links(table: Array, links: Array) -> int:
    """Set rows of (near, relation, far, since), and return how many of them took a free row."""
    taken = 0
    for link in range(len(links)):
        near, relation, far = links[link, 0], links[link, 1], links[link, 2]
        row = _row_for(table, near, relation, far)
        taken += table[row, KEY] == 0
        table[row, KEY], table[row, STATE] = near << 32 | far, relation << 32 | links[link, 3]
    return taken
