"""Keeps the entities in step with the board, on a thread of its own.

Each round works out what the broker should hold, and sends what differs from what it does hold.
"""

import asyncio
import logging
import threading
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from contextlib import asynccontextmanager
from functools import partial

import aiomqtt
import msgspec

from ...storage.errors import InputError, StoreError, printable
from ..alarms.board import Board, Violation
from ..alarms.decisions import UnavailableError
from ..alarms.desk import Desk
from ..archive.queries import reading_episodes
from ..config import Config, Mqtt
from ..health import Health
from ..session import Session, first_error
from .entities import Entities, Messages, problem_of
from .link import Link, linked
from .roster import NOTE, Reading, Roster, clean_values, existing
from .topics import Entity, Home

_ROUND_S, _VALUES_EVERY_S, _REST_FOR_EACH_SECOND = 1, 5, 50
_FIRST_RETRY_S, _LONGEST_RETRY_S, _FAREWELL_S = 1, 60, 5
_REPEATS_S = 3, 30  # after a configuration, where the broker retains nothing
_MOST_CLOSED = 2000  # that a round looks at

log = logging.getLogger("starclean")


@asynccontextmanager
async def announcing(
    config: Config, desk: Desk, session: Session, health: Health
) -> AsyncIterator[None]:
    """Announce during the body, and remove what other settings have announced."""
    roster = msgspec.convert(desk.worker.store.notes.get(NOTE, {}), Roster)
    if not (config.home_assistant.discovery or roster.homes):
        yield
        return
    repeat_status = partial(asyncio.get_running_loop().call_soon_threadsafe, session.refresh)
    announcer = Announcer(config, desk, session, repeat_status, roster, health.version)
    health.more_problems.append(lambda: [*announcer.problems.copy().values()])
    stop = threading.Event()
    thread = threading.Thread(
        target=lambda: asyncio.run(announcer.run(stop)), name="starclean-ha", daemon=True
    )
    thread.start()
    try:
        yield
    finally:
        stop.set()
        await asyncio.to_thread(thread.join, _FAREWELL_S)


