"""What a rule needs on a device: attributes, texts, and a batch's rows in tiles that fit."""

import functools
import itertools
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...kernels.expressions import functions
from ...kernels.expressions import predicates as op
from ...kernels.jit import Array
from ...kernels.match.batches import START
from ...kernels.text import BYTES, WORDS
from ...kernels.values import TEXT
from ..execution.batch_buffer import Unfolded
from ..state.view import View
from .device import Item
from .source import VARIES


class Needs(NamedTuple):
    """What some code reads, and how much stack it takes."""

    slots: tuple[int, ...]
    texts: bool
    depth: int


class Tile(NamedTuple):
    rows: Array
    starts: Array  # of each group, and one more


def needs_of(code: Array) -> Needs:
    return _needs_of(code.tobytes())


@functools.lru_cache(1000)
def _needs_of(instructions: bytes) -> Needs:
    code = np.frombuffer(instructions, np.int64).reshape(-1, 3)
    may_be_text: list[bool] = []  # for each value on the stack
    texts, depth = False, 0
    rows = iter(code.tolist())
    for operation, a, _ in rows:
        if operation <= op.JACCARD:
            are_texts = may_be_text.pop() & may_be_text.pop()
            texts |= are_texts and operation >= op.LESS
            may_be_text.append(False)
        elif operation <= op.IS_NOT_NULL:
            may_be_text[-1] = operation == op.LOWERCASE
            texts |= operation == op.LOWERCASE
        elif operation == functions.DISTANCE:
            may_be_text[-4:] = [False]
        elif operation >= functions.NOT:
            may_be_text[-1] = False
            deque(itertools.islice(rows, a), 0)  # the items of a list
        elif operation >= functions.AND:
            either = may_be_text.pop(), may_be_text.pop()
            texts |= all(either) and operation > functions.COALESCE
            may_be_text.append(any(either))
        elif operation in (op.REQUIRE, op.END):
            may_be_text.clear()
        else:
            may_be_text.append(operation == op.LOAD or a == TEXT)
        depth = max(depth, len(may_be_text))
    return Needs(tuple(sorted(set(code[code[:, 0] == op.LOAD, 2].tolist()))), texts, depth)


def attribute_items(view: View, needs: Needs) -> list[Item]:
    """Return an item for each slot and then, if they are needed, for utf8, words and index."""
    count = view.graph.vertex_count + 1
    items = [
        Item(
            (view.token, slot),
            (int(view.versions[slot]), count, int(view.versions[-1]) if slot == 0 else 0),
            8 + 9 * count,
            functools.partial(_column, view.arrays.cells[slot, :count]),
        )
        for slot in needs.slots
    ]
    if needs.texts:
        utf8, words, index, _ = view.texts.arrays
        known = len(view.graph.texts.by_number)
        word_count = index[known, WORDS] if index.shape[1] > WORDS else 0
        parts = utf8[: index[known, BYTES]], words[:word_count], index[: known + 1]
        for name, part in zip(("utf8", "words", "index"), parts, strict=True):
            items.append(Item((view.token, name), known, part.nbytes, part.view))
    return items


def _column(cells: Array) -> Array:
    kinds = cells["kind"] | np.uint8(VARIES) * (cells["first"] != 0)
    bits = np.concatenate([[len(cells)], cells["bits"]])
    return np.concatenate([bits.view(np.uint8), kinds])


def own_ranges(unfolded: Unfolded, places: Array, most_rows: int) -> Iterator[tuple[int, int]]:
    """Divide the rows of some adjacent places, never within a subject."""
    starts = unfolded.batch.spans[places[0] : places[-1] + 2, START]
    inner = starts[np.searchsorted(starts, np.arange(starts[0], starts[-1], most_rows))]
    return itertools.pairwise(np.unique([starts[0], *inner, starts[-1]]).tolist())


def other_tiles(unfolded: Unfolded, partner_column: int, most_rows: int) -> list[Tile]:
    """Divide the other rows so that each partner's are in one tile, where its repeats can be seen.

    A bucket that is too large for the device is thereby split.
    """
    rows, numbers = unfolded.batch.other[1 : unfolded.other_rows], np.arange(unfolded.groups + 1)
    groups = np.repeat(numbers[:-1], np.diff(unfolded.batch.groups[: len(numbers), START]))
    partners = rows[:, partner_column] if partner_column else np.arange(len(rows))
    order = np.lexsort((partners, groups))
    ranks = np.searchsorted(np.sort(partners), partners[order]) // most_rows
    chosen = (order[ranks == tile] for tile in np.unique(ranks).tolist() or [0])
    return [
        Tile(rows[some], np.searchsorted(groups[some], numbers).astype(np.int32)) for some in chosen
    ]
