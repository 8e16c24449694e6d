"""The standing events, read from the store a page at a time. The engine is not held up."""

import base64
from typing import Any, Literal, NamedTuple

import msgspec

from ...pipeline.state.announced import Event, vertices_of
from ...storage.disk.records import encode
from ...storage.disk.store import Store
from ...storage.errors import InputError

_READ_AT_ONCE, _MOST_READ = 500, 20_000
_BEFORE_DIGESTS = b"\xfe"  # the keys that were too long come last, whatever they are for
_MOST_BYTES = 4 << 20


class Query(NamedTuple):
    type: Literal["violation", "fix", "prediction"] | None
    rule: str | None
    search: str
    after: str
    limit: int

    @property
    def prefix(self) -> bytes:
        """The start of the keys that can pass."""
        parts = [self.type, self.rule] if self.type != "fix" and self.rule else [self.type]
        return b"\x93" + b"".join(map(encode, parts)) if self.type else b""

    def admits(self, event: Event) -> bool:
        return (
            self.type in (None, event["type"])
            and (not self.rule or self.rule in event.get("rules", [event.get("rule")]))
            and any(self.search.casefold() in name.casefold() for name in vertices_of(event))
        )


def page_of_state(store: Store, query: Query) -> dict[str, Any]:
    """A page can be short, or empty, and still have a `next`: a request's work is bounded."""
    events, first_seq, size, prefix = [], None, 0, query.prefix
    key, is_at_end = max(_key_of(query.after), prefix), False
    for _ in range(_MOST_READ // _READ_AT_ONCE):
        seq, found = store.standing_after(key, _READ_AT_ONCE)
        first_seq, is_at_end = seq if first_seq is None else first_seq, len(found) < _READ_AT_ONCE
        for next_key, saved in found:
            if next_key < _BEFORE_DIGESTS and not next_key.startswith(prefix):
                key, is_at_end = _BEFORE_DIGESTS, False
                break
            if query.admits(event := msgspec.msgpack.decode(saved)):
                if len(events) == query.limit or size > _MOST_BYTES:
                    return _page(store, first_seq, events, key)
                events.append(event)
                size += len(saved)
            key = next_key
        if is_at_end:
            break
    return _page(store, first_seq, events, None if is_at_end else key)


def _page(store: Store, seq: int | None, events: list[Event], key: bytes | None) -> dict[str, Any]:
    following = key and base64.urlsafe_b64encode(key).decode().rstrip("=")
    return {"store": store.notes["id"], "seq": seq, "events": events, "next": following}


def _key_of(cursor: str) -> bytes:
    try:
        key = base64.b64decode(cursor + "=" * (-len(cursor) % 4), "-_", validate=True)
    except ValueError:
        key = b"?"
    if key and (key[0] not in b"\x93\xfe\xff" or len(key) > 255):
        raise InputError("`after` must be the `next` of an earlier page")
    return key