class Announcer:
    def __init__(
        self, config: Config, desk: Desk, session: Session, repeat_status: Callable[[], object],
        roster: Roster, version: str,
    ) -> None:  # fmt: skip
        self._settings, self._desk, self._session = config.home_assistant, desk, session
        self._repeat_status, self._roster, self._saving = repeat_status, roster, asyncio.Lock()
        self._home = Home.of(self._settings.prefix, config.mqtt.prefix)
        self._entities = Entities(self._home, f"{config.mqtt.prefix}/status", version)
        self._devices = dict(roster.devices[: self._settings.max_devices])
        self._seq = desk.worker.store.seq if roster.seq is None else roster.seq
        self._readings: dict[str, dict[str, Reading]] = {}
        self._values_due_s = 0.0
        self._basis: tuple[object, ...] = ()  # of `_wanted`
        self._wanted: dict[Entity, Messages] = {}
        self.problems: dict[str, str] = {}  # by the job that has it

    async def run(self, stop: threading.Event) -> None:
        async with asyncio.TaskGroup() as tasks:
            jobs = [tasks.create_task(self._remove_former())]
            if self._settings.discovery:
                failure = "Home Assistant is not kept up to date"
                jobs.append(tasks.create_task(self._retry(self._home, "ha", failure, self._keep)))
            await asyncio.to_thread(stop.wait)
            for job in jobs:
                job.cancel()

    async def _remove_former(self) -> None:
        for home, _ in self._roster.homes:
            if home != self._home or not self._settings.discovery:
                failure = "the former entities in Home Assistant are not removed yet"
                await self._retry(home, "hx", failure, partial(self._remove, home))

    async def _remove(self, home: Home, link: Link, _: Mqtt) -> None:
        await self._clear(link, home, dict(self._roster.homes)[home], {})
        await self._save(home, [])
        log.info("removed the entities of Home Assistant under %s", home.prefix)

    async def _retry(
        self, home: Home, job: str, failure: str, work: Callable[[Link, Mqtt], Awaitable[None]]
    ) -> None:
        """Do some work on a link, and begin it again until it ends well."""
        retry_s = _FIRST_RETRY_S
        while True:
            if not (settings := self._session.usable_settings):
                await asyncio.sleep(_ROUND_S / 4)
                continue
            started_s, cause = time.monotonic(), None
            try:
                async with linked(settings, home, job) as link:
                    await work(link, settings)
            except* aiomqtt.MqttError as errors:
                topics = f"{home.prefix}/+/{home.node}/#"
                hint = f"may the client {settings.client_id}-{job} read and write {topics}?"
                cause = f"{first_error(errors)} ({hint})"
            except* (InputError, StoreError, UnavailableError) as errors:
                cause = str(first_error(errors))
            except* Exception as errors:
                log.exception("%s", failure)
                cause = repr(first_error(errors))
            if cause is None:
                return self._report(job, None)
            if time.monotonic() - started_s > _LONGEST_RETRY_S:
                retry_s = _FIRST_RETRY_S
            await asyncio.sleep(retry_s)
            if self._session.usable_settings is settings:  # else the broker itself was lost
                self._report(job, f"{failure}: {cause}")
                retry_s = min(2 * retry_s, _LONGEST_RETRY_S)

    def _report(self, job: str, problem: str | None) -> None:
        if not problem:
            self.problems.pop(job, None)
            return
        if job not in self.problems:
            log.warning("%s", printable(problem))
        self.problems[job] = printable(problem)

    async def _keep(self, link: Link, settings: Mqtt) -> None:
        home, births, repeats_s = self._home, 0, list[float]()
        while True:
            emptied, link.emptied = link.emptied, set()
            wanted = await asyncio.to_thread(self._survey, emptied)
            announced = dict(self._roster.homes).get(home, [])
            await self._save(home, [*announced, *wanted])
            configs = {home.topic(entity, "config"): each.config for entity, each in wanted.items()}
            states = {home.topic(entity, "state"): each.state for entity, each in wanted.items()}
            is_born, births = link.births > births, link.births
            held = {} if is_born else link.held
            new_configs = _differing(configs, held)
            # With its state retained first, a new entity is never seen without one.
            await link.send(_differing(states, held) | new_configs)
            if new_configs and not settings.retain:
                repeats_s = sorted({*repeats_s[:1], *(time.monotonic() + s for s in _REPEATS_S)})
            if repeats_s and repeats_s[0] < time.monotonic():
                del repeats_s[0]
                self._repeat_status()
                await link.send(states)
            await self._clear(link, home, announced, configs | states)
            await self._save(home, wanted)
            self._report("ha", None)
            await asyncio.sleep(_ROUND_S)

    async def _clear(
        self, link: Link, home: Home, entities: Iterable[Entity], kept: Mapping[str, bytes]
    ) -> None:
        """This also clears what the broker retains from a store that was lost or replaced."""
        known = (home.topic(entity, kind) for entity in entities for kind in ("config", "state"))
        topics = sorted({*known, *link.held}.difference(kept))
        if configs := {topic: b"" for topic in topics if topic.endswith("/config")}:
            await link.send(configs)
            await asyncio.sleep(_ROUND_S)  # an entity that is still there logs an empty state
        await link.send({topic: b"" for topic in topics if topic not in configs})

    async def _save(self, home: Home, entities: Iterable[Entity]) -> None:
        async with self._saving:
            homes = dict(self._roster.homes) | {home: sorted({*entities})}
            roster = Roster(homes=[(each, some) for each, some in homes.items() if some])
            if self._settings.discovery:
                roster = Roster([*self._devices.items()], roster.homes, self._seq)
            if (roster.devices, roster.homes) == (self._roster.devices, self._roster.homes):
                return
            note = {NOTE: msgspec.to_builtins(roster)}
            keep = partial(self._desk.worker.keep_notes, note)
            if not await asyncio.to_thread(self._desk.on_engine, keep):
                raise UnavailableError("the store cannot be written")
            self._roster = roster

    def _survey(self, emptied: set[str]) -> dict[Entity, Messages]:
        """Return the entities that there should be. This waits for the engine."""
        board, by_device = self._desk.board(), defaultdict[str, list[Violation]](list)
        for alarm in board.alarms:
            for violation in alarm.violations:
                by_device[violation.vertex].append(violation)
        devices = self._admitted(board, by_device, emptied)
        if self._settings.clean_values:
            self._renew_readings(devices)
        self._devices = {name: [*self._readings.get(name, ())] for name in devices}
        is_full = len(devices) == self._settings.max_devices
        left_out = len(by_device.keys() - devices) if is_full else 0
        problem = (
            f"{left_out:,} devices with violations have no entity in Home Assistant; "
            f"`home_assistant.max_devices` is {len(devices):,}"
        )
        self._report("bound", problem if left_out and devices else None)
        if (basis := (board, self._devices, self._readings)) != self._basis:
            self._basis, self._wanted = basis, dict(self._entities.of_summary(board, left_out))
            for name in devices:
                violations, readings = by_device.get(name, []), self._readings.get(name, {})
                self._wanted.update(self._entities.of_device(name, violations, readings))
        return self._wanted

    def _admitted(
        self, board: Board, faulty: Mapping[str, object], emptied: set[str]
    ) -> dict[str, list[str]]:
        """Those that have entities keep them, and the most urgent get the room that is left.

        Home Assistant empties the configuration of a device that a person deletes there.
        """
        most, topic = self._settings.max_devices, self._home.topic
        kept = [
            name
            for name in self._devices
            if not (emptied and topic(problem_of(name), "config") in emptied)
        ]
        closed, seq = self._closed(board) if len(kept) < most else ([], board.position.seq)
        names = [*dict.fromkeys([*kept, *faulty, *closed])][: 2 * most]
        if names:
            names = self._desk.on_engine(lambda: existing(self._desk.worker.engine, names))
        self._seq = seq
        return {name: self._devices.get(name, []) for name in names[:most]}

    def _closed(self, board: Board) -> tuple[list[str], int]:
        """Name the devices whose violations came and went between two rounds."""
        if board.position.seq <= self._seq:
            return [], self._seq
        with reading_episodes(self._desk.historian.folder) as episodes:
            found = episodes.closed_violations(self._seq, board.position.seq, _MOST_CLOSED)
        seq = found[-1].first["seq"] if len(found) == _MOST_CLOSED else board.position.seq
        return [episode.first["subject"] for episode in found], seq

    def _renew_readings(self, devices: Mapping[str, list[str]]) -> None:
        if time.monotonic() < self._values_due_s and devices.keys() == self._readings.keys():
            return

        def read() -> float:
            started_s = time.thread_time()
            self._readings = clean_values(self._desk.worker.engine, devices)
            return time.thread_time() - started_s

        rest_s = _REST_FOR_EACH_SECOND * self._desk.on_engine(read)
        self._values_due_s = time.monotonic() + max(_VALUES_EVERY_S, rest_s)


def _differing(wanted: Mapping[str, bytes], held: Mapping[str, bytes]) -> dict[str, bytes]:
    return {topic: payload for topic, payload in wanted.items() if held.get(topic) != payload}
