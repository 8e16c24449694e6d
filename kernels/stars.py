"""Stage 1: find the centres that some changes affect, and match their stars again."""

from typing import NamedTuple

from . import sets
from .graph import CELL_CHANGED, EDGE_CHANGED, GraphArrays, find_edge
from .jit import Array, helper, inlined, kernel
from .predicates import Program, is_true, run
from .sketches import write_sketch
from .tables import (
    BUCKET,
    SINCE,
    UNTIL,
    VARIABLES,
    Table,
    add_row,
    bucket_for,
    drop_rows,
    has_room,
    touch,
)
from .text import TextArrays
from .timeline import FOREVER, ViewArrays
from .values import TEXT, canonical, has_value

# Columns of `steps`. Step 0 binds the centre. Each later one follows an edge from the variable of
# step PARENT to VARIABLE; with CLOSES, VARIABLE is bound already and the edge only has to exist.
# CURSOR is scratch.
VARIABLE, LABEL, PARENT, EDGE_LABEL, OUTWARD, CLOSES, CURSOR = range(7)

# What a change of an attribute calls for: a new count in stage 2, or new rows first.
RECOUNT, REMATCH = 1, 2


class Star(NamedTuple):
    steps: Array
    reads: Array  # [variable, slot] -> 0, RECOUNT or REMATCH
    side: int
    filter: int  # where in the program the star's own predicates start
    key: int  # the same for its bucket key; -1 in a rule of one star
    key_parts: int
    sketch: int  # how to sketch the text that the key's code leaves after the key
    last_layer: int  # the last that the rule reads


@inlined
def _fits(graph: GraphArrays, vertex: int, label: int) -> bool:
    return graph.vertices[vertex].alive and (label == 0 or graph.vertices[vertex].label == label)


@helper
def _climb(graph: GraphArrays, steps: Array, step: int, below: Array, above: Array) -> None:
    """Put in `above` the vertices from which `step` leads to one in `below`."""
    outward, parent_label = steps[step, OUTWARD], steps[steps[step, PARENT], LABEL]
    sets.clear(above)
    for position in range(sets.size(below)):
        vertex = graph.vertices[sets.member(below, position)]
        number = vertex.incoming if outward else vertex.outgoing
        while number:
            edge = graph.edges[number]
            parent = edge.src if outward else edge.dst
            if edge.alive and edge.label == steps[step, EDGE_LABEL]:  # noqa: SIM102
                if _fits(graph, parent, parent_label):
                    sets.add(above, parent)
            number = edge.next_in if outward else edge.next_out


@helper
def _seed(graph: GraphArrays, star: Star, step: int, changes: Array, need: int, out: Array) -> None:
    """Put in `out` the vertices where a change of that `need` could meet the step's variable."""
    steps = star.steps
    sets.clear(out)
    for position in range(len(changes)):
        change = changes[position]
        if change.what == CELL_CHANGED:
            if star.reads[steps[step, VARIABLE], change.key] == need:  # noqa: SIM102
                if _fits(graph, change.vertex, steps[step, LABEL]):
                    sets.add(out, change.vertex)
        elif need == REMATCH and change.what == EDGE_CHANGED:
            for child in range(step + 1, len(steps)):
                if steps[child, PARENT] == step and steps[child, EDGE_LABEL] == change.key:
                    sets.add(out, (change.vertex if steps[child, OUTWARD] else change.dst))
        elif need == REMATCH:
            sets.add(out, change.vertex)


@kernel
def find_centres(
    graph: GraphArrays, table: Table, star: Star, changes: Array, need: int, scratch: Array
) -> int:
    """Put the centres that `changes` affect in set 0 of `scratch`, touch them, and count them.

    Touched subjects go to set 1. Walking up the new graph finds the centres of lost matches too:
    from the change nearest the centre, the way there is intact.
    """
    centres, subjects = scratch[0], scratch[1]
    sets.clear(centres)
    for start in range(len(star.steps)):
        if star.steps[start, CLOSES]:
            continue
        below, above, step = scratch[2], scratch[3], start
        _seed(graph, star, step, changes, need, below)
        while step:
            _climb(graph, star.steps, step, below, above)
            below, above, step = above, below, star.steps[step, PARENT]
        for position in range(sets.size(below)):
            sets.add(centres, sets.member(below, position))
    for position in range(sets.size(centres)):
        touch(table, star.side, sets.member(centres, position), subjects)
    return sets.size(centres)


