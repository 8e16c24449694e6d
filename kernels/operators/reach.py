"""Whether a path of any length leads from each vertex to some vertex of a label, and at what cost.

Each node, as in `walks`, keeps its cost to the nearest end, and the edge by which that way begins.
Those edges form a forest. A change cuts off the nodes whose way it breaks, and they then look for
another. So a cycle cannot keep itself reached, and no pair of vertices is stored.
"""

from typing import NamedTuple

from .. import sets
from ..graph.links import NEVER
from ..graph.pools import EDGE_CHANGED, VERTEX_CHANGED, GraphArrays, find_edge, fits, record
from ..jit import Array, helper, inlined, kernel
from .walks import (
    SOURCE,
    TARGET,
    Path,
    allows,
    along,
    cost_with,
    first_edge,
    label_of,
    list_link,
    takes,
)

# `way` is the cost plus one, or 0 if there is no way. `edge` is 0 if the node is an end itself, and
# otherwise leads on to a node in `state`.
WAY = record(way="i4", edge="i4", state="i4")


class Reach(NamedTuple):
    nodes: Array  # [vertex, state]
    shown: Array  # by vertex: the `way` that its hidden edge has
    touched: Array  # a set of vertices
    queue: Array  # by vertex: the next in the queue; the last has itself, and 0 has the first


@inlined
def _push(reach: Reach, last: int, vertex: int) -> int:
    sets.add(reach.touched, vertex)
    if reach.queue[vertex]:
        return last
    reach.queue[last if reach.queue[0] else 0] = reach.queue[vertex] = vertex
    return vertex


@inlined
def _pop(reach: Reach) -> int:
    vertex = reach.queue[0]
    reach.queue[0] = reach.queue[vertex] * (reach.queue[vertex] != vertex)
    reach.queue[vertex] = 0
    return vertex


@helper
def _cut(graph: GraphArrays, path: Path, reach: Reach, last: int, vertex: int) -> int:
    """Take away each way of a vertex whose first step no longer holds, and queue it if so."""
    for state in range(len(path.accepts)):
        node = reach.nodes[vertex, state]
        if not node.way:
            continue
        holds = fits(graph, vertex, 0 if node.edge else path.far_label)
        if holds and node.edge:
            edge = graph.edges[node.edge]
            way = reach.nodes[along(edge, path.outward)[0], node.state].way
            holds = edge.alive and way > 0 and cost_with(path, edge, way - 1) < node.way
        if not holds:
            node.way, last = 0, _push(reach, last, vertex)
    return last


@helper
def _improve(graph: GraphArrays, path: Path, reach: Reach, last: int, number: int) -> int:
    """Give the near end of an edge any better way along it, and queue it if so."""
    edge = graph.edges[number]
    near, far = along(edge, not path.outward)[0], along(edge, path.outward)[0]
    label = label_of(path, edge.label) * (edge.alive and graph.vertices[near].alive)
    for move in range(len(path.moves) if label else 0):
        node = reach.nodes[near, path.moves[move, SOURCE]]
        way = reach.nodes[far, path.moves[move, TARGET]].way
        if way and allows(path, move, label):
            way = cost_with(path, edge, way - 1) + 1
            if way < node.way or not node.way:
                node.way, node.edge, node.state = way, number, path.moves[move, TARGET]
                last = _push(reach, last, near)
    return last


@inlined
def _cut_all(graph: GraphArrays, path: Path, reach: Reach, changes: Array) -> None:
    last = 0
    for position in range(len(changes)):
        change = changes[position]
        if change.what == VERTEX_CHANGED:
            sets.add(reach.touched, change.vertex)
            last = _cut(graph, path, reach, last, change.vertex)
        elif change.what == EDGE_CHANGED and takes(path, change.key):
            last = _cut(graph, path, reach, last, change.vertex if path.outward else change.dst)
    while reach.queue[0]:
        number = first_edge(graph, _pop(reach), not path.outward)
        while number:
            edge = graph.edges[number]
            near, number = along(edge, not path.outward)
            if takes(path, edge.label):
                last = _cut(graph, path, reach, last, near)


@kernel
def update(graph: GraphArrays, path: Path, reach: Reach, changes: Array) -> None:
    """Take in changes, and the vertices that are in `touched` already as new ones."""
    _cut_all(graph, path, reach, changes)
    last = 0
    for position in range(sets.size(reach.touched)):
        vertex = sets.member(reach.touched, position)
        for state in range(len(path.accepts) if fits(graph, vertex, path.far_label) else 0):
            if path.accepts[state]:
                node, last = reach.nodes[vertex, state], _push(reach, last, vertex)
                node.way, node.edge = 1, 0
        number = first_edge(graph, vertex, path.outward)
        while number:
            last = _improve(graph, path, reach, last, number)
            number = along(graph.edges[number], path.outward)[1]
    for position in range(len(changes)):
        change = changes[position]
        if change.what == EDGE_CHANGED and takes(path, change.key):
            number = find_edge(graph, change.vertex, change.key, change.dst)
            last = _improve(graph, path, reach, last, number)
    while reach.queue[0]:
        number = first_edge(graph, _pop(reach), not path.outward)
        while number:
            last = _improve(graph, path, reach, last, number)
            number = along(graph.edges[number], not path.outward)[1]


@kernel
def list_news(graph: GraphArrays, path: Path, reach: Reach, links: Array) -> int:
    """List the hidden edges that have changed, and empty `touched`. There must be room for that."""
    listed = 0
    for position in range(sets.size(reach.touched)):
        vertex = sets.member(reach.touched, position)
        way = reach.nodes[vertex, 0].way * fits(graph, vertex, path.near_label)
        if way != reach.shown[vertex]:
            reach.shown[vertex] = way
            listed = list_link(links, listed, vertex, vertex, way - 1 if way else NEVER)
    sets.clear(reach.touched)
    return listed
