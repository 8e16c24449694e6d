"""Follows a path through the graph's reported and deduced edges.

A path is an automaton. State 0 has the start, and each *move* leads along one edge from a state to
a state. A *node* is a vertex in a state. The *cost* of reaching one is the first layer of the chase
in which all edges on some way to it hold, or for `hops` the fewest reported edges.
"""

from typing import Any, NamedTuple

from .. import sets
from ..graph.links import FAR, NEAR, NEVER, SINCE
from ..graph.pools import EDGE_CHANGED, VERTEX_CHANGED, GraphArrays, fits, mix, record
from ..jit import Array, inlined, kernel

SOURCE, LABEL, TARGET = range(3)  # the columns of `moves`
ANY_LABEL = -1
# What the far end is. For the last two, the hidden edge leads back to the near end.
EACH_VERTEX, ANY_VERTEX, SAME_VERTEX = range(3)

NODE = record(vertex="i4", state="i4", cost="i4", slot="i4", next="i4", is_queued="?")
_FAR_END = -1  # a state for the nodes that stand for results


class Path(NamedTuple):
    moves: Array  # in order of SOURCE
    first_moves: Array  # by state, and one more
    accepts: Array  # by state: whether the path can end in it
    deduced: Array  # by a hidden edge's slot: the label of the edge that it deduces, or 0
    slot: int  # of the hidden edges from the near ends to the far ones
    outward: bool
    near_label: int
    far_label: int
    far: int
    longest: int
    counts_hops: bool


class Walk(NamedTuple):
    """Scratch."""

    nodes: Array  # row 0 is unused
    slots: Array  # a hash table over the nodes, twice as long, and a power of two


@inlined
def label_of(path: Path, label: int) -> int:
    """Return the label that a reported or deduced edge has, and 0 for one that does not count."""
    return label if label > 0 else path.deduced[-label] * (not path.counts_hops)


@inlined
def allows(path: Path, move: int, label: int) -> bool:
    return label != 0 and (path.moves[move, LABEL] == label or path.moves[move, LABEL] == ANY_LABEL)


@inlined
def takes(path: Path, label: int) -> bool:
    label, found = label_of(path, label), False
    for move in range(len(path.moves) if label else 0):
        found |= allows(path, move, label)
    return found


@inlined
def first_edge(graph: GraphArrays, vertex: int, outward: bool) -> int:
    return graph.vertices[vertex].outgoing if outward else graph.vertices[vertex].incoming


@inlined
def along(edge: Any, outward: bool) -> tuple[int, int]:
    """Return an edge's other end, and the next edge at this one."""
    return (edge.dst, edge.next_out) if outward else (edge.src, edge.next_in)


@inlined
def cost_with(path: Path, edge: Any, cost: int) -> int:
    return cost + 1 if path.counts_hops else max(cost, edge.step if edge.label < 0 else 0)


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
        if distance and first == done:
            break
        for position in range(first, done):
            number = first_edge(graph, sets.member(found, position), not path.outward)
            while number:
                edge = graph.edges[number]
                other, number = along(edge, not path.outward)
                if edge.alive and takes(path, edge.label):
                    sets.add(found, other)
        for position in range(0 if distance else len(changes)):
            change = changes[position]
            if change.what == EDGE_CHANGED and takes(path, change.key):
                sets.add(found, change.vertex if path.outward else change.dst)


@inlined
def _find(walk: Walk, count: int, vertex: int, state: int) -> tuple[int, int]:
    """Return a node's slot and its row, or 0. A slot of an earlier walk counts as free."""
    slot = mix(vertex, state << 32) & (len(walk.slots) - 1)
    while 0 < walk.slots[slot] < count and walk.nodes[walk.slots[slot]].slot == slot:
        row = walk.slots[slot]
        if walk.nodes[row].vertex == vertex and walk.nodes[row].state == state:
            return slot, row
        slot = (slot + 1) & (len(walk.slots) - 1)
    return slot, 0


