"""Keeps the process from holding memory that it has no use for."""

import ctypes
import mmap
import os
import re
from contextlib import suppress
from pathlib import Path

_LIBC = ctypes.CDLL(None)
_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8
# Their read-only mappings, with how much of each the loader has changed, resident or not.
_OF_LARGE_LIBRARIES = re.compile(
    rb"^(\w+)-(\w+) r-.p .*/lib(?:llvmlite|arrow\w*|parquet)\.so[.\d]*\n"
    rb"(?s:.*?)^Anonymous: +(\d+)(?s:.*?)^Swap: +(\d+)",
    re.MULTILINE,
)


def set_up_allocators() -> None:
    """Call it before any thread is started."""
    # Arrow's own allocator would keep huge pages after the history has sealed a file.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    with suppress(AttributeError):
        # Left to itself, glibc keeps the arrays that tables have outgrown: a tenth of the memory.
        _LIBC.mallopt(_M_MMAP_THRESHOLD, 1 << 21)
        _LIBC.mallopt(_M_ARENA_MAX, 1)  # so that one thread can use what another has freed


def give_back_free_memory() -> None:
    """glibc gives back only the end of its heap, and a backlog leaves gaps all over it."""
    with suppress(AttributeError):
        _LIBC.malloc_trim(0)


def release_libraries() -> None:
    """Unmap the pages of LLVM and Arrow, which load kernels and seal files, and else lie idle.

    They are clean pages of files, which the system maps again when they are needed.
    """
    with suppress(OSError, AttributeError):
        maps = Path("/proc/self/smaps").read_bytes()
        for start, end, *changed_kb in _OF_LARGE_LIBRARIES.findall(maps):
            if not any(map(int, changed_kb)):
                address, size = int(start, 16), int(end, 16) - int(start, 16)
                arguments = ctypes.c_void_p(address), ctypes.c_size_t(size), mmap.MADV_DONTNEED
                _LIBC.madvise(*arguments)
