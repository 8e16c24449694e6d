"""The windows over the difference between two vertices, which are kept for the pairs in use.

A rule reads a hidden attribute on each side, its *version*, and then looks the pair up. The rule
is judged again when a version changes. For a pair that is kept, the own version changes only when
the pair's value does. A vertex in a pair that is not kept gets a new version with every change.
"""

from typing import NamedTuple

from .. import sets
from ..intrinsics import AHEAD, prefetch
from ..jit import Array, inlined, kernel
from ..values import INTEGER, MISSING, as_float
from .series import Series, is_empty
from .windows import Windows, bound_for

# Columns of a side. FIRST starts the list of the vertex's kept windows.
FIRST, IS_UNKEPT, HAS_VERSION = range(3)
MOST_PARTNERS = 128  # that are kept for one vertex


class Pairs(NamedTuple):
    own: Array  # the two sides, by vertex
    other: Array
    changed: Array  # the set of vertices that are to get a new version


@kernel
def find_windows(
    windows: Windows, pairs: Pairs, asked: Array, kept: int, most: int, rows: Array
) -> int:
    """Write to `rows` a window for each (own, other), and return how many are now kept.

    The kept ones are the first rows after row 0. There must be two more for each that is asked.
    """
    spare = kept + len(asked)
    for place in range(len(asked)):
        own, other, partners = asked[place, 0], asked[place, 1], 0
        row = pairs.own[own, FIRST]
        while row and windows.rows[row].other != other:
            row, partners = windows.rows[row].next_of_own, partners + 1
        if not row:
            if kept < most and partners < MOST_PARTNERS:
                row = kept = kept + 1
                windows.rows[row].next_of_own, pairs.own[own, FIRST] = pairs.own[own, FIRST], row
                windows.rows[row].next_of_other = pairs.other[other, FIRST]
                pairs.other[other, FIRST] = row
            else:
                row = spare = spare + 1
                pairs.own[own, IS_UNKEPT] = pairs.other[other, IS_UNKEPT] = True
            window = windows.rows[row]
            window.own, window.other, window.is_summarised = own, other, False
        rows[place] = row
    return kept


@kernel
def list_windows(
    windows: Windows, pairs: Pairs, touched: Array, revised: Array, rows: Array
) -> int:
    """List the kept windows of the own vertices that are `touched`, and of the others `revised`."""
    count = 0
    for position in range(sets.size(touched)):
        if position + AHEAD < sets.size(touched):
            prefetch(pairs.own, sets.member(touched, position + AHEAD))
            soon = pairs.own[sets.member(touched, position + AHEAD // 2), FIRST]
            for older in range(AHEAD):  # a vertex's windows are mostly made together
                prefetch(windows.rows, soon - older)
        row = pairs.own[sets.member(touched, position), FIRST]
        while row:
            rows[count], count, row = row, count + 1, windows.rows[row].next_of_own
    for position in range(sets.size(revised)):
        row = pairs.other[sets.member(revised, position), FIRST]
        while row:
            if not sets.contains(touched, windows.rows[row].own):
                rows[count], count = row, count + 1
            row = windows.rows[row].next_of_other
    return count


@inlined
def _is_alike(bounds: Array, kind: int, bits: int, other_kind: int, other: int) -> bool:
    if kind == MISSING or other_kind == MISSING or not len(bounds):
        return kind == other_kind and bits == other
    return bound_for(bounds, as_float(kind, bits)) == bound_for(bounds, as_float(other_kind, other))


@kernel
def keep_changed(windows: Windows, pairs: Pairs, rows: Array, kinds: Array, bits: Array) -> int:
    """Move to the front those rows whose new value the rules must get, and return how many.

    If there are `windows.bounds`, that is when it has crossed one of them.
    """
    count = 0
    for place in range(len(rows)):
        window = windows.rows[rows[place]]
        if not _is_alike(windows.bounds, window.kind, window.bits, kinds[place], bits[place]):
            window.kind, window.bits = kinds[place], bits[place]
            rows[count], count = rows[place], count + 1
            sets.add(pairs.changed, window.own)
    return count


@kernel
def new_versions(
    series: Series, side: Array, changed: Array, touched: Array, version: int, values: Array
) -> int:
    """Add to `changed` those of `touched` that need it, and return how many it then has.

    `values` gets a row of their kinds and one of their bits. An empty series has no version.
    """
    for position in range(sets.size(touched)):
        vertex = sets.member(touched, position)
        if side[vertex, IS_UNKEPT] or side[vertex, HAS_VERSION] == is_empty(series.heads[vertex]):
            sets.add(changed, vertex)
    for place in range(sets.size(changed)):
        vertex = sets.member(changed, place)
        has_version = side[vertex, HAS_VERSION] = not is_empty(series.heads[vertex])
        values[0, place] = INTEGER * has_version
        values[1, place] = (version << 32 | vertex) * has_version
    return sets.size(changed)