@inlined
def _reach(
    walk: Walk, count: int, last: int, vertex: int, state: int, cost: int
) -> tuple[int, int]:
    """Note a way to a node, and queue it if that is news. Return the count and the queue's end."""
    slot, row = _find(walk, count, vertex, state)
    if not row:
        row = walk.slots[slot] = count
        node, count = walk.nodes[row], count + 1
        node.vertex, node.state, node.slot, node.cost, node.is_queued = (
            vertex,
            state,
            slot,
            NEVER,
            False,
        )
    node = walk.nodes[row]
    if cost < node.cost:
        node.cost = cost
        if not node.is_queued and state != _FAR_END:
            node.is_queued, node.next, walk.nodes[last].next, last = True, 0, row, row
    return count, last


@inlined
def _walk_from(graph: GraphArrays, path: Path, walk: Walk, near: int) -> int:
    """Return the number of rows of nodes, or 0 if there was no room."""
    count, last = _reach(walk, 1, 0, near, 0, 0)
    while walk.nodes[0].next:
        row = walk.nodes[0].next
        node = walk.nodes[row]
        vertex, state, cost, node.is_queued = node.vertex, node.state, node.cost, False
        walk.nodes[0].next, last = node.next, last * (last != row)
        if count == len(walk.nodes):
            return 0
        is_end = path.accepts[state] and (path.far != SAME_VERTEX or vertex == near)
        if is_end and fits(graph, vertex, path.far_label):
            far = vertex if path.far == EACH_VERTEX else near
            count, last = _reach(walk, count, last, far, _FAR_END, cost)
            if path.far != EACH_VERTEX and (path.counts_hops or not cost):
                break  # no other way costs less
        number = first_edge(graph, vertex, path.outward)
        number *= path.first_moves[state] < path.first_moves[state + 1]
        while number:
            edge = graph.edges[number]
            far, number = along(edge, path.outward)
            label = label_of(path, edge.label) * edge.alive
            for move in range(path.first_moves[state], path.first_moves[state + 1]):
                if allows(path, move, label) and graph.vertices[far].alive:
                    if count == len(walk.nodes):
                        return 0
                    target, more = path.moves[move, TARGET], cost_with(path, edge, cost)
                    count, last = _reach(walk, count, last, far, target, more)
    return count


@inlined
def list_link(links: Array, listed: int, near: int, far: int, cost: int) -> int:
    """Count a link, and list it if there is room."""
    if listed < len(links):
        links[listed, NEAR], links[listed, FAR], links[listed, SINCE] = near, far, cost
    return listed + 1


@kernel
def walk_paths(
    graph: GraphArrays, path: Path, walk: Walk, starts: Array, links: Array
) -> tuple[int, int, bool]:
    """List in `links` how the far ends of each start differ from its hidden edges.

    Returns how many starts are done, and how many links it has for them. If that is not all starts,
    it also tells whether it is `walk.nodes` that is full, or `links`.
    """
    listed = 0
    for done in range(len(starts)):
        near, before = starts[done], listed
        count = _walk_from(graph, path, walk, near) if fits(graph, near, path.near_label) else 1
        if not count:
            return done, before, True
        number = graph.vertices[near].outgoing
        while number:
            edge = graph.edges[number]
            number = edge.next_out
            if edge.alive and edge.label == -path.slot:
                row = _find(walk, count, edge.dst, _FAR_END)[1]
                if not row:
                    listed = list_link(links, listed, near, edge.dst, NEVER)
                elif walk.nodes[row].cost == edge.step:
                    walk.nodes[row].cost = NEVER  # it is no news
        for row in range(1, count):
            node = walk.nodes[row]
            if node.state == _FAR_END and node.cost != NEVER:
                listed = list_link(links, listed, near, node.vertex, node.cost)
        if listed > len(links):
            return done, before, False
    return len(starts), listed, False
