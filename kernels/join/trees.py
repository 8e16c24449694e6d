"""Puts the rows of a large bucket in order, for comparisons across the stars.

An *axis* is what a comparison reads of the second star. The bucket is sorted along each axis, so
the rows that pass a comparison have neighbouring ranks. The rows are then points in a k-d tree of
those ranks. ranges.py searches it.
"""

from typing import NamedTuple

from ..expressions.predicates import Program, run
from ..graph.pools import mix, record
from ..graph.timeline import FOREVER, ID_SLOT, ViewArrays
from ..jit import Array, helper, inlined, kernel
from ..match.batches import CONDITIONS, GROUP, START, Batch
from ..text import TextArrays, compare_texts
from ..values import (
    BOOLEAN,
    FLOAT,
    MISSING,
    TEXT,
    as_float,
    compare_numbers,
    is_number,
)
from .partners import Join, bind
from .peers import WITNESSES
from .sorted_values import EXACT_INTEGERS

# `count` is 0 for a group with no tree. `large` has a bit for each axis whose numbers are so large
# that their differences may not be in their order.
TREE = record(
    count="i4", leaves="i4", horizon="i4", joined="i4", large="i4", has_distinct_partners="?"
)
KIND, BITS, ROW = range(3)  # columns of `values`
# The last columns of `nodes`: its points, and the ranks of its smallest ids, or FOREVER.
FIRST, END, SMALLEST = -2 - WITNESSES, -1 - WITNESSES, -WITNESSES

_LARGEST_LEAF = 16


class Trees(NamedTuple):
    """In each array, a group has the places that its rows have. A rank is such a place."""

    groups: Array  # a TREE for each, which must start as zeros
    values: Array  # [axis, rank]. After the axes come the partners' ids, and scratch
    points: Array  # the rank along each axis and among the ids, then the row
    nodes: Array  # the least rank along each axis, then the greatest. The nth has 2n and 2n + 1
    places: Array  # for each rank among the ids, its point


@inlined
def class_of(kind: int) -> int:
    """Numbers come first, then texts, booleans, failed computations, and missing values."""
    return FLOAT if is_number(kind) else BOOLEAN + 2 if kind == MISSING else kind


@inlined
def order_of(texts: TextArrays, kind: int, bits: int, other_kind: int, other: int) -> int:
    if class_of(kind) != class_of(other_kind):
        return class_of(kind) - class_of(other_kind)
    if is_number(kind):
        return compare_numbers(kind, bits, other_kind, other)
    if kind == TEXT and bits != other:
        return compare_texts(texts, bits, other)
    return bits - other if kind == BOOLEAN else 0


@inlined
def is_large(kind: int, bits: int) -> bool:
    return is_number(kind) and abs(as_float(kind, bits)) >= EXACT_INTEGERS


@inlined
def _copy(source: Array, place: int, target: Array, to: int) -> None:
    for column in range(3):
        target[to, column] = source[place, column]


@helper
def _sort(texts: TextArrays, values: Array, spare: Array, start: int, end: int) -> None:
    """Merge sort, which is quick on rows that are nearly in order."""
    width = 1
    while width < end - start:
        for low in range(start, end - width, 2 * width):
            middle, high = low + width, min(low + 2 * width, end)
            kind, bits = values[middle, KIND], values[middle, BITS]
            if order_of(texts, values[middle - 1, KIND], values[middle - 1, BITS], kind, bits) <= 0:
                continue
            for place in range(low, middle):
                _copy(values, place, spare, place)
            left, right = low, middle
            while left < middle:
                kind, bits, to = spare[left, KIND], spare[left, BITS], left + right - middle
                if (
                    right < high
                    and order_of(texts, kind, bits, values[right, KIND], values[right, BITS]) > 0
                ):
                    _copy(values, right, values, to)
                    right += 1
                else:
                    _copy(spare, left, values, to)
                    left += 1
        width *= 2


@helper
def _split(points: Array, axis: int, low: int, middle: int, high: int) -> None:
    """Put the points with the least ranks before `middle` (quickselect). `high` is the last."""
    while low < high:
        left, right, pivot = low, high, points[low + mix(low << 32, high) % (high - low + 1), axis]
        while left <= right:
            while points[left, axis] < pivot:
                left += 1
            while points[right, axis] > pivot:
                right -= 1
            if left <= right:
                for part in range(points.shape[1]):
                    moved = points[left, part]
                    points[left, part], points[right, part] = points[right, part], moved
                left, right = left + 1, right - 1
        if right < middle:
            low = left
        if middle < left:
            high = right


