"""Gives the readings of a history the clean values that the chase has found."""

from ..graph.pools import GraphArrays, find_cell
from ..graph.timeline import FIXED, FOREVER, NO_SLOT, ViewArrays, load
from ..jit import Array, kernel
from ..values import MISSING, equal


@kernel
def mark_fixed(
    graph: GraphArrays, view: ViewArrays, slot: int, name: int, readings: Array, places: Array,
    vertices: Array, found: Array,
) -> int:  # fmt: skip
    """List in `found` the index of each place whose reading has a fix, and whether that is ground
    truth. Return how many there are."""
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
            reading.clean_kind, reading.clean_bits = kind, bits
            found[count, 0], found[count, 1] = at, truth.kind != MISSING
            count += 1
    return count
