"""One round's verdict on attributes. `tallies` is [rule, cell], for the rules that fix one slot.

A kernel that changes cells returns first how many, and lists them in `changes`.
"""

from ..graph.pools import CELL_CHANGED
from ..graph.timeline import FIXED, FOREVER, IN_DOUBT, PLAIN, TRUSTED, ViewArrays, assign, load
from ..jit import Array, inlined, kernel
from ..join.assignments import REMOVAL
from ..values import INTEGER, MISSING, equal


@inlined
def list_change(changes: Array, count: int, vertex: int, slot: int) -> int:
    change = changes[count]
    change.what, change.vertex, change.key = CELL_CHANGED, vertex, slot
    return count + 1


@inlined
def _horizon(tallies: Array, cell: int) -> int:
    horizon = FOREVER
    for rule in range(len(tallies)):
        horizon = min(horizon, tallies[rule, cell].horizon)
    return horizon


@kernel
def mark_doubt(
    view: ViewArrays, slot: int, vertices: Array, tallies: Array, layer: int, spread: bool,
    changes: Array,
) -> tuple[int, bool]:  # fmt: skip
    """Put in doubt the cells with a proposal and, with `spread`, those with doubtful votes.

    Also tells whether there are any of the latter.
    """
    count, any_shaky = 0, False
    for cell in range(len(vertices)):
        vertex, doubt = vertices[cell], False
        if load(view, vertex, slot, layer)[2] >= FIXED:
            continue
        for rule in range(len(tallies)):
            doubt = doubt or tallies[rule, cell].proposed or (spread and tallies[rule, cell].shaky)
            any_shaky = any_shaky or tallies[rule, cell].shaky
        state = IN_DOUBT if doubt else PLAIN
        if assign(view, vertex, slot, layer, _horizon(tallies, cell), state, MISSING, 0):
            count = list_change(changes, count, vertex, slot)
    return count, any_shaky


@inlined
def _agreed(tallies: Array, cell: int, certain: bool) -> tuple[int, int]:
    """Return the one value that the proposals left for a cell agree on, or MISSING."""
    kind, bits = MISSING, 0
    for rule in range(len(tallies)):
        result = tallies[rule, cell]
        if result.upheld or (certain and result.proposed and not result.sound):
            return MISSING, 0
        if result.proposed and result.sound:
            if kind != MISSING and not equal(kind, bits, result.kind, result.bits):
                return MISSING, 0
            if kind != INTEGER:
                kind, bits = result.kind, result.bits
    return kind, bits


@kernel
def find_due(tallies: Array, is_due: Array) -> None:
    """Say which cells are left with one proposed value in a round of votes."""
    for cell in range(len(is_due)):
        is_due[cell] = _agreed(tallies, cell, False)[0] != MISSING


@kernel
def decide(
    view: ViewArrays, slot: int, vertices: Array, tallies: Array, layer: int, certain: bool,
    changes: Array, backers: Array, waiting: Array,
) -> tuple[int, int, int]:  # fmt: skip
    """Apply the round's fixes, and take back those that no longer come about.

    Also returns the lengths of two lists. `backers` gets (vertex, rule) for each rule behind a fix
    of this round. The two rows of `waiting` get the other cells that have a horizon, and that.
    """
    count, backed, left, settled = 0, 0, 0, TRUSTED if certain else FIXED
    for cell in range(len(vertices)):
        vertex, horizon = vertices[cell], _horizon(tallies, cell)
        kind, bits = _agreed(tallies, cell, certain)
        changed = False
        if kind != MISSING:
            changed = assign(
                view, vertex, slot, layer + 1, FOREVER, settled, kind * (kind != REMOVAL), bits
            )
        elif horizon != FOREVER and load(view, vertex, slot, horizon)[2] == settled:
            changed = assign(view, vertex, slot, horizon, FOREVER, PLAIN, MISSING, 0)
        if changed:
            count = list_change(changes, count, vertex, slot)
        if kind == MISSING and horizon != FOREVER:
            waiting[0, left], waiting[1, left] = vertex, horizon
            left += 1
        for rule in range(len(tallies) if kind != MISSING else 0):
            if tallies[rule, cell].proposed and tallies[rule, cell].sound:
                backers[backed, 0], backers[backed, 1] = vertex, rule
                backed += 1
    return count, backed, left
