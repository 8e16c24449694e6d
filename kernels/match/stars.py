"""Stage 1: find the centres that some changes affect, and match a bundle's stars at them again."""

from typing import NamedTuple

from .. import sets
from ..expressions.predicates import PASSED, TRIED, WORK, Program, is_true, run
from ..graph.pools import CELL_CHANGED, EDGE_CHANGED, GraphArrays, find_edge, fits
from ..graph.timeline import FOREVER, ViewArrays, load
from ..intrinsics import AHEAD, prefetch
from ..jit import Array, inlined, kernel
from ..text import TextArrays
from ..values import as_float, canonical, float_of, has_value, is_number
from .cells import Cells, list_cells
from .tables import (
    CENTRE,
    CONDITIONS,
    HOME,
    KEY,
    LENGTH,
    ROW,
    SINCE,
    UNTIL,
    Table,
    add_row,
    bucket_for,
    drop_rows,
    forget_touches,
    has_room,
    is_only_row,
    touch_bucket,
    touch_buckets_of,
)

# Columns of `steps`. Step 0 binds the centre. Each later one follows an edge from the vertex of
# step PARENT, to a new vertex or, unless it is -1, to that of step TARGET. CURSOR is scratch.
LABEL, PARENT, EDGE_LABEL, OUTWARD, TARGET, CURSOR = range(6)

# Columns of `parts`: the head, then the limbs. USERS are the stars that have the part, and READERS
# those that need all of its matches rather than one. The last three are scratch for `batches`.
FIRST_STEP, END_STEP, FIRST_TEST, END_TEST, USERS, READERS, CELL, ENTRY, MASK = range(9)

# Columns of `tests`: where a predicate's code starts, and the stars that have it. Most predicates
# only ask whether one attribute is missing, is present, or is a number in a range. Those have a
# SHORTCUT, the attribute's STEP and SLOT, the bits of the range's ends, and their row in `trials`.
CODE, STARS, SHORTCUT, STEP, SLOT, LEAST, MOST, TRIAL = range(8)
NO_SHORTCUT, IS_MISSING, IS_PRESENT, IN_RANGE = range(4)

# What a change of an attribute calls for: a new count in stage 2, or new rows first.
RECOUNT, REMATCH = 1, 2


class Bundle(NamedTuple):
    steps: Array
    parts: Array
    tests: Array
    reads: Array  # [step, slot] -> the bits RECOUNT and REMATCH
    key: int  # where the code of the bucket key starts
    last_layer: int  # the last that any of its rules reads


@inlined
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
                if fits(graph, parent, parent_label):
                    sets.add(above, parent)
            number = edge.next_in if outward else edge.next_out


@inlined
def _seed(
    graph: GraphArrays, bundle: Bundle, step: int, changes: Array, need: int, out: Array
) -> None:
    """Put in `out` the vertices where a change of that `need` could meet the step's variable."""
    steps = bundle.steps
    sets.clear(out)
    for position in range(len(changes)):
        change = changes[position]
        if change.what == CELL_CHANGED:
            if bundle.reads[step, change.key] & need:  # noqa: SIM102
                if fits(graph, change.vertex, steps[step, LABEL]):
                    sets.add(out, change.vertex)
        elif need == REMATCH and change.what == EDGE_CHANGED:
            for child in range(step + 1, len(steps)):
                if steps[child, PARENT] == step and steps[child, EDGE_LABEL] == change.key:
                    sets.add(out, (change.vertex if steps[child, OUTWARD] else change.dst))
        elif need == REMATCH:
            sets.add(out, change.vertex)


