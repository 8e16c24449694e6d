"""Rules out pairs within a bucket, before stage 2 tests the rest one by one."""

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...kernels.jit import Array
from ...kernels.join import ranges, sketches, trees
from ...kernels.join.partners import STOP, UNTIL, Candidates, Join
from ...kernels.join.peers import WITNESSES
from ...kernels.match.batches import START
from ..activity import LONG_WORK_ROWS, activity
from ..planner.plan import Plan
from ..rules.syntax import Rule
from ..state.view import View
from .batch_buffer import Unfolded
from .bytecode import OPERATIONS, Bytecode
from .scratch import Scratch

ALL_ROWS = Candidates(np.zeros((0, UNTIL + 1), np.int32), np.zeros(0, np.int32))

_CANDIDATES_AT_ONCE = 1 << 16
_SAMPLE = 1 << 19  # of candidates, from which their whole number is estimated


class Filter:
    """Any thread may use it. What it prepares for a batch is kept with the batch."""

    def __init__(self, rule: Rule, view: View) -> None:
        self._view, self._variables, self._preparing = view, len(rule.labels), threading.Lock()
        self._name = rule.name

    def candidates(
        self, scratch: Scratch, unfolded: Unfolded, join: Join, code: Array, places: Array,
        layer: int, counts: int,
    ) -> Iterator[tuple[Array, Candidates]]:  # fmt: skip
        """Yield the places, some at a time, with their candidates. The next overwrite the last."""
        with self._preparing:
            if self not in unfolded.prepared:
                unfolded.prepared[self] = self._prepare(scratch, unfolded, join, code, layer)
        spans = np.empty((unfolded.own_rows, UNTIL + 1), np.int32)
        found = Candidates(spans, np.empty(_CANDIDATES_AT_ONCE + unfolded.other_rows, np.int32))
        listed = judged = 0
        while len(places):
            if done := self._list(scratch, unfolded, join, layer, counts, places, found):
                judged += done
                if done < len(places):  # it has stopped because the list is nearly full
                    first, end = unfolded.batch.spans[[places[0], places[done - 1] + 1], START]
                    listed += int(spans[end - 1, STOP]) if end > first else 0
                if (
                    listed > _SAMPLE
                    and (pairs := listed * unfolded.among // judged) > LONG_WORK_ROWS
                ):
                    activity.will_compare(self._name, pairs)
                yield places[:done], found
                places = places[done:]
            else:
                found = Candidates(spans, np.empty(2 * len(found.rows), np.int32))

    def pays(self, unfolded: Unfolded, counts: int) -> bool:
        raise NotImplementedError

    def _prepare(
        self, scratch: Scratch, unfolded: Unfolded, join: Join, code: Array, layer: int
    ) -> Any:
        raise NotImplementedError

    def _list(
        self, scratch: Scratch, unfolded: Unfolded, join: Join, layer: int, counts: int,
        places: Array, found: Candidates,
    ) -> int:  # fmt: skip
        raise NotImplementedError


def filter_for(rule: Rule, plan: Plan, view: View, fewest_sorted: int) -> Filter | None:
    if plan.index and plan.index.has_sketches:
        return _BySketches(rule, plan, view)
    return _ByRanges(rule, plan, view, fewest_sorted) if plan.ranges else None


class _BySketches(Filter):
    def __init__(self, rule: Rule, plan: Plan, view: View) -> None:
        super().__init__(rule, view)
        assert plan.index
        self._operand = plan.index.operands[0][0]

    def pays(self, unfolded: Unfolded, counts: int) -> bool:
        return True  # also for a few pairs, so that no later message waits for the compiler

    def _prepare(
        self, scratch: Scratch, unfolded: Unfolded, join: Join, code: Array, layer: int
    ) -> sketches.Sketches:
        view, shapes = self._view, ((4, unfolded.own_rows), (3, unfolded.other_rows))
        made = sketches.Sketches(*(np.empty(s, np.int64) for s in (*shapes, unfolded.groups)))
        scratch.memo.settled(
            lambda: sketches.sketch_rows(
                view.arrays, scratch.texts, view.models.tokens_for(self._operand), unfolded.batch,
                join, scratch.program(code, self._variables), layer, made,
            )
        )  # fmt: skip
        return made

    def _list(
        self, scratch: Scratch, unfolded: Unfolded, join: Join, layer: int, counts: int,
        places: Array, found: Candidates,
    ) -> int:  # fmt: skip
        made = unfolded.prepared[self]
        return sketches.list_alike(unfolded.batch, join.settings, made, places, found)


class _ByRanges(Filter):
    def __init__(self, rule: Rule, plan: Plan, view: View, fewest: int) -> None:
        super().__init__(rule, view)
        assert plan.ranges
        code, place, axes = Bytecode(view), list(rule.labels).index, plan.ranges.axes
        self._axes = np.array([code.values([axis], place) for axis in axes], np.int64)
        written = [*plan.ranges.where, *plan.ranges.then]
        self._comparisons = np.zeros(len(written), ranges.COMPARISON)
        for row, each in zip(self._comparisons, written, strict=True):
            row["axis"], row["operand"] = axes.index(each.axis), each.operand
            row["part"], row["is_loose"] = each.part, each.is_loose
            row["is_negated"] = each.is_negated
            row["code"] = code.values([each.centre, each.limit], place)
            row["operation"] = OPERATIONS[each.operator]
        self._code, self._fewest = code.array(), fewest
        self._narrows = any(each.operator != "!=" for each in plan.ranges.where)

    def pays(self, unfolded: Unfolded, counts: int) -> bool:
        is_large = unfolded.pairs >= self._fewest * max(unfolded.other_rows - 1, unfolded.own_rows)
        return is_large and bool(counts or self._narrows)

    def _prepare(
        self, scratch: Scratch, unfolded: Unfolded, join: Join, code: Array, layer: int
    ) -> trees.Trees:
        rows, axes = unfolded.other_rows, len(self._axes)
        made = trees.Trees(
            groups=np.zeros(unfolded.groups, trees.TREE),
            values=np.empty((axes + 2, rows, 3), np.int64),
            points=np.empty((rows, axes + 2), np.int32),
            nodes=np.empty((rows, 2 * axes + 2 + WITNESSES), np.int32),
            places=np.empty(rows, np.int32),
        )
        trees.plant(
            self._view.arrays, scratch.texts, unfolded.batch, join,
            scratch.program(self._code, self._variables), self._axes, self._fewest, layer, made,
        )  # fmt: skip
        return made

    def _list(
        self, scratch: Scratch, unfolded: Unfolded, join: Join, layer: int, counts: int,
        places: Array, found: Candidates,
    ) -> int:  # fmt: skip
        return ranges.list_in_range(
            self._view.arrays, scratch.texts, unfolded.batch, join,
            scratch.program(self._code, self._variables), unfolded.prepared[self],
            self._comparisons.copy(), counts, layer, places, found,
        )  # fmt: skip
