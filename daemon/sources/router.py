"""Finds the source of a message, and has it turned into updates."""

import logging
import math
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import msgspec

from ...storage.errors import InputError
from ...storage.messages.timestamps import zone_named
from ...storage.messages.updates import payload_of
from .formats import Format, Memory, Message, Record, Update, format_named
from .mapping import Mapper, names_in
from .settings import Source
from .topics import Pattern

log = logging.getLogger("starclean")


class Route(NamedTuple):
    number: int  # of its source, from 1
    source: Source
    format: Format
    patterns: list[Pattern]
    mapper: Mapper
    fingerprint: str  # under other settings, a retained message is news again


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
        patterns, setting = [*map(Pattern, form.patterns(topic))], "zone"
        if source.zone:
            zone_named(source.zone)
    except ValueError as error:
        raise SettingError(setting, str(error)) from None
    for setting, cause in _faults(source, form, patterns):
        raise SettingError(setting, cause)
    fingerprint = f"{zlib.crc32(msgspec.json.encode(source))}"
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
    for setting in ("scale", "offset"):
        if not all(map(math.isfinite, getattr(source, setting).values())):
            yield setting, "must hold finite numbers"


class Router:
    def __init__(self, sources: Sequence[Source] = (), memory: Memory | None = None) -> None:
        self.routes = [route_of(number, source) for number, source in enumerate(sources, 1)]
        self.memory = memory or Memory()

    @property
    def filters(self) -> list[str]:
        return [pattern.filter for route in self.routes for pattern in route.patterns]

    def find(self, topic: str) -> tuple[Route, dict[str, str]] | None:
        """The first source that fits takes a message."""
        for route in self.routes:
            for pattern in route.patterns:
                if (captures := pattern.captures(topic)) is not None:
                    return route, captures
        return None

    def messages(self, topic: str, payload: bytes, seen: list[Record] | None = None) -> list[bytes]:
        """Return lists of updates, of which none has two readings of one attribute.

        The message's records are added to `seen`. Raises InputError.
        """
        if not (found := self.find(topic)) or not payload:  # that only clears a retained message
            return []
        route, captures = found
        try:
            parts = route.format.read(Message(topic, payload, captures, route.source, self.memory))
            if seen is not None:
                parts = [*parts]
                seen += [part for part in parts if isinstance(part, Record)]
            messages = [*map(payload_of, _in_steps(route.mapper, parts, captures))]
        except Exception as error:
            self.memory.settle(keep=False)
            if isinstance(error, InputError):
                raise
            # The broker would send it again after a crash, and so for ever.
            log.exception("source %d has failed on a message", route.number)
            raise InputError(f"it is not as {route.source.format} has it") from None
        self.memory.settle(keep=True)
        return messages


def _in_steps(
    mapper: Mapper, parts: Iterable[Record | Update], captures: dict[str, str]
) -> Iterator[list[Update]]:
    step, written = [], dict[str, set[str]]()
    for part in parts:
        if not isinstance(part, Record):
            step.append(part)
            continue
        vertex, *others = mapper.updates(part, captures)
        if not written.setdefault(vertex["id"], set()).isdisjoint(part.fields):
            yield step
            step, written = [], {vertex["id"]: set()}
        written[vertex["id"]].update(part.fields)
        step += [vertex, *others]
    if step:
        yield step
