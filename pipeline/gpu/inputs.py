"""What a rule needs on a device: the attributes that it reads, their timelines, and texts."""

import functools
import itertools
from collections import deque
from typing import NamedTuple

import numpy as np

from ...kernels.expressions import functions
from ...kernels.expressions import predicates as op
from ...kernels.graph.timeline import ENTRIES, LIVE_ENTRIES
from ...kernels.jit import Array
from ...kernels.text import BYTES, WORDS
from ...kernels.values import TEXT
from ..execution.rule_evaluator import RuleEvaluator
from ..state.view import View
from .device import Item
from .source import VARIES


class Needs(NamedTuple):
    """What some code reads, and how much stack it takes."""

    slots: tuple[int, ...]
    texts: bool
    depth: int


def needs_of(evaluator: RuleEvaluator) -> Needs:
    """A certain fix also asks whether the attributes that stage 1 has tested are trusted."""
    needs = _needs_of(evaluator.code.tobytes())
    premises = evaluator.join.premises[:, 1].tolist() if evaluator.rule.fix == "certain" else []
    return needs._replace(slots=tuple(sorted({*needs.slots, *premises})))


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
    """Return an item for each slot, then for the entries of all timelines and, if they are needed,
    for utf8, words and index."""
    count, counters = view.graph.vertex_count + 1, view.arrays.counters
    has_entries = bool(counters[LIVE_ENTRIES])
    items = [
        Item(
            (view.token, slot),
            (int(view.versions[slot]), count, int(view.versions[-1]) if slot == 0 else 0),
            8 + 9 * count + (-count % 4 + 4 * count) * has_entries,
            functools.partial(_column, view.arrays.cells[slot, :count], has_entries=has_entries),
        )
        for slot in needs.slots
    ]
    entries = view.arrays.entries[: counters[ENTRIES] + 1 if has_entries else 0]
    version = int(view.versions.sum()) if has_entries else -1
    items.append(Item((view.token, "entries"), version, entries.nbytes, entries.view))
    if needs.texts:
        utf8, words, index, _ = view.texts.arrays
        known = len(view.graph.texts.by_number)
        word_count = index[known, WORDS] if index.shape[1] > WORDS else 0
        parts = utf8[: index[known, BYTES]], words[:word_count], index[: known + 1]
        for name, part in zip(("utf8", "words", "index"), parts, strict=True):
            items.append(Item((view.token, name), known, part.nbytes, part.view))
    return items


def _column(cells: Array, *, has_entries: bool) -> Array:
    kinds = cells["kind"] | np.uint8(VARIES) * (cells["first"] != 0)
    bits = np.concatenate([[len(cells)], cells["bits"]])
    firsts = [np.zeros(-len(cells) % 4, np.uint8), cells["first"].copy()] if has_entries else []
    return np.concatenate([part.view(np.uint8) for part in (bits, kinds, *firsts)])
