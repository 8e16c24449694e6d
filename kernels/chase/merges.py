"""One round's merges.

No pair is kept. The members of an entity are linked in a ring, and when one of them is affected
the whole entity is enlisted, taken back to the round's layer, and merged afresh.
"""

from typing import NamedTuple

from .. import sets
from ..graph.timeline import FIXED, FOREVER, ID_SLOT, PLAIN, ViewArrays, assign, load
from ..jit import Array, helper, inlined, kernel
from ..join.tally import PARTNER, SUBJECT
from ..text import TextArrays, compare_texts
from ..values import MISSING, TEXT
from .rounds import list_change


class Entities(NamedTuple):
    ring: Array  # vertex -> the next of its entity at the end of the chase; 0 if it is alone
    parent: Array  # union-find over `enlisted`; a root is the member with the smallest id
    enlisted: Array  # a vertex set


@helper
def _enlist(
    view: ViewArrays, vertex_of: Array, entities: Entities, vertex: int, layer: int
) -> None:
    while vertex and not sets.contains(entities.enlisted, vertex):
        sets.add(entities.enlisted, vertex)
        entities.parent[vertex] = vertex_of[load(view, vertex, ID_SLOT, layer)[1]]
        vertex = entities.ring[vertex]


@inlined
def _root(parent: Array, vertex: int) -> int:
    while parent[vertex] != vertex:
        parent[vertex] = parent[parent[vertex]]
        vertex = parent[vertex]
    return vertex


@kernel
def unite(
    view: ViewArrays, texts: TextArrays, vertex_of: Array, entities: Entities, pairs: Array,
    layer: int,
) -> None:  # fmt: skip
    """Enlist both ends of each pair, and merge them. A vertex paired with itself is enlisted."""
    for pair in range(len(pairs)):
        subject, partner = pairs[pair, SUBJECT], pairs[pair, PARTNER]
        _enlist(view, vertex_of, entities, subject, layer)
        _enlist(view, vertex_of, entities, partner, layer)
        left, right = _root(entities.parent, subject), _root(entities.parent, partner)
        if (
            compare_texts(texts, view.cells[ID_SLOT, left].bits, view.cells[ID_SLOT, right].bits)
            < 0
        ):
            entities.parent[right] = left
        else:
            entities.parent[left] = right


@kernel
def settle(view: ViewArrays, entities: Entities, layer: int, changes: Array) -> int:
    """Write the enlisted vertices' ids for all layers after this one, and list those changed."""
    enlisted, ring, count = entities.enlisted, entities.ring, 0
    for position in range(sets.size(enlisted)):
        ring[sets.member(enlisted, position)] = 0
    for position in range(sets.size(enlisted)):
        vertex = sets.member(enlisted, position)
        root = _root(entities.parent, vertex)
        if root != vertex:
            ring[vertex], ring[root] = ring[root] if ring[root] else root, vertex
    for position in range(sets.size(enlisted)):
        vertex = sets.member(enlisted, position)
        # The smallest member gets an entry too, so that a look at any member shows the merge.
        state, kind, name = PLAIN, MISSING, 0
        if ring[vertex]:
            state, kind, name = (
                FIXED,
                TEXT,
                view.cells[ID_SLOT, _root(entities.parent, vertex)].bits,
            )
        if assign(view, vertex, ID_SLOT, layer + 1, FOREVER, state, kind, name):
            count = list_change(changes, count, vertex, ID_SLOT)
    return count
