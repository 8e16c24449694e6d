"""Lists the far ends of a path over the reported edges, and keeps nothing."""

from typing import NamedTuple

from ..graph.pools import GraphArrays, fits
from ..jit import Array, inlined, kernel
from .walks import TARGET, Path, allows, along, first_edge

MOST_STATES = 62
_IS_LISTED = 1 << MOST_STATES


class Search(NamedTuple):
    covers: Array  # by state: a bit for each state from which the path can go wherever it can
    seen: Array  # by vertex: a bit for each state. All are 0 between walks
    queue: Array  # rows of (vertex, state)


@inlined
def _walk(graph: GraphArrays, path: Path, search: Search, near: int) -> tuple[int, bool]:
    """Return the length of the queue, and whether it had room."""
    (covers, seen, queue), done, count = search, 0, 1
    queue[0, 0], queue[0, 1], seen[near] = near, 0, 1
    while done < count:
        vertex, state, done = queue[done, 0], queue[done, 1], done + 1
        for move in range(path.first_moves[state], path.first_moves[state + 1]):
            number, target = first_edge(graph, vertex, path.outward), path.moves[move, TARGET]
            while number:
                edge = graph.edges[number]
                far, number = along(edge, path.outward)
                if seen[far] & covers[target] or not (edge.alive and edge.label > 0):
                    continue
                if allows(path, move, edge.label) and graph.vertices[far].alive:
                    if count == len(queue):
                        return count, False
                    queue[count, 0], queue[count, 1], count = far, target, count + 1
                    seen[far] |= 1 << target
    return count, True


@kernel
def list_ends(
    graph: GraphArrays, path: Path, search: Search, starts: Array, out: Array
) -> tuple[int, int, bool]:
    """List rows of (start, end), for whole starts. Return how many starts are done and how many
    rows they have. If that is not all starts, also tell whether the queue is full, or `out`."""
    listed, seen = 0, search.seen
    for done in range(len(starts)):
        if not fits(graph, starts[done], path.near_label):
            continue
        (count, has_room), before = _walk(graph, path, search, starts[done]), listed
        for node in range(count):
            vertex, state = search.queue[node, 0], search.queue[node, 1]
            is_end = path.accepts[state] and fits(graph, vertex, path.far_label)
            if is_end and not seen[vertex] & _IS_LISTED:
                if listed < len(out):
                    out[listed, 0], out[listed, 1] = starts[done], vertex
                seen[vertex], listed = _IS_LISTED, listed + 1
        for node in range(count):
            seen[search.queue[node, 0]] = 0
        if not has_room or listed > len(out):
            return done, before, not has_room
    return len(starts), listed, False
