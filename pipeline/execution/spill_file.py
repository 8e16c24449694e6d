"""Where tables go when memory is short. The files have no name, and go with the process."""

import itertools
import logging
import mmap
import os
import tempfile
import weakref
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...kernels.jit import Array
from ..memory_limit import is_in_memory

_LASTING_TEMPORARY_FOLDER = Path("/var/tmp")  # it outlives a reboot, so it is seldom a tmpfs
_MOST_MAPS = 200  # each takes a file descriptor

log = logging.getLogger("starclean")


def folder_on_disk(wanted: Path | None) -> Path | None:
    """Return a folder in which a file frees memory, if there is one."""
    folder, other = wanted or Path(tempfile.gettempdir()), _LASTING_TEMPORARY_FOLDER
    if not is_in_memory(folder):
        return folder
    return other if os.access(other, os.W_OK) and not is_in_memory(other) else None


class SpillFile:
    def __init__(self, folder: Path | None, page_bytes: int) -> None:
        self._folder, self._page_bytes = folder, page_bytes
        self.descriptor: int | None = None
        self._places, self._free_places = itertools.count(), list[int]()
        self._maps = weakref.WeakSet[mmap.mmap]()
        self._is_failing = False

    @property
    def folder(self) -> Path:
        return self._folder or Path(tempfile.gettempdir())

    def new_place(self) -> int:
        return self._free_places.pop() if self._free_places else next(self._places)

    def free(self, places: Iterable[int]) -> None:
        self._free_places += places

    def read(self, place: int, page: Array) -> bool:
        assert self.descriptor is not None
        try:
            read = os.preadv(self.descriptor, [page], place * self._page_bytes)
        except OSError as error:
            log.error("cannot read the spill file: %s", error.strerror)
            return False
        if read < self._page_bytes:
            log.error("the spill file has been cut short")
        return read == self._page_bytes

    def write(self, place: int, page: Array) -> bool:
        try:
            if self.descriptor is None:
                with tempfile.TemporaryFile(dir=self._folder) as nameless:
                    self.descriptor = os.dup(nameless.fileno())
                weakref.finalize(self, os.close, self.descriptor)
            left, offset = page.view(np.uint8), place * self._page_bytes
            while len(left):
                written = os.pwrite(self.descriptor, left, offset)
                left, offset = left[written:], offset + written
        except OSError as error:
            self._warn(error)
            return False
        self._is_failing = False
        return True

    def mapped_copy(self, array: Array, rows: int) -> Array | None:
        """Copy an array to a file of its own, of which the kernel keeps what there is room for."""
        if len(self._maps) >= _MOST_MAPS:
            return None
        size = rows * array.itemsize * array.shape[1]
        try:
            with tempfile.TemporaryFile(dir=self._folder) as file:
                # On a full disk, a write to a hole in a map would kill the process.
                os.posix_fallocate(file.fileno(), 0, size)
                file.write(array.data)
                file.flush()
                self._maps.add(memory := mmap.mmap(file.fileno(), size))
        except OSError as error:
            return self._warn(error)
        return np.frombuffer(memory, array.dtype).reshape(rows, -1)

    def _warn(self, error: OSError) -> None:
        if not self._is_failing:
            log.warning(
                "cannot spill to %s (%s): going over the budget", self.folder, error.strerror
            )
        self._is_failing = True
