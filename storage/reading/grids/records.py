"""JSON that is no line of updates: plain records as a table, and updates spread over lines."""

import itertools
import logging
import re
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from ...errors import InputError
from ...messages.schema import as_strict_json
from ..arrow import blanks, pa, strings
from ..spool import Spool
from .grid import Grid, Slab, check_width, rows_at_once

Record = dict[str, Any]

_FIRST_WIDTH, _DEEPEST = 1000, 20
_ITEMS = msgspec.json.Decoder(list[msgspec.Raw])
_OPS = "vertex", "edge", "move_edge", "delete_edge", "delete_vertex"
_TOKEN = re.compile(rb'"(?:[^"\\\n]++|\\.)*+"|[\[\]{}]')

log = logging.getLogger("starclean")


def items_of(data: bytes, place: str) -> Iterator[tuple[int, bytes]]:
    """Yield the members of a JSON array, or each of several values, with the line of its start."""
    line, position = 1, 0
    for item in _items(data, place):
        start = max(data.find(item, position), position)
        line, position = line + data.count(b"\n", position, start), start + len(item)
        yield line, item
        line += item.count(b"\n")


def _items(data: bytes, place: str) -> Iterator[bytes]:
    try:
        yield from map(bytes, _ITEMS.decode(data))
        return
    except (msgspec.DecodeError, RecursionError):
        pass
    if re.match(rb"\s*\{[^\n]*\}\s*(\n|$)", data):
        yield from filter(bytes.strip, re.split(rb"[\r\n]+", data))
        return
    yield from _one_after_another(data, place)


def _one_after_another(data: bytes, place: str) -> Iterator[bytes]:
    """This also takes an array that is not strict JSON, and finds where one is broken."""
    depth, start, end = 0, 0, 0
    for token in _TOKEN.finditer(data):
        if not depth and (token[0] == b"{" or token[0][0] == ord('"')):
            if data[end : token.start()].strip(b"[], \t\r\n") or token[0] != b"{":
                break
            depth, start = 1, token.start()
        elif depth and token[0] in b"[]{}":
            depth += 1 if token[0] in b"[{" else -1
            if not depth:
                yield data[start : (end := token.end())]
    rest = data[end:].lstrip(b"[], \t\r\n")
    if rest or data.lstrip().startswith(b"[") != data.rstrip().endswith(b"]"):
        line = data.count(b"\n", 0, len(data) - len(rest)) + 1
        raise InputError(f"{place}:{line}: the JSON is cut off or broken from here on")


def records_grid(items: Iterator[tuple[int, bytes]], place: str, name: str, spool: Spool) -> Grid:
    """Nested members are flattened: {"env": {"t": 1}} has the column env_t."""
    names: dict[str, None] = {}
    tickets = []
    start = [*itertools.islice(items, 2)]
    values = ((line, _decoded(line, item, place)) for line, item in itertools.chain(start, items))
    if len(start) == 1:
        values = ((line, _unwrapped(value, place)) for line, value in values)
    records = (found for line, value in values for found in _records(line, value, place))
    while some := [*itertools.islice(records, rows_at_once(len(names) or _FIRST_WIDTH))]:
        lines, rows = zip(*some, strict=True)
        own = dict.fromkeys(itertools.chain.from_iterable(rows))
        names |= own
        check_width(place, len(names))
        columns = {key: _column([row.get(key) for row in rows]) for key in own}
        tickets.append(spool.put((np.array(lines), columns)))

    def slabs(_start: int, width: int) -> Iterator[Slab]:
        for lines, columns in map(spool.get, tickets):
            absent = blanks(len(lines)), np.zeros(len(lines), bool)
            texts, floats = zip(*(columns.get(key, absent) for key in names), strict=True)
            yield Slab(
                pa.concat_arrays(texts), lines, np.full(len(lines), width), np.concatenate(floats)
            )

    return Grid(place, name, [[*names]], [1], slabs, "json", header_row=0)


def _decoded(line: int, item: bytes, place: str) -> Any:
    try:
        try:
            return msgspec.json.decode(item)
        except msgspec.DecodeError:
            return msgspec.json.decode(as_strict_json(item))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{place}:{line}: {error}") from None


def _unwrapped(value: Any, place: str) -> Any:
    """A file that is one object is seldom one row. Mostly it is an answer with the rows in it."""
    if type(value) is not dict:
        return value
    lists = [key for key, each in value.items() if type(each) is list and each]
    tables = [key for key in lists if type(value[key][0]) is dict]
    if len(tables) == 1:
        log.info("%s: the records are those under `%s`", place, tables[0])
        return value[tables[0]]
    inner = [each for each in value.values() if type(each) is dict]
    is_keyed = len(inner) > 1 and len({tuple(each) for each in inner}) == 1
    if lists or is_keyed or any(list in map(type, each.values()) for each in inner):
        example = '[{"id": "s1", "value": 2}, ...]'
        raise InputError(f"{place}: this JSON is not a list of records, such as {example}")
    return value


def _records(line: int, value: Any, place: str, depth: int = 0) -> Iterator[tuple[int, Record]]:
    if type(value) is list and depth < 2:  # Home Assistant has a list for each entity
        for each in value:
            yield from _records(line, each, place, depth + 1)
    elif type(value) is not dict:
        raise InputError(f'{place}:{line}: a record is an object, such as {{"id": "s1"}}')
    elif value.get("op") in _OPS:
        raise InputError(f"{place}:{line}: this is an update, but the file's first has no `op`")
    elif {dict, list}.isdisjoint(map(type, value.values())):
        yield line, value
    else:
        yield line, dict(_flattened(value, "", f"{place}:{line}", 0))


def _flattened(value: Any, prefix: str, place: str, depth: int) -> Iterator[tuple[str, Any]]:
    if depth > _DEEPEST:
        raise InputError(f"{place}: this record is nested too deeply")
    for key, member in value.items() if type(value) is dict else enumerate(value):
        if not depth and type(member) is list and dict in map(type, member):
            raise InputError(f"{place}: `{key}` has records of its own, which no row can hold")
        if type(member) in (dict, list):
            yield from _flattened(member, f"{prefix}{key}_", place, depth + 1)
        else:
            yield f"{prefix}{key}", member


def _column(values: list[Any]) -> tuple[Any, Any]:
    texts = ["" if value is None else str(value) for value in values]
    return strings(texts), np.array([type(value) is float for value in values])
