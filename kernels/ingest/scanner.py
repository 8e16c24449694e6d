"""Turns messages in strict JSON into writes, and refuses all others without saying why.

It takes no message that the schema in storage/messages/schema.py rejects, and every valid one as
msgspec would write it. tests/storage/test_scanner.py holds it to both.
"""

import numpy as np

from ..graph.pools import DELETE, MOVE_EDGE, NO_TIME, SET_CELL, SET_CREATED, SET_EDGE, SET_LABEL
from ..intrinsics import Address, address_of, byte_at, word_at
from ..jit import Array, inlined, kernel
from ..values import BOOLEAN, FLOAT, INTEGER, INVALID, MISSING, TEXT
from .interning import Pool, copy_bytes, first_bytes, intern_next, next_start
from .json_values import MINUS, QUOTE, REFUSED, read_number, read_string
from .timestamps import time_of_number, time_of_text

# No message takes fewer bytes than these for each write and for each text, as in `"":"",`.
BYTES_PER_WRITE, BYTES_PER_TEXT = 5, 3


def _word(text: bytes) -> int:
    """Return up to seven bytes, and their number, as one word."""
    return int.from_bytes(text, "little") | len(text) << 56


_OPEN_LIST, _CLOSE_LIST, _OPEN, _CLOSE, _COMMA, _COLON, _SPACE = b"[]{},: "
_WHITE_SPACE = sum(1 << byte for byte in b" \t\r\n")
_NULL, _TRUE, _FALSE, _DELETE_, _MOVE_EDG = (
    int.from_bytes(text, "little") for text in (b"null", b"true", b"false", b"delete_", b"move_edg")
)
_VERTEX, _EDGE, _MOVE, _E = _word(b"vertex"), _word(b"edge"), 1, ord("e")  # no word is 1
_OBJECT = INVALID + 1  # the kind of a value that is only opened

# The fields of an update, each with a bit of its own. _CELL stands for a member of `attrs`.
_OP, _ID, _LABEL, _ATTRS, _SRC, _DST, _TS, _TRUSTED, _CELL = (1 << bit for bit in range(9))
_NAMES = np.array([*map(_word, b"op id label attrs src dst ts trusted".split())])
_ID_NAME = _word(b"id")
_NAMING_TEXTS = _ID | _LABEL | _SRC | _DST


@inlined
def _skip_space(position: Address, end: Address) -> int:
    while byte_at(position) <= _SPACE and (_WHITE_SPACE >> byte_at(position)) & (position < end):
        position += 1
    return position


@inlined
def _short(start: Address, length: int) -> int:
    """Return a text as `_word` does, or 0 if it is too long for that."""
    return first_bytes(word_at(start), length) | length << 56 if length < 8 else 0


@inlined
def _field_named(name: int) -> int:
    for bit in range(len(_NAMES)):
        if _NAMES[bit] == name:
            return 1 << bit
    return 0


@inlined
def _value(position: Address, at: Address, is_id: bool) -> tuple[int, int, int]:
    """Return the position after a value, its kind and its bits.

    A text, which an integer id is too, is copied to `at` and has its length for bits.
    """
    if byte_at(position) == QUOTE:
        end, length = read_string(position, at)
        return end, TEXT, length
    if byte_at(position) == _OPEN:
        return position + 1, _OBJECT, 0
    word = word_at(position)
    if word & 0xFFFFFFFF == _NULL:
        return position + 4, MISSING, 0
    if word & 0xFFFFFFFF == _TRUE:
        return position + 4, BOOLEAN, 1
    if word & 0xFFFFFFFFFF == _FALSE:
        return position + 5, BOOLEAN, 0
    end, kind, bits = read_number(position, at)
    if not is_id or kind == FLOAT:
        return end, kind, bits
    position += (kind == INTEGER) & (bits == 0) & (byte_at(position) == MINUS)  # -0 is 0
    copy_bytes(position, at, end - position)
    return end, TEXT, end - position


@inlined
def _finish(
    writes: Array, first: int, count: int, seen: int, op: int, deletes: bool, label: int
) -> int:
    """Make the writes of an update from its fields. Return the new count, or REFUSED.

    The first write has the ids, time and trust, and the others are its attributes.
    """
    lead, fields = writes[first], seen & ~(_TS | _TRUSTED)
    lead.kind, lead.key, lead.bits = MISSING, 0, not deletes
    if (op == _EDGE or op == _MOVE) and fields == _OP | _SRC | _LABEL | _DST and label:  # noqa: SIM109
        lead.action, lead.key = SET_EDGE if op == _EDGE else MOVE_EDGE, label
    elif op == _VERTEX and fields & ~(0 if deletes else _LABEL | _ATTRS) == _OP | _ID:
        lead.action = DELETE if deletes else SET_CREATED
        if label:
            write = writes[count]
            write.action, write.kind, write.key, write.bits = SET_LABEL, MISSING, label, 0
            count += 1
    else:
        return REFUSED
    for position in range(first + 1, count):
        write = writes[position]
        write.vertex, write.ts, write.truth = lead.vertex, lead.ts, lead.truth
        write.dst, write.first = 0, False
    return count


