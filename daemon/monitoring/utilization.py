"""The metrics on how the engine uses the machine. They are read at a scrape, also during a step."""

from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from ...pipeline.execution.stages import Stages
from ...pipeline.gpu.backend import Gpu
from ...pipeline.memory_limit import reserve_bytes, tightest_room
from ...pipeline.planner.bundles import Mode
from ...pipeline.stats import Stats

_FALLBACKS = ("start", "memory", "error")


class Utilization:
    def __init__(self) -> None:
        self.stats = Stats()
        self.stages: Stages | None = None  # None between two engines
        self.gpu: Gpu | None = None

    def collect(self) -> Iterator[Metric]:
        stats, stages, gpu = self.stats, self.stages, self.gpu
        tables = list(stages.catalogue.tables.values()) if stages else []
        devices, lanes = (gpu.devices, gpu.lanes) if gpu else ([], [])
        mode = stages.catalogue.mode if stages else Mode.GREEDY

        busy_s = {"cpu": stats.cpu_s, "gpu": sum(lane.busy_s for lane in lanes)}
        yield _counter("processor_busy_seconds", "Time that the engine works.", busy_s, "processor")
        spent_s = dict(stats.operators_s)
        yield _counter("operator_seconds", "Time spent in each operator.", spent_s, "operator")
        pieces, rows = stages.pool.backlog() if stages else (0, 0)
        yield _gauge("task_queue_depth", "Pieces of cross-star tasks queued or running.", pieces)
        yield _gauge("task_queue_rows", "The work in those pieces.", rows)
        modes = {known.name.lower(): known == mode for known in Mode}
        yield _gauge("bundling_mode", "1 for the present mode.", modes, "mode")
        yield _gauge("bundles", "Bundles of stars, each with a table.", len(tables))
        yield _counter("rebundlings", "Times that stars were bundled afresh.", stats.rebundlings)

        yield _counter("model_calls", "Calls that no cache answered.", stats.model_calls)
        yield _counter("model_failures", "Those that failed.", stats.model_failures)

        room = tightest_room().free_bytes
        yield _gauge("memory_room_bytes", "Memory that the process may still take.", room)
        yield _gauge("memory_reserve_bytes", "The room at which input pauses.", reserve_bytes())
        size = stages.buffers.size_bytes if stages else 0
        yield _gauge("table_bytes", "Size of the tables' rows, wherever they are.", size)
        resident = {
            "host": stages.buffers.resident_bytes if stages else 0,
            "device": sum(device.taken_bytes for device in devices),
        }
        yield _gauge("resident_bytes", "What counts against the budget.", resident, "memory")
        evictions = {"host": stats.evictions, "device": sum(d.evictions for d in devices)}
        yield _counter("evictions", "Evictions to stay within the budget.", evictions, "memory")
        yield _counter("spilled_bytes", "Rows written to the spill file.", stats.spilled_bytes)
        yield _counter("reloaded_bytes", "Rows read back from it.", stats.reloaded_bytes)
        moved = {
            "to_device": sum(lane.sent_bytes for lane in lanes),
            "to_host": sum(lane.received_bytes for lane in lanes),
        }
        yield _counter("transferred_bytes", "Traffic with the GPUs.", moved, "direction")
        yield _gauge("gpu_devices", "GPUs in use.", len(gpu.working) if gpu else 0)
        fallbacks = {reason: gpu.fallbacks[reason] if gpu else 0 for reason in _FALLBACKS}
        yield _counter("gpu_fallbacks", "Times that the CPU had to step in.", fallbacks, "reason")


def _family(kind: Any, name: str, meaning: str, values: Any, label: str) -> Metric:
    if not label:
        return kind(f"starclean_{name}", meaning, value=values)
    family = kind(f"starclean_{name}", meaning, labels=[label])
    for text, value in values.items():
        family.add_metric([text], value)
    return family


def _counter(
    name: str, meaning: str, values: float | Mapping[str, float], label: str = ""
) -> Metric:
    return _family(CounterMetricFamily, name, meaning, values, label)


def _gauge(name: str, meaning: str, values: float | Mapping[str, float], label: str = "") -> Metric:
    return _family(GaugeMetricFamily, name, meaning, values, label)
