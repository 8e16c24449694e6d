"""Finds the columns of a history's times and ids where the user has named none."""

import re
from collections.abc import Callable

import numpy as np

from ....kernels.graph.pools import NO_TIME
from ....kernels.jit import Array
from ..arrow import encoded, pa, taken
from ..cells import traits as t
from ..cells.columns import Column
from .body import Block, Body
from .headers import Header
from .times import SHEET_DAYS

# In each list, the surer names come first.
_TIME_NAMES = (
    r"_?time|time_?stamp|date_?time|ts|last_(changed|updated)(_ts)?|taken|(unix|epoch)(_?time)?",
    r"(?!_st).*(time|zeit|tijd|heure|hora|utc|epoch).*|(measured|recorded|observed|created)_?at",
    r"(?!_st).*(date|datum|fecha).*|day|t",
)
_PARTS = (
    "year|yy(yy)?|yr",
    "month|mo|mm",
    "day|dd|dy",
    "hour|hh|hr",
    "min(ute)?|mm|mn",
    "sec(ond)?|ss",
)
_THINGS = "sensor|device|station|entity|mote|node|logger|meter|probe|tag|point|asset|site|host"
_ID_NAMES = (
    rf"({_THINGS})_?(id|name|no|code)?|id|dev_?eui",
    rf"(.*_)?({_THINGS}|id|serial|name|location|room|topic|channel)(_?(id|name|no|number|code))?",
)
_FIELD_NAMES = "_?field", "variable", "parameter", "metric", "quantity", "measurement", "attribute"
_VALUE_NAMES = ["_value", "value", "reading"]
_COUNTER = re.compile(
    r"|#|record|entry_id|index|row|no\.?|nr\.?|unnamed: \d+|__index_level_\d+__", re.I
)
_INFLUX_OWN = "result", "table", "_start", "_stop", "_measurement"
_SAMPLED_TIMES, _MOST_SAMPLED_ROWS, _MOST_CANDIDATES = 500, 200_000, 20
_EARLIEST_DIGITS = 10**7  # 19000101 is later, and so is any Unix time since 1971


def _rank(name: str, patterns: tuple[str, ...]) -> int:
    word = re.sub(r"[ .-]+", "_", name.lower().lstrip("#"))
    return next((n for n, each in enumerate(patterns) if re.fullmatch(each, word)), len(patterns))


def is_bookkeeping(name: str, form: str) -> bool:
    """Tell a column that counts the rows, or that the exporting program added."""
    return bool(_COUNTER.fullmatch(name)) or (form == "influx" and name in _INFLUX_OWN)


def has_clocks(body: Body, place: int) -> bool:
    seen = body.seen(place)
    filled = sum(each.cells for kind, each in seen.items() if not kind & t.EMPTY)
    return 2 * sum(each.cells for kind, each in seen.items() if kind & t.CLOCK) > filled


def time_columns(header: Header, body: Body, first: range) -> list[int]:
    """Return those that together are a row's time. Any among `first` is preferred."""
    found: list[tuple[int, bool, int]] = []  # rank, whether it lacks a time of day, place
    clocks, unreadable = [], []
    for place, name in header.plain.items():
        seen, rank = body.seen(place), -1 if place in first else _rank(name, _TIME_NAMES)
        if any(kind & t.DATE for kind in seen) and (column := Column(seen)).kind == "date":
            found.append((rank, not column.has(t.HAS_TIME | t.ZONED), place))
        elif has_clocks(body, place):
            clocks.append(place)
        elif 0 <= rank < len(_TIME_NAMES):
            wholes = [re.split("[.,]", each.text)[0] for each in seen.values() if each.text]
            numbers = [int(whole) if re.fullmatch("[0-9]{1,20}", whole) else 0 for whole in wholes]
            if numbers and min(numbers) > _EARLIEST_DIGITS:
                found.append((rank, len(wholes[0]) == 8, place))
            elif numbers and (rank == 0 or all(number in SHEET_DAYS for number in numbers)):
                unreadable.append(place)
    if not found:
        # Reading such a column as times tells the user what is wrong with it.
        return _parts(header) or (unreadable[:1] if not _lists_things(header, body, 1) else [])
    rank, lacks_time, place = min(found)
    if lacks_time and clocks:
        return [place, min(clocks, key=lambda clock: abs(clock - place))]
    return [] if rank > 0 and _lists_things(header, body, rank + lacks_time) else [place]


def _parts(header: Header) -> list[int]:
    names, found = [name.lower().lstrip("#") for name in header.names], []
    for part in _PARTS:
        places = [n for n, name in enumerate(names) if re.fullmatch(part, name) and n not in found]
        if not places:
            break
        found.append(places[0])
    return found if len(found) >= 3 else []


