"""Starts the daemon's parts in order, and stops them on a signal."""

import asyncio
import gc
import logging
import signal
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import msgspec

from ..pipeline.warmup import warm_up
from ..storage.disk.environment import DATA
from ..storage.disk.store import Store
from ..storage.errors import InputError, StoreError
from .alarms.desk import Desk
from .archive.historian import Historian
from .archive.recorder import warm_up_recorder
from .config import Config, Mqtt
from .control import answering, listening
from .footprint import release_libraries, set_up_allocators
from .health import Health
from .home_assistant.announcer import announcing
from .monitoring.logs import set_log_format
from .monitoring.metrics import Metrics
from .mqtt.credentials import read_credentials
from .notifications.notifier import Notifier, channels_of, least_kept_s
from .rulebook import Rulebook
from .service import Service
from .session import first_error, subscription_notes
from .signals import STOP_SIGNALS, is_reload_due
from .web.start import serving
from .worker import Worker

log = logging.getLogger("starclean")


class Ports(NamedTuple):
    mqtt: int
    http: int | None


Companion = Callable[[Ports], Awaitable[None]]


def run(
    config: Config, companion: Companion | None = None, reread: Callable[[], Config] | None = None
) -> None:
    """Serve until a signal comes, or until `companion` returns. A reload calls `reread`."""
    set_log_format(config.log.format)
    set_up_allocators()
    read_credentials(config.mqtt)
    channels = channels_of(config)
    folder, metrics, http_port = Path(config.store.path), Metrics(), None
    health = Health(config.mqtt, metrics)
    if not (folder / DATA).exists():
        Rulebook.read(config)  # so that a first try with bad rules leaves nothing behind
    with ExitStack() as parts:
        store = parts.enter_context(Store(folder))
        listener = parts.enter_context(listening(folder))
        rulebook = _rulebook(config, store, health)
        thread = parts.enter_context(ThreadPoolExecutor(1, "starclean-engine"))
        metrics.watch_disk(folder)
        if address := config.http.address:
            web = parts.enter_context(serving(config, health, *address))
            http_port, reread = web.port, web.renewing(reread or (lambda: config))
            store.leave_word(str(http_port))
        warm_up()
        if config.history.days:
            warm_up_recorder()
        release_libraries()
        gc.freeze()  # or each full collection looks through all of numba
        historian = parts.enter_context(Historian(store, config.history, least_kept_s(config)))
        health.more_problems.append(lambda: historian.problems)
        metrics.history_size.set_function(lambda: historian.size_bytes)
        metrics.history_failing.set_function(lambda: bool(historian.problems))
        notifier = parts.enter_context(Notifier(channels, store, metrics))
        health.more_problems.append(notifier.problems)
        health.more_warnings = notifier.warnings
        worker = Worker(
            store,
            rulebook,
            limits=config.limits,
            metrics=metrics,
            tuning=config.engine.tuning(folder),
            notes=subscription_notes(config.filters, store.notes),
            sources=config.sources,
            clean_prefix=config.mqtt.prefix if config.clean.publish else None,
            historian=historian,
        )
        desk = Desk(worker, historian)
        log.info("%d rules, %d events so far", len(rulebook.rules), store.seq)
        service = Service(config, desk, thread, health, metrics)

        async def serve() -> None:
            reload = partial(
                service.reload, lambda: notifier.reloaded(reread() if reread else config)
            )
            stop = _take_signals(reload)
            async with AsyncExitStack() as stack:
                await stack.enter_async_context(answering(listener, reload, desk.act))
                settings = await _with_broker(config.mqtt, stack)
                health.begin(desk)
                session = await stack.enter_async_context(service.running(settings))
                await stack.enter_async_context(announcing(config, desk, session, health))
                notifier.start(desk)
                stack.callback(notifier.stop)
                await _until(stop, companion, Ports(settings.port, http_port))

        try:
            asyncio.run(serve())
        except ExceptionGroup as errors:
            if isinstance(error := first_error(errors), InputError | StoreError | BrokenPipeError):
                raise error from None
            raise
    log.info("stopped")


def _rulebook(config: Config, store: Store, health: Health) -> Rulebook:
    """A slip in a rule file may lie unnoticed until a power cut, and must not end the service."""
    try:
        return Rulebook.read(config)
    except InputError as error:
        if not (kept := Rulebook.kept_in(store.notes, config)):
            raise
        health.keep_rules(error)
        return kept


def _take_signals(reload: Callable[[], object]) -> asyncio.Event:
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    for number in STOP_SIGNALS:
        loop.add_signal_handler(number, stop.set)
    loop.add_signal_handler(signal.SIGHUP, reload)
    if is_reload_due():
        reload()
    return stop


async def _with_broker(settings: Mqtt, stack: AsyncExitStack) -> Mqtt:
    if not settings.embedded:
        return settings
    from .mqtt.embedded_broker import embedded_broker

    port = await stack.enter_async_context(embedded_broker(settings.host, settings.port))
    log.info("embedded broker on %s:%d, open to all who reach it", settings.host, port)
    return msgspec.structs.replace(settings, port=port)


async def _until(stop: asyncio.Event, companion: Companion | None, ports: Ports) -> None:
    async def accompany() -> None:
        if companion:
            await companion(ports)
            stop.set()

    async with asyncio.TaskGroup() as tasks:
        task = tasks.create_task(accompany())
        await stop.wait()
        task.cancel()