@inlined
def _advance(graph: GraphArrays, steps: Array, step: int, bound: Array, fresh: bool) -> bool:
    """Bind the step's variable to its first or next candidate, if there is one."""
    parent, outward = bound[steps[steps[step, PARENT], VARIABLE]], steps[step, OUTWARD]
    if steps[step, CLOSES]:
        other = bound[steps[step, VARIABLE]]
        src, dst = (parent, other) if outward else (other, parent)
        return fresh and graph.edges[find_edge(graph, src, steps[step, EDGE_LABEL], dst)].alive
    number = steps[step, CURSOR]
    if fresh:
        number = graph.vertices[parent].outgoing if outward else graph.vertices[parent].incoming
    while number:
        edge = graph.edges[number]
        number = edge.next_out if outward else edge.next_in
        if edge.alive and edge.label == steps[step, EDGE_LABEL]:
            vertex = edge.dst if outward else edge.src
            if _fits(graph, vertex, steps[step, LABEL]):
                bound[steps[step, VARIABLE]], steps[step, CURSOR] = vertex, number
                return True
    return False


@inlined
def _add_rows(
    view: ViewArrays, texts: TextArrays, table: Table, star: Star, program: Program, centre: int
) -> bool:
    """Add the bound match for each range of layers in which it passes. False if out of room."""
    layer = row = 0
    while layer <= star.last_layer:
        if not has_room(table):
            return False
        kind, bits, until = run(view, texts, program, star.filter, layer)
        passes, bucket = is_true(kind, bits), 0
        if passes and star.key >= 0:
            until = min(until, run(view, texts, program, star.key, layer)[2])
            stack = program.stack
            for part in range(1, star.key_parts + 1):
                passes = passes and has_value(stack[part, 0])
                stack[part, 0], stack[part, 1] = canonical(stack[part, 0], stack[part, 1])
            if star.sketch:
                passes = passes and stack[star.key_parts + 1, 0] == TEXT
            bucket = bucket_for(table, stack) if passes else 0
        if passes:
            continues = (
                row != 0 and table.rows[row, UNTIL] == layer and table.rows[row, BUCKET] == bucket
            )
            if star.sketch or not continues:
                row = add_row(table, star.side, centre, bucket)
                table.rows[row, SINCE] = layer
                for variable in range(len(program.bound)):
                    table.rows[row, VARIABLES + variable] = program.bound[variable]
            if star.sketch:
                text = program.stack[star.key_parts + 1, 1]
                write_sketch(texts, star.sketch, text, table.rows, row)
            table.rows[row, UNTIL] = until if until <= star.last_layer else FOREVER
        layer = until
    return True


@kernel
def rematch(
    graph: GraphArrays,
    view: ViewArrays,
    texts: TextArrays,
    table: Table,
    star: Star,
    program: Program,
    scratch: Array,
    start: int,
) -> int:
    """Replace the rows of the centres that `find_centres` left, from `start` on.

    Returns how many centres are done: fewer than all if the table is full.
    """
    centres, steps = scratch[0], star.steps
    for variable in range(len(program.bound)):
        program.bound[variable] = 0
    for position in range(start, sets.size(centres)):
        centre = sets.member(centres, position)
        drop_rows(table, star.side, centre)
        if not _fits(graph, centre, steps[0, LABEL]):
            continue
        program.bound[steps[0, VARIABLE]] = centre
        step, fresh = 1, True
        while step:
            if step == len(steps):
                if not _add_rows(view, texts, table, star, program, centre):
                    return position
                fresh = False
            else:
                fresh = _advance(graph, steps, step, program.bound, fresh)
            step += 1 if fresh else -1
        touch(table, star.side, centre, scratch[1])
    return sets.size(centres)