def _lists_things(header: Header, body: Body, doubt: int) -> bool:
    """Tell an inventory, whose dates may be those of installation, by an id for each row.

    The less a column looks like a history's times, the less it takes to look like such an id.
    """
    for place, name in header.plain.items():
        is_named = place == header.roles.get("id") or _rank(name, _ID_NAMES) < len(_ID_NAMES)
        is_text = set(body.seen(place)) == {0}
        counts = (is_named and is_text) or (doubt > 1 and (is_named or (is_text and not place)))
        if counts and not _COUNTER.fullmatch(name):
            return len(body.distinct(place)) == body.count
    return False


def _is_whole(body: Body, place: int) -> bool:
    return all(
        kind & t.NUMBER == t.NUMBER and not kind & t.POINT_FLOAT for kind in body.seen(place)
    )


def counts_rows(body: Body, place: int) -> bool:
    """Tell a database's own key from a sensor's id."""
    return body.count > 2 and _is_whole(body, place) and len(body.distinct(place)) == body.count


def field_columns(header: Header, body: Body) -> dict[str, int]:
    """Find where each row names its quantity, and where it has the value."""
    if (value := header.find(_VALUE_NAMES)) is None:
        return {}
    rank, place = min((_rank(name, _FIELD_NAMES), place) for place, name in header.plain.items())
    is_sure = rank < len(_FIELD_NAMES) and place != header.roles.get("id")
    return {"field": place, "value": value} if is_sure and set(body.seen(place)) == {0} else {}


def id_column(
    header: Header, body: Body, form: str, times_of: Callable[[Block], Array], *, takes_one: bool
) -> int | None:
    """Choose a column whose name says so, or the one that tells rows of one time apart.

    With `takes_one`, it may have the same id in every row.
    """
    taken_up = {*header.times, *header.roles.values(), *(edge.place for edge in header.edges)}
    ranks = {}
    for place, name in header.plain.items():
        rank, seen = _rank(name, _ID_NAMES), body.seen(place)
        if place in taken_up or is_bookkeeping(name, form) or not seen:
            continue
        if any(kind & (t.DATE | t.CLOCK) for kind in seen):
            continue
        if t.EMPTY in seen and (rank > 0 or 2 * seen[t.EMPTY].cells > body.count):
            continue
        is_text = not any(kind & (t.NUMBER | t.NO_VALUE | t.TRUE | t.FALSE) for kind in seen)
        if is_text or (rank < len(_ID_NAMES) and not any(kind & t.POINT_FLOAT for kind in seen)):
            ranks[place] = rank
    places = sorted(ranks, key=ranks.__getitem__)[:_MOST_CANDIDATES]
    if not places or not body.count:
        return None
    keys, columns = _sample(body, places, header.roles.get("field"), times_of)
    alone = len(np.unique(keys))
    found = []
    for place, codes in zip(places, columns, strict=True):
        apart, kinds = len(np.unique(keys * len(keys) + codes)), len(body.distinct(place))
        repeats = kinds < body.count or body.count < 3
        is_named = ranks[place] == 0 and repeats and (takes_one or kinds > 1)
        # In a column called `meter` or `sensor`, numbers that vary may well be the readings.
        is_named &= (
            kinds == 1
            or not _is_whole(body, place)
            or header.names[place][-2:].lower() in ("id", "no")
        )
        if is_named or (apart > 1.2 * alone and (repeats or ranks[place] == 0)):
            found.append((not repeats, ranks[place], kinds, place, apart))
    most = max((apart for *_, apart in found), default=0)
    return min((each for each in found if each[-1] >= 0.95 * most), default=[None] * 4)[3]


def _sample(
    body: Body, places: list[int], field: int | None, times_of: Callable[[Block], Array]
) -> tuple[Array, list[Array]]:
    """Take all rows of some times. Number their times and fields, and each column's cells."""
    wanted, times, count = np.empty(0, np.int64), [], 0
    columns: dict[int, list[object]] = {n: [] for n in [*places, field] if n is not None}
    for block in body:
        own = times_of(block)
        if not len(wanted):
            wanted = np.unique(own[own != NO_TIME])
            wanted = wanted[:: len(wanted) // _SAMPLED_TIMES + 1]
        rows = np.flatnonzero(np.isin(own, wanted))
        times.append(own[rows])
        for place, parts in columns.items():
            parts.append(taken(block.texts(place), rows))
        if (count := count + len(rows)) > _MOST_SAMPLED_ROWS:
            break
    codes = {place: encoded(pa.concat_arrays(parts))[0] for place, parts in columns.items()}
    keys = np.unique(np.concatenate(times), return_inverse=True)[1]
    keys = keys if field is None else keys * len(keys) + codes[field]
    return keys, [codes[place] for place in places]
