"""The cheapest repair of a component, by branch and bound.

It settles the most shared cell first, and then takes apart the stars that no longer share any. So
stars that all meet in one place, the paper's hyperstar, take linear time for each of its values.

Its recursion is kept in arrays, so it can stop to ask for a cell's options, and then go on.
"""

from typing import Any, NamedTuple

from ..graph.pools import record
from ..jit import Array, helper, inlined, kernel

DEEPEST = 100
NO_VALUE = 0  # the number of a missing value

# What `search` returns, unless it is the number of a cell whose options it needs.
FOUND, NONE_CHEAPER, TOO_HARD = -1, -2, -3
_INTACT, _HOPELESS = -1, -2
_ENTER, _NEXT_GROUP, _NEXT_OPTION, _FAIL = range(4)

# Positions in `counters`.
TESTS_LEFT, DEPTH, CHANGES, STAMP = range(4)

# A cell's options are a range of `options`. The fields after that are the search's own.
CELL = record(
    value="i4", is_open="i4", first="i4", end="i4", stamp="i8", reader="i4", shares="i4"
)  # fmt: skip
OPTION = record(value="i4", price="i4")
CHANGE = record(cell="i4", option="i4")
# A frame mends `count` stars, one group after another, for a `total` that is `below` a limit. Its
# changes begin at `base`. For the group from `start` to `end` it tries each `option` of a `cell`.
# The best changes for that group begin at `best`, and to replace them others must beat `bound`.
FRAME = record(
    below="i8", total="i8", bound="i8", count="i4", base="i4", start="i4", end="i4", cell="i4",
    old="i4", option="i4", best="i4",
)  # fmt: skip
STAR = record(weight="i4", is_broken="i4", root="i4", place="i4")


class Problem(NamedTuple):
    """The stars are in order of key. One with a `weight` of n stands for n that are alike."""

    stars: Array
    starts: Array  # by star: its first side. `then` has two, and so has each literal after it.
    sides: Array  # by side: where it begins in `reads`
    reads: Array  # cells. A constant is a cell that is not open.
    cells: Array
    marks: Array  # by value
    frames: Array
    members: Array  # [depth, place]: stars, group by group
    ends: Array  # [depth, the place at which a group starts]
    changes: Array
    counters: Array


@inlined
def _stamp(p: Problem) -> int:
    p.counters[STAMP] += 2
    return p.counters[STAMP]


@inlined
def _test(p: Problem, side: int) -> int:
    """Return 1 if a literal is true, 0 if it is unknown, and -1 if it is false."""
    start, middle, end = p.sides[side], p.sides[side + 1], p.sides[side + 2]
    is_left_short = middle - start < end - middle
    short = (start, middle) if is_left_short else (middle, end)
    long = (middle, end) if is_left_short else (start, middle)
    stamp, distinct, matched = _stamp(p), 0, 0
    for at in range(short[0], short[1]):
        value = p.cells[p.reads[at]].value
        distinct += p.marks[value] < stamp
        p.marks[value] = stamp
    for at in range(long[0], long[1]):
        value = p.cells[p.reads[at]].value
        if p.marks[value] < stamp:
            return -1
        matched += p.marks[value] == stamp
        p.marks[value] = stamp + 1
    if matched < distinct:
        return -1
    return 1 if p.marks[NO_VALUE] < stamp else 0 if distinct == 1 else -1


@inlined
def _is_broken(p: Problem, star: int) -> bool:
    side, end = p.starts[star], p.starts[star + 1]
    if _test(p, side) >= 0:
        return False
    side += 2
    while side < end and _test(p, side) > 0:
        side += 2
    return side == end


@inlined
def _reads_of(p: Problem, star: int) -> range:
    return range(p.sides[p.starts[star]], p.sides[p.starts[star + 1]])


@inlined
def _root(stars: Array, star: int) -> int:
    while stars[star].root != star:
        stars[star].root = stars[stars[star].root].root
        star = stars[star].root
    return star


@helper
def _group(p: Problem, depth: int, start: int, end: int) -> None:
    """Take stars from the depth above, and put together those that share open cells."""
    stars, stamp = p.stars, _stamp(p)
    for place in range(start, end):
        star = p.members[depth - 1, place]
        stars[star].root, stars[star].place = star, 0
        for at in _reads_of(p, star):
            cell = p.cells[p.reads[at]]
            if cell.is_open and cell.stamp == stamp:
                one, other = _root(stars, star), _root(stars, cell.reader)
                stars[max(one, other)].root = min(one, other)
            cell.stamp, cell.reader = stamp, star
    for place in range(start, end):
        stars[_root(stars, p.members[depth - 1, place])].place += 1
    taken = 0
    for place in range(start, end):
        star = p.members[depth - 1, place]
        root = stars[_root(stars, star)]
        if root.root == star:
            size = root.place
            root.place, p.ends[depth, taken] = taken, taken + size
            taken += size
        p.members[depth, root.place] = star
        root.place += 1


