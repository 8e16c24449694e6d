"""Two GPUs on the host, behind the part of CuPy's interface that starclean uses.

g++ compiles the real CUDA source. As on a device, fresh memory holds rubbish, and a stream does
nothing until it is waited for. Copies must be between pinned memory and the current device's.
"""

import ctypes
import functools
import hashlib
import os
import subprocess
import tempfile
import threading
import weakref
from pathlib import Path
from types import SimpleNamespace

import numpy as np

HEADER = Path(__file__).with_name("cuda.h")
# Overflows, misaligned reads and overruns of local arrays stop the process.
FLAGS = ["-O1", "-ffp-contract=off", "-fsanitize=undefined", "-fsanitize-undefined-trap-on-error"]
PINNED = "pinned"


def nothing(_):
    pass


# For tests: `before_launch` and `before_malloc` get the device's number, and may raise.
hooks = SimpleNamespace(before_launch=nothing, before_malloc=nothing, source=lambda code: code)
launches = []  # (device, stream)

_local = threading.local()
_blocks = {}  # address -> (size, place)
_streams = weakref.WeakValueDictionary()


class OutOfMemoryError(MemoryError):
    pass


class _Block(np.ndarray):
    @classmethod
    def made(cls, size, place):
        block = np.full(size, 0xCD, np.uint8).view(cls)
        block.ptr = block.ctypes.data
        _blocks[block.ptr] = size, place
        weakref.finalize(block, _blocks.pop, block.ptr)
        return block


def _place_of(address, size):
    blocks = _blocks.copy().items()
    [place] = [place for start, (room, place) in blocks if start <= address <= start + room - size]
    return place


class Device:
    def __init__(self, device):
        self._number = device

    def __enter__(self):
        _local.device = self._number

    def __exit__(self, *_):
        _local.device = None


class Stream:
    def __init__(self, non_blocking):
        self.ptr, self.device, self.waiting = id(self), _local.device, []
        _streams[self.ptr] = self

    def __enter__(self):
        _local.stream = self

    def __exit__(self, *_):
        _local.stream = None

    def add(self, work):
        assert self.device == _local.device
        self.waiting.append(work)

    def synchronize(self):
        waiting, self.waiting = self.waiting, []
        for work in waiting:
            work()


class MemoryPool:
    def set_limit(self, size):
        self._limit, self._given = size, {}

    def malloc(self, size):
        hooks.before_malloc(_local.device)
        if size + sum(self._given.copy().values()) > self._limit:
            raise OutOfMemoryError("over the pool's limit")
        block = _Block.made(size, _local.device)
        self._given[block.ptr] = size
        weakref.finalize(block, self._given.pop, block.ptr)
        return block


def _copy(target, source, size, kind, stream):
    places = _place_of(source, size), _place_of(target, size)
    assert places == {1: (PINNED, _local.device), 2: (_local.device, PINNED)}[kind]
    _streams[stream].add(lambda: ctypes.memmove(target, source, size))


def _set(target, value, size, stream):
    assert _place_of(target, size) == _local.device
    _streams[stream].add(lambda: ctypes.memset(target, value, size))


@functools.cache
def _compiled(code):
    digest = hashlib.sha256(repr((code, HEADER.read_text(), FLAGS)).encode()).hexdigest()
    library = Path(tempfile.gettempdir(), f"starclean-host-{os.getuid()}-{digest[:16]}.so")
    if not library.exists():
        draft = library.with_suffix(f".{os.getpid()}")
        command = ["g++", *FLAGS, "-shared", "-fPIC", "-include", HEADER, "-xc++", "-", "-o", draft]
        subprocess.run(command, input=code.encode(), check=True)
        draft.replace(library)
    return ctypes.CDLL(library)


class RawModule:
    def __init__(self, *, code, options):
        self._library = _compiled(hooks.source(code))

    def get_function(self, name):
        def function(grid, block, args):
            stream = _local.stream
            hooks.before_launch(_local.device)
            launches.append((_local.device, stream.ptr))
            job, kernel = ctypes.c_void_p(int(args[0])), getattr(self._library, name)
            stream.add(lambda: self._library.launch(kernel, *grid, *block, job))

        return function


cuda = SimpleNamespace(
    Device=Device,
    Stream=Stream,
    MemoryPool=MemoryPool,
    alloc_pinned_memory=lambda size: _Block.made(size, PINNED),
    runtime=SimpleNamespace(
        getDeviceCount=lambda: 2,
        getDeviceProperties=lambda number: {
            "name": b"host", "pciDomainID": 0, "pciBusID": number, "pciDeviceID": 0,
        },
        driverGetVersion=lambda: 13000,
        memGetInfo=lambda: (1 << 30, 1 << 30),
        memcpyAsync=_copy,
        memsetAsync=_set,
        memcpyHostToDevice=1,
        memcpyDeviceToHost=2,
    ),
)  # fmt: skip
