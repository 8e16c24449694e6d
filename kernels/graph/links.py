"""What operators know of pairs of vertices.

A *link* joins a near vertex to a far one under a slot, from some layer of the chase on. It is a
hidden edge of the graph, so that patterns and walks can follow it.

Predicates look pairs up in a table instead. It has the links that they test, and the values of
windows over differences. It is open-addressed, and its length is a power of two.
"""

from ..jit import Array, inlined, kernel
from .pools import CELL_CHANGED, EDGE_CHANGED, GraphArrays, find_edge, mix
from .writes import edge_named

NEVER = 2**31 - 1

# The columns of a list of links. In a list of values, the kind stands in the place of SINCE.
NEAR, FAR, SINCE, BITS = range(4)
# The columns of the table: near << 32 | far, or 0 while the row is free; slot << 32 | since; bits.
KEY, STATE, VALUE = range(3)


@inlined
def _row_for(table: Array, near: int, slot: int, far: int) -> int:
    key, mask = near << 32 | far, len(table) - 1
    row = mix(mix(0, key), slot) & mask
    while table[row, KEY] and (table[row, KEY] != key or table[row, STATE] >> 32 != slot):
        row = (row + 1) & mask
    return row


@inlined
def look_up_pair(table: Array, near: int, slot: int, far: int) -> tuple[int, int]:
    """Return a link's first layer, or a value's kind and bits. NEVER stands for neither."""
    row = _row_for(table, near, slot, far)
    return table[row, STATE] & NEVER if table[row, KEY] else NEVER, table[row, VALUE]


@kernel
def put_pairs(table: Array, slot: int, pairs: Array) -> int:
    """Set links or values in the table, and return how many of them took a free row."""
    taken = 0
    for place in range(len(pairs)):
        near, far = pairs[place, NEAR], pairs[place, FAR]
        row = _row_for(table, near, slot, far)
        taken += table[row, KEY] == 0
        table[row, KEY], table[row, STATE] = near << 32 | far, slot << 32 | pairs[place, SINCE]
        table[row, VALUE] = pairs[place, BITS] if pairs.shape[1] > BITS else 0
    return taken


@kernel
def rehash_pairs(old: Array, table: Array) -> int:
    """Copy what is not NEVER into an empty table, and return how many rows that takes."""
    taken = 0
    for source in range(len(old)):
        key, state = old[source, KEY], old[source, STATE]
        if key and state & NEVER != NEVER:
            row, taken = _row_for(table, key >> 32, state >> 32, key & NEVER), taken + 1
            table[row, KEY], table[row, STATE], table[row, VALUE] = key, state, old[source, VALUE]
    return taken


@kernel
def set_links(graph: GraphArrays, slot: int, links: Array, changes: Array) -> int:
    """Set hidden edges, for which there must be room. List up to two changes for each."""
    count = last = 0
    for place in range(len(links)):
        near, far, since = links[place, NEAR], links[place, FAR], links[place, SINCE]
        edge = graph.edges[edge_named(graph, near, -slot, far)]
        edge.alive, edge.step = since != NEVER, since
        for what in (EDGE_CHANGED, CELL_CHANGED):
            if what == EDGE_CHANGED or near != last:
                change, count = changes[count], count + 1
                change.what, change.vertex, change.dst = what, near, far
                change.key = -slot if what == EDGE_CHANGED else slot
        last = near
    return count


@kernel
def list_links(graph: GraphArrays, slot: int, vertices: Array, are_near: bool, out: Array) -> int:
    """Count the links that have one of the vertices at one end, and list as many as fit."""
    count = 0
    for vertex in vertices:
        number = graph.vertices[vertex].outgoing if are_near else graph.vertices[vertex].incoming
        while number:
            edge = graph.edges[number]
            number = edge.next_out if are_near else edge.next_in
            if edge.alive and edge.label == -slot:
                if count < len(out):
                    out[count, NEAR], out[count, FAR] = edge.src, edge.dst
                    out[count, SINCE] = edge.step
                count += 1
    return count


@kernel
def read_links(graph: GraphArrays, slot: int, links: Array) -> None:
    """Fill in the first layer of each (near, far)."""
    for place in range(len(links)):
        edge = graph.edges[find_edge(graph, links[place, NEAR], -slot, links[place, FAR])]
        links[place, SINCE] = edge.step if edge.alive else NEVER
