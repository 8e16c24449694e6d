"""The daemon's main loop: messages from the inbox to the worker, and its other jobs in between."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import Executor
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

from ..storage.errors import InputError
from .alarms.desk import Desk
from .config import Config, Mqtt, restart_needed_for
from .control import Outcome
from .footprint import give_back_free_memory
from .health import Health
from .home_assistant.topics import is_announcement
from .intake import Delivery
from .monitoring.metrics import Metrics
from .monitoring.sd_notify import notify, notify_reloading
from .mqtt.inbox import Inbox, Received, acknowledge
from .rulebook import Rulebook
from .session import Session
from .worker import Obstacle

_IDLE_COMMIT_S = 0.2  # how long tidying waits for a commit that it could ride on
_LONGEST_RUN_S = 1  # of commits that overlap, during which the other jobs wait
_SHOWN_TOPIC = 200

Result = TypeVar("Result")

log = logging.getLogger("starclean")


class Service:
    def __init__(
        self, config: Config, desk: Desk, thread: Executor, health: Health, metrics: Metrics
    ) -> None:
        self._config, self._thread, self._health = config, thread, health
        self._desk, self._worker = desk, desk.worker
        self._inbox = Inbox()
        # What has been evaluated and is not durable yet, by the batch that the worker got.
        self._unacknowledged: deque[list[Received]] = deque()
        self._reread: Callable[[], Config] | None = None  # set when a reload is due
        self._askers: list[asyncio.Future[Outcome]] = []  # for the outcome of that reload
        self._obstacle: Obstacle | None = None  # the last that was reported
        self._jobs, self._is_stopping, self._followed_revision = 0, False, 0
        metrics.queue_depth.set_function(lambda: len(self._inbox))

    def reload(self, reread: Callable[[], Config]) -> asyncio.Future[Outcome]:
        """The outcome is that of a reload which reads the files after this call."""
        self._reread = reread
        self._askers.append(outcome := asyncio.get_running_loop().create_future())
        return outcome

    @asynccontextmanager
    async def running(self, settings: Mqtt) -> AsyncIterator[Session]:
        """Serve during the body. After it, finish what was taken in and say goodbye."""
        filters = self._config.all_filters
        session = self._session = Session(
            settings, filters, self._worker, self._inbox, self._health
        )
        self._topics, self._own_topics = settings.own_topics[:2], settings.own_topics[2:]
        self._speak_to_devices()
        loop, has_work = asyncio.get_running_loop(), self._inbox.has_work
        self._desk.wake = lambda: loop.is_closed() or loop.call_soon_threadsafe(has_work.set)
        async with asyncio.TaskGroup() as tasks:
            working = tasks.create_task(self._work())
            helpers = [*map(tasks.create_task, (session.stay_up(), self._beat()))]
            yield session
            notify(STOPPING=1)
            self._is_stopping = True
            session.stop_taking()
            self._inbox.has_work.set()
            await working
            self._desk.close()
            await session.flush()
            for helper in helpers:
                helper.cancel()
        await asyncio.to_thread(self._desk.historian.flush)
        await self._handle([])  # so that what was delivered is not sent again

    async def _beat(self) -> None:
        stats = self._worker.stats
        while True:
            progress = self._jobs, stats.centres_matched, stats.subjects_judged
            self._health.beat(progress if self._inbox.is_engine_busy else None)
            self._session.beat()
            await asyncio.sleep(self._health.beat_every_s)

    async def _work(self) -> None:
        inbox, worker, store = self._inbox, self._worker, self._worker.store
        while (inbox and not worker.obstacle) or not self._is_stopping:
            if self._reread and not worker.has_uncommitted:
                await self._reload(self._reread)
            elif self._askers and worker.obstacle:
                text = f"the daemon will reload once it can write again: {worker.obstacle.cause}"
                askers, self._askers = self._askers, []
                _tell(askers, Outcome("postponed", text))
            if self._desk.errands:
                await self._on_engine(self._desk.run_errands)
            if worker.is_review_due:
                await self._on_engine(worker.review)
            if self._desk.historian.needs_engine and not worker.has_uncommitted:
                await self._on_engine(self._desk.historian.attend)
            if worker.is_survey_due and not self._is_stopping:
                await self._on_engine(worker.reclaim)
            if worker.rule_warnings.are_due:
                await self._on_engine(worker.renew_warnings)
            if worker.obstacle or self._health.connection_error:
                worker.idle_clock.hold()
            elif not (inbox or self._is_stopping) and worker.is_deadline_due:
                await self._on_engine(worker.wait)
            self._report(worker.obstacle)
            if worker.obstacle:
                self._session.keep_outbox_moving()
                is_freeing = worker.obstacle.kind == "store" and store.has_chores
                await asyncio.sleep(0 if is_freeing else _IDLE_COMMIT_S)
            elif not inbox:
                self._session.take_again()
                with suppress(TimeoutError):
                    async with asyncio.timeout(0 if self._desk.errands else _IDLE_COMMIT_S):
                        await inbox.has_work.wait()
                if not inbox:
                    inbox.has_work.clear()
                worker.idle_clock.rest()
            undelivered = store.last_outgoing - self._session.delivered
            if inbox or worker.obstacle or store.has_chores or store.outbox_depth > undelivered:
                await (self._handle([]) if worker.obstacle else self._handle_run())

    async def _handle_run(self) -> None:
        """Handle a batch. While more are waiting, each is evaluated during the last one's sync."""
        inbox, following, end_s = self._inbox, None, time.monotonic() + _LONGEST_RUN_S
        while following is None or self._worker.is_syncing:
            batch = inbox.take(following)
            is_wanted = self._desk.errands or self._reread or time.monotonic() > end_s
            await self._handle(batch, following := [] if is_wanted else inbox.peek())
        if time.monotonic() > end_s:
            give_back_free_memory()

    async def _handle(self, batch: list[Received], following: Sequence[Received] = ()) -> None:
        deliveries, truth, router = [], self._topics[1], self._worker.router
        unmatched = []
        for message in batch:
            levels, fingerprint = f"{message.topic}/", ""
            if not levels.startswith(self._topics):
                if levels.startswith(self._own_topics) or is_announcement(message.topic):
                    continue
                if not (found := router.find(message.topic)):
                    unmatched.append(message.topic)
                    continue
                fingerprint = found[0].fingerprint
            deliveries.append(
                Delivery(
                    message.topic, message.payload, message.is_retained, levels.startswith(truth),
                    message.oversize, fingerprint,
                )
            )  # fmt: skip
        if unmatched:
            self._health.metrics.unmatched.inc(len(unmatched))
            more = f", nor {len(unmatched) - 1:,} more" * (len(unmatched) > 1)
            log.warning("no source takes a message on %s%s", unmatched[0][:_SHOWN_TOPIC], more)
        if deliveries or not self._unacknowledged:
            self._unacknowledged.append([])
        self._unacknowledged[-1] += batch  # a broker must get its receipts in order
        payloads = [message.payload for message in following]
        await self._on_engine(self._worker.handle, deliveries, self._session.delivered, payloads)
        self._speak_to_devices()

    def _speak_to_devices(self) -> None:
        """Send the sources' commands, and follow the topics that devices have announced."""
        while self._worker.commands:
            self._session.send_command(*self._worker.commands.pop(0))
        if (followed := self._worker.router.followed).revision != self._followed_revision:
            self._followed_revision = followed.revision
            self._session.follow(followed.filters)

    async def _on_engine(self, job: Callable[..., Result], *arguments: Any) -> Result:
        self._inbox.is_engine_busy, self._jobs = True, self._jobs + 1
        result = await asyncio.get_running_loop().run_in_executor(self._thread, job, *arguments)
        self._inbox.is_engine_busy = False
        while len(self._unacknowledged) > self._worker.uncommitted_batches:
            acknowledge(self._unacknowledged.popleft())
        # Publish and read before the engine goes on. Each system call and each step of an LMDB
        # cursor lets go of the GIL, and beside a busy engine waits long to get it back.
        await self._session.catch_up()
        return result

    def _report(self, obstacle: Obstacle | None) -> None:
        if (obstacle and obstacle.kind) == (self._obstacle and self._obstacle.kind):
            return
        self._obstacle = obstacle
        self._session.refresh()
        if obstacle:
            log.error("input is paused, and waits at the broker: %s", obstacle.cause)
        else:
            log.info("there is room again: input is resumed")

    async def _reload(self, reread: Callable[[], Config]) -> None:
        askers, self._askers, self._reread = self._askers, [], None
        notify_reloading()
        outcome = await self._on_engine(self._reload_now, reread)
        self._session.refresh()
        notify(READY=1)
        _tell(askers, outcome)

    def _reload_now(self, reread: Callable[[], Config]) -> Outcome:
        worker, before = self._worker, self._worker.store.seq
        try:
            config = reread()
        except InputError as error:
            self._health.keep_settings(error)
            return Outcome("refused", str(error))
        self._health.settings_error, worker.limits = None, config.limits
        try:
            rulebook = Rulebook.read(config)
        except InputError as error:
            self._health.keep_rules(error)
            return Outcome("refused", str(error))
        worker.use(rulebook)
        self._health.rules_error = None
        text = f"reloaded: {len(rulebook.rules)} rules, {worker.store.seq - before} events"
        log.info("%s", text)
        if worker.rule_warnings.are_due:
            worker.renew_warnings()
        warnings = [*worker.warnings, *worker.model_errors.values(), *self._health.more_warnings()]
        if settings := restart_needed_for(self._config, config):
            warnings.append(f"a change to {', '.join(settings)} takes a restart")
            log.warning("%s", warnings[-1])
        return Outcome("reloaded", text, warnings)


def _tell(askers: list[asyncio.Future[Outcome]], outcome: Outcome) -> None:
    for asker in askers:
        if not asker.cancelled():
            asker.set_result(outcome)
