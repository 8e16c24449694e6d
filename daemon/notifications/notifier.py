"""Starts and stops the couriers as the configuration says, and tells how they are doing."""

import hashlib
import logging
import time
from collections import Counter
from contextlib import suppress
from typing import TYPE_CHECKING, Self

from ...storage.archive.episodes import Position
from ...storage.disk.store import Store
from ...storage.errors import InputError, nearest_hint, printable
from ...storage.messages.timestamps import zone_named
from ..alarms.desk import Desk
from .channel import Channel
from .courier import Courier
from .settings import Alertmanager, Destination, Notify, names_of
from .urls import url_of

if TYPE_CHECKING:
    from ..config import Config
    from ..monitoring.metrics import Metrics

FOLDER = "notifications"

_KEPT_S = 7 * 86_400  # a crash may be followed by a long stop
_PATIENCE_AT_THE_END_S = 2

log = logging.getLogger("starclean")


def channel_to(name: str, destination: Destination, config: "Config") -> Channel:
    """Raises InputError."""
    zone = zone_named(config.time.zone)
    try:
        if isinstance(destination, Alertmanager):
            from .alerts import Alerts

            return Alerts(destination, url_of(destination), zone)
        try:
            from .messages import Messages
        except ImportError:
            cause = "[[notify]] needs the notify extra: pip install 'starclean[notify]'"
            raise InputError(cause) from None
        assert isinstance(destination, Notify)
        return Messages(destination, url_of(destination), zone)
    except InputError as error:
        raise InputError(printable(f"{name}: {error}")) from None


def channels_of(config: "Config") -> dict[str, Channel]:
    """Return them by name. Raises InputError."""
    named = zip(names_of(config.destinations), config.destinations, strict=True)
    return {name: channel_to(name, destination, config) for name, destination in named}


def least_kept_s(config: "Config") -> float:
    """How long the history must keep a violation that has closed."""
    return _KEPT_S if config.destinations else 0


class Notifier:
    """Make it before the engine sends its first event."""

    def __init__(self, channels: dict[str, Channel], store: Store, metrics: "Metrics") -> None:
        self._store, self._metrics = store, metrics
        self._couriers: dict[str, Courier] = {}  # by their files; is replaced, and never changed
        self._desk: Desk | None = None
        self._logged: list[str] = []
        self._use(channels)
        metrics.destinations_failing.set_function(
            lambda: sum(bool(courier.problems) for courier in self._couriers.values())
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """A delivery that hangs is left behind, and made again after the next start."""
        self.stop()
        deadline_s = time.monotonic() + _PATIENCE_AT_THE_END_S
        for courier in self._couriers.values():
            courier.join(max(deadline_s - time.monotonic(), 0))

    def start(self, desk: Desk) -> None:
        self._desk = desk
        for courier in self._couriers.values():
            courier.start(desk)
        self.warnings()

    def stop(self) -> None:
        for courier in self._couriers.values():
            courier.stop()

    def reloaded(self, config: "Config") -> "Config":
        """Take up its destinations, on the engine's thread. Raises InputError."""
        self._use(channels_of(config))
        if self._desk:
            self._desk.historian.least_kept_s = least_kept_s(config)
        return config

    def problems(self) -> list[str]:
        return [problem for courier in self._couriers.values() for problem in courier.problems]

    def warnings(self) -> list[str]:
        """A warning is logged when it is first given."""
        rules = {rule.name: rule for rule in self._desk.worker.rulebook.rules} if self._desk else {}
        found = []
        for courier in self._couriers.values() if rules else ():
            settings = courier.channel.settings
            for name in [*(settings.rules or ()), *settings.except_rules]:
                if name not in rules:
                    hint = nearest_hint(name, rules)
                    found.append(
                        printable(f"{courier.name} names `{name}`, which is no rule{hint}")
                    )
            if not any(settings.takes(name, rule.severity) for name, rule in rules.items()):
                found.append(f"{courier.name} will be told nothing, as no rule passes its settings")
        for warning in (each for each in found if each not in self._logged):
            log.warning("%s", warning)
        self._logged = found
        return found

    def _use(self, channels: dict[str, Channel]) -> None:
        folder, couriers, seen = self._store.path / FOLDER, {}, Counter[str]()
        position = Position(self._store.notes["id"], self._store.seq)
        for name, channel in channels.items():
            seen[identity := _identity(channel.settings)] += 1
            file = f"{identity}-{seen[identity]}.json.gz"
            if courier := self._couriers.get(file):
                courier.change(name, channel)
            couriers[file] = courier or Courier(
                name, channel, folder / file, position, self._metrics
            )
            self._metrics.notifications_sent.labels(name)
            self._metrics.notification_failures.labels(name)
        for file in self._couriers.keys() - couriers.keys():
            self._couriers[file].stop(for_good=True)
        self._couriers = couriers
        with suppress(OSError):
            for path in folder.glob("*.json.gz"):
                if path.name not in couriers:
                    path.unlink()
        if self._desk:
            for courier in couriers.values():
                courier.start(self._desk)


def _identity(destination: Destination) -> str:
    """It is made of what the configuration spells out, and of no secret from elsewhere."""
    text = destination.name or destination.url or destination.url_file
    return f"{destination.table}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"