@helper
def _most_shared(p: Problem, depth: int, start: int, end: int) -> int:
    """Return the open cell of a broken star that most stars of its group read."""
    stamp, best, most = _stamp(p), _INTACT, 0
    for place in range(start, end):
        star = p.members[depth, place]
        for at in _reads_of(p, star):
            cell = p.cells[p.reads[at]]
            if cell.stamp != stamp:
                cell.stamp, cell.reader, cell.shares = stamp, -1, 0
            if cell.reader != star:
                cell.reader = star
                cell.shares += p.stars[star].weight
    for place in range(start, end):
        star = p.members[depth, place]
        if p.stars[star].is_broken:
            if _first_open(p, star) == _HOPELESS:
                return _HOPELESS
            for at in _reads_of(p, star):
                cell = p.cells[p.reads[at]]
                if cell.is_open and cell.shares > most:
                    best, most = p.reads[at], cell.shares
    return best


@inlined
def _first_open(p: Problem, star: int) -> int:
    for at in _reads_of(p, star):
        if p.cells[p.reads[at]].is_open:
            return p.reads[at]
    return _HOPELESS


@inlined
def _enter(p: Problem, depth: int) -> None:
    """Test the group of the frame above, and take it apart if any of it is broken."""
    frame, start, end = p.frames[depth], p.frames[depth - 1].start, p.frames[depth - 1].end
    frame.total, frame.count, frame.end, frame.base = 0, 0, 0, p.counters[CHANGES]
    for place in range(start, end):
        star = p.members[depth - 1, place]
        p.counters[TESTS_LEFT] -= p.stars[star].weight
        p.stars[star].is_broken = _is_broken(p, star)
        if p.stars[star].is_broken:
            frame.count = end - start
    if frame.count == 1:
        p.members[depth, 0], p.ends[depth, 0] = p.members[depth - 1, start], 1
    elif frame.count:
        _group(p, depth, start, end)


@inlined
def _next_cell(p: Problem, depth: int) -> int:
    """Move on to the frame's next group, and return the cell to settle in it."""
    frame = p.frames[depth]
    frame.start, frame.end = frame.end, p.ends[depth, frame.end]
    if frame.end - frame.start > 1:
        return _most_shared(p, depth, frame.start, frame.end)
    star = p.members[depth, frame.start]
    return _first_open(p, star) if p.stars[star].is_broken else _INTACT


@inlined
def _keep(p: Problem, frame: Any, inner: Any, options: Array) -> None:
    """Make the frame's option, with the changes of the inner frame, its group's best."""
    option, count = p.cells[frame.cell].first + frame.option, frame.best
    frame.bound = options[option].price + inner.total
    for place in range(inner.base, p.counters[CHANGES]):
        p.changes[count] = p.changes[place]
        count += 1
    if options[option].price:
        p.changes[count].cell, p.changes[count].option = frame.cell, option
        count += 1
    p.counters[CHANGES] = count


@kernel
def search(p: Problem, options: Array) -> int:
    """Look for changes that leave no star broken. Frame 0 has all stars, and frame 1 the limit."""
    depth = max(p.counters[DEPTH], 1)
    action = _NEXT_OPTION if p.counters[DEPTH] else _ENTER
    while True:
        frame = p.frames[depth]
        if action == _ENTER:
            _enter(p, depth)
            if p.counters[TESTS_LEFT] < 0 or depth > DEEPEST + 1:
                return TOO_HARD
            action = _NEXT_GROUP
        elif action == _NEXT_OPTION:
            cell = p.cells[frame.cell]
            option = cell.first + frame.option
            if option < cell.end and options[option].price < frame.bound:
                cell.value = options[option].value
                p.frames[depth + 1].below = frame.bound - options[option].price
                depth, action = depth + 1, _ENTER
            else:
                cell.value, cell.is_open = frame.old, True
                action = _NEXT_GROUP if frame.bound < frame.below - frame.total else _FAIL
                frame.total += frame.bound
        elif action == _FAIL or frame.end == frame.count:
            if depth == 1:
                return NONE_CHEAPER if action == _FAIL else FOUND
            if action == _FAIL:
                p.counters[CHANGES] = frame.base
            else:
                _keep(p, p.frames[depth - 1], frame, options)
            p.frames[depth - 1].option += 1
            depth, action = depth - 1, _NEXT_OPTION
        else:
            number = _next_cell(p, depth)
            if number == _HOPELESS:
                action = _FAIL
            elif number != _INTACT:
                cell, action = p.cells[number], _NEXT_OPTION
                frame.cell, frame.old, frame.option, cell.is_open = number, cell.value, 0, False
                frame.bound, frame.best = frame.below - frame.total, p.counters[CHANGES]
                if not cell.end:
                    p.counters[DEPTH] = depth
                    return number
