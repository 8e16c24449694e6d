"""What must hold of an engine's arrays between steps. The property tests assert it after each.

A kernel can spoil these and still give right answers for a while, and no bounds check notices a
write that stays inside its array.
"""

import itertools
from collections import Counter

import numpy as np

from starclean.kernels import sets
from starclean.kernels.graph import pools, timeline
from starclean.kernels.match import tables
from starclean.kernels.operators import deadlines, pairs, ranks, series
from starclean.kernels.values import FLOAT, INTEGER, MISSING
from starclean.pipeline.operators.temporal.functions import TimeFunctions
from starclean.pipeline.operators.temporal.lasting import Lasting


def check(engine):
    _check_graph(engine.graph.arrays)
    _check_view(engine.stages.view)
    _check_tables(engine.stages)
    for table in engine.history.series.values():
        _check_series(table.arrays)
    for operator in engine.operators.operators:
        if isinstance(operator, TimeFunctions):
            _check_time_functions(operator, engine.history.now_s)
        elif isinstance(operator, Lasting):
            _check_tables(operator.stages)
            for timer in operator.timers.values():
                _check_deadlines(timer.deadlines.arrays, engine.history.now_s)
                _check_set(timer.flipped)


def _followed(first, following):
    """Return the numbers in a linked list, which must not run in a circle."""
    numbers = []
    while first:
        numbers.append(int(first))
        assert len(numbers) <= len(following)
        first = following[first]
    return numbers


def _check_set(vertices):
    members = vertices[sets.ITEMS, 1 : vertices[sets.ITEMS, 0] + 1]
    assert sorted(members.tolist()) == np.flatnonzero(vertices[sets.SEEN]).tolist()


def _check_graph(graph):
    """Each cell and each edge is in the lists of its vertices once, and is there only once."""
    vertices, cells, edges = graph.vertices, graph.cells, graph.edges
    all_cells, lists = [], {"outgoing": [], "incoming": []}
    for number in range(1, graph.counters[pools.VERTICES]):
        vertex = vertices[number]
        assert graph.vertex_of[vertex["name"]] == number
        all_cells += (own := _followed(vertex["cells"], cells["next"]))
        kept = cells[own][["name", "truth", "kind"]].tolist()
        assert len({cell[:2] for cell in kept}) == len(kept)
        assert vertex["values"] == sum(kind != MISSING and not truth for _, truth, kind in kept)
        assert vertex["alive"] == bool(vertex["created"] or vertex["label"] or vertex["values"])
        for first, link, end in ("outgoing", "next_out", "src"), ("incoming", "next_in", "dst"):
            lists[first] += (some := _followed(vertex[first], edges[link]))
            assert (edges[end][some] == number).all()
    assert sorted(all_cells) == [*range(1, graph.counters[pools.CELLS])]
    every_edge = [*range(1, graph.counters[pools.EDGES])]
    assert sorted(lists["outgoing"]) == sorted(lists["incoming"]) == every_edge
    assert len({*edges[every_edge][["src", "label", "dst"]].tolist()}) == len(every_edge)


def _check_view(view):
    """Each entry is free, or in one timeline, whose layers rise and each bring a change."""
    cells, entries, counters, _ = view.arrays
    live = []
    for first in cells["first"][cells["first"] != 0]:
        live += (numbers := _followed(first, entries["next"]))
        said = entries[[0, *numbers]][["since", "state", "kind", "bits"]].tolist()
        assert all(a[0] < b[0] and a[1:] != b[1:] for a, b in itertools.pairwise(said))
    free = _followed(counters[timeline.FREE_ENTRY], entries["next"])
    assert len(live) == counters[timeline.LIVE_ENTRIES]
    assert sorted(live + free) == [*range(1, counters[timeline.ENTRIES] + 1)]
    assert not cells["kind"][:, 0].any() and not any(entries[0].tolist())  # 0 stands for nothing
    for vertices in view.sets:
        _check_set(vertices)


def _check_tables(stages):
    for table in stages.catalogue.tables.values():
        if table.is_built:
            by_segment = _check_buckets(table.arrays)
            if not table.pages.is_paged:  # reading a page that has been spilled would load it
                _check_rows(table.arrays, by_segment)


def _check_buckets(table):
    """The counts of words agree, and no segments overlap. Return those that are in use."""
    buckets, segments, counters, used = table.buckets, table.segments, table.counters, []
    hashed = [b for first in table.chains for b in _followed(first, buckets[:, tables.CHAIN])]
    free = _followed(counters[tables.FREE_BUCKET], buckets[:, tables.CHAIN])
    assert sorted(hashed + free) == [*range(1, counters[tables.LAST_BUCKET] + 1)]
    assert len({(*buckets[b, tables.KEY :],) for b in hashed}) == counters[tables.BUCKETS]
    for bucket in hashed:
        ring, segment = [], buckets[bucket, tables.RING]
        while segment and segment not in ring:
            ring.append(segment)
            segment = segments[segment, tables.NEXT]
            assert segments[segment, tables.PREVIOUS] == ring[-1]
        assert (segments[ring, tables.BUCKET] == bucket).all()
        assert segments[ring, tables.TAKEN].sum() == buckets[bucket, tables.WORDS]
        used += ring
    assert segments[used, tables.TAKEN].sum() == counters[tables.ROW_WORDS]
    spans = sorted(segments[used][:, [tables.START, tables.END]].tolist())
    ends = [1, *itertools.chain(*spans), counters[tables.TOP]]
    assert ends == sorted(ends)
    return used


