"""The messages that the broker can never take: their files, and what is published instead."""

import hashlib
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from ..storage.disk.store import Outgoing
from ..storage.files import sync

_REPORTS = "out/set_aside"
_NAME = re.compile(r"event-[0-9]{1,20}|message-[0-9a-f]{16}")
# For events and for other messages each, so that a flood of readings pushes out no event.
_MOST_FILES, _MOST_BYTES = 1000, 64 << 20
_LONGEST_FIELD = 200


class Kept(NamedTuple):
    name: str
    bytes: int
    ts: float


class SetAside:
    """A folder beside the store's file. One thread may keep messages while others read."""

    def __init__(self, store: Path) -> None:
        self._folder = store / "set-aside"
        self._sizes: dict[str, dict[str, int]] = {}  # by kind and then by name, oldest first

    def listing(self) -> list[Kept]:
        """Oldest first."""
        found = (self.find(path.stem) for path in self._folder.glob("*.json"))
        return sorted(filter(None, found), key=lambda kept: kept.ts)

    def find(self, name: str) -> Kept | None:
        if _NAME.fullmatch(name):
            with suppress(OSError):
                facts = self._path(name).stat()
                return Kept(name, facts.st_size, facts.st_mtime)
        return None

    def read(self, name: str) -> bytes | None:
        if _NAME.fullmatch(name):
            with suppress(OSError):
                return self._path(name).read_bytes()
        return None

    def keep(self, name: str, payload: bytes) -> bool:
        """Put it on disk, and tell whether it is new there. Raises OSError."""
        if self.read(name) == payload:
            return False
        self._folder.mkdir(exist_ok=True)
        self._make_room(name, len(payload))
        unfinished = self._folder / "unfinished"
        unfinished.write_bytes(payload)
        sync(unfinished)
        unfinished.replace(self._path(name))
        sync(self._folder)
        return True

    def _make_room(self, name: str, size: int) -> None:
        if (kind := name.partition("-")[0]) not in self._sizes:
            self._sizes[kind] = {k.name: k.bytes for k in self.listing() if k.name.startswith(kind)}
        sizes = self._sizes[kind]
        sizes.pop(name, None)
        while sizes and (len(sizes) >= _MOST_FILES or sum(sizes.values()) + size > _MOST_BYTES):
            self._path(oldest := next(iter(sizes))).unlink(missing_ok=True)
            del sizes[oldest]
        sizes[name] = size

    def _path(self, name: str) -> Path:
        return self._folder / f"{name}.json"


def stand_ins(message: Outgoing) -> tuple[str, list[Outgoing]]:
    """Return its name, and what can be published in its place, the most telling first."""
    fields: dict[str, Any] = {}
    with suppress(msgspec.DecodeError):
        fields = msgspec.json.decode(message.payload, type=dict)
    if "seq" in fields:
        name, topic = f"event-{fields['seq']}", message.topic
        least = {"seq": fields["seq"], "set_aside": name}
        fields = {
            field: value
            for field, value in fields.items()
            if len(msgspec.json.encode(value)) <= _LONGEST_FIELD
        }
        brief = {field: fields[field] for field in ("type", "state", "ts") if field in fields}
        forms = [(topic, fields | least), (topic, brief | least), (_REPORTS, least)]
    else:
        digest = hashlib.sha256(message.topic.encode() + message.payload).hexdigest()
        least = {"set_aside": (name := f"message-{digest[:16]}")}
        facts = {"topic": message.topic[:_LONGEST_FIELD], "bytes": len(message.payload)}
        forms = [(_REPORTS, facts | least), (_REPORTS, least)]
    return name, [Outgoing(topic, msgspec.json.encode(form)) for topic, form in forms]