@kernel
def find_centres(
    graph: GraphArrays, table: Table, bundle: Bundle, changes: Array, needs: int, scratch: Array
) -> tuple[int, int]:
    """Put in set 0 of `scratch` the centres to match again, and in set 1 those to count again.

    Touches the buckets of the latter, and no others. Returns the sizes of both sets.
    Walking up the new graph finds the centres of lost matches too: from the change nearest the
    centre, the way there is intact.
    """
    forget_touches(table)
    sets.clear(scratch[0])
    sets.clear(scratch[1])
    for need in range(RECOUNT, REMATCH + 1):
        for start in range(len(bundle.steps) if needs & need else 0):
            if bundle.steps[start, TARGET] >= 0:
                continue
            below, above, step = scratch[2], scratch[3], start
            _seed(graph, bundle, step, changes, need, below)
            while step:
                _climb(graph, bundle.steps, step, below, above)
                below, above, step = above, below, bundle.steps[step, PARENT]
            for position in range(sets.size(below)):
                centre = sets.member(below, position)
                if position + 2 * AHEAD < sets.size(below):
                    prefetch(table.centres, sets.member(below, position + 2 * AHEAD))
                    prefetch(
                        table.buckets, table.centres[sets.member(below, position + AHEAD), HOME]
                    )
                if need == REMATCH:
                    sets.add(scratch[0], centre)
                elif table.centres[centre, ROW]:
                    sets.add(scratch[1], centre)
                    touch_buckets_of(table, centre)
    return sets.size(scratch[0]), sets.size(scratch[1])


@inlined
def _advance(graph: GraphArrays, steps: Array, step: int, bound: Array, fresh: bool) -> bool:
    """Bind the step's variable to its first or next candidate, if there is one."""
    parent, outward = bound[steps[step, PARENT]], steps[step, OUTWARD]
    if steps[step, TARGET] >= 0:
        other = bound[step] = bound[steps[step, TARGET]]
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
            if fits(graph, vertex, steps[step, LABEL]):
                bound[step], steps[step, CURSOR] = vertex, number
                return True
    return False


@inlined
def _next_match(
    graph: GraphArrays, steps: Array, first: int, end: int, bound: Array, fresh: bool
) -> bool:
    """Bind some steps to their first or next match, if there is one."""
    step = first if fresh else end - 1
    while first <= step < end:
        fresh = _advance(graph, steps, step, bound, fresh)
        step += 1 if fresh else -1
    return step == end


@inlined
def _run_test(
    view: ViewArrays, texts: TextArrays, tests: Array, program: Program, test: int, layer: int
) -> tuple[bool, int]:
    """Return whether a predicate holds, and the horizon."""
    shortcut = tests[test, SHORTCUT]
    if shortcut == NO_SHORTCUT:
        kind, bits, horizon = run(view, texts, program, tests[test, CODE], layer)
        return is_true(kind, bits), horizon
    kind, bits, _, horizon = load(view, program.bound[tests[test, STEP]], tests[test, SLOT], layer)
    if shortcut == IN_RANGE:
        least, most = float_of(tests[test, LEAST]), float_of(tests[test, MOST])
        passes = is_number(kind) and least <= as_float(kind, bits) <= most
    else:
        passes = has_value(kind) == (shortcut == IS_PRESENT)
    program.trials[tests[test, TRIAL], TRIED] += 1
    program.trials[tests[test, TRIAL], WORK] += 1
    program.trials[tests[test, TRIAL], PASSED] += passes
    return passes, horizon


@inlined
def _passing(
    view: ViewArrays, texts: TextArrays, bundle: Bundle, program: Program, part: int, stars: int,
    layer: int,
) -> tuple[int, int]:  # fmt: skip
    """Return those of `stars` whose predicates on a part hold, and the horizon.

    A predicate runs once for all that have it, and not at all if they are out already.
    """
    horizon = FOREVER
    for test in range(bundle.parts[part, FIRST_TEST], bundle.parts[part, END_TEST]):
        if stars & bundle.tests[test, STARS]:
            # A fix seldom changes the outcome, and then the row need not end at it.
            until, passes = layer, False
            while until == layer or until <= min(horizon, bundle.last_layer):
                holds, later = _run_test(view, texts, bundle.tests, program, test, until)
                if until > layer and holds != passes:
                    break
                until, passes = later, holds
            horizon = min(horizon, until)
            if not passes:
                stars &= ~bundle.tests[test, STARS]
    return stars, horizon


