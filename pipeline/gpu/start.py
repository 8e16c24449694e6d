"""Finds the GPUs, and lets in only those that count exactly as the CPU does."""

import ctypes
import importlib
import logging
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ...storage.errors import printable
from ..tuning import Backend
from . import self_test
from .backend import Gpu
from .benchmark import measure
from .device import Device
from .speeds import Speeds, keep, kept, own_folder

log = logging.getLogger("starclean")


class Survey(NamedTuple):
    devices: list[Device]  # those that passed
    absence: str  # why there is no device to test, if so
    failures: list[str]


def open_gpu(backend: Backend, budget_bytes: int = 0, cores: int = 1) -> Gpu | None:
    """Return the back end, unless the CPU is asked for or `auto` finds no device.

    One that was asked for and is missing, or fails, leaves the work to the CPU and says so.
    `auto` weighs each device against `cores` of the CPU.
    """
    if backend == "cpu" or (backend == "auto" and not has_driver()):
        return None
    devices, absence, failures = survey(
        budget_bytes, _speeds_for_auto if backend == "auto" else None
    )
    if absence and backend == "auto":
        return None
    used = []
    for device in devices:
        if device.speeds and device.speeds.least_pairs(cores) == math.inf:
            log.info("%s is no faster than the CPU, so `auto` does not use it", device.name)
        else:
            log.info("%s passed the self-test", device.name)
            used.append(device)
    gpu = Gpu(used, always=backend == "gpu", cores=cores)
    for problem in filter(None, [absence, *failures]):
        gpu.fallbacks["start"] += 1
        log.warning("%s; the CPU does its work", problem)
    return gpu if used or gpu.fallbacks else None


def _speeds_for_auto(device: Device) -> Speeds:
    if speeds := kept(device.identity):
        return speeds
    speeds = measure(device)
    folder = keep(device.identity, speeds, (own_folder(),))
    log.warning(
        "%s had no usable measurement, so it was measured now, and the result %s in %s; "
        "`starclean doctor` measures it again, which is best done while the machine is idle",
        device.name, "is kept" if folder else "cannot be kept", printable(str(own_folder())),
    )  # fmt: skip
    return speeds


def has_driver() -> bool:
    """Look without importing CuPy, which takes a second and much memory."""
    try:
        return bool(ctypes.CDLL("libcuda.so.1"))
    except OSError:
        return False


def survey(budget_bytes: int = 0, speeds_of: Callable[[Device], Speeds] | None = None) -> Survey:
    """`speeds_of` is asked about each device that passes."""
    try:
        cupy: Any = importlib.import_module("cupy")
    except ImportError:
        return Survey([], "no GPU is used: CuPy is missing; install the `gpu` extra", [])
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except Exception as error:  # CuPy has no common class
        return Survey([], printable(f"no GPU is used: {error}"), [])
    devices, failures = [], []
    for number in range(count):
        try:
            # A small budget is no fault of the device, so the test has one of its own.
            if rule := self_test.failure(tested := Device(cupy, number, 0)):
                failures.append(f"GPU {number} fails the self-test on `{rule}`")
                continue
            speeds = speeds_of(tested) if speeds_of else None
            devices.append(Device(cupy, number, budget_bytes, speeds))
        except Exception as error:
            failures.append(printable(f"GPU {number} cannot be used: {error}"))
    return Survey(devices, "" if count else "no GPU is used: CUDA finds no device", failures)
