"""Says when input must pause because one more step could get the process killed."""

import gc
import time

from ..pipeline.execution.buffers import Buffers
from ..pipeline.memory_limit import Room, Watch, reserve_bytes, tightest_room
from .footprint import give_back_free_memory

_RESERVES_TO_RESUME = 1.5
_TIDY_EVERY_S = 30


class MemoryGuard:
    def __init__(self) -> None:
        self._watch, self._next_tidy_s = Watch(), 0.0
        self._cause: str | None = None

    def shortage(self, buffers: Buffers) -> str | None:
        """Say why there is no room, once the tables have spilled what they may."""
        if (spare := self._watch.spare_bytes()) is None:
            return self._cause
        if spare < 0:
            buffers.review(at_once=True)
        if spare >= 0 or self._has_room() or (self._tidy() and self._has_room()):
            self._cause = None
        else:
            self._cause = _cause(tightest_room(), buffers)
        return self._cause

    def _has_room(self) -> bool:
        reserves = _RESERVES_TO_RESUME if self._cause else 1
        return tightest_room().free_bytes >= reserves * reserve_bytes()

    def _tidy(self) -> bool:
        """Tell whether it was time to give back unused memory again."""
        if self._cause and time.monotonic() < self._next_tidy_s:
            return False
        _give_back()
        self._next_tidy_s = time.monotonic() + _TIDY_EVERY_S
        return True


def has_room_for(size_bytes: int) -> bool:
    if tightest_room().free_bytes < size_bytes:
        _give_back()
    return tightest_room().free_bytes >= size_bytes


def _give_back() -> None:
    """Python and glibc keep freed memory for later."""
    gc.collect()
    give_back_free_memory()


def _cause(room: Room, buffers: Buffers) -> str:
    limit = f"{room.limit_bytes >> 20:,} MB"
    needed_bytes = int(_RESERVES_TO_RESUME * reserve_bytes())
    whole = f"the service's limit of {limit}" if room.is_cgroup else f"the machine's {limit}"
    remedy = "raise `MemoryMax`" if room.is_cgroup else "stop other programs, or add memory"
    if not buffers.follows_room and buffers.resident_bytes > needed_bytes:
        remedy += f", or let the {buffers.resident_bytes >> 20:,} MB of tables spill to a disk"
        remedy += ' with `engine.host_budget_mb = "auto"`'
    left = f"{room.free_bytes >> 20:,} MB of memory are left of {whole}"
    return f"{left}, and {needed_bytes >> 20:,} MB are needed; {remedy}"
