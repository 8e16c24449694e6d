"""What a format gets and gives. Each is a module with the names of `Format`."""

import importlib
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, cast

import msgspec

from ...storage.memory.values import Value
from .payloads import Fields
from .settings import Source

Update = dict[str, Any]

_EMPTY: Mapping[str, Any] = MappingProxyType({})


class Memory:
    """What formats must remember between messages. It is committed with their updates."""

    def __init__(self, saved: dict[str, bytes] | None = None) -> None:
        self._saved = {} if saved is None else saved
        self._decoded: dict[str, Any] = {}
        self._pending: dict[str, Any] = {}
        self._changes: dict[str, bytes | None] = {}

    def get(self, key: str) -> Any:
        """Return a value or None. Do not change it in place."""
        if key in self._pending:
            return self._pending[key]
        if key not in self._decoded and key in self._saved:
            self._decoded[key] = msgspec.msgpack.decode(self._saved[key])
        return self._decoded.get(key)

    def keys_from(self, start: str) -> list[str]:
        return [key for key in self._saved if key.startswith(start)]

    def put(self, key: str, value: Any) -> None:
        """The value must survive MessagePack unchanged. None forgets the key."""
        self._pending[key] = value

    def settle(self, *, keep: bool) -> None:
        """End a message. One that is rejected changes nothing."""
        for key, value in self._pending.items() if keep else ():
            saved = None if value is None else msgspec.msgpack.encode(value)
            if saved != self._saved.get(key):
                self._changes[key] = saved
                self._decoded.pop(key, None)
                self._saved.pop(key, None)
                self._saved.update({key: saved} if saved else {})
        self._pending = {}

    def take_changes(self) -> dict[str, bytes | None]:
        changes, self._changes = self._changes, {}
        return changes


class Message(NamedTuple):
    topic: str
    payload: bytes  # never empty, unless the format has TAKES_EMPTY
    captures: dict[str, str]
    source: Source
    memory: Memory
    is_retained: bool = False
    is_queued: bool = False  # it may have waited long at the broker


class Record(NamedTuple):
    """What a message says of one vertex. The source's settings then apply to it."""

    id: str
    fields: Fields
    label: str | list[str] | None = None
    ts: int | None = None  # in Unix nanoseconds, as the device gave it, however wrong
    errors: Mapping[str, str | int] = _EMPTY  # why some fields, which are null, have no reading
    device: str | None = None  # the vertex that it has an `on` edge to
    context: Mapping[str, Value | None] = _EMPTY  # fields for templates and `time` alone
    sent_ts: int | None = None  # the message's own time, which shows best if the clock is right
    is_cached: bool = False  # like a retained message, it may be of any age
    is_historical: bool = False  # it goes out on the clean stream, and is not applied
    nulls_are_errors: bool = True  # else a null only removes its attribute


class Subscription(NamedTuple):
    """The source takes this MQTT filter too from now on, or no longer. It has no captures."""

    filter: str
    is_wanted: bool = True


class Command(NamedTuple):
    """A message to a device. It is sent once, and may be lost."""

    topic: str
    payload: bytes


class Refusal(NamedTuple):
    """The message is rejected, but the parts that come with this hold, and so does the memory."""

    reason: str


Part = Record | Update | Subscription | Command | Refusal


class Format(Protocol):
    TOPIC: str | None  # the default of `topic`
    TAKES_ID: bool  # False if its own edges rest on the ids that it makes
    # With TAKES_EMPTY = True, it also gets the empty payloads that clear a retained message.

    def patterns(self, topic: str) -> list[str]:
        """Return the topic patterns for a source's `topic`. Raises InputError."""
        ...

    def read(self, message: Message) -> Iterable[Part]:
        """Give records, oldest first, and updates that are to be applied as they are.

        Raises InputError. Gives nothing for a message that carries no data.
        """
        ...


def format_named(name: str) -> Format:
    return cast(Format, importlib.import_module(f"{__package__}.{name}"))
