"""How the daemon is doing, for systemd, the health checks and `starclean status`."""

import logging
import time
from collections.abc import Callable, Hashable
from importlib.metadata import version
from typing import Any

import msgspec

from ..pipeline.activity import activity, named
from ..storage.errors import InputError
from .alarms.desk import Desk
from .config import Mqtt
from .monitoring.metrics import Metrics
from .monitoring.sd_notify import notify, watchdog_s
from .monitoring.watch import watch
from .worker import Worker

_MOST_MUTES_SHOWN = 20
_LONG_STEP_S = 5
_PATIENCE_S = 120  # as the unit's WatchdogSec
_PATIENCE_WITH_WORK_S, _LEAST_WORKING_SHARE = 3600, 0.2

log = logging.getLogger("starclean")


class Health:
    """The event loop writes it, and any thread reads it."""

    def __init__(self, settings: Mqtt, metrics: Metrics) -> None:
        self._broker, self.metrics = f"{settings.host}:{settings.port}", metrics
        self._started_s = self._alive_s = self._progress_s = time.monotonic()
        self._last_beat = self._started_s, time.process_time()
        self._watchdog_s, self._progress, self._told = watchdog_s(), None, ""
        self._patience_s = self._watchdog_s or _PATIENCE_S
        self.beat_every_s = min(1.0, self._patience_s / 4)
        self.version = version("starclean")
        self.worker: Worker | None = None  # these two, once the graph is evaluated
        self.desk: Desk | None = None
        self.more_problems: list[
            Callable[[], list[str]]
        ] = []  # of parts that have their own threads
        self.more_warnings: Callable[[], list[str]] = list
        self.connection_error: str | None = "connecting"
        self.stall: str | None = None  # why events do not leave
        self.deafness: str | None = None  # why no update can come, though there is a connection
        self.broker_problems: list[str] = []  # these two are replaced, and never changed
        self.broker_warnings: list[str] = []
        self.rules_error: str | None = None
        self.settings_error: str | None = None
        metrics.healthy.set_function(lambda: not self.is_stuck)
        metrics.connected.set_function(lambda: self.connection_error is None)
        metrics.stalled.set_function(lambda: self.stall is not None)
        metrics.rules_loaded.set_function(lambda: not (self.rules_error or self.settings_error))

    def begin(self, desk: Desk) -> None:
        self._alive_s, self.desk, self.worker = time.monotonic(), desk, desk.worker
        notify(READY=1)

    def keep_rules(self, error: InputError) -> None:
        # The lines after the first point at the place, which a log cannot.
        self.rules_error = str(error).partition("\n")[0]
        log.error("keeping the last good rules: %s", self.rules_error)

    def keep_settings(self, error: InputError) -> None:
        self.settings_error = f"nothing was reloaded, and the next start will fail: {error}"
        log.error("%s", self.settings_error)

    def beat(self, progress: Hashable) -> None:
        """`progress` is None while the engine is idle, and else changes between its kernels.

        One kernel can take long. A restart would only meet the same message again, so an engine
        that keeps a core busy gets more time than one that is blocked.
        """
        (before_s, cpu_before_s), now_s = self._last_beat, time.monotonic()
        self._last_beat = now_s, time.process_time()
        is_working = self._last_beat[1] - cpu_before_s > _LEAST_WORKING_SHARE * (now_s - before_s)
        if has_progressed := progress is None or progress != self._progress:
            self._progress_s = now_s
        if has_progressed or (is_working and now_s - self._progress_s < _PATIENCE_WITH_WORK_S):
            self._alive_s = now_s
            if self._watchdog_s:
                notify(WATCHDOG=1)
        self._progress = progress
        if (line := "; ".join(self.problems) or f"online at {self._broker}") != self._told:
            self._told = line
            notify(STATUS=line)

    @property
    def is_stuck(self) -> bool:
        return self.worker is not None and time.monotonic() - self._alive_s > self._patience_s

    @property
    def hindrances(self) -> list[str]:
        """Why updates are not being taken, or events are not being delivered."""
        if not self.worker:
            return ["starting"]
        obstacle, idle_s = self.worker.obstacle, time.monotonic() - self._alive_s
        found = [
            self.is_stuck and f"the engine has made no progress for {idle_s:.0f} s",
            self.connection_error and f"broker {self._broker}: {self.connection_error}",
            obstacle and f"input is paused: {obstacle.cause}",
            self.deafness,
            self.stall and f"output is stalled: {self.stall}",
        ]
        return [text for text in found if text]

    @property
    def hold_up(self) -> str | None:
        """Say which rules make the present step a long one, in words that do not change."""
        if not (watch.busy and watch.step_s > _LONG_STEP_S):
            return None
        return "a step is taking long" + (f" for {named(watch.rules)}" if watch.rules else "")

    @property
    def problems(self) -> list[str]:
        rules = self.rules_error and f"the last good rules are running: {self.rules_error}"
        models = [*self.worker.model_errors.values()] if self.worker else []
        return [
            *self.hindrances,
            *([f"the engine has been {watch.busy}"] if self.hold_up else []),
            *models,
            *self.broker_problems,
            *(problem for more in self.more_problems for problem in more()),
            *filter(None, [rules, self.settings_error]),
        ]

    def status(self) -> dict[str, Any]:
        status = {
            "version": self.version,
            "ready": not self.hindrances,
            "stalled": self.stall is not None,
            "problems": self.problems,
            "uptime_s": round(time.monotonic() - self._started_s),
            "broker": self._broker,
        }
        if worker := self.worker:
            store = worker.store
            status |= {"store": store.notes["id"], "seq": store.seq, "outbox": store.outbox_depth}
            warnings = [*self.broker_warnings, *worker.warnings, *self.more_warnings()]
            warnings += activity.warnings.values()
            if (busy := watch.busy) and not self.hold_up:
                warnings.append(f"the engine's steps are slow, and it has been {busy}")
            status |= {"store_bytes": store.used_bytes, "warnings": warnings}
            status |= {**self.metrics.summary()}
            mutes = [d for d in worker.decisions.values() if d.until and not d.is_over(time.time())]
            status["mutes"] = msgspec.to_builtins(mutes[:_MOST_MUTES_SHOWN])
            status["history_bytes"] = self.desk.historian.size_bytes if self.desk else 0
            rules = worker.rulebook.rules
            status["severities"] = {rule.name: rule.severity for rule in rules if not rule.predicts}
        return status
