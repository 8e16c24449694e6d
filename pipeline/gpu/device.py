"""One GPU. No other module calls CuPy, but to count the devices."""

import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...kernels.jit import Array
from .source import KERNELS, OPTIONS, cuda_source
from .speeds import Speeds

STREAMS = 2  # one transfers while the other computes
ALLOCATION_BYTES = 512  # CuPy's pool rounds up to this
_STAGING_BYTES = 4 << 20
_THREADS = 128  # in a block


class Item(NamedTuple):
    """Something that is kept on the device, for as long as there is room."""

    name: Hashable
    version: Hashable
    size: int
    content: Callable[[], Array]  # only called if it has to be sent


@dataclass
class _Resident:
    version: Hashable
    size: int
    memory: Any
    holders: int = 0


def rounded(size: int) -> int:
    return -(-max(size, 1) // ALLOCATION_BYTES) * ALLOCATION_BYTES


class Device:
    def __init__(
        self, cupy: Any, number: int, budget_bytes: int, speeds: Speeds | None = None
    ) -> None:
        self.cupy, self.number, self.speeds = cupy, number, speeds
        properties = cupy.cuda.runtime.getDeviceProperties(number)
        model = properties["name"].decode()
        self.name = f"GPU {number} ({model})"
        # Its number changes with CUDA_VISIBLE_DEVICES, and its slot bounds the rate of transfers.
        slot = [properties[f"pci{part}ID"] for part in ("Domain", "Bus", "Device")]
        self.identity = f"{model} at {slot}, CUDA {cupy.cuda.runtime.driverGetVersion()}"
        self.is_retired = False
        self.taken_bytes = self.evictions = 0
        self._resident: dict[Hashable, _Resident] = {}  # in the order of eviction
        self._changed = threading.Condition()
        with cupy.cuda.Device(number):
            self.budget_bytes = budget_bytes or cupy.cuda.runtime.memGetInfo()[0] // 2
            self._pool = cupy.cuda.MemoryPool()
            self._pool.set_limit(size=self.budget_bytes)
            module = cupy.RawModule(code=cuda_source(), options=OPTIONS)
            self.kernels = {name: module.get_function(name) for name in KERNELS}
            self.lanes = [Lane(self) for _ in range(STREAMS)]

    def has(self, item: Item) -> bool:
        return getattr(self._resident.get(item.name), "version", None) == item.version

    def evict_last(self, names: Iterable[Hashable]) -> None:
        with self._changed:
            for name in names:
                if name in self._resident:
                    self._resident[name] = self._resident.pop(name)

    def drop(self, is_wanted: Callable[[Hashable], bool] = lambda _: False) -> None:
        """Free what is neither in use nor wanted."""
        with self._changed:
            for name, resident in list(self._resident.items()):
                if not resident.holders and not is_wanted(name):
                    self.taken_bytes -= self._resident.pop(name).size

    @contextmanager
    def holding(self, lane: "Lane", items: Sequence[Item], scratch: int) -> Iterator[list[int]]:
        """Give the addresses of the items, and last of some scratch bytes. Raises MemoryError."""
        if sum(rounded(item.size) for item in items) + rounded(scratch) > self.budget_bytes:
            raise MemoryError("the task needs more than the device's budget")
        held: list[_Resident] = []
        own = _Resident(None, 0, None)
        try:
            with self._changed:
                # All at once or nothing, so that two lanes cannot each wait for the other.
                self._changed.wait_for(lambda: self._make_room(items, rounded(scratch)))
                for item in items:
                    held.append(self._take(lane, item))
                own.memory = self._pool.malloc(rounded(scratch))
                own.size = rounded(scratch)
                self.taken_bytes += own.size
            yield [resident.memory.ptr for resident in (*held, own)]
        finally:
            with self._changed:
                while held:  # a reference kept here would keep its memory past an eviction
                    held.pop().holders -= 1
                self.taken_bytes, own.memory = self.taken_bytes - own.size, None
                self._changed.notify_all()

    def _make_room(self, items: Sequence[Item], scratch: int) -> bool:
        kept = {item.name for item in items if self.has(item)}
        wanted = scratch + sum(rounded(item.size) for item in items if item.name not in kept)
        stale = {item.name for item in items} - kept
        for name in list(self._resident):
            is_tight = self.taken_bytes + wanted > self.budget_bytes
            if (name in stale or (is_tight and name not in kept)) and not self._resident[
                name
            ].holders:
                self.taken_bytes -= self._resident.pop(name).size
                self.evictions += name not in stale
        return self.taken_bytes + wanted <= self.budget_bytes and stale.isdisjoint(self._resident)

    def _take(self, lane: "Lane", item: Item) -> _Resident:
        if item.name not in self._resident:
            memory = self._pool.malloc(rounded(item.size))
            lane.upload(memory.ptr, item.content())
            self._resident[item.name] = _Resident(item.version, rounded(item.size), memory)
            self.taken_bytes += rounded(item.size)
        self._resident[item.name].holders += 1
        return self._resident[item.name]


class Lane:
    """A stream, and the pinned memory through which it transfers. One thread uses it at a time."""

    def __init__(self, device: Device) -> None:
        self.device, self._runtime = device, device.cupy.cuda.runtime
        self._stream = device.cupy.cuda.Stream(non_blocking=True)
        self._pinned = device.cupy.cuda.alloc_pinned_memory(_STAGING_BYTES)
        self._staging = np.frombuffer(self._pinned, np.uint8, _STAGING_BYTES)
        self.sent_bytes = self.received_bytes = 0
        self.busy_s = 0.0

    def current(self) -> Any:
        """Return a context in which this thread's calls go to the lane's device."""
        return self.device.cupy.cuda.Device(self.device.number)

    def upload(self, address: int, content: Array) -> None:
        data = np.ascontiguousarray(content).reshape(-1).view(np.uint8)
        for start in range(0, len(data), _STAGING_BYTES):
            size = min(len(data) - start, _STAGING_BYTES)
            self._staging[:size] = data[start : start + size]
            self._copy(address + start, self._pinned.ptr, size, self._runtime.memcpyHostToDevice)
        self.sent_bytes += len(data)

    def download(self, address: int, out: Array) -> None:
        data = out.reshape(-1).view(np.uint8)
        for start in range(0, len(data), _STAGING_BYTES):
            size = min(len(data) - start, _STAGING_BYTES)
            self._copy(self._pinned.ptr, address + start, size, self._runtime.memcpyDeviceToHost)
            data[start : start + size] = self._staging[:size]
        self.received_bytes += len(data)

    def zero(self, address: int, size: int) -> None:
        self._runtime.memsetAsync(address, 0, size, self._stream.ptr)

    def launch(self, kernel: str, job: int, rows: int, slices: int = 1) -> None:
        if rows:
            with self._stream:
                grid = -(-rows // _THREADS), slices
                self.device.kernels[kernel](grid, (_THREADS,), (np.uint64(job),))

    def _copy(self, target: int, source: int, size: int, direction: int) -> None:
        self._runtime.memcpyAsync(target, source, size, direction, self._stream.ptr)
        self._stream.synchronize()
