"""A change wakes all subjects in the cells around it. This keeps those that are near enough."""

from .. import sets
from ..expressions.predicates import Program, run
from ..graph.timeline import FOREVER, ViewArrays
from ..jit import Array, inlined, kernel
from ..text import TextArrays
from .sketches import NO_TEXT, Sketch, eastward, northward_limit, position_sketch
from .sorted_values import CLASS, KEY, count_before, sort

_LONGITUDE = 2  # the third column of `entries`


@inlined
def _position(
    view: ViewArrays, texts: TextArrays, program: Program, start: int, vertex: int, limit: float
) -> tuple[Sketch, bool]:
    """Also tell whether a fix moves it."""
    for variable in range(len(program.bound)):
        program.bound[variable] = vertex
    horizon = run(view, texts, program, start, 0)[2]
    return position_sketch(program.stack, limit, True), horizon != FOREVER


@kernel
def keep_nearby(
    view: ViewArrays, texts: TextArrays, settings: Array, program: Program, changed: Array,
    subjects: Array, touched: Array, entries: Array, kept: Array,
) -> int:  # fmt: skip
    """Fill the set `kept` with `touched`, and with the subjects that may be near one of the other
    star's `changed` centres. Return its size. The centres have the positions, and none moved."""
    rule, count, keeps_all = settings[0], 0, False
    for vertex in changed:
        found, varies = _position(view, texts, program, rule.other_text, vertex, rule.sketch_limit)
        entries[count, CLASS], entries[count, KEY] = 0, found[0]
        entries[count, _LONGITUDE] = found[1]
        count, keeps_all = count + (found[0] != NO_TEXT), keeps_all or varies
    sort(entries, count)
    sets.clear(kept)
    north = northward_limit(rule.sketch_limit)
    for vertex in subjects:
        own, is_near = _position(view, texts, program, rule.own_text, vertex, rule.sketch_limit)
        entry = count_before(entries, count, 0, own[0] - north, False)
        while not is_near and entry < count and entries[entry, KEY] <= own[0] + north:
            is_near, entry = abs(eastward(own[1], entries[entry, _LONGITUDE])) <= own[2], entry + 1
        if is_near or keeps_all:
            sets.add(kept, vertex)
    for vertex in touched:
        sets.add(kept, vertex)
    return sets.size(kept)
