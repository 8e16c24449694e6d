"""Measures a device beside one core, on the code that the engine's tasks run."""

import functools
import time
from collections.abc import Callable

import numpy as np

from ...kernels.join.tally import TALLY
from ...storage.messages.updates import convert
from ..engine import Engine
from ..execution.batch_buffer import BatchBuffer
from ..execution.rule_evaluator import NO_LISTING, RuleEvaluator
from ..rules.parser import parse_rules
from ..state.view import NO_CHANGES
from ..tuning import Tuning
from .counting import Counting
from .device import Device
from .speeds import Speeds

SUBJECTS = 8192  # as in a full batch
LONG_ENOUGH_S = 0.05

_TRIES = 3
_SENT_BYTES = 8 << 20
_RULES = """
rule pairs match (x), (y) then mostly x.a * y.b < y.a * x.b fix none
rule rows match (x) then x.a * x.b >= 0 fix none
"""


def measure(device: Device) -> Speeds:
    """Raises whatever the device does."""
    bench, lane = _Bench(device), device.lanes[0]
    pairs, rows = bench.stages.evaluators
    content = np.ones(min(_SENT_BYTES, device.budget_bytes // 2), np.uint8)
    with lane.current():
        with device.holding(lane, [], len(content)) as (address,):
            sending_s = _least_s(lambda: lane.upload(address, content))
        start_s = _least_s(bench.on_device(rows, 1))
        rows_s = _least_s(bench.on_device(rows, SUBJECTS))
        return Speeds(
            start_s=start_s,
            bytes_per_s=len(content) / sending_s,
            rows_per_s=SUBJECTS / max(rows_s - start_s, rows_s / 10),
            pairs_per_s=_pairs_per_s(functools.partial(bench.on_device, pairs)),
            core_pairs_per_s=_pairs_per_s(functools.partial(bench.on_cpu, pairs)),
        )


class _Bench:
    """One bucket of SUBJECTS vertices. The CPU unfolds either way, so that is not timed."""

    def __init__(self, device: Device) -> None:
        self._device, numbers = device, np.random.default_rng(0).random((SUBJECTS, 2)).tolist()
        updates = [
            {"op": "vertex", "id": number, "attrs": {"a": a, "b": b}}
            for number, (a, b) in enumerate(numbers)
        ]
        engine = Engine(parse_rules(_RULES), tuning=Tuning(threads=1, bundling="never"))
        engine.load([convert(updates)])
        self.stages, self._out = engine.stages, np.zeros(SUBJECTS, TALLY)
        for _ in self.stages.affected(self.stages.view.absorb(NO_CHANGES)[0]):
            pass

    def on_device(self, evaluator: RuleEvaluator, count: int) -> Callable[[], object]:
        [task], places = self.stages.catalogue.tasks((evaluator,)), np.arange(count, dtype=np.int32)
        unfolded = task.unfold(places + 1, slice(None), 0, BatchBuffer())
        lane, view = self._device.lanes[0], self.stages.view
        return lambda: Counting(lane, view, evaluator, task.pack(unfolded, 0)).count(
            places, SUBJECTS, self._out
        )

    def on_cpu(self, evaluator: RuleEvaluator, count: int) -> Callable[[], object]:
        [task], places = self.stages.catalogue.tasks((evaluator,)), np.arange(count, dtype=np.int32)
        unfolded = task.unfold(places + 1, slice(None), 0, BatchBuffer())
        scratch = self.stages.pool.scratch()
        return lambda: evaluator.tally(scratch, unfolded, places, 0, NO_LISTING, self._out)


def _pairs_per_s(work_for: Callable[[int], Callable[[], object]]) -> float:
    """Take more and more subjects, until the time is long enough to be trusted."""
    count = SUBJECTS >> 8
    while (seconds := _least_s(work_for(count))) < LONG_ENOUGH_S and count < SUBJECTS:
        count *= 2
    return count * SUBJECTS / seconds


def _least_s(work: Callable[[], object]) -> float:
    """The best time leaves out first transfers, and most of what other programs take."""
    times = []
    for _ in range(_TRIES):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)
