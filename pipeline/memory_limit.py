"""How much more memory the process may take, under its cgroups' limits and on its machine.

Pages of files count as room: the kernel drops those of the store's map, of the spill file and of
the libraries before it kills anything. Files on a tmpfs cannot be dropped, and so count as taken.
"""

import functools
import logging
import mmap
import re
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

ROOT = Path("/")  # of /proc and /sys

_NO_LIMIT = 1 << 62  # version 1 of cgroups writes a number just under 2**63 for it
_LEAST_RESERVE_BYTES, _HELD_PER_RESERVE = 32 << 20, 16
_FASTEST_GROWTH = 2 << 30  # bytes a second
_LOOK_EVERY_S = 0.02, 1.0  # with no room, and with plenty

log = logging.getLogger("starclean")


class Room(NamedTuple):
    free_bytes: int
    limit_bytes: int
    is_cgroup: bool  # else the limit is the machine's memory
    swap_bytes: int = 0  # free, and only counted for the machine


class _Mount(NamedTuple):
    root: str  # the part of its file system that it shows
    point: str
    kind: str
    options: list[str]


def room_bytes() -> int:
    """Return how many bytes the process may still take. It reads a few files, in under 1 ms."""
    return min(_rooms()).free_bytes


def tightest_room() -> Room:
    """Return the room before a kill. The machine's swap counts here, slow as it is."""
    return min(room._replace(free_bytes=room.free_bytes + room.swap_bytes) for room in _rooms())


def _rooms() -> list[Room]:
    """Return the room under each limit, as it is now: limits can change while a process runs."""
    found = [_machine()]
    for folder, is_unified in _cgroups(ROOT):
        with suppress(OSError, ValueError, KeyError):
            found += _version_2(folder) if is_unified else _version_1(folder)
    return found


def reserve_bytes() -> int:
    """Return the room that one step can need. Arrays double, so it grows with the process."""
    try:
        resident, of_files = map(int, (ROOT / "proc/self/statm").read_bytes().split()[1:3])
    except OSError:
        resident = of_files = 0
    return _LEAST_RESERVE_BYTES + (resident - of_files) * mmap.PAGESIZE // _HELD_PER_RESERVE


class Watch:
    """Looks at the room only as often as it could run out. Any thread may ask."""

    def __init__(self) -> None:
        self._next_look_s, self._has_warned = 0.0, False

    def spare_bytes(self, at_once: bool = False) -> int | None:
        """Return the room beyond two reserves, which may be below zero, or None if it is too soon.

        The tables keep out of the second reserve, so that they spill well before input pauses.
        """
        if (now_s := time.monotonic()) < self._next_look_s and not at_once:
            return None
        room, reserve, (soonest_s, latest_s) = room_bytes(), reserve_bytes(), _LOOK_EVERY_S
        if 2 * room < reserve and not self._has_warned and 2 * tightest_room()[0] < reserve:
            self._has_warned = True
            log.warning("only %d MB of memory are left, so starclean may be killed", room >> 20)
        spare = room - 2 * reserve
        self._next_look_s = now_s + min(max(spare / _FASTEST_GROWTH, soonest_s), latest_s)
        return spare


def is_in_memory(folder: Path) -> bool:
    """Tell whether the files in a folder take memory in place of disk."""
    place = folder.resolve()
    above = [mount for mount in _mounts(ROOT) if place.is_relative_to(mount.point)]
    nearest = max(reversed(above), key=lambda mount: len(mount.point), default=None)
    return nearest is not None and nearest.kind in ("tmpfs", "ramfs")


def _machine() -> Room:
    try:
        info = _figures(ROOT / "proc/meminfo", "MemAvailable", "MemTotal", "SwapFree")
        return Room(info[0] << 10, info[1] << 10, False, info[2] << 10)
    except (OSError, KeyError):
        return Room(sys.maxsize, sys.maxsize, False)


def _version_2(folder: Path) -> list[Room]:
    # Beyond memory.high nothing is killed, but the process is slowed almost to a stop.
    texts = [(folder / name).read_bytes().strip() for name in ("memory.max", "memory.high")]
    if not (limits := [int(text) for text in texts if text != b"max"]):
        return []
    cached = _figures(folder / "memory.stat", "active_file", "inactive_file", "slab_reclaimable")
    taken = int((folder / "memory.current").read_bytes()) - sum(cached)
    return [Room(max(min(limits) - taken, 0), min(limits), True)]


def _version_1(folder: Path) -> list[Room]:
    # This limit takes in those of the cgroups above, which a container does not see.
    names = "hierarchical_memory_limit", "total_active_file", "total_inactive_file"
    limit, *cached = _figures(folder / "memory.stat", *names)
    if limit >= _NO_LIMIT:
        return []
    taken = int((folder / "memory.usage_in_bytes").read_bytes()) - sum(cached)
    return [Room(max(limit - taken, 0), limit, True)]


def _figures(file: Path, *names: str) -> list[int]:
    found = dict(re.findall(rf"^({'|'.join(names)}):? +(\d+)", file.read_text(), re.MULTILINE))
    return [int(found[name]) for name in names]


def _cgroups(root: Path) -> Iterator[tuple[Path, bool]]:
    """Yield the process's cgroup and those above it, and whether each is of version 2."""
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="surrogateescape").splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            yield from ((each, not controllers) for each in _folders(root, not controllers, path))


@functools.lru_cache(8)
def _folders(root: Path, is_unified: bool, path: str) -> list[Path]:
    for mount in _mounts(root):
        has_memory = mount.kind == "cgroup" and "memory" in mount.options
        if mount.kind == "cgroup2" if is_unified else has_memory:
            with suppress(ValueError):  # this mount shows some other part of the hierarchy
                own = Path(path).relative_to(mount.root)
                return [root / mount.point.lstrip("/") / each for each in (own, *own.parents)]
    return []


def _mounts(root: Path) -> list[_Mount]:
    try:
        lines = (root / "proc/self/mountinfo").read_text(errors="surrogateescape").splitlines()
    except OSError:
        return []
    mounts = []
    for line in lines:
        before, _, after = line.partition(" - ")
        shown, point = (
            re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)
            for field in before.split(" ")[3:5]
        )
        kind, *_, options = after.split(" ")
        mounts.append(_Mount(shown, point, kind, options.split(",")))
    return mounts