def _check_rows(table, used):
    """Rows and gaps fill each segment exactly, and each row is in the list of its centre."""
    words, segments, found = table.heap.words, table.segments, []
    for segment in used:
        (row, end), taken = segments[segment, [tables.START, tables.END]], 0
        while row < end:
            assert words[row]
            if words[row] > 0:
                assert words[row + tables.SEGMENT] == segment
                assert words[row + tables.SINCE] < words[row + tables.UNTIL]
                found.append((words[row + tables.CENTRE], row))
                taken += words[row]
            row += abs(words[row])
        assert (row, taken) == (end, segments[segment, tables.TAKEN])
    firsts = enumerate(table.centres[:, tables.ROW].tolist())
    listed = [(c, row) for c, first in firsts for row in _followed(first, words[tables.SIBLING :])]
    assert sorted(found) == sorted(listed)


def _readings(arrays, vertex, start, end):
    head = arrays.heads[vertex]
    return arrays.readings[head["offset"] + np.arange(start, end) % max(head["size"], 1)]


def _check_series(arrays):
    """No rings overlap, and each has its readings in order of time."""
    heads = arrays.heads
    rings = sorted(heads[heads["size"] != 0][["offset", "size"]].tolist())
    ends = [end for offset, size in rings for end in (offset, offset + size)]
    ends += [arrays.counters[series.TAKEN], len(arrays.readings)]
    assert ends == sorted(ends) and all(size.bit_count() == 1 for _, size in rings)
    for vertex in np.flatnonzero(heads["end"] != heads["first"]):
        head = heads[vertex]
        assert 0 < head["end"] - head["first"] <= head["size"]
        readings = _readings(arrays, vertex, head["first"], head["end"])
        times = [head["first_run_ns"], *readings["time_ns"]]
        assert times == sorted(times) and MISSING not in readings["kind"]
    _check_set(arrays.changed)


def _check_deadlines(arrays, now_s):
    """It is a heap, each vertex knows its row, and nothing is overdue."""
    heap, count = arrays.heap, arrays.heap[0, deadlines.VERTEX]
    rows = np.arange(1, count + 1)
    assert (arrays.rows[heap[rows, deadlines.VERTEX]] == rows).all()
    assert np.count_nonzero(arrays.rows) == count
    parents = (rows[1:] - 2) // deadlines._CHILDREN + 1
    assert (heap[parents, deadlines.DUE] <= heap[rows[1:], deadlines.DUE]).all()
    assert (heap[rows, deadlines.DUE] > now_s).all()


def _check_time_functions(operator, now_s):
    for recorder, columns in operator.columns.items():
        _check_deadlines(recorder.deadlines.arrays, now_s)
        assert not recorder.touched.any(axis=1)[sets.SEEN]
        for column in (column for column in columns if column.windows):
            for vertex in recorder.table.vertices():
                _check_window(
                    column.windows, vertex, (column.derived or recorder).table.arrays, now_s
                )
    for differences in operator.differences:
        rows, kept = differences.windows.arrays.rows, [*range(1, differences._kept + 1)]
        assert len({*rows[kept][["own", "other"]].tolist()}) == len(kept)
        for name, side in zip(("own", "other"), differences._pairs[:2], strict=True):
            firsts, following = enumerate(side[:, pairs.FIRST].tolist()), rows[f"next_of_{name}"]
            listed = [(row, v) for v, first in firsts for row in _followed(first, following)]
            assert sorted(listed) == [(row, rows[name][row]) for row in kept]


def _check_window(windows, vertex, arrays, now_s):
    """It has just the readings that are young enough, and a band is a run of them in order."""
    window, head = windows.arrays.rows[vertex], arrays.heads[vertex]
    seconds = _readings(arrays, vertex, head["first"], head["end"])["time_ns"] // series.SECOND
    young = np.count_nonzero(seconds > now_s - windows.arrays.length_s)
    assert (window["start"], window["end"]) == (head["end"] - young, head["end"])
    readings = _readings(arrays, vertex, window["start"], window["end"])
    kinds, bits = Counter(readings["kind"].tolist()), readings["bits"].copy()
    assert (window["count"], window["integers"]) == (kinds[INTEGER] + kinds[FLOAT], kinds[INTEGER])
    if windows._kernel is ranks.quantile and window["is_summarised"]:
        numbers = [*bits[readings["kind"] == INTEGER], *bits.view(float)[readings["kind"] == FLOAT]]
        summary = windows.arrays.summaries[vertex]
        below, size = int(summary[ranks.BELOW]), int(summary[ranks.SIZE])
        assert [*summary[ranks.BAND :][:size]] == sorted(map(float, numbers))[below:][:size]
