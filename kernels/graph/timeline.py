"""The attributes that rules read, in every layer of the chase at once.

Layer 0 is the reported graph, layer 1 has ground truth, and each round of the chase reads one
layer and writes the next. Few cells ever differ between layers, so a cell holds its reported
value and a short list of entries, each of which says what holds from some layer on.

Every read also returns a *horizon*: the next layer at which the answer could differ. Whatever
was computed from some reads holds up to their least horizon, and needs no look before then.
"""

from typing import Any, NamedTuple

from ..jit import Array, helper, inlined, kernel
from ..values import MISSING, TEXT
from .pools import (
    CELL_CHANGED,
    EDGE_CHANGED,
    TRUTH_CHANGED,
    VERTEX_CHANGED,
    VERTICES,
    GraphArrays,
    find_cell,
    packed,
    record,
)

FOREVER = 2**31 - 1
TRUTH_LAYER = 1
ID_SLOT, NO_SLOT = 0, -1

# States of a cell. FIXED and TRUSTED carry a value; an attribute never leaves them.
PLAIN, IN_DOUBT, FIXED, TRUSTED = range(4)

VIEW_CELL = packed(bits="i8", first="i4", kind="u1")
ENTRY = record(bits="i8", since="i4", next="i4", kind="u1", state="u1")

# Positions in `counters`.
ENTRIES, FREE_ENTRY, LIVE_ENTRIES = range(3)


class ViewArrays(NamedTuple):
    cells: Array  # [slot, vertex]
    entries: Array
    counters: Array
    pairs: Array  # the table of `links`


@inlined
def load(view: ViewArrays, vertex: int, slot: int, layer: int) -> tuple[int, int, int, int]:
    """Return a cell's kind, bits, state and horizon in one layer."""
    cell = view.cells[slot, vertex]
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
    cell, entries = view.cells[slot, vertex], view.entries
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


@inlined
def _name_vertex(graph: GraphArrays, view: ViewArrays, vertex: int) -> None:
    cell = view.cells[ID_SLOT, vertex]
    cell.kind, cell.bits = TEXT, graph.vertices[vertex].name


@inlined
def _slot_for(slot_of: Array, name: int) -> int:
    """Return an attribute's slot, or 0: no attribute is called `id`."""
    return max(slot_of[name], 0) if name < len(slot_of) else 0


@inlined
def _copy_cell(
    graph: GraphArrays, view: ViewArrays, vertex: int, name: int, slot: int, is_new_truth: bool
) -> bool:
    """Bring an attribute into the view, if it has a slot. Tell whether it can have a fix."""
    truth, cell = graph.cells[find_cell(graph, vertex, name, True)], view.cells[slot, vertex]
    has_fix = is_new_truth or truth.kind != MISSING or (slot != 0 and cell.first != 0)
    if slot:
        reported = graph.cells[find_cell(graph, vertex, name, False)]
        source = truth if reported.kind == MISSING else reported
        cell.kind, cell.bits = source.kind, source.bits
        if is_new_truth:
            state = PLAIN if truth.kind == MISSING else TRUSTED
            assign(view, vertex, slot, TRUTH_LAYER, FOREVER, state, truth.kind, truth.bits)
    return has_fix


@kernel
def absorb(
    graph: GraphArrays, view: ViewArrays, slot_of: Array, changes: Array, hits: Array, fixes: Array
) -> tuple[int, int]:
    """Copy a step's changes into the view, and do phase 1 of the chase for them.

    Rewrites `changes` to those that a rule could see, with slots for attribute names, and counts
    them by slot in `hits`, whose last place stands for vertices and edges. Lists in `fixes` the
    (vertex, name) whose fix may have changed. Returns the lengths of both lists.
    """
    kept = listed = 0
    for position in range(len(changes)):
        change = changes[position]
        what, vertex, key, slot = change.what, change.vertex, change.key, len(hits) - 1
        if what == VERTEX_CHANGED:
            _name_vertex(graph, view, vertex)
        elif what != EDGE_CHANGED:
            slot = _slot_for(slot_of, key)
            if _copy_cell(graph, view, vertex, key, slot, what == TRUTH_CHANGED):
                fixes[listed, 0], fixes[listed, 1] = vertex, key
                listed += 1
            if not slot:
                continue
            what, key = CELL_CHANGED, slot
        hits[slot] += 1
        target = changes[kept]
        target.what, target.vertex, target.key, target.dst = what, vertex, key, change.dst
        kept += 1
    return kept, listed


@kernel
def absorb_all(graph: GraphArrays, view: ViewArrays, slot_of: Array, fixes: Array) -> int:
    """Do as `absorb` does, for a whole graph and an empty view. Return the length of `fixes`."""
    listed = 0
    for vertex in range(1, graph.counters[VERTICES]):
        _name_vertex(graph, view, vertex)
        number = graph.vertices[vertex].cells
        while number:
            source = graph.cells[number]
            slot, number = _slot_for(slot_of, source.name), source.next
            if source.truth:
                _copy_cell(graph, view, vertex, source.name, slot, True)
                fixes[listed, 0], fixes[listed, 1] = vertex, source.name
                listed += 1
            elif slot and source.kind != MISSING:
                cell = view.cells[slot, vertex]
                cell.kind, cell.bits = source.kind, source.bits
    return listed


@kernel
def write_column(
    cells: Array, slot: int, vertices: Array, kinds: Array, bits: Array, changes: Array, count: int
) -> int:
    """Set a hidden attribute of some vertices. Add what that changes to a list, whose new length
    it returns."""
    for place in range(len(vertices)):
        cell = cells[slot, vertices[place]]
        if cell.kind != kinds[place] or cell.bits != bits[place]:
            cell.kind, cell.bits = kinds[place], bits[place]
            change, count = changes[count], count + 1
            change.what, change.vertex, change.key = CELL_CHANGED, vertices[place], slot
            change.dst = 0
    return count


@kernel
def read_fixes(
    graph: GraphArrays, view: ViewArrays, slot_of: Array, cells: Array, out: Array
) -> None:
    """Write for each (vertex, name) the kind and bits of its reported value, of its ground truth
    and of its clean value; then its slot or -1, and whether the chase has given it a value."""
    for position in range(len(cells)):
        vertex, name, row = cells[position, 0], cells[position, 1], out[position]
        reported = graph.cells[find_cell(graph, vertex, name, False)]
        truth = graph.cells[find_cell(graph, vertex, name, True)]
        row[0], row[1], row[2], row[3] = reported.kind, reported.bits, truth.kind, truth.bits
        slot = slot_of[name] if name < len(slot_of) else NO_SLOT
        row[4], row[5], row[6], row[7] = row[0], row[1], slot, False
        if slot == ID_SLOT:
            row[0], row[1] = TEXT, graph.vertices[vertex].name
        if slot != NO_SLOT:
            row[4], row[5], state, _ = load(view, vertex, slot, FOREVER)
            row[7] = state >= FIXED
