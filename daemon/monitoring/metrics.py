"""The Prometheus metrics."""

import bisect
import dataclasses
import itertools
import math
import shutil
from pathlib import Path
from typing import Any

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)
from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.utils import floatToGoString

from ...pipeline.engine import Engine
from ...pipeline.gpu.backend import Gpu
from ...pipeline.rules.syntax import TRUTH
from ...pipeline.stats import Stats
from ...storage.disk.store import Store
from ...storage.memory.reclaim import size_of
from ...storage.messages.limits import Limits
from ..intake import Intake
from .utilization import Utilization

_SECONDS = (0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30)
_STAGES = ("decode", "apply", "stage1", "stage2", "chase", "commit")
_OBSTACLES = ("disk", "store", "outbox", "memory")


class _StepSeconds:
    """A histogram for one thread. The library's takes two locks, which a small step would feel."""

    def __init__(self) -> None:
        self._counts, self._sum = [0] * (len(_SECONDS) + 1), 0.0

    def observe(self, seconds: float) -> None:
        self._counts[bisect.bisect_left(_SECONDS, seconds)] += 1
        self._sum += seconds

    def collect(self) -> list[Metric]:
        bounds, counts = map(floatToGoString, (*_SECONDS, math.inf)), self._counts.copy()
        buckets = [*zip(bounds, itertools.accumulate(counts), strict=True)]
        name = "starclean_step_seconds"
        return [HistogramMetricFamily(name, "Time of a step.", buckets, self._sum)]


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.utilization = Utilization()
        self.registry.register(self.utilization)

        def metric(kind: Any, name: str, meaning: str, *labels: str, **options: Any) -> Any:
            return kind(f"starclean_{name}", meaning, labels, registry=self.registry, **options)

        self._messages = metric(Counter, "messages_received", "MQTT messages handled.")
        self._received = metric(Counter, "updates_received", "Updates applied or rejected.")
        self._applied = metric(Counter, "updates_applied", "Updates committed, late ones too.")
        self._rejected = metric(Counter, "updates_rejected", "Rejected messages, one each.")
        self._skipped = metric(Counter, "retained_skipped", "Retained messages seen before.")
        self._future = metric(Counter, "future_updates", "Updates whose ts was not believed.")
        self.clock_errors = metric(Counter, "clock_errors", "Readings from a wrong device clock.")
        self._historical = metric(Counter, "historical_messages", "Messages of past readings.")
        self._events = metric(Counter, "events", "Events committed.")
        self._limits = metric(Counter, "chase_round_limits", "Chase phases that hit the limit.")
        self._violations = metric(Gauge, "violations_open", "Open violations.", "rule")
        self._fixes = metric(Gauge, "fixes_applied", "Standing fixes, by first rule.", "rule")
        self._predictions = metric(Gauge, "predictions_open", "Undecided predictions.", "rule")
        self._outbox = metric(Gauge, "outbox_depth", "Events that the broker may not have yet.")
        self._outbox_limit = metric(Gauge, "outbox_limit", "The depth at which input pauses.")
        self._store = metric(Gauge, "store_size_bytes", "Size of the store's file.")
        self._used = metric(Gauge, "store_used_bytes", "The part of that file in use.")
        self._store_limit = metric(Gauge, "store_limit_bytes", "The use at which input pauses.")
        self._disk_free = metric(Gauge, "disk_free_bytes", "Room on the store's disk.")
        self._disk_size = metric(Gauge, "disk_size_bytes", "Size of the store's disk.")
        self.history_size = metric(Gauge, "history_size_bytes", "Size of the history's files.")
        self.history_failing = metric(Gauge, "history_failing", "1 while it cannot be written.")
        self._graph = metric(Gauge, "graph_bytes", "Estimated memory of the graph, with waste.")
        paused = metric(Gauge, "input_paused", "1 while there is no room for input.", "reason")
        self.reclaims = metric(Counter, "reclaims", "Times that deleted data was reclaimed.")
        self.healthy = metric(Gauge, "healthy", "0 while the engine is stuck.")
        self.rules_loaded = metric(Gauge, "rules_loaded", "0 while the rule files are unusable.")
        self._commit = metric(Histogram, "commit_seconds", "Time of a commit.", buckets=_SECONDS)
        self.step_seconds = _StepSeconds()
        self.registry.register(self.step_seconds)
        self.queue_depth = metric(Gauge, "queue_depth", "Messages waiting for the engine.")
        self.connected = metric(Gauge, "mqtt_connected", "1 while subscribed at the broker.")
        self.stalled = metric(Gauge, "output_stalled", "1 while the broker takes no events.")
        self.refusals = metric(Gauge, "mqtt_refusals", "Filters and statuses that are refused.")
        self.timeouts = metric(Counter, "mqtt_timeouts", "Times that an answer was lost.")
        self.set_aside = metric(Counter, "messages_set_aside", "Messages the broker cannot take.")
        self.unmatched = metric(Counter, "messages_unmatched", "Messages that no source takes.")
        self.notifications_sent = metric(
            Counter, "notifications_sent", "Deliveries.", "destination"
        )
        self.notification_failures = metric(
            Counter, "notification_failures", "Deliveries that failed.", "destination"
        )
        self.destinations_failing = metric(Gauge, "destinations_failing", "Those with a problem.")
        self.busy = metric(Counter, "busy_seconds", "Time spent working.", "stage")

        self._busy = {stage: self.busy.labels(stage) for stage in _STAGES}
        self._paused = {reason: paused.labels(reason) for reason in _OBSTACLES}
        self._by_rule: dict[tuple[str, str], Any] = {}
        self._stats = Stats()

    def follow(self, engine: Engine) -> None:
        """Show this engine and its rules from now on."""
        self.utilization.stats, self.utilization.stages = engine.stats, engine.stages
        gpu = engine.stages.tuning.gpu
        self.utilization.gpu = gpu if isinstance(gpu, Gpu) else None
        names = [evaluator.rule.name for evaluator in engine.stages.evaluators]
        gauges = {"violation": self._violations, "fix": self._fixes}
        wanted = [("fix", TRUTH), *((kind, name) for name in names for kind in gauges)]
        wanted += [("prediction", rule.name) for rule in engine.rules if rule.predicts]
        gauges["prediction"] = self._predictions
        for kind, name in self._by_rule.keys() - wanted:
            gauges[kind].remove(name)
        self._by_rule = {(kind, name): gauges[kind].labels(name) for kind, name in wanted}

    def watch_disk(self, folder: Path) -> None:
        def usage(part: str) -> float:
            try:
                return getattr(shutil.disk_usage(folder), part)
            except OSError:
                return math.nan

        self._disk_free.set_function(lambda: usage("free"))
        self._disk_size.set_function(lambda: usage("total"))

    def count_intake(self, messages: int, intake: Intake) -> None:
        applied, rejected = intake.batch.updates, intake.rejected
        self._messages.inc(messages)
        self._received.inc(applied + rejected)
        self._applied.inc(applied)
        self._rejected.inc(rejected)
        self._skipped.inc(intake.skipped)
        self._future.inc(intake.future)
        self._historical.inc(len(intake.historical))

    def count_decoding(self, elapsed_s: float) -> None:
        self._busy["decode"].inc(elapsed_s)

    def time_commit(self, waited_s: float, write_s: float) -> None:
        self._commit.observe(write_s)
        self._busy["commit"].inc(waited_s)

    def count_events(self, events: int) -> None:
        self._events.inc(events)

    def show_state(self, engine: Engine, store: Store, limits: Limits, paused: str | None) -> None:
        for (kind, rule), count in engine.announced.counts.items():
            if count and (kind, rule) not in self._by_rule:  # a fix of an earlier rule file
                self._by_rule[kind, rule] = self._fixes.labels(rule)
            if gauge := self._by_rule.get((kind, rule)):
                gauge.set(count)
        self._outbox.set(store.outbox_depth)
        self._outbox_limit.set(limits.outbox_events)
        self._store.set(store.size_bytes)
        self._used.set(store.used_bytes)
        self._store_limit.set(limits.store_mb << 20)
        self._graph.set(size_of(store.graph))
        for reason, gauge in self._paused.items():
            gauge.set(reason == paused)
        before, now = self._stats, dataclasses.replace(engine.stats)
        self._stats = now
        self._limits.inc(now.round_limits - before.round_limits)
        earlier_s = before.busy_s()
        for stage, busy_s in now.busy_s().items():
            self._busy[stage].inc(max(0.0, busy_s - earlier_s[stage]))

    def summary(self) -> dict[str, Any]:
        """The figures of `starclean status`."""

        def values(metric: Any) -> dict[str, int]:
            samples = metric.collect()[0].samples
            return {sample.labels.get("rule", ""): int(sample.value) for sample in samples}

        return {
            "queue": values(self.queue_depth)[""],
            "updates_applied": values(self._applied)[""],
            "messages_rejected": values(self._rejected)[""],
            "messages_unmatched": values(self.unmatched)[""],
            "messages_set_aside": values(self.set_aside)[""],
            "violations": values(self._violations),
            "fixes": values(self._fixes),
            "predictions": values(self._predictions),
        }
