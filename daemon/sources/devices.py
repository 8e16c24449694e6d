"""What the ready-made formats share: names, shapes and times."""

import functools
import re
from collections.abc import Mapping
from datetime import UTC
from typing import Any

import msgspec

from ...storage.errors import InputError
from ...storage.messages.timestamps import read_time, zone_named
from .device_clocks import is_unset
from .formats import Memory, Record, Update
from .payloads import Fields, decoded, flattened

LONGEST_NAME = 1024  # of one that many records repeat
_GAP = re.compile(r"[\W_]+|(?<=[a-z0-9])(?=[A-Z])")
_STATES = {"online": True, "true": True, "offline": False, "false": False}


@functools.lru_cache(4096)
def _snake(name: str) -> str:
    words = re.sub(r"\W", "", _GAP.sub("_", name).lower()).strip("_")
    return words if words[:1].isalpha() else f"_{words}"


def snake(name: str) -> str:
    """DewPoint gives dew_point, and PM2.5 pm2_5, which a rule can name without backticks."""
    return _snake(name) if len(name) < 200 else _snake.__wrapped__(name)


def fields_of(content: dict[Any, Any], renames: Mapping[str, str] | None = None) -> Fields:
    """Flatten an object, and give its fields their names. `renames` is by the snake name."""
    fields: Fields = {}
    for key, value in flattened(content).items():
        name = snake(key)
        name = renames.get(name, name) if renames else name
        if fields.setdefault(name, value) != value:
            raise InputError(f"two fields of the payload are both called `{name[:100]}`")
    return fields


def also_called(fields: Fields, names: Mapping[str, str]) -> Fields:
    """Give some fields their common names as well."""
    return {common: fields[own] for own, common in names.items() if own in fields} | fields


def on_change(online: bool) -> Fields:
    """The fields of a device that sends a reading only when it changes."""
    return {"online": online, "reports_on_change": True}


def as_object(content: Any, what: str = "the payload") -> dict[str, Any]:
    if not isinstance(content, dict) or not all(isinstance(key, str) for key in content):
        raise InputError(f"{what} is not a JSON object")
    return content


def as_text(content: Any, what: str) -> str:
    """Read a name, which may be written as an integer."""
    if type(content) not in (str, int) or not (text := str(content)):
        raise InputError(f"{what} is missing, or is not text")
    if len(text) > LONGEST_NAME:
        raise InputError(f"{what} is longer than {LONGEST_NAME} characters")
    if re.search("[\0\ud800-\udfff]", text):
        raise InputError(f"{what} holds a character that is not allowed")
    return text


def as_objects(content: Any, what: str) -> list[dict[str, Any]]:
    if not isinstance(content, list):
        raise InputError(f"{what} is missing, or is not a list")
    return [as_object(each, f"an item of {what}") for each in content]


def shaped(payload: bytes, shape: Any, what: str) -> Any:
    try:
        return msgspec.json.decode(payload, type=shape)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"the payload is not {what}: {str(error)[:200]}") from None


def is_online(payload: bytes) -> bool:
    content = decoded(payload)
    state = content.get("state") if isinstance(content, dict) else content
    if not isinstance(state, str | bool) or str(state).lower() not in _STATES:
        raise InputError("the payload says neither online nor offline")
    return _STATES[str(state).lower()]


def is_first(memory: Memory, key: str) -> bool:
    """It is true only once for each key."""
    if memory.get(key):
        return False
    memory.put(key, True)
    return True


def ts_in(content: Mapping[str, Any], name: str, zone: str | None = None) -> int | None:
    """Read a member that holds a time, if it is there. Raises InputError."""
    if (time := content.get(name)) is None:
        return None
    if type(time) not in (str, int, float):
        raise InputError(f"`{name}` is neither a number nor text")
    try:
        return read_time(time, zone=zone_named(zone) if zone else None)
    except ValueError as error:
        raise InputError(f"`{name}` {error}"[:200].replace("ZONE", "`zone`")) from None


def local_ts(time: Any, zone: str | None) -> int | None:
    """Read text that may lack an offset. Without a zone, it can show only that a clock is unset."""
    if not isinstance(time, str):
        return None
    try:
        return read_time(time, zone=zone_named(zone) if zone else None)
    except ValueError:
        pass
    try:
        return ts if is_unset(ts := read_time(time, zone=UTC)) else None
    except ValueError:
        return None


def oldest_first(ts: int | None) -> tuple[bool, int]:
    """A key to sort by. What has no time is taken to be of now."""
    return ts is None or is_unset(ts), ts or 0


def edge(src: str, label: str, dst: str, op: str = "edge") -> Update:
    return {"op": op, "src": src, "label": label, "dst": dst}


def sensor_on(device: str, name: str, fields: Fields, ts: int | None) -> Record:
    return Record(f"{device}/{name}", fields | {"sensor": name}, "Sensor", ts, device=device)
