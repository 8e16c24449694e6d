"""Payloads as Python values, and those as flat fields."""

import json
import math
import re
from typing import Any

import msgspec

from ...storage.errors import InputError
from ...storage.memory.values import LARGEST_INTEGER, SMALLEST_INTEGER, Value

Fields = dict[str, Value | None]

_DEEPEST, _LONGEST_PREFIX = 32, 1000
_NUMBER = re.compile(r"[-+]?(?:(?:0|[1-9][0-9]*)(\.[0-9]*)?|(\.[0-9]+))([eE][-+]?[0-9]+)?")
_NO_VALUE = re.compile(r"[-+]?(?:nan|inf|infinity)|null", re.IGNORECASE)
_STRING_OR_NAN = re.compile(
    r'("(?:[^"\\]++|\\.)*+"?)|[-+]?\b(?:nan|inf(?:inity)?)\b', re.IGNORECASE
)


class Flattened(dict[str, Value | None]):
    """Fields that know which objects and lists each was in, by the flat names of those."""

    __slots__ = ("parents",)
    parents: dict[str, tuple[str, ...]]


def decoded(payload: bytes) -> Any:
    """Read JSON, MessagePack, a bare number or a bare word. Raises InputError."""
    try:
        try:
            return msgspec.json.decode(payload)
        except msgspec.DecodeError:
            text = payload.decode("utf-8-sig").strip("\0\r\n\t ")
        # A small MessagePack number can be UTF-8 too, though never a printable word.
        if b"\xca" <= payload < b"\xe0" and not text.isprintable():
            return _unpacked(payload)
        if not text.startswith(("{", "[", '"')):
            return bare_value(text)
        return json.loads(_STRING_OR_NAN.sub(lambda token: token[1] or "null", text))
    except UnicodeDecodeError:
        return _unpacked(payload)
    except RecursionError:
        raise InputError("the payload is nested too deeply") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"the payload is not JSON: {str(error)[:200]}") from None


def _unpacked(payload: bytes) -> Any:
    try:
        return msgspec.msgpack.decode(payload)
    except (msgspec.DecodeError, ValueError, TypeError, RecursionError):
        raise InputError("the payload is neither UTF-8 text nor MessagePack") from None


def bare_value(text: str) -> Value | None:
    """A number with a leading zero, such as 007, is a code and stays text."""
    if (number := _NUMBER.fullmatch(text)) and len(text) < 400:
        return as_value(float(text) if number.lastindex else int(text))
    if _NO_VALUE.fullmatch(text):
        return None
    return {"true": True, "false": False}.get(text.lower(), text)


def spelling(payload: bytes) -> str | None:
    """Return a bare number or boolean as it was written, and None for any other payload."""
    text = payload.decode("utf-8-sig", "replace").strip("\0\r\n\t ")
    return text if _NUMBER.fullmatch(text) or text.lower() in ("true", "false") else None


def as_value(value: Any) -> Value | None:
    """Make a leaf of a payload something that an attribute can hold."""
    kind = type(value)
    if kind is float:
        return value if math.isfinite(value) else None
    if kind is int:
        return value if SMALLEST_INTEGER <= value <= LARGEST_INTEGER else str(value)
    if value is None or kind is str or kind is bool:
        return value
    if isinstance(value, bytes | bytearray):
        return value.hex()
    if hasattr(value, "isoformat"):
        return value.isoformat()
    raise InputError("the payload holds a value that is no text, number or boolean")


def flattened(content: dict[Any, Any]) -> Fields:
    """{"a": {"b": 1}, "c": [2]} gives a_b and c_0, which a rule can name without backticks."""
    fields = Flattened()
    fields.parents = {}

    def add(prefix: str, members: Any, parents: tuple[str, ...]) -> None:
        if len(parents) >= _DEEPEST:
            raise InputError(f"the payload is nested more than {_DEEPEST} deep")
        if len(prefix) > _LONGEST_PREFIX:  # each member would repeat it
            raise InputError(f"a nested field's name is over {_LONGEST_PREFIX:,} characters")
        for key, value in members.items() if isinstance(members, dict) else enumerate(members):
            name = f"{prefix}{key}"
            if isinstance(value, dict | list):
                add(f"{name}_", value, (*parents, name))
            elif fields.setdefault(name, leaf := as_value(value)) != leaf:
                raise InputError(f"two fields of the payload are both called `{name[:100]}`")
            elif parents:
                fields.parents[name] = parents

    add("", content, ())
    return fields
