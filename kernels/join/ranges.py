"""Searches a bucket's tree for the rows that may be a subject's partners.

A part of the tree in which no row can pass `where` is passed over. If the comparisons are all that
the rule has, a part in which all rows pass it, and all agree or all disagree, is only counted.
"""

from ..expressions.predicates import AT_LEAST, AT_MOST, EQUAL, GREATER, LESS, UNEQUAL, Program, run
from ..graph.pools import record
from ..graph.timeline import FOREVER, ID_SLOT, ViewArrays
from ..jit import Array, helper, inlined, kernel
from ..match.batches import CONDITIONS, GROUP, START, Batch
from ..text import TextArrays
from ..values import BOOLEAN, FLOAT, INVALID, MISSING, TEXT, as_float, is_number
from .partners import AGREE, DISAGREE, STOP, WHOLE_GROUP, Candidates, Join, bind, choose
from .tally import EQUALITY
from .trees import (
    BITS,
    END,
    FIRST,
    KIND,
    SMALLEST,
    Trees,
    class_of,
    is_large,
    keep_smallest,
    order_of,
)

# What is compared with the own row's second value: an axis itself, the axis minus the own row's
# first value, that value minus the axis, or the size of that difference.
PLAIN, ABOVE, BELOW, APART = range(4)
# The part of the rule that a comparison is in. `then` can join its own by `and` or by `or`.
WHERE, THEN_ALL, THEN_ANY = range(3)

# A comparison that `is_loose` stands for a predicate that is false wherever the comparison is.
# Each that is in `then` says whether that part as a whole `is_negated`.
# The last six fields are scratch. For one own row, the comparison is true of the ranks from `low`
# up to `high` and from `next_low` up to `next_high`, and false of the others below `known`.
COMPARISON = record(
    axis="i4", code="i4", operand="i4", operation="i4", part="i4", is_loose="?", is_negated="?",
    low="i4", high="i4", next_low="i4", next_high="i4", known="i4", is_sure="?",
)  # fmt: skip

# Which partners may be counted without being listed.
COUNT_NONE, COUNT_AGREEING, COUNT_ALL = range(3)
_NO_PARTNER, _MIXED = range(2)  # beside AGREE and DISAGREE


@helper
def _class_start(values: Array, low: int, high: int, sort_class: int) -> int:
    while low < high:
        middle = (low + high) // 2
        is_before = class_of(values[middle, KIND]) < sort_class
        low, high = (middle + 1, high) if is_before else (low, middle)
    return low


@helper
def _value_start(
    texts: TextArrays, values: Array, low: int, high: int, kind: int, bits: int, after: bool
) -> int:
    """Return the first rank that has at least a value or, with `after`, a greater one."""
    while low < high:
        middle = (low + high) // 2
        is_before = order_of(texts, values[middle, KIND], values[middle, BITS], kind, bits) < after
        low, high = (middle + 1, high) if is_before else (low, middle)
    return low


@helper
def _gap_start(values: Array, low: int, high: int, centre: float, gap: float, after: bool) -> int:
    while low < high:
        middle = (low + high) // 2
        found = as_float(values[middle, KIND], values[middle, BITS]) - centre
        low, high = (middle + 1, high) if found < gap or (after and found == gap) else (low, middle)
    return low


@helper
def _find_ranks(
    texts: TextArrays, values: Array, start: int, end: int, comparisons: Array, number: int,
    stack: Array, is_copy: bool,
) -> None:  # fmt: skip
    """Fill in a comparison's scratch. `is_copy` says that it is `then s.a = e`."""
    test, kind, bits = comparisons[number], stack[2, 0], stack[2, 1]
    test.low = test.high = test.next_low = test.next_high = start
    test.known = _class_start(values, start, end, class_of(MISSING))
    valid, operation = _class_start(values, start, end, INVALID), test.operation
    if kind == MISSING or stack[1, 0] == MISSING:
        test.known = valid if is_copy and test.operand == PLAIN else start
        return
    if test.operand == PLAIN:
        if kind == INVALID or (kind == BOOLEAN and operation > UNEQUAL):
            return
        low = _class_start(values, start, end, class_of(kind))
        high = _class_start(values, low, end, class_of(kind) + 1)
        first = _value_start(texts, values, low, high, kind, bits, False)
        last = _value_start(texts, values, first, high, kind, bits, True)
        low, high = (start, valid) if operation == UNEQUAL else (low, high)
    else:
        if not (is_number(kind) and is_number(stack[1, 0])):
            return
        centre, gap = as_float(stack[1, 0], stack[1, 1]), as_float(kind, bits)
        low, high = start, _class_start(values, start, end, FLOAT + 1)
        if test.operand == APART:
            is_open = operation in (LESS, AT_LEAST)
            first = _gap_start(values, low, high, centre, -gap, is_open)
            last = max(first, _gap_start(values, low, high, centre, gap, not is_open))
            operation = EQUAL if operation <= AT_MOST else UNEQUAL
        else:
            if test.operand == BELOW:
                gap, operation = -gap, operation + (2 if operation <= AT_MOST else -2)
            first = _gap_start(values, low, high, centre, gap, False)
            last = _gap_start(values, first, high, centre, gap, True)
    if operation == UNEQUAL:
        test.low, test.high, test.next_low, test.next_high = low, first, last, high
    elif operation == EQUAL:
        test.low, test.high = first, last
    elif operation <= AT_MOST:
        test.low, test.high = low, first if operation == LESS else last
    else:
        test.low, test.high = last if operation == GREATER else first, high


