"""Finds the GPUs, and lets in only those that count exactly as the CPU does."""

import ctypes
import importlib
import itertools
import logging
from typing import Any, NamedTuple

import numpy as np

from ...kernels.graph.timeline import FOREVER
from ...kernels.join.tally import TALLY
from ...storage.errors import printable
from ...storage.messages.updates import convert
from ..engine import Engine
from ..execution.batch_buffer import BatchBuffer
from ..execution.rule_evaluator import NO_LISTING
from ..rules.parser import parse_rules
from ..tuning import Backend, Tuning
from .backend import Gpu
from .device import Device

_VALUES = [
    None, 0, 1, -3, 1.0, -0.0, 0.1, 2.5, 1e308, 5e-324, 2**53 + 1, 2.0**53, 2**63 - 1, -(2**63),
    2.0**63, True, False, "", "a", "ab", "Ab", "réd car", "RÉD, bus car", "a😀b", "1",
]  # fmt: skip
_TESTS = [
    *(f"x.a {operator} y.a" for operator in ("!=", "<", "<=", ">", ">=")),
    *(f"x.a {operator} y.a >= y.b" for operator in "+-*/"),
    "x.a = y.a or not (x.b < y.b and y.a in [1, 'a', 2.5])", "x.a contains y.a",
    "x.b ends with y.b",
    "coalesce(x.a, y.b) = least(x.b, y.a) or greatest(x.a, y.a) = y.b", "round(x.a, y.a) = x.a",
    "floor(x.a) <= ceil(sqrt(y.a))",
    "x.a * y.a + y.b = x.b", "x.a between y.a and y.b", "abs(x.a) = y.b", "lower(x.a) = lower(y.b)",
    "levenshtein(x.a, y.a) <= 1", "jaccard(x.a, y.a) >= 0.5",
]  # fmt: skip
_RULES = [
    *(f"match (x), (y) then {test}" for test in _TESTS),
    *(f"match (x), (y) where {test} then mostly x.b = y.b" for test in _TESTS[-2:]),
    "match (x)-[:to]->(r)<-[:to]-(y) then some x.a = y.b",
    "match (x)-[:to]->(r), (y) where r.a < y.a then x.b = r.b",
    "match (x) then x.a is null",
    "match (x) then x.a is not null",
]

log = logging.getLogger("starclean")


class Survey(NamedTuple):
    devices: list[Device]  # those that passed
    absence: str  # why there is no device to test, if so
    failures: list[str]


def open_gpu(backend: Backend, budget_bytes: int = 0) -> Gpu | None:
    """Return the back end, unless the CPU is asked for or `auto` finds no device.

    One that was asked for and is missing, or fails, leaves the work to the CPU and says so.
    """
    if backend == "cpu" or (backend == "auto" and not has_driver()):
        return None
    devices, absence, failures = survey(budget_bytes)
    if absence and backend == "auto":
        return None
    gpu = Gpu(devices, always=backend == "gpu")
    for problem in filter(None, [absence, *failures]):
        gpu.fallbacks["start"] += 1
        log.warning("%s; the CPU does its work", problem)
    for device in devices:
        log.info("%s passed the self-test", device.name)
    return gpu


def has_driver() -> bool:
    """Look without importing CuPy, which takes a second and much memory."""
    try:
        return bool(ctypes.CDLL("libcuda.so.1"))
    except OSError:
        return False


def survey(budget_bytes: int = 0) -> Survey:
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
            if wrong := differences(_sample(), Gpu([Device(cupy, number, 0)], always=True)):
                failures.append(
                    f"GPU {number} fails the self-test on `{_RULES[int(wrong[0][1:])]}`"
                )
            else:
                devices.append(Device(cupy, number, budget_bytes))
        except Exception as error:
            failures.append(printable(f"GPU {number} cannot be used: {error}"))
    return Survey(devices, "" if count else "no GPU is used: CUDA finds no device", failures)


def differences(engine: Engine, gpu: Gpu) -> list[str]:
    """Name the rules on which the devices fail, or count otherwise than the CPU."""
    stages, wrong = engine.stages, []
    subjects = np.arange(1, engine.graph.vertex_count + 1, dtype=np.int32)
    places = subjects - 1
    for evaluator in (each for each in stages.evaluators if len(subjects) and not each.needs_cpu):
        [task], failed = stages.catalogue.tasks((evaluator,)), gpu.fallbacks.total()
        unfolded = task.unfold(subjects, slice(None), 0, BatchBuffer())
        expected, found = np.zeros((2, len(subjects)), TALLY)
        evaluator.tally(stages.pool.scratch(), unfolded, places, 0, NO_LISTING, expected)
        counted = ~gpu.count(stages.view, evaluator, unfolded, places, found)
        differs = np.any([found[f] != expected[f] for f in ("agree", "disagree", "violated")], 0)
        if not evaluator.plan.cross:  # then both read the same, so neither may miss a later change
            differs |= (found["horizon"] == FOREVER) & (expected["horizon"] != FOREVER)
        if (differs & counted).any() or gpu.fallbacks.total() > failed:
            wrong.append(evaluator.rule.name)
    return wrong


def _sample() -> Engine:
    updates = []
    pairs = itertools.chain(
        *(zip(_VALUES, _VALUES[n:] + _VALUES[:n], strict=True) for n in range(12))
    )
    for number, (a, b) in enumerate(pairs):
        updates.append({"op": "vertex", "id": number, "attrs": {"a": a, "b": b}})
        updates += [{"op": "edge", "src": number, "label": "to", "dst": number % n} for n in (3, 7)]
    updates.append({"op": "vertex", "id": 1, "attrs": {"a": 2}, "trusted": True})
    rules = parse_rules("\n".join(f"rule r{n} {text} fix none" for n, text in enumerate(_RULES)))
    engine = Engine(rules, tuning=Tuning(threads=1))
    engine.load([convert(updates)])
    engine.evaluate()
    return engine
