"""What an update may say. The scanner reads plain JSON by itself, and leaves the rest to this:
to rewrite a message in any other form, and to say what is wrong with one."""

import math
import re
from typing import Annotated

import msgspec

from ..errors import InputError, did_you_mean
from ..memory.values import LABEL_SEPARATOR, LARGEST_INTEGER, SMALLEST_INTEGER
from .timestamps import to_nanoseconds, with_full_offset

Name = Annotated[str, msgspec.Meta(min_length=1)]
Id = Name | int
Integer = Annotated[int, msgspec.Meta(ge=SMALLEST_INTEGER, le=LARGEST_INTEGER)]
Attributes = dict[str, str | Integer | float | bool | None]


class _Update(
    msgspec.Struct,
    tag_field="op",
    kw_only=True,
    forbid_unknown_fields=True,
    omit_defaults=True,
    gc=False,
):
    ts: int | float | str | None = None
    trusted: bool = False


class Vertex(_Update, tag="vertex"):
    id: Id
    label: Name | list[Name] | None = None
    attrs: Attributes | None = None

    def __post_init__(self) -> None:
        if isinstance(self.label, list):
            self.label = LABEL_SEPARATOR.join(sorted(set(self.label))) or None


class DeleteVertex(_Update, tag="delete_vertex"):
    id: Id


class Edge(_Update, tag="edge"):
    src: Id
    label: Name
    dst: Id


class DeleteEdge(_Update, tag="delete_edge"):
    src: Id
    label: Name
    dst: Id


class MoveEdge(_Update, tag="move_edge"):
    src: Id
    label: Name
    dst: Id


Update = Vertex | DeleteVertex | Edge | DeleteEdge | MoveEdge

_JSON = msgspec.json.Decoder(Update | list[Update])
_MESSAGEPACK = msgspec.msgpack.Decoder(Update | list[Update])
_MESSAGEPACK_STARTS = frozenset([*range(0x80, 0xA0), *range(0xDC, 0xE0)])  # maps and arrays
_STRING_OR_NUMBER = re.compile(
    rb'"(?:[^"\\]++|\\.)*+"?|([-+]?(?:nan|infinity|inf))|(-?\d++(?=[.e])[-+.e\d]*+)|\d++',
    re.IGNORECASE | re.DOTALL,
)
_FIELDS = ("op", "id", "label", "attrs", "src", "dst", "ts", "trusted")


def as_plain_json(payload: bytes) -> bytes:
    """Rewrite a message for the scanner, which has yet to check it. Raises InputError."""
    decoded = _parse(payload)
    plain = msgspec.json.encode(decoded)
    if b'"ts":null' in plain:  # what becomes of NaN and infinity
        _checked(decoded)
    return plain


def updates_of(payload: bytes) -> list[Update]:
    """Read one update or a list of them, in JSON or MessagePack. Raises InputError."""
    return _checked(_parse(payload))


def _parse(payload: bytes) -> Update | list[Update]:
    decoded = _decoded(payload)
    for update in decoded if isinstance(decoded, list) else [decoded]:
        if type(update.ts) is str:
            update.ts = with_full_offset(update.ts)
    return decoded


def _decoded(payload: bytes) -> Update | list[Update]:
    try:
        if payload and payload[0] in _MESSAGEPACK_STARTS:
            return _MESSAGEPACK.decode(payload)
        try:
            return _JSON.decode(payload)
        except msgspec.DecodeError:
            return _JSON.decode(as_strict_json(payload))
    except msgspec.DecodeError as error:
        raise InputError(_explain(str(error))) from None
    except UnicodeDecodeError:
        raise InputError("the message holds text that is not UTF-8") from None
    except RecursionError:
        raise InputError("the message is nested too deeply") from None


def as_strict_json(payload: bytes) -> bytes:
    """Undo what devices add to JSON: a byte-order mark, a closing NUL, NaN and infinity."""

    def replace(token: re.Match[bytes]) -> bytes:
        try:
            return b"null" if token[1] or (token[2] and math.isinf(float(token[2]))) else token[0]
        except ValueError:
            return token[0]

    payload = payload.removeprefix(b"\xef\xbb\xbf").rstrip(b"\0\r\n\t ")
    if not payload:
        raise InputError("the message is empty")
    return _STRING_OR_NUMBER.sub(replace, payload)


def _checked(decoded: Update | list[Update]) -> list[Update]:
    message = decoded if isinstance(decoded, list) else [decoded]
    for position, update in enumerate(message):
        try:
            if update.ts is not None:
                to_nanoseconds(update.ts)
            if type(update) is Vertex and update.attrs and "id" in update.attrs:
                raise ValueError("`id` cannot be the name of an attribute")
        except ValueError as error:
            place = f" - at `$[{position}]`" if message is decoded else ""
            raise InputError(f"{error}{place}") from None
    return message


def _explain(reason: str) -> str:
    """Add the likely mend to the decoder's reason, and keep it short whatever it quotes."""
    hint = ""
    if unknown := re.search(r"unknown field `(.{0,40})`", reason):
        nearest = did_you_mean(unknown[1], _FIELDS)
        hint = "a vertex has id, label and attrs; an edge has src, label and dst"
        hint = hint if nearest in (None, unknown[1]) else f"did you mean `{nearest}`?"
    elif reason.endswith(".op`") or "field `op`" in reason:
        hint = "`op` is vertex, edge, move_edge, delete_edge or delete_vertex"
    elif ".attrs[" in reason:
        hint = "an attribute is text, a 64-bit integer, a float, a boolean or null"
    elif reason.startswith("Expected `object"):
        hint = "a message is an update or a list of updates"
    if len(reason) > 200:
        reason = f"{reason[:150]}...{reason[-47:]}"
    return f"{reason} ({hint})" if hint else reason
