"""Follows a path through the graph's reported and deduced edges.

A path is an automaton without cycles. State 0 has the start, and each *move* leads from a lower
state to a higher one, along an edge or without a step. A vertex is reached in the first layer of
the chase in which all edges on some way to it hold.
"""

from typing import Any, NamedTuple

from .. import sets
from ..graph.links import FAR, NEAR, NEVER, SINCE
from ..graph.pools import EDGE_CHANGED, VERTEX_CHANGED, GraphArrays, fits
from ..jit import Array, inlined, kernel

SOURCE, LABEL, TARGET = range(3)  # the columns of `moves`
ANY_LABEL, NO_STEP = -1, -2


class Path(NamedTuple):
    moves: Array  # in order of TARGET; the last takes no step, and is the only one to its state
    deduced: Array  # by a hidden edge's slot: the label of the edge that it deduces, or 0
    slot: int  # of the hidden edges from the near ends to the far ones
    outward: bool
    near_label: int
    far_label: int
    has_far: bool  # or else the hidden edge leads back to the near end, and says that there is one
    longest: int


class Walk(NamedTuple):
    """Scratch."""

    reached: Array  # rows of (vertex, first layer), state after state
    starts: Array  # where each state's rows start
    places: Array  # by vertex: its row, if that is one of the present state's and has the vertex


@inlined
def _label_of(path: Path, label: int) -> int:
    """Return the label that a reported or deduced edge has, and 0 for any other hidden one."""
    return label if label > 0 else path.deduced[-label]


@inlined
def _takes(path: Path, label: int) -> bool:
    label, takes = _label_of(path, label), False
    for move in range(len(path.moves) if label else 0):
        takes |= path.moves[move, LABEL] == label or path.moves[move, LABEL] == ANY_LABEL
    return takes


@kernel
def find_starts(graph: GraphArrays, path: Path, changes: Array, found: Array) -> None:
    """Fill a set with the vertices from which the path can meet one of the changes.

    That finds lost paths too: up to the first change on it, a path is intact.
    """
    sets.clear(found)
    for position in range(len(changes)):
        if changes[position].what == VERTEX_CHANGED:
            sets.add(found, changes[position].vertex)
    done = 0
    for distance in range(path.longest):
        first, done = done, sets.size(found)
        for position in range(first, done):
            vertex = graph.vertices[sets.member(found, position)]
            number = vertex.incoming if path.outward else vertex.outgoing
            while number:
                edge = graph.edges[number]
                if edge.alive and _takes(path, edge.label):
                    sets.add(found, edge.src if path.outward else edge.dst)
                number = edge.next_in if path.outward else edge.next_out
        for position in range(0 if distance else len(changes)):
            change = changes[position]
            if change.what == EDGE_CHANGED and _takes(path, change.key):
                sets.add(found, change.vertex if path.outward else change.dst)


@inlined
def _row_of(walk: Walk, vertex: int, first: int, count: int) -> int:
    row = walk.places[vertex]
    return row if first <= row < count and walk.reached[row, 0] == vertex else -1


@inlined
def _reach(walk: Walk, vertex: int, layer: int, first: int, count: int) -> int:
    """Add a vertex to the state whose rows start at `first`, and return the new count."""
    row = _row_of(walk, vertex, first, count)
    if row >= 0:
        walk.reached[row, 1] = min(walk.reached[row, 1], layer)
        return count
    walk.reached[count, 0], walk.reached[count, 1], walk.places[vertex] = vertex, layer, count
    return count + 1


@inlined
def _is_taken(graph: GraphArrays, path: Path, edge: Any, wanted: int, far: int) -> bool:
    label = _label_of(path, edge.label)
    is_wanted = label == wanted or (wanted == ANY_LABEL and label != 0)
    return edge.alive and is_wanted and graph.vertices[far].alive


@inlined
def _walk_from(graph: GraphArrays, path: Path, walk: Walk, near: int) -> tuple[int, int]:
    """Return the range of the rows of the last state. Its end is -1 if there was no room."""
    first = state = walk.starts[0] = 0
    count = _reach(walk, near, 0, 0, 0) if fits(graph, near, path.near_label) else 0
    for move in range(len(path.moves)):
        source, label = path.moves[move, SOURCE], path.moves[move, LABEL]
        if path.moves[move, TARGET] != state:
            state, first = state + 1, count
            walk.starts[state] = first
        is_last = move == len(path.moves) - 1
        for row in range(walk.starts[source], walk.starts[source + 1]):
            vertex, layer, number = walk.reached[row, 0], walk.reached[row, 1], 0
            if count == len(walk.reached):
                return first, -1
            if label != NO_STEP:
                here = graph.vertices[vertex]
                number = here.outgoing if path.outward else here.incoming
            elif not is_last or fits(graph, vertex, path.far_label):
                far = near if is_last and not path.has_far else vertex
                count = _reach(walk, far, layer, first, count)
            while number:
                edge = graph.edges[number]
                far = edge.dst if path.outward else edge.src
                number = edge.next_out if path.outward else edge.next_in
                if count == len(walk.reached):
                    return first, -1
                if _is_taken(graph, path, edge, label, far):
                    since = edge.step if edge.label < 0 else 0
                    count = _reach(walk, far, max(layer, since), first, count)
    return first, count


@kernel
def walk_paths(
    graph: GraphArrays, path: Path, walk: Walk, starts: Array, links: Array
) -> tuple[int, int, bool]:
    """List in `links` how the far ends of each start differ from its hidden edges.

    Returns how many starts are done, and how many links it has for them. If that is not all starts,
    it also tells whether it is `walk.reached` that is full, or `links`.
    """
    listed = 0
    for done in range(len(starts)):
        near, before = starts[done], listed
        first, count = _walk_from(graph, path, walk, near)
        if count < 0:
            return done, before, True
        number = graph.vertices[near].outgoing
        while number:
            edge = graph.edges[number]
            number = edge.next_out
            if not edge.alive or edge.label != -path.slot:
                continue
            row = _row_of(walk, edge.dst, first, count)
            if row < 0:
                if listed == len(links):
                    return done, before, False
                links[listed, NEAR], links[listed, FAR], links[listed, SINCE] = (
                    near,
                    edge.dst,
                    NEVER,
                )
                listed += 1
            elif walk.reached[row, 1] == edge.step:
                walk.reached[row, 1] = NEVER  # it is no news
        for row in range(first, count):
            if walk.reached[row, 1] != NEVER:
                if listed == len(links):
                    return done, before, False
                links[listed, NEAR], links[listed, FAR] = near, walk.reached[row, 0]
                links[listed, SINCE], listed = walk.reached[row, 1], listed + 1
    return len(starts), listed, False
