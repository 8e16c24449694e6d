"""A set of vertices that keeps their order of arrival and empties in time of its size.

It is one array of two rows: row ITEMS holds the size and then the members, and row SEEN flags
them. Vertex numbers start at 1, so an array as wide as the graph's capacity always has room.
"""

from .jit import Array, inlined, kernel

ITEMS, SEEN = range(2)


@inlined
def size(vertices: Array) -> int:
    return vertices[ITEMS, 0]


@inlined
def member(vertices: Array, position: int) -> int:
    return vertices[ITEMS, position + 1]


@inlined
def contains(vertices: Array, vertex: int) -> bool:
    return vertices[SEEN, vertex] != 0


@inlined
def add(vertices: Array, vertex: int) -> None:
    if not vertices[SEEN, vertex]:
        vertices[SEEN, vertex] = 1
        vertices[ITEMS, 0] += 1
        vertices[ITEMS, vertices[ITEMS, 0]] = vertex


@inlined
def clear(vertices: Array) -> None:
    for position in range(size(vertices)):
        vertices[SEEN, member(vertices, position)] = 0
    vertices[ITEMS, 0] = 0


@kernel
def add_all(vertices: Array, more: Array) -> None:
    for vertex in more:
        add(vertices, vertex)


@kernel
def empty(vertices: Array) -> None:
    clear(vertices)


@kernel
def keep_distinct(scratch: Array, numbers: Array, places: Array) -> int:
    """Move the distinct vertices of `numbers` to its front, and return how many there are.

    `places` gets where each of them first stood.
    """
    clear(scratch)
    for place in range(len(numbers)):
        if not contains(scratch, numbers[place]):
            places[size(scratch)], numbers[size(scratch)] = place, numbers[place]
            add(scratch, numbers[place])
    return size(scratch)