@inlined
def _verdict(comparisons: Array, box: Array, width: int, counts: int) -> int:
    """Judge all rows of a box, whose greatest ranks are `width` columns after its least."""
    all_pass, all_true, all_false, all_known, none_known = (
        counts != COUNT_NONE,
        True,
        True,
        True,
        True,
    )
    any_true, any_false, part, is_negated = False, False, WHERE, False
    for test in comparisons:
        if not test.is_sure:
            all_pass = False
            continue
        least, most = box[test.axis], box[width + test.axis]
        may_hold = max(least, test.low) < min(most + 1, test.high)
        may_hold |= max(least, test.next_low) < min(most + 1, test.next_high)
        holds = test.low <= least and most < test.high
        holds |= test.next_low <= least and most < test.next_high
        holds &= not test.is_loose
        if test.part == WHERE:
            if not may_hold:
                return _NO_PARTNER
            all_pass &= holds
        else:
            fails, part = not may_hold and most < test.known, test.part
            is_negated = test.is_negated
            all_true, any_true = all_true and holds, any_true or holds
            all_false, any_false = all_false and fails, any_false or fails
            all_known &= most < test.known
            none_known &= least >= test.known
    if not all_pass:
        return _MIXED
    if none_known:
        return _NO_PARTNER
    agrees = any_true if part == THEN_ANY else all_true
    disagrees = all_false if part == THEN_ANY else any_false and all_known
    if is_negated:
        agrees, disagrees = disagrees, agrees
    if agrees:
        return AGREE
    return DISAGREE if disagrees and counts == COUNT_ALL else _MIXED


@inlined
def _search(
    trees: Trees, group: int, start: int, comparisons: Array, counts: int, own_point: int,
    candidates: Candidates, row: int, count: int,
) -> int:  # fmt: skip
    """Add an own row's candidates to the list, and return its new length."""
    nodes, points, axes = trees.nodes[start - 1 :], trees.points, trees.points.shape[1] - 2
    span, node = candidates.spans[row], 1
    smallest = candidates.rows[len(candidates.rows) + SMALLEST :]  # the list's end is kept free
    for column in range(len(smallest)):
        smallest[column] = FOREVER
    while node:
        box = nodes[node]
        verdict = _verdict(comparisons, box, axes, counts)
        if verdict != _NO_PARTNER and box[FIRST] <= own_point < box[END]:
            verdict = _MIXED
        if verdict == _MIXED and node < trees.groups[group].leaves:
            node *= 2
            continue
        if verdict >= AGREE:
            span[verdict] += box[END] - box[FIRST]
        for column in range(SMALLEST, 0 if verdict == DISAGREE else SMALLEST):
            keep_smallest(smallest, box[column])
        for point in range(box[FIRST], box[END] if verdict == _MIXED else 0):
            found = _verdict(comparisons, points[point], 0, counts * (point != own_point))
            if found == _MIXED:
                candidates.rows[count], count = points[point, axes + 1], count + 1
            elif found != _NO_PARTNER:
                span[found] += 1
            if found == DISAGREE:
                keep_smallest(smallest, points[point, axes])
        while node & 1:
            node //= 2
        node += node != 0
    for rank in smallest:  # these are listed after all, since they may be the witnesses
        if rank != FOREVER:
            candidates.rows[count], count = points[trees.places[rank], axes + 1], count + 1
            span[DISAGREE] -= 1
    return count


@kernel
def list_in_range(
    view: ViewArrays, texts: TextArrays, batch: Batch, join: Join, program: Program, trees: Trees,
    comparisons: Array, counts: int, layer: int, places: Array, candidates: Candidates,
) -> int:  # fmt: skip
    """List the candidates of as many places as there is room for, and return how many those are."""
    rule, ids, count = join.settings[0], trees.values[trees.points.shape[1] - 2], 0
    for done in range(len(places)):
        first, end = batch.spans[places[done], START], batch.spans[places[done] + 1, START]
        rows = 0
        for row in range(first, end):
            rows += batch.own[row, CONDITIONS] & rule.own != 0
        for row in range(first, end):
            group = batch.own[row, GROUP]
            tree, start = trees.groups[group], batch.groups[group, START]
            if not (tree.count and batch.own[row, CONDITIONS] & rule.own):
                choose(candidates, row, WHOLE_GROUP, 0, FOREVER)
                continue
            if count + tree.count - SMALLEST > len(candidates.rows):
                return done
            bind(batch.own, row, join.columns, 0, program.bound)
            horizon, stop, stack = tree.horizon, start + tree.count, program.stack
            for number in range(len(comparisons)):
                test = comparisons[number]
                horizon = min(horizon, run(view, texts, program, test.code, layer)[2])
                is_copy = test.part != WHERE and rule.form == EQUALITY
                values = trees.values[test.axis]
                _find_ranks(texts, values, start, stop, comparisons, number, stack, is_copy)
                is_huge = is_large(stack[1, 0], stack[1, 1]) or tree.large >> test.axis & 1
                test.is_sure = test.operand == PLAIN or not is_huge
            own_point, name = -1, view.cells[ID_SLOT, batch.subjects[places[done]]].bits
            may_count = counts * (rows == 1 and tree.has_distinct_partners)
            rank = _value_start(texts, ids, start, stop, TEXT, name, False) if may_count else stop
            if rank < stop and ids[rank, BITS] == name:
                own_point = trees.places[rank]
            choose(candidates, row, count, 0, horizon)
            count = candidates.spans[row, STOP] = _search(
                trees, group, start, comparisons, may_count, own_point, candidates, row, count
            )
    return len(places)