@inlined
def keep_smallest(ranks: Array, rank: int) -> None:
    """Put a rank into the last columns of a row, which are in order, if it belongs there."""
    for column in range(len(ranks) + SMALLEST, len(ranks)):
        ranks[column], rank = min(ranks[column], rank), max(ranks[column], rank)


@helper
def _grow(points: Array, nodes: Array, start: int, end: int) -> int:
    """Build one tree, and return its number of leaves, which is also that of its first leaf."""
    axes, leaves, depth = points.shape[1] - 2, 1, 0
    while leaves * _LARGEST_LEAF < end - start:
        leaves *= 2
    nodes[1, FIRST], nodes[1, END] = start, end
    for node in range(1, leaves):
        depth += node >> depth > 1
        low, high = nodes[node, FIRST], nodes[node, END]
        middle = (low + high) // 2
        _split(points, depth % axes, low, middle, high - 1)
        nodes[2 * node, FIRST], nodes[2 * node, END] = low, middle
        nodes[2 * node + 1, FIRST], nodes[2 * node + 1, END] = middle, high
    for node in range(2 * leaves - 1, 0, -1):
        box = nodes[node]
        for axis in range(axes):
            box[axis], box[axes + axis] = FOREVER, 0
        for column in range(SMALLEST, 0):
            box[column] = FOREVER
        for point in range(box[FIRST], box[END] if node >= leaves else 0):
            for axis in range(axes):
                box[axis] = min(box[axis], points[point, axis])
                box[axes + axis] = max(box[axes + axis], points[point, axis])
            keep_smallest(box, points[point, axes])
        for child in range(2 * node, 2 * node + 2 if node < leaves else 0):
            for axis in range(axes):
                box[axis] = min(box[axis], nodes[child, axis])
                box[axes + axis] = max(box[axes + axis], nodes[child, axes + axis])
            for column in range(SMALLEST, 0):
                keep_smallest(box, nodes[child, column])
    return leaves


@kernel
def plant(
    view: ViewArrays, texts: TextArrays, batch: Batch, join: Join, program: Program, axes: Array,
    fewest: int, layer: int, trees: Trees,
) -> None:  # fmt: skip
    """Build a tree for each group that has, and is joined with, at least `fewest` rows.

    `axes` says where the code of each starts. `fewest` must be 2 or more.
    """
    rule, values, points, ids = join.settings[0], trees.values, trees.points, len(axes)
    for row in range(batch.spans[len(batch.subjects), START]):
        trees.groups[batch.own[row, GROUP]].joined += batch.own[row, CONDITIONS] & rule.own != 0
    for group in range(len(trees.groups)):
        tree, start = trees.groups[group], batch.groups[group, START]
        end, column, tree.horizon = start, join.columns[1, rule.partner], FOREVER
        for row in range(start, batch.groups[group + 1, START] * (tree.joined >= fewest)):
            if not batch.other[row, CONDITIONS] & rule.other:
                continue
            bind(batch.other, row, join.columns, 1, program.bound)
            for axis in range(ids):
                kind, bits, until = run(view, texts, program, axes[axis], layer)
                tree.horizon = min(tree.horizon, until)
                tree.large |= is_large(kind, bits) << axis
                values[axis, end, KIND], values[axis, end, BITS] = kind, bits
            partner = batch.other[row, column] if column else 0
            values[ids, end, KIND], values[ids, end, BITS] = TEXT, view.cells[ID_SLOT, partner].bits
            for axis in range(ids + 1):
                values[axis, end, ROW] = end
            points[end, ids + 1], end = row, end + 1
        if end - start < fewest:
            continue
        for axis in range(ids + 1):
            _sort(texts, values[axis], values[ids + 1], start, end)
            for rank in range(start, end):
                points[values[axis, rank, ROW], axis] = rank
        tree.count, tree.has_distinct_partners = end - start, True
        tree.leaves = _grow(points, trees.nodes[start - 1 :], start, end)
        for place in range(start, end):
            trees.places[points[place, ids]] = place
            if place > start and values[ids, place, BITS] == values[ids, place - 1, BITS]:
                tree.has_distinct_partners = False
