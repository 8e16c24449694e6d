"""Gives the readings of a history the marks and the clean values that a step has found."""

from ..graph.pools import GraphArrays, find_cell
from ..graph.timeline import FIXED, FOREVER, NO_SLOT, ViewArrays, load
from ..jit import Array, kernel
from ..values import MISSING, equal


@kernel
def mark_broken(
    is_open: Array, following: Array, suspect: int, readings: Array, places: Array, vertices: Array,
    start: int,
) -> int:  # fmt: skip
    """Mark the readings whose vertices break a rule. `following` has what each reason becomes by
    that rule, or 0. Return the index of the first place for which it has nothing, or the length."""
    for at in range(start, len(places)):
        if is_open[vertices[at]]:
            reading = readings[places[at]]
            if reading.reason >= len(following) or not following[reading.reason]:
                return at
            reading.quality, reading.reason = suspect, following[reading.reason]
    return len(places)


@kernel
def mark_fixed(
    graph: GraphArrays, view: ViewArrays, slot: int, name: int, fixed: int, readings: Array,
    places: Array, vertices: Array, found: Array,
) -> int:  # fmt: skip
    """Mark the readings that have a fix, and return how many there are.

    `found` gets the place of each, its reason so far, and its vertex or 0 for ground truth.
    """
    count = 0
    for at in range(len(places)):
        reading, truth = (
            readings[places[at]],
            graph.cells[find_cell(graph, vertices[at], name, True)],
        )
        kind, bits, is_fixed = truth.kind, truth.bits, truth.kind != MISSING != reading.kind
        if truth.kind == MISSING and slot != NO_SLOT:
            kind, bits, state, _ = load(view, vertices[at], slot, FOREVER)
            is_fixed = state >= FIXED
        if is_fixed and not equal(kind, bits, reading.kind, reading.bits):
            reading.quality, reading.clean_kind, reading.clean_bits = fixed, kind, bits
            found[count, 0], found[count, 1] = places[at], reading.reason
            found[count, 2] = vertices[at] * (truth.kind == MISSING)
            count += 1
    return count
