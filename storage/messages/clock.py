"""How far the box's clock, and the times in updates, are believed."""

import time

import numpy as np

from ...kernels.graph.pools import NO_TIME, SET_CELL, SET_LABEL
from ..memory.writes import Batch

EARLIEST_REAL_S = 1_767_225_600  # 2026 began; a clock before this has not been set
_AHEAD_S, _AHEAD_OF_UNSET_S = 3600, 8 * 365 * 86_400
_LATEST_TS = 2**63 - 1

CURRENT_S = 300  # an older reading is one of a backlog, and says nothing of the present


def is_clock_set() -> bool:
    return time.time() >= EARLIEST_REAL_S


def horizon_ts() -> int:
    """Return the latest `ts`, in ns, that can be a real time."""
    limit_s = time.time() + _AHEAD_S if is_clock_set() else EARLIEST_REAL_S + _AHEAD_OF_UNSET_S
    return min(int(limit_s * 1e9), _LATEST_TS)


def drop_future_times(batch: Batch) -> int:
    """Make the updates from past the horizon untimed, and return how many there were.

    They then apply as they arrive and hold off no later one. Setting them to the present instead
    would hold off a device whose clock is behind, and all devices if the box's is ahead.
    """
    writes = batch.writes
    if not (is_future := writes["ts"] > horizon_ts()).any():
        return 0
    writes["ts"][is_future] = NO_TIME
    return int(np.count_nonzero(~np.isin(writes["action"][is_future], (SET_CELL, SET_LABEL))))