@inlined
def _update(
    position: Address, end: Address, pool: Pool, writes: Array, first: int
) -> tuple[int, int]:
    """Read an update, from after its brace. Return the position after it and the count of writes.

    One loop reads the members of the update and of its `attrs`, so that the code for strings and
    interning is compiled in few places.
    """
    lead, count = writes[first], first + 1
    lead.dst, lead.ts, lead.truth, lead.first = 0, NO_TIME, False, False
    seen = op = label = key = 0
    deletes = in_attrs = False
    while True:
        position, at = _skip_space(position, end), next_start(pool)
        if byte_at(position) != QUOTE:
            break
        position, length = read_string(position, at)
        name = _short(at, length)
        field = _CELL if in_attrs else _field_named(name)
        if position == REFUSED or not field & ~seen or (in_attrs and name == _ID_NAME):
            break
        if in_attrs:
            key, at = intern_next(pool, length), next_start(pool)
        seen |= field & ~_CELL
        position = _skip_space(position, end)
        if byte_at(position) != _COLON:
            break
        position = _skip_space(position + 1, end)
        position, kind, bits = _value(position, at, field & (_ID | _SRC | _DST) != 0)
        if position == REFUSED or (field & _NAMING_TEXTS and kind == TEXT and not bits):
            break
        if kind == TEXT and field & (_NAMING_TEXTS | _CELL):
            bits = intern_next(pool, bits)
        position = _skip_space(position, end)

        if field == _CELL and kind < INVALID:
            write = writes[count]
            write.action, write.kind, write.key, write.bits = SET_CELL, kind, key, bits
            count += 1
        elif kind == TEXT and field == _OP:
            deletes = bits > 7 and first_bytes(word_at(at), 7) == _DELETE_
            op = _short(at + 7 * deletes, bits - 7 * deletes)
            if bits == 9 and word_at(at) == _MOVE_EDG and byte_at(at + 8) == _E:
                op = _MOVE
        elif kind == TEXT and field & (_ID | _SRC):
            lead.vertex = bits
        elif kind == TEXT and field == _DST:
            lead.dst = bits
        elif kind == TEXT and field == _LABEL:
            label = bits
        elif kind == BOOLEAN and field == _TRUSTED:
            lead.truth = bits
        elif kind == _OBJECT and field == _ATTRS:
            in_attrs = True
            if byte_at(position) != _CLOSE:
                continue
        elif field == _TS and INTEGER <= kind <= TEXT:
            ts = time_of_text(at, at + bits) if kind == TEXT else time_of_number(kind, bits)
            if ts == NO_TIME:
                break
            lead.ts = ts
        elif kind != MISSING or not field & (_LABEL | _ATTRS | _TS):
            break

        if in_attrs and byte_at(position) == _CLOSE:
            in_attrs, position = False, _skip_space(position + 1, end)
        if byte_at(position) == _CLOSE:
            return position + 1, _finish(writes, first, count, seen, op, deletes, label)
        if byte_at(position) != _COMMA:
            break
        position += 1
    return position, REFUSED


@kernel
def scan_messages(
    data: Array, ends: Array, may_trust: Array, pool: Pool, writes: Array, refused: Array
) -> tuple[int, int]:
    """Read the messages that end at the newlines `ends`. Return how many writes and refusals.

    If there are refusals, `refused` lists their messages, and the writes are of no use.
    """
    count = refusals = 0
    end = address_of(data) - 1
    for message in range(len(ends)):
        start, end, first = end + 1, address_of(data) + ends[message], count
        position = _skip_space(start, end)
        is_list = byte_at(position) == _OPEN_LIST
        position = _skip_space(position + is_list, end)
        goes_on = not is_list or byte_at(position) != _CLOSE_LIST
        while goes_on and byte_at(position) == _OPEN:
            lead = writes[count]
            position, count = _update(position + 1, end, pool, writes, count)
            if count == REFUSED or (lead.truth and not may_trust[message]):
                break
            position = _skip_space(position, end)
            goes_on = is_list and byte_at(position) == _COMMA
            position = _skip_space(position + goes_on, end)
        if is_list and not goes_on:
            goes_on = byte_at(position) != _CLOSE_LIST
            position = _skip_space(position + 1, end)
        if goes_on or position != end:
            refused[refusals], count = message, first
            refusals += 1
        elif count > first:
            writes[first].first = True
    return count, refusals
