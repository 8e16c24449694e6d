"""Puts the writes of many blocks in order of time, and holds only those that overlap in it."""

import bisect
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Array
from .parts import Part, merged

WRITES_A_PIECE = 150_000


class Run(NamedTuple):
    first_ts: int
    load: Callable[[], Part]  # its writes, in order of time


def in_order(runs: Iterable[Run]) -> Iterator[Part]:
    """Writes of one time stay together, and in the order of their runs."""
    waiting = sorted(enumerate(runs), key=lambda each: each[1].first_ts)
    held: dict[int, Part] = {}  # by the number of the run
    loaded = 0
    for position, (number, run) in enumerate(waiting, 1):
        held[number] = run.load()
        loaded += len(held[number].writes)
        if position == len(waiting):
            yield from _released(held, None)
        elif loaded >= WRITES_A_PIECE:
            yield from _released(held, waiting[position][1].first_ts)
            loaded = 0


def _released(held: dict[int, Part], before_ts: int | None) -> Iterator[Part]:
    """Yield and forget the writes before a time, or all, but for too few to make a piece."""
    while held:
        parts = sorted(held.items())
        times = [part.writes["ts"] for _, part in parts]
        ends = [len(ts) if before_ts is None else _count(ts, before_ts, "left") for ts in times]
        if before_ts is not None and sum(ends) < WRITES_A_PIECE:
            return
        if sum(ends) > WRITES_A_PIECE * 3 // 2:
            step = max(WRITES_A_PIECE // (16 * len(parts)), 1)
            sample = [
                ts[: min(end, WRITES_A_PIECE) : step] for ts, end in zip(times, ends, strict=True)
            ]
            marks = np.concatenate(sample)
            rank = min(WRITES_A_PIECE // step, len(marks) - 1)
            last_ts = int(np.partition(marks, rank)[rank])
            ends = [_count(ts, last_ts, "right") for ts in times]
        ready = []
        for (number, part), end in zip(parts, ends, strict=True):
            ready += [part.chosen(slice(end))] * bool(end)
            held[number] = part.chosen(slice(end, None))
            if end == len(part.writes):
                del held[number]
        if ready:
            whole = merged(ready)
            ts = whole.writes["ts"]
            yield whole.chosen(np.argsort(ts, kind="stable")) if (ts[1:] < ts[:-1]).any() else whole


def _count(times: Array, ts: int, side: str) -> int:
    """numpy would first copy these times, which lie far apart."""
    return (bisect.bisect_left if side == "left" else bisect.bisect_right)(times, ts)
