"""Finds the source of a message, and has it turned into updates."""

import logging
import math
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

import msgspec

from ...storage.errors import InputError
from ...storage.messages.timestamps import zone_named
from ...storage.messages.updates import payload_of
from .device_clocks import DeviceClocks
from .followed import Followed
from .formats import (
    Command,
    Format,
    Memory,
    Message,
    Record,
    Refusal,
    Subscription,
    Update,
    format_named,
)
from .mapping import Mapper, names_in
from ...storage.messages.quantities import CLOCK_ERROR
from .settings import Source
from .topics import Pattern, split_share

# While one of these is not set, a source has the fingerprint that it has without that setting.
_UNSET = {"each": None, "quality": None, "good": None, "transient": None, "rebirth": False}

log = logging.getLogger("starclean")


class Route(NamedTuple):
    number: int  # of its source, from 1
    source: Source
    format: Format
    patterns: list[Pattern]
    mapper: Mapper
    fingerprint: str  # under other settings, a retained message is news again

    @property
    def name(self) -> str:
        """It stays the same when the source's other settings change."""
        return f"{self.source.format} {self.source.topic}"


class Outcome(NamedTuple):
    """What a message becomes. No list of updates has two readings of one attribute."""

    messages: Sequence[bytes] = ()
    historical: Sequence[bytes] = ()  # lists of updates for the clean stream alone
    commands: Sequence[Command] = ()
    refusal: str | None = None  # why it is rejected, although the rest of this holds
    untimed: Collection[str] = ()  # the attributes that are of now, by their arrival alone


class SettingError(InputError):
    """Has the name of a source's setting, and what is wrong with it."""


def route_of(number: int, source: Source) -> Route:
    """Raises SettingError."""
    setting = "format"
    try:
        form, setting = format_named(source.format), "topic"
        if not (topic := source.topic or form.TOPIC):
            raise InputError('is needed, as in topic = "plant/{room}/{sensor}/temp"')
        if not topic.isprintable():
            raise InputError("holds a control character")
        share, unshared = split_share(topic)
        patterns = [
            Pattern(share + each) for each in (form.patterns(unshared) if unshared else [""])
        ]
        setting = "zone"
        if source.zone:
            zone_named(source.zone)
    except ValueError as error:
        raise SettingError(setting, str(error)) from None
    for setting, cause in _faults(source, form, patterns):
        raise SettingError(setting, cause)
    settings = {k: v for k, v in msgspec.to_builtins(source).items() if _UNSET.get(k, ...) != v}
    fingerprint = f"{zlib.crc32(msgspec.json.encode(settings))}"
    return Route(number, source, form, patterns, Mapper(source), fingerprint)


def _faults(source: Source, form: Format, patterns: list[Pattern]) -> Iterator[tuple[str, str]]:
    if source.id and not form.TAKES_ID:
        yield "id", f"cannot be set for {source.format}, whose edges rest on its own ids"
    for setting, names in ("rename", source.rename.values()), ("attrs", source.attrs):
        if "id" in names:
            yield setting, "cannot make an attribute called `id`; the setting `id` names the vertex"
    for name in names_in(source.value):
        if name not in patterns[0].names:
            yield "value", f"names {{{name}}}, which `topic` does not capture"
    for setting in ("time_unit", "time_format"):
        if getattr(source, setting) and not source.time:
            yield setting, "needs `time`, the name of the field"
    if source.good is not None and not source.quality:
        yield "good", "needs `quality`, the name of the field"
    for setting, only in ("each", "plain"), ("rebirth", "sparkplug"):
        if getattr(source, setting) and source.format != only:
            yield setting, f"is only for the format {only}"
    for setting in ("scale", "offset"):
        if not all(map(math.isfinite, getattr(source, setting).values())):
            yield setting, "must hold finite numbers"


class Router:
    def __init__(
        self,
        sources: Sequence[Source] = (),
        memory: Memory | None = None,
        clocks: DeviceClocks | None = None,
    ) -> None:
        self.routes = [route_of(number, source) for number, source in enumerate(sources, 1)]
        self.memory, self.clocks = memory or Memory(), clocks or DeviceClocks()
        self._by_name = {route.name: route for route in reversed(self.routes)}
        self.followed = Followed(self.memory, [*self._by_name])

    @property
    def filters(self) -> list[str]:
        return [pattern.filter for route in self.routes for pattern in route.patterns]

    def find(self, topic: str) -> tuple[Route, dict[str, str]] | None:
        """The first source that fits takes a message."""
        for route in self.routes:
            for pattern in route.patterns:
                if (captures := pattern.captures(topic)) is not None:
                    return route, captures
        owner = self.followed.owner_of(topic)
        return (self._by_name[owner], {}) if owner else None

    def read(
        self,
        topic: str,
        payload: bytes,
        is_retained: bool = False,
        seen: list[Record] | None = None,
        *,
        is_queued: bool = False,
    ) -> Outcome:
        """The message's records are added to `seen`. Raises InputError."""
        if not (found := self.find(topic)):
            return Outcome()
        route, captures = found
        if not (payload or getattr(route.format, "TAKES_EMPTY", False)):
            return Outcome()  # it only clears a retained message
        source = route.source
        message = Message(topic, payload, captures, source, self.memory, is_retained, is_queued)
        try:
            outcome = self._outcome(route, message, [] if seen is None else seen)
        except Exception as error:
            self.memory.settle(keep=False)
            if isinstance(error, InputError):
                raise
            # The broker would send it again after a crash, and so for ever.
            log.exception("source %d has failed on a message", route.number)
            raise InputError(f"it is not as {route.source.format} has it") from None
        self.memory.settle(keep=True)
        return outcome

    def _outcome(self, route: Route, message: Message, seen: list[Record]) -> Outcome:
        current, historical, commands, subscriptions, refusal = [], [], [], [], None
        untimed = set[str]()
        for part in route.format.read(message):
            if isinstance(part, Record):
                seen.append(part)
                updates = route.mapper.updates(part, message, self.clocks)
                (historical if part.is_historical else current).append((updates, True))
                is_kept = message.is_retained or part.is_cached or part.is_historical
                if not (is_kept or "ts" in updates[0]):
                    untimed.update(updates[0]["attrs"])
            elif isinstance(part, Subscription):
                self.followed.propose(part, route.name)
                subscriptions.append(part)
            elif isinstance(part, Command):
                commands.append(part)
            elif isinstance(part, Refusal):
                refusal = part.reason
            else:
                current.append(([part], False))
        lists = [[*map(payload_of, _in_steps(parts))] for parts in (current, historical)]
        for subscription in subscriptions:
            self.followed.take(subscription, route.name)
        return Outcome(lists[0], lists[1], commands, refusal, untimed)


def _in_steps(parts: Iterable[tuple[list[Update], bool]]) -> Iterator[list[Update]]:
    """Each part has some updates, and says whether the first of them is a record's."""
    step, written = [], dict[str, set[str]]()
    for updates, is_record in parts:
        if is_record:
            vertex, names = updates[0]["id"], updates[0]["attrs"].keys()
            if not written.setdefault(vertex, set()).isdisjoint(names - {CLOCK_ERROR}):
                yield step
                step, written = [], {vertex: set()}
            written[vertex].update(names)
        step += updates
    if step:
        yield step
