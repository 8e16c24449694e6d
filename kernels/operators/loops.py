"""Which vertices lie on a cycle of the edges that a path can take.

The vertices that reach each other are a *component*. A new edge can only join vertices that lie
both before and behind it, and a lost one can only split its own component. So a change has the
components found again within a small *region* (Tarjan, 1972).
"""

from typing import NamedTuple

from .. import sets
from ..graph.links import NEVER
from ..graph.pools import EDGE_CHANGED, VERTEX_CHANGED, GraphArrays, find_edge, fits, record
from ..jit import Array, helper, inlined, kernel
from .walks import Path, along, first_edge, list_link, takes

#   next     the next vertex of its component, round and round, or 0 if it is on no cycle
# The rest is scratch for the search.
MEMBER = record(
    next="i4", order="i4", low="i4", edge="i4", caller="i4", below="i4", is_open="?", has_loop="?"
)


class Loops(NamedTuple):
    members: Array  # by vertex
    region: Array  # a set of vertices
    sides: Array  # two more sets, as scratch


@inlined
def _counts(graph: GraphArrays, path: Path, number: int) -> bool:
    edge = graph.edges[number]
    are_ends_alive = graph.vertices[edge.src].alive and graph.vertices[edge.dst].alive
    return edge.alive and are_ends_alive and takes(path, edge.label)


@helper
def _add_side(graph: GraphArrays, path: Path, loops: Loops, src: int, dst: int) -> int:
    """Add to the region what can be on a cycle through a new edge. Return the edges looked at.

    It searches behind `dst` and before `src` by turns, and stops when either side is complete.
    """
    behind, before, work = loops.sides[0], loops.sides[1], 0
    sets.clear(behind)
    sets.clear(before)
    sets.add(behind, dst)
    sets.add(before, src)
    side, done, number, other_done, other_number = 0, 0, 0, 0, 0
    while number or done < sets.size(loops.sides[side]):
        found, outward, work = loops.sides[side], side == 0, work + 1
        if number:
            far, following = along(graph.edges[number], outward)
            if _counts(graph, path, number):
                sets.add(found, far)
            number = following
        else:
            number, done = first_edge(graph, sets.member(found, done), outward), done + 1
        side, done, number, other_done, other_number = (
            1 - side,
            other_done,
            other_number,
            done,
            number,
        )
    found = loops.sides[side]
    for position in range(sets.size(found) * sets.contains(found, dst if side else src)):
        sets.add(loops.region, sets.member(found, position))
    return work


@inlined
def _add_component(loops: Loops, vertex: int) -> None:
    while vertex and not sets.contains(loops.region, vertex):
        sets.add(loops.region, vertex)
        vertex = loops.members[vertex].next


@kernel
def find_region(graph: GraphArrays, path: Path, loops: Loops, changes: Array, most: int) -> bool:
    """Fill `region`. Return false if that takes a look at more than `most` edges."""
    sets.clear(loops.region)
    for has_components in range(2):
        for position in range(len(changes)):
            change = changes[position]
            is_edge = change.what == EDGE_CHANGED and takes(path, change.key)
            src, dst = change.vertex, change.dst if is_edge else change.vertex
            if not (is_edge or change.what == VERTEX_CHANGED):
                continue
            if not has_components:
                if not is_edge or (loops.members[src].next and loops.members[dst].next):
                    _add_component(loops, src)
            elif not is_edge or _counts(graph, path, find_edge(graph, src, change.key, dst)):
                most -= _add_side(graph, path, loops, src, dst)
                if most < 0:
                    return False
    return True


@inlined
def _enter(
    graph: GraphArrays, loops: Loops, vertex: int, caller: int, top: int, order: int
) -> None:
    member = loops.members[vertex]
    member.order = member.low = order
    member.edge, member.caller, member.below = graph.vertices[vertex].outgoing, caller, top
    member.is_open, member.has_loop = True, False


@inlined
def _close(loops: Loops, root: int, top: int) -> int:
    """Make a component of the open vertices from `top` down to `root`. Return the new top."""
    vertex = top
    while vertex != root:
        member = loops.members[vertex]
        member.is_open, member.next, vertex = False, member.below, member.below
    member = loops.members[root]
    member.is_open, member.next = False, top if top != root or member.has_loop else 0
    return member.below


@kernel
def find_components(graph: GraphArrays, path: Path, loops: Loops) -> None:
    """Find those of the vertices in `region`."""
    members, order, top = loops.members, 0, 0
    for position in range(sets.size(loops.region)):
        members[sets.member(loops.region, position)].order = 0
    for position in range(sets.size(loops.region)):
        vertex = sets.member(loops.region, position)
        if members[vertex].order:
            continue
        _enter(graph, loops, vertex, 0, top, order + 1)
        top, order = vertex, order + 1
        while vertex:
            member = members[vertex]
            number = member.edge
            if not number:
                top = _close(loops, vertex, top) if member.low == member.order else top
                vertex = member.caller
                members[vertex].low = min(members[vertex].low, member.low)
                continue
            far, member.edge = along(graph.edges[number], True)
            if not (sets.contains(loops.region, far) and _counts(graph, path, number)):
                continue
            if not members[far].order:
                _enter(graph, loops, far, vertex, top, order + 1)
                vertex, top, order = far, far, order + 1
            elif members[far].is_open:
                member.low = min(member.low, members[far].order)
                member.has_loop |= far == vertex


@kernel
def list_plain(
    graph: GraphArrays, path: Path, loops: Loops, needs_walks: bool, links: Array
) -> int:
    """List the hidden edges of `region` that change, where no walk is needed to tell.

    Only the vertices that do need one stay in `region`.
    """
    listed, count, region = 0, sets.size(loops.region), loops.region
    sets.clear(region)
    for position in range(count):
        vertex = sets.member(region, position)
        is_cyclic = loops.members[vertex].next != 0 or path.accepts[0]
        is_linked = is_cyclic and fits(graph, vertex, path.near_label)
        if is_linked and needs_walks:
            sets.add(region, vertex)
        elif is_linked != graph.edges[find_edge(graph, vertex, -path.slot, vertex)].alive:
            listed = list_link(links, listed, vertex, vertex, 0 if is_linked else NEVER)
    return listed
