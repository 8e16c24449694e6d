"""What only a table's cells can tell: which columns are its times and ids, and which are mixed."""

import logging

import numpy as np

from ...errors import InputError
from ..cells import traits as t
from ..grids.grid import Grid
from ..options import ReadOptions
from . import evident
from .body import Body
from .headers import Header
from .times import Times

_DIGITS_OF_A_TIME = 6  # a number with fewer is only a part of one, such as an hour

log = logging.getLogger("starclean")


def choose_times(
    grid: Grid, header: Header, body: Body, options: ReadOptions, *, is_series: bool
) -> list[str]:
    """Settle `header.times`. Return the options for any that the user did not name."""
    if not options.time and (is_series or options.wide) and not header.has_edges:
        index = range(0) if grid.frame is None else range(grid.frame.shape[1], body.width)
        header.times = evident.time_columns(header, body, index)
        return [_option("time", header.names[place]) for place in header.times]
    if len(header.times) < 2 or not body.count:
        return []
    clocks = [place for place in header.times if evident.has_clocks(body, place)]
    names = " and ".join(f"`{header.names[place]}`" for place in header.times)
    numbers = [
        [len(cell.text) for kind, cell in body.seen(place).items() if kind & t.NUMBER]
        for place in header.times
    ]
    if len(header.times) == 2 and len(clocks) == 1:
        header.times.sort(key=clocks.__contains__)
    elif not clocks and all(digits >= _DIGITS_OF_A_TIME for own in numbers for digits in own):
        del header.times[1:]
        log.warning("%s has the times %s, and the first is used", grid.place, names)
    elif not (2 < len(header.times) <= 6 and {*numbers[0]} == {4}):  # a year, a month and so on
        raise InputError(
            f"{grid.place}: --time cannot join {names}. It joins a date with a time of day such "
            "as 08:30, or a year, month, day, hour and minute in that order"
        )
    return []


def choose_ids(
    grid: Grid, header: Header, body: Body, options: ReadOptions, times: Times | None, *,
    is_series: bool,
) -> list[str]:  # fmt: skip
    """Settle the roles id, field and value. Return the option for an id that was not named."""
    roles, is_named = header.roles, header.find(options.id) is not None
    if header.has_edges:
        return []
    if times and options.wide:
        if is_named:
            cause = "with --wide the columns' names are the ids, so leave out --id"
            raise InputError(f"{grid.place}: {cause}")
        roles.pop("id", None)
        return []
    if not (times and is_series):
        is_influx = {"_field", "_value"} <= set(header.names)
        if is_influx and "id" in roles and header.names[roles["id"]] != "table":
            roles |= evident.field_columns(header, body)
        return []
    if not is_named and "id" in roles and evident.counts_rows(body, roles["id"]):
        del roles["id"]
    roles |= evident.field_columns(header, body)
    if "id" in roles:
        return []
    place = evident.id_column(header, body, grid.form, times.of, takes_one=not options.time)
    if place is None:
        return []
    roles["id"] = place
    return [_option("id", header.names[place])]


def _option(name: str, column: str) -> str:
    return f"--{name} {column}" if column.replace("_", "").isalnum() else f"--{name} '{column}'"


def is_mixed(header: Header, body: Body, place: int, is_outnumbered: bool) -> bool:
    """Tell a column in which some sensors give numbers and others words, such as on and off."""
    name, roles = header.names[place], header.roles
    if place in header.types or not (header.times or "id" in roles):
        return False
    is_state = name.lower() == "state" and header.find(["entity_id"]) is not None  # Home Assistant
    if is_state or name == "_value" or place == roles.get("value"):
        numbers = [bool(kind & t.NUMBER) for kind in body.seen(place) if kind != t.EMPTY]
        return any(numbers) and not all(numbers)
    if not (header.times and is_outnumbered):
        return False
    for block in body:  # a room may be 101 or lab, but does not change
        codes, traits = block.column(place), block.lexicon.traits
        is_number = (traits[codes] & t.NUMBER != 0) & (traits[codes] >> t.UNIT_SHIFT == 0)
        ids = block.column(roles["id"]) if "id" in roles else 0 * codes
        pairs = np.unique(ids[is_number].astype(np.int64) << 32 | codes[is_number])
        if (np.diff(pairs >> 32) == 0).any():
            return True
    return False
