"""The attributes that rules read, in every layer of the chase at once.

Layer 0 is the reported graph, layer 1 has ground truth, and each round of the chase reads one
layer and writes the next. Few cells ever differ between layers, so a cell holds its reported
value and a short list of entries, each of which says what holds from some layer on.

Every read also returns a *horizon*: the next layer at which the answer could differ. Whatever
was computed from some reads holds up to their least horizon, and needs no look before then.
"""

from typing import Any, NamedTuple

from .graph import (
    CELL_CHANGED,
    EDGE_CHANGED,
    TRUTH_CHANGED,
    VERTEX_CHANGED,
    GraphArrays,
    find_cell,
    record,
)
from .jit import Array, helper, inlined, kernel
from .values import MISSING, TEXT

FOREVER = 2**31 - 1
TRUTH_LAYER = 1
ID_SLOT = 0

# States of a cell. FIXED and TRUSTED carry a value; an attribute never leaves them.
PLAIN, IN_DOUBT, FIXED, TRUSTED = range(4)

VIEW_CELL = record(bits="i8", first="i4", kind="u1")
ENTRY = record(bits="i8", since="i4", next="i4", kind="u1", state="u1")

# Positions in `counters`.
ENTRIES, FREE_ENTRY, LIVE_ENTRIES = range(3)


class ViewArrays(NamedTuple):
    cells: Array  # [vertex, slot]
    entries: Array
    counters: Array


@inlined
def load(view: ViewArrays, vertex: int, slot: int, layer: int) -> tuple[int, int, int, int]:
    """Return a cell's kind, bits, state and horizon in one layer."""
    cell = view.cells[vertex, slot]
    kind, bits, state = cell.kind, cell.bits, PLAIN
    number = cell.first
    while number:
        entry = view.entries[number]
        if entry.since > layer:
            return kind, bits, state, entry.since
        state = entry.state
        if state >= FIXED:
            kind, bits = entry.kind, entry.bits
        number = entry.next
    return kind, bits, state, FOREVER


@inlined
def _insert(view: ViewArrays, following: int, since: int, state: int, kind: int, bits: int) -> int:
    number = view.counters[FREE_ENTRY]
    if number:
        view.counters[FREE_ENTRY] = view.entries[number].next
    else:
        view.counters[ENTRIES] += 1
        number = view.counters[ENTRIES]
    view.counters[LIVE_ENTRIES] += 1
    entry = view.entries[number]
    entry.since, entry.state, entry.kind, entry.bits = since, state, kind, bits
    entry.next = following
    return number


@inlined
def _says(entry: Any, state: int, kind: int, bits: int) -> bool:
    return entry.state == state and entry.kind == kind and entry.bits == bits


@helper
def assign(
    view: ViewArrays, vertex: int, slot: int, start: int, end: int, state: int, kind: int, bits: int
) -> bool:
    """Set a cell in the layers from `start` up to `end`, and tell whether that changed it.

    Takes at most two entries. Entry 0 stays zero, and so reads as PLAIN.
    """
    cell, entries = view.cells[vertex, slot], view.entries
    before, number = 0, cell.first
    while number and entries[number].since < start:
        before, number = number, entries[number].next
    present, after = before, number
    if number and entries[number].since == start:
        present, after = number, entries[number].next
    if _says(entries[present], state, kind, bits) and (not after or entries[after].since >= end):
        return False

    last = entries[before]
    last_state, last_kind, last_bits = last.state, last.kind, last.bits
    while number and entries[number].since <= end:
        last, following = entries[number], entries[number].next
        last_state, last_kind, last_bits = last.state, last.kind, last.bits
        last.next, view.counters[FREE_ENTRY] = view.counters[FREE_ENTRY], number
        view.counters[LIVE_ENTRIES] -= 1
        number = following
    if end != FOREVER and (last_state != state or last_kind != kind or last_bits != bits):
        number = _insert(view, number, end, last_state, last_kind, last_bits)
    if not _says(entries[before], state, kind, bits):
        number = _insert(view, number, start, state, kind, bits)
    if before:
        entries[before].next = number
    else:
        cell.first = number
    return True


@kernel
def absorb(
    graph: GraphArrays, view: ViewArrays, slot_of: Array, changes: Array, hit: Array, fixes: Array
) -> tuple[int, int]:
    """Copy a step's changes into the view, and do phase 1 of the chase for them.

    Rewrites `changes` to those that a rule could see, with slots for attribute names, and flags
    those slots in `hit`, whose last place stands for vertices and edges. Lists in `fixes` the
    (vertex, name) whose fix may have changed. Returns the lengths of both lists.
    """
    kept = listed = 0
    for position in range(len(changes)):
        change = changes[position]
        what, vertex, key = change.what, change.vertex, change.key
        if what == VERTEX_CHANGED:
            view.cells[vertex, ID_SLOT].kind = TEXT
            view.cells[vertex, ID_SLOT].bits = graph.vertices[vertex].name
            hit[len(hit) - 1] = True
        elif what == EDGE_CHANGED:
            hit[len(hit) - 1] = True
        else:
            truth = graph.cells[find_cell(graph, vertex, key, True)]
            slot = slot_of[key] if key < len(slot_of) else 0
            cell = view.cells[vertex, slot]
            if what == TRUTH_CHANGED or truth.kind != MISSING or (slot and cell.first):
                fixes[listed, 0], fixes[listed, 1] = vertex, key
                listed += 1
            if not slot:
                continue
            reported = graph.cells[find_cell(graph, vertex, key, False)]
            source = truth if reported.kind == MISSING else reported
            cell.kind, cell.bits = source.kind, source.bits
            if what == TRUTH_CHANGED:
                state = PLAIN if truth.kind == MISSING else TRUSTED
                assign(view, vertex, slot, TRUTH_LAYER, FOREVER, state, truth.kind, truth.bits)
            what, key, hit[slot] = CELL_CHANGED, slot, True
        target = changes[kept]
        target.what, target.vertex, target.key, target.dst = what, vertex, key, change.dst
        kept += 1
    return kept, listed


@kernel
def read_cell(view: ViewArrays, vertex: int, slot: int, layer: int) -> tuple[int, int, int, int]:
    return load(view, vertex, slot, layer)