@inlined
def _draft_row(
    graph: GraphArrays, view: ViewArrays, texts: TextArrays, bundle: Bundle, program: Program,
    layer: int, draft: Array,
) -> int:  # fmt: skip
    """Write the bound head's row, and return its horizon, or 0 if `draft` is too short."""
    parts, bound = bundle.parts, program.bound
    stars, horizon = _passing(view, texts, bundle, program, 0, parts[0, USERS], layer)
    for step in range(parts[0, END_STEP]):
        draft[CENTRE + step] = bound[step]
    length = CENTRE + parts[0, END_STEP]
    for part in range(1, len(parts)):
        first, end = parts[part, FIRST_STEP], parts[part, END_STEP]
        cell, wanting, served, fresh = length, stars & parts[part, USERS], 0, True
        draft[cell], length = 0, length + 1
        while wanting and _next_match(graph, bundle.steps, first, end, bound, fresh):
            passing, until = _passing(view, texts, bundle, program, part, wanting, layer)
            horizon, fresh = min(horizon, until), False
            if passing:
                if length + 1 + end - first + len(parts) > len(draft):
                    return 0
                draft[length] = passing
                for step in range(first, end):
                    draft[length + 1 + step - first] = bound[step]
                draft[cell], length = draft[cell] + 1, length + 1 + end - first
                wanting, served = wanting & (parts[part, READERS] | ~passing), served | passing
        stars &= served | ~parts[part, USERS]
    draft[LENGTH], draft[SINCE], draft[CONDITIONS] = length, layer, stars
    return horizon


@inlined
def _write_key(table: Table, stack: Array) -> bool:
    """Put the key that the stack holds in bucket 0, and tell whether all its parts have values."""
    for part in range((table.buckets.shape[1] - KEY) // 2):
        kind, bits = canonical(stack[part + 1, 0], stack[part + 1, 1])
        if not has_value(kind):
            return False
        table.buckets[0, KEY + 2 * part], table.buckets[0, KEY + 2 * part + 1] = kind, bits
    return True


@kernel
def rematch(
    graph: GraphArrays, view: ViewArrays, texts: TextArrays, table: Table, bundle: Bundle,
    cells: Cells, program: Program, centres: Array, draft: Array, touched: Array, is_trial: bool,
) -> tuple[int, bool]:  # fmt: skip
    """Replace the rows of `centres`. Add those whose rows change to the set `touched`.

    Returns how many are done. If not all, also whether it is scratch that is full, or the table.
    A trial adds no rows, and only notes a bucket as each centre's HOME.
    """
    steps, head, index = bundle.steps, bundle.parts[0, END_STEP], cells.settings[0]
    for position in range(len(centres)):
        if position + 2 * AHEAD < len(centres):
            soon, later = centres[position + AHEAD], centres[position + 2 * AHEAD]
            prefetch(graph.vertices, later)
            prefetch(table.centres, later)
            prefetch(graph.edges, graph.vertices[soon].outgoing)
            prefetch(table.heap.words, table.centres[soon, ROW] + CENTRE)
            prefetch(table.buckets, table.centres[soon, HOME])
        centre = program.bound[0] = centres[position]
        has_old_rows = table.centres[centre, ROW] != 0
        is_centre, fresh = fits(graph, centre, steps[0, LABEL]), True
        while is_centre and _next_match(graph, steps, 1, head, program.bound, fresh):
            layer, fresh = 0, False
            while layer <= bundle.last_layer:
                until = _draft_row(graph, view, texts, bundle, program, layer, draft)
                if not until:
                    return position, True
                if draft[CONDITIONS] and table.buckets.shape[1] > KEY:
                    until = min(until, run(view, texts, program, bundle.key, layer)[2])
                rows = int(draft[CONDITIONS] != 0 and _write_key(table, program.stack))
                if rows and index.method:
                    until = min(until, run(view, texts, program, index.code, layer)[2])
                    rows = list_cells(texts, cells, program.stack)
                draft[UNTIL] = until if until <= bundle.last_layer else FOREVER
                for row in range(rows):
                    if rows > len(cells.found) or not has_room(table, draft[LENGTH]):
                        return position, rows > len(cells.found)
                    if index.method:  # the cell is the last part of the key
                        table.buckets[0, table.buckets.shape[1] - 1] = cells.found[row]
                    bucket = bucket_for(table)
                    # Most readings that a filter tests pass it as the one before did.
                    is_same = has_old_rows and is_only_row(table, bucket, draft)
                    if has_old_rows and not is_same:
                        drop_rows(table, centre)
                    if is_trial:
                        table.centres[centre, HOME] = bucket
                    elif not is_same:
                        add_row(table, bucket, draft)
                        sets.add(touched, centre)
                    if not is_same:
                        touch_bucket(table, bucket)
                    has_old_rows = False
                layer = until
        if has_old_rows:
            sets.add(touched, centre)
            drop_rows(table, centre)
    return len(centres), False
