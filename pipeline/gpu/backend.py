"""Sends cross-star tasks to the devices where that pays, and leaves them to the CPU if it fails."""

import logging
import math
import queue
import time
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from ...kernels.jit import Array
from ...kernels.join.tally import EQUALITY
from ..execution import scheduler
from ..execution.accelerator import Accelerator
from ..execution.batch_buffer import Unfolded
from ..execution.rule_evaluator import RuleEvaluator
from ..state.view import View
from .counting import Counting
from .device import STREAMS, Device, Item, Lane
from .inputs import attribute_items, needs_of
from .source import DEEPEST_STACK, MOST_PARTS
from .speeds import Speeds
from .tiles import flat_bytes

_MOST_PAIRS_PER_SORTED_ROW = 1000  # a device compares pairs where the CPU would sort
_MOST_IN_VIOLATION = 0.1  # of a batch in the chase: the CPU counts those again, on few threads
_WARNING_EVERY_S = 60

log = logging.getLogger("starclean")


def can_count(evaluator: RuleEvaluator) -> bool:
    return (
        not evaluator.needs_cpu
        and needs_of(evaluator).depth <= DEEPEST_STACK
        and all(len(table.layout.arrays.parts) <= MOST_PARTS for table in evaluator.tables)
    )


def _device_s(device: Device, speeds: Speeds, items: list[Item], unfolded: Unfolded) -> float:
    """Estimate the time of a rule's work. Each tile of one side is run with each of the other."""
    batch, own, other = unfolded.batch, unfolded.own_rows, unfolded.other_rows
    room = (device.budget_bytes - sum(item.size for item in items)) / (2 * STREAMS)
    own_tiles, other_tiles = (
        max(math.ceil(count * flat_bytes(rows.shape[1]) / room), 1) if room > 0 else 1
        for count, rows in ((own, batch.own), (other, batch.other))
    )  # with no room at all the task fails at once, which tells the user why
    return (
        own_tiles * other_tiles * speeds.start_s
        + sum(item.size for item in items if not device.has(item)) / speeds.bytes_per_s
        + (own * other_tiles + other * own_tiles) / speeds.rows_per_s
        + unfolded.pairs / speeds.pairs_per_s
    )


class Gpu(Accelerator):
    def __init__(
        self, devices: Sequence[Device], *, always: bool, cores: int = 1, tile_rows: int = 1 << 18
    ) -> None:
        """Unless it is `always`, a task goes to the devices only if each of them, going by its
        `speeds`, would be done sooner than so many `cores`."""
        self.devices, self._always, self._tile_rows = devices, always, tile_rows
        self._cores, measured = cores, [d.speeds for d in devices if d.speeds and not always]
        self._least_work = min((each.least_pairs(cores) for each in measured), default=0)
        self.lanes = [
            lane for lanes in zip(*(d.lanes for d in devices), strict=True) for lane in lanes
        ]
        self.fallbacks = Counter[str]()  # by reason
        self._free: queue.SimpleQueue[Lane] = queue.SimpleQueue()
        for lane in self.lanes:
            self._free.put(lane)
        self._next_warning = 0.0

    @property
    def working(self) -> list[Device]:
        return [device for device in self.devices if not device.is_retired]

    @property
    def lane_count(self) -> int:
        return len(self.lanes)

    @property
    def has_evicted(self) -> bool:
        return any(device.evictions for device in self.working)

    def takes(self, view: View, evaluator: RuleEvaluator, unfolded: Unfolded, layer: int) -> bool:
        rows, on_cpu = unfolded.own_rows + unfolded.other_rows, evaluator.rows_of_work(unfolded)
        if on_cpu < self._least_work or not self.working or not can_count(evaluator):
            return False
        if evaluator.plan.sorts_buckets:
            return self._always and unfolded.pairs <= _MOST_PAIRS_PER_SORTED_ROW * rows
        if self._always:
            return True
        elects = layer and evaluator.join.settings["form"][0] >= EQUALITY
        if elects and evaluator.is_open[unfolded.batch.subjects].mean() > _MOST_IN_VIOLATION:
            return False
        items = self._items(view, [evaluator])
        return all(
            device.speeds
            and _device_s(device, device.speeds, items, unfolded)
            < device.speeds.cpu_s(on_cpu, self._cores)
            for device in self.working
        )

    def count(
        self, view: View, evaluator: RuleEvaluator, unfolded: Unfolded, places: Array, out: Array
    ) -> Array:
        lane, started = self._lane(), time.perf_counter()
        try:
            if not lane.device.is_retired:
                with lane.current():
                    counting = Counting(lane, view, evaluator, unfolded)
                    return counting.count(places, self._tile_rows, out)
        except MemoryError as error:
            self.fallbacks["memory"] += 1
            lane.device.drop()
            if time.monotonic() >= self._next_warning:
                self._next_warning = time.monotonic() + _WARNING_EVERY_S
                log.warning("%s is out of memory (%s); the CPU takes over", lane.device.name, error)
        except Exception as error:  # CuPy has no common class, and CUDA's errors stay for good
            self.fallbacks["error"] += 1
            lane.device.is_retired = True
            log.error(
                "%s failed (%s), and is not used again until a restart", lane.device.name, error
            )
        finally:
            lane.busy_s += time.perf_counter() - started
            if not lane.device.is_retired or not self.working:
                self._free.put(lane)
        return np.ones(len(places), np.bool_)

    def _lane(self) -> Lane:
        while (lane := self._free.get()).device.is_retired and self.working:
            pass
        return lane

    def forget_batches(self, view: View) -> None:
        for device in self.working:
            device.drop(lambda name: isinstance(name, tuple) and name[0] is view.token)

    def needs(self, view: View, evaluators: Iterable[RuleEvaluator]) -> frozenset[Hashable]:
        likely = [
            j for j in evaluators if self._always or (j.stars[1:] and not j.plan.sorts_buckets)
        ]
        return frozenset(item.name for item in self._items(view, likely))

    def memory(self, view: View, evaluators: Iterable[RuleEvaluator]) -> scheduler.Memory:
        """Describe the devices to the scheduler, as the one with the smallest budget."""
        device = min(self.working or self.devices, key=lambda device: device.budget_bytes)
        items = self._items(view, evaluators)
        data = {i.name: scheduler.Datum(i.size, i.size * device.has(i)) for i in items}
        return scheduler.Memory(device.budget_bytes, data)

    def evict_last(self, names: Sequence[Hashable]) -> None:
        for device in self.working:
            device.evict_last(names)

    def _items(self, view: View, evaluators: Iterable[RuleEvaluator]) -> list[Item]:
        evaluators = [evaluator for evaluator in evaluators if can_count(evaluator)]
        return [
            item for evaluator in evaluators for item in attribute_items(view, needs_of(evaluator))
        ]
